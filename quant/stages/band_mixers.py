"""The two mixers of a band share one angle and one pair of tables, and are outside every loop."""

import math
from dataclasses import replace

import numpy as np

from iirforge.model import effort
from iirforge.model.errors import UnreachableError
from iirforge.model.sfg.graph import Builder, Graph, lane_names
from iirforge.model.structures import heterodyne, mixer
from iirforge.model.tuning.kinds import Mixing
from iirforge.model.tuning.register import Field, Register
from iirforge.model.tuning.variable import Constant, Linear, Precise
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.prover import Prover, without_memory
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import FixedFormat, Overflow
from iirforge.quant.search import tables
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.oscillator_tables import OscillatorTables
from iirforge.quant.stages.framing import preceded
from iirforge.quant.stages.stage import Quantised, Stage

_BEND = 0.21
"""In turns, a centre's second derivative along the scale `signed_tan` is at most this."""


class BandMixer(Stage):
    """This stage is a mixer whose outputs have a gain of at `most` so much, under `law`."""

    def __init__(
        self, graph: Graph, register: Register, goals: Goals, law: Law, most: float
    ) -> None:
        super().__init__(graph, register, goals)
        self._law, self._most = law, most

    def fit(self) -> tuple[Law, Certificate]:
        return self._law, Certificate((), {})

    def prove(self) -> Prover:
        codes = {field.name: np.array([field.reset]) for field in self.register.fields}
        words = WordSet(self.register, codes, True, "every angle")
        prover = without_memory(self.graph, self._most, words)
        prover.how = "since the mixers are outside every loop"
        return prover


class FirstMixer(BandMixer):
    """The mixer before the filter also has the angles, of `angle_bits` each."""

    ending, angle_bits = heterodyne.DOWN, 0

    def completed(self, arithmetic: Arithmetic, certificate: Certificate) -> Quantised:
        front, formats = Builder(self.graph.input_lanes), {}
        heterodyne.add_angles(front, self.graph.output_lanes // 2)
        for node in front.sums:
            phase = node.name.startswith(mixer.PHASE)
            bits = phase_bits(self.law.coefficients[mixer.STEP]) if phase else self.angle_bits
            formats[node.name] = FixedFormat(bits, bits, overflow=Overflow.WRAP)
        return preceded(arithmetic, certificate, front, front.inputs, formats)


def phase_bits(step: Coefficient) -> int:
    return max(2, step.frac_bits)


def mixers_law(step: Coefficient, waves: OscillatorTables, beat: int) -> Law:
    coefficients = {mixer.STEP: step}
    names = (lane_names(each, beat) for each in (mixer.ANGLE, mixer.COSINE, mixer.SINE))
    for angle, *both in zip(*names, strict=True):
        coefficients |= zip(both, waves.of(angle), strict=True)
    return Law(coefficients)


def step_of(mixing: Mixing, register: Register) -> Coefficient:
    """Make the coefficient that is the centre, in turns a sample."""
    law = mixing.step
    assert law.frac_bits is not None
    if isinstance(law, Constant):
        step = tables.Lines(np.array([law.value]), np.zeros(1)).rounded(law.frac_bits)
        return step if law.value else replace(step, frac_bits=2)
    field = register.field(law.field)
    if isinstance(law, Linear):
        return tables.linear(law, field).rounded(law.frac_bits)
    lines = tables.following(law.at, field, lambda _: 0.45 * mixing.slack)
    if lines and law.frac_bits <= lines.most_frac_bits:
        step = lines.rounded(law.frac_bits)
        if table_error(step, law, field) <= mixing.slack:
            return step
    raise UnreachableError(
        "edge placement: no table follows the centre finely enough; raise tuning.tolerance, or "
        "raise the least bandwidth"
    )


def table_error(step: Coefficient, law: Precise, field: Field) -> float:
    """Bound the error of the table `step` at every code, from the ends of short runs of codes.

    Between them, it departs from a straight line by no more than its second derivative allows.
    """
    bend = _BEND * (np.ptp(field.values) / (field.count - 1)) ** 2
    scale = step.frac_bits + step.slope_shift + step.segment_bits
    bend += math.ldexp(2 * max(map(abs, step.curves), default=0), -scale)
    bits = min(step.segment_bits, max(0, math.floor(-math.log2(bend) - law.frac_bits) // 2))
    effort.spend(200 * (field.count >> bits), 100 * (field.count >> bits))
    starts = np.arange(field.lowest >> bits << bits, field.highest + 1, 1 << bits)
    ends = (np.clip(starts + last, field.lowest, field.highest) for last in (0, (1 << bits) - 1))
    errors = (np.abs(step.unrounded(n, n.astype(float)) - law.at(n.astype(float))) for n in ends)
    return float(max(each.max() for each in errors) + bend * 4**bits / 8 + step.rounding)
