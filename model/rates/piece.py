"""What every piece of a rate change provides, and the two pieces that keep the rate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.sfg.graph import Builder, Graph


@dataclass(frozen=True)
class Piece:
    """A piece is a fixed filter whose two rates are `factor` apart. It can run either way."""

    name: ClassVar[str]
    """Its nodes have this before their names."""
    factor: int

    @property
    def coefficients(self) -> dict[str, float]:
        """The values of the coefficients of its `graph`, which few bits hold exactly."""
        return {}

    def graph(self, *, up: bool) -> Graph:
        """Write the sums that may round. They all run at one rate."""
        raise NotImplementedError

    def response(self, cycles: Floats, *, up: bool) -> Complexes:
        """Compute what it does to a tone of so many `cycles` a sample, at its higher rate."""
        raise NotImplementedError


@dataclass(frozen=True)
class Level(Piece):
    """y = g x, which makes up for the gain of a CIC filter."""

    name = "level"
    gain: float

    def __str__(self) -> str:
        return "a gain"

    @property
    def coefficients(self) -> dict[str, float]:
        return {"g": self.gain}

    def graph(self, *, up: bool) -> Graph:
        graph = Builder()
        return graph.finish("g" * graph.input)

    def response(self, cycles: Floats, *, up: bool) -> Complexes:
        return np.full(cycles.shape, self.gain + 0j)


@dataclass(frozen=True)
class Lift(Piece):
    """y = x1 + a (2 x1 - x - x2), which lifts a passband that a CIC filter has made droop."""

    name = "lift"
    weight: float

    def __str__(self) -> str:
        return "three taps against the droop"

    @property
    def coefficients(self) -> dict[str, float]:
        return {"a": self.weight}

    def graph(self, *, up: bool) -> Graph:
        graph = Builder()
        now = graph.sum("now", graph.input)
        middle = graph.delayed(now, 1)
        bend = graph.sum("bend", (middle << 1) - now - graph.delayed(now, 2))
        return graph.finish(middle + "a" * bend)

    def response(self, cycles: Floats, *, up: bool) -> Complexes:
        size = 1 + 4 * self.weight * np.sin(np.pi * cycles) ** 2
        return np.asarray(size * np.exp(-2j * np.pi * cycles))


@dataclass(frozen=True)
class Lowpass(Piece):
    """An elliptic lowpass of ordinary sections, which is quantised as any fixed filter is.

    Its edges are in cycles a sample. Its response is known only once it has been `built`.
    """

    name = "lowpass"
    passband: float
    stopband: float
    ripple_db: float
    attenuation_db: float
    built: Callable[[Floats], Complexes] | None = None

    def __str__(self) -> str:
        return "an elliptic lowpass"

    def response(self, cycles: Floats, *, up: bool) -> Complexes:
        assert self.built
        return self.built(cycles)
