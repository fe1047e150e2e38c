import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

import iirforge
from iirforge.cli.shared_options import AsJson, SpecFile
from iirforge.cli.terminal import result
from iirforge.io.files import refuse_overwrite
from iirforge.model.errors import InputError

Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also plot the filter, to a .png, .svg or .pdf.")
]
Export = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write the sections, to a .csv or .mat.")
]


def design(
    spec: SpecFile, as_json: AsJson = False, plot: Plot = None, export: Export = None
) -> None:
    """Design the floating-point filter, and print its second-order sections."""
    given = iirforge.Spec.load(spec)
    outputs = [path for path in (plot, export) if path is not None]
    refuse_overwrite(outputs, [spec, *given._files])
    if plot is not None:
        from iirforge.report.plots import check_name

        check_name(plot)
    designed = iirforge.design(given)
    if not designed._only_filters:
        _by_stage(given, designed, as_json, plot, export)
        return
    if export is not None:
        from iirforge.coefficients import write_sos

        if designed.bands or designed.sos().dtype.kind == "c":
            banded = "has two bands" if "low" in designed.bands else "has filter.outputs"
            what = banded if designed.bands else "is complex"
            raise InputError(
                f"--export writes the sections of one real filter, and this one {what}: "
                "--json prints all of it"
            )
        write_sos(export, designed.sos())
    if plot is not None:
        designed.plot(plot)
    result(json.dumps(_keys(given, designed)) if as_json else _text(given, designed))


def _by_stage(
    given: "iirforge.Spec",
    designed: "iirforge.FloatFilter",
    as_json: bool,
    plot: Path | None,
    export: Path | None,
) -> None:
    """Show a chain with a mixer or a change of rate, whose filters make no single cascade."""
    if export is not None:
        raise InputError(
            "--export writes the sections of one filter, and this chain has a mixer or a change of "
            "rate: --json prints those of each of its filters"
        )
    if plot is not None:
        # The pieces of a change of rate depend on the hardware, so only a build has them.
        iirforge.build(given).plot(plot)
    entries, lines = list[dict[str, Any]](), []
    for table, own in zip(given.stages, given._each_stage, strict=True):
        rate = own.sample_rate
        lines.append(f"Stage {own.name}, at {rate:.12g} Hz")
        if table.filter:
            entries.append(_keys(own, designed.stages[own.name]))
            lines.append(_text(own, designed.stages[own.name]))
            continue
        keys = getattr(table, table._kind).model_dump(mode="json", exclude_none=True)
        entries.append({"name": own.name, "sample_rate": rate, table._kind: keys})
        if table.mixer:
            lines.append(f"{own.name}: a mixer that brings {table.mixer.frequency:.12g} Hz to 0 Hz")
        else:
            after = rate * table._ratio
            lines.append(f"{own.name}: a change to {after:.12g} Hz, whose filters build chooses")
    whole = {"name": given.name, "sample_rate": given.sample_rate, "order": designed.order}
    whole |= {"stages": entries, "notes": designed.notes}
    result(json.dumps(whole) if as_json else "\n".join(lines))


def _keys(given: "iirforge.Spec", designed: "iirforge.FloatFilter") -> dict[str, Any]:
    """Roots, and any other complex number, are [real, imaginary]."""
    zeros, poles, gain = designed.zpk()
    keys = {"name": given.name, "sample_rate": given.sample_rate, "order": designed.order}
    if real := isinstance(gain, float):
        keys["sos"] = designed.sos().real.tolist()
    if designed.bands:
        keys["bands"] = {band: designed.sos(band=band).real.tolist() for band in designed.bands}
    keys |= {
        "zeros": _pairs(zeros),
        "poles": _pairs(poles),
        "gain": gain if real else _pairs([gain])[0],
    }
    if (mapping := designed.mapping) is not None:
        num, den = (
            p.tolist() if mapping.is_real else _pairs(p) for p in (mapping.num, mapping.den)
        )
        folds = mapping.folds(fs=given.sample_rate)
        keys["mapping"] = {"num": num, "den": den, "stable": mapping.is_stable, "folds": folds}
        keys["reflected"] = designed.reflected
    return keys | {"notes": designed.notes}


def _pairs(values: Iterable[complex]) -> list[list[float]]:
    return [[float(value.real), float(value.imag)] for value in values]


def _text(given: "iirforge.Spec", designed: "iirforge.FloatFilter") -> str:
    zeros, poles, gain = designed.zpk()
    title = f"{given.name}: order {designed.order}"
    if isinstance(gain, float):
        lines = []
        for band in designed.bands or [None]:
            sos = designed.sos(band=band).real
            lines.append(f"{title}, in {len(sos)} section(s)" + f": the {band} band" * bool(band))
            lines.append("".join(f"{name:>20}" for name in ("b0", "b1", "b2", "a0", "a1", "a2")))
            lines += ["".join(f"{value:20.12g}" for value in row) for row in sos]
    else:
        lines = [f"{title}, complex", f"gain{gain:44.12g}"]
        lines += [f"zero{zero:44.12g}" for zero in zeros] + [f"pole{pole:44.12g}" for pole in poles]
    return "\n".join([*lines, *designed.notes])
