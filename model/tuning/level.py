"""`tuning.gain_db`: one more field, and one more product after each output of any graph.

A controller has the product at its input instead, so that its limits stay those of the output.
"""

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import Builder, Graph
from iirforge.model.tuning.fields import on_grid
from iirforge.model.tuning.register import GAIN, Field, Register

STEP_DB = 0.1
LEVEL = "level"
"""This is the name of the gain's coefficient."""
BEFORE = "_before_gain"
"""This suffix names an output as it is before the gain."""
LEADING = "_of_gain"
"""This suffix names the output of a gain that comes before its filter."""


def field(span: tuple[float, float]) -> Field:
    """Make the gain's field. After reset it is as near to 0 dB as `span` allows."""
    return on_grid(GAIN, "linear", span, 0.0, STEP_DB, unit="dB")


def level(gain: Field, code: ArrayLike) -> Floats:
    return np.asarray(10 ** (gain.value(code) / 20))


def in_register(register: Register, gain: Field) -> Register:
    return Register.in_series([("", register), ("", Register(register.sample_rate, (gain,)))])


def graph(lanes: int) -> Graph:
    """Make the graph that multiplies each of `lanes` by the gain."""
    builder = Builder(lanes)
    return builder.finish(*(LEVEL * x for x in builder.inputs))
