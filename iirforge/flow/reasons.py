"""Sentences on the form and the schedule that a clock led to, or on why there is none."""

import math
from collections.abc import Mapping

from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.devices import delays_of
from iirforge.hdl.schedule.lowering import multiplications
from iirforge.hdl.schedule.staging import Staging
from iirforge.model.errors import UnreachableError
from iirforge.model.forms.form import Form
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.analysis.end_gains import ENDS
from iirforge.quant.design import Hardware
from iirforge.quant.fixed.arithmetic import Arithmetic

_NAMES = {"delayed": "a delayed loop", "look-ahead": "look-ahead", "block": "a block form"}
_FEW_TABLES = 12
_PLACES = {"dc_gain": "DC", "nyquist_gain": "half the sample rate"}


def brief(refusal: UnreachableError) -> str:
    """Without its mend, which was meant for the plain sections."""
    text = str(refusal).partition("; ")[0]
    return "it is not proved for any retuning" if text.startswith("retuning") else text


def _ruled_out(failures: Mapping[str, str]) -> list[str]:
    kinds: dict[str, list[str]] = {}
    for kind, reason in failures.items():
        kinds.setdefault(reason, []).append(_NAMES[kind])
    return [f"{' or '.join(names)} will not do ({reason})" for reason, names in kinds.items()]


def plain(arithmetic: Arithmetic, hardware: Hardware) -> str:
    """For plain sections that meet the clock."""
    plan, jobs = schedule(arithmetic, hardware), multiplications(arithmetic, hardware.multiplier)
    if not isinstance(plan, Staging):
        how = f"a program for one multiplier, which takes {plan.interval} clocks a sample"
    elif plan.multipliers < jobs:
        how = f"a pipeline in which {jobs} products share {plan.multipliers} multiplier(s)"
    else:
        how = "a pipeline with a multiplier for each product"
    if hardware.channels > 1:
        how += f", for {hardware.channels} channels in turn"
    return f"Form: plain sections, as {how}. That is the cheapest expected to meet the clock."


def chosen(
    form: Form,
    plain_mhz: float,
    failures: Mapping[str, str],
    plain: Certificate,
    own: Certificate,
) -> tuple[str, ...]:
    """`plain_mhz` is what plain sections would reach."""
    why = [f"plain sections would reach only {plain_mhz:.0f} MHz"]
    if form.lanes > 1:
        why = [f"each clock brings {form.lanes} samples"]
        why += ["a loop with fewer delays would miss the clock"] * (form.delays > 1)
    notes = [f"Form: {form}, because {', and '.join(why + _ruled_out(failures))}."]
    if form.scattered and form.delays > 1 and own.retuning.limit is not None:
        notes.append(
            f"While a retune settles, its transient also has tones near multiples of "
            f"1/{form.period} of the sample rate. They fade as fast as the rest of it."
        )
    lost = {check.name for check in plain.checks} - {check.name for check in own.checks}
    if ends := [_PLACES[name] for name in ENDS if name in lost]:
        notes.append(f"In this form, the gain at {' and at '.join(ends)} is close but not exact.")
    return tuple(notes)


def advice(arithmetic: Arithmetic, hardware: Hardware) -> list[str]:
    tables = sum(len(each.bases) > 1 for each in arithmetic.law.coefficients.values())
    text = (
        f"Its {tables} tables are all read at every clock. If a word may wait, set "
        "hardware.retune_clocks, and the core will be much smaller."
    )
    return [text] if tables > _FEW_TABLES and hardware.retune_clocks == 1 else []


def no_block(lanes: int, failures: Mapping[str, str]) -> str:
    return (
        f"this filter cannot take {lanes} samples a clock: {failures['block']}; "
        "change that, or give it a clock as fast as its sample rate"
    )


def too_slow(
    hardware: Hardware, lanes: int, form: Form | None, mhz: float, failures: Mapping[str, str]
) -> str:
    best, clocks = math.floor(10 * mhz) / 10, hardware.clocks_per_sample
    delays = delays_of(hardware)
    loops_bind = 1e9 / (hardware.clock or 1) >= delays.register + delays.product
    pace = f"{lanes} samples a clock" if lanes > 1 else f"{clocks} clock(s) a sample"
    return (
        f"hardware.clock = {(hardware.clock or 0) / 1e6:g} MHz is out of reach on "
        f"{hardware.device}: at {pace} the best on offer is {best:g} MHz, which is "
        f"{best * lanes / clocks:.4g} million samples a second"
        + f", as {form}" * bool(form)
        + "".join(f"; {each}" for each in _ruled_out(failures))
        + "; lower the clock"
        + ", or give each sample more clocks" * (form is None and loops_bind)
    )
