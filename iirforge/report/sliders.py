"""The data behind the report's sliders: the quantised filter at any of their positions.

The sections, the lattice and the overall gain mostly depend on different settings. So each has a
table over its own sliders alone, and the page puts the three together. Where many settings shape
the sections, as in an equaliser, the page gets the integer law in the place of that table.

A slider stops at up to about 200 codes, which include the worst word of each check. Each kind of
core has these sliders:

- equaliser, PID: one for each frequency, Q and gain. The page evaluates the core's integer law.
- bank: the prototype, with its own mask, and the other settings.
- multiband, `lp2xn`: one over whole settings, which for edges include the most extreme.
- loadable: the cutoff, on the filter that is loaded after reset.
- any with `tuning.gain_db`: one more; the mask moves with it.
- chain: those of every stage. The page shows the whole response and its phase, and then each
  stage's own mask, roots and structure.
- mixers and rates: a mixer's frequency and phase too. The whole response runs up to half the
  highest rate, so it has the aliases or images.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from iirforge.model.arrays import Floats
from iirforge.model.structures.lattice import LEAK
from iirforge.model.transfer.response import FrequencyResponse
from iirforge.model.tuning.fixed_mask import folded
from iirforge.model.tuning.mask import BandMask
from iirforge.model.tuning.register import PROTOTYPE, Codes, Field, unwarp
from iirforge.quant.design import Design
from iirforge.quant.diagram import BlockDiagram, corners, peak_db
from iirforge.report import page_law
from iirforge.report.rendering import amount

_SPREAD = 200
_ROWS = 600
"""About the most stops of a slider, and the most rows of a table over several."""
Part = dict[str, Any]


@dataclass(frozen=True)
class _Slider:
    """A slider sets `fields`, which lie side by side from bit `shift`, to one of `codes`."""

    name: str
    fields: tuple[Field, ...]
    shift: int
    codes: list[int]
    labels: list[str]
    stops: str

    def within(self, word: int) -> int:
        return word >> self.shift & (1 << sum(field.bits for field in self.fields)) - 1


def sliders(design: Design, diagram: BlockDiagram) -> dict[str, Any]:
    """Tabulate one filter over its sliders. In each table, the last slider moves fastest.

    The filter's word is the sum of `rest` and each slider's code, shifted.
    """
    register, law, factors = design.arithmetic.register, design.arithmetic.law, diagram.factors

    def read_by(coefficients: Sequence[str | None]) -> set[str]:
        tuned = [name for name in coefficients if name]
        scaled = {scale.field for name in tuned if (scale := law.coefficients[name].scale)}
        return scaled.union(*(law.fields(name) for name in tuned))

    sections = [graphs for each in (factors, *diagram.taps) for graphs in each.sections]
    own = [name for graphs in sections for graph in graphs for name in graph.coefficients]
    shaping = read_by([*own, *(gain for _, gain in factors.gains)])
    shaping |= {PROTOTYPE} if diagram.masks else set()
    shapers = [field for field in register.knobs if field.name in shaping]
    masked = any([diagram.mask, *diagram.masks])
    by_law = len(shapers) > 1 and len(factors.gains) == 1 and not (masked or factors.is_complex)
    most = dict.fromkeys((field.name for field in register.knobs), _SPREAD)
    rows = float(_ROWS)
    for left, field in reversed([*enumerate(sorted(shapers, key=lambda f: -f.count), 1)]):
        if not by_law and field.name != PROTOTYPE:
            most[field.name] = min(_SPREAD, round(rows ** (1 / left)))
        rows /= min(most[field.name], field.count)

    chosen = [_placing(design)] if register.edges else []
    chosen += [_knob(design, field, most[field.name]) for field in register.knobs]
    rest = register.reset - sum(each.within(register.reset) << each.shift for each in chosen)

    def table(fields: set[str], parts: Callable[..., list[Part]]) -> dict[str, Any]:
        moving = [each for each in chosen if any(field.name in fields for field in each.fields)]
        still = register.reset - sum(each.within(register.reset) << each.shift for each in moving)
        shifted = ([code << each.shift for code in each.codes] for each in moving)
        words = [still + sum(codes) for codes in product(*shifted)]
        return {"sliders": [*map(chosen.index, moving)], "parts": parts(design, diagram, words)}

    placing = read_by(diagram.placing)
    tables = [table(placing, _lattice), table(read_by([factors.level]), _level)]
    tables += [] if by_law else [table(shaping, _sections)]
    return {
        "rest": str(rest),
        "codes": {field.name: field.reset for field in register.fields},
        "sliders": _listed(chosen, register.reset),
        "tables": tables,
        "law": page_law.for_page(law, factors, diagram.taps) if by_law else None,
        "fold": diagram.fold and vars(diagram.fold),
        "shapes": [mask and vars(mask.shape) for mask in diagram.masks or [diagram.mask]],
        "leak": float(_values(design, [register.reset])[LEAK][0]) if diagram.allpass.leaky else 1.0,
    }


def knobs_alone(design: Design) -> dict[str, Any]:
    """Give the sliders of a stage that has no sections to tabulate."""
    register = design.arithmetic.register
    chosen = [_knob(design, field, _SPREAD) for field in register.knobs]
    return {"rest": "0", "sliders": _listed(chosen, register.reset), "tables": []}


def _listed(chosen: Sequence[_Slider], reset: int) -> list[dict[str, Any]]:
    return [
        {
            "name": each.name,
            "stops": each.stops,
            "shift": each.shift,
            "start": each.codes.index(each.within(reset)),
            "codes": [*map(str, each.codes)],
            "labels": each.labels,
        }
        for each in chosen
    ]


def _knob(design: Design, field: Field, most: int) -> _Slider:
    """Make a slider that stops at codes spread over the field, and at each check's worst word."""
    register = design.arithmetic.register
    notable = register.unpack([register.reset, *(c.word for c in design.certificate.checks)])
    codes = np.union1d(field.spread(most), notable[field.name]).tolist()
    if field.span[0] < 0 < field.span[1]:
        codes = sorted({*codes, register.unpack([register.word(**{field.name: 0})])[field.name][0]})
    codes = [*map(int, codes)]
    labels = [amount(setting, field.unit) for setting in register.hertz(field.name, codes)]
    stops = f"{len(codes)} of its {field.count} codes" if len(codes) < field.count else "every code"
    return _Slider(field.name, (field,), register.offsets[field.name], codes, labels, stops)


def _placing(design: Design) -> _Slider:
    """A multiband register's fields mean nothing apart: one slider runs over whole settings."""
    register = design.arithmetic.register
    assert register.edges
    name = register.edges.name
    whole = _Slider(name, register.placing, 0, [], [], "")
    hertz = {
        whole.within(word): register.settings(word)[name]
        for word in {register.reset, *register.examples()}
    }
    codes = sorted(hertz, key=lambda code: (hertz[code], code))
    stops = f"{len(codes)} settings" + ", the most extreme among them" * (name == "edges")
    labels = [amount(hertz[code], "Hz") for code in codes]
    return replace(whole, codes=codes, labels=labels, stops=stops)


def _values(design: Design, words: Sequence[int]) -> dict[str, Floats]:
    angles = dict.fromkeys(design.arithmetic.angles, np.zeros(1, np.int64))
    values = design.arithmetic.law.values(design.arithmetic.register.unpack(words) | angles)
    return {name: np.broadcast_to(column, len(words)) for name, column in values.items()}


def _level(design: Design, diagram: BlockDiagram, words: Sequence[int]) -> list[Part]:
    name = diagram.factors.level
    return [{"level": level} for level in (_values(design, words)[name].tolist() if name else [1])]


def _lattice(design: Design, diagram: BlockDiagram, words: Sequence[int]) -> list[Part]:
    values = _values(design, words)
    columns = diagram.allpass.reflections(values)
    shift = diagram.turn or diagram.mixers
    centres = shift.angle(values) if shift else np.zeros(len(words))
    return [
        {"lattice": [float(column[row]) for column in columns], "centre": float(centres[row])}
        for row in range(len(words))
    ]


def _sections(design: Design, diagram: BlockDiagram, words: Sequence[int]) -> list[Part]:
    """Give each word's polynomials and roots in p = (z - 1) / (z + 1), where few digits do."""
    response = replace(diagram.factors, level=None).response(_values(design, words))
    parts: list[Part] = []
    for row in range(len(words)):
        branches = [branch[row] for branch in response.branches]
        poles, zeros = _roots(branches[-1:] if design.result.bands else branches)
        parts.append(
            {"branches": [_short(b, 10) for b in branches], "poles": poles, "zeros": zeros}
        )
    for tap in diagram.taps:
        for part, branch in zip(
            parts, tap.response(_values(design, words)).branches[0], strict=True
        ):
            part.setdefault("taps", []).append(_short(branch, 10))
    codes = design.arithmetic.register.unpack(words)
    prototypes = codes[PROTOTYPE] if diagram.masks else np.zeros(len(words), int)
    for index, mask in enumerate(diagram.masks or [diagram.mask]):
        if mask:
            rows = np.flatnonzero(prototypes == index)
            own = FrequencyResponse(tuple(branch[rows] for branch in response.branches))
            own = folded(own, diagram.fold)
            figures = _figures(mask, own, {name: code[rows] for name, code in codes.items()})
            for row, each in zip(rows.tolist(), figures, strict=True):
                parts[row]["mask"] = each | {"shape": index}
    return parts


def _figures(mask: BandMask, response: FrequencyResponse, codes: Codes) -> list[dict[str, float]]:
    """Measure each response against the mask, whose corners are angles of the sections' z."""
    with np.errstate(all="ignore"):
        figures = mask.measure(response, response, codes)
    columns = [2 * np.pi * unwarp("log_tan", each) for each in corners(mask, codes)]
    columns += [peak_db(figures), figures["ripple"].values, figures["attenuation"].values]
    names = ("pass", "stop", "peak", "ripple", "attenuation")
    rows = _short(np.stack(np.broadcast_arrays(*columns), axis=1), 14)
    return [dict(zip(names, values, strict=True)) for values in rows]


def _roots(branches: list[Floats]) -> tuple[list[Any], list[Any]]:
    """List the poles and zeros as (real, imaginary). None is a root at infinity, or z = -1."""
    sections = [s[:, : 3 if s[:, 2].any() else 2] for b in branches for s in b if s[:, 1:].any()]
    numerators = [section[0] for section in sections]
    if len(branches) > 1:
        total = np.zeros(1)
        for own in branches:
            product: NDArray[np.floating[Any]] = np.ones(1)
            for branch in branches:
                for num, den in branch:
                    product = polynomial.polymul(product, num if branch is own else den)
            total = polynomial.polyadd(total, product)
        numerators = [total]
    order = sum(section.shape[1] - 1 for section in sections)

    def listed(factors: list[Floats]) -> list[Any]:
        roots = np.concatenate([polynomial.polyroots(factor) for factor in factors])
        return _short(np.stack([roots.real, roots.imag], 1), 7) + [None] * (order - len(roots))

    return listed([section[1] for section in sections]), listed(numerators)


def _short(array: Floats, digits: int) -> list[Any]:
    """Round each number to `digits` digits. A complex one becomes (real, imaginary)."""
    array = np.stack([array.real, array.imag], -1) if np.iscomplexobj(array) else array
    flat = [float(f"{value:.{digits}g}") for value in np.nan_to_num(array).ravel().tolist()]
    return np.reshape(flat, array.shape).tolist()
