"""Builds one specification by each tuning method, and as a direct-form cascade."""

from collections.abc import Iterable
from dataclasses import replace

from iirforge.flow import planning
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.tuning.level import LEVEL
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.analysis import coverage
from iirforge.quant.design import Design
from iirforge.quant.quantise import quantise
from iirforge.report.summary import TITLES, quantity
from iirforge.spec import Spec
from iirforge.studies import noise, nonlinear, wordlength
from iirforge.studies.direct_form import direct_form
from iirforge.studies.dut import DesignUnderTest, Tables

METHODS = ("exact", "equal", "mnr", "direct")
NOISE_TUNINGS = 5
MOST_WORDS = 3072
"""The other methods are checked at no more words than this, as a comparison needs no proof."""


def _respecified(dut: DesignUnderTest, method: str) -> Spec:
    """Rewrite the specification for `method`, without the pins and keys that suit only its own."""
    spec = dut.spec
    keys = spec.model_dump(exclude_unset=True, exclude_none=True, exclude={"formats"})
    if "equal" in (method, spec.tuning.method) and "family" in keys["filter"]:
        # For `equal` the order is that of one section, so it does not carry over.
        keys["filter"] = {k: v for k, v in keys["filter"].items() if k not in ("order", "sections")}
        keys["filter"] |= (
            {} if spec.filter and spec.filter.stopband_edge else {"order": dut.design.order}
        )
    tuning = keys.get("tuning", {}) | {"method": method, "allow_misses": True}
    return Spec(**keys | {"tuning": tuning})


def _built(dut: DesignUnderTest, method: str) -> DesignUnderTest:
    """Build the first candidate that holds, or else the first of all with its misses."""
    own = dut.spec.tuning.method
    if method == own:
        return dut
    spec = _respecified(dut, "exact" if method == "direct" else method)
    goals = replace(planning.goals(spec), most_words=MOST_WORDS)
    goals = replace(goals, retuning=None) if goals.retuning == "any" else goals
    candidates: Iterable[VariableFilter] = planning.candidates(spec)
    if method == "direct":
        candidates = [direct_form(dut.variable if own == "exact" else next(iter(candidates)))]
    found = []
    for variable in candidates:
        arithmetic, certificate = quantise(variable, goals)
        design = Design(spec.name, {}, arithmetic, dut.design.hardware, certificate, variable.order)
        design = replace(design, given=variable.network.given, result=variable.network.result)
        found.append(DesignUnderTest(design, spec, variable))
        if not certificate.missed:
            return found[-1]
    return found[0]


def _misses(built: DesignUnderTest, ranges: str) -> str:
    register, parts = built.variable.register, []
    if register.fields and not register.edges:
        parts.append(f"the mask holds from {ranges} Hz" if ranges else "the mask holds nowhere")
    for field in register.fields:
        if field.span != built.spec.tuning._ranges.get(field.name, field.span):
            parts.append(
                "{} can be tuned only from {:g} to {:g} Hz".format(field.name, *field.span)
            )
    worst = [
        f"{TITLES[c.name]} {quantity(c, c.worst)} against {quantity(c, c.limit or 0)}"
        for c in built.design.certificate.checks
        if c.missed
    ]
    return "; ".join([*parts, "at worst, " + ", ".join(worst)])


def compare(dut: DesignUnderTest, method: str, seed: int) -> Tables:
    """Make a row of "methods". A method that misses the mask is still built and measured."""
    try:
        built = _built(dut, method)
    except (InputError, UnreachableError) as refusal:
        reason = " ".join(str(refusal).split())
        return {"methods": [{"method": method, "result": "cannot", "reason": reason}]}

    design, arithmetic = built.design, built.design.arithmetic
    certificate, law = design.certificate, arithmetic.law
    ranges = ", ".join(f"{low:.5g} to {high:.5g}" for low, high in certificate.mask_ranges)
    word_set = built.mask_words(coverage.MOST_WORDS if built is dut else MOST_WORDS)
    words = built.tunings(NOISE_TUNINGS)
    noises = [row for word in words for row in noise.budget(built, word, seed, brief=True)["noise"]]
    leaps = [
        nonlinear.transient(built, *jump)["transients"][0]
        for jump in nonlinear.jumps(built, words)[:2]
    ]
    # An overall gain's table is the same in every method, and would hide how they differ.
    own = [each for name, each in law.coefficients.items() if name != LEVEL]
    row = {
        "method": method,
        "result": "misses"
        if certificate.missed
        else "holds"
        if certificate.holds
        else "not proved",
        "reason": _misses(built, ranges) if certificate.missed else "",
        "any_retuning": certificate.retuning.holds,
        "mask_ranges_hz": ranges,
        "mask_words": len(word_set),
        "every_word": word_set.every_word,
        "order": design.order,
        **wordlength.shape(built, law, word_set),
        "noise_lsb": certificate["noise"].worst,
        "register_bits": arithmetic.register.bits,
        "coefficient_bits": max(each.bits for each in own),
        "state_bits": wordlength.state_bits(arithmetic),
        "table_entries": sum(len(c.bases) for c in own if len(c.bases) > 1),
        **wordlength.cost(arithmetic, design.hardware),
    }
    if leaps:
        row["jump_peak"] = max(leap["peak_output"] for leap in leaps)
        row["jump_saturates"] = any(leap["saturated"] for leap in leaps)
    settings = [built.label(each["word"]) for each in noises]
    return {
        "methods": [row],
        "method_noise": [
            {"method": method, "setting": setting} | each
            for setting, each in zip(settings, noises, strict=True)
        ],
    }
