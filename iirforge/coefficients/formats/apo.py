"""Equaliser settings as Equalizer APO reads them, and as AutoEq and REW write them.

    Preamp: -6.2 dB
    Filter 1: ON PK Fc 190 Hz Gain -2.7 dB Q 0.85

What a line leaves out has Equalizer APO's default.
"""

import re
from collections.abc import Iterator
from itertools import product

from iirforge.coefficients.formats import apo_scopes as scopes
from iirforge.coefficients.formats.apo_scopes import ScopedLine
from iirforge.coefficients.formats.contents import Contents
from iirforge.coefficients.formats.presets import (
    Preset,
    chosen,
    first_order,
    needed,
    placed,
    selection,
)
from iirforge.io import numerals
from iirforge.io.table_reader import uncommented
from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError
from iirforge.model.prototypes.cookbook import (
    WITH_GAIN,
    CookbookBand,
    Kind,
    q_of_octaves,
    q_of_slope,
)

MARK = re.compile(
    r'^[ \t"]*+(?:Filter[ \t]*+\d*+[ \t]*+:[ \t]*+(?:ON|OFF)\b|GraphicEQ:|Number\s++Enabled\s'
    r"|(?:Include|Convolution):.*\.[a-z]{3,4}\b)",
    re.IGNORECASE | re.MULTILINE,
)
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(["PK", "PEQ", "MODAL"], "peaking"),
    **dict.fromkeys(["LS", "LSC", "LSQ"], "lowshelf"),
    **dict.fromkeys(["HS", "HSC", "HSQ"], "highshelf"),
    **dict.fromkeys(["LP", "LPQ", "LP1"], "lowpass"),
    **dict.fromkeys(["HP", "HPQ", "HP1"], "highpass"),
    **{"BP": "bandpass", "NO": "notch", "AP": "allpass"},
}
_DEFAULT_Q = {"lowpass": 0.5**0.5, "highpass": 0.5**0.5, "bandpass": 0.5**0.5, "notch": 30}
_DEFAULT_SLOPE = 0.9
_NUMBER = r"([-+\u2212]?[\d.,\xa0\u202f]{1,40}(?:e[-+]?\d{1,3})?)"
_KEYS = {
    "slope": rf"^\s*+{_NUMBER}\s*+dB",
    "Fc": rf"\bFc\s*+{_NUMBER}\s*+(k?)Hz",
    "Gain": rf"\bGain\s*+{_NUMBER}\s*+dB",
    "Q": rf"\bQ:?\s*+{_NUMBER}",
    "BW": rf"\bBW\s++Oct\s*+{_NUMBER}",
    "T60": rf"\bT60\s++target\s*+{_NUMBER}\s*+ms",
}
_UNSUPPORTED = {
    "graphiceq": "a GraphicEQ is an FIR, and iirforge builds IIR filters: use a parametric preset",
    "convolution": "a Convolution is an FIR, and iirforge builds IIR filters: remove it",
    "include": "iirforge reads one file: name the included file, or paste its lines here",
    **{
        command: f"the command {command.title()} is no part of a filter: remove it"
        for command in ("delay", "copy", "if", "eval", "vstplugin", "loudnesscorrection")
    },
}
_COOKBOOK_MODELS = r"generic|extended|minidsp|configurable|equali[sz]er ?apo|camilla"
"""This matches the equalisers in REW that are taken to use the Cookbook's Q."""


def read(contents: Contents, text: str, fs: float | None) -> Preset:
    lines = list(_lines(contents, text))
    with placed(contents.path, "its Device, Stage and Channel lines"):
        devices, directions = scopes.devices(lines), scopes.directions(lines)
        wanted = [_respelt(name, devices) for name in selection(contents)]
        asked = [name for name in wanted if scopes.channel(name) == name]
        channels = scopes.channels(lines, asked)
    named = {*devices, *directions, *channels}
    devices, directions = [*devices, scopes.OTHER_DEVICES], sorted({"playback", *directions})
    channels = list(dict.fromkeys([*channels, *scopes.STEREO, *asked]))
    chains: dict[tuple[str, ...], Preset] = {}
    # The lines for a device that was not selected may hold what cannot be read.
    for device, direction in product(_narrowed(devices, wanted), _narrowed(directions, wanted)):
        own = {channel: Preset() for channel in channels}
        for line, selected in scopes.applying(lines, device, direction):
            with placed(contents.path, f"line {line.number}"):
                _obey(line, [own[n] for n in own if n in selected or scopes.ALL in selected], fs)
        chains |= {(device, direction, channel): chain for channel, chain in own.items()}
    implied = {*devices, *directions, *channels} - named
    # An axis on which the file names nothing offers no choice.
    implied -= {n for axis in (devices, directions, channels) if implied >= set(axis) for n in axis}
    axes = ("Device names", "Stage directions", "channels")
    return chosen(contents, chains, axes, implied=implied, wanted=wanted)


def _respelt(name: str, devices: list[str]) -> str:
    """Respell a name in `select` as the file has it. Some words of a device's name are enough."""
    if exact := [n for n in (*devices, *scopes.DIRECTIONS) if n.lower() == name.lower()]:
        return exact[0]
    near = [device for device in devices if scopes.matches(name, device)]
    return scopes.channel(name) or (near[0] if len(near) == 1 else name.lower())


def _narrowed(names: list[str], wanted: list[str]) -> list[str]:
    return [name for name in names if name in wanted] or names


def _lines(contents: Contents, text: str) -> Iterator[ScopedLine]:
    """Split each line at its colon. A row of REW's table becomes a Filter line."""
    columns = list[str]()
    for number, whole in enumerate(text.split("\n"), 1):
        is_device = re.match(r"(?i)\s*device\s*:", whole)  # Its name may have a # in it.
        line = (whole if is_device else uncommented(whole)).strip(' \t",;')
        command, colon, rest = line.partition(":")
        command = command.strip().lower()
        if re.match(r"number\s+enabled\s", command):
            columns = [name.partition("(")[0] for name in command.split()]
        elif columns and re.match(r"\d+\s+(true|false)\b", command):
            with placed(contents.path, f"line {number}"):
                rest = _as_filter(dict(zip(columns, command.split(), strict=False)))
            yield ScopedLine(number, "filter", rest, line)
        elif line:
            yield ScopedLine(number, command if colon else "", rest, line)


def _obey(line: ScopedLine, chains: list[Preset], fs: float | None) -> None:
    if re.fullmatch(r"filter\s*\d*", line.command):
        _apply(line.rest, chains, fs)
    elif line.command == "preamp":
        if not (level := re.fullmatch(rf"\s*{_NUMBER}\s*(?:dB)?", line.rest, re.IGNORECASE)):
            raise InputError(f"{line.rest.strip()!r:.60} is not a gain such as -6 dB")
        for chain in chains:
            chain.amplify(_number(level[1]))
    elif line.command in _UNSUPPORTED:
        raise InputError(_UNSUPPORTED[line.command])
    elif line.command in ("equaliser", "equalizer"):
        if not re.match(_COOKBOOK_MODELS, line.rest.strip(), re.IGNORECASE):
            raise InputError(
                f"the equaliser {line.rest.strip()!r:.60} may define Q in its own way: "
                "choose Generic in REW, and export again"
            )
    elif re.match(r"(?i)preamp|filter\s*\d|.*\b(?:on|off)\s.*\bfc\b", line.text[:200]):
        raise InputError(f"{line.text!r:.60} is not a setting such as Filter 1: ON PK Fc ...")


def _as_filter(row: dict[str, str]) -> str:
    """Rewrite a row of REW's table as the equivalent Filter line."""
    forms = {"frequency": "Fc {} Hz", "gain": "Gain {} dB", "q": "Q {}"}
    kind = row.get("type", "").upper()
    if kind not in ("PK", "MODAL", "LS_Q", "HS_Q", "NONE") and row.get("enabled") == "true":
        raise InputError(f"the type {kind!r:.20} is not read from a table: export settings as text")
    parts = [form.format(row[key]) for key, form in forms.items() if key in row]
    return " ".join(
        ["ON" if row.get("enabled") == "true" else "OFF", kind.replace("_", ""), *parts]
    )


def _apply(text: str, chains: list[Preset], fs: float | None) -> None:
    text = re.sub(r"(?i)\b([LH]S) Q(?= ++Fc)", r"\1Q", text)
    if not (match := re.fullmatch(r"\s*+(?:OFF\b.*|ON\s++(\w++)(.*))", text, re.IGNORECASE)):
        raise InputError(f"{text.strip()!r:.60} must begin with ON or OFF, and a type")
    if (code := (match[1] or "NONE").upper()) != "NONE":
        stage = _stage(code, match[2], fs)
        for chain in chains:
            chain.add(stage, fs)


def _stage(code: str, text: str, fs: float | None) -> CookbookBand | Floats:
    if code not in _KINDS:
        raise InputError(f"the type {code!r:.20} is not one of {', '.join(_KINDS)}")
    kind, keys = _KINDS[code], _keys(text)
    shelf = kind.endswith("shelf")
    if missing := [key for key in ("Fc", "Gain")[: 1 + (kind in WITH_GAIN)] if key not in keys]:
        raise InputError(f"this filter has no {missing[0]}: add it")
    frequency, gain_db = keys["Fc"], keys.get("Gain", 0.0)
    widths = [key for key in ("Q", "BW", "slope") if key in keys]
    if len(widths) > 1 or ("BW" if shelf else "slope") in keys or (widths and code.endswith("1")):
        raise InputError(f"a filter of type {code} cannot have {' and '.join(widths)}")
    if code.endswith("1"):
        return first_order(kind, frequency, fs)
    if "Q" in keys:
        q = keys["Q"]
    elif "BW" in keys:
        q = q_of_octaves(keys["BW"], frequency, needed(fs))
    elif shelf:
        q = q_of_slope(keys["slope"] / 12 if widths else _DEFAULT_SLOPE, gain_db)
    elif kind in _DEFAULT_Q:
        q = _DEFAULT_Q[kind]
    else:
        raise InputError("this filter has no Q: add it")
    band = CookbookBand(kind, frequency, q, gain_db)
    if code not in ("LS", "HS") or not widths:
        return band
    if "Q" in keys:
        raise InputError(
            f"{code} with a Q is ambiguous: Equalizer APO takes Fc for the shelf's corner, and "
            f"AutoEq means its middle. For the middle, write {code}C"
        )
    ratio = 10 ** min(abs(gain_db) / 80 / (keys["slope"] / 12), 30)  # From a corner to the middle.
    return CookbookBand(
        kind, frequency * ratio if kind == "lowshelf" else frequency / ratio, q, gain_db
    )


def _keys(text: str) -> dict[str, float]:
    found = {}
    for key, pattern in _KEYS.items():
        if match := re.search(pattern, text, re.IGNORECASE):
            found[key] = _number(match[1]) * (1000 if key == "Fc" and match[2] else 1)
            if key == "Fc" and not match[2] and numerals.doubtful(match[1], ".,"):
                found[key] = _in_hertz(match[1].strip())
            text = text.replace(match[0], " ", 1)
    if text.strip(" \t,;"):
        raise InputError(
            f"{text.strip()!r:.60} is not one of Fc, Gain, Q and BW Oct, with its unit"
        )
    return found


def _in_hertz(text: str) -> float:
    """Read a frequency as Equalizer APO does, where 1.250 is 1250, since REW groups thousands."""
    if (value := _number(text)) < 10:
        return 1000 * value
    if value <= 24:
        raise InputError(f"Fc {text} is ambiguous: write {value * 1000:g}, or else {value:.4f}")
    return value


def _number(text: str) -> float:
    if (plain := numerals.plain(text.rstrip(","))) is None:
        raise InputError(f"{text!r:.60} is not a number")
    return float(plain)
