"""A built core as SciPy's second-order sections, which come from the roots of its own graph."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.model.structures.heterodyne import DOWN, FILTERED
from iirforge.model.structures.sections import in_z
from iirforge.model.transfer import roots
from iirforge.model.transfer.roots import Zpk
from iirforge.quant import linear_form
from iirforge.quant.built_response import BuiltResponse
from iirforge.quant.design import Design
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.linear_form import Node

_TOLERANCE = 1e-3
"""The sections must give the core's response within this share of its size, or of 1."""
_INSTEAD = "use response(hz), or iirforge.design(spec).sos() for the filter as it was designed"


def built_sections(design: Design, word: int, band: int) -> NDArray[Any]:
    """Give the sections of each stage in turn. Of several bands, they are those of `band`."""
    if design.arithmetic.graph.seams or any(stage.is_mixer for stage in design.stages):
        raise InputError(
            "this core has a mixer or a change of rate, which no second-order sections describe; "
            "use response(hz)"
        )
    if design.beat > 1:
        raise InputError(
            f"this core computes blocks of {design.beat} samples, each sample with coefficients of "
            f"its own, so it has no second-order sections; {_INSTEAD}"
        )
    words = design.arithmetic.register.split(word) or [word]
    stages = zip(design.stages or [design], words, strict=True)
    sos = np.vstack([_of_stage(own, w, band if own.result.bands else 0) for own, w in stages])
    response, rate = BuiltResponse(design, word), design.arithmetic.register.sample_rate
    hertz = response.grid(-rate / 2, rate / 2)
    hertz = hertz if design.certificate.rests else hertz[abs(hertz) > 1e-5 * rate]
    powers = np.exp(-2j * np.pi * np.outer(np.arange(3), hertz / rate))
    with np.errstate(all="ignore"):
        found = np.prod((sos[:, :3] @ powers) / (sos[:, 3:] @ powers), axis=0)
    wanted = response.at(hertz)[:, band]
    # A zero far outside the circle is ill-conditioned, but its error is all in the gain.
    if found[peak := np.argmax(abs(wanted))]:
        scale = abs(wanted[peak] / found[peak])
        sos[0, :3], found = sos[0, :3] * scale, found * scale
    if not (abs(found - wanted) <= _TOLERANCE * np.maximum(abs(wanted), 1)).all():
        raise UnreachableError(
            "second-order sections in double precision cannot hold this core's poles and zeros, "
            "which lie too close together; use response(hz)"
        )
    return sos


def _of_stage(design: Design, word: int, band: int) -> NDArray[Any]:
    arithmetic, diagram = design.arithmetic, design.diagram
    if diagram and diagram.mixers:
        return _between_mixers(arithmetic, word, real=diagram.mixers.real)
    if diagram and diagram.two_sided and not diagram.plain:
        # The graph has two real states for each pole, so its own roots would be twice as many.
        values = arithmetic.law.values(arithmetic.register.unpack([word]))
        angle = diagram.turn.angle(values) if diagram.turn else 0
        turns = np.exp(1j * angle * np.array([0, 1, 2, 0, 1, 2]))
        return np.asarray(in_z(diagram.factors.response(values).branches[0][0]) * turns)
    halves = 1 + design.result.iq
    lanes = arithmetic.graph.outputs[band * halves :][:halves]
    nodes = linear_form.nodes_at(arithmetic, word)
    alone = linear_form.needed(nodes, lanes[:1])
    reads = {tap.source for node in alone for tap in node.taps}
    if design.given.count == halves and reads.isdisjoint(arithmetic.graph.inputs[1:]):
        systems = list(_in_series(alone))
    else:
        systems = [
            _complex(nodes, arithmetic.graph.inputs, dict(zip(lanes, (1, 1j), strict=False)))
        ]
    zeros, poles, gains = zip(*map(_roots, systems), strict=True)
    both = [np.concatenate(each) for each in (zeros, poles)]
    spare = min(np.sum(each == 0) for each in both)
    both = [np.delete(each, np.flatnonzero(each == 0)[:spare]) for each in both]
    return roots.to_sos(roots.settled(both[0], both[1], np.prod(gains)))


def _between_mixers(arithmetic: Arithmetic, word: int, *, real: bool) -> NDArray[Any]:
    """Move the filter between two mixers to their centre. The caller sets the gain."""
    (_, step), *_ = linear_form.oscillations(arithmetic, word).values()
    given, result, angle = OUTPUT + DOWN, OUTPUT + FILTERED, 2 * np.pi * float(step)
    nodes = linear_form.needed(linear_form.nodes_at(arithmetic, word), [result])
    own = linear_form.system([node for node in nodes if node.name != given], given, {result: 1})
    if not real:
        turns = np.exp(1j * angle * np.array([0, 1, 2, 0, 1, 2]))
        return np.asarray(roots.to_sos(roots.settled(*_roots(own))) * turns)
    own = own * np.append(np.full(len(own) - 1, np.exp(1j * angle)), 1)
    i, q = np.hstack([-own.imag[:, :-1], own.real]), np.hstack([own.real[:, :-1], own.imag])
    return roots.to_sos(roots.settled(*_roots(np.vstack([q[:-1], i]))))


def _complex(
    nodes: Sequence[Node], inputs: Sequence[str], result: Mapping[str, complex]
) -> NDArray[Any]:
    """Make one complex system of a graph whose I and Q meet."""
    period, halves = nodes[0].period, zip(inputs, (1, -1j), strict=False)
    feeds = [Node(name, (linear_form.Tap("", w / len(inputs)),), period) for name, w in halves]
    return linear_form.system([*feeds, *nodes], "", result)


def _in_series(nodes: Sequence[Node]) -> Iterator[NDArray[Any]]:
    """Cut wherever one signal alone leads on, since a small system has more exact roots."""
    last_read = {tap.source: place for place, node in enumerate(nodes) for tap in node.taps}
    given, part, done = INPUT, list[Node](), 0
    for run, _ in linear_form.loops(nodes):
        part, done = part + run, done + len(run)
        names = (given, *(node.name for node in part))
        leading = [name for name in names if last_read.get(name, -1) >= done] or [part[-1].name]
        if len(leading) == 1 and leading != [given]:
            yield linear_form.system(part, given, {leading[0]: 1})
            given, part = leading[0], []


def _roots(system: NDArray[Any]) -> Zpk:
    """Find the roots of [[A, B], [C, D]]. They are taken from A - 1, where few digits cancel."""
    system = system if system.imag.any() else system.real
    a, b, c, d = system[:-1, :-1], system[:-1, -1], system[-1, :-1], system[-1, -1]
    change, delays = a - np.eye(len(a)), 0
    poles = _eigenvalues(change)
    while not d and delays < len(a):
        # Taking the output a sample ahead adds a zero at z = 0, which is dropped below.
        d = c @ b if abs(c @ b) > 1e-14 * (abs(c) @ abs(b)) else 0
        c, delays = c @ a, delays + 1
    if not d:
        return Zpk(poles, poles, 0.0)
    zeros = _eigenvalues(change - np.outer(b, c) / d)
    return Zpk(zeros[np.argsort(abs(zeros))[delays:]], poles, d)


def _eigenvalues(change: NDArray[Any]) -> NDArray[Any]:
    found = 1 + np.linalg.eigvals(change).astype(complex)
    return np.where(abs(found) < 1e-12, 0, found)
