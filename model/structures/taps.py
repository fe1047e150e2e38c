"""Several outputs of one state-variable section, which share its states and its coefficients.

    lowpass = lp      bandpass = d bp      highpass = x - d bp - lp

So the three add up to the input, whatever the coefficients are and however they move. All of them
together take no more products than the highpass does alone.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from iirforge.model.sfg.graph import Builder, Graph, Wire
from iirforge.model.structures import svf
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.network import Branch, Network, Section

MIXES: Mapping[str, svf.Mix] = {
    "lowpass": {"lp": 1},
    "bandpass": {"bp": 1},
    "highpass": {"x": 1, "bp": -1, "lp": -1},
}


@dataclass(frozen=True)
class Tapped(Network):
    """This network mixes the signals that `taps` adds to a graph, for each band of its `result`.

    `outputs` has each of those as a section of its own. The network's `branches`, and so its
    `response`, are those of the last.
    """

    taps: Callable[[Builder, Wire, Allpass], Mapping[str, Wire]] = field(kw_only=True)
    outputs: tuple[Section, ...] = field(kw_only=True)

    @cached_property
    def graph(self) -> Graph:
        graph = Builder()
        with graph.scope(self.outputs[0].name):
            taps = self.taps(graph, graph.input, self.allpass)
        return graph.finish(*(svf.mixed(taps, MIXES[name]) for name in self.result.bands))

    @cached_property
    def plain(self) -> Graph:
        return self.graph

    @cached_property
    def alone(self) -> dict[str, Network]:
        """Each output as a network of its own, by name."""
        networks = (Network((Branch((each,)),)) for each in self.outputs)
        return dict(zip(self.result.bands, networks, strict=True))
