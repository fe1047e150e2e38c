"""Builds a fixed filter in each structure, and rounds its coefficients to each width.

The sweep rounds every coefficient to its nearest value, as a textbook does, and then sizes the
signals as a build would. The summary is of the core that `iirforge build` gives for the structure.
"""

import math
from dataclasses import asdict, replace
from typing import Any, get_args

import numpy as np

from iirforge.flow import planning
from iirforge.hdl.schedule import room
from iirforge.hdl.schedule.adder_graphs import Addend, adder_graph
from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.methods.restructuring import why_only_svf
from iirforge.model.sfg.graph import Graph
from iirforge.model.sfg.statespace import EVERY, Lanes, state_space
from iirforge.model.structures.network import SVF
from iirforge.model.transfer.conditioning import conditioned
from iirforge.model.tuning.fixed_mask import FixedMask
from iirforge.model.tuning.kinds import StructuredFilter
from iirforge.quant.analysis.norms import norms
from iirforge.quant.design import Design
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.fixed.formats import FixedFormat, Overflow, Rounding
from iirforge.quant.quantise import quantise
from iirforge.quant.search import law_search, tables
from iirforge.quant.search.goals import Pin
from iirforge.spec import Spec
from iirforge.spec.kinds.base import StructureName, StructureTrial
from iirforge.studies import nonlinear, pole_grids, wordlength
from iirforge.studies.derivatives import response_slopes
from iirforge.studies.dut import HALF_POWER_DB, CoreUnderTest, DesignUnderTest, Row, Tables, rows

STRUCTURES = tuple(name for name in get_args(StructureName) if name != "auto")
WIDTHS = (6, 8, 10, 12, 14, 16, 18, 20, 24)
_POINTS = 120
"""A response has this many evenly spread frequencies, and as many that follow its roots."""
_LOW_POLE = 0.02
"""A pole below this share of the sample rate calls for a logarithmic axis."""


def obstacle(dut: CoreUnderTest) -> str | None:
    """Say why the structures of `dut` cannot be compared, if that is so."""
    if not isinstance(dut, DesignUnderTest):
        return "none of its stages is a fixed, real filter with one output"
    mixed = dut.design.diagram and dut.design.diagram.mixers
    return "it is a band between two mixers" if mixed else why_only_svf(dut.plain)


def in_structure(spec: Spec, trial: StructureTrial) -> Spec:
    """Rewrite `spec` for a `trial`, without the pins and the width that suit its own structure."""
    assert spec.filter
    table = spec.filter.model_copy(update={"coefficient_bits": None})._trying(trial)
    return spec.model_copy(update={"filter": table, "formats": {}})


def side_by_side(dut: DesignUnderTest, structure: str, widths: list[int], seed: int) -> Tables:
    """Make the rows of one structure. One that cannot express the filter has only a summary."""
    kept: dict[str, Any] = {}
    spec = in_structure(dut.spec, StructureTrial(structure, True, kept))
    own = in_structure(dut.spec, StructureTrial(structure, structure != SVF, kept))
    try:
        variable = next(planning.candidates(spec))
    except UnreachableError as refusal:
        return {"structure_summary": [{"structure": structure} | _refused(refusal)]}
    assert isinstance(variable, StructuredFilter)
    sweep = _Sweep(dut, spec, variable)
    found: Tables = {"structure_summary": [_built(own, seed) | sweep.summary()]}
    for bits in widths:
        for name, some in sweep.at(bits).items():
            found.setdefault(name, []).extend({"coefficient_bits": bits} | row for row in some)
    return {name: [{"structure": structure} | row for row in found[name]] for name in found}


def _refused(refusal: Exception) -> Row:
    return {"result": "cannot", "reason": " ".join(str(refusal).split())}


def _built(spec: Spec, seed: int) -> Row:
    try:
        (variable,), design = planning.plan(spec)
    except (InputError, UnreachableError) as refusal:
        return _refused(refusal)
    arithmetic, missed = design.arithmetic, design.certificate.missed
    assert variable
    own = arithmetic.law.coefficients.keys() & variable.network.graph.coefficients
    return {
        "result": "misses" if missed else "holds",
        "reason": "It is built only because tuning.allow_misses is set." * missed,
        "built_bits": max((arithmetic.law.coefficients[name].bits for name in own), default=0),
        "state_bits": wordlength.state_bits(arithmetic),
        **asdict(room.estimated(design)),
        "cycle_lsb": _cycle(design, seed),
        "unguarded_cycle_lsb": _cycle(_unguarded(design), seed),
    }


def _unguarded(design: Design) -> Design:
    """Give every node the output's number of bits over its own range, and a bit of headroom."""
    built = design.arithmetic
    formats, bits = dict(built.formats), built.formats["y"].bits
    for node in built.graph.inner:
        frac_bits = bits - formats[node.name].int_bits
        formats[node.name] = FixedFormat(bits + 1, frac_bits, Rounding.NEAREST, Overflow.SATURATE)
    return replace(design, arithmetic=replace(built, formats=formats))


def _cycle(design: Design, seed: int) -> float:
    found = nonlinear.limit_cycles(CoreUnderTest(design), design.arithmetic.register.reset, seed)
    (row,) = found["limit_cycles"]
    return float(row["peak_lsb"]) if row["settled"] else math.nan


class _Sweep:
    """A sweep rounds the coefficients of one structure. Each has its own binary point."""

    def __init__(self, dut: DesignUnderTest, spec: Spec, variable: StructuredFilter) -> None:
        self._dut, self._spec, self._variable = dut, spec, variable
        self._graph, self._lines = variable.network.graph, tables.fit(variable, 0)
        self._cycles = _frequencies(variable)
        self._log_omega = np.log(np.tan(np.pi * self._cycles))[None]
        self._ideal_db = variable.mask.reference.level_db(self._log_omega)[0]

    def _law(self, bits: int) -> Law:
        return Law({name: Pin(bits).rounded(line, name) for name, line in self._lines.items()})

    def _measured(self, law: Law) -> Row:
        figures = law_search.measure(self._variable, law.values({}), {})
        margins = {name: bool(figure.margin[0] >= 0) for name, figure in figures.items()}
        return {
            "stable": margins["stability"],
            "holds": all(margins.values()),
            **dict.fromkeys(("pole_radius", "ripple_db", "attenuation_db"), math.nan),
            **{wordlength.column(name): float(each.values[0]) for name, each in figures.items()},
        }

    def summary(self) -> Row:
        least: Row = {}
        for bits in range(law_search.LEAST_BITS, tables.MOST_BITS + 1):
            if (row := self._measured(self._law(bits)))["stable"]:
                least.setdefault("least_stable_bits", bits)
            if row["holds"]:
                least["least_bits"] = bits
                break
        values = self._variable.values({})
        slopes = response_slopes(self._variable.network, values, 2 * np.pi * self._cycles)
        sizes = [float(values[name][0]) for name in self._graph.coefficients]
        spread = np.linalg.norm(slopes.by_coefficient * sizes, axis=1).max()
        return least | {
            "sensitivity": spread / 10 ** (self._ideal_db.max() / 20),
            "noise_gain_db": _noise_gain_db(self._graph, values) if least else math.nan,
        }

    def at(self, bits: int) -> Tables:
        law, network = self._law(bits), self._variable.network
        values, row = law.values({}), self._measured(law)
        with np.errstate(all="ignore"):
            level = network.response(values).level_db(self._log_omega)[0]
        passes = self._ideal_db >= self._ideal_db.max() - HALF_POWER_DB
        row.setdefault("deviation_db", float(abs(level - self._ideal_db)[passes].max()))
        row |= _counts(self._graph, law)
        row |= dict.fromkeys(("noise_lsb", "state_bits", "lut", "ff", "dsp"), math.nan)
        row |= self._sized(bits) if row["stable"] else {}
        steps = {n: 2.0 ** (line.int_bits - bits) for n, line in self._lines.items()}
        hertz = self._cycles * self._variable.register.sample_rate
        return {
            "structures": [row],
            "structure_responses": rows(hz=hertz, ideal_db=self._ideal_db, rounded_db=level),
            "structure_poles": pole_grids.poles(network, self._variable.values({}), values, steps),
        }

    def _sized(self, bits: int) -> Row:
        """Size the signals for coefficients of `bits`, and price them at one sample a clock."""
        goals = replace(planning.goals(self._spec), pins=dict.fromkeys(self._lines, Pin(bits)))
        # The mask has been measured, and a filter that misses it is sized all the same.
        unmasked = replace(self._variable, mask=FixedMask(self._variable.mask.reference))
        try:
            arithmetic, certificate = quantise(unmasked, goals)
        except (InputError, UnreachableError):
            return {}
        built = self._dut.design
        hardware = replace(built.hardware, clock=None, max_latency=None)
        hardware = replace(hardware, clocks_per_sample=hardware.channels)
        size = room.estimated(Design(built.name, {}, arithmetic, hardware, certificate))
        return {
            "noise_lsb": certificate["noise"].worst,
            "state_bits": wordlength.state_bits(arithmetic),
            **{name: getattr(size, name) for name in ("lut", "ff", "dsp")},
        }


def _frequencies(variable: StructuredFilter) -> Floats:
    """Choose frequencies, as shares of the sample rate, that show the whole response."""
    reference = variable.mask.reference
    poles = reference.poles()[0]
    lowest = abs(np.log(poles[poles != 0] + 0j)).min(initial=np.pi) / (2 * np.pi)
    low = lowest < _LOW_POLE
    even = np.geomspace(lowest / 30, 0.499, _POINTS) if low else np.linspace(1e-4, 0.499, _POINTS)
    knots = np.arctan(np.exp(reference.grid()[0])) / np.pi
    knots = knots[(even[0] < knots) & (knots < even[-1])]
    return np.union1d(even, knots[:: 1 + len(knots) // _POINTS])


def _counts(graph: Graph, law: Law) -> Row:
    """Count the products that are more than a shift, and the adders if those are made of adders."""
    constants: dict[str, set[int]] = {}
    adders = 0
    for node in graph.sums:
        weights = [
            (term.source, law.coefficients[term.coefficient].bases[0] if term.coefficient else 1)
            for term in node.terms
        ]
        adders += max(sum(bool(weight) for _, weight in weights) - 1, 0)
        for source, weight in weights:
            if weight and (multiple := Addend.of(weight).multiple) > 1:
                constants.setdefault(source, set()).add(multiple)
    adders += sum(adder_graph(tuple(sorted(each))).adders for each in constants.values())
    return {"multipliers": sum(map(len, constants.values())), "adders": adders}


def _noise_gain_db(graph: Graph, values: dict[str, Floats]) -> float:
    """Add up, over the inner sums with a product, the power gain to each times that from it."""
    system, lanes = conditioned(state_space(graph, values)), Lanes.of(graph)
    _, (to_sum,) = norms(system.select(lanes.signal, EVERY))
    _, (from_sum,) = norms(system.select(lanes.errors, lanes.last).transposed())
    rounds = [i for i, node in enumerate(graph.inner) if any(t.coefficient for t in node.terms)]
    total = float(to_sum[rounds] @ from_sum[rounds])
    return 10 * math.log10(total) if total > 0 else math.nan
