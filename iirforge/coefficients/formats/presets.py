"""An equaliser's settings as plain data: a gain, and a cascade of the Cookbook's bands."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from iirforge.coefficients.formats.contents import MAX_SECTIONS, Contents
from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError
from iirforge.model.prototypes.cookbook import MAX_GAIN_DB, CookbookBand


@dataclass
class Preset:
    """A preset holds one channel's filters: bands, and sections for any that are not bands."""

    gain: float = 1.0
    stages: list[CookbookBand | tuple[float, ...]] = field(default_factory=list)

    def add(self, stage: CookbookBand | Floats, fs: float | None) -> None:
        if isinstance(stage, CookbookBand):
            stage.section(needed(fs))  # So that a fault is reported with its place.
        if len(self.stages) == MAX_SECTIONS:
            raise InputError(f"there are over {MAX_SECTIONS} sections, which is the limit")
        self.stages.append(stage if isinstance(stage, CookbookBand) else tuple(stage.tolist()))

    def amplify(self, level_db: float) -> None:
        if not abs(level_db) <= MAX_GAIN_DB:
            raise InputError(f"a gain must be within {MAX_GAIN_DB} dB of 0, not {level_db:g}")
        self.gain *= 10 ** (level_db / 20)

    def sos(self, fs: float | None) -> Floats:
        rows = [s.section(needed(fs)) if isinstance(s, CookbookBand) else s for s in self.stages]
        sos = np.array(rows or [(1.0, 0, 0, 1, 0, 0)])
        sos[0, :3] *= self.gain
        return sos


def needed(fs: float | None) -> float:
    if fs is None:
        raise InputError("the filter is stated in Hz, so it needs a sample rate: give read_sos fs")
    return fs


def first_order(kind: str, frequency: float, fs: float | None, gain_db: float = 0.0) -> Floats:
    """Design a "lowpass", "highpass", "allpass", "lowshelf" or "highshelf" with one pole."""
    CookbookBand("peaking", frequency, 1, gain_db).section(rate := needed(fs))
    g, a = math.tan(math.pi * frequency / rate), 10 ** (gain_db / 40)
    analogue = {  # The numerator and the denominator, from s down.
        "lowpass": ((0, 1), (1, 1)),
        "highpass": ((1, 0), (1, 1)),
        "allpass": ((-1, 1), (1, 1)),
        "lowshelf": ((a, a * a), (a, 1)),
        "highshelf": ((a * a, a), (1, a)),
    }[kind]
    row = (np.array(analogue) @ [[1, -1, 0], [g, g, 0]]).ravel()
    return row / row[3]


@contextmanager
def placed(path: Path | str, where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}, {where}: {error}") from None


def selection(contents: Contents) -> list[str]:
    """Split the user's `select` into names at its slashes, as in "Headphones/L"."""
    return [] if contents.select is None else [n.strip() for n in contents.select.split("/")]


def chosen(
    contents: Contents,
    chains: Mapping[tuple[str, ...], Preset],
    axes: Sequence[str],
    *,
    implied: Collection[str] = (),
    wanted: Sequence[str] | None = None,
) -> Preset:
    """Return the selected chain, or else the one that is the same wherever the file has a filter.

    A chain's key has one name for each of `axes`, such as a device and a channel. The `implied`
    names are not in the file, so their chains have only what it gives to all; a gain alone does
    not make those a choice. `wanted` is the selection, if the reader has respelt it.
    """
    asked = {name.lower() for name in (selection(contents) if wanted is None else wanted)}
    used = {key: chain for key, chain in chains.items() if chain != Preset()}
    if not used:
        raise contents.error("has no filter that is switched on")
    found = {key: chain for key, chain in used.items() if asked <= {name.lower() for name in key}}
    found = {k: c for k, c in found.items() if c.stages or set(k).isdisjoint(implied)} or found
    first = next(iter(found.values()), None)
    if first is not None and all(chain == first for chain in found.values()):
        return first
    choices = found or used
    shown = list(range(len(axes)))
    for axis in shown[::-1]:
        rest = [n for n in shown if n != axis]
        unasked = all(key[axis].lower() not in asked for key in choices)
        if rest and unasked and _tell_apart(rest, choices):
            shown = rest
    what = " and ".join(axes[n] for n in shown)
    names = ("/".join(key[n] for n in shown) for key in choices)
    raise contents.several(f"has different filters for the {what}", names)


def _tell_apart(axes: list[int], chains: Mapping[tuple[str, ...], Preset]) -> bool:
    """Whether the names on `axes` are enough to settle which chain is meant."""
    seen: dict[tuple[str, ...], Preset] = {}
    return all(seen.setdefault(tuple(k[n] for n in axes), c) == c for k, c in chains.items())
