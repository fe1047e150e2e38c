"""A fixed filter, rebuilt from its sections in another structure and held to the same checks."""

from collections.abc import Iterator
from dataclasses import replace

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.methods import given
from iirforge.model.methods.cascade import cascade
from iirforge.model.methods.exact import Arrange
from iirforge.model.structures.catalogue import FOR_AUTO, STRUCTURES
from iirforge.model.structures.lattice import Allpass
from iirforge.model.structures.network import SVF, Network
from iirforge.model.structures.rational import Built
from iirforge.model.structures.sections import second_order_sections
from iirforge.model.tuning.comb import HarmonicsMask
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.fixed_mask import FixedMask, Fold
from iirforge.model.tuning.kinds import Controller, HeterodyneBand, LatticeNotch, StructuredFilter
from iirforge.model.tuning.mask import AllOf, BandMask, CloseBandMask, Mask
from iirforge.model.tuning.request import SectionMask
from iirforge.model.tuning.variable import Constant, VariableFilter


def why_only_svf(plain: VariableFilter) -> str | None:
    """Say why `plain` can take no other structure, if that is so."""
    if plain.register.fields:
        return "it is tuned, and only a state-variable section is proved while it is retuned"
    if isinstance(plain, Controller):
        return "it is a controller, whose integrator must stop at its limits"
    if plain.network.result.bands:
        return "it is a crossover or has filter.outputs, whose bands share their states"
    if isinstance(plain, HeterodyneBand):
        return "it is a band between two mixers"
    return "it is complex" if plain.network.result.iq else None


def restructured(
    plain: VariableFilter, structure: str, sos: Floats | None = None, arrange: Arrange = list
) -> StructuredFilter:
    """Rebuild the fixed filter `plain` in `structure`, from `sos` if it was designed from those.

    It raises `UnreachableError` with a reason if the structure cannot express the filter.
    """
    if reason := why_only_svf(plain):
        raise UnreachableError(reason)
    source = plain.section if isinstance(plain, LatticeNotch) else plain
    values, allpass = source.values(source.nominal), source.network.allpass
    masks = {type(mask): mask for mask in _parts(source.mask)}
    bands, centre, deviation = (
        masks.pop(kind, None) for kind in (BandMask, SectionMask, DeviationMask)
    )
    centre = centre or masks.pop(HarmonicsMask, None)
    assert not masks, "no check of the designed filter may be dropped"
    assert isinstance(bands, BandMask | None)
    assert isinstance(deviation, DeviationMask | None)

    if sos is None and allpass == Allpass() and len(source.network.branches) == 1:
        reference, sos = (
            source.network.response(values),
            second_order_sections(source.network, values),
        )
    else:
        sos = second_order_sections(source.network, values).real if sos is None else sos
        reference = given.as_response(given.from_sos(sos))
    lattice = tuple(float(k[0]) for k in allpass.reflections(values))
    fold = None if allpass == Allpass() else Fold(allpass.sign, lattice)
    mask = FixedMask(reference, bands, fold, centre, deviation and replace(deviation, spent=0.0))

    if structure == SVF:
        built = _state_variable(source, sos, arrange)
    else:
        built = (STRUCTURES | FOR_AUTO)[structure](sos)
    laws = {name: Constant(value) for name, value in built.values.items()}
    return StructuredFilter(
        built.network, plain.register, laws, mask, plain.order, {}, plain, built.unrounded
    )


def _parts(mask: Mask) -> Iterator[Mask]:
    if isinstance(mask, AllOf):
        for part in mask.masks:
            yield from _parts(part)
    elif isinstance(mask, CloseBandMask):
        yield BandMask(mask.shape, mask.anchor, mask.tolerance, mask.guard, mask.blur)
        yield from _parts(mask.close)
    else:
        yield mask


def _state_variable(plain: VariableFilter, sos: Floats, arrange: Arrange) -> Built:
    """Keep the sections of `plain`, or write new ones if those have an allpass for a delay."""
    branches, laws = plain.network.branches, plain.laws
    if plain.network.allpass != Allpass():
        branch, laws = cascade(arrange(given.from_sos(sos)), 0.0)
        branches = (branch,)
    network = Network(tuple(replace(branch, ends=(None, None)) for branch in branches))
    return Built(network, {n: law.value for n, law in laws.items() if isinstance(law, Constant)})
