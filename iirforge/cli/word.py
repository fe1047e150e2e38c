from typing import Annotated

import typer

import iirforge
from iirforge.cli.shared_options import Built, settings
from iirforge.cli.terminal import result


def word(
    directory: Built,
    pairs: Annotated[
        list[str], typer.Argument(metavar="NAME=VALUE...", help="Such as cutoff=1000.")
    ],
) -> None:
    """Print the tuning word for settings: frequencies in Hz, and gains in dB."""
    core = iirforge.load(directory)
    result(core._word(settings(pairs, core._design.arithmetic.register)))
