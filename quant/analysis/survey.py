"""A proof for a whole network, with the estimates from which the search for formats starts."""

from iirforge.model.structures.network import Network
from iirforge.model.structures.shifted import Shifted
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.gains import Gains, gains, noise_gains
from iirforge.quant.analysis.in_turn import InTurn
from iirforge.quant.analysis.lattice import LatticeBounds, Nodes
from iirforge.quant.analysis.retuning import Proof, Settled
from iirforge.quant.analysis.turning import Turned
from iirforge.quant.fixed.arithmetic import Law


class Survey:
    """`peaks` is that of the `method`. `beside` has the sums that are no part of a section."""

    def __init__(
        self, network: Network, law: Law, word_set: WordSet, method: type[Proof | InTurn | Settled]
    ) -> None:
        self._network, self._law, self._word_set = network, law, word_set
        allpass = network.allpass
        lattice = LatticeBounds.of(allpass, law, word_set.register) if allpass.lattice else None
        self._nodes = Nodes(network.graph, network.plain, lattice)
        self.peaks, self.beside = method(network, law, word_set, lattice).peaks, self._nodes.lattice

    def estimates(self, few: WordSet) -> Gains:
        """`peak` and `l1` are at `few` words, and the rest at all."""
        network, law, nodes = self._network, self._law, self._nodes
        fixed = gains(network.plain, law, few)
        peak = (gains(network.graph, law, few) if network.allpass.lattice else fixed).peak
        noise = noise_gains(network, law, self._word_set, nodes)
        return Gains(peak, nodes.from_sections(fixed.l1), *noise)


def surveyed(
    network: Network, law: Law, word_set: WordSet, method: type[Proof | InTurn | Settled]
) -> Survey | Turned:
    if isinstance(network, Shifted):
        return Turned(network, law, word_set, method)
    return Survey(network, law, word_set, method)
