"""Which lines of an Equalizer APO file apply to which device, stage and channel.

A Device, Stage or Channel line governs the lines below it, up to the next line of its kind.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from iirforge.model.errors import InputError

ALL = "all"
OTHER_DEVICES = "other devices"
DIRECTIONS = {"playback": ("pre-mix", "post-mix"), "capture": ("capture",)}
"""The stages that sound passes through, in their order."""
STEREO = ("L", "R")
_USUAL_STAGES = ("post-mix", "capture")
_ALIASES = {"1": "L", "2": "R", "SUB": "LFE", "ALL": ALL}
_SURROUND = ("C", "LFE", "RL", "RR", "RC", "SL", "SR")
_MOST = 32


class ScopedLine(NamedTuple):
    number: int
    command: str
    """The text before the colon, in lower case."""
    rest: str
    text: str


def devices(lines: Sequence[ScopedLine]) -> list[str]:
    """The devices that the file names. Semicolons separate several on one line."""
    found = (name for line in lines if line.command == "device" for name in _patterns(line))
    return _limited([name for name in dict.fromkeys(found) if name != ALL], "devices")


def directions(lines: Sequence[ScopedLine]) -> list[str]:
    """List the directions, playback or capture, that the file's Stage lines name."""
    named = {stage for line in lines if line.command == "stage" for stage in _stages(line)}
    return [name for name, stages in DIRECTIONS.items() if named.intersection(stages)]


def channel(word: str) -> str | None:
    """Return the usual name of the channel `word`, or None if it names no channel."""
    name = _ALIASES.get(word.upper(), word.upper())
    return name if name in (ALL, *STEREO, *_SURROUND) or re.fullmatch(r"[1-9]\d?", name) else None


def channels(lines: Sequence[ScopedLine], selected: Sequence[str]) -> list[str]:
    """List the channels that the file names, and refuse names that might mean the same one."""
    found = (name for line in lines if line.command == "channel" for name in _channels(line))
    named = [name for name in dict.fromkeys(found) if name != ALL]
    numbers = [name for name in (*named, *selected) if name.isdigit()]
    if numbers and (letters := [name for name in (*named, *selected) if name in _SURROUND]):
        raise InputError(
            f"whether channel {numbers[0]} is {letters[0]} depends on the speakers' layout: "
            "call every channel by its name, or every one by its number"
        )
    return _limited(named, "channels")


def applying(
    lines: Sequence[ScopedLine], device: str, direction: str
) -> Iterator[tuple[ScopedLine, list[str]]]:
    """Yield each line that applies to `device` in `direction`, with the channels that it is for."""
    for stage in DIRECTIONS[direction]:
        on_device, in_stage, selected = True, stage in _USUAL_STAGES, [ALL]
        for line in lines:
            if line.command == "device":
                on_device = any(matches(pattern, device) for pattern in _patterns(line))
            elif on_device and line.command == "stage":
                in_stage = stage in _stages(line)
            elif on_device and in_stage and line.command == "channel":
                selected = _channels(line)
            elif on_device and in_stage:
                yield line, selected


def matches(pattern: str, device: str) -> bool:
    """A pattern matches a device whose name contains each of its words."""
    words = pattern.lower().split()
    return pattern == ALL or (device != OTHER_DEVICES and all(w in device.lower() for w in words))


def _patterns(line: ScopedLine) -> list[str]:
    """List a Device line's patterns. A slash, which is a separator in `select`, becomes a space."""
    names = (" ".join(name.replace("/", " ").split()) for name in line.rest.split(";"))
    return [ALL if name.lower() == ALL else name for name in names if name]


def _stages(line: ScopedLine) -> list[str]:
    named, known = line.rest.lower().split(), [s for each in DIRECTIONS.values() for s in each]
    if not named or not set(named) <= set(known):
        raise InputError(f"the Stage {line.rest.strip()!r:.40} is not one of {', '.join(known)}")
    return named


def _channels(line: ScopedLine) -> list[str]:
    return [channel(word) or word.upper() for word in re.findall(r"\w+", line.rest)]


def _limited(names: list[str], what: str) -> list[str]:
    if len(names) > _MOST:
        raise InputError(f"there are over {_MOST} {what}, which is the limit: keep one")
    return names
