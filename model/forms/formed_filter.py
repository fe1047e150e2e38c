"""A variable filter in another form, held to the mask of the plain one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from numpy.typing import ArrayLike

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.forms.complex_forms import complex_network
from iirforge.model.forms.crossover_forms import crossover_network
from iirforge.model.forms.form import Form
from iirforge.model.forms.form_mask import FormMask
from iirforge.model.forms.formed_network import (
    NOT_SLOW,
    FormedNetwork,
    FormedSection,
    Rewriter,
    alone,
)
from iirforge.model.forms.notch_loop import delayed_notch
from iirforge.model.structures import pid
from iirforge.model.structures.crossover import Crossover
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.network import Section
from iirforge.model.tuning.deviation import DeviationMask, as_error
from iirforge.model.tuning.kinds import (
    BankFilter,
    Controller,
    EqualiserFilter,
    LatticeNotch,
    NotchSection,
)
from iirforge.model.tuning.variable import Constant, RealLaw, VariableFilter

_LEAKY = "data.output_range makes its slow pole an integrator, which clamps at each sample"
Rewritten = tuple[FormedNetwork, Mapping[str, RealLaw]]


@dataclass(frozen=True)
class FormedFilter(VariableFilter):
    """A filter in a faster form. Its mask has the plain filter that it was made from."""

    network: FormedNetwork
    mask: FormMask

    @property
    def pieces(self) -> int:
        return self.mask.plain.pieces

    def values(self, codes: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        plain = self.mask.plain
        return super().values(plain.mask.joined(codes) if isinstance(plain, BankFilter) else codes)


@dataclass(frozen=True)
class FormedController(FormedFilter):
    """A controller in which every loop that holds a product looks ahead."""


def formed(plain: VariableFilter, form: Form) -> FormedFilter:
    """Rewrite every section of `plain` in `form`, or raise `UnreachableError` to say why not."""
    if reason := plain.why_only_plain():
        raise UnreachableError(reason)
    if isinstance(plain, Controller) and form.kind != "look-ahead":
        clamps = _LEAKY if pid.LEAK in plain.laws else pid.CLAMPS
        raise UnreachableError(clamps if form.scattered else "a controller should not lag")
    if isinstance(plain, LatticeNotch) and not form.scattered:
        plain = plain.section
    if plain.network.result.iq:
        network, laws = complex_network(plain, form)
    elif isinstance(plain.network, Crossover):
        network, laws = crossover_network(plain, form)
    elif isinstance(plain, EqualiserFilter):
        network, laws = _of_bands(plain, form)
    else:
        network, laws = _of_branches(
            plain.jointly if isinstance(plain, BankFilter) else plain, form
        )
    used = {name: laws[name] for name in network.graph.coefficients}
    kind = FormedController if isinstance(plain, Controller) else FormedFilter
    return kind(network, plain.register, used, FormMask(plain, form), plain.order, plain.nominal)


def _of_branches(plain: VariableFilter, form: Form) -> Rewritten:
    network, rewriter = plain.network, Rewriter(plain, form)
    if not form.scattered and network.allpass != Allpass():
        raise UnreachableError("a lattice places its band" if network.allpass.lattice else NOT_SLOW)

    def rewritten(section: Section) -> FormedSection:
        if isinstance(plain, NotchSection):
            found = delayed_notch(plain, form.delays)
        elif section.name == pid.NAME:
            found = _pid_ahead(section, plain, form.delays)
        else:
            return rewriter.section(section.name, alone(section, network.allpass))
        if found is None:
            raise UnreachableError(NOT_SLOW)
        rewriter.laws |= found[1]
        return found[0]

    sections = tuple(tuple(map(rewritten, branch.sections)) for branch in network.branches)
    return FormedNetwork(network.branches, Allpass(), form, sections), rewriter.laws


def _of_bands(plain: EqualiserFilter, form: Form) -> Rewritten:
    """Rewrite each band of an equaliser as the filter of one field that it is alone."""
    networks, laws = zip(*(_of_branches(band, form) for band in plain.bands), strict=True)
    sections = tuple(network.sections[0][0] for network in networks)
    merged = {name: law for own in laws for name, law in own.items()}
    return FormedNetwork(plain.network.branches, Allpass(), form, (sections,)), merged


def _pid_ahead(
    section: Section, plain: VariableFilter, delays: int
) -> tuple[FormedSection, dict[str, RealLaw]]:
    """Write a PID section whose lag and leak look ahead, and the laws that this adds or changes."""
    laws, own = plain.laws, dict[str, float]()
    if isinstance(a := laws.get(pid.A), Constant):
        own |= pid.ahead(a.value, delays)
    if isinstance(leak := laws.get(pid.LEAK), Constant):
        if delays > (most := pid.most_delays(leak.value)):
            raise UnreachableError(f"its leak is so fast that only {most} delays are proved safe")
        assert isinstance(plain.mask, DeviationMask)
        own |= pid.leak_ahead(leak.value, delays, as_error(plain.mask.limit_db) / 8)
    structure = partial(pid.parallel, given=frozenset({*laws, *own}), delays=delays)
    found = FormedSection(alone(replace(section, structure=structure), Allpass()), ())
    return found, {name: Constant(value) for name, value in own.items()}
