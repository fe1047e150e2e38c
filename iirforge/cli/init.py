import difflib
import itertools
import re
import shlex
import textwrap
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from iirforge.cli.terminal import result
from iirforge.io.files import read_text, write_together
from iirforge.model.errors import InputError

_NAME = "filter.toml"
_WIDTH = 100
_COMMON = {
    "Audio": (
        "audio_lowpass",
        "parametric_eq",
        "graphic_eq",
        "tone_and_volume",
        "crossover",
        "resonant_lowpass",
        "pdm_microphone",
    ),
    "Radio": ("receiver", "transmitter", "iq_channel", "hilbert", "fast_lowpass"),
    "Instruments": (
        "dc_blocker",
        "smoother",
        "mains_notch",
        "hum_comb",
        "tracking_bandpass",
        "lockin",
    ),
    "Control": ("pid", "servo", "low_latency"),
    "Any filter": ("biquad", "sharp_lowpass", "own_filter", "fitted_magnitude", "loadable"),
}
"""The examples that `--list` describes, by field. It gives only the names of the others."""


def init(
    spec: Annotated[Path, typer.Argument(metavar="SPEC", help="The file to write.")] = Path(_NAME),
    example: Annotated[
        str | None,
        typer.Option("--from", metavar="EXAMPLE", help="Start from this example, such as pid."),
    ] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="List the examples by job, and write nothing.")
    ] = False,
) -> None:
    """Write a specification to start from: a commented lowpass, or one of the examples."""
    if listing:
        if example is not None or spec != Path(_NAME):
            raise InputError("--list writes nothing, so it takes no SPEC or --from: give it alone")
        result(_catalogue())
        return
    text, beside = _starting_point(example)
    try:
        spec = spec / _NAME if spec.is_dir() else spec
        taken = [p for p in (spec, *(spec.parent / name for name in beside)) if _is_taken(p)]
    except OSError as error:
        raise InputError(f"cannot write {spec}: {error.strerror}") from None
    if spec in taken:
        raise InputError(f"{spec} exists already: remove it, or give another name")
    if spec.name in beside:
        raise InputError(f"{example} reads a file named {spec.name}: give SPEC another name")
    if taken:
        raise InputError(
            f"{example} comes with {taken[0]}, which exists already: remove it, or write SPEC "
            "in another directory"
        )
    write_together(spec.parent, {spec.name: text} | beside)
    also = "".join(f", and {spec.parent / name}, which it reads" for name in beside)
    result(f"Wrote {spec}{also}. Edit it, then: iirforge build {shlex.quote(str(spec))} -o build")
    if example is None:
        result("For another job, such as an equaliser or a controller: iirforge init --list")


def _is_taken(path: Path) -> bool:
    return path.exists() or path.is_symlink()


def _examples() -> dict[str, Path]:
    """Find the examples by name. A wheel has them inside the package, and a clone beside it."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "examples", package.parent / "examples"):
        if found := sorted(folder.glob("*.toml")):
            return {path.stem: path for path in found}
    raise InputError(f"the examples are missing from {package}: install iirforge again")


def _starting_point(example: str | None) -> tuple[str, dict[str, str]]:
    """Return the text of a specification, and by name the text of each file that it reads."""
    if example is None:
        starter = resources.files("iirforge.cli").joinpath("templates", "starter.toml")
        return starter.read_text("utf-8"), {}
    examples = _examples()
    path = examples.get(wanted := example.removesuffix(".toml"))
    if path is None:
        near = [name for name in examples if wanted and wanted.lower() in name]
        near = near or difflib.get_close_matches(Path(wanted).name.lower(), examples)
        guess = f"try {' or '.join(near[:4])}, or " if near else ""
        raise InputError(
            f"there is no example named {example!r}: {guess}see them all with iirforge init --list"
        )
    text = read_text(path)
    names = re.findall(r'\bfile = "([^"]+)"', text)
    return text, {name: read_text(path.with_name(name)) for name in names}


def _catalogue() -> str:
    """List the common jobs, each with the first sentence of its example's opening comment."""
    examples, lines = _examples(), []
    for field, names in _COMMON.items():
        lines.append(field)
        for name in names:
            text = read_text(examples.pop(name))
            comment = itertools.takewhile(lambda line: line.startswith("#"), text.splitlines())
            sentence = re.split(r"(?<=\.) ", " ".join(line.lstrip("# ") for line in comment))[0]
            lines.append(_filled(sentence, f"  {name:<19}"))
    lines += ["Others", _filled(", ".join(examples), "  ")]
    return "\n".join([*lines, "", "Start from one with: iirforge init --from EXAMPLE"])


def _filled(text: str, lead: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead))
