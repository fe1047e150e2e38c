"""How the input and each rounding error travel through the quantised filter, word by word."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iirforge.model import effort, progress
from iirforge.model.arrays import Floats
from iirforge.model.sfg.graph import Graph
from iirforge.model.sfg.statespace import EVERY, Lanes, StateSpace, state_space
from iirforge.model.structures.network import Network
from iirforge.model.transfer.conditioning import conditioned
from iirforge.model.transfer.evaluate import of_states
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.lattice_bounds import Nodes
from iirforge.quant.analysis.norms import norms
from iirforge.quant.fixed.arithmetic import Law

SAMPLING_MARGIN = 1.25
"""Figures from sampled words are raised by this factor. That does not make them bounds."""


@dataclass(frozen=True)
class Gains:
    """Each gain is an array of (word, sum). `peak` is the l1 gain from the inputs to each sum.

    The others are from an error at each sum to the output: its l1 gain, power gain and DC gain.
    With several outputs, these have a row for each output of each word. They are `fixed` if the
    coefficients never move, so that the DC gain is what a steady error gets.
    """

    peak: Floats
    l1: Floats
    power: Floats
    dc: Floats
    fixed: bool = False


def _systems(
    graph: Graph, law: Law, word_set: WordSet, step: str, *, fixed: bool = False
) -> Iterator[StateSpace]:
    # Batches small enough for their Gramians to stay in the processor's cache.
    size = max(1, 150_000 // (len(graph.sums) * max(len(graph.delays) ** 2, 32)))
    for index, codes in enumerate(word_set.batches(size)):
        progress.report(step, index * size / len(word_set))
        system = state_space(graph, law.values(codes))
        yield conditioned(system) if fixed else system


def gains(graph: Graph, law: Law, word_set: WordSet, *, fixed: bool = False) -> Gains:
    """Compute the gains at each word. A `fixed` filter may be in an ill-conditioned structure."""
    peaks, parts, lanes, count = [], [], Lanes.of(graph), graph.output_lanes
    for system in _systems(graph, law, word_set, "Bounding every node", fixed=fixed):
        peaks.append(norms(system.select(lanes.signal, EVERY)).l1)
        a, b, c, d = system.select(lanes.errors, lanes.last)
        dc = d + c @ of_states(a, b, 0).real
        each = [norms(StateSpace(a, b, c[:, [i]], d[:, [i]]).transposed()) for i in range(count)]
        parts.append(np.array([*np.moveaxis(np.array(each), 0, 2), dc]))
    peak = np.concatenate(peaks)
    l1, power, dc = np.concatenate(parts, axis=1).reshape(3, -1, len(graph.sums))
    if not word_set.every_word:
        peak, l1 = peak * SAMPLING_MARGIN, l1 * SAMPLING_MARGIN
        # An output's own rounding goes nowhere else, at any word.
        l1[:, lanes.last] = np.tile(np.eye(count), (len(peak), 1))
    return Gains(peak, l1, power, dc, fixed)


def peak_gains(graph: Graph, law: Law, word_set: WordSet) -> Floats:
    """Compute only the l1 gain from the inputs to each sum, with no margin for sampling."""
    systems = _systems(graph, law, word_set, "Bounding every node")
    return np.concatenate([norms(s.select(Lanes.of(graph).signal, EVERY)).l1 for s in systems])


def noise_gains(
    network: Network, law: Law, word_set: WordSet, nodes: Nodes
) -> tuple[Floats, Floats]:
    """Compute `Gains.power` and `dc` at each tuning of the sections. A lattice changes neither.

    An allpass that begins with a delay keeps the mean of any function of frequency. An error in
    a lattice reaches the output as one in the state that it serves would, times its own gain.
    """
    allpass, powers, offsets = network.allpass, [], []
    alone, register, lanes = allpass.alone(), word_set.register, Lanes.of(network.plain)
    a, b, c, d = state_space(alone, law.values(register.unpack([register.reset])))
    to_output = (d + c @ of_states(a, b, 0).real)[0, -1, 1:]
    names = [node.name.removeprefix("s") for node in alone.sums]
    leaks_out = allpass.sign * to_output[[names.index(end) for end in nodes.ends]]
    for system in _systems(network.plain, law, word_set, "Predicting the noise"):
        a, b, c, d = system.select(lanes.errors, lanes.last)
        a, b = (np.repeat(m, c.shape[1], axis=0) for m in (a, b))
        c, d = (m.reshape(len(a), 1, -1) for m in (c, d))
        from_states = of_states(a.mT, c.mT, np.arccos(allpass.sign)).real.mT
        gramian, step = c.mT @ c, a
        while abs(step).max() > 1e-9:
            effort.spend(2e4 + a.size * (10 + a.shape[1] / 5))
            gramian, step = gramian + step.mT @ gramian @ step, step @ step
        power, dc = np.empty((2, len(a), nodes.count))
        power[:, nodes.sections] = d[:, 0] ** 2 + (b * (gramian @ b)).sum(axis=1)
        power[:, nodes.lattice] = gramian.diagonal(0, 1, 2)[:, nodes.owners] * nodes.gains**2
        dc[:, nodes.sections] = (d + from_states @ b)[:, 0]
        dc[:, nodes.lattice] = from_states[:, 0, nodes.owners] * leaks_out
        powers.append(power)
        offsets.append(dc)
    return np.concatenate(powers), np.concatenate(offsets)


def drift(
    graph: Graph, law: Law, word_set: WordSet, errors: Floats, *, fixed: bool = False
) -> Floats:
    """Bound, for each word and sum, how far roundings of size `errors` can move that sum.

    It is loose by a small factor, which is nothing beside the signal that it is added to.
    """
    parts = []
    rounded = np.flatnonzero(errors)
    for system in _systems(graph, law, word_set, "Bounding rounding errors", fixed=fixed):
        a, b, c, d = system.select(Lanes.of(graph).errors, EVERY)
        b, d = (m[..., rounded] * errors[rounded] for m in (b, d))
        identity = np.broadcast_to(np.eye(a.shape[1]), a.shape)
        states = norms(StateSpace(a, b, identity, np.zeros_like(b)), blocks=1).l1
        parts.append((abs(c) @ states[..., None])[..., 0] + abs(d).sum(axis=2))
    return np.concatenate(parts) * (1 if word_set.every_word else SAMPLING_MARGIN)
