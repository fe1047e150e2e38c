"""This module bounds a filter in a faster form, for every input and every sequence of words.

A scattered loop is s[n] = P s[n-L] + drive. Its state is L sequences that never meet, and no one
ellipsoid holds them all without waste. But if, in some norm and at every word,

    |P| <= 1 - decay        |drive| <= radius * decay

then each of them stays within `radius`. In a delayed loop, the state plus the steps on their way
to it is such a loop, with L = 1 and P = 1 + K, and those steps add K times their sum to its drive.
A notch's loop holds that sum itself, and its products read the state from before those steps.

Whatever else a delay holds is taken to be anything within its own bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

import numpy as np
from scipy import linalg, optimize

from iirforge.model import effort
from iirforge.model.arrays import Floats
from iirforge.model.forms.form import Form
from iirforge.model.forms.formed_network import FormedNetwork, FormedSection
from iirforge.model.sfg.graph import Graph
from iirforge.quant.analysis.bounds import Bounds, in_series, with_outputs
from iirforge.quant.analysis.ellipsoid import best_shape, least_losses

Tap = tuple[str, int]
"""A tap names a node and its age in steps. An age of -1 stands for the error of that sum."""
Linear = dict[Tap, Floats]

_PROBES, _ROUNDS, _MOST_TO_POLISH = 48, 4, 4
_BATCH = 1 << 12
_ROUNDING = 1 + 1e-6
_LEAST_LEFT = 0.1
"""An error that feeds itself must leave this share of the decay."""


def allowing(found: Bounds, doubts: Floats) -> Bounds | None:
    """Widen the bounds `found` to allow for further errors in the sums.

    Sum i may be off by a further `doubts[i, j]` times the bound of node j, where node 0 is the
    input. Return None if those errors could feed themselves.
    """
    nodes = np.vstack([np.eye(1, found.gains.shape[2]), found.gains[0]])
    feedback = doubts @ nodes[:, 1:]
    if not (left := 1 - abs(np.linalg.eigvals(feedback)).max()) > _LEAST_LEFT:
        return None
    # What each source is worth, with the errors that it causes in turn.
    errors = np.linalg.solve(np.eye(len(doubts)) - feedback, doubts @ nodes)
    worth = np.eye(len(nodes)) + np.pad(np.maximum(errors, 0), [(1, 0), (0, 0)]) * _ROUNDING
    return Bounds(found.gains @ worth, found.decay * left, found.outputs)


def doubts(graph: Graph, radii: Mapping[str, float]) -> Floats:
    """Build the matrix that `allowing` takes, for coefficients that may be off by `radii`."""
    index = dict.fromkeys(graph.inputs, 0) | {n.name: i for i, n in enumerate(graph.sums, 1)}
    effort.spend(1e3 * graph.terms + 2 * len(graph.sums) ** 2)
    found = np.zeros((len(graph.sums), 1 + len(graph.sums)))
    for row, node in zip(found, graph.sums, strict=True):
        for term in node.terms:
            if term.coefficient:
                row[index[graph.origin(term.source)]] += 2.0**term.shift * radii[term.coefficient]
    return found


def bounds(network: FormedNetwork, values: Mapping[str, Floats]) -> Bounds | None:
    """Bound every sum of `network` at all the given words, or return None if a loop may grow.

    The result has one row for all the words, and a source for each sum.
    """
    branches = []
    for branch, sections in zip(network.branches, network.sections, strict=True):
        try:
            parts = [
                _of_section(each, network.form, values, each is sections[0]) for each in sections
            ]
        except _Grows:
            return None
        weight = abs(values[branch.gain]).max() if branch.gain else 1.0
        branches.append((in_series(parts), weight * 2.0**branch.shift))
    return with_outputs(branches)


def _of_section(
    section: FormedSection, form: Form, values: Mapping[str, Floats], first: bool
) -> Bounds:
    """Bound the sums of one section, in terms of its inputs and the errors of its sums.

    The input lanes of the `first` section share one bound, and so count as one source.
    """
    graph, loop, rows = section.graph, section.states, max(map(len, values.values()))
    late = 0 if form.scattered else form.delays - 1
    linear = partial(_linear, graph, values, rows, loop, late)
    inputs = 1 if first else graph.input_lanes
    index = {x: lane % inputs for lane, x in enumerate(graph.inputs)}
    index |= {node.name: i for i, node in enumerate(graph.inner, inputs)}
    sources = np.eye(inputs + len(graph.inner))

    def gains_of(tap: Tap) -> Floats:
        name, age = tap
        return sources[index[name]] if age < 0 or name in graph.inputs else bound(name)

    @cache
    def ellipsoid() -> tuple[Floats, Floats, float]:
        """Find the ellipsoid that holds the loop's states.

        Return its shape, its radius for each source, and its decay in a round trip.
        """
        forms = [linear(state) for state in loop]
        taps = list(dict.fromkeys(tap for form in forms for tap in form))
        ages = {age for name, age in taps if name in loop and age >= 0}
        assert len(ages) <= 1, "the loop is not scattered"
        fed_back = [(state, max(ages, default=0)) for state in loop]
        others = [tap for tap in taps if tap not in fed_back]
        step, drive = (_matrix(forms, each, rows) for each in (fed_back, others))
        sizes = np.array([gains_of(tap) for tap in others])
        shape = _shape(step, drive, sizes[:, :inputs].sum(axis=1))
        decay, lengths = _measured(shape, step, drive)
        if not decay.min() > 0:
            raise _Grows
        radii, left = (lengths @ sizes / decay[:, None]).max(axis=0), 1.0
        if late:
            # The steps on their way add up to p <= late (pace (z + p) + push), where z is the
            # state with them, and z <= radii + p pace / decay.
            change = np.linalg.solve(shape, (step - np.eye(len(loop))) @ shape)
            pace, push = np.linalg.norm(change, 2, axis=(1, 2)), (lengths @ sizes).max(axis=0)
            worth = late * (1 + (pace / decay).max())
            if not (left := 1 - worth * pace.max()) > _LEAST_LEFT:
                raise _Grows
            radii = radii + worth * (pace.max() * radii + push) / left
        return shape, radii * _ROUNDING, left * float(decay.min())

    @cache
    def bound(name: str) -> Floats:
        """Bound the sum `name` by weighting the bounds of what it reads, at the worst word."""
        form = {(name, 0): np.ones(rows)} if name in loop else linear(name)
        taps = [tap for tap in form if tap[0] not in loop or tap[1] < 0]
        weights, read = [abs(form.pop(tap)) for tap in taps], [gains_of(tap) for tap in taps]
        for age in dict.fromkeys(age for _, age in form):
            on_states = _matrix([form], [(state, age) for state in loop], rows)[:, 0]
            weights.append(np.linalg.norm(on_states @ ellipsoid()[0], axis=1))
            read.append(ellipsoid()[1])
        effort.spend(rows * len(sources) * (2 + len(read) / 8))
        return np.asarray((np.transpose(weights) @ np.array(read)).max(axis=0))

    gains = np.array([[bound(node.name) for node in graph.inner]])
    outputs = [index[node.terms[0].source] - inputs for node in graph.sums[len(graph.inner) :]]
    return Bounds(gains, ellipsoid()[2] / form.period if loop else 1.0, outputs, inputs)


class _Grows(Exception):
    pass


def _linear(
    graph: Graph,
    values: Mapping[str, Floats],
    rows: int,
    states: Sequence[str],
    late: int,
    name: str,
) -> Linear:
    """Express the sum `name` in terms of the inputs, the delays, the states and the errors.

    Its weight is carried back through the sums that it reads, the latest first. A step that
    reaches a state `late`, or that reads one so late, is written as if it did so at once.
    """
    opaque = {*graph.inputs, *states}
    form: Linear = {(name, -1): np.ones(rows)}
    for node in reversed(graph.sums):
        if (carried := form.get((node.name, -1))) is None:
            continue
        effort.spend(len(node.terms) * (5e3 + 4 * rows))
        for term in node.terms:
            weight = term.sign * 2.0**term.shift * values.get(term.coefficient or "", 1.0)
            source, age = graph.origin(term.source), graph.age(term.source)
            at_once = not age or (age == late and node.name in states)
            if name in states and source in states and age == late + 1:
                age = 1
            tap = (source, -1) if at_once and source not in opaque else (source, age)
            form[tap] = form.get(tap, 0.0) + weight * carried
    return form


def _matrix(forms: Sequence[Linear], taps: Sequence[Tap], rows: int) -> Floats:
    """Take the weights on `taps` out of `forms`, and return them indexed by (word, form, tap)."""
    effort.spend(20 * (size := len(forms) * len(taps) * rows), 16 * size)
    weights = np.zeros((len(forms), len(taps), rows))
    for row, form in zip(weights, forms, strict=True):
        for entry, tap in zip(row, taps, strict=True):
            entry += form.pop(tap, 0.0)
    return np.moveaxis(weights, 2, 0)


def _measured(shape: Floats, step: Floats, drive: Floats) -> tuple[Floats, Floats]:
    """Return the loop's decay and the length of each column of `drive`, at each word."""
    losses = np.minimum(least_losses(shape, step), 1)
    inverse = linalg.solve_triangular(shape, np.eye(len(shape)), lower=True)
    batches = (drive[start : start + _BATCH] for start in range(0, len(drive), _BATCH))
    lengths = np.concatenate([np.linalg.norm(inverse @ batch, axis=1) for batch in batches])
    return losses / (1 + np.sqrt(1 - losses)), lengths


def _shape(step: Floats, drive: Floats, sizes: Floats) -> Floats:
    """Search for a good norm |L^-1 s| of the state, and return its L.

    No proof rests on the search, since the caller checks the norm at each word.
    """
    order = step.shape[1]
    probes = np.unique(np.linspace(0, len(step) - 1, _PROBES).astype(np.int64))
    shape = np.eye(order)

    def badness(shape: Floats, rows: slice | np.ndarray) -> Floats:
        decay, lengths = _measured(shape, step[rows], drive[rows])
        size = np.linalg.norm(shape) * (lengths @ sizes + 1e-300)
        return np.where(decay > 0, size / np.maximum(decay, 1e-300), np.inf)

    def cost(shape: Floats) -> float:
        return float(badness(shape, probes).max()) if np.diag(shape).all() else math.inf

    for _ in range(_ROUNDS):
        starts = (np.eye(order), shape, best_shape(step[probes], drive[probes] * sizes, cost))
        shape = min((start for start in starts if start is not None), key=cost)
        if not cost(shape) < math.inf:
            break
        shape = _polished(shape, cost) if 1 < order <= _MOST_TO_POLISH else shape
        found = badness(shape, slice(None))
        if found.max() <= 1.05 * cost(shape):
            break
        runs = np.array_split(np.arange(len(found)), min(_PROBES, len(found)))
        probes = np.union1d(probes, [run[np.argmax(found[run])] for run in runs])
    return shape


def _polished(shape: Floats, cost: Callable[[Floats], float]) -> Floats:
    rows, columns = (places[1:] for places in np.tril_indices(len(shape)))

    def moved(by: Floats) -> Floats:
        change = np.eye(len(shape))
        change[rows, columns] += by
        return shape @ change

    def log_cost(by: Floats) -> float:
        return math.log(min(cost(moved(by)), 1e300))

    start = 0.1 * np.eye(len(rows) + 1, len(rows), -1)
    options = {"initial_simplex": start, "xatol": 1e-3, "fatol": 1e-3, "maxfev": 60 * len(rows)}
    return moved(optimize.minimize(log_cost, start[0], method="Nelder-Mead", options=options).x)
