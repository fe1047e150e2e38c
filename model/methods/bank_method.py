"""Several filters as the prototypes of one core, which has as many sections as the longest.

Each section's output is a mix of lp, hp and bp whose weights depend on the prototype alone. A
shorter prototype lets sections pass their input, as lp + hp. Where one prototype has a first-order
section and another a second-order one, the first is built as the second with a pole cancelled.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.structures import svf
from iirforge.model.structures.network import Branch, Network, Section
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.tuning.bank import Bank
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.kinds import BankFilter
from iirforge.model.tuning.mapped import MappedMask
from iirforge.model.tuning.mask import BandMask, Mask
from iirforge.model.tuning.register import PROTOTYPE, Field, Register
from iirforge.model.tuning.variable import Constant, RealLaw, Smooth, VariableFilter

_WIDTHS = ("cutoff", "bandwidth")
_NEGLIGIBLE = 1e-12


def suits(member: VariableFilter) -> bool:
    """Tell if a bank can hold it: its sections move together, with at most a band's lattice."""
    own = {field.name for field in member.register.fields} <= {*_WIDTHS, "centre"}
    masked = isinstance(member.mask, BandMask | MappedMask | DeviationMask)
    network = member.network
    plain = type(network) is Network and len(network.allpass.lattice) <= 1
    return own and masked and plain and type(member) is VariableFilter


def merged(members: Sequence[VariableFilter]) -> VariableFilter:
    """Merge filters that `suits` allows, with equal ranges. Each field is the finest of theirs."""
    first, width, nominal = members[0], _width(members), {PROTOTYPE: 0.0}
    if width:
        own = first.register.field(width.name)
        nominal[width.name] = width.position(float(own.value(first.nominal[width.name])))
        width = replace(width, reset=math.floor(nominal[width.name] + 0.5))
    masks = tuple(_anchored(member.mask, width) for member in members)
    bank = Bank(masks, tuple(member.order for member in members), width)

    placing = max(members, key=_lattice_bits)
    allpass = placing.network.allpass
    laws: dict[str, RealLaw] = {name: placing.laws[name] for name in allpass.coefficients}
    centre = [field for field in placing.register.fields if field.name == "centre"]
    if centre:
        own = first.register.field("centre")
        nominal["centre"] = centre[0].position(float(own.value(first.nominal["centre"])))
        centre = [replace(centre[0], reset=math.floor(nominal["centre"] + 0.5))]

    sections, gains = [], np.ones(len(members))
    for index, analogues in enumerate(
        _slots([analogues_of(member, width) for member in members]), 1
    ):
        section, own_laws, units = _section(f"s{index}", analogues, bank)
        sections.append(section)
        laws, gains = laws | own_laws, gains * units
    gain = None if np.allclose(gains, 1, rtol=_NEGLIGIBLE, atol=0) else "gain"
    laws |= {gain: _by_prototype(gains, bank)} if gain else {}
    fields = (*[width] * bool(width), bank.field, *centre)
    return BankFilter(
        Network((Branch(tuple(sections), gain),), allpass),
        Register(first.register.sample_rate, tuple(filter(None, fields))),
        laws,
        bank,
        max(bank.orders),
        nominal,
    )


def _width(members: Sequence[VariableFilter]) -> Field | None:
    fields = [f for member in members for f in member.register.fields if f.name in _WIDTHS]
    finest = max(fields, key=lambda field: field.bits, default=None)
    return finest and replace(finest, codes=(0, (1 << finest.bits) - 1))


def _anchored(mask: Mask, width: Field | None) -> Mask:
    return (
        replace(mask, anchor=width) if width and isinstance(mask, BandMask | MappedMask) else mask
    )


def _lattice_bits(member: VariableFilter) -> int:
    laws = (member.laws[name] for name in member.network.allpass.coefficients)
    return max((getattr(law, "frac_bits", 0) for law in laws), default=0)


def analogues_of(member: VariableFilter, width: Field | None) -> list[AnalogueSection]:
    """List a member's sections, scaled so that any edge that `width` moves is at frequency 1."""
    (rows,) = member.network.response(member.values(member.nominal)).branches[0]
    edge = member.register.field(width.name).value(member.nominal[width.name]) if width else 0.0
    analogues = (
        AnalogueSection(*map(tuple, row[:, : 3 if row[1, 2] else 2].tolist())) for row in rows
    )
    return [analogue.scaled(math.exp(-edge)) for analogue in analogues]


def _slots(prototypes: Sequence[list[AnalogueSection]]) -> list[list[AnalogueSection]]:
    """For each of the core's sections, list what each prototype puts there, the sharpest last.

    A section that passes its input keeps the poles of another prototype, ready for a switch to it.
    """
    count, rows = max(map(len, prototypes)), list[list[AnalogueSection | None]]()
    for analogues in prototypes:
        ranked = sorted(analogues, key=lambda analogue: -(analogue.damping or math.inf))
        odd = int(ranked[0].order == 1)
        rows.append([*ranked[:odd], *[None] * (count - len(ranked)), *ranked[odd:]])
    slots = []
    for column in zip(*rows, strict=True):
        lender = max(filter(None, column), key=lambda analogue: analogue.order)
        own = [analogue or AnalogueSection(lender.den, lender.den) for analogue in column]
        slots.append([s if s.order == lender.order else _with_cancelled_pole(s) for s in own])
    return slots


def _with_cancelled_pole(analogue: AnalogueSection) -> AnalogueSection:
    num, den = (
        tuple(np.convolve(side, analogue.den).tolist()) for side in (analogue.num, analogue.den)
    )
    return AnalogueSection(num, den)


def _section(
    name: str, analogues: Sequence[AnalogueSection], bank: Bank
) -> tuple[Section, dict[str, RealLaw], Floats]:
    """Make one section and its laws, and give the gain that each prototype is divided by."""
    weights = np.array([[*analogue.ends, _band_weight(analogue)] for analogue in analogues])
    weights[abs(weights) < _NEGLIGIBLE * abs(weights).max(axis=1, keepdims=True)] = 0
    units = np.array(
        [max(w[:2], key=abs) if abs(w[:2]).max() > abs(w[2]) / 1e3 else w[2] for w in weights]
    )
    laws: dict[str, RealLaw] = {}
    mix: dict[str, str | float] = {}
    for tap, column in zip(("lp", "hp", "bp"), weights.T / units, strict=True):
        if np.allclose(column, 1, rtol=_NEGLIGIBLE, atol=0):
            mix[tap] = 1.0
        elif column.any():
            mix[tap], laws[f"{name}_m{tap}"] = f"{name}_m{tap}", _by_prototype(column, bank)

    frequencies, dampings = np.array([(s.frequency, s.damping or 0.0) for s in analogues]).T
    second = analogues[0].order == 2

    def law(letter: str, code: Floats) -> Floats:
        prototype, within = bank.parted(code)
        g = frequencies[prototype] * np.exp(bank.width.value(within) if bank.width else 0.0)
        return svf.coefficients(g, dampings[prototype] if second else None)[letter]

    for letter in "abc" if second else "a":
        laws[f"{name}_{letter}"] = Smooth(bank.joint.name, partial(law, letter), bool(bank.width))
    structure = svf.second_order if second else svf.first_order
    return Section(name, partial(structure, name=name, mix=mix)), laws, units


def _band_weight(analogue: AnalogueSection) -> float:
    """Find the weight of bp, where those of lp and hp are the gains at the two ends."""
    if analogue.damping is None:
        return 0.0
    return (
        analogue.num[1] * analogue.frequency / analogue.den[0] - analogue.damping * analogue.ends[1]
    )


def _by_prototype(values: Floats, bank: Bank) -> RealLaw:
    if np.allclose(values, values[0], rtol=_NEGLIGIBLE, atol=0):
        return Constant(float(values[0]))
    return Smooth(bank.joint.name, lambda code: values[bank.parted(code)[0]])
