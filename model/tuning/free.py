"""A state-variable section whose frequency and damping both follow the register.

The logarithms of g and d are sums of codes. With g = tan(theta), the coefficients separate into
functions of one variable:

    C = sin(theta) cos(theta)      S = sin(theta)^2      u = d C      w = u / (1 + u)
    b = C - w C                    c = S - w S           a = w + c

An error in w only changes the damping, so it needs far less precision than C and S.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import Builder, Wire
from iirforge.model.structures import svf
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.network import Section
from iirforge.model.tuning.register import Register


@dataclass(frozen=True)
class Logarithm:
    """`offset + step * sum(weight * code)`, over the fields that have `weights`."""

    offset: float
    step: float
    weights: tuple[tuple[str, int], ...] = ()

    def at(self, codes: Mapping[str, ArrayLike]) -> Floats:
        parts = (weight * np.asarray(codes[name], dtype=float) for name, weight in self.weights)
        return np.atleast_1d(self.offset + self.step * sum(parts))

    def sums(self, register: Register) -> tuple[int, int]:
        """The least and the greatest that the weighted sum of the codes can be."""
        low, high = (
            sum(weight * code for (_, weight), code in zip(self.weights, end.values(), strict=True))
            for end in self.extremes(register)
        )
        return low, high

    def extremes(self, register: Register) -> list[dict[str, int]]:
        """The codes that make it least, and those that make it greatest."""
        fields = [(register.field(name), weight > 0) for name, weight in self.weights]
        return [
            {f.name: f.highest if rises == greatest else f.lowest for f, rises in fields}
            for greatest in (False, True)
        ]

    def span(self, register: Register) -> Floats:
        return self.offset + self.step * np.array(self.sums(register), dtype=float)


@dataclass(frozen=True)
class FreeSection:
    """A free section has the logarithms `g` and `d`, and an output that mixes x, bp and lp.

    The coefficient `drive`, if any, weighs the input on its way to the states; `damped` is a second
    weight of bp.
    """

    name: str
    g: Logarithm
    d: Logarithm
    mix: svf.Mix
    drive: str | None = None
    damped: str | None = None

    @property
    def section(self) -> Section:
        return Section(self.name, self._structure)

    def _structure(self, graph: Builder, x: Wire, allpass: Allpass) -> Wire:
        return svf.mixed(self.taps(graph, x, allpass), self.mix)

    def taps(self, graph: Builder, x: Wire, allpass: Allpass) -> dict[str, Wire]:
        """Add the section's nodes to `graph`, and return the signals that `mix` weighs."""
        driven = graph.sum("in", self.drive * x) if self.drive else x
        bp, lp = svf.taps(graph, driven, allpass, self.name)
        bp = graph.sum("dbp", self.damped * bp) if self.damped else bp
        return {"x": x, "bp": bp, "lp": lp}

    @property
    def weight_names(self) -> list[str]:
        names = (self.drive, self.damped, *self.mix.values())
        return [name for name in names if isinstance(name, str)]

    def coefficients(self, codes: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        """The ideal a, b and c."""
        own = svf.coefficients(np.exp(self.g.at(codes)), np.exp(self.d.at(codes)))
        return {f"{self.name}_{letter}": value for letter, value in own.items()}

    def weights(self, values: Mapping[str, Floats]) -> list[Floats]:
        """What x, and its bp and lp, are multiplied by on their way to the output."""

        def value(weight: str | float | None) -> Floats:
            named = values[weight] if isinstance(weight, str) else weight
            return np.atleast_1d(1.0 if named is None else named)

        x, bp, lp = (value(self.mix.get(tap, 0.0)) for tap in ("x", "bp", "lp"))
        return [x, bp * value(self.drive) * value(self.damped), lp * value(self.drive)]
