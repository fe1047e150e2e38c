"""Frequencies and other settings as people write them."""

import math
import re
from decimal import Decimal

from iirforge.io import numerals
from iirforge.model.errors import InputError

_UNIT = re.compile(r"([kmg]?)\s?(hz|hertz|sps|sa?/s|)$", re.IGNORECASE | re.ASCII)
_POWERS = {"": 0, "k": 3, "g": 9}
_MEGA_OR_MILLI = {"MHz": 6, "Mhz": 6, "MSPS": 6, "MSps": 6, "Msps": 6, "MS/s": 6, "mHz": -3}


def hertz(text: str) -> float:
    """The frequency that `text` states, in Hz: `hertz("1.6 kHz") == hertz("1,6k") == 1600`.

    A point is always the decimal mark. What can be read in two ways, such as "1,600" or "2 mhz",
    raises `InputError`.
    """
    written = " ".join(text.split())
    unit = _UNIT.search(written)
    assert unit is not None  # Every part of the pattern is optional.
    digits = written[: unit.start()].strip()
    if (number := numerals.plain(digits)) is None:
        raise InputError(f"{text!r:.60} is not a frequency: write one such as 440 or 1.6 kHz")
    _refuse_doubt(text, digits, number)
    power = _POWERS.get(unit[1].lower(), _MEGA_OR_MILLI.get(unit[1] + unit[2]))
    if power is None:
        raise InputError(f"{text!r:.60} is ambiguous: write MHz for megahertz, mHz for millihertz")
    value = float(Decimal(number).scaleb(power))
    if not math.isfinite(value):
        raise InputError(f"{text!r:.60} is too large for a frequency")
    return value


def number(text: str, unit: str) -> float:
    """Read a setting that is no frequency. Its unit is optional: `number("3 dB", "dB") == 3`."""
    digits = text.strip()
    if unit and digits.lower().endswith(unit.lower()):
        digits = digits[: -len(unit)]
    if (plain := numerals.plain(digits)) is None:
        raise InputError(f"{text!r:.60} is not a number: write one such as 1.5 {unit}".rstrip())
    _refuse_doubt(text, digits.strip(), plain)
    return float(plain)


def _refuse_doubt(text: str, digits: str, plain: str) -> None:
    if numerals.doubtful(digits, ","):
        raise InputError(
            f"{text!r:.60} is ambiguous: write {digits.replace(',', '')} if the comma groups "
            f"thousands, or {plain} if it is the decimal mark"
        )
