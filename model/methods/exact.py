"""The exact method: state-variable sections whose coefficients follow the bilinear transform."""

from collections.abc import Callable, Iterator, Sequence

from iirforge.model.methods.cascade import cascade
from iirforge.model.prototypes.lowpass import orders, prototype
from iirforge.model.structures.network import Network
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.tuning.deviation import of_unity_peak
from iirforge.model.tuning.fields import Placement, logarithmic, placement
from iirforge.model.tuning.job import Geometry, MaskJob
from iirforge.model.tuning.mask import BandMask, Mask, Shape, and_close
from iirforge.model.tuning.register import Field, Register
from iirforge.model.tuning.variable import VariableFilter

Arrange = Callable[[Sequence[AnalogueSection]], Sequence[AnalogueSection]]
"""This function chooses the pairing and the order of the sections."""

# Shares of a prototype's `edge_margin`. The register takes most, since a bit there only doubles the
# offset within a segment of the table; the rest is for the coefficients.
_STEP, STEP_BESIDE_CENTRE, CENTRE_GUARD = 0.6, 0.4, 0.125


def candidates(job: MaskJob, arrange: Arrange = list) -> Iterator[VariableFilter]:
    """Filters that meet the job in floating point, from the least order up."""
    geometry = job.geometry
    for order in orders(job):
        lowpass = prototype(job, order)
        sections = [
            section.inverted() if geometry.inverted else section for section in lowpass.sections
        ]
        anchor, placed = steering(geometry, lowpass.edge_margin, lowpass.selectivity)
        shape = Shape(job.ripple_db, job.attenuation_db, lowpass.selectivity, geometry.inverted)
        bands = BandMask(shape, anchor, geometry.tolerance, placed.guard)
        mask = and_close(bands, of_unity_peak(job.accuracy_db))
        yield assemble(geometry, arrange(sections), anchor, placed, mask)


def steering(
    geometry: Geometry, edge_margin: float, selectivity: float
) -> tuple[Field | float, Placement]:
    """Return the anchor that sets the sections' edge, and the placement that makes it a band."""
    placed = placement(geometry, selectivity, CENTRE_GUARD * edge_margin)
    name = geometry.width_name
    if name not in geometry.ranges:
        return geometry.log_omega(geometry.width), placed
    step = edge_margin * (STEP_BESIDE_CENTRE if geometry.banded else _STEP)
    span = geometry.ranges[name]
    return logarithmic(name, span, geometry.width, geometry.sample_rate, step), placed


def assemble(
    geometry: Geometry,
    sections: Sequence[AnalogueSection],
    anchor: Field | float,
    placed: Placement,
    mask: Mask,
) -> VariableFilter:
    branch, laws = cascade(sections, anchor, exact_gains=geometry.exact_gains)
    fields, nominal = placed.fields, placed.nominal
    if isinstance(anchor, Field):
        fields = (anchor, *fields)
        nominal = {anchor.name: anchor.position(geometry.log_omega(geometry.width))} | nominal
    return VariableFilter(
        Network((branch,), placed.allpass),
        Register(geometry.sample_rate, fields),
        laws | placed.laws,
        mask,
        sum(section.order for section in sections),
        nominal,
    )
