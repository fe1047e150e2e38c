"""This module reads one file's sections, and says in a line how it understood them."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import get_args

import numpy as np

from iirforge.coefficients import _choice, _formats, _gains, _layouts
from iirforge.coefficients._gains import FileGain
from iirforge.coefficients.formats.contents import Contents, Feedback, Item, Layout, printable
from iirforge.coefficients.formats.presets import Preset
from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError
from iirforge.model.prototypes.cookbook import CookbookBand


@dataclass(frozen=True, eq=False)
class Reading:
    sos: Floats
    account: str
    preset: Preset | None = None
    """The same filter as bands, if the file is an equaliser's settings."""


def read(
    path: Path,
    *,
    fs: float | None = None,
    layout: Layout | None = None,
    feedback: Feedback | None = None,
    gain_file: Path | None = None,
    file_gain: FileGain | None = None,
    frac_bits: int | None = None,
    select: str | None = None,
) -> Reading:
    """Read a file as `read_sos` does, and also give an account of what was understood."""
    keys = {"layout": layout, "feedback": feedback, "file_gain": file_gain}
    _check(keys, fs, frac_bits)
    with np.errstate(all="ignore"):  # The result is checked for overflow.
        preset = _formats.fill(contents := Contents(path, select), fs)
        stated = contents.number(*_choice.RATES)
        if preset is not None:
            given = keys | {"gain_file": gain_file, "frac_bits": frac_bits}
            if extra := [key for key, value in given.items() if value is not None]:
                raise contents.error(f"is an equaliser's settings: remove filter.{extra[0]}")
            sos, parts = preset.sos(fs or stated), _of_preset(preset)
            if all(isinstance(stage, CookbookBand) for stage in preset.stages):
                stated = None
        else:
            if path.suffix.lower() == ".cmsis":
                layout, contents.feedback = layout or "biquads", "negated"
            elif path.suffix.lower() == ".sos":
                layout = layout or "sos"
            chosen = _choice.choose(contents)
            laid = _layouts.sections(contents, chosen, layout, feedback, frac_bits)
            sos = laid.sos
            if apart := None if gain_file is None else Contents(gain_file):
                _formats.fill(apart, fs, "gain")
            _check_finite(contents, sos)
            gains = _gains.apply(contents, chosen, sos, file_gain, apart)
            sos = _without_padding(sos) if contents.padded else sos
            parts = [f"from {laid.layout}", f"{laid.feedback} signs", _of_gains(gains, file_gain)]
            if unused := _choice.unused(contents, chosen, gains):
                parts.append(
                    f"not using {textwrap.shorten(', '.join(unused), 80, placeholder=' ...')}"
                )
        _check_finite(contents, sos)
        if not (passing := sos[:, :3].any(axis=1)).all():
            raise contents.error(f"has a gain of zero in section {np.argmin(passing) + 1}")
        peak = round(min(float(_gains.levels_db(sos).max()), 9999), 2) + 0.0
        integrates = (abs(sos[:, 3:].sum(axis=1)) < 1e-15).any()
    parts.append("a pole at z = 1" if integrates else f"peak {peak:+.2f} dB")
    account = f"Read {printable(path.name)}: {_order(sos)}, {', '.join(parts)}."
    if fs and stated and stated > 2 and not math.isclose(stated, fs, rel_tol=1e-6):
        account += f" Warning: it is for a sample rate of {stated:g} Hz, not {fs:g}."
    # No negative zeros, and in the order that sosfilt needs.
    return Reading(np.ascontiguousarray(sos + 0.0), account, preset)


def _check(keys: Mapping[str, str | None], fs: object, frac_bits: object) -> None:
    for (key, value), kind in zip(keys.items(), (Layout, Feedback, FileGain), strict=True):
        if value is not None and value not in get_args(kind):
            wanted = " or ".join(f'"{choice}"' for choice in get_args(kind))
            raise InputError(f"filter.{key} must be {wanted}, not {value!r:.60}")
    if fs is not None and not (isinstance(fs, Real) and 0 < float(fs) < math.inf):
        raise InputError(f"fs must be a sample rate in Hz, above 0, not {fs!r:.60}")
    if frac_bits is not None and not (
        isinstance(frac_bits, Integral) and abs(int(frac_bits)) <= 64
    ):
        raise InputError(f"filter.frac_bits must be from -64 to 64, not {frac_bits!r:.60}")


def _check_finite(contents: Contents, sos: Floats) -> None:
    if not np.isfinite(sos).all():
        raise contents.error("has coefficients too large to compute with")


def _order(sos: Floats) -> str:
    zeros, poles = (sum(np.flatnonzero(row)[-1] for row in part) for part in np.hsplit(sos, 2))
    return f"order {max(zeros, poles)}" if poles else f"an FIR of order {zeros}"


def _of_gains(gains: list[Item], use: FileGain | None) -> str:
    if not gains:
        return "any stated gain ignored" if use == "ignore" else "no separate gain"
    values = [
        f"{item.values.item():.6g}{' dB' * item.in_db}"
        if item.values.size == 1
        else f"{item.values.size} gains{' in dB' * item.in_db}"
        for item in gains
    ]
    return f"{'divided' if use == 'divide' else 'scaled'} by {' and '.join(values):.80}"


def _of_preset(preset: Preset) -> list[str]:
    bands = sum(isinstance(stage, CookbookBand) for stage in preset.stages)
    counts = {"equaliser band(s)": bands, "other section(s)": len(preset.stages) - bands}
    made = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
    level = f"{20 * np.log10(abs(preset.gain)):.4g} dB{', inverted' * (preset.gain < 0)}"
    return [f"from {made or 'no sections'}", "standard signs", f"scaled by {level}"]


def _without_padding(sos: Floats) -> Floats:
    """Fold each row that is only a gain into the section after it, or into the last."""
    kept, gain = [], 1.0
    for row in sos:
        if row[[1, 2, 4, 5]].any():
            kept.append(row * [gain, gain, gain, 1, 1, 1])
            gain = 1.0
        else:
            gain *= row[0]
    rows = np.array(kept or [[1.0, 0, 0, 1, 0, 0]])
    rows[-1, :3] *= gain
    return rows
