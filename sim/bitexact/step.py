"""The model's interpreter of the graph: one step of it as LLVM instructions.

The integers are of any width. The same instructions serve one channel, or a vector of channels.
"""

from collections.abc import Callable, Sequence
from itertools import groupby

from llvmlite import ir

from iirforge.model.sfg.graph import UNIT, Sum, Term
from iirforge.model.sfg.machine_code import LIMB, Function, limbs
from iirforge.quant.fixed.formats import FixedFormat, Overflow
from iirforge.sim.bitexact.weights import Terms, Weights

_HALF = LIMB // 2
STARTED = "whether the channel has started"
"""Among the values of a graph that has starts, this is 0 at a first sample and 1 afterwards."""


class Step:
    """Writes sums into `function`, for `width` channels at once."""

    def __init__(self, function: Function, weights: Weights, width: int = 1) -> None:
        self._function, self._builder, self._width = function, function.builder, width
        self._weights, self._arithmetic = weights, weights.arithmetic
        self.unclipped: dict[str, ir.Value] = {}
        """Each sum that has been written, as it was before saturation."""

    @property
    def narrow(self) -> bool:
        """Whether one limb holds every number, as a vector needs it to."""
        sums = self._arithmetic.graph.sums
        kinds = (kind for node in sums for kind in (*self._kinds(node), self.type(node.name)))
        return all(bits(kind) == LIMB for kind in kinds)

    def type(self, node: str) -> ir.Type:
        return self._kind(self._arithmetic.format(node).highest)

    def write(
        self,
        sums: Sequence[Sum],
        values: dict[str, ir.Value],
        weight: Callable[[int], ir.Value],
        clipped: Callable[[ir.Value], object],
    ) -> None:
        """Add `sums` to `values`, which has the other nodes that they read.

        `weight` loads a column of the table. `clipped` gets a flag for each channel, at a place
        that is passed whenever a node clips.
        """
        self._values, self._weight, self._clipped = values, weight, clipped
        for node in sums:
            self.unclipped[node.name] = self._sum(node)

    def _sum(self, node: Sum) -> ir.Value:
        """Compute `node`, and return what it was before saturation."""
        b, addition = self._builder, self._arithmetic.addition(node)
        (fine, whole), (wide, kind) = self._weights.parts(node), self._kinds(node)
        total = kind(0)
        if fine:
            total = self._accumulate(wide(addition.offset), fine)
            total = self._resize(b.ashr(total, wide(min(addition.drop, bits(wide) - 1))), kind)
        value = total = self._accumulate(total, whole)
        result = self._arithmetic.formats[node.name]
        if result.overflow is Overflow.SATURATE and (result.limits or result.bits < bits(kind)):
            roomy = max(kind, self.type(node.name), key=bits)
            value = self._saturate(self._resize(total, roomy), result)
        value = self._resize(value, own := self.type(node.name))
        if result.wraps:
            spare = own(bits(own) - result.bits)
            value = b.ashr(b.shl(value, spare), spare)
        self._values[node.name] = value
        return total

    def _accumulate(self, total: ir.Value, terms: Terms) -> ir.Value:
        """Add `terms` to `total`. Those that need the same shift are added first, and share it."""
        b, kind = self._builder, total.type
        addends = sorted((self._term(*each) for each in terms), key=lambda each: each[0])
        for shift, group in groupby(addends, lambda each: each[0]):
            part = kind(0) if shift else total
            for _, sign, value in group:
                part = (b.add if sign > 0 else b.sub)(part, self._resize(value, kind))
            total = b.add(total, b.shl(part, kind(shift))) if shift else part
        return total

    def _term(self, term: Term, shift: int) -> tuple[int, int, ir.Value]:
        """Return a term's value, after the shift and the sign that are still to be applied."""
        law, kind = self._arithmetic.law, self._kind(self._bound([(term, shift)]))
        value = kind(1) if term.source == UNIT else self._resize(self._values[term.source], kind)
        if term.once:
            started = self._values[STARTED]
            first = self._builder.icmp_signed("==", started, started.type(0))
            value = self._builder.select(first, value, kind(0))
        if term.coefficient is None:
            return shift, term.sign, value
        weight = self._weights.of(term, shift)
        if weight is None:
            return shift, term.sign * law.coefficients[term.coefficient].bases[0], value
        factor = self._resize(self._weight(self._weights.columns[weight]), kind)
        factor = self._known(factor, law.format(term.coefficient).bits + weight.shift)
        value = self._known(value, self._arithmetic.format(term.source).bits)
        return shift - weight.shift, 1, self._builder.mul(value, factor)

    def _known(self, value: ir.Value, width: int) -> ir.Value:
        """Tell LLVM if `value` fits half a limb, by its `width`: vectors multiply that fastest."""
        if self._width == 1 or width > _HALF:
            return value
        half = ir.VectorType(ir.IntType(_HALF), self._width)
        return self._builder.sext(self._builder.trunc(value, half), value.type)

    def _saturate(self, value: ir.Value, result: FixedFormat) -> ir.Value:
        """Saturate `value`. For one channel, a rare branch keeps this off the recurrence's path."""
        b, kind = self._builder, value.type
        lowest, highest = result.ends

        def limited() -> ir.Value:
            below = b.select(b.icmp_signed(">", value, kind(highest)), kind(highest), value)
            return b.select(b.icmp_signed("<", below, kind(lowest)), kind(lowest), below)

        past = b.icmp_unsigned(">", b.sub(value, kind(lowest)), kind(highest - lowest))
        if self._width > 1:
            self._clipped(past)
            return limited()
        kept = {"value": value}
        with self._function.when(past, kept, likely=False):
            self._clipped(ir.IntType(1)(1))
            kept["value"] = limited()
        return kept["value"]

    def _bound(self, terms: Terms) -> int:
        arithmetic = self._arithmetic
        return sum(
            -arithmetic.format(term.source).lowest
            * (arithmetic.law.format(term.coefficient).highest if term.coefficient else 1)
            << shift
            for term, shift in terms
        )

    def _kinds(self, node: Sum) -> tuple[ir.Type, ir.Type]:
        """The types that hold a sum's fine part, and its total."""
        addition, (fine, _) = self._arithmetic.addition(node), self._weights.parts(node)
        total = (addition.bound >> addition.drop) + 1
        return self._kind(self._bound(fine) + addition.offset), self._kind(total)

    def _kind(self, bound: int) -> ir.Type:
        kind = ir.IntType(LIMB * limbs(bound))
        return kind if self._width == 1 else ir.VectorType(kind, self._width)

    def _resize(self, value: ir.Value, kind: ir.Type) -> ir.Value:
        grow = bits(kind) > bits(value.type)
        return self._builder.sext(value, kind) if grow else self._builder.trunc(value, kind)


def bits(kind: ir.Type) -> int:
    """Return the width of an integer type, or of each element of a vector type."""
    return int((kind.element if isinstance(kind, ir.VectorType) else kind).width)
