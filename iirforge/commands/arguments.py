"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from iirforge.model.errors import InputError

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC", help="The specification, a TOML file.")]
Built = Annotated[Path, typer.Argument(metavar="DIR", help="A directory that `build` wrote.")]
Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The directory to write to.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def settings(pairs: list[str]) -> dict[str, float]:
    """`["cutoff=440"]` as `{"cutoff": 440.0}`."""
    found = {}
    for pair in pairs:
        name, _, value = pair.partition("=")
        try:
            found[name.strip().lower()] = float(value)
        except ValueError:
            raise InputError(f"a setting is NAME=HZ, such as cutoff=1000, not {pair!r}") from None
    return found
