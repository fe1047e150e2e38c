"""A graph and its law as operations. They give the model's integers, however they are timed."""

import math
from collections import defaultdict

from amaranth import Cat, Mux, Value, signed

from iirforge.hdl.schedule import loops
from iirforge.hdl.schedule.law import LawOperations, held
from iirforge.hdl.schedule.limbs import MOST_DIGITS, select, signed_digits, tiles
from iirforge.hdl.schedule.loops import Slack
from iirforge.hdl.schedule.operations import (
    Datapath,
    Given,
    Operand,
    Operation,
    Part,
    Recall,
    by_constant,
    with_bit,
)
from iirforge.hdl.schedule.retuning import SCALE, first_stage
from iirforge.model.sfg.graph import Sum, Term
from iirforge.quant.design import Hardware
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import Format

_Tiers = dict[Slack, list[Part]]
"""The parts of a sum, by the time that they can spare."""


def multiplications(arithmetic: Arithmetic, ports: tuple[int, int]) -> int:
    """How many jobs for a multiplier the graph has in each sample."""
    return sum(
        not tile.thin
        for term in arithmetic.graph.products
        if not _is_short(factor := arithmetic.law.coefficients[term.coefficient or ""])
        for tile in tiles(arithmetic.format(term.source).bits, factor.bits, ports)
    )


def _is_short(coefficient: Coefficient) -> bool:
    return not coefficient.field and len(signed_digits(coefficient.bases[0])) <= MOST_DIGITS


def select_levels(options: int) -> float:
    """The levels of LUTs in a multiplexer. A slice joins two LUTs with less than a level."""
    return 0 if options < 2 else 0.5 + 0.5 * math.log2(options)


class Lowering:
    """`operations` compute the `outputs`, and the `clips`: each is nonzero as its node saturates.

    The law may give the multipliers `spare` more jobs. If a word `waits` for it, it is left out.
    """

    def __init__(
        self, arithmetic: Arithmetic, hardware: Hardware, spare: int = 0, *, waits: bool = False
    ) -> None:
        self._arithmetic, graph, law = arithmetic, arithmetic.graph, arithmetic.law
        self._stages, self._several = loops.stages(arithmetic), hardware.channels > 1
        self._slacks = loops.slacks(graph) if hardware.clock else {}
        fields = (field.name for field in arithmetic.register.fields)
        self._path = path = Datapath(hardware.multiplier, [*self._stages, *law.nodes, *fields])
        self._delays = {delay.name: delay.source for delay in graph.delays}
        self._recalls: list[tuple[Recall, str]] = []
        self._values = {
            name: path.add(Given(name, name, 0, signed(arithmetic.format(name).bits)))
            for name in graph.inputs
        }
        first_use: dict[str, int] = {}
        for node in sorted(graph.sums, key=lambda node: self._stages[node.name]):
            for name in filter(None, (term.coefficient for term in node.terms)):
                first_use.setdefault(name, self._stages[node.name])
        if waits:
            self._law = held(path, law, first_use, first_stage(hardware))
        else:
            self._law = LawOperations(path, arithmetic, first_use, spare).values
        self.clips: list[Operation] = []
        for node in graph.sums:
            self._sum(node)
        for recall, source in self._recalls:
            recall.source = self._operation(self._values[source])
        self.operations = path.operations
        self.outputs = [self._operation(self._values[name]) for name in graph.outputs]

    @staticmethod
    def _operation(value: Operand) -> Operation:
        assert value.source is not None
        return value.source

    def _read(self, name: str) -> Operand:
        """One channel looks back along a whole row of delays. Several have a RAM for each."""
        if name not in self._values:
            graph = self._arithmetic.graph
            source, age = graph.origin(name), graph.age(name)
            if self._several:
                source, age = self._delays[name], 1
            if source in self._delays:
                self._read(source)
            shape = signed(self._arithmetic.format(name).bits)
            recall = Recall(name, name, self._stages[name], shape, age=age)
            self._recalls.append((recall, source))
            self._values[name] = self._path.add(recall)
        return self._values[name]

    def _sum(self, node: Sum) -> None:
        path, result = self._path, self._arithmetic.format(node.name)
        path.enter(node.name, self._stages[node.name])
        value = self._rounded(node)
        if result.saturates:
            addition = self._arithmetic.addition(node)
            bits = max(result.bits, (addition.bound >> addition.drop).bit_length()) + 1
            wide = path.named(path.unique(f"{node.name}_wide"), value, signed(bits))
            value = self._limited(wide, result) if result.limits else self._saturated(wide, result)
        self._values[node.name] = path.named(node.name, value, signed(result.bits))

    def _saturated(self, wide: Operand, result: Format) -> Operand:
        def limited(clips: Value, wide: Value) -> Value:
            limit = Mux(wide[-1], result.lowest, result.highest)
            return Mux(clips, limit, wide[: result.bits].as_signed())

        above = wide.wired(lambda value: value[result.bits - 1 :])
        levels = math.ceil(math.log(len(above), 4))
        clips = self._path.logic("clips", lambda top: top.any() & ~top.all(), above, levels=levels)
        self.clips.append(self._operation(clips))
        return self._path.logic("limited", limited, clips, wide, levels=1.3)

    def _limited(self, wide: Operand, result: Format) -> Operand:
        low, high = result.ends

        def limited(clips: Value, wide: Value) -> Value:
            return Mux(clips.any(), Mux(clips[0], low, high), wide[: result.bits].as_signed())

        clips = self._path.logic(
            "clips", lambda v: Cat(v < low, v > high), wide, levels=1, carries=len(wide)
        )
        self.clips.append(self._operation(clips))
        return self._path.logic("limited", limited, clips, wide, levels=1.3)

    def _rounded(self, node: Sum) -> Operand:
        addition, law, path = self._arithmetic.addition(node), self._arithmetic.law, self._path
        plain: _Tiers = defaultdict(list)
        scaled: _Tiers = defaultdict(list)
        for term, shift in addition.terms:
            group = scaled if term.coefficient and law.spread(term.coefficient) else plain
            group[self._slacks.get((node.name, term.source), Slack.NO_LOOP)] += [
                (term.sign * sign, value, shift + more) for sign, value, more in self._term(term)
            ]
        drop = addition.drop
        if addition.offset:
            _add_half(plain, drop - 1)
        if any(scaled.values()) and (scale := law.scale):
            # Bits below every other part cannot carry, so they go before the multiplexer.
            cut = min([drop, *(shift for parts in plain.values() for _, _, shift in parts)])

            def shifted(index: Value, products: Value) -> Value:
                gains = (scale.shifts[0] - shift - cut for shift in scale.shifts)
                return select(index, {i: products.shift_left(n) for i, n in enumerate(gains)})

            levels = select_levels(len(scale.shifts)) + 0.3
            chosen = path.logic(
                "scaled", shifted, self._law[SCALE], self._total(scaled), levels=levels
            )
            for parts in plain.values():
                parts[:] = [(sign, value, shift - cut) for sign, value, shift in parts]
            plain[min(scaled)].append((1, chosen, 0))
            drop -= cut
        return self._total(plain).wired(lambda value: value.shift_right(drop))

    def _total(self, tiers: _Tiers) -> Operand:
        """What is in the tightest loop is added last, so that it passes the fewest adders."""
        parts: list[Part] = []
        for slack in sorted(tiers, reverse=True):
            if tiers[slack]:
                parts = [*tiers[slack], self._path.tree(parts)] if parts else tiers[slack]
        return self._path.total(parts)

    def _term(self, term: Term) -> list[Part]:
        """The operand times the mantissa of the term's coefficient."""
        operand = self._read(term.source)
        if term.coefficient is None:
            return [(1, operand, 0)]
        if _is_short(coefficient := self._arithmetic.law.coefficients[term.coefficient]):
            return by_constant(operand, coefficient.bases[0])
        name = f"{term.coefficient}_times_{term.source}"
        return self._path.product(name, operand, self._law[term.coefficient])


def _add_half(tiers: _Tiers, position: int) -> None:
    """Add `2**position`: where it takes no adder, or else outside every loop."""
    for slack, parts in tiers.items():
        if len(joined := with_bit(parts, position)) == len(parts):
            tiers[slack] = joined
            return
    tiers[Slack.NO_LOOP] = with_bit(tiers[Slack.NO_LOOP], position)
