"""A Linkwitz-Riley crossover, whose two bands add up to an allpass.

With B the Butterworth polynomial of half the order, and B~(s) = B(-s):

    low = 1 / B^2      allpass = B~ / B      high = allpass - low = (-1)^(order / 2) s^order / B^2

The high band is made as that difference, so the sum is the allpass whatever the low band's errors.
The allpass and both passes through B use the same coefficients, and the allpass takes its first
section from the low band's states. So order 4 has two sections, and three tuned coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import Builder, Graph, Term, Wire
from iirforge.model.sfg.parts import Parts
from iirforge.model.sfg.statespace import Values
from iirforge.model.structures import svf
from iirforge.model.structures.network import Branch, Network, Section

BANDS = Parts(bands=("low", "high"))


@dataclass(frozen=True)
class Crossover(Network):
    """A crossover's `branches` are the allpass and minus the low band, which sum to the high band.

    `shared` mixes the taps of the low band's first section into the allpass's first.
    """

    shared: svf.Mix = field(kw_only=True)
    result: Parts = field(default=BANDS, kw_only=True)

    @classmethod
    def of(cls, weights: Sequence[str | float | None]) -> "Crossover":
        """Make a crossover from -2 times each damping of B, or None for a first-order factor."""
        count = len(weights)

        def section(name: str, index: int, mix: svf.Mix) -> Section:
            structure = svf.first_order if weights[index] is None else svf.second_order
            return Section(name, partial(structure, name=f"s{index + 1}", mix=mix))

        mixes: list[svf.Mix] = [
            {"lp": 2.0, "x": -1.0} if weight is None else {"x": 1.0, "bp": weight}
            for weight in weights
        ]
        allpass = (section(f"a{i + 1}", i, mix) for i, mix in enumerate(mixes))
        low = (section(f"s{i + 1}", i % count, {"lp": 1.0}) for i in range(2 * count))
        return cls((Branch(tuple(allpass)), Branch(tuple(low), sign=-1)), shared=mixes[0])

    def split(self, graph: Builder) -> tuple[Wire, Wire]:
        """Add the section that both branches start with, and return its low and allpass outputs."""
        shared, first = (branch.sections[0] for branch in self.branches)
        low = first.add(graph, graph.input, self.allpass)
        taps = {tap: Wire((Term(f"{first.name}_{tap}"),)) for tap in ("bp", "lp")}
        mixed = svf.mixed(taps | {"x": graph.input}, self.shared)
        return low, graph.sum(f"{shared.name}_out", mixed, boundary=True)

    @cached_property
    def graph(self) -> Graph:
        graph = Builder()
        others, rest = (branch.sections[1:] for branch in self.branches)
        low, allpass = self.split(graph)
        for section in rest:
            low = section.add(graph, low, self.allpass)
        for section in others:
            allpass = section.add(graph, allpass, self.allpass)
        return graph.finish(low, allpass - low)

    @cached_property
    def plain(self) -> Graph:
        return self.graph

    def band(self, values: Values, name: str) -> Floats:
        """Return one band's sections at one tuning, in the layout of `FrequencyResponse`."""
        sections = self.response(values).branches[1][0].copy()
        sections[0, 0] *= -1
        for num, den in sections if name == "high" else ():
            order = 2 if den[2] else 1
            num[:] = den * (np.arange(3) == order)
        if name == "high" and not sections[:, 1, 2].all():
            sections[0, 0] *= -1
        return sections

    def exact_gain(self, z: int) -> None:
        return None
