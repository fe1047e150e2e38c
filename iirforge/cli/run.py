import math
import sys
from pathlib import Path
from typing import Annotated

import typer

import iirforge
from iirforge.cli.shared_options import Built, settings
from iirforge.cli.terminal import clear_progress
from iirforge.io.files import refuse_overwrite
from iirforge.model.errors import InputError

_RADIXES = {
    spelling: radix
    for name, radix in {"binary": 2, "octal": 8, "decimal": 10, "hexadecimal": 16}.items()
    for spelling in (name, name[:3], str(radix))
}


def run(
    directory: Built,
    source: Annotated[
        Path,
        typer.Argument(
            metavar="IN", help="Samples: .csv, .txt, .npy, .wav, .sigmf-meta, .mem, .coe or .mif."
        ),
    ],
    target: Annotated[
        Path, typer.Argument(metavar="OUT", help="The file to write, in any of those forms.")
    ],
    tune: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HZ", help="The tuning at the first sample.")
    ] = None,
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Retunes: CSV with the header sample,word.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A column of IN to filter: its heading, or 1, 2 and so on."
        ),
    ] = None,
    radix: Annotated[
        str | None, typer.Option(metavar="NAME", help="That of IN: hex, dec, oct or bin.")
    ] = None,
    word_bits: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=64, help="The width of the two's complement in IN."),
    ] = None,
    full_scale: Annotated[
        float | None, typer.Option(metavar="LEVEL", help="The number in IN that is full scale.")
    ] = None,
) -> None:
    """Filter a file of samples with the bit-exact model."""
    from iirforge.io import store
    from iirforge.io.samples.filtering import filter_file
    from iirforge.io.samples.source import Options

    if radix is not None and radix.lower() not in _RADIXES:
        raise InputError(f"--radix must be hex, dec, oct or bin, not {radix!r:.60}")
    if full_scale is not None and not 0 < full_scale < math.inf:
        raise InputError(f"--full-scale must be above 0, not {full_scale:g}")
    options = Options(_RADIXES.get((radix or "").lower()), column or (), full_scale, word_bits)
    design = store.read(directory)
    register = design.arithmetic.register
    word = iirforge.Core(design)._word(settings(tune, register)) if tune else None
    refuse_overwrite([target], [source, schedule, *store.build_files(directory, design)])
    notes = filter_file(design, source, target, word=word, schedule=schedule, options=options)
    clear_progress()
    for note in notes:
        print(note, file=sys.stderr)
