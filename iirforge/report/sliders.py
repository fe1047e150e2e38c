"""The data behind the report's sliders: the quantised filter at each of their positions.

The sections and the lattice depend on different fields, so each slider carries only its own part,
and the page puts them together for any combination.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from iirforge.model.arrays import Floats
from iirforge.model.structures.lattice import LEAK
from iirforge.model.tuning.register import Field, unwarp
from iirforge.quant.design import Design
from iirforge.quant.diagram import BlockDiagram, corners, peak_db
from iirforge.report.rendering import number, setting

_SPREAD = 200
Position = dict[str, Any]


def sliders(design: Design, diagram: BlockDiagram) -> dict[str, Any]:
    """`base` is the filter after reset. The word is the sum of the sliders' `word`s."""
    register = design.arithmetic.register
    reset = [register.reset]
    base = _sections(design, diagram, reset)[0] | _lattice(design, diagram, reset)[0]
    base["leak"] = float(_values(design, reset)[LEAK][0]) if diagram.allpass.leaky else 1.0
    if register.edges:
        return {"base": base, "sliders": [_settings(design, diagram)]}
    return {"base": base, "sliders": [_field(design, diagram, f) for f in register.fields]}


def _field(design: Design, diagram: BlockDiagram, field: Field) -> dict[str, Any]:
    """Codes spread over the field, and those at which the certificate found its worst figures."""
    register, law = design.arithmetic.register, design.arithmetic.law
    notable = register.unpack([register.reset, *(c.word for c in design.certificate.checks)])
    codes = np.union1d(field.spread(_SPREAD), notable[field.name]).tolist()
    rest = {other.name: other.reset for other in register.fields}
    words = [register.pack(rest | {field.name: code}) for code in codes]
    steered = {law.coefficients[name].field for name in diagram.placing}
    parts = (_lattice if field.name in steered else _sections)(design, diagram, words)
    if field.name in steered and len(register.fields) == 1:  # It may set the sections too.
        parts = [a | b for a, b in zip(parts, _sections(design, diagram, words), strict=True)]
    for part, code, hz in zip(parts, codes, register.hertz(field.name, codes), strict=True):
        part["word"] = str(code << register.offsets[field.name])
        part["label"] = f"{number(hz, 5)} Hz"
    stops = f"{len(codes)} of its {field.count} codes" if len(codes) < field.count else "every code"
    return {
        "name": field.name,
        "stops": stops,
        "start": codes.index(field.reset),
        "positions": parts,
    }


def _settings(design: Design, diagram: BlockDiagram) -> dict[str, Any]:
    """A multiband register's fields mean nothing apart: one slider runs over whole settings."""
    register = design.arithmetic.register
    assert register.edges
    sampled = {register.reset, *register.examples()}
    name = register.edges.name
    words = sorted(sampled, key=lambda word: (register.settings(word)[name], word))
    parts = zip(_sections(design, diagram, words), _lattice(design, diagram, words), strict=True)
    return {
        "name": name,
        "stops": f"{len(words)} settings"
        + ("" if register.edges.targets else ", the most extreme among them"),
        "start": words.index(register.reset),
        "positions": [
            one | other | {"word": str(word), "label": setting(register, word).split(" ", 1)[1]}
            for word, (one, other) in zip(words, parts, strict=True)
        ],
    }


def _values(design: Design, words: Sequence[int]) -> dict[str, Floats]:
    values = design.arithmetic.law.values(design.arithmetic.register.unpack(words))
    return {name: np.broadcast_to(column, len(words)) for name, column in values.items()}


def _lattice(design: Design, diagram: BlockDiagram, words: Sequence[int]) -> list[Position]:
    values = _values(design, words)
    columns = diagram.allpass.reflections(values)
    centres = diagram.turn.angle(values) if diagram.turn else np.zeros(len(words))
    return [
        {"lattice": [float(column[row]) for column in columns], "centre": float(centres[row])}
        for row in range(len(words))
    ]


def _sections(design: Design, diagram: BlockDiagram, words: Sequence[int]) -> list[Position]:
    """Polynomials and roots are in p = (z - 1) / (z + 1), where few digits are enough.

    The mask's corners are angles of the sections' z.
    """
    response = diagram.factors.response(_values(design, words))
    parts: list[Position] = []
    for row in range(len(words)):
        branches = [branch[row] for branch in response.branches]
        poles, zeros = _roots(branches)
        parts.append(
            {"branches": [_short(b, 10) for b in branches], "poles": poles, "zeros": zeros}
        )
    if diagram.mask:
        codes = design.arithmetic.register.unpack(words)
        with np.errstate(all="ignore"):
            figures = diagram.mask.measure(response, response, codes)
        columns = [2 * np.pi * unwarp("log_tan", each) for each in corners(diagram.mask, codes)]
        columns += [peak_db(figures)]
        columns += [figures["ripple"].values, figures["attenuation"].values]
        rows = _short(np.stack(np.broadcast_arrays(*columns), axis=1), 14)
        for part, values in zip(parts, rows, strict=True):
            names = ("pass", "stop", "peak", "ripple", "attenuation")
            part["mask"] = dict(zip(names, values, strict=True))
    return parts


def _roots(branches: list[Floats]) -> tuple[list[Any], list[Any]]:
    """Poles and zeros as (real, imaginary); None is a root at infinity, which is z = -1."""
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
    """A complex number becomes (real, imaginary)."""
    array = np.stack([array.real, array.imag], -1) if np.iscomplexobj(array) else array
    flat = [float(f"{value:.{digits}g}") for value in np.nan_to_num(array).ravel().tolist()]
    return np.reshape(flat, array.shape).tolist()
