"""Gives the design other word lengths, and measures its mask, noise and cost with them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iirforge.flow import planning
from iirforge.hdl.schedule.lowering import multiplications
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.sfg.graph import INPUT
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.end_gains import ENDS
from iirforge.quant.analysis.gains import Gains, drift, gains
from iirforge.quant.analysis.rounding import Errors, without_idle_bits
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.ranking import block_in_bits
from iirforge.quant.search import format_search
from iirforge.studies import noise
from iirforge.studies.dut import DesignUnderTest, Row, Tables, rows

SEARCHED = 0
"""As a number of coefficient bits, this stands for the widths that the build chose."""
_COLUMNS = {"stability": "pole_radius", "edge": "edge_error", "width": "width_error"}
_NOT_OF_THE_MASK = ("overflow", "rounding", "noise", "level", *ENDS)


def state_bits(arithmetic: Arithmetic) -> int:
    return max((arithmetic.format(delay.name).bits for delay in arithmetic.graph.delays), default=0)


def coefficient_bits(dut: DesignUnderTest) -> int:
    """Return the width of the widest coefficient that is not simply a field of the register."""
    coefficients = dut.design.arithmetic.law.coefficients
    return max((coefficients[name].bits for name in dut.free), default=2)


def shape(dut: DesignUnderTest, law: Law, word_set: WordSet) -> Row:
    """Measure stability and the mask under `law`, and keep the worst of each figure."""
    if "mask_figures" in dut.omitted:
        checks = [c for c in dut.design.certificate.checks if c.name not in _NOT_OF_THE_MASK]
        share = math.nan if any(check.missed for check in checks) else 1.0
        return {column(check.name): check.worst for check in checks} | {"mask_share": share}
    # A word's work grows as the square of the sections, and a batch should stay in the cache.
    sections = sum(len(branch.sections) for branch in dut.variable.network.branches)
    batches = word_set.batches(min(512, 4 + 8192 // max(sections, 1) ** 2))
    parts = [dut.measure(law.values(codes), codes) for codes in batches]
    row, keeps = {}, []
    for name in parts[0]:
        values = np.concatenate([part[name].values for part in parts])
        margin = np.concatenate([part[name].margin for part in parts])
        row[column(name)] = float(values[np.argmin(np.nan_to_num(margin, nan=-np.inf))])
        keeps.append(margin >= 0)
    return row | {"mask_share": float(np.all(keeps, axis=0).mean())}


def column(check: str) -> str:
    """Name the column of one of the mask's checks, which may have a bank's prototype in front."""
    prototype, name = check.split("_", 1) if check.startswith("prototype") else ("", check)
    return f"{prototype}_" * bool(prototype) + _COLUMNS.get(name, f"{name}_db")


def cost(arithmetic: Arithmetic, hardware: HardwareSettings) -> Row:
    """Count the hard multipliers at one sample a clock, and the quantiser's cost in bits."""
    graph = arithmetic.graph
    multipliers = multiplications(arithmetic, hardware.multiplier)
    bits = sum(arithmetic.formats[node.name].bits for node in graph.sums)
    bits += sum(arithmetic.law.coefficients[t.coefficient or ""].bits for t in graph.products)
    return {"multipliers": multipliers, "cost": bits + block_in_bits(hardware) * multipliers}


class _Resizer:
    """A resizer moves every inner node's fraction by the same number of bits, under one law."""

    def __init__(self, dut: DesignUnderTest, law: Law, words: Sequence[int]) -> None:
        self.dut, self.law, self.word_set = dut, law, dut.word_set(words)
        self.gains: Gains = gains(dut.settling, law, self.word_set, fixed=dut.structured)

    def __call__(self, bits: int) -> Arithmetic:
        design = self.dut.design
        built, graph = design.arithmetic, design.arithmetic.graph
        extra = bits - state_bits(built)
        if not extra and self.law == built.law:
            return built
        fractions = {
            name: each.frac_bits + (0 if name in (*graph.inputs, *graph.outputs) else extra)
            for name, each in built.formats.items()
        }
        demands = self.dut.demands
        fractions = demands.met(graph, self.law, fractions)
        fractions = without_idle_bits(graph, self.law, fractions, {*demands.exact, *demands.least})
        errors = Errors.of(graph, self.law, fractions)
        moved = drift(
            self.dut.settling, self.law, self.word_set, errors.worst, fixed=self.dut.structured
        )
        found = (self.gains.peak + moved).max(axis=0)
        peaks = {
            node.name: max(float(peak), design.certificate.bounds[node.name].peak)
            for node, peak in zip(graph.sums, found, strict=True)
        }
        unsized = Arithmetic(graph, built.register, self.law, {})
        goals = replace(planning.goals(self.dut.spec), pins={}, given=built.formats[INPUT])
        formats = format_search.formats(unsized, goals, fractions, peaks)
        return replace(unsized, formats=formats | {y: built.formats[y] for y in graph.outputs})


def _noisiest(dut: DesignUnderTest, words: Sequence[int]) -> list[int]:
    certificate = dut.design.certificate
    worst = (certificate[name].word for name in ("noise", "rounding"))
    return sorted({*words, *filter(dut.worth_studying, worst)})


def sweep(dut: DesignUnderTest, bits: int, states: list[int], words: list[int]) -> Tables:
    """Make a row for each of `states`, with coefficients of `bits`.

    The mask is measured where the certificate measured it; the noise at `words`, and at the words
    that were worst for the build.
    """
    law = dut.design.arithmetic.law if bits == SEARCHED else dut.pinned(bits)
    figures = shape(dut, law, dut.mask_words())
    try:
        stable = figures["pole_radius"] <= 1 - 1e-14
        resize = _Resizer(dut, law, _noisiest(dut, words)) if stable else None
    except UnreachableError:
        resize = None
    found = []
    for width in states:
        signals = dict.fromkeys(("noise_lsb", "bound_lsb", "multipliers", "cost"), math.nan)
        if resize and (arithmetic := _tried(resize, width)):
            errors = noise.errors_of(arithmetic)
            signals["noise_lsb"] = errors.rms(resize.gains).max() / dut.lsb
            signals["bound_lsb"] = errors.bound(resize.gains).max() / dut.lsb
            signals |= cost(arithmetic, dut.design.hardware)
            width = state_bits(arithmetic) if "state_noise" in dut.omitted else width
        found += rows(coefficient_bits=bits, state_bits=width, **figures, **signals)
    return {"word_lengths": found}


def _tried(resize: _Resizer, bits: int) -> Arithmetic | None:
    """Resize the states, or return None if a node would be wider than a core can have."""
    try:
        return resize(bits)
    except InputError:
        return None


def measured(dut: DesignUnderTest, bits: int, seed: int) -> Tables:
    """Measure the integer model's noise at the word after reset, with states of `bits`."""
    word = dut.register.reset
    resize = _Resizer(dut, dut.design.arithmetic.law, _noisiest(dut, [word]))
    if not (arithmetic := _tried(resize, bits)):
        return {}
    resized = replace(dut, design=replace(dut.design, arithmetic=arithmetic))
    (row,) = noise.budget(resized, word, seed, brief=True)["noise"]
    return {"state_noise": [{"state_bits": bits} | row]}


def with_front(points: list[Row], least_share: float) -> list[Row]:
    """Mark the points that no other beats in both cost and noise.

    Only those compete that keep the mask at `least_share` of the words or more. To count as less,
    a noise must be so by a thousandth: the output's own rounding is a floor that all approach.
    """
    eligible = [p for p in points if not p["mask_share"] < least_share and math.isfinite(p["cost"])]
    front, quietest = set(), math.inf
    for point in sorted(eligible, key=lambda point: (point["cost"], point["noise_lsb"])):
        if point["noise_lsb"] < 0.999 * quietest:
            front.add(id(point))
            quietest = point["noise_lsb"]
    return [point | {"pareto": id(point) in front} for point in points]
