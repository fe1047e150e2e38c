"""Builds one specification by each tuning method, and as a direct-form cascade."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from iirforge.flow import planning
from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.structures import df2t
from iirforge.model.structures.multiplying import Weigher, Weight
from iirforge.model.structures.network import Branch, Network, Section
from iirforge.model.structures.rational import Ratio
from iirforge.model.structures.sections import TO_Z
from iirforge.model.tuning.level import LEVEL
from iirforge.model.tuning.register import Field
from iirforge.model.tuning.variable import Constant, Smooth, VariableFilter
from iirforge.quant.analysis import coverage
from iirforge.quant.design import Design
from iirforge.quant.quantise import quantise
from iirforge.report.summary import TITLES, quantity
from iirforge.spec import Spec
from iirforge.spec.kinds.base import StructureTrial
from iirforge.studies import noise, nonlinear, wordlength
from iirforge.studies.dut import DesignUnderTest, Tables
from iirforge.studies.structure_study import in_structure, obstacle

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


class _EveryTermTuned(Weigher):
    """This weigher gives each term its own coefficient, since they move apart with the tuning."""

    def __call__(self, name: str, value: float) -> Weight:
        return Weight(1, 0, self._prefix + name) if value else Weight(0)


def tuned_df2t(exact: VariableFilter) -> VariableFilter:
    """Give `df2t` sections the poles and zeros of `exact` at every word, with a table a term."""
    if exact.network.graph.output_lanes > 1:
        raise UnreachableError("the direct form is compared for real filters with one output")
    allpass = exact.network.allpass
    tuned = {law.field for law in exact.laws.values() if isinstance(law, Smooth)}
    field = exact.register.field(tuned.pop()) if tuned else None
    codes = field.spread(9).astype(float) if field else np.zeros(1)
    reset = {each.name: each.reset for each in exact.register.fields}
    (branch,) = exact.network.response(exact.values(reset)).branches
    laws, sections = {name: exact.laws[name] for name in allpass.coefficients}, []
    for index, polynomials in enumerate(branch[0], 1):
        used = np.zeros((2, 3 if polynomials[1, 2] else 2))
        for side, power in np.ndindex(used.shape):
            at = partial(_coefficient, polynomials, partial(_shift, exact, field), side, power)
            used[side, power] = abs(at(codes)).max() > 1e-40
            if used[side, power] and (side, power) != (1, 0):
                law = Smooth(field.name, at) if field else Constant(float(at(codes)[0]))
                laws[f"s{index}_{'ba'[side]}{power}"] = law
        name = f"s{index}"
        sections.append(Section(name, df2t.section(Ratio(*used), _EveryTermTuned(name))))
    network = Network((Branch(tuple(sections)),), allpass)
    return VariableFilter(network, exact.register, laws, exact.mask, exact.order, exact.nominal)


def _shift(exact: VariableFilter, field: Field | None, code: Floats) -> Floats:
    """Return how far `code` moves the sections from where they are after reset, in `log_omega`."""
    if field is None:
        return 0 * code
    if field.warp == "log_tan":
        return field.value(code) - field.value(field.reset)
    # A notch's field is its centre, which its one first-order section follows.
    (branch,) = exact.network.response(exact.values({field.name: [field.reset, *code]})).branches
    edge = np.log(np.maximum(branch[:, 0, 1, 0], 1e-30) / branch[:, 0, 1, 1])
    return edge[1:] - edge[0]


def _coefficient(
    polynomials: Floats, moved: Callable[[Floats], Floats], side: int, power: int, code: Floats
) -> Floats:
    """Exact tuning only scales p, so the section after reset gives the section at any code."""
    shift = moved(code)
    scaled = polynomials * np.exp(-shift[..., None, None] * np.arange(3))
    in_z = scaled @ np.array(TO_Z[2 if polynomials[1, 2] else 1])
    return in_z[..., side, power] / in_z[..., 1, 0]


def _built(dut: DesignUnderTest, method: str) -> DesignUnderTest:
    """Build the first candidate that holds, or else the first of all with its misses."""
    own = dut.spec.tuning.method
    if method == own:
        return dut
    spec = _respecified(dut, "exact" if method == "direct" else method)
    goals = replace(planning.goals(spec), most_words=MOST_WORDS)
    goals = replace(goals, retuning=None) if goals.retuning == "any" else goals
    if buildable := method == "direct" and not obstacle(dut):
        spec = in_structure(spec, StructureTrial("df2t", True, {}))
    candidates: Iterable[VariableFilter] = planning.candidates(spec)
    if method == "direct" and not buildable:
        candidates = [tuned_df2t(dut.variable if own == "exact" else next(iter(candidates)))]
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
        "coefficient_bits": max((each.bits for each in own), default=0),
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
