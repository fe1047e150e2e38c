"""The numbers that the compiled loops multiply by, and a table of them for any tuning words.

A weight is a coefficient with its term's sign and alignment multiplied in, so that a product
takes one instruction.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from iirforge.model.arrays import Integers
from iirforge.model.sfg.graph import Sum, Term
from iirforge.model.sfg.machine_code import LIMB
from iirforge.model.tuning.register import Codes
from iirforge.quant.fixed.arithmetic import Arithmetic

Words = NDArray[Any]
"""Tuning words: `int64`, or Python integers where they pass 63 bits."""
Terms = list[tuple[Term, int]]
"""Terms, each with the places that it is shifted left by."""
WHOLE_TABLE = 1 << 21
"""The most weights that are kept for every word of a register."""


def word_array(words: list[int]) -> Words:
    """`words` as machine integers if they all fit."""
    try:
        return np.array(words, np.int64)
    except OverflowError:
        return np.array(words, object)


def distinct(words: Words) -> tuple[Words, Integers]:
    """Drop the repeats that are found without sorting, and give each word's place in the rest."""
    if words.dtype == object:
        places: dict[int, int] = {}
        rows = [places.setdefault(word, len(places)) for word in words.tolist()]
        return word_array(list(places)), np.array(rows, np.int64)
    changed = np.append(True, words[1:] != words[:-1])
    return words[changed], np.cumsum(changed) - 1


class Weight(NamedTuple):
    """A column of the table: `sign * coefficient << shift`."""

    coefficient: str
    sign: int
    shift: int


class Weights:
    """Numbers an arithmetic's weights in `columns`, and tabulates them for any words."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic = arithmetic
        parts = (part for node in arithmetic.graph.sums for part in self.parts(node))
        weights = (self.of(term, shift) for part in parts for term, shift in part)
        self.columns = {w: i for i, w in enumerate(dict.fromkeys(filter(None, weights)))}
        self._whole: Integers | None = None

    def parts(self, node: Sum) -> tuple[Terms, Terms]:
        """The terms with bits below the result's step, and the rest, aligned on that step.

        `(a + (b << drop)) >> drop` is `(a >> drop) + b`, which often spares a second limb.
        """
        addition = self.arithmetic.addition(node)
        drop = addition.drop
        fine = [(term, shift) for term, shift in addition.terms if shift < drop]
        return fine, [(term, shift - drop) for term, shift in addition.terms if shift >= drop]

    def of(self, term: Term, shift: int) -> Weight | None:
        """The column that a term reads, unless its coefficient is always 1 or always -1.

        Constants are read too: the compiler would spell a product by one in more instructions.
        """
        law, name = self.arithmetic.law, term.coefficient
        if name is None or (law.extremes(name) in ((1,), (-1,)) and not law.spread(name)):
            return None
        return Weight(name, term.sign, shift if law.format(name).bits + shift <= LIMB else 0)

    def table(self, words: Words) -> Integers:
        """The weights, a row for each word."""
        return self._table(self.arithmetic.register.unpack(words), len(words))

    def _table(self, codes: Codes, rows: int) -> Integers:
        integers = self.arithmetic.law.integers(codes)
        table = np.empty((rows, len(self.columns)), np.int64)
        for column, weight in zip(table.T, self.columns, strict=True):
            np.multiply(integers[weight.coefficient], weight.sign << weight.shift, out=column)
        return table

    def lookup(self, words: Words) -> tuple[Integers, Integers]:
        """Return a table, and the row of each of `words`. A small register's is made only once."""
        count = 1 << self.arithmetic.register.bits
        small = count * max(len(self.columns), 1) <= WHOLE_TABLE
        if self._whole is None and small and 16 * len(words) >= count:
            self._whole = self.table(np.arange(count))
        if self._whole is not None:
            rows = np.ascontiguousarray(words)
            if rows.min() >= 0 and rows.max() < count:
                return self._whole, rows.astype(np.int64, copy=False)
        few, rows = distinct(words)
        return self.table(few), rows

    def lookup_codes(self, codes: Codes) -> tuple[Integers, Integers]:
        """Do as `lookup` does, for words that are given as their codes, which are within range."""
        first, *others = codes.values()
        return (
            (self._table(codes, len(first)), np.arange(len(first)))
            if others
            else self.lookup(first)
        )
