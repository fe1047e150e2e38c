"""Where samples are inside each engine, in the terms of tests/hdl/rtl/proofs/invariant.vh.

Signals go by the names that the Amaranth code gives them. A wrong view can make a proof fail, but
never pass: the properties themselves speak only of ports.
"""

from iirforge.hdl.rtl.engine import Engine, sample_layout
from iirforge.hdl.schedule.assembler import Assembly
from iirforge.hdl.schedule.microcode import Program, Stage
from iirforge.model.sfg.graph import OUTPUT


class View:
    """`wires` has the name and width of each signal that the proof reads; `text` is inside.vh."""

    def __init__(self, design, plan):
        self._design, self._channels, self.wires = design, design.hardware.channels, []
        self._places, self._results = [], []
        self._holding("o__valid", "o__payload")
        quiet, lemma, states = (self._serial if isinstance(plan, Program) else self._pipeline)(plan)
        occupied, tags = zip(*self._places, strict=True)
        vectors = {"occupied": (1, occupied), "tags": (8, tags), "results": (3, self._results)}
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

    def _holding(self, valid, name, sense=""):
        fields = self._fields(name, sample_layout(self._design, OUTPUT))
        self._places.append(
            (sense + self._wire(valid), "{{{sideband}, {channel}}}".format(**fields))
        )
        self._results.append(fields["data"])

    def _pipeline(self, plan):
        """The lemma is that one step of the state is right, whatever that state is.

        It is quiet in the clock of the beat in which a stall stops it.
        """
        ready = {operation.name: stage for operation, stage in plan.ready.items()}
        loop, beat, several = ready["s_next"], plan.interval, self._channels > 1
        names = [f"s_ram[{i}]" for i in range(self._channels)] if several else ["s"]
        states = [self._wire(name, 3) for name in names]

        def at(name, stage, bits=1):
            """The register that holds `name` in `stage`, or before stage 1 the input's."""
            first = ready.get(name, 0) + 1
            return self._wire(f"{name}_at{max(0, stage - (stage - first) % beat)}", bits)

        def channel(stage):
            return at("channel", stage) if several else "1'b0"

        def phase(stage):
            return f"{self._wire('phases', beat)}[{stage % beat}]" if beat > 1 else "1'b1"

        self._holding("running", "parked", "!")
        for stage in [*range(plan.end + 1 - beat, 0, -beat), 0]:
            tag = f"{{{at('sideband', stage, 7)}, {channel(stage)}}}"
            self._places.append((at("valid", stage), tag))
            if stage > loop:
                self._results.append(at(OUTPUT if stage > ready[OUTPUT] else "s_next", stage, 3))
        state = f"{channel(loop)} ? {states[-1]} : {states[0]}"
        step = f"filter({at('sideband', loop, 7)}[6:1], {state})"
        moves = f"{self._wire('running')} && {phase(loop)} && {at('valid', loop)}"
        lemma = f"!({moves}) || {self._wire('s_next', 3)} == {step}"
        # A single channel's state is cleared a stage early.
        stage = ready["s"] - 1
        early = f"!{at('valid', stage)} || {at('first', stage)} == {at('sideband', stage, 7)}[6]"
        phases = self._wire("phases", beat) if beat > 1 else "1'b1"
        turning = f"{phases} != 0 && ({phases} & ({phases} - 1)) == 0"
        stopped = f"{self._wire('running')} || {phase(plan.end + 1)}"
        return phase(plan.end + 1), f"({lemma}) && ({early}) && ({turning}) && ({stopped})", states

    def _serial(self, plan):
        """The lemma is that a sample waits with its own word, and an idle machine is empty."""
        self._holding("finished", "finished")
        engine = Engine(self._design)
        engine._MustUse__silence = True
        waiting = self._fields("waiting", engine.i.p.shape())
        held, working = self._wire("held"), self._wire("working")
        self._places.append((held, "{{{sideband}, {channel}}}".format(**waiting)))
        own = "{{{first}, {codes}, {data}}} == {sideband} >> 1".format(**waiting)
        stages = ["running", "fetched", *(f"valid_at{i}" for i in range(1, Stage.WRITE + 1))]
        empty = f"!({' || '.join(map(self._wire, stages))})"
        slots = 1 << (Assembly(self._design.arithmetic, plan).state_slots - 1).bit_length()
        parities, states = self._wire("parities", self._channels), []
        for channel in range(self._channels):
            even, odd = (self._wire(f"nodes[{channel * slots + i}]", 3) for i in (0, 1))
            states.append(f"({parities}[{channel}] ? {odd} : {even})")
        return f"!{working}", f"(!{held} || {own}) && ({working} || {empty})", states


def port(name, bits):
    """The name under which the core shows one of its engine's signals to the proof."""
    return f"inside{bits}_" + name.replace("[", "_").replace("]", "")
