"""The exact method: state-variable sections whose coefficients follow the bilinear transform."""

from collections.abc import Callable, Iterator, Sequence

from iirforge.model.cascade import cascade
from iirforge.model.job import Geometry, Job
from iirforge.model.mask import BandMask, Mask, Shape
from iirforge.model.network import Network
from iirforge.model.prototype import orders, prototype
from iirforge.model.register import Field, Register
from iirforge.model.stages import Stage
from iirforge.model.tuning import Placement, logarithmic, placement
from iirforge.model.variable import VariableFilter

Arrange = Callable[[Sequence[Stage]], Sequence[Stage]]
"""Chooses the pairing and the order of the stages."""

# Shares of a prototype's room. The register takes most, since a bit there only doubles the
# offset within a segment of the table; the rest is for the coefficients.
_STEP, STEP_BESIDE_CENTRE, CENTRE_GUARD = 0.6, 0.4, 0.125


def candidates(job: Job, arrange: Arrange = list) -> Iterator[VariableFilter]:
    """Filters that meet the job in floating point, from the least order up."""
    geometry = job.geometry
    for order in orders(job):
        lowpass = prototype(job, order)
        stages = [stage.inverted() if geometry.inverted else stage for stage in lowpass.stages]
        anchor, placed = steering(geometry, lowpass.room, lowpass.selectivity)
        shape = Shape(job.ripple_db, job.attenuation_db, lowpass.selectivity, geometry.inverted)
        mask = BandMask(shape, anchor, geometry.tolerance, placed.guard)
        yield assemble(geometry, arrange(stages), anchor, placed, mask)


def steering(
    geometry: Geometry, room: float, selectivity: float
) -> tuple[Field | float, Placement]:
    """What sets the sections' edge, and what places it in a band."""
    placed = placement(geometry, selectivity, CENTRE_GUARD * room)
    name = geometry.width_name
    if name not in geometry.ranges:
        return geometry.nu(geometry.width), placed
    step = room * (STEP_BESIDE_CENTRE if geometry.banded else _STEP)
    span = geometry.ranges[name]
    return logarithmic(name, span, geometry.width, geometry.sample_rate, step), placed


def assemble(
    geometry: Geometry,
    stages: Sequence[Stage],
    anchor: Field | float,
    placed: Placement,
    mask: Mask,
) -> VariableFilter:
    branch, laws = cascade(stages, anchor)
    fields, nominal = placed.fields, placed.nominal
    if isinstance(anchor, Field):
        fields = (anchor, *fields)
        nominal = {anchor.name: anchor.position(geometry.nu(geometry.width))} | nominal
    return VariableFilter(
        Network((branch,), placed.element),
        Register(geometry.sample_rate, fields),
        laws | placed.laws,
        mask,
        sum(stage.order for stage in stages),
        nominal,
    )
