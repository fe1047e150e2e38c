"""A pipeline's memory of earlier samples: registers, or RAM where a loop spans several samples."""

from collections import defaultdict

from amaranth import Cat, Mux, Signal, Value
from amaranth.lib import memory, stream

from iirforge.hdl.rtl.registers import PipelineRegisters
from iirforge.hdl.rtl.rows import add_rows
from iirforge.hdl.schedule.devices import FEW_CHANNELS
from iirforge.hdl.schedule.operations import Operation, Recall
from iirforge.hdl.schedule.staging import Staging


class States:
    """Builds the graph's delays. They count samples, not clocks, so an empty beat moves nothing."""

    def __init__(
        self,
        pipe: PipelineRegisters,
        staging: Staging,
        channels: int,
        entry: stream.Interface,
        clear: Value,
    ) -> None:
        self._entry, self._clear = entry, clear
        self._pipe, self._staging, self._channels = pipe, staging, channels
        self._feeds: list[tuple[Signal, Operation, int]] = []
        self._lines: dict[tuple[Operation, int], list[Recall]] = defaultdict(list)
        for each in staging.stages:
            if isinstance(each, Recall) and channels == 1 and not self._overlaps(each):
                self._lines[each.source, staging.written(each)].append(each)

    def _overlaps(self, recall: Recall) -> bool:
        """Whether a sample reads it before the previous one has written."""
        staging = self._staging
        return staging.written(recall) - staging.stages[recall] >= staging.interval

    def add(self, recall: Recall) -> None:
        """Build the memory that `recall` reads, and put its value in the pipeline."""
        if self._channels > FEW_CHANNELS:
            self._in_block(recall)
        elif self._channels > 1:
            self._by_channel(recall)
        elif self._overlaps(recall):
            self._ring(recall)
        elif line := self._lines.pop((recall.source, self._staging.written(recall)), None):
            self._line(line)

    def connect(self) -> list[object]:
        """The statements that feed the memories, once their sources are in the pipeline."""
        return [feed.eq(self._pipe.get(source.name, stage)) for feed, source, stage in self._feeds]

    def _feed(self, recall: Recall) -> Signal:
        feed = Signal(recall.shape, name=f"{recall.name}_feed")
        self._feeds.append((feed, recall.source, self._staging.written(recall)))
        return feed

    def _note(self, state: Signal, recall: Recall) -> None:
        ago = "the sample before" if recall.age == 1 else f"{recall.age} samples before"
        stage = self._staging.stages[recall]
        self._pipe.noted(state, f"The state: {recall.source.name} of {ago}, in stage {stage}.")

    def _entering(self, stage: int) -> tuple[Value, Value]:
        """Whether a sample enters `stage` at the end of this clock, and whether it is a first."""
        if stage == 0:
            return self._entry.valid & self._entry.ready, self._entry.p.first
        return self._pipe.passes(stage - 1), self._pipe.get("first", stage - 1)

    def _line(self, recalls: list[Recall]) -> None:
        """A shift register, with a tap for each of the `recalls`."""
        pipe, staging, first = self._pipe, self._staging, recalls[0]
        m, written, names = pipe.m, staging.written(first), {r.age: r.name for r in recalls}
        at_ports = staging.unbuffered and not written
        links = [
            Signal(first.shape, name=names.get(n, f"{first.name}_link{n}"), reset_less=not at_ports)
            for n in range(1, max(names) + 1)
        ]
        for recall in recalls:
            self._note(links[recall.age - 1], recall)
            pipe.put(recall.name, staging.stages[recall], links[recall.age - 1], until=written)
        # Cleared while the first sample is a stage away, which keeps a gate out of the loop.
        enters, afresh = self._entering(min(staging.stages[recall] for recall in recalls))
        with m.If(self._clear if at_ports else enters & afresh):
            m.d.sync += [link.eq(0) for link in links]
        with m.Elif(pipe.passes(written)):
            m.d.sync += [b.eq(a) for a, b in zip([self._feed(first), *links], links, strict=False)]

    def _ring(self, recall: Recall) -> None:
        """Add a circular buffer, since the gaps between samples decide how many writes are due."""
        pipe, stage = self._pipe, self._staging.stages[recall]
        m, bits = pipe.m, (recall.age - 1).bit_length()
        read = Signal(bits, name=f"{recall.name}_read")
        write = Signal(bits, name=f"{recall.name}_write", init=recall.age % (1 << bits))
        for pointer, place in ((read, stage), (write, self._staging.written(recall))):
            with m.If(pipe.passes(place)):
                m.d.sync += pointer.eq(pointer + 1)
        young = Signal(recall.age, name=f"{recall.name}_young", reset_less=True)
        pipe.noted(young, "Bit N is high if the state is zero for the Nth sample from this one.")
        enters, first = self._entering(stage)
        with m.If(enters):
            m.d.sync += young.eq(Cat(young[1:], 0) | first.replicate(recall.age))
        self._ram(recall, 1 << bits, read, write, young[0])

    def _by_channel(self, recall: Recall) -> None:
        pipe, stage = self._pipe, self._staging.stages[recall]
        read, write = (pipe.get("channel", n) for n in (stage, self._staging.written(recall)))
        self._ram(recall, self._channels, read, write, pipe.get("first", stage))

    def _in_block(self, recall: Recall) -> None:
        pipe, stage, written = (
            self._pipe,
            self._staging.stages[recall],
            self._staging.written(recall),
        )
        read = (pipe.get("channel", stage - 1), pipe.tick(stage - 1))
        write = (pipe.get("channel", written), pipe.passes(written))
        row = add_rows(
            pipe.m, f"{recall.name}_ram", self._channels, read, write, self._feed(recall)
        )
        state = pipe.wire(recall.name, Mux(pipe.get("first", stage), 0, row), recall.shape)
        self._note(state, recall)
        pipe.put(recall.name, stage, state)

    def _ram(self, recall: Recall, depth: int, source: Value, target: Value, zero: Value) -> None:
        pipe, state = self._pipe, Signal(recall.shape, name=recall.name)
        m, ram = pipe.m, memory.Memory(shape=recall.shape, depth=depth, init=[])
        m.submodules[f"{recall.name}_ram"] = ram
        read, write = ram.read_port(domain="comb"), ram.write_port()
        m.d.comb += [read.addr.eq(source), state.eq(Mux(zero, 0, read.data))]
        m.d.comb += [write.addr.eq(target), write.data.eq(self._feed(recall))]
        m.d.comb += write.en.eq(pipe.passes(self._staging.written(recall)))
        self._note(state, recall)
        pipe.put(recall.name, self._staging.stages[recall], state)
