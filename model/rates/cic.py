"""Hogenauer's cascaded integrator-comb filter, which needs no multiplier.

    down:  N times s = s + x        keep one sample in R        N times y = x - x1
    up:    N times y = x - x1       put R - 1 zeros after each  N times s = s + x

Either is a sum of R samples, N times over. The integrators overflow, but their result is right
modulo a power of two that holds the output, so nothing inside is rounded and nothing is lost. Of
order 0, it only keeps samples or adds the zeros.
"""

from dataclasses import dataclass

import numpy as np

from iirforge.model.arrays import Complexes, Floats
from iirforge.model.rates.piece import Piece
from iirforge.model.sfg.graph import Builder, Graph, Wire


@dataclass(frozen=True)
class Cic(Piece):
    name = "cic"
    order: int

    def __str__(self) -> str:
        plain = f"a change by {self.factor}"
        return f"a CIC filter of order {self.order} for {self.factor}" if self.order else plain

    def _peak(self, *, up: bool) -> int:
        """The most by which its integers can grow. Going up, each output sums one tap in R."""
        return int(self.factor ** max(self.order - up, 0))

    def growth(self, *, up: bool) -> int:
        """The bits that its result has beyond its input's. They are taken as fraction bits."""
        return (self._peak(up=up) - 1).bit_length()

    def peak_gain(self, *, up: bool) -> float:
        return self._peak(up=up) / (1 << self.growth(up=up))

    def gain(self, *, up: bool) -> float:
        """Its gain at DC."""
        return float(self.factor ** (self.order - up) / (1 << self.growth(up=up)))

    def add(self, graph: Builder, *, up: bool) -> Wire:
        """Add the integrators, the seam and the combs to `graph`, and return their result."""
        growth = self.growth(up=up)
        if up:
            (x,) = graph.seam([self._combs(graph, graph.input)], ["spread"], up=self.factor)
            return self._integrators(graph, x >> growth)
        total = self._integrators(graph, graph.input >> growth)
        (x,) = graph.seam([total], ["kept"], down=self.factor)
        return self._combs(graph, x)

    def _integrators(self, graph: Builder, x: Wire) -> Wire:
        for number in range(1, self.order + 1):
            total = graph.state(f"sum{number}") + x
            x = graph.sum(f"sum{number}_next", total, boundary=number == self.order)
        return x

    def _combs(self, graph: Builder, x: Wire) -> Wire:
        x = graph.sum("comb0", x) if self.order else x
        for number in range(1, self.order + 1):
            x = graph.sum(f"comb{number}", x - graph.delayed(x, 1), boundary=number == self.order)
        return x

    def graph(self, *, up: bool) -> Graph:
        graph = Builder()
        return graph.finish(graph.input)

    def response(self, cycles: Floats, *, up: bool) -> Complexes:
        turn = np.exp(-1j * np.pi * cycles * self.order * (self.factor - 1))
        return np.asarray(self.gain(up=up) * self.shape(cycles) * turn)

    def shape(self, cycles: Floats) -> Floats:
        """Its amplitude, which is 1 at DC."""
        near = cycles - np.round(cycles)
        flips = (-1.0) ** (np.round(cycles) * (self.factor - 1))
        return np.asarray((flips * np.sinc(self.factor * near) / np.sinc(near)) ** self.order)
