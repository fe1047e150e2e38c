"""Which words an analysis covers, and how the certificate says so.

Each kind of register has every word covered in its own way:

- one field: each word is checked, up to 262,144 of them.
- centre and bandwidth: each bandwidth is checked; the lattice is allpass at any centre, and its
  error in placing the centre is bounded.
- a centre, in a faster form: each table's error is bounded in every segment, and from those, the
  response's distance from the ideal one. The mask is checked with that added.
- multiband: as for a centre and a bandwidth. The bounds hold at every word. The mask holds at every
  word that `word` returns, and not for edges closer than `tuning.spacing`.
- a bank: each prototype at each cutoff or bandwidth.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from iirforge.model import effort
from iirforge.model.arrays import Floats, Integers
from iirforge.model.tuning.kinds import FreeFilter
from iirforge.model.tuning.register import Codes, Field, Register
from iirforge.model.tuning.variable import Constant, VariableFilter
from iirforge.quant.analysis.certificate import Check
from iirforge.quant.fixed.arithmetic import Law

SAMPLED_WORDS = 1 << 14
"""The most words that a search looks at."""
_DRAWN_WORDS = 2048
FIXED = "the one tuning of a fixed filter"
MOST_WORDS = 1 << 18
"""The most words that a check enumerates."""


@dataclass(frozen=True)
class WordSet:
    """A word set holds an array of codes for each field. With no fields it still has one tuning.

    `shaping` names the fields that the sections depend on, if it is only those that vary.
    """

    register: Register
    codes: Codes
    every_word: bool
    coverage: str
    shaping: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return max((len(codes) for codes in self.codes.values()), default=1)

    def take(self, rows: Integers | slice) -> Codes:
        return {name: codes[rows] for name, codes in self.codes.items()}

    def batches(self, size: int, passes: float = 1) -> Iterator[Codes]:
        """Yield the words in turn. A build that has no time for so many `passes` is refused."""
        starts = effort.each(range(0, len(self), size), passes * len(self) / size)
        return (self.take(slice(start, start + size)) for start in starts)

    def spread(self, most: int) -> "WordSet":
        rows = np.unique(np.linspace(0, len(self) - 1, most).astype(np.int64))
        return replace(self, codes=self.take(rows))

    def but(self, codes: Codes) -> "WordSet":
        return replace(self, codes={**self.codes, **codes})

    def word(self, row: int | np.integer) -> int:
        return self.register.pack({name: codes[row] for name, codes in self.codes.items()})

    def check(
        self, name: str, values: Floats, margin: Floats, limit: float | None, unit: str
    ) -> Check:
        """Make a check of the value whose `margin` is least. A negative margin fails."""
        values, margin = np.nan_to_num(values, nan=1e300), np.nan_to_num(margin, nan=-np.inf)
        row, rows = np.argmin(margin), [run[np.argmin(margin[run])] for run in self._stretches()]
        passes = bool(limit is None or margin[row] >= 0)
        return Check(
            name,
            float(values[row]),
            limit,
            unit,
            passes and self.every_word,
            self.word(row),
            self.every_word,
            self.coverage,
            (tuple(map(self.word, rows)), tuple(values[rows].tolist())),
            passes and not self.every_word,
        )

    def _stretches(self, most: int = 128) -> list[Integers]:
        """Group the rows into at most `most` runs of codes of the first field that moves."""
        along = next((codes for codes in self.codes.values() if np.ptp(codes)), np.zeros(len(self)))
        distinct, rank = np.unique(along, return_inverse=True)
        stretch = rank * min(most, len(distinct)) // len(distinct)
        return [np.flatnonzero(stretch == i) for i in range(stretch.max() + 1)]


def for_mask(variable: VariableFilter, most: int = SAMPLED_WORDS) -> WordSet:
    """List every code of the fields that shape the sections. The lattice cannot change the mask.

    Of a field with more than `most` codes, it is a sample.
    """
    if isinstance(variable, FreeFilter):
        return _drawn(variable.register, min(most, _DRAWN_WORDS))
    laws = [variable.laws[name] for name in variable.network.plain.coefficients]
    shaping = frozenset(law.field for law in laws if not isinstance(law, Constant))
    register = variable.register
    axes = {
        field.name: _codes(field, most) if field.name in shaping else np.array([field.reset])
        for field in register.fields
    }
    found = replace(_product(register, axes), shaping=shaping)
    if len(shaping) == len(axes):
        return found
    whole = all(len(axes[name]) == register.field(name).count for name in shaping)
    checked = "".join(
        f"{_share(register, name, len(axes[name]))}, and " for name in sorted(shaping)
    )
    others = ", ".join(name for name in axes if name not in shaping)
    others = f"any {others}"
    if register.edges:
        others = f"any {register.edges.name} that a word can be asked for"
    part = "lattice" if variable.network.allpass.lattice else "rotation"
    coverage = f"{'' if whole else 'sampled: '}{checked}{others}, by the {part}'s structure"
    return replace(found, every_word=whole, coverage=coverage)


def for_sections(variable: VariableFilter, law: Law, most: int = MOST_WORDS) -> WordSet:
    """List every word that shapes the sections; or, if those are too many, one from each run."""
    return _distinct(variable, law, for_mask(variable, most), most, both_ends=False)


def in_runs(
    variable: VariableFilter, law: Law, most: int = MOST_WORDS, *, both_ends: bool = False
) -> WordSet:
    """List the first code, or both ends, of each run that gives the sections equal integers."""
    found = for_mask(variable, min(most, SAMPLED_WORDS))
    return _distinct(variable, law, found, most, both_ends=both_ends)


def _distinct(
    variable: VariableFilter, law: Law, found: WordSet, most: int, *, both_ends: bool
) -> WordSet:
    register = variable.register
    if register.edges and found.every_word:
        found = replace(found, coverage="every word, by the lattice's structure")
    if found.every_word or len(found.shaping) != 1:
        return found
    field = register.field(*found.shaping)
    if (starts := _runs(variable, law, field, most)) is None:
        return found
    codes = np.union1d(starts, [*(starts[1:] - 1), field.highest]) if both_ends else starts
    axes = {each.name: np.array([each.reset]) for each in register.fields}
    distinct = _product(register, axes | {field.name: codes}).codes
    coverage = f"every word, which give the sections {len(starts)} sets of coefficients"
    return WordSet(register, distinct, True, coverage, found.shaping)


def _runs(variable: VariableFilter, law: Law, field: Field, most: int) -> Integers | None:
    """Find where each run of codes with equal coefficients starts, or None if there are too many.

    A straight segment of a table is monotone, so where its two ends agree, all between them do.
    """
    used = Law({n: law.coefficients[n] for n in variable.network.plain.coefficients})
    size = 1 << min(
        0 if c.curves else c.segment_bits for c in used.coefficients.values() if c.field
    )
    if field.count > size * MOST_WORDS:
        return None
    inner = np.arange((field.lowest // size + 1) * size, field.highest + 1, size)
    low = np.append(field.lowest, inner)
    low, high = np.append(low, inner - 1), np.append(np.append(inner - 1, field.highest), inner)
    starts = [np.array([field.lowest])]
    while len(low):
        at_low, at_high = (used.integers({field.name: end}).values() for end in (low, high))
        differ = np.any(np.broadcast_arrays(low < 0, *map(np.not_equal, at_low, at_high)), axis=0)
        starts.append(high[differ & (high == low + 1)])
        low, high = (end[differ & (high > low + 1)] for end in (low, high))
        if sum(map(len, starts)) + len(low) > most:
            return None
        middle = (low + high) // 2
        low, high = np.append(low, middle), np.append(middle, high)
    return np.sort(np.concatenate(starts))


def for_norms(variable: VariableFilter, most: int = MOST_WORDS) -> WordSet:
    """List every word if their norms take seconds, and otherwise a grid with all its corners."""
    register, graph, sample = variable.register, variable.network.graph, most // 16
    if variable.network.allpass.lattice:
        most = min(most, int(np.clip(2e8 / (len(graph.sums) * len(graph.delays) ** 2.5), 64, 4096)))
    if register.count <= most:
        return _product(register, {f.name: f.spread(f.count) for f in register.fields})
    side = max(2, round(min(most, sample) ** (1 / len(register.fields))))
    return _product(register, {field.name: field.spread(side) for field in register.fields})


def _drawn(register: Register, count: int) -> WordSet:
    """Draw random words, where a grid would be too large. A quarter of the codes are at an end."""
    rng = np.random.default_rng(0)
    codes = {
        field.name: np.where(
            rng.random(count) < 0.25,
            rng.choice([field.lowest, field.highest], count),
            rng.integers(field.lowest, field.highest, count, endpoint=True),
        )
        for field in register.fields
    }
    return WordSet(register, codes, False, f"sampled: {count} random words")


def _codes(field: Field, most: int) -> Integers:
    return field.spread(most if field.count <= most else min(most, SAMPLED_WORDS))


def _share(register: Register, name: str, checked: int) -> str:
    count = register.field(name).count
    return (
        f"all {count} codes of {name}" if checked == count else f"{checked} of {count} {name} codes"
    )


def _product(register: Register, axes: Codes) -> WordSet:
    grids = np.meshgrid(*axes.values(), indexing="ij")
    codes = {name: grid.ravel().astype(np.int64) for name, grid in zip(axes, grids, strict=True)}
    if not axes:
        return WordSet(register, codes, True, FIXED)
    if grids[0].size == register.count:
        return WordSet(register, codes, True, f"all {register.count} words")
    grid = " by ".join(_share(register, name, len(axis)) for name, axis in axes.items())
    return WordSet(register, codes, False, f"sampled: {grid}, evenly spread with both ends")
