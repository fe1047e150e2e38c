"""Where samples are inside each engine, in the terms of tests/hdl/rtl/proofs/invariant.vh.

Signals go by the names that the Amaranth code gives them. A wrong view can make a proof fail, but
never pass: the properties themselves speak only of ports.
"""

from iirforge.hdl.rtl.engine import Engine, sample_layout
from iirforge.hdl.schedule import devices
from iirforge.hdl.schedule.assembler import Assembly
from iirforge.hdl.schedule.microcode import MachineStage, Program
from iirforge.model.sfg.graph import OUTPUT


class View:
    """`wires` has the name and width of each signal that the proof reads; `text` is inside.vh."""

    def __init__(self, design, plan):
        self._design, self._channels, self.wires = design, design.hardware.channels, []
        graph, self._many = design.arithmetic.graph, self._channels > devices.FEW_CHANNELS
        self.lanes, self.lag = graph.input_lanes, len(graph.delays)
        self._side = 1 + design.hardware.tuser_bits
        self._places, self._results = [], []
        self._holding("o__valid", "o__payload")
        quiet, lemma, states = (self._serial if isinstance(plan, Program) else self._pipeline)(plan)
        occupied, tags = zip(*self._places, strict=True)
        vectors = {"occupied": (1, occupied), "tags": (self._side + 1, tags)}
        vectors |= {"results": (3 * self.lanes, self._results)}
        vectors |= {"states": (3, states), "quiet": (1, [quiet]), "lemma": (1, [lemma])}
        lines = [f"`define PLACES {len(tags)}", f"`define DONE {len(self._results)}"]
        lines += [f"wire [{bits - 1}:0] {port(name, bits)};" for name, bits in self.wires]
        for name, (bits, parts) in vectors.items():
            lines.append(f"wire [{bits * len(parts) - 1}:0] {name} = {{{', '.join(parts[::-1])}}};")
        self.text = "\n".join(lines) + "\n"

    def _wire(self, name, bits=1):
        if (name, bits) not in self.wires:
            self.wires.append((name, bits))
        return port(name, bits)

    def _fields(self, name, layout):
        whole = self._wire(name, layout.size)
        return {
            key: f"{whole}[{f.offset} +: {f.width}]" if f.width else "1'b0" for key, f in layout
        }

    def _tag(self, sideband, channel, **_):
        """Where the filter looks back two beats, TLAST stands for the channel."""
        return f"{{{sideband}, {f'1 == ({sideband} & 1)' if self.lag > 1 else channel}}}"

    def _input(self, name):
        engine = Engine(self._design)
        engine._MustUse__silence = True
        return self._fields(name, engine.i.p.shape())

    def _holding(self, valid, name, sense=""):
        fields = self._fields(name, sample_layout(self._design, OUTPUT))
        self._places.append((sense + self._wire(valid), self._tag(**fields)))
        self._results.append(fields["data"])

    def _pipeline(self, plan):
        """The lemma is that one step of the state is right, whatever that state is.

        It is quiet in the clock of the beat in which a stall stops it.
        """
        graph, ready = self._design.arithmetic.graph, {op.name: n for op, n in plan.ready.items()}
        loop, beat, several = ready["s_next"], plan.interval, self._channels > 1
        state, self.pace = graph.delays[-1].name, plan.resources.turns * beat
        rows = self._channels * self.lag
        names = [f"{state}_ram[{i}]" for i in range(rows)] if rows > 1 else [state]
        states = [self._wire(name, 3) for name in names]
        sources = {node.name: node.terms[0].source for node in graph.sums[-self.lanes :]}

        def at(name, stage, bits=1):
            """The register that holds `name` in `stage`, or before stage 1 the input's."""
            first = ready.get(name, 0) + 1
            return self._wire(f"{name}_at{max(0, stage - (stage - first) % beat)}", bits)

        def tag(stage):
            channel = at("channel", stage) if several else "1'b0"
            return self._tag(at("sideband", stage, self._side), channel)

        def result(stage):
            """Each output is a copy of its source."""
            held = (y if stage > ready[y] else source for y, source in reversed(sources.items()))
            return f"{{{', '.join(at(name, stage, 3) for name in held)}}}"

        def phase(stage):
            return f"{self._wire('phases', beat)}[{stage % beat}]" if beat > 1 else "1'b1"

        handshake, stop = self._design.hardware.handshake, plan.end
        running = "1'b1" if handshake == "none" else self._wire("running")
        if handshake == "registered":
            self._holding("running", "parked", "!")
            stop += 1
        for stage in [*range(stop - beat * (stop > plan.end), 0, -beat), 0]:
            self._places.append((at("valid", stage), tag(stage)))
            if stage > loop:
                self._results.append(result(stage))
        user = f"{at('sideband', loop, self._side)} >> 1"
        step = f"filter({user}, {tag(loop)} & 1 ? {states[-1]} : {states[0]})"
        made = ", ".join(self._wire(source, 3) for source in reversed(sources.values()))
        moves = f"{running} && {phase(loop)} && {at('valid', loop)}"
        lemma = f"!({moves}) || {{{made}}} == {step}"
        # A single state is cleared a stage early, and a ring's pointer follows the samples.
        early = "1'b1"
        if self.lag > 1:
            early = f"!({moves}) || {self._wire(f'{state}_write')} == ({tag(loop)} & 1)"
        elif not several and (stage := ready[state] - 1) < 0:
            early = f"{self._input('i__payload')['first']} == fresh[0]"
        elif not several:
            first = f"{at('sideband', stage, self._side)}[{self._side - 1}]"
            early = f"!{at('valid', stage)} || {at('first', stage)} == {first}"
        phases = self._wire("phases", beat) if beat > 1 else "1'b1"
        turning = f"{phases} != 0 && ({phases} & ({phases} - 1)) == 0"
        stopped = f"{running} || {phase(stop)}"
        return phase(stop), f"({lemma}) && ({early}) && ({turning}) && ({stopped})", states

    def _serial(self, plan):
        """The lemma is that a sample waits with its own word, and an idle machine is empty."""
        self._holding("finished", "finished")
        waiting, self.pace = self._input("waiting"), plan.interval
        held, working = self._wire("held"), self._wire("working")
        self._places.append((held, self._tag(**waiting)))
        whole = "{{{first}, {codes}, {data}}} == {sideband} >> 1"
        own = f"(!{held} || {whole.format(**waiting)})"
        if self._many:
            own = f"(!{self._wire('fetched')} || {whole.format(**self._input('sample'))})"
        stages = ["running", "fetched", *(f"valid_at{i}" for i in range(1, MachineStage.WRITE + 1))]
        empty = f"!({' || '.join(map(self._wire, stages))})"
        slots = 1 << (Assembly(self._design.arithmetic, plan).state_slots - 1).bit_length()
        states = []
        for channel in range(self._channels):
            even, odd = (self._wire(f"nodes[{channel * slots + i}]", 3) for i in (0, 1))
            if self._many:
                parity = self._wire(f"parities[{channel}]")
            else:
                parity = f"{self._wire('parities', self._channels)}[{channel}]"
            states.append(f"({parity} ? {odd} : {even})")
        return f"!{working}", f"{own} && ({working} || {empty})", states


def port(name, bits):
    """The name under which the core shows one of its engine's signals to the proof."""
    return f"inside{bits}_" + name.replace("[", "_").replace("]", "")
