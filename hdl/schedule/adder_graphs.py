"""Few adders for the products of one number by several constants.

Each adder makes an odd multiple of the number from two earlier ones, of which one is shifted:

    7 x = 8 x - x        49 x = 8 (7 x) - 7 x        245 x = 4 (49 x) + 49 x

So a constant may be a product of short factors, or build on another constant's adders. The search
is a narrow beam, bounded by the constants' digits, and need not find the fewest adders.
"""

import heapq
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from iirforge.hdl.schedule.limbs import fewest_digits

_BEAM = 10
"""The search follows this many ways to a constant at once."""
_MOST_BASES = 8
"""A constant builds on no more than this many of the multiples that exist, the smallest."""


class Addend(NamedTuple):
    """An addend stands for `sign * multiple << shift`, where the multiple is odd and positive."""

    sign: int
    multiple: int
    shift: int

    @classmethod
    def of(cls, value: int) -> "Addend":
        """Take apart a number that is not zero: `Addend.of(-12) == (-1, 3, 2)`."""
        shift = (value & -value).bit_length() - 1
        return cls(1 if value > 0 else -1, abs(value) >> shift, shift)


_Sums = dict[int, tuple[Addend, ...]]


@dataclass(frozen=True)
class AdderGraph:
    """Each constant, and each `shared` multiple, has `sums` of shared multiples and of 1.

    A multiple that is used only once is not named. Its addends join the sum that uses it.
    """

    sums: _Sums
    shared: frozenset[int]

    @property
    def adders(self) -> int:
        return sum(len(addends) - 1 for addends in self.sums.values())


@lru_cache(maxsize=4096)
def adder_graph(constants: tuple[int, ...]) -> AdderGraph:
    """Plan the products by odd `constants` above 1. One that is needed twice is listed twice.

    Signed digits are kept unless an adder is saved, since their tree is the shallowest.
    """
    plain = {c: tuple(Addend(s, 1, n) for s, n in fewest_digits(c)) for c in constants}
    steps: _Sums = {}
    pending = sorted(plain, key=lambda constant: (len(plain[constant]), constant))
    while pending := [constant for constant in pending if constant not in steps]:
        made = {1, *steps}
        near = (c for c in pending if any(rest in made for rest, _ in _last_adders(c, made)))
        steps |= _way_to(next(near, pending[0]), made)
    graphs = _flattened(plain, constants), _flattened(steps, constants)
    return min(graphs, key=lambda graph: graph.adders)


def _flattened(steps: _Sums, constants: tuple[int, ...]) -> AdderGraph:
    uses = Counter([*constants, *(each.multiple for step in steps.values() for each in step)])
    shared = frozenset(multiple for multiple in steps if uses[multiple] > 1)

    def addends(multiple: int, sign: int = 1, shift: int = 0) -> Iterator[Addend]:
        for each in steps[multiple]:
            if each.multiple == 1 or each.multiple in shared:
                yield Addend(sign * each.sign, each.multiple, shift + each.shift)
            else:
                yield from addends(each.multiple, sign * each.sign, shift + each.shift)

    return AdderGraph({m: tuple(addends(m)) for m in sorted({*constants, *shared})}, shared)


def _way_to(constant: int, made: Collection[int]) -> _Sums:
    """Work back from `constant` to a multiple that is `made`, by way of those with few digits."""
    beam: dict[int, _Sums] = {constant: {}}
    while True:
        ways = [
            (rest, way, value, step)
            for value, way in beam.items()
            for rest, step in _last_adders(value, made)
            if rest != value and rest not in way
        ]
        if done := [way | {value: step} for rest, way, value, step in ways if rest in made]:
            return min(done, key=_extra_bits)
        first = {way[0]: way for way in reversed(ways)}
        best = heapq.nsmallest(_BEAM, first, key=lambda n: ((3 * n ^ n).bit_count(), n))
        beam = {
            rest: way | {value: step} for rest, way, value, step in map(first.__getitem__, best)
        }


def _last_adders(value: int, made: Collection[int]) -> Iterator[tuple[int, tuple[Addend, ...]]]:
    """Yield each adder that gives `value`, after the one multiple of it that may not be `made`."""
    for base in sorted(made)[:_MOST_BASES]:
        for shift in range(max(value.bit_length() - base.bit_length(), -1) + 2):
            for sign in (1, -1):
                rest = Addend.of(value - (sign * base << shift))
                yield rest.multiple, (Addend(sign, base, shift), rest)
    for shift in range(1, value.bit_length()):
        for sign in (1, -1):
            factor, remainder = divmod(value, (1 << shift) + sign)
            if not remainder and factor < value:
                yield factor, (Addend(sign, factor, 0), Addend(1, factor, shift))


def _extra_bits(steps: _Sums) -> int:
    """Count the bits by which the adders are longer than the number that they multiply."""
    return sum(
        value.bit_length() - max(each.shift for each in step) for value, step in steps.items()
    )
