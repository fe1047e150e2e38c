"""A band as two mixers around a real lowpass or highpass, which runs on I and on Q.

    angle' = angle + step        u = exp(-j 2 pi angle') x        y = exp(j 2 pi angle') H[u]

The angle is in turns. Whatever the steps do, this equals `shifted`, which turns every state by each
step. But here no loop holds the centre, so H has the faster forms of any real filter. A real band
takes a real x and keeps twice the real part of y, so its response is H(f - centre) + H(f + centre).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import OUTPUT, UNIT, Builder, Graph, Sum, Term, Wire, lane_names
from iirforge.model.sfg.pairs import Pair, paired
from iirforge.model.sfg.parts import REAL, Parts
from iirforge.model.sfg.statespace import Values
from iirforge.model.structures.mixer import ANGLE, COSINE, PHASE, SINE, STEP
from iirforge.model.structures.shifted import Shifted

DOWN, FILTERED = "_down", "_filtered"
"""These follow the names of the outputs of the first mixer, and of those of H."""
QUADRATURE = Pair("quadrature_")
"""A real band names H's second copy so, since `q_` is for the band's own Q if it has one."""


@dataclass(frozen=True)
class Mixers:
    """Two mixers move some sections' response to a centre, and to minus that too if `real`."""

    real: bool = False

    def angle(self, values: Values) -> Floats:
        """Return the centre, in radians a sample."""
        return 2 * np.pi * np.ravel(values[STEP])


def add_angles(graph: Builder, beat: int) -> None:
    """Add the accumulator, and the angle of each sample of a beat, which includes its own step."""
    one, phase = Wire((Term(UNIT),)), graph.state(PHASE)

    def after(steps: int) -> Wire:
        bits = (bit for bit in range(steps.bit_length()) if steps >> bit & 1)
        return sum((STEP * one << bit for bit in bits), phase)

    last = graph.update(PHASE, after(beat))
    for count, name in enumerate(lane_names(ANGLE, beat), 1):
        graph.sum(name, last if count == beat else after(count), boundary=count == beat)


def mixing_up(result: Parts, beat: int) -> Graph:
    graph, outputs = Builder(2 * beat), list[Wire]()
    tables = zip(lane_names(COSINE, beat), lane_names(SINE, beat), strict=True)
    for i, q, (c, s) in zip(graph.inputs[::2], graph.inputs[1::2], tables, strict=True):
        outputs += [c * i - s * q, c * q + s * i] if result.iq else [(c * i - s * q) << 1]
    return graph.finish(*outputs)


@dataclass(frozen=True)
class RealBand(Shifted):
    """This network is a real band in floating point: twice the I of a one-sided band."""

    result: Parts = field(default=REAL, kw_only=True)

    @cached_property
    def graph(self) -> Graph:
        both = paired(self.plain, self.turn.sums, real_input=True, pair=QUADRATURE)
        terms = tuple(replace(term, shift=term.shift + 1) for term in both.sums[-2].terms)
        return Graph((*both.inner, Sum(OUTPUT, terms, boundary=True)), both.delays)
