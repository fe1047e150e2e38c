"""A design and its certificate as a few lines of text."""

import textwrap
from itertools import groupby

from iirforge.hdl.emit.banner import channel_order, rates
from iirforge.hdl.schedule.choice import Schedule, least_retune_clocks, schedule
from iirforge.hdl.schedule.core_cost import estimate
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.relay import Relay
from iirforge.hdl.schedule.room import misfit, prospect
from iirforge.hdl.schedule.source_plan import sources_latency
from iirforge.hdl.schedule.staging import Staging
from iirforge.model.structures import pid
from iirforge.quant.analysis.certificate import Check
from iirforge.quant.analysis.end_gains import ENDS
from iirforge.quant.design import Design
from iirforge.quant.lag import whole_delay

TITLES = {
    "stability": "largest pole radius",
    "ripple": "passband ripple",
    "attenuation": "stopband attenuation",
    "gain": "peak gain from unity",
    "edge": "edge from its request",
    "width": "width from its request",
    "deviation": "deviation from floating point",
    "level": "overall gain from its setting",
    "aliasing": "aliases below the signal",
    "image": "image rejection",
    "spurs": "spurs below the oscillator",
    "frequency": "frequency from its request",
    "delay": "longest delay in the passband",
    "sum": "sum of the bands from unity",
    "dc_gain": "gain at DC",
    "nyquist_gain": "gain at half the sample rate",
    "overflow": "fullest node",
    "rounding": "rounding error bound",
    "noise": "predicted noise",
    "part_rounding": "each stage's or band's error",
    "rms_error": "rms error bound",
    "drift": "integrator's rounding",
}


def quantity(check: Check, value: float) -> str:
    if check.name in ("edge", "width"):
        return f"{100 * value:.4g} %"
    return f"{value:.{10 if check.name == 'stability' else 5}g} {check.unit}".strip()


def _named(check: Check) -> str:
    return f"{check.stage}_{check.name}" if check.stage else check.name


def verdict(design: Design) -> str:
    checks = design.certificate.checks
    if missed := [_named(check) for check in checks if check.missed]:
        return f"The specification is MISSED in {', '.join(missed)}."
    if unproved := ", ".join(_named(check) for check in checks if check.unproved):
        return f"The specification is NOT PROVED in {unproved}, at some words."
    tuned = design.arithmetic.register.fields
    if any(name.endswith(pid.OUT) for name in design.arithmetic.formats):
        where = " at every word" * bool(tuned)
        return f"The specification holds{where}. Your closed loop is not checked."
    if not tuned:
        return "The specification holds."
    holds = "The specification holds at every word"
    if limits := design.arithmetic.register.loadable:
        others = "Any other may be unstable, and then saturates and never wraps."
        others = others if limits.raw else "Every word is stable."
        return f"{holds} that iirforge gives for a filter. {others}"
    placed = (own.arithmetic.register.edges for own in design.stages or [design])
    if edges := next(filter(None, placed), None):
        holds += f" that places legal {edges.name}"
    if design.certificate.retuning.holds:
        return f"{holds}. Any retuning is safe."
    return f"{holds}. Retuning is NOT PROVED safe."


def summary(design: Design) -> str:
    arithmetic, certificate = design.arithmetic, design.certificate
    register, plan = arithmetic.register, schedule(arithmetic, design.hardware)
    order = f" order {design.order}." * bool(design.order or not arithmetic.in_spans)
    lines = [f"{design.name}:{order} {verdict(design)}"]
    for (stage, coverage), checks in groupby(certificate.checks, lambda c: (c.stage, c.coverage)):
        lines.append(
            f"  Stage {stage}, worst over {coverage}" if stage else f"  Worst over {coverage}"
        )
        for check in checks:
            limit = "" if check.limit is None else f"limit {quantity(check, check.limit)}"
            limit = limit.replace("limit", "exactly") if check.name in ENDS else limit
            missed = f"  MISSED at word {check.word}" * check.missed
            missed += "  not proved" * check.unproved
            figure = quantity(check, check.worst)
            lines.append(f"    {TITLES[check.name]:<30}{figure:<20}{limit}{missed}".rstrip())
    if register.fields:
        lines += _entry("Retuning", certificate.assurance)
    for own in design.stages or [design]:
        lines += _tuning(own, f"{own.name}_" * bool(design.stages))
    if design.result.count > 1:
        given, result = (
            ", ".join(parts.names) or "real" for parts in (design.given, design.result)
        )
        lines.append(f"  Samples      in: {given}; out: {result}")
    lines += _entry("Rates", rates(design))
    widest = max((c.bits for c in arithmetic.law.coefficients.values()), default=0)
    state = max((arithmetic.format(d.name).bits for d in arithmetic.graph.delays), default=0)
    size = "x".join(map(str, design.hardware.multiplier))
    latency = plan.latency + sources_latency(arithmetic, design.hardware, plan.interval)
    lines += [
        f"  Widths       coefficients up to {widest} bits, states up to {state} bits",
        f"  Schedule     {plan.multipliers} multiplier(s) of {size}, {design.intake} every "
        f"{plan.interval} clock(s), latency {latency}",
    ]
    lines += _engines(plan) if isinstance(plan, Relay) else []
    lines += _entry("Delay", whole_delay(design, latency) or "")
    cost = estimate(arithmetic, design.hardware, plan)
    fit = prospect(cost, design.hardware)
    lines += _entry("Size", f"about {cost} on {design.hardware.device}. {fit}")
    if (clock := design.hardware.clock) and not misfit(cost, design.hardware):
        reach = f"estimated to reach {plan.mhz:.0f} MHz"
        lines += _entry("Clock", f"{clock / 1e6:g} MHz on {design.hardware.device}; {reach}")
    if isinstance(plan, Staging) and (turns := plan.resources.turns) > 1:
        lines.append(
            f"  Channels     a sample waits if its channel had one of the last {turns - 1}"
        )
    lines += _entry("Order", channel_order(design))
    return "\n".join([*lines, *_word_timing(design, plan), *design.notes])


def _engines(plan: Relay) -> list[str]:
    lines = []
    for work in plan.engines:
        own, rate = work.plan, work.span.arithmetic.register.sample_rate
        turns = ", for two signals in turn" * work.span.in_turns
        kind = "machine" if isinstance(own, Program) else "pipeline"
        lines.append(
            f"  {f'Engine {work.number}':<13}at {rate:.6g} Hz, a {kind} with {own.multipliers} "
            f"multiplier(s), in {own.interval} of {work.hardware.interval} clock(s){turns}"
        )
    return lines


def _tuning(design: Design, prefix: str) -> list[str]:
    """The lines on one stage's part of the register."""
    register, certificate, lines = design.arithmetic.register, design.certificate, []
    if certificate.missed and register.fields and not register.edges:
        kept = ", ".join(f"{low:.5g} to {high:.5g} Hz" for low, high in certificate.mask_ranges)
        lines.append(f"  Mask holds   {kept or 'nowhere'}" + f", in {design.name}" * bool(prefix))
    tunable = [(field.name, field.bits, field.quantity(*field.span)) for field in register.knobs]
    if edges := register.edges:
        span = "{:g} to {:g} Hz".format(*(edges.targets or edges).span)
        tunable.insert(0, (edges.name, sum(field.bits for field in register.placing), span))
    if limits := register.loadable:
        bits = sum(register.field(name).bits for name in limits.fields)
        span = "poles from {:g} to {:g} Hz".format(*limits.frequency)
        span += f", a Q up to {limits.max_q:g} and a gain up to {limits.max_gain_db:g} dB"
        tunable.append(("sos, " * bool(prefix) + f"{limits.sections} section(s)", bits, span))
    return lines + [
        f"  Register     {prefix}{n}: {bits} bits for {span}" for n, bits, span in tunable
    ]


def _word_timing(design: Design, plan: Schedule) -> list[str]:
    """What became of `retune_clocks`."""
    arithmetic, hardware = design.arithmetic, design.hardware
    if hardware.retune_clocks == 1 or not arithmetic.register.fields or arithmetic.motion:
        return []
    if isinstance(plan, Relay):
        text = "taken at once: every engine computes the coefficients for each of its samples"
        if plan.retuning:
            text = (
                f"taken within {plan.retuning.clocks} clocks, in which the word before it arrives "
            )
            text += "and its own coefficients are computed"
    elif isinstance(plan, Program):
        text = "taken at once: the machine has time to compute the coefficients for each sample"
        if plan.retuning:
            text = f"taken within {plan.retuning.clocks} clocks, in which the machine computes the "
            text += "coefficients between samples"
    elif plan.retuning:
        units, clocks = len(plan.retuning.units), plan.retuning.clocks
        text = f"taken within {clocks} clocks"
        text += f", in which {units} adder(s) compute the coefficients" * bool(units)
    elif least := least_retune_clocks(arithmetic, hardware):
        text = (
            f"taken at once, by a law in every stage: retune_clocks = {hardware.retune_clocks} is "
            f"too few to share one; the least that does is {least}"
        )
    else:
        text = "taken at once, by a law in every stage, which max_latency needs"
    return _entry("Words", text)


def _entry(title: str, text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent=f"  {title:<13}", subsequent_indent=" " * 15)
