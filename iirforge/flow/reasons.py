"""Sentences on the form and the schedule that a clock led to, or on why there is none."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.devices import delays_of
from iirforge.hdl.schedule.lowering import multiplications
from iirforge.hdl.schedule.staging import Staging
from iirforge.model.effort import ExceededError
from iirforge.model.errors import UnreachableError, stage_of
from iirforge.model.forms.form import Form
from iirforge.model.tuning.kinds import FreeFilter
from iirforge.model.tuning.variable import Smooth, VariableFilter
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.analysis.end_gains import ENDS
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.search.refusals import RefusalError

_NAMES = {"delayed": "a delayed loop", "look-ahead": "look-ahead", "block": "a block form"}
_FEW_TABLES, _MANY_WORDS = 12, 4096
_RESOURCES = {"time": "processor time", "memory": "memory"}
_PLACES = {"dc_gain": "DC", "nyquist_gain": "half the sample rate"}


def brief(refusal: UnreachableError) -> str:
    """The cause of `refusal`, without a mend that was meant for the plain sections."""
    text = str(refusal).removeprefix(f"stage {stage_of(refusal)}: ")
    return refusal.cause if isinstance(refusal, RefusalError) else text


def _ruled_out(failures: Mapping[str, str]) -> list[str]:
    kinds: dict[str, list[str]] = {}
    for kind, reason in failures.items():
        kinds.setdefault(reason, []).append(_NAMES[kind])
    return [f"{' or '.join(names)} will not do ({reason})" for reason, names in kinds.items()]


def plain(arithmetic: Arithmetic, hardware: HardwareSettings) -> str:
    """Describe the schedule of plain sections that meet the clock."""
    plan, jobs = schedule(arithmetic, hardware), multiplications(arithmetic, hardware.multiplier)
    if not isinstance(plan, Staging):
        how = f"a program for one multiply-accumulator, which takes {plan.interval} clocks a sample"
    elif not plan.multipliers:
        how = "a pipeline of adders, with no multiplier"
    elif plan.multipliers < jobs:
        how = f"a pipeline in which {jobs} products share {plan.multipliers} multiplier(s)"
    else:
        how = "a pipeline with a multiplier for each product"
    if hardware.channels > 1:
        how += f", for {hardware.channels} channels in turn"
    return f"Form: plain sections, as {how}."


def chosen(
    form: Form,
    plain_mhz: float,
    failures: Mapping[str, str],
    plain: Certificate,
    own: Certificate,
) -> tuple[str, ...]:
    """Explain why `form` was chosen, given that plain sections would reach `plain_mhz`."""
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


def advice(arithmetic: Arithmetic, hardware: HardwareSettings) -> list[str]:
    tables = sum(len(each.bases) > 1 for each in arithmetic.law.coefficients.values())
    text = (
        f"Its {tables} tables are all read at every clock. If a word may wait, set "
        "hardware.retune_clocks, and the core will be much smaller."
    )
    return [text] if tables > _FEW_TABLES and hardware.retune_clocks == 1 else []


def no_block(lanes: int, failures: Mapping[str, str], rate: float) -> str:
    """Explain why there is no block form. `rate` counts the samples a second of all channels."""
    return (
        f"this filter cannot take {lanes} samples a clock: {failures['block']}; "
        f"change that, or take one sample a clock, which needs a clock of {rate:g} Hz"
    )


class Offer(NamedTuple):
    """The fastest core that was found: its form unless that is plain, and its clock rate."""

    form: Form | None
    mhz: float
    lanes: int
    sample_rate: float
    """The rate that was asked for."""

    @property
    def clock(self) -> float:
        """The clock in Hz, rounded down as a message gives it."""
        return 1e5 * math.floor(10 * self.mhz)


def too_slow(hardware: HardwareSettings, offer: Offer, failures: Mapping[str, str]) -> str:
    best, clocks, lanes = offer.clock / 1e6, hardware.clocks_per_sample, offer.lanes
    delays, millions = delays_of(hardware), best * lanes / clocks
    loops_bind = 1e9 / (hardware.clock or 1) >= delays.register + delays.product
    pace = f"{lanes} samples a clock" if lanes > 1 else f"{clocks} clock(s) a sample"
    step = 10.0 ** (math.floor(math.log10(millions)) - 3)
    return (
        f"hardware.clock = {(hardware.clock or 0) / 1e6:g} MHz is out of reach on "
        f"{hardware.device}: at {pace} the best on offer is {best:g} MHz, which is "
        f"{math.floor(millions / step + 1e-6) * step:g} million samples a second"
        + f", as {offer.form}" * bool(offer.form)
        + "".join(f"; {each}" for each in _ruled_out(failures))
        + "; lower the clock"
        + " and the sample rate" * (offer.clock * lanes < offer.sample_rate * clocks)
        + ", or give each sample more clocks" * (offer.form is None and loops_bind)
    )


def _words(variable: VariableFilter) -> int:
    """How many words the quantiser must visit."""
    moving = {law.field for law in variable.laws.values() if isinstance(law, Smooth)}
    counts = (field.count for field in variable.register.fields if field.name in moving)
    return 1 if isinstance(variable, FreeFilter) else math.prod(counts)


def too_large(
    excess: ExceededError, allowed: float, variables: Sequence[VariableFilter], lanes: int
) -> str:
    """Explain why a build passes the `allowed` effort, from the stages designed so far."""
    limit = f"{2 * allowed:g} minutes" if excess.resource == "time" else f"{allowed:g} GB"
    sizes, mends = [], ["lower the filter's order"]
    if variables:
        sizes.append(f"{sum(len(each.network.graph.delays) for each in variables)} states")
        if (words := max(map(_words, variables))) > _MANY_WORDS:
            sizes.append(f"{words} words to check")
            mends.append("raise tuning.tolerance or narrow the range")
    if lanes > 1:
        sizes.append(f"{lanes} samples a clock")
        mends.append("take fewer samples a clock")
    cause = f", since the filter has {' and '.join(sizes)}" * bool(sizes)
    return (
        f"size: this build would need more than {limit} of {_RESOURCES[excess.resource]}{cause}; "
        f"{', '.join(mends)}, or allow it more with effort = {math.ceil(2 * excess.times)} or "
        "above, at the top of the specification"
    )
