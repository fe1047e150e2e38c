"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from iirforge.io.units import hertz, number
from iirforge.model.errors import InputError
from iirforge.model.tuning.load_limits import FILE_OPTIONS
from iirforge.model.tuning.register import Register

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="The specification, a TOML file.")]
Built = Annotated[Path, typer.Argument(metavar="DIR", help="A directory that `build` wrote.")]
Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The directory to write to.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def settings(pairs: list[str], register: Register | None = None) -> dict[str, Any]:
    """`["cutoff=1.6kHz", "edges=100,200"]` as `{"cutoff": 1600.0, "edges": [100.0, 200.0]}`."""
    found: dict[str, Any] = {}
    limits = register.loadable if register else None
    of_a_file = [limits.prefix + key for key in ("file", *FILE_OPTIONS)] if limits else []
    for pair in pairs:
        name, equals, value = pair.partition("=")
        name = name.strip().lower()
        if not (equals and name.isidentifier()):
            raise InputError(f"a setting is NAME=HZ, such as cutoff=1.6kHz, not {pair!r:.60}")
        if name in found:
            raise InputError(f"{name} is set twice: give it once")
        try:
            if name.rpartition("_")[2] in ("edges", "targets"):
                found[name] = _frequencies(value)
            elif name in of_a_file:
                found[name] = _whole(value) if name.endswith("frac_bits") else value
            else:
                unit = register.unit(name) if register else "Hz"
                found[name] = hertz(value) if unit == "Hz" else number(value, unit)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return found


def _whole(text: str) -> int:
    if not (found := number(text, "")).is_integer():
        raise InputError(f"{text!r:.60} is not a whole number")
    return int(found)


def _frequencies(text: str) -> list[float]:
    """Commas separate them, unless semicolons do, which leaves commas free to be decimal."""
    return [hertz(part) for part in text.strip(" []").split(";" if ";" in text else ",")]
