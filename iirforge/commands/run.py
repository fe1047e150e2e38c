from pathlib import Path
from typing import Annotated

import typer

import iirforge
from iirforge.commands.arguments import Built, settings


def run(
    directory: Built,
    source: Annotated[Path, typer.Argument(metavar="IN", help="Samples: .csv, .txt or .npy.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="Where to write the output.")],
    tune: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HZ", help="The tuning at the first sample.")
    ] = None,
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Retunes: CSV with the header sample,word.")
    ] = None,
) -> None:
    """Filter a file of samples with the bit-exact model."""
    import numpy as np

    core = iirforge.load(directory)
    retunes = [(0, core.word(**settings(tune)))] if tune else []
    if schedule:
        retunes += np.loadtxt(schedule, np.int64, delimiter=",", skiprows=1, ndmin=2).tolist()
    x = np.load(source) if source.suffix == ".npy" else np.loadtxt(source, np.int64, delimiter=",")
    y = core.model().run(x, retunes)
    if target.suffix == ".npy":
        np.save(target, y)
    else:
        np.savetxt(target, y, "%d", ",")
