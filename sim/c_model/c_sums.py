"""One sum of the graph as C: its equation in a comment, and the statements that compute it.

    value = whole + floor((offset + fine) / 2**drop)

The fine terms have bits below the result's step. Keeping the whole ones out of that division often
spares a wide type. Each type holds all that its operands' formats can give, so none overflows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from iirforge.model.sfg.graph import UNIT, Sum, Term
from iirforge.model.sfg.machine_code import LIMB, limbs
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import FixedFormat, Rounding
from iirforge.sim.c_model.c_spelling import (
    CValue,
    added,
    comment,
    statement,
    suffix,
    type_name,
)

_VERBS = {1: "add", -1: "sub"}
Aligned = list[tuple[Term, int]]
"""Terms, each with the places that it is shifted left by."""


@dataclass
class SumWriter:
    """Writes the sums of one function, in which `node` and `coefficient` spell what a term reads.

    `started` is the flag that a first sample sets. `sizes` collects the limbs of every total, and
    `scratch` those of the accumulators that the function must declare.
    """

    arithmetic: Arithmetic
    node: Callable[[str], CValue]
    coefficient: Callable[[str], str]
    started: str
    sizes: set[int]
    scratch: set[int] = field(default_factory=set)

    def lines(self, node: Sum) -> list[str]:
        addition, own = self.arithmetic.addition(node), self.node(node.name)
        drop, result = addition.drop, self.arithmetic.formats[node.name]
        fine = [(term, shift) for term, shift in addition.terms if shift < drop]
        whole = [(term, shift - drop) for term, shift in addition.terms if shift >= drop]
        self._lines = comment(f"{own.text} = {self._equation(node)}: {_described(result)}")
        total, bound = None, addition.offset + self._bound(fine)
        if fine:
            half = CValue.of(addition.offset, limbs(bound)) if addition.offset else None
            total = self._total(half, fine, limbs(bound))
            total = total.call("down", min(drop, LIMB * total.limbs - 1))
        total = self._total(total, whole, limbs((bound >> drop) + 1 + self._bound(whole)))
        if result.saturates:
            total = total.resized(max(total.limbs, own.limbs))
            ends = (CValue.of(end, total.limbs).text for end in result.ends)
            total = total.call("clamp", *ends, "&z->saturated")
        elif result.wraps and result.bits < LIMB * total.limbs:
            total = total.call("wrap", result.bits)
        value = total.resized(own.limbs).text
        return self._lines + statement(f"const {type_name(own.limbs)} {own.text} = {value};")

    def _total(self, start: CValue | None, terms: Aligned, size: int) -> CValue:
        """Add `terms` to any `start`, in a type of so many limbs."""
        start = start and start.resized(size)
        self.sizes.add(size)
        if start and not terms:
            return start
        addends = [(term.sign, self._term(term, shift, size)) for term, shift in terms]
        if size == 1:
            return CValue(added(addends) + (f" + {start.text}" if start else ""))
        if not start and addends[0][0] > 0:
            start = CValue(addends.pop(0)[1], size)
        total, name = start or CValue.of(0, size), f"sum{suffix(size)}"
        for sign, text in addends:
            self.scratch.add(size)
            self._lines += statement(f"{name} = {total.call(_VERBS[sign], text).text};")
            total = CValue(name, size)
        return total

    def _term(self, term: Term, shift: int, size: int) -> str:
        """Spell a term without its sign. A shift goes into the coefficient, where that fits."""
        value = CValue.of(1) if term.source == UNIT else self.node(term.source)
        if term.once:
            nothing = CValue.of(0, value.limbs).text
            value = CValue(f"({self.started} ? {nothing} : {value.text})", value.limbs)
        weight, law, bound = [], self.arithmetic.law, self._bound([(term, shift)])
        if term.coefficient:
            weight = [self.coefficient(term.coefficient)]
            if shift and law.format(term.coefficient).bits + shift <= LIMB:
                weight, shift = [*weight, f"BIT({shift})"], 0
        if limbs(bound) == 1:
            factors = [*weight, value.resized(1).text, *[f"BIT({shift})"] * bool(shift)]
            return CValue(" * ".join(factors)).resized(size).text
        if weight and value.limbs == 1:
            value = CValue(f"product({' * '.join(weight)}, {value.text})", 2)
        elif weight:
            value = value.resized(size).call("times", " * ".join(weight))
        value = value.resized(size)
        return (value.call("up", shift) if shift else value).text

    def _bound(self, terms: Aligned) -> int:
        own = self.arithmetic
        return sum(
            -own.format(term.source).lowest
            * (max(own.law.format(term.coefficient).highest, 1) if term.coefficient else 1)
            << shift
            for term, shift in terms
        )

    def _equation(self, node: Sum) -> str:
        def spelt(term: Term) -> str:
            factors = [f"2^{term.shift}"] * bool(term.shift)
            factors += [self.coefficient(term.coefficient)] if term.coefficient else []
            factors += [self.node(term.source).text] if term.source != UNIT else []
            bare = " ".join(factor.rpartition("->")[2] for factor in factors) or "1"
            return bare + " at the first sample" * term.once

        return added([(term.sign, spelt(term)) for term in node.terms])


def _described(form: FixedFormat) -> str:
    words = [f"{form.bits} bits in steps of 2^{-form.frac_bits}"]
    words += ["rounded"] * (form.rounding is Rounding.NEAREST)
    return ", ".join(words + ["saturating"] * form.saturates + ["wrapping"] * form.wraps)
