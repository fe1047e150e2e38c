"""The integer law of an equaliser: for each band, the coarsest tables that keep its share of error.

Its words are far too many to visit. The frequency's part in the error is bounded from the tables'
own errors, and every pair of Q and gain is visited with that bound.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from iirforge.model.arrays import Floats, Integers
from iirforge.model.errors import UnreachableError
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.free import FreeSection
from iirforge.model.tuning.register import Codes, Field
from iirforge.model.tuning.variable import Constant, VariableFilter, values_at
from iirforge.quant.analysis import hulls
from iirforge.quant.analysis.bounds import Bounds
from iirforge.quant.analysis.tolerances import Departure, Tolerances, relative_error
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.coefficients import Coefficient, Scale
from iirforge.quant.search import tables
from iirforge.quant.search.free_law import Precision, TooFineError, free_law, scales
from iirforge.quant.search.free_tables import tabulated

_PROBES, _BATCH, _CELLS = 17, 1 << 15, 24
_LEAST_BITS, _MOST_BITS = 4, 36
_FOR_A_LIMB = 0.8
"""The share of a band's error that its mantissas may take, if that saves a multiplier's width."""
_FREQUENCY, _DAMPING, _MANTISSA, _WEIGHTS = range(4)
Bits = tuple[int, ...]
"""The precision of frequency and damping, the mantissas' width, and the weights' fractions."""


@dataclass(frozen=True, eq=False)
class FittedBand:
    """This is one band's law. `error` bounds its relative error, which is worst at `codes`.

    `drives` has the greatest weight of the input in each cell between the `edges` of ln d.
    `each` has the error and the codes again, for each of the section's outputs.
    """

    section: FreeSection
    law: Law
    tolerances: Tolerances
    error: float
    codes: Mapping[str, int]
    edges: Floats
    drives: Floats
    weights: Mapping[str, float]
    each: tuple[tuple[float, Mapping[str, int]], ...]

    def bounds(self) -> Bounds | None:
        def points(log_d: Floats, drive: float) -> dict[str, Floats]:
            hull = {f"{name}_{letter}": v for letter, v in self.tolerances.hull(log_d).items()}
            return hull | ({weight: 0 * hull[f"{name}_a"] + drive} if weight else {})

        name, weight = self.section.name, self.section.drive
        driven = undriven = points(self.edges[[0, -1]], self.drives.max())
        if weight:
            cells = [points(self.edges[i : i + 2], drive) for i, drive in enumerate(self.drives)]
            driven = {key: np.concatenate([cell[key] for cell in cells]) for key in undriven}
        return hulls.of_section(self.section.section, driven, undriven, self.weights)


def band(
    variable: VariableFilter,
    section: FreeSection,
    allowed: float,
    port: int,
    outputs: Sequence[FreeSection] = (),
) -> FittedBand:
    """Fit one band's law. Each precision in turn is cut until it uses its part of `allowed`.

    The coefficients take as few of a multiplier's `port` bits wide pieces as they can. Any
    `outputs` are other mixes of the section, and are held to `allowed` in the place of its own.
    """
    search = _Search(variable, section, port, outputs or [section])
    count = _WEIGHTS + len(section.weight_names)
    trials = [search.generous(bits) for bits in range(10, _MOST_BITS + 1, 2)]
    good = (bits for bits in trials if search.probe(bits, None) <= allowed / (2 * count))
    generous = next(good, None) or min(trials, key=lambda bits: search.probe(bits, None))
    narrow, scale = search.narrowed(generous, _FOR_A_LIMB * allowed)
    chosen, base = narrow, search.probe(narrow, scale)
    # The frequency's tables are the largest, so they come last and get what is left.
    order = [*range(_DAMPING, count), *[_FREQUENCY] * bool(section.g.weights)]
    for done, i in enumerate(order):
        limit = base + (allowed * 0.95 - base) / (len(order) - done)
        for cut in 4, 2, 1:
            while chosen[i] - cut >= _LEAST_BITS:
                trial = _with(chosen, i, chosen[i] - cut)
                if (error := search.probe(trial, scale)) > limit:
                    break
                chosen, base = trial, error
    # What the probes miss is most often the rounding of a weight.
    finer = tuple(map(min, narrow, [bits + 1 for bits in chosen]))
    mends = [(bits, scale) for bits in (chosen, chosen[:_WEIGHTS] + finer[_WEIGHTS:], finer)]
    sound = (each for each in (*mends, (generous, None)) if search.probe(*each) < math.inf)
    for found in (search.everywhere(*each) for each in sound):
        if found.error <= allowed:
            return found
    raise UnreachableError(
        f"deviation: no tables keep band {section.name[1:]} within its share of "
        "filter.accuracy_db; raise that, or narrow the band's ranges of q, gain and frequency"
    )


def _with(bits: Bits, index: int, value: int) -> Bits:
    return (*bits[:index], value, *bits[index + 1 :])


class _Search:
    def __init__(
        self,
        variable: VariableFilter,
        section: FreeSection,
        port: int,
        outputs: Sequence[FreeSection],
    ) -> None:
        self._outputs = outputs
        self._section, self._register, self._port = section, variable.register, port
        assert isinstance(variable.mask, DeviationMask)
        self._floor = variable.mask.floor
        self._laws = {name: variable.laws[name] for name in section.weight_names}
        names = {name for name, _ in section.d.weights}
        names |= {law.field for law in self._laws.values() if not isinstance(law, Constant)}
        self._fields = [self._register.field(name) for name in sorted(names)]
        span = section.d.span(self._register)
        self._edges = np.linspace(span[0], span[1], _CELLS + 1 if section.d.weights else 2)
        self._poles, self._weight = cache(self._made_poles), cache(self._made_weight)
        self.probe, self._tabulated = cache(self._probe), cache(tabulated)

    def generous(self, bits: int) -> Bits:
        """Return precisions that all err by roughly the same, which halves with each of `bits`."""
        octaves = math.ceil(np.ptp(self._section.g.span(self._register)) / math.log(2))
        return (bits + 4, bits - 2, bits + 8 + octaves, *[bits + 6] * len(self._laws))

    def narrowed(self, bits: Bits, limit: float) -> tuple[Bits, Scale | None]:
        """Find the fewest ports' widths that hold the mantissas, and the least scale that does."""
        choices = [None, *scales(self._section, self._register)]
        for width in range(self._port, bits[_MANTISSA], self._port - 1):
            trial = _with(bits, _MANTISSA, width)
            if self.probe(trial, choices[-1]) <= limit:
                return trial, next(each for each in choices if self.probe(trial, each) <= limit)
        return bits, None

    def _made_poles(self, bits: Bits, scale: Scale | None) -> tuple[Law, Tolerances, Floats]:
        precision = Precision(bits[_FREQUENCY], bits[_DAMPING], bits[_MANTISSA], scale, self._port)
        law, found = free_law(self._section, self._register, precision, self._tabulated)
        cells = [self._edges[i : i + 2] for i in range(len(self._edges) - 1)]
        return law, found, np.array([found.departure(cell) for cell in cells])

    def _made_weight(self, name: str, frac_bits: int) -> Coefficient:
        """Tabulate a weight. One of the gain has a row for each code, so 0 dB is exactly flat."""
        law = self._laws[name]
        if isinstance(law, Constant):
            return tables.Lines(np.array([law.value]), np.zeros(1)).rounded(frac_bits)
        field = self._register.field(law.field)
        values = law.at(np.arange(field.count, dtype=float))
        lines = None
        if name in (self._section.drive, self._section.damped):
            # This is 1/Q, whose errors count against its own size.
            share = 2.0**-frac_bits / values.min()
            lines = tables.cheapest(law.at, field, lambda code: share * law.at(code))
        return (lines or tables.Lines(values, 0 * values, field)).rounded(frac_bits)

    def _weights(self, bits: Bits) -> Law:
        chosen = zip(self._laws, bits[_WEIGHTS:], strict=True)
        return Law({name: self._weight(name, frac_bits) for name, frac_bits in chosen})

    def _errors(self, bits: Bits, scale: Scale | None, codes: Codes) -> tuple[Floats, Integers]:
        """Bound each output's error at each pair of codes, and give the pair's damping cell."""
        log_d = self._section.d.at(codes)
        cells = np.searchsorted(self._edges[1:-1], log_d)
        ideal, built = values_at(self._laws, codes), self._weights(bits).values(codes)
        found = Departure(*self._poles(bits[:_WEIGHTS], scale)[2][cells].T)
        with np.errstate(all="ignore"):
            errors = [
                relative_error(
                    each.weights(ideal), each.weights(built), np.exp(log_d), found, self._floor
                )
                for each in self._outputs
            ]
        return np.nan_to_num(np.array(errors), nan=np.inf, posinf=np.inf), cells

    def _probe(self, bits: Bits, scale: Scale | None) -> float:
        (codes,) = _grids(self._fields, _PROBES if len(self._fields) > 1 else _PROBES**2)
        try:
            return float(self._errors(bits, scale, codes)[0].max())
        except TooFineError:
            return math.inf

    def everywhere(self, bits: Bits, scale: Scale | None) -> FittedBand:
        poles, tolerances, _ = self._poles(bits[:_WEIGHTS], scale)
        weights, section = self._weights(bits), self._section
        each, drives = (
            [(-1.0, dict[str, int]())] * len(self._outputs),
            np.zeros(len(self._edges) - 1),
        )
        for codes in _grids(self._fields, 1 << 62):
            errors, cells = self._errors(bits, scale, codes)
            for i, row in enumerate(errors.argmax(axis=1)):
                if errors[i, row] > each[i][0]:
                    each[i] = float(errors[i, row]), {n: int(c[row]) for n, c in codes.items()}
            if section.drive:
                np.maximum.at(drives, cells, weights.values(codes)[section.drive])
        every = {field.name: field.spread(field.count) for field in self._fields}
        largest = {
            name: float(abs(values).max())
            for name, values in weights.values(every).items()
            if name != section.drive
        }
        law = Law(poles.coefficients | weights.coefficients, derived=poles.derived)
        worst = max(each, key=lambda found: found[0])
        return FittedBand(section, law, tolerances, *worst, self._edges, drives, largest, (*each,))


def _grids(fields: list[Field], most: int) -> Iterator[Codes]:
    """Every combination of up to `most` codes of each field, in batches."""
    axes = [field.spread(most) for field in fields]
    total = math.prod(map(len, axes))
    for start in range(0, total, _BATCH):
        rows = np.arange(start, min(start + _BATCH, total))
        places = np.unravel_index(rows, [*map(len, axes)]) if axes else ()
        yield {f.name: axis[place] for f, axis, place in zip(fields, axes, places, strict=True)}
