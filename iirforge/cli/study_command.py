import re
from typing import Annotated

import typer

import iirforge
from iirforge.cli.shared_options import Output, SpecFile
from iirforge.cli.terminal import result
from iirforge.model.errors import InputError

CHECKPOINT = "study.checkpoint"


def study(
    spec: SpecFile,
    output: Output,
    tunings: Annotated[int, typer.Option(metavar="N", help="How many words to study.")] = 9,
    trials: Annotated[int, typer.Option(metavar="N", help="Monte Carlo draws at each.")] = 200,
    coefficient_bits: Annotated[
        str | None, typer.Option(metavar="LIST", help="Widths to sweep, such as 8-16,18.")
    ] = None,
    state_bits: Annotated[
        str | None, typer.Option(metavar="LIST", help="The same for the widest state.")
    ] = None,
    methods: Annotated[
        str, typer.Option(metavar="LIST", help='The methods to compare; "" for none.')
    ] = "exact,equal,mnr,direct",
    structures: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help='Those of a fixed filter to compare; all by default, "" for none.',
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of every random draw.")] = 0,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
) -> None:
    """Study structures, sensitivity, word lengths, noise and methods; write a page and CSV tables.

    After an interruption, the same command goes on from where it stopped.
    """
    found = iirforge.study(
        spec,
        tunings=tunings,
        trials=trials,
        coefficient_bits=_widths("--coefficient-bits", coefficient_bits),
        state_bits=_widths("--state-bits", state_bits),
        methods=_names(methods),
        structures=None if structures is None else _names(structures),
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        checkpoint=output / CHECKPOINT,
    )
    found.save(output)
    (output / CHECKPOINT).unlink(missing_ok=True)
    lines = [
        f"  As {row['method']:<10}{row['result']}: {row['reason']}".removesuffix(": ")
        for row in found.tables["methods"]
    ]
    wrote = f"Wrote {output / 'study.html'} and {len(found.tables)} CSV tables"
    result("\n".join([str(found.core), *lines, *found.notes, wrote]))


def _names(text: str) -> list[str]:
    return text.lower().replace(",", " ").split()


def _widths(option: str, text: str | None) -> list[int] | None:
    if text is None:
        return None
    widths: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:-\s*([0-9]{1,3})\s*)?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(
                f"{option} takes widths and rising ranges, such as 8-16,18, not {text!r:.60}"
            )
        widths += range(int(match[1]), int(match[2] or match[1]) + 1)
    return widths
