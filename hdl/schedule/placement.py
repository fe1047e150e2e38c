"""Where each number lies in the machine's words, so that the machine needs no barrel shifter.

The accumulator can only drop one digit at a time, so every product must start on a digit. The rest
of its shift is multiplied into its factor beforehand. That is free while the factor still fits its
limbs. Each number is therefore stored with a *pad* of low bits, and the pads are chosen to keep the
factors short.
"""

from collections import defaultdict
from dataclasses import dataclass

from iirforge.hdl.schedule.formulas import ONE, Column, Computed, Formula, Masked, Product
from iirforge.hdl.schedule.law_formulas import SHORT_ROWS
from iirforge.hdl.schedule.limbs import Limb
from iirforge.quant.fixed.formats import signed_bits

_POINTS_TRIED = 3
_PASSES = 3
_VERSION = 0.4
"""A tuned factor that is stored with one more shift weighs as much as this many steps."""
_OVERHANG = 0.3
"""So much weighs a product whose digit is so high that the result needs a window of its own."""


@dataclass(frozen=True)
class MachineSize:
    """The signed widths of the machine's multiplier. The operand's is no less than the factor's."""

    operand_bits: int
    factor_bits: int

    @property
    def digit(self) -> int:
        return self.factor_bits - 1

    @property
    def is_wide(self) -> bool:
        """Whether operands are so much wider than factors that logic on them outweighs a step."""
        return 2 * self.operand_bits >= 3 * self.factor_bits

    @property
    def stride(self) -> int:
        """The bits from one limb of an operand to the next, which are whole digits."""
        return (self.operand_bits - 1) // self.digit * self.digit

    def operand_limbs(self, bits: int) -> list[Limb]:
        return _limbs(bits, self.operand_bits, self.stride)

    def factor_limbs(self, bits: int) -> list[Limb]:
        return _limbs(bits, self.factor_bits, self.digit)


def _lower_limbs(bits: int, port: int, stride: int) -> int:
    return 0 if bits <= port else -((port - bits) // stride)


def _limbs(bits: int, port: int, stride: int) -> list[Limb]:
    top = _lower_limbs(bits, port, stride) * stride
    return [*(Limb(s, s + stride, False) for s in range(0, top, stride)), Limb(top, bits, True)]


def is_long(factor: Column | Computed) -> bool:
    """Whether a factor is a table that is stored only once, so its operand must take the shift."""
    return isinstance(factor, Column) and len(factor.values) > SHORT_ROWS


@dataclass(frozen=True)
class Placement:
    """Each number is stored shifted left by its entry in `pads`.

    In the digit that counts as 0, bit `point` of the accumulator is a result's lowest stored bit.
    """

    size: MachineSize
    point: int
    pads: dict[str, int]

    def position(self, product: Product, pad: int) -> int:
        """Return the bit of the accumulator at which a product of unpadded numbers belongs."""
        return product.weight + pad + self.point

    def with_law(self, formulas: list[Formula], given: dict[str, int]) -> "Placement":
        """Add the law's pads: the one that a number's last table needs, or else none."""
        pads = dict(self.pads)
        for formula in reversed(formulas):
            pad = pads.setdefault(formula.name, 0)
            for each in formula.products:
                if is_long(each.factor) and each.operand.name != ONE:
                    pads.setdefault(each.operand.name, self.position(each, pad) % self.size.digit)
        return Placement(self.size, self.point, dict.fromkeys(given, 0) | pads)


def place(
    formulas: list[Formula],
    states: dict[str, str],
    formats: dict[str, tuple[int, int]],
    size: MachineSize,
) -> Placement:
    """Choose the pads of a graph's numbers, whose `formats` are their bits and fractional bits.

    They start with their binary points in line, and each then moves to where it takes the fewest
    steps. One that saturates stays at the top of its word, so that all share one test.
    """
    search = _PadSearch(formulas, states, formats, size)
    points = sorted(range(size.digit), key=lambda p: (search.cost(search.start, p), -p))
    found = [(search.improved(point), point) for point in points[:_POINTS_TRIED]]
    pads, point = min(found, key=lambda each: search.cost(*each))
    return Placement(size, point, pads | {name: pads[source] for name, source in states.items()})


@dataclass(frozen=True)
class _Use:
    """A product in the formula `result`, whose factor has `bits`. A tuned one has a `number`."""

    result: str
    operand: Masked
    weight: int
    bits: int
    number: int | None


class _PadSearch:
    def __init__(
        self,
        formulas: list[Formula],
        states: dict[str, str],
        formats: dict[str, tuple[int, int]],
        size: MachineSize,
    ) -> None:
        self._size, self._uses, numbers = size, list[_Use](), dict[Computed, int]()
        for formula in formulas:
            for each in formula.products:
                operand, factor, number = each.operand, each.factor, None
                if isinstance(factor, Computed):
                    bits, number = factor.bits, numbers.setdefault(factor, len(numbers))
                else:
                    bits = signed_bits(min(factor.values), max(factor.values))
                operand = Masked(states.get(operand.name, operand.name), operand.start)
                self._uses.append(_Use(formula.name, operand, each.weight, bits, number))
        self._tops, self._slack, self.start = dict[str, int](), dict[str, int](), dict[str, int]()
        _, widest_fraction = max(formats.values())
        saturating = {formula.name for formula in formulas if formula.ends}
        for name, (bits, fraction) in formats.items():
            self._tops[name] = top = _lower_limbs(bits, size.operand_bits, size.stride)
            slack, pad = top * size.stride + size.operand_bits - bits, widest_fraction - fraction
            pad = pad % size.digit if pad > slack else max(0, pad)
            self.start[name] = slack if name in saturating else min(pad, slack)
            if name not in saturating and slack:
                self._slack[name] = slack
        self._near, sharing = defaultdict[str, dict[int, _Use]](dict), defaultdict(list)
        for index, use in enumerate(self._uses):
            sharing[("plain", index) if use.number is None else ("tuned", use.number)].append(index)
        for indices in sharing.values():
            uses = {index: self._uses[index] for index in indices}
            for name in {n for use in uses.values() for n in (use.result, use.operand.name)}:
                self._near[name] |= uses

    def cost(self, pads: dict[str, int], point: int, name: str | None = None) -> float:
        """Weigh all the products, or those that the pad of `name` bears on."""
        size, total, versions = self._size, 0.0, set()
        digit, stride, port = size.digit, size.stride, size.factor_bits
        for use in self._near[name].values() if name else self._uses:
            source = use.operand.name
            column, shift = divmod(use.weight + pads[use.result] - pads[source] + point, digit)
            top, lower = self._tops[source], _lower_limbs(use.bits + shift, port, digit)
            total += (1 + max(0, top - (pads[source] + use.operand.start) // stride)) * (1 + lower)
            if column + lower + (top - self._tops[use.result]) * stride // digit > 1:
                total += _OVERHANG
            if use.number is not None:
                versions.add((use.number, shift))
        return total + _VERSION * len(versions)

    def improved(self, point: int) -> dict[str, int]:
        pads = dict(self.start)
        for _ in range(_PASSES):
            before = dict(pads)
            for name, slack in self._slack.items():
                best = self.cost(pads, point, name) - 1e-9, pads[name]
                for pads[name] in range(slack + 1):
                    best = min(best, (self.cost(pads, point, name), pads[name]))
                pads[name] = best[1]
            if pads == before:
                break
        return pads
