"""Where samples are inside each engine, in the terms of tests/hdl/rtl/proofs/invariant.vh.

Signals go by the names that the Amaranth code gives them. A wrong view can make a proof fail, but
never pass: the properties themselves speak only of ports.
"""

from itertools import product

from iirforge.hdl.rtl.engine import Engine, sample_layout
from iirforge.hdl.rtl.law_banks import BANK_BITS
from iirforge.hdl.schedule import devices
from iirforge.hdl.schedule.assembler import Assembly
from iirforge.hdl.schedule.formulas import Store
from iirforge.hdl.schedule.frames import ADDRESS, ROW
from iirforge.hdl.schedule.microcode import Program
from iirforge.model.sfg.graph import OUTPUT


class View:
    """`wires` has the name and width of each signal that the proof reads; `text` is inside.vh.

    `constants` are the rows of a RAM that nothing should write. They keep their initial values.
    """

    def __init__(self, design, plan):
        self._design, self._channels, self.wires = design, design.hardware.channels, []
        graph, self._many = design.arithmetic.graph, self._channels > devices.FEW_CHANNELS
        self.lanes, self.lag = graph.input_lanes, len(graph.delays)
        self._side = 1 + design.hardware.tuser_bits
        self._places, self._results, self.constants = [], [], []
        engine = self._machine if isinstance(plan, Program) else self._pipeline
        quiet, lemma, states = engine(plan)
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

    def _input(self, name, codes=None):
        engine = Engine(self._design, codes=codes)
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
        self._holding("o__valid", "o__payload")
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
            if stage or not plan.unbuffered:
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
        elif plan.unbuffered and not ready[state]:
            early = f"!fresh[0] || {states[0]} == 0"
        elif not several and (stage := ready[state] - 1) < 0:
            early = f"{self._input('i__payload')['first']} == fresh[0]"
        elif not several:
            first = f"{at('sideband', stage, self._side)}[{self._side - 1}]"
            early = f"!{at('valid', stage)} || {at('first', stage)} == {first}"
        phases = self._wire("phases", beat) if beat > 1 else "1'b1"
        turning = f"{phases} != 0 && ({phases} & ({phases} - 1)) == 0"
        stopped = f"{running} || {phase(stop)}"
        return phase(stop), f"({lemma}) && ({early}) && ({turning}) && ({stopped})", states

    def _machine(self, plan):
        """The machine is quiet when it is idle, and when it is about to read the output's source.

        That is where it waits in a stall. The state then holds the result of the sample in work.
        The lemma is that the counters agree, and that each sample has its own word.
        """
        assembly, wire, period = Assembly(plan, self._design.hardware), self._wire, plan.interval
        self.pace, several = period, self._channels > 1
        at_reset = 2 * assembly.words << assembly.bank_bits
        fixed = [*range(assembly.writable, len(assembly.contents))]
        fixed += range(at_reset, at_reset + len(plan.retuning.at_reset)) if plan.retuning else []
        self.constants = [(f"factors[{row}]", assembly.widths[Store.FACTORS]) for row in fixed]
        parities = [
            wire(f"parities[{c}]" if several else "last_parity") for c in range(self._channels)
        ]
        present, row = wire("present0"), wire("row", (period - 1).bit_length())
        claims, issued = wire(f"finishes_at{ADDRESS}"), wire(f"valid_at{ADDRESS}")
        channel = wire("channel0") if several else "1'b0"
        own = self._tag(wire("sideband0", self._side), channel)
        output = self._tag(
            wire("output_sideband", self._side), wire("output_channel") if several else "1'b0"
        )
        self._places.append((wire("o__valid"), output))
        self._results.append(wire("output_data", 3))

        # If the output is the last row, the next sample's context has just moved in.
        last = assembly.claim == period - 1
        moved = (
            f"({claims} && {issued} && {wire(f'valid_at{ROW}')} && {present})" if last else "1'b0"
        )
        states = []
        for number, parity in enumerate(parities):
            even, odd = (wire(f"nodes[{(number << assembly.page_bits) + i}]", 3) for i in (0, 1))
            states.append(f"({parity} ^ ({moved} && {channel} == {number}) ? {odd} : {even})")
        finishing = f"({issued} ? {output} : {own})"
        self._places.append((f"({claims} && ({issued} ? {wire('owed')} : {present}))", finishing))
        self._results.append(f"({finishing} & 1 ? {states[-1]} : {states[0]})")
        codes = BANK_BITS if plan.retuning else None
        sample, waiting = self._input("sample", codes), self._input("waiting", codes)
        started = " || ".join(wire(f"started_at{stage}") for stage in range(ROW))
        self._places += [(f"({started} || {moved})", self._tag(**sample))]
        self._places += [(wire("held"), self._tag(**waiting))]

        running = wire("running")
        lemmas = [
            f"!{running} || {row} < {period}",
            f"{wire('boundary')} == (!{running} || {row} == {period - 1})",
            f"!{running} || {wire('claiming')} == ({row} == {assembly.claim % period})",
            f"!{wire('o__valid')} || {wire('owed')}",
        ]
        for (name, bits), place in zip(self.constants, fixed, strict=True):
            lemmas.append(f"{wire(name, bits)} == {assembly.contents[place] % (1 << bits)}")
        stages = range(ADDRESS, plan.depth.write + 1)
        filling = " || ".join(
            f"{wire(f'valid_at{s}')} && {wire(f'finishes_at{s}')}" for s in stages
        )
        lemmas.append(f"!{wire('owed')} || {wire('o__valid')} || {filling}")
        if plan.retuning:
            step, first = wire("law_step", (len(assembly.rows) - 1).bit_length()), plan.own_rows
            lemmas.append(f"{wire('late')} == ({running} && {row} >= {first})")
            lemmas.append(f"!{wire('slicing')} || {wire('late')} && {step} >= {first}")
        if plan.frames == 1:
            lemmas.append(
                f"!{present} || {wire('parity0')} == ({channel} ? {parities[-1]} : {parities[0]})"
            )
            lemmas += self._own_words(plan, assembly, waiting, sample)
        busy = [running, *(wire(f"valid_at{s}") for s in range(1, plan.depth.write + 1))]
        quiet = f"({claims} || !({' || '.join(busy)}))"
        return quiet, " && ".join(f"({lemma})" for lemma in lemmas), states

    def _own_words(self, plan, assembly, waiting, sample):
        """A sample's TUSER has its word. With slices, the bank that it reads has that word's k."""
        if not plan.retuning:
            whole = "{{{first}, {codes}, {data}}} == {sideband} >> 1"
            if self._many:
                return [f"!{self._wire('started_at1')} || {whole.format(**sample)}"]
            return [f"!{self._wire('held')} || {whole.format(**waiting)}"]
        ends = "{first} == {sideband} >> 6 && {data} == ({sideband} >> 1 & 7)".format(**waiting)
        lemmas, bank = [f"!{self._wire('held')} || {ends}"], self._wire("bank0", BANK_BITS)
        word = f"({self._wire('sideband0', self._side)} >> 4 & 3)"
        bits = assembly.widths[Store.FACTORS]
        if self._channels > 1:
            bank = f"({bank}[1] ? 4 : {{{self._wire('channel0')}, {bank}[0]}})"
        present, issued, law = map(self._wire, ("present0", f"valid_at{ROW}", f"late_at{ROW}"))
        reads = f"{present} && {issued} && !{law}"
        cases = []
        for number, (slot, cell), k in product(
            range(2 * self._channels + 1), enumerate(plan.retuning.at_reset), (1, 2, 3)
        ):
            held = self._wire(f"factors[{(number << assembly.bank_bits) + slot}]", bits)
            right = f"{held} == {cell.limb.of_integer(k << cell.pad)}"
            cases.append(f"({bank} != {number} || {word} != {k} || {right})")
        return [
            *lemmas,
            f"!({reads}) || {word} != 0 && {bank} <= {2 * self._channels}",
            f"!({reads}) || {' && '.join(cases)}",
        ]


def port(name, bits):
    """The name under which the core shows one of its engine's signals to the proof."""
    return f"inside{bits}_" + name.replace("[", "_").replace("]", "")
