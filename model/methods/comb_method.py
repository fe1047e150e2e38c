"""A comb: a notch of one width at each of some multiples of a centre, in cascade.

Scaling tan(pi f / fs) would take the notches off the multiples. So each is a lattice notch with an
angle of its own, and the register's one field is the fundamental, in even steps of frequency.
No notch has a gain above 1 at any frequency, so the others can only add to each one's depth.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from iirforge.model.methods import notch
from iirforge.model.sfg.graph import Builder, Wire
from iirforge.model.structures import svf
from iirforge.model.structures.lattice import Allpass, Reflection
from iirforge.model.structures.network import Branch, Network, Section, Structure
from iirforge.model.tuning.comb import TABLE_ERROR, CombFilter, Harmonic, HarmonicsMask
from iirforge.model.tuning.deviation import DeviationMask, as_error
from iirforge.model.tuning.fields import MAX_FIELD_BITS
from iirforge.model.tuning.job import Geometry
from iirforge.model.tuning.mask import AllOf
from iirforge.model.tuning.register import Field, Register
from iirforge.model.tuning.request import FORM_FLOOR, Request
from iirforge.model.tuning.variable import Constant, RealLaw, VariableFilter

_WORD_SHARE = 0.5
"""The word's own step may take this share of the angle by which a notch may miss its request."""


def comb(
    geometry: Geometry, multiples: Sequence[int], q: float, request: Request, accuracy_db: float
) -> VariableFilter:
    """Design the comb whose fundamental is the edge of `geometry`, and has that `q`."""
    design = _tuned if geometry.ranges else _fixed
    return design(geometry, tuple(multiples), q, request, accuracy_db)


def _fixed(
    geometry: Geometry, multiples: tuple[int, ...], q: float, request: Request, accuracy_db: float
) -> VariableFilter:
    cycles = geometry.width / geometry.sample_rate
    edge = float(svf.coefficients(np.tan(np.pi * cycles / q), None)["a"])
    networks, laws = [], dict[str, RealLaw]()
    for k in multiples:
        reflection = -math.cos(2 * math.pi * k * cycles)
        stage = Reflection(f"k{k}", 1 if reflection < 0 else -1)
        networks.append(notch.around(request, stage, f"h{k}"))
        laws |= {stage.name: Constant(reflection), f"h{k}_a": Constant(edge)}
    mask = AllOf(HarmonicsMask(request, multiples, cycles), DeviationMask(accuracy_db, FORM_FLOOR))
    register = Register(geometry.sample_rate)
    return VariableFilter(_in_cascade(networks), register, laws, mask, 2 * len(multiples), {})


def _tuned(
    geometry: Geometry, multiples: tuple[int, ...], q: float, request: Request, accuracy_db: float
) -> CombFilter:
    rate, span = geometry.sample_rate, geometry.ranges["cutoff"]
    places = {k: _place(geometry, k, q, request) for k in multiples}
    # Half a step of the word turns harmonic k by pi k times that step.
    step = min(notch.allowed_miss(places[k], k * q, request) / (math.pi * k) for k in multiples)
    low, high = span[0] / rate, span[1] / rate
    bits = math.ceil((high - low) / (_WORD_SHARE * step)).bit_length()
    if bits > MAX_FIELD_BITS:
        raise notch.too_fine(request, f"a word of {bits} bits, and the most is {MAX_FIELD_BITS}")
    leader = Field("cutoff", "linear", (0, (1 << bits) - 1), (low, high), span, 0)
    leader, step = (
        replace(leader, reset=leader.code(geometry.width / rate)),
        (high - low) / leader.highest,
    )

    share = math.expm1(math.log1p(as_error(accuracy_db)) / len(multiples))
    each_db, harmonics = -20 * math.log10(1 - share), []
    for k in multiples:
        steering = notch.Steering(f"h{k}_angle", f"h{k}", f"k{k}", TABLE_ERROR, math.pi * k * step)
        own = notch.around_a_rotation(places[k], k * q, request, each_db, steering)
        harmonics.append(Harmonic(k, own, leader))
    return CombFilter(
        _in_cascade([each.notch.network for each in harmonics], float(request.rejects)),
        Register(rate, (leader,)),
        {name: law for each in harmonics for name, law in each.notch.laws.items()},
        HarmonicsMask(request, multiples, leader),
        2 * len(multiples),
        {leader.name: leader.position(geometry.width / rate)},
        tuple(harmonics),
        accuracy_db,
    )


def _place(geometry: Geometry, k: int, q: float, request: Request) -> Geometry:
    """Give harmonic `k` its range, with room at both ends for the error of its table."""
    low, high = (k * hz for hz in geometry.ranges["cutoff"])
    own = replace(geometry, passband=(k * geometry.width,), ranges={"cutoff": (low, high)})
    room = notch.allowed_miss(own, k * q, request) * geometry.sample_rate / math.pi
    return replace(own, ranges={"cutoff": (low - room, high + room)})


def _in_cascade(notches: Sequence[Network], end: float = 1.0) -> Network:
    """Join one-section networks. Each keeps its own lattice, which becomes part of its section."""
    sections = (
        Section(section.name, partial(_with_lattice, section.structure, each.allpass))
        for each in notches
        for section in each.branches[0].sections
    )
    return Network((Branch(tuple(sections), ends=(end, end)),))


def _with_lattice(
    structure: Structure, lattice: Allpass, graph: Builder, x: Wire, allpass: Allpass
) -> Wire:
    assert allpass == Allpass(), "a comb's sections are never mapped again"
    return structure(graph, x, lattice)
