"""The filters that a CamillaDSP configuration puts in its pipeline."""

import math
import re
from typing import Any, get_args

import numpy as np

from iirforge.coefficients.formats.contents import MAX_SECTIONS, Contents
from iirforge.coefficients.formats.keys import Keys
from iirforge.coefficients.formats.presets import (
    Preset,
    chosen,
    first_order,
    needed,
    placed,
    selection,
)
from iirforge.io import numerals
from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError
from iirforge.model.prototypes.cookbook import (
    WITH_GAIN,
    CookbookBand,
    Kind,
    q_of_octaves,
    q_of_slope,
)

_KINDS: dict[str, Kind] = {kind: kind for kind in get_args(Kind)}
_NO_FIRST_ORDER = ("peakingfo", "bandpassfo", "notchfo")
_MAX_CHANNELS = 64


def is_configuration(body: object) -> bool:
    if not isinstance(body, dict) or not isinstance(filters := body.get("filters"), dict):
        return False
    return any(isinstance(each, dict) and "parameters" in each for each in filters.values())


def sample_rate(body: dict[str, Any]) -> float | None:
    devices = body.get("devices")
    stated = numerals.plain(str(devices.get("samplerate"))) if isinstance(devices, dict) else None
    return float(stated) if stated and 0 < float(stated) < math.inf else None


def read(contents: Contents, body: dict[str, Any], fs: float | None) -> Preset:
    """Read the pipeline's filters. A fragment with no pipeline gives its filters in order."""
    filters = body["filters"]
    with placed(contents.path, "pipeline"):
        steps = _steps(body["pipeline"]) if "pipeline" in body else [([], list(filters))]
        named = list(dict.fromkeys(channel for channels, _ in steps for channel in channels))
        if len(named) > _MAX_CHANNELS or sum(len(names) for _, names in steps) > 4 * MAX_SECTIONS:
            raise InputError("there are too many channels or filters: keep one channel's")
        implied = [name for name in _channels(contents, body, named) if name not in named]
    chains = {channel: Preset() for channel in sorted([*named, *implied], key=lambda n: n.zfill(3))}
    for channels, names in steps:
        for name in names:
            with placed(contents.path, f"filter {name!r:.60}"):
                if not isinstance(filters.get(name), dict):
                    raise InputError("it is in the pipeline, but not among the filters")
                for channel in channels or chains:
                    _add(chains[channel], Keys(filters[name]), fs)
    return chosen(contents, {(n,): c for n, c in chains.items()}, ["channels"], implied=implied)


def _channels(contents: Contents, body: dict[str, Any], named: list[str]) -> list[str]:
    """List the channels for a step that names none. Unless the file says, there are two."""
    devices = body.get("devices")
    capture = devices.get("capture") if isinstance(devices, dict) else None
    stated = str(capture.get("channels") if isinstance(capture, dict) else "").removesuffix(".0")
    asked = [name.lower() for name in selection(contents)]
    if re.fullmatch(r"[1-9]\d?\d?", stated):
        count = int(stated)
    else:
        count = max([2, *(int(n) + 1 for n in (*named, *asked) if re.fullmatch(r"\d\d?", n))])
    return [*map(str, range(count)), *["all"] * ("all" in asked)]


def _steps(pipeline: object) -> list[tuple[list[str], list[str]]]:
    """List each step's channels and filters. An empty list of channels means all of them."""
    found = []
    for step in pipeline if isinstance(pipeline, list) else ():
        keys = Keys(step)
        if keys.flag("bypassed"):
            continue
        if (kind := keys.word("type")) != "filter":
            raise InputError(f"a step of type {kind!r:.40} is no part of a filter: remove it")
        stated = keys.take("channels", keys.take("channel"))
        listed = stated if isinstance(stated, list) else [] if stated is None else [stated]
        if not isinstance(names := keys.take("names"), list):
            raise InputError("each step needs a list of names")
        if stated != []:
            channels = [str(channel).removesuffix(".0") for channel in listed]
            found.append((list(dict.fromkeys(channels)), list(map(str, names))))
    return found


def _add(chain: Preset, entry: Keys, fs: float | None) -> None:
    kind, keys = entry.word("type"), entry.part("parameters")
    if kind == "biquad":
        chain.add(_biquad(keys, fs), fs)
    elif kind == "biquadcombo":
        for stage in _combination(keys, fs):
            chain.add(stage, fs)
    elif kind == "gain":
        gain = keys.number("gain")
        if keys.word("scale", "db") == "linear":
            chain.gain *= gain
        else:
            chain.amplify(gain)
        chain.gain *= (-1 if keys.flag("inverted") else 1) * (not keys.flag("mute"))
    elif kind == "conv":
        raise InputError("a Conv is an FIR, and iirforge builds IIR filters: remove it")
    else:
        raise InputError(f"its type is {kind!r:.40}, not Biquad, BiquadCombo or Gain: remove it")
    keys.finish()


def _biquad(keys: Keys, fs: float | None) -> CookbookBand | Floats:
    if (name := keys.word("type")) == "free":
        b0, b1, b2, a1, a2 = map(keys.number, ("b0", "b1", "b2", "a1", "a2"))
        return np.array([b0, b1, b2, 1, a1, a2])
    if (kind := _KINDS.get(name.removesuffix("fo"))) is None or name in _NO_FIRST_ORDER:
        raise InputError(f"a Biquad of type {name!r:.40} is not read: give it as a Free one")
    frequency, gain_db = keys.number("freq"), keys.number("gain") if kind in WITH_GAIN else 0.0
    if name.endswith("fo"):
        return first_order(kind, frequency, fs, gain_db)
    if kind.endswith("shelf") and "slope" in keys:
        return CookbookBand(
            kind, frequency, q_of_slope(keys.number("slope") / 12, gain_db), gain_db
        )
    if "bandwidth" in keys:
        q = q_of_octaves(keys.number("bandwidth"), frequency, needed(fs))
        return CookbookBand(kind, frequency, q, gain_db)
    return CookbookBand(kind, frequency, keys.number("q"), gain_db)


def _combination(keys: Keys, fs: float | None) -> list[CookbookBand | Floats]:
    """Expand a BiquadCombo. Linkwitz-Riley is a Butterworth filter of half the order, twice."""
    name = keys.word("type")
    if not (match := re.fullmatch(r"(butterworth|linkwitzriley)(lowpass|highpass)", name)):
        raise InputError(f"a BiquadCombo of type {name!r:.40} is not read: give its biquads")
    kind, times = _KINDS[match[2]], 1 if match[1] == "butterworth" else 2
    frequency, order = keys.number("freq"), keys.number("order") / times
    if order not in range(1, 33):
        raise InputError(f"its order must be a multiple of {times}, up to {32 * times}")
    angles = [math.pi * (n + 0.5) / order for n in range(int(order) // 2)]
    stages: list[CookbookBand | Floats] = [
        CookbookBand(kind, frequency, 0.5 / math.sin(a)) for a in angles * times
    ]
    if order % 2:
        stages.append(
            CookbookBand(kind, frequency, 0.5) if times == 2 else first_order(kind, frequency, fs)
        )
    return stages
