"""A synthesiser voice in Amaranth: a sawtooth, a lowpass that a ROM sweeps downwards, and a FIFO.

    python examples/amaranth_system.py

Simulates the voice, and checks each of its samples against the bit-exact model.
"""

import numpy as np
from amaranth import Module, Signal, signed
from amaranth.lib import fifo, memory, stream, wiring
from amaranth.lib.wiring import Out
from amaranth.sim import Simulator, SimulatorContext

import iirforge

BITS = 12
PITCH_STEP = 75  # of 2**BITS a sample: 879 Hz
DWELL = 32  # samples for each word of the sweep

SPEC = {
    "name": "voice_filter",
    "sample_rate": 48000,
    "filter": {
        "kind": "lowpass",
        "family": "butterworth",
        "order": 2,
        "passband_edge": 8000,
        "ripple_db": 3,
        "attenuation_db": 30,
    },
    "tuning": {"cutoff": [500, 8000], "tolerance": 0.02},
    "data": {"input_bits": BITS, "output_bits": BITS + 1, "headroom_bits": 1},
    "hardware": {"clocks_per_sample": 4},
}


class Voice(wiring.Component):
    audio: Out(stream.Signature(signed(BITS + 1)))

    def __init__(self, core: iirforge.Core, sweep: list[int]) -> None:
        super().__init__()
        self._core, self._sweep = core, sweep

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.lowpass = lowpass = self._core.component()
        m.submodules.queue = queue = fifo.SyncFIFO(width=BITS + 1, depth=4)
        m.submodules.sweep = rom = memory.Memory(
            shape=lowpass.tune.payload.shape(), depth=len(self._sweep), init=self._sweep
        )
        phase, count = Signal(signed(BITS)), Signal(range(DWELL))
        word = rom.read_port(domain="comb")

        m.d.comb += [lowpass.i.payload.eq(phase), lowpass.i.valid.eq(1)]
        m.d.comb += lowpass.tune.payload.eq(word.data)
        with m.If(lowpass.i.ready):
            m.d.sync += [phase.eq(phase + PITCH_STEP), count.eq(count + 1)]
            # A word offered beside one sample governs from the next.
            with m.If(count == DWELL - 1):
                m.d.comb += lowpass.tune.valid.eq(1)
                with m.If(word.addr != len(self._sweep) - 1):
                    m.d.sync += word.addr.eq(word.addr + 1)

        for source, sink in ((lowpass.o, queue.w_stream), (queue.r_stream, self.audio)):
            m.d.comb += [sink.payload.eq(source.payload), sink.valid.eq(source.valid)]
            m.d.comb += source.ready.eq(sink.ready)
        return m


def main() -> None:
    core = iirforge.build(SPEC)
    sweep = [core.word(cutoff=hz) for hz in np.geomspace(6000, 600, 7)]
    voice, samples, heard = Voice(core, sweep), DWELL * (len(sweep) + 1), []

    async def listener(context: SimulatorContext) -> None:
        while len(heard) < samples:
            context.set(voice.audio.ready, 1)
            heard.extend(await context.tick().sample(voice.audio.payload).until(voice.audio.valid))
            context.set(voice.audio.ready, 0)
            await context.tick().repeat(5)  # slower than the filter, which therefore stalls

    simulator = Simulator(voice)
    simulator.add_clock(1e-8)
    simulator.add_testbench(listener)
    simulator.run()

    half = 1 << BITS - 1
    sawtooth = (np.arange(samples) * PITCH_STEP + half) % (2 * half) - half
    retunes = [(DWELL * (i + 1), word) for i, word in enumerate(sweep)]
    wrong = np.count_nonzero(core.model().run(sawtooth, retunes) != heard)
    print(f"{samples} samples, {len(retunes)} retunes, peak {max(heard)}: {wrong} mismatches")
    raise SystemExit(int(wrong > 0))


if __name__ == "__main__":
    main()
