"""A cocotb test: cocotbext-axi drives every port of a core at once, and the model judges it.

The addresses are spelt out here, as the manual gives them, so that a change to the map is noticed.
"""

import pickle
import random
from collections import Counter, deque
from dataclasses import replace
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge, gather
from cocotbext import axi

from iirforge.quant.design import HardwareSettings
from iirforge.sim.bitexact.model import Model

STATUS, CONTROL, TUNE = 0x000, 0x004, 0x100
BUSY, SATURATED, CLEAR = 1, 2, 1


class Watcher:
    """Follows the pins clock by clock, and knows what each output and each response must be."""

    def __init__(self, dut, design):
        self.dut, self.seen, hardware = dut, Counter(), design.hardware
        self.register, self.per_channel = design.arithmetic.register, hardware.per_channel_tuning
        single = replace(design, hardware=HardwareSettings())
        self.models = [Model(single) for _ in range(hardware.channels)]
        self.parts = -(-self.register.bits // 32)
        stride = min(size for size in (4, 8, 16, 32, 64, 128) if size >= 4 * self.parts)
        self.places = {
            TUNE + stride * channel + 4 * part: (channel, part)
            for channel in range(hardware.channels if self.per_channel else 1)
            for part in range(self.parts)
        }
        self.mapped = {STATUS, CONTROL, *self.places}
        self.reset()

    def reset(self):
        self.outputs, self.writes, self.reads = deque(), deque(), deque()
        first = self.register.reset.to_bytes(4 * self.parts, "little")
        self.words = [bytearray(first) for _ in self.models]
        for model in self.models:
            model.reset()

    def get(self, name):
        return int(getattr(self.dut, name).value)

    def fires(self, prefix):
        return self.get(f"{prefix}valid") and self.get(f"{prefix}ready")

    def channel(self, prefix):
        return self.get(f"{prefix}id") if len(self.models) > 1 else 0

    async def run(self):
        while True:
            await RisingEdge(self.dut.clk)
            if self.get("rst"):
                self.reset()
                continue
            # A response is offered exactly from the clock after its request is taken.
            assert self.get("s_axil_bvalid") == len(self.writes)
            assert self.get("s_axil_rvalid") == len(self.reads)
            if self.writes:
                assert self.get("s_axil_bresp") == self.writes[0]
            if self.reads:
                assert (self.get("s_axil_rresp"), self.get("s_axil_rdata")) == self.reads[0]
            for prefix, queue in (("s_axil_b", self.writes), ("s_axil_r", self.reads)):
                if self.fires(prefix):
                    queue.popleft()
            if self.fires("s_axil_ar"):
                self.reads.append(self.read(self.get("s_axil_araddr") & ~3))
            self.streams()
            assert self.fires("s_axil_aw") == self.fires("s_axil_w")
            if self.fires("s_axil_aw"):
                self.seen["write beside a sample"] += self.fires("s_axis_t")
                self.writes.append(self.write(self.get("s_axil_awaddr") & ~3))

    def streams(self):
        if self.fires("m_axis_t"):
            got = self.channel("m_axis_t"), self.dut.m_axis_tdata.value.to_signed()
            assert got == self.outputs.popleft()
            self.seen["output"] += 1
        if self.fires("s_axis_t"):
            channel, x = self.channel("s_axis_t"), self.dut.s_axis_tdata.value.to_signed()
            self.outputs.append((channel, self.models[channel].run([x])[0]))

    def read(self, address):
        if address == STATUS:
            return 0, BUSY * bool(self.outputs) | SATURATED * self.get("saturated")
        if address in self.places:
            channel, part = self.places[address]
            self.seen["word read"] += 1
            return 0, int.from_bytes(self.words[channel][4 * part : 4 * part + 4], "little")
        return (0 if address == CONTROL else 2), 0

    def write(self, address):
        data, strobes = self.get("s_axil_wdata"), self.get("s_axil_wstrb")
        if address == CONTROL and strobes & 1 and data & CLEAR:
            self.seen["clear"] += 1
            for model in self.models:
                model.clear()
        if address in self.places:
            channel, part = self.places[address]
            for lane in range(4):
                if strobes >> lane & 1:
                    self.words[channel][4 * part + lane] = data >> 8 * lane & 255
            if part == self.parts - 1:
                self.seen["word"] += 1
                self.seen["word beside a sample"] += self.fires("s_axis_t")
                for model in [self.models[channel]] if self.per_channel else self.models:
                    model.tune(int.from_bytes(self.words[channel], "little"))
        self.seen["error"] += address not in self.mapped
        return 0 if address in self.mapped else 2


def pauses(rng, share):
    while True:
        yield rng.random() < share


@cocotb.test(timeout_time=2, timeout_unit="ms")
async def the_bus_and_the_streams_agree_with_the_model(dut):
    design, rng = pickle.loads(Path("design.pickle").read_bytes()), random.Random(1)
    watcher, clocking = Watcher(dut, design), (dut.clk, dut.rst)
    dut.rst.value = 1
    Clock(dut.clk, 10, "ns").start(start_high=False)
    master = axi.AxiLiteMaster(axi.AxiLiteBus.from_prefix(dut, "s_axil"), *clocking)
    source = axi.AxiStreamSource(axi.AxiStreamBus.from_prefix(dut, "s_axis"), *clocking)
    sink = axi.AxiStreamSink(axi.AxiStreamBus.from_prefix(dut, "m_axis"), *clocking)
    writer, reader = master.write_if, master.read_if
    channels = (writer.aw_channel, writer.w_channel, writer.b_channel, reader.ar_channel)
    for port in (source, sink, *channels, reader.r_channel):
        port.set_pause_generator(pauses(rng, 0.3))
    cocotb.start_soon(watcher.run())
    end = max(watcher.mapped)
    unmapped = {8, 0xFC, TUNE, TUNE + 12, end + 4, 0x800, 0x900, 0xFFC} - watcher.mapped

    async def play(samples):
        for x in samples:
            await source.send(axi.AxiStreamFrame([x & 255], tid=rng.randrange(len(watcher.models))))
        for _ in samples:
            await sink.recv()

    def anywhere():
        kinds = [[STATUS], [CONTROL], sorted(unmapped), *[sorted(watcher.mapped)] * 3]
        return rng.choice(rng.choice(kinds))

    async def turn_one_knob():
        """As a driver does: change a field where it lies, then write the last register again."""
        base = rng.choice([a for a, (_, part) in watcher.places.items() if part == 0])
        field = rng.choice(watcher.register.fields)
        low = watcher.register.offsets[field.name]
        change = rng.randrange(1, 1 << field.bits) << low
        for part in sorted({low // 32, (low + field.bits - 1) // 32, watcher.parts - 1}):
            old = await master.read_dword(base + 4 * part)
            await master.write_dword(base + 4 * part, old ^ (change >> 32 * part) % 2**32)
        watcher.seen["knob"] += 1

    async def write_at_random(traffic):
        while not traffic.done():
            if watcher.register.wide and rng.random() < 0.4:
                await turn_one_knob()
            elif watcher.places and rng.random() < 0.3:
                address = rng.choice([a for a, (_, part) in watcher.places.items() if part == 0])
                word = rng.getrandbits(watcher.register.bits)
                await master.write(address, word.to_bytes(4 * watcher.parts, "little"))
            else:
                skip = rng.randrange(4) * rng.randrange(2)
                await master.write(anywhere() + skip, rng.randbytes(rng.randint(1, 4 - skip)))

    async def read_at_random(traffic):
        while not traffic.done():
            await master.read(anywhere(), 4)

    for _ in range(2):
        dut.rst.value = 1
        await ClockCycles(dut.clk, 2)
        dut.rst.value = 0
        await play([5, 0, -7])
        assert await master.read_dword(STATUS) == 0
        await play([127] * 4)
        await master.write_dword(STATUS, BUSY)
        await master.write_dword(CONTROL, CLEAR)
        await master.write_byte(STATUS + 1, 255)
        assert await master.read_dword(STATUS) == SATURATED
        await master.write_dword(STATUS, SATURATED)
        assert await master.read_dword(STATUS) == 0
        count = 20 if design.hardware.interval > 20 else 200
        traffic = cocotb.start_soon(play([rng.randint(-60, 60) for _ in range(count)]))
        await gather(write_at_random(traffic), read_at_random(traffic))
    # A slow core takes few samples, so one is aimed at the clock in which a word is applied.
    while watcher.places and not watcher.seen["word beside a sample"]:
        writing = cocotb.start_soon(master.write_dword(end, rng.getrandbits(8)))
        await ClockCycles(dut.clk, rng.randrange(1, 2 * watcher.parts + 8))
        await gather(play([rng.randint(-60, 60)]), writing)
        await play([50])
    assert not watcher.outputs
    expected = ["output", "write beside a sample", "clear", "error"]
    expected += ["knob"] * watcher.register.wide
    for event in expected + ["word", "word read"] * bool(watcher.places):
        assert watcher.seen[event], watcher.seen
