"""The order in which to add shifted numbers, so that the adders have few bits in all.

An adder starts at the lowest bit of its upper operand, since the bits below that pass by. They
cannot if the lower operand is subtracted, so it is often better to form the negative of a partial
sum, and to subtract that later. An adder ends where the range of its result does.
"""

from __future__ import annotations

from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

from iirforge.quant.fixed.formats import signed_bits

_LEVEL_BITS = 4
"""Another adder in series must save this many bits."""
_MOST_SEARCHED = 16
"""A sum of more numbers than this is cut in halves."""


class Summand(NamedTuple):
    """A summand is `sign * value << shift`, for a value from `least` to `most`."""

    sign: int
    shift: int
    least: int
    most: int


class AdderTree(NamedTuple):
    """A tree gives `total` from its two `halves`, or is the summand at `place` if it has none.

    Its last adder has `carries` bits. All its adders have `bits`, and lie `depth` deep.
    """

    total: Summand
    place: int
    halves: tuple[AdderTree, ...] = ()
    carries: int = 0
    bits: int = 0
    depth: int = 0

    @property
    def cost(self) -> int:
        return self.bits + _LEVEL_BITS * self.depth


@lru_cache(maxsize=4096)
def narrow_trees(summands: tuple[Summand, ...], top: int | None) -> dict[int, AdderTree]:
    """Find a tree for each sign that the total can have. The `summands` ascend in shift.

    Bits from `top` upward, if that is given, are not needed.
    """

    @cache
    def best(start: int, stop: int) -> dict[int, AdderTree]:
        if stop - start == 1:
            return {summands[start].sign: AdderTree(summands[start], start)}
        cuts = range(start + 1, stop) if stop - start <= _MOST_SEARCHED else [(start + stop) // 2]
        found: dict[int, AdderTree] = {}
        for cut in cuts:
            for lower, upper in product(best(start, cut).values(), best(cut, stop).values()):
                for sign in {lower.total.sign, upper.total.sign}:
                    tree = _joined(lower, upper, sign, top)
                    if sign not in found or tree.cost < found[sign].cost:
                        found[sign] = tree
        return dict(sorted(found.items(), reverse=True))

    return best(0, len(summands))


def _joined(lower: AdderTree, upper: AdderTree, sign: int, top: int | None) -> AdderTree:
    shift, least, most = lower.total.shift, 0, 0
    for each in (lower.total, upper.total):
        ends = (each.least, each.most) if each.sign == sign else (-each.most, -each.least)
        least += ends[0] << each.shift - shift
        most += ends[1] << each.shift - shift
    end = shift + signed_bits(least, most)
    start = upper.total.shift if lower.total.sign == sign else shift
    carries = max((end if top is None else min(end, top)) - start, 1)
    bits, depth = lower.bits + upper.bits + carries, max(lower.depth, upper.depth) + 1
    total = Summand(sign, shift, least, most)
    return AdderTree(total, lower.place, (lower, upper), carries, bits, depth)
