"""The most gain that any run of consecutive stages or bands has, at one word or at any.

An integrator has no finite gain at DC, so its stage belongs to no run. One run ends at its input,
and the next begins at its output.

`word` takes any gains for that controller, and the stages before it are as fine as its greatest
gains demand. If the integrator can hold more than full scale, the clamps are higher by that factor,
rounded up to a power of two. A controller with no integrator, or with a leaky one, has a finite
gain and counts in its run like any other stage.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Protocol

import numpy as np

from iirforge.model.errors import InputError
from iirforge.model.sfg.graph import Graph, ancestors
from iirforge.model.sfg.statespace import StateSpace, state_space
from iirforge.model.transfer import evaluate, roots
from iirforge.quant.analysis.certificate import GainLimit
from iirforge.quant.fixed.arithmetic import Arithmetic

SLACK_DB = 0.1
"""A word may pass the limit by this much, so that one that asks for just the limit is taken."""
Run = tuple[float, int, int]
"""A run has its gain in dB, and the indices from 0 of its first and last parts."""


class Amplifier(Protocol):
    """An error of 1 at the input moves the output by `gain`, and by `drift` more at each sample."""

    @property
    def gain(self) -> float: ...

    @property
    def drift(self) -> float: ...


def allowed_gain(parts: Iterable[Amplifier], most: float) -> float:
    """Bound the gain through `parts`, apart from drift, if no run of them has more than `most`."""
    return math.prod(
        min(math.prod(part.gain for part in run), math.inf if integrates else most)
        for integrates, run in groupby(parts, lambda part: part.drift > 0)
    )


def worst_run(arithmetic: Arithmetic, limit: GainLimit, word: int) -> Run:
    """Find the run with the most gain at `word`. That is minus infinity if there is no run."""
    graph = arithmetic.graph
    system = state_space(graph, arithmetic.law.values(arithmetic.register.unpack([word])))
    signals, runs = (graph.inputs, *limit.cuts, graph.outputs), list[Run]()
    for integrates, group in groupby(range(len(limit.parts)), limit.integrators.__contains__):
        if not integrates:
            parts = list(group)
            runs += _runs(graph, system, signals[parts[0] : parts[-1] + 2], parts[0])
    return max(runs, key=lambda run: (round(run[0], 2), run[1] - run[2]), default=(-math.inf, 0, 0))


def _runs(
    graph: Graph, system: StateSpace, signals: Sequence[Sequence[str]], offset: int
) -> Iterator[Run]:
    """Measure the gain from each of `signals` to each later one. The first feeds part `offset`.

    A signal that is added where one part begins meets only the parts from there on.
    """
    names = [node.name for node in graph.sums]
    rows, columns = (
        {name: index for index, name in enumerate(each)}
        for each in (names, [*graph.inputs, *names])
    )
    own = _states_between(graph, signals[0], signals[-1])
    a, b, c, d = system.a[0][np.ix_(own, own)], system.b[0, own], system.c[0][:, own], system.d[0]
    sources = [columns[name] for signal in signals[:-1] for name in signal]
    omega, states = np.zeros(1), np.zeros((1, 0, len(sources)), complex)
    if own:
        omega = roots.grid(np.linalg.eigvals(a).astype(complex), 0, np.pi, 256)
        batches = np.array_split(omega, 1 + len(omega) * len(a) ** 2 // 1_000_000)
        states = np.concatenate([evaluate.of_states(a, b[:, sources], each) for each in batches])
    for first, entering in enumerate(signals[:-1]):
        start = [columns[name] for name in entering]
        driven = states[..., [sources.index(source) for source in start]]
        for last, leaving in enumerate(signals[first + 1 :], first):
            end = [rows[name] for name in leaving]
            response = c[end] @ driven + d[np.ix_(end, start)]
            size = np.linalg.norm(response, 2 if response[0].size > 1 else None, axis=(1, 2)).max()
            yield 20 * float(np.log10(max(size, 1e-30))), offset + first, offset + last


def _states_between(graph: Graph, entering: Collection[str], leaving: Iterable[str]) -> list[int]:
    """List the delays on which the nodes `leaving` depend, looking no further than `entering`."""
    sums = [node for node in graph.sums if node.name not in entering]
    delays = [delay for delay in graph.delays if delay.name not in entering]
    seen = ancestors(sums, delays, leaving) | set(entering)
    return [index for index, delay in enumerate(graph.delays) if delay.name in seen]


def require_within(arithmetic: Arithmetic, limit: GainLimit | None, word: int, whose: str) -> None:
    """Refuse a word that passes the limit. `whose` says what the word is, for the message."""
    if limit is None:
        return
    gain_db, first, last = worst_run(arithmetic, limit, word)
    if gain_db > limit.db + SLACK_DB:
        where = limit.parts[first] + f" to {limit.parts[last]}" * (last > first)
        raise InputError(
            f"{whose} give a gain of {gain_db:.3g} dB through {where}, and data.max_gain_db is "
            f"{limit.db:g}; ask for less gain there, or raise that and build again"
        )
