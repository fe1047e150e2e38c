"""The proof for any retuning, with ellipsoids for each section in turn, checked at every word.

Prototypes whose poles are far apart may have no useful ellipsoid in common for a whole cascade. One
state-variable section always has, since no tuning or damping lets its state grow in length. The
bound of each section's output, over all words, is then that of the next one's input.
"""

from dataclasses import replace

import numpy as np

from iirforge.model.sfg.graph import OUTPUT
from iirforge.model.sfg.statespace import state_space
from iirforge.model.structures.network import Branch, Network, Section
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.lattice import LatticeBounds
from iirforge.quant.analysis.retuning import Peaks, Proof, Sources
from iirforge.quant.fixed.arithmetic import Law

MOST_AS_A_WHOLE = 8
"""The highest order at which one ellipsoid for the cascade is worth looking for too."""


class InTurn:
    """As `Proof`, for a network of one branch. Where that finds a lower bound, it has that one."""

    def __init__(
        self, network: Network, law: Law, word_set: WordSet, lattice: LatticeBounds | None
    ) -> None:
        (branch,) = network.branches
        self._parts = [_Part(each, network, law, word_set, lattice) for each in branch.sections]
        small = len(network.plain.delays) <= MOST_AS_A_WHOLE
        self._whole = Proof(network, law, word_set, lattice) if small else None
        self._index = {node.name: i for i, node in enumerate(network.graph.sums)}
        gain = abs(law.values(word_set.codes)[branch.gain]) if branch.gain else 1.0
        self._gain, self._words = gain * 2.0**branch.shift, len(word_set)

    def peaks(self, sources: Sources) -> Peaks | None:
        apart, whole = self._apart(sources), self._whole.peaks(sources) if self._whole else None
        if whole is None:
            self._whole = None
        if apart is None or whole is None:
            return apart or whole
        return Peaks(np.minimum(apart.peaks, whole.peaks), max(apart.decay, whole.decay))

    def _apart(self, sources: Sources) -> Peaks | None:
        peaks, decay = np.zeros((self._words, len(self._index))), 1.0
        leaving = np.full(self._words, sources.sizes[0])
        for part in self._parts:
            columns = np.array([self._index[name] for name in part.names])
            sizes = [leaving.max(), *sources.sizes[1 + columns]]
            for source in np.flatnonzero(sizes):
                if (unit := part.unit(int(source))) is None:
                    return None
                peaks[:, columns] += sizes[source] * unit.peaks[:, :-1]
                decay = min(decay, unit.decay)
            leaving = peaks[:, columns[-1]]
        peaks[:, self._index[OUTPUT]] = self._gain * leaving + sources.sizes[-1]
        return Peaks(peaks, decay)


class _Part:
    def __init__(
        self,
        section: Section,
        network: Network,
        law: Law,
        word_set: WordSet,
        lattice: LatticeBounds | None,
    ) -> None:
        alone = Network((Branch((section,)),), network.allpass)
        self.names = [node.name for node in alone.graph.inner]
        values = law.values(word_set.codes)
        # The ellipsoid of the least damping suits any other, so its search begins there.
        a, b, c = (values.get(f"{section.name}_{letter}", np.ones(1)) for letter in "abc")
        damping = np.broadcast_to((a - c) / np.maximum(b, 1e-300), len(word_set))
        order = np.argsort(np.round(np.log(np.maximum(damping, 1e-9)), 1), kind="stable")
        self._proof = Proof(alone, law, word_set.but(word_set.take(order)), lattice)
        self._rows, self._system = np.argsort(order), state_space(alone.graph, values)
        self._units: dict[int, Peaks | None] = {}

    def unit(self, source: int) -> Peaks | None:
        """The bounds when only the input, or one sum's error, is not 0, and that is within 1."""
        if source not in self._units:
            self._units[source] = self._found(source)
        return self._units[source]

    def _found(self, source: int) -> Peaks | None:
        if not self._system.b[:, :, source].any():
            return Peaks(abs(self._system.d[:, :, source]), 1.0)
        found = self._proof.peaks(Sources(*[np.eye(2 + len(self.names))[source]] * 2))
        return found and replace(found, peaks=found.peaks[self._rows])
