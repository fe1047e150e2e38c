"""The baselines: a sixth-order cascade in direct form I, as one would write it by hand.

    y = b0 x + b1 x[-1] + b2 x[-2] - a1 y[-1] - a2 y[-2]

A processor computes the 15 coefficients and writes them one at a time. There is no back-pressure,
no atomic retuning, and the word lengths serve cutoffs down to about 100 Hz only.
"""

import numpy as np
from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator, SimulatorContext
from scipy import signal

SECTIONS, TAPS = 3, 5
DATA_BITS, STATE_BITS, GUARD_BITS = 16, 27, 9
COEFFICIENT_BITS, FRACTION_BITS = 25, 23
SUM_BITS = STATE_BITS + FRACTION_BITS


class DirectForm(wiring.Component):
    """Takes `x` when `x_valid`, at most every `clocks` clocks; `y` lags by `lag` samples."""

    clocks: int
    lag: int

    x: In(signed(DATA_BITS))
    x_valid: In(1)
    y: Out(signed(DATA_BITS))
    address: In(range(SECTIONS * TAPS))
    coefficient: In(signed(COEFFICIENT_BITS))
    write: In(1)


def _output(state: Value) -> Value:
    """Rounded and saturated."""
    whole, top = (state + (1 << GUARD_BITS - 1))[GUARD_BITS:], 1 << DATA_BITS - 1
    above = whole[DATA_BITS - 1 :]
    return Mux(above.any() & ~above.all(), Mux(whole[-1], -top, top - 1), whole)


class Parallel(DirectForm):
    """Fifteen multipliers, and a register after each section."""

    clocks, lag = 1, SECTIONS + 1

    def elaborate(self, platform: object) -> Module:
        m = Module()
        c = [Signal.like(self.coefficient, name=f"c{i}") for i in range(SECTIONS * TAPS)]
        for index, coefficient in enumerate(c):
            with m.If(self.write & (self.address == index)):
                m.d.sync += coefficient.eq(self.coefficient)

        def history(value: Value, bits: int) -> list[Signal]:
            line = [Signal(signed(bits), name=f"z{age}") for age in range(3)]
            with m.If(self.x_valid):
                m.d.sync += [z.eq(v) for z, v in zip(line, [value, *line], strict=False)]
            return line

        x, shift = history(self.x, DATA_BITS), GUARD_BITS
        for section in range(SECTIONS):
            total, k = Signal(signed(SUM_BITS)), c[section * TAPS :]
            y = history(total[FRACTION_BITS:], STATE_BITS)
            forward = Value.cast(k[0] * x[0] + k[1] * x[1] + k[2] * x[2]).shift_left(shift)
            m.d.comb += total.eq(forward + k[3] * y[0] + k[4] * y[1])
            x, shift = y, 0
        with m.If(self.x_valid):
            m.d.sync += self.y.eq(_output(x[0]))
        return m


class Serial(DirectForm):
    """One multiplier, with the coefficients and the history in RAM. Eight clocks a section."""

    clocks, lag = 8 * SECTIONS + 3, 0

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.coefficients = coefficients = memory.Memory(
            shape=signed(COEFFICIENT_BITS), depth=16, init=[]
        )
        m.submodules.history = history = memory.Memory(shape=signed(STATE_BITS), depth=16, init=[])
        host, fetch = coefficients.write_port(), coefficients.read_port()
        store, recall = history.write_port(), history.read_port()
        m.d.comb += [host.addr.eq(self.address), host.data.eq(self.coefficient)]
        m.d.comb += host.en.eq(self.write)

        running, step, newest, index = Signal(), Signal(5), Signal(2), Signal(4)
        tap, section = step[:3], step[3:]
        age, node = Mux(tap < 3, tap, tap - 2), section + (tap >= 3)
        m.d.comb += [fetch.addr.eq(index), recall.addr.eq(Cat((newest - age)[:2], node))]
        product, total = (Signal(signed(SUM_BITS), reset_less=True) for _ in range(2))
        m.d.sync += product.eq(fetch.data * recall.data)
        m.d.sync += total.eq(Mux(tap == 2, 0, total) + product)

        result, last = Signal(signed(STATE_BITS), reset_less=True), step == 8 * SECTIONS - 1
        with m.If(running):
            m.d.sync += [step.eq(step + 1), index.eq(index + (tap < TAPS))]
            m.d.comb += [store.addr.eq(Cat(newest, node)), store.en.eq(tap == 7)]
            m.d.comb += store.data.eq(total[FRACTION_BITS:])
            with m.If(last):
                m.d.sync += [running.eq(0), newest.eq(newest + 1), result.eq(store.data)]
        with m.Else():
            m.d.sync += [running.eq(self.x_valid), step.eq(0), index.eq(0)]
            m.d.comb += [store.addr.eq(newest), store.en.eq(self.x_valid)]
            m.d.comb += store.data.eq(self.x << GUARD_BITS)
        m.d.sync += self.y.eq(_output(result))
        return m


def error_lsb(core: DirectForm, samples: int = 400) -> float:
    """The rms distance from SciPy's elliptic lowpass at 1 kHz, for noise, in simulation."""
    sos = signal.ellip(2 * SECTIONS, 0.5, 60, 1000, fs=48000, output="sos")
    # Each section has unit gain at 0 Hz, but the first, which keeps that of the whole.
    gains = sos[:, :3].sum(axis=1) / sos[:, 3:].sum(axis=1)
    sos[:, :3] /= gains[:, None]
    sos[0, :3] *= gains.prod()
    words = np.rint(np.hstack([sos[:, :3], -sos[:, 4:]]) * 2**FRACTION_BITS).astype(int)
    x = np.random.default_rng(0).integers(-(1 << DATA_BITS - 1), 1 << DATA_BITS - 1, samples)
    y = []

    async def bench(context: SimulatorContext) -> None:
        context.set(core.write, 1)
        for address, word in enumerate(words.ravel().tolist()):
            context.set(core.address, address)
            context.set(core.coefficient, word)
            await context.tick()
        context.set(core.write, 0)
        for sample in x.tolist():
            context.set(core.x, sample)
            for clock in range(core.clocks):
                context.set(core.x_valid, clock == 0)
                await context.tick()
            y.append(context.get(core.y))

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    error = y[core.lag :] - signal.sosfilt(sos, x)[: samples - core.lag]
    return float(np.sqrt(np.mean(error**2)))
