"""A mixer, which multiplies by exp(-j 2 pi angle), and the accumulator of its angle in turns.

    angle = phase + offset        phase' = phase + step
    I' = c I + s Q                Q' = c Q - s I

Both sums on the first line are modulo one turn. c and s are tables of the angle's top bits. A new
step changes how fast the phase runs on, and never its value.
"""

from iirforge.model.sfg.graph import UNIT, Builder, Graph, Term, Wire, lane_names
from iirforge.model.sfg.parts import Parts

STEP, OFFSET, PHASE = "step", "offset", "phase"
ANGLE, COSINE, SINE = "angle", "cos", "sin"
"""In a beat, each later sample has these three with its number after them."""


def mixing(given: Parts, result: Parts, beat: int) -> Graph:
    graph, outputs = Builder(given.count * beat), list[Wire]()
    tables = zip(lane_names(COSINE, beat), lane_names(SINE, beat), strict=True)
    for sample, (c, s) in enumerate(tables):
        i = graph.inputs[given.count * sample]
        q = graph.inputs[2 * sample + 1] if given.iq else Wire()
        outputs += [c * i + s * q, c * q - s * i][: result.count]
    return graph.finish(*outputs)


def add_angles(graph: Builder, beat: int, *, offset: bool) -> None:
    """Add the accumulator, and the angle of each sample of a beat."""
    one, phase = Wire((Term(UNIT),)), graph.state(PHASE)

    def after(steps: int) -> Wire:
        bits = (bit for bit in range(steps.bit_length()) if steps >> bit & 1)
        return sum((STEP * one << bit for bit in bits), phase)

    graph.update(PHASE, after(beat))
    for sample, name in enumerate(lane_names(ANGLE, beat)):
        shifted = after(sample) + (OFFSET * one if offset else Wire())
        graph.sum(name, shifted, boundary=sample + 1 == beat)
