"""The tuning law as formulas for the machine.

A coefficient's exponent is multiplied into it, so no shift in the machine depends on the word.

A long, straight table is packed. The rise of a segment is nearly the distance to the next base, so
each entry holds a base and, in its low bits, the residue `slope - (next base - base)`:

    base * (size - offset) + next base * offset + residue * offset  =  base * size + slope * offset

That halves the table, and costs one product. Where the scale changes, the bases jump: there the
table has a row more, for the end of the segment before.
"""

from bisect import bisect_right
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from operator import or_, sub

from iirforge.hdl.schedule.formulas import (
    ONE,
    Column,
    Computed,
    Entry,
    Formula,
    Masked,
    Product,
    Store,
    times,
)
from iirforge.hdl.schedule.scales import scale_gains, scale_names
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient, Derived, Part, Scale
from iirforge.quant.fixed.formats import signed_bits

PART_BITS = 32
"""The width of a RAM that holds the tuning word."""
PIECE_BITS = 16
"""The machine reads that RAM in pieces of this width."""
SHORT_ROWS = 32
"""A column of up to this many rows is short: to store it again with a shift costs little."""
_RESIDUE_BITS = (2, 3, 4)
_FEWEST_PACKED = 64
"""From this many segments on, packing saves enough memory to be worth its clocks."""


def code_name(name: str) -> str:
    """Name a code apart from any coefficient or node that shares its name."""
    return f"code {name}"


def index_name(law: Law, scale: Scale) -> str:
    """Name the index of a scale, which counts the thresholds that its code has reached."""
    return f"index of {scale_names(law)[scale]}"


def coarse_bits(scale: Scale) -> int:
    """Count the low bits of a code that its scale's index does not depend on."""
    joined = reduce(or_, scale.thresholds, 1 << 62)
    return (joined & -joined).bit_length() - 1


class LawFormulas:
    """Writes the law on demand. Each number adds its `formulas` once, after those that they read.

    `given` has the width of each number that comes from outside. If the word is `banked`, those are
    `pieces` of it as the bus wrote it, by their lowest bit, and the machine must find each field.
    A packed table's entries fit `factor_bits`.
    """

    def __init__(self, arithmetic: Arithmetic, factor_bits: int, banked: bool) -> None:
        self._law, self._register = arithmetic.law, arithmetic.register
        self._factor_bits, self._banked = factor_bits, banked
        self._fields = {field.name for field in self._register.fields}
        self.formulas: dict[str, Formula] = {}
        self.given: dict[str, int] = {ONE: 2}
        self.pieces: dict[str, int] = {}
        tables = self._law.coefficients.values()
        self._residue_bits = max(
            _RESIDUE_BITS, key=lambda bits: sum(len(self._packed(c, bits)) for c in tables)
        )

    def factor(self, name: str, sign: int) -> Computed:
        """Return `sign` times a tuned coefficient, with its exponent multiplied in."""
        c, bits = self._law.coefficients[name], self._law.format(name).bits
        source, multiple = (self._mantissa(name), sign) if c.field else (ONE, sign * c.bases[0])
        if not c.scale:
            return Computed(Masked(source), Column((multiple,)), bits)
        gains = [multiple << gain for gain in scale_gains(c.scale)]
        if self._is_given(c.scale.field) or len(indices := self._indices(c.scale)) > SHORT_ROWS:
            column = Column(tuple(gains), self._row(self._index(c.scale), 0))
        else:
            row = self._row(self._code(c.scale.field), coarse_bits(c.scale))
            column = Column(tuple(gains[index] for index in indices), row)
        return Computed(Masked(source), column, bits)

    def _bits(self, name: str) -> int:
        return self.given.get(name) or self.formulas[name].bits

    def _add(self, name: str, products: Sequence[Product], bits: int, rounds: bool = False) -> str:
        self.formulas.setdefault(name, Formula(name, tuple(products), bits, rounds))
        return name

    def _row(self, source: str, low: int) -> str:
        """Add the row that is the bits of `source` from `low` up."""
        name, bits = f"row of {source} over {1 << low}", max(2, self._bits(source) - low)
        products = times(Masked(source), 1, -low)
        self.formulas.setdefault(name, Formula(name, products, bits, store=Store.ROWS))
        return name

    def _is_given(self, code: str) -> bool:
        return code in self._fields and not self._banked

    def _indices(self, scale: Scale) -> tuple[int, ...]:
        """List a scale's index at each value of the bits of its code that count."""
        low, bits = coarse_bits(scale), self._bits(self._code(scale.field)) - 1
        return tuple(bisect_right(scale.thresholds, code) for code in range(0, 1 << bits, 1 << low))

    def _index(self, scale: Scale) -> str:
        name, bits = index_name(self._law, scale), len(scale.thresholds).bit_length() + 1
        if self._is_given(scale.field):
            self.given[name] = bits
            return name
        column = Column(
            self._indices(scale), self._row(self._code(scale.field), coarse_bits(scale))
        )
        return self._add(name, [Product(Masked(ONE), column)], bits)

    def _source(self, name: str) -> str:
        return self._mantissa(name) if name in self._law.coefficients else self._code(name)

    def _code(self, name: str) -> str:
        if (key := code_name(name)) in self.formulas:
            return key
        if derived := self._law.derived.get(name):
            return self._derived(key, self._law.folded(derived))
        if self._banked:
            return self._extracted(name)
        self.given[key] = self._register.field(name).bits + 1
        return key

    def _extracted(self, name: str) -> str:
        """Cut a field from a banked word. As in the model, the top field has any bits above it."""
        field, low = self._register.field(name), self._register.offsets[name]
        high = low + field.bits
        high += -high % PART_BITS if high == self._register.bits else 0
        products = list[Product]()
        for start in range(low - low % PIECE_BITS, high, PIECE_BITS):
            piece = f"the word from bit {start}"
            self.given[piece], self.pieces[piece] = PIECE_BITS + 1, start
            own = Masked(piece, 0, high - start if high - start < PIECE_BITS else None)
            products += times(own, 1, start - low)
        ends = None if field.count == 1 << high - low else (field.lowest, field.highest)
        key = code_name(name)
        self.formulas[key] = Formula(key, tuple(products), field.bits + 1, ends=ends, quiet=True)
        return key

    def _derived(self, name: str, code: Derived) -> str:
        half = 1 << code.drop >> 1
        rounds = bool(half) and code.offset % (2 * half) == half
        products = times(Masked(ONE), code.offset - half * rounds, -code.drop)
        for part in code.parts:
            products += self._part(part, -code.drop)
        return self._add(name, products, code.bits + 1, rounds)

    def _part(self, part: Part, weight: int) -> tuple[Product, ...]:
        (plain,) = times(Masked(self._source(part.source)), part.weight, weight)
        if part.factor is None:
            return (plain,)
        assert isinstance(plain.factor, Column)
        # No number of the law is the most negative that its bits hold.
        source = self._source(part.factor)
        bits = self._bits(source) + (abs(plain.factor.values[0]) - 1).bit_length()
        return (Product(plain.operand, Computed(Masked(source), plain.factor, bits), plain.weight),)

    def _mantissa(self, name: str) -> str:
        if (key := f"mantissa {name}") in self.formulas:
            return key
        c = self._law.coefficients[name]
        assert c.field is not None
        return self._code(c.field) if c.is_code else self._interpolated(key, c)

    def _interpolated(self, name: str, c: Coefficient) -> str:
        assert c.field is not None
        code, size, residue = self._code(c.field), c.segment_bits, self._residue_bits
        offset, packed = Masked(code, 0, size), self._packed(c, residue)
        if packed and c.scale and _jumps(c):
            index = self._index(c.scale)
            products = times(Masked(code), 1) + times(Masked(index), 1, size)
            code = self._add(f"{code} plus {1 << size} {index}", products, self._bits(code) + 1)

        def column(values: Sequence[int]) -> Column:
            if len(set(values)) == 1:
                return Column((values[0],))
            return Column(tuple(values), self._row(code, size))

        if packed:
            left, row = times(Masked(ONE), 1, size) + times(offset, -1), self._row(code, size)
            rest = Masked(self._add(f"{1 << size} less {offset.name}", left, size + 2))
            parts = (rest, Entry.KNOT), (offset, Entry.NEXT_KNOT), (offset, Entry.RESIDUE)
            knots = [Product(a, Column(packed, row, e, residue), -size - residue) for a, e in parts]
            return self._add(name, knots, c.bits, rounds=True)
        slope = None

        def rise(shift: int) -> list[Product]:
            """Multiply the offset by the sum of the higher powers: at first, a column."""
            if slope:
                return [Product(Masked(slope), Computed(offset, Column((1,)), size + 1), -shift)]
            return [Product(offset, column(c.powers[0].column), -shift)] if size else []

        for power in c.powers[1:] if size else ():
            terms = [Product(Masked(ONE), column(power.column)), *rise(size)]
            slope = self._add(f"{power.name} of {name}", terms, power.bits + 1)
        terms = [Product(Masked(ONE), column(c.bases)), *rise(c.slope_shift)]
        return self._add(name, terms, c.bits, rounds=c.slope_shift > 0)

    def _packed(self, c: Coefficient, residue_bits: int) -> tuple[int, ...]:
        """Return the packed table, which is empty if its residues or its knots are too wide."""
        if c.curves or len(c.bases) < _FEWEST_PACKED or not 0 < c.slope_shift == c.segment_bits:
            return ()
        knots, residues = list[int](), list[int]()
        for start, stop in pairwise([0, *_jumps(c), len(c.bases)]):
            run = [*c.bases[start:stop], c.bases[stop - 1] + c.slopes[stop - 1]]
            rises = (following - knot for knot, following in pairwise(run))
            knots += run
            residues += [*map(sub, c.slopes[start:stop], rises), 0]
        knot_bits = max(signed_bits(min(knots), max(knots)), residue_bits)
        narrow = signed_bits(min(residues), max(residues)) <= residue_bits
        if not narrow or knot_bits + residue_bits > self._factor_bits:
            return ()
        pairs = zip(knots, residues, strict=True)
        return tuple(
            knot << residue_bits | residue % (1 << residue_bits) for knot, residue in pairs
        )


def _jumps(c: Coefficient) -> list[int]:
    """List the segments at which a coefficient's own code changes its scale."""
    if not (c.scale and c.scale.field == c.field) or coarse_bits(c.scale) < c.segment_bits:
        return []
    return [threshold >> c.segment_bits for threshold in c.scale.thresholds]
