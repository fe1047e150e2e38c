"""A design and its certificate as a few lines of text."""

import textwrap
from itertools import groupby

from iirforge.hdl.schedule.choice import schedule
from iirforge.quant.analysis.certificate import Check
from iirforge.quant.analysis.end_gains import ENDS
from iirforge.quant.design import Design

TITLES = {
    "stability": "largest pole radius",
    "ripple": "passband ripple",
    "attenuation": "stopband attenuation",
    "gain": "peak gain from unity",
    "edge": "edge from its request",
    "width": "width from its request",
    "deviation": "deviation from floating point",
    "dc_gain": "gain at DC",
    "nyquist_gain": "gain at half the sample rate",
    "overflow": "fullest node",
    "rounding": "rounding error bound",
    "noise": "predicted noise",
}


def quantity(check: Check, value: float) -> str:
    if check.name in ("edge", "width"):
        return f"{100 * value:.4g} %"
    return f"{value:.{10 if check.name == 'stability' else 5}g} {check.unit}".strip()


def verdict(design: Design) -> str:
    checks = design.certificate.checks
    if missed := [check.name for check in checks if check.missed]:
        return f"The specification is MISSED in {', '.join(missed)}."
    if unproved := ", ".join(check.name for check in checks if check.unproved):
        return f"The specification is NOT PROVED in {unproved}, at some words."
    if not design.arithmetic.register.fields:
        return "The specification holds."
    holds = "The specification holds at every word"
    if edges := design.arithmetic.register.edges:
        holds += f" that places legal {edges.name}"
    if design.certificate.retuning.holds:
        return f"{holds}. Any retuning is safe."
    return f"{holds}. Retuning is NOT PROVED safe."


def summary(design: Design) -> str:
    arithmetic, certificate = design.arithmetic, design.certificate
    register, plan = arithmetic.register, schedule(arithmetic, design.hardware)
    lines = [f"{design.name}: order {design.order}. {verdict(design)}"]
    for coverage, checks in groupby(certificate.checks, lambda check: check.coverage):
        lines.append(f"  Worst over {coverage}")
        for check in checks:
            limit = "" if check.limit is None else f"limit {quantity(check, check.limit)}"
            limit = limit.replace("limit", "exactly") if check.name in ENDS else limit
            missed = f"  MISSED at word {check.word}" * check.missed
            missed += "  not proved" * check.unproved
            figure = quantity(check, check.worst)
            lines.append(f"    {TITLES[check.name]:<30}{figure:<20}{limit}{missed}".rstrip())
    if register.fields:
        first, rest = f"  {'Retuning':<13}", " " * 15
        lines += textwrap.wrap(
            certificate.assurance, 100, initial_indent=first, subsequent_indent=rest
        )
    if certificate.missed and register.fields and not register.edges:
        kept = ", ".join(f"{low:.5g} to {high:.5g} Hz" for low, high in certificate.mask_ranges)
        lines.append(f"  Mask holds   {kept or 'nowhere'}")
    tunable = [(field.name, field.bits, field.quantity(*field.span)) for field in register.fields]
    if edges := register.edges:
        span = "{:g} to {:g} Hz".format(*(edges.targets or edges).span)
        tunable = [(edges.name, register.bits, span)]
    lines += [f"  Register     {name}: {bits} bits for {span}" for name, bits, span in tunable]
    widest = max(c.bits for c in arithmetic.law.coefficients.values())
    state = max(arithmetic.format(delay.name).bits for delay in arithmetic.graph.delays)
    size = "x".join(map(str, design.hardware.multiplier))
    lines += [
        f"  Widths       coefficients up to {widest} bits, states up to {state} bits",
        f"  Schedule     {plan.multipliers} multiplier(s) of {size}, a sample every "
        f"{plan.interval} clock(s), latency {plan.latency}",
    ]
    return "\n".join([*lines, *design.notes])
