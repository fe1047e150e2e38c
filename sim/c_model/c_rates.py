"""The graph as C: a function for each rate, which calls the next as often as the seam says.

So an input is followed to its last output before the next is taken, and every step has the word of
the last input that it needs.
"""

from dataclasses import replace
from typing import NamedTuple

from iirforge.model.sfg.graph import INPUT, OUTPUT, Seam, Sum
from iirforge.model.sfg.machine_code import limbs
from iirforge.quant.design import Design
from iirforge.quant.spans import Route
from iirforge.sim.c_model.c_law import LawWriter
from iirforge.sim.c_model.c_spelling import (
    CNames,
    CValue,
    comment,
    literal,
    statement,
    suffix,
    type_name,
)
from iirforge.sim.c_model.c_sums import SumWriter


class RateFunction(NamedTuple):
    number: int
    parameters: list[str]
    body: list[str]


class RateWriter:
    """Writes the `functions`, and lists the `members` of a channel's state with their limbs.

    `held` has the coefficients that only a word changes, each with its member of the tuning. The
    others follow an angle, and are computed at each step. `sizes` has the limbs of every type.
    """

    def __init__(self, design: Design, law: LawWriter, codes: CNames) -> None:
        self._design, self._law, self._codes, self._names = design, law, codes, CNames()
        own = design.arithmetic
        own = self._arithmetic = replace(own, formats=dict(Route.of(own).formats))
        graph, members = own.graph, CNames()
        self.held = {
            name: members(name)
            for name in graph.coefficients
            if not (own.angles and {*own.law.part([name]).reads} & {*own.angles})
        }
        self._delays = {delay.name for delay in graph.delays}
        self.members = {self._names(d.name): self._limbs(d.name) for d in graph.delays}
        self.sizes = set(map(self._limbs, own.formats))
        places = {node.name: index for index, node in enumerate(graph.sums)}
        cuts = [0, *(places[seam.before] for seam in graph.seams), len(graph.sums)]
        self.functions = [
            self._function(index, graph.sums[cuts[index] : cuts[index + 1]])
            for index in range(len(graph.seams) + 1)
        ]

    def _limbs(self, name: str) -> int:
        return limbs(self._arithmetic.format(name).highest)

    def _node(self, name: str) -> CValue:
        self._read.add(name)
        return CValue("z->" * (name in self._delays) + self._names(name), self._limbs(name))

    def _coefficient(self, name: str) -> str:
        return f"k->{self.held[name]}" if name in self.held else self._names(name, "coefficient")

    def _code(self, name: str) -> str:
        if name not in self._arithmetic.angles:
            return f"k->codes.{self._codes(name)}"
        mask = literal((1 << self._arithmetic.formats[name].bits) - 1)
        return f"({self._node(name).resized(1).text} & {mask})"

    def _function(self, index: int, sums: tuple[Sum, ...]) -> RateFunction:
        graph, number = self._arithmetic.graph, index + 1
        self._read, self._followed = set[str](), set[str]()
        given = graph.seams[index - 1].taps if index else graph.inputs
        started = f"z->started{number}"
        writer = SumWriter(self._arithmetic, self._node, self._coefficient, started, self.sizes)
        body = [] if index else self._inputs()
        for node in sums:
            body += self._following(node) + writer.lines(node)
            self._read.discard(node.name)
        body += ["", *(self._seam(number) if index < len(graph.seams) else self._outputs())]
        names = dict.fromkeys(node.name for node in sums)
        # A delay that feeds another comes before it, so it must be moved after it.
        for delay in reversed([d for d in graph.delays if graph.origin(d.name) in names]):
            body.append(f"z->{self._names(delay.name)} = {self._node(delay.source).text};")
        if any(node.name in names for node in graph.starts):
            self.members[f"started{number}"] = 1
            body.append(f"{started} = 1;")
        unread = [self._names(name) for name in (*given, *names) if name not in self._read]
        if index == len(graph.seams):
            unread += [name for name in "zk" if not any(f"{name}->" in line for line in body)]
        head = [f"wide{suffix(size)} sum{suffix(size)};" for size in sorted(writer.scratch)]
        tail = [f"(void){name};" for name in unread]
        tail += ["return made;" if index < len(graph.seams) else "return 1;"]
        taps = [f"{type_name(self._limbs(tap))} {self._names(tap)}" for tap in given]
        first = ["const int64_t *in", *["size_t given"] * (self._design.beat > 1)]
        return RateFunction(number, taps if index else first, head + body + tail)

    def _place(self, port: str, lane: int) -> int:
        """Find a lane of the first channel among the numbers of a step."""
        count = self._design.parts(port).count
        return lane // count * count * self._design.hardware.channels + lane % count

    def _inputs(self) -> list[str]:
        lines = []
        for lane, name in enumerate(self._arithmetic.graph.inputs):
            value = f"input(in[{self._place(INPUT, lane)}])"
            if self._design.beat > 1:
                value = f"given > {lane // self._design.given.count} ? {value} : 0"
            lines.append(f"const int64_t {self._names(name)} = {value};")
        return lines

    def _outputs(self) -> list[str]:
        return [
            f"out[{self._place(OUTPUT, lane)}] = {self._node(name).resized(1).text};"
            for lane, name in enumerate(self._arithmetic.graph.outputs)
        ]

    def _following(self, node: Sum) -> list[str]:
        """Compute the coefficients of `node` that follow an angle, and that no earlier sum read."""
        lines = list[str]()
        for name in (term.coefficient for term in node.terms):
            if name and name not in self.held and name not in self._followed:
                self._followed.add(name)

                def local(part: str, whole: str = name) -> str:
                    return self._names(part, f"part of {whole}")

                lines += self._law.prepared([name], self._code, local)
                value = self._law.value(name, self._code, local)
                lines += statement(f"const int64_t {self._coefficient(name)} = {value};")
        return lines

    def _seam(self, number: int) -> list[str]:
        seam = self._arithmetic.graph.seams[number - 1]
        return ["size_t made = 0;", *(self._up if seam.up > 1 else self._down)(seam, number)]

    def _carried(self, source: str, tap: str) -> str:
        return self._node(source).resized(self._limbs(tap)).text

    def _up(self, seam: Seam, number: int) -> list[str]:
        taps = []
        for lane, tap in enumerate(seam.taps):
            sources = enumerate(seam.sources[lane :: seam.width])
            choices = "".join(f"turn == {i} ? {self._carried(name, tap)} : " for i, name in sources)
            taps.append(choices + CValue.of(0, self._limbs(tap)).text)
        call = f"made += rate{number + 1}(z, k, out + made * OUTPUTS, {', '.join(taps)});"
        return [
            *comment(f"Each step makes {seam.up} at the next rate."),
            f"for (int32_t turn = 0; turn < {seam.up}; turn++)",
            *(f"    {line}" for line in statement(call)),
        ]

    def _down(self, seam: Seam, number: int) -> list[str]:
        """Keep the earlier taps in the state. The latest are the sources themselves."""
        earlier, latest = seam.taps[: -seam.width], seam.taps[-seam.width :]
        self.members |= {self._names(tap): self._limbs(tap) for tap in earlier}
        self.members[count := f"count{number}"] = 1
        kept = [f"z->{self._names(tap)}" for tap in earlier]
        taps = kept + list(map(self._carried, seam.sources, latest))
        call = statement(f"made = rate{number + 1}(z, k, out, {', '.join(taps)});")
        return [
            *comment(f"The last of every {seam.down} steps makes one at the next rate."),
            f"if (++z->{count} == {seam.down}) {{",
            *(f"    {line}" for line in (f"z->{count} = 0;", *call)),
            "}",
            *(f"{old} = {new};" for old, new in zip(kept, taps[seam.width :], strict=True)),
        ]
