"""A real bandpass as two mixers around a lowpass of half its width.

The band's image at minus the centre adds to its response. So the lowpass is given as much more
attenuation as the mask then needs, at the centre that is nearest to 0 Hz or half the sample rate.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.methods.exact import Arrange, assemble
from iirforge.model.methods.shifted_method import Centre, allowed_angle, width
from iirforge.model.prototypes.lowpass import LowpassPrototype, least_selectivity, orders, prototype
from iirforge.model.structures.heterodyne import RealBand
from iirforge.model.structures.shifted import Turn
from iirforge.model.tuning.fields import Placement, check_width
from iirforge.model.tuning.job import MaskJob
from iirforge.model.tuning.kinds import HeterodyneBand, Mixing
from iirforge.model.tuning.mask import GAIN_LIMIT_DB, Shape
from iirforge.model.tuning.mixed_mask import MirroredBands, MixedMask
from iirforge.model.tuning.oscillator import Oscillator
from iirforge.model.tuning.register import Register
from iirforge.model.tuning.variable import Constant, Linear, RealLaw, Smooth, VariableFilter

# Shares of a prototype's `edge_margin`: for the bandwidth's step, and each way for the centre.
_STEP, _GUARD = 0.2, 0.02
_DEEPER_DB = (0, 6.2, 12, 20, 30, 45)
"""A lowpass is tried with each of these added to the attenuation."""
_SPARE_DB = 6
"""With no stopband edge, the edge is put where the lowpass has this to spare, for its ripple."""
_SPARE = 0.1
"""A candidate keeps this share of the limits on the edge and the gain, for the quantiser."""


@dataclass(frozen=True)
class _Lowpass:
    """This is one `lowpass` that might serve `job`."""

    job: MaskJob
    lowpass: LowpassPrototype

    def between(self, clearance: float, arrange: Arrange = list) -> VariableFilter:
        """Make the filter between the mixers, for centres that keep `clearance` cycles a sample."""
        job, margin = self.job, self.lowpass.edge_margin
        anchor = width(job.geometry, _STEP * margin)
        shape = Shape(job.ripple_db, job.attenuation_db, self.lowpass.selectivity)
        bands = MirroredBands(shape, anchor, job.geometry.tolerance, _GUARD * margin, clearance=0)
        clearance -= allowed_angle(bands) / (2 * math.pi)
        mask = MixedMask(replace(bands, clearance=clearance))
        return assemble(job.geometry, arrange(self.lowpass.sections), anchor, Placement(), mask)

    def widest(self, clearance: float, count: int = 5) -> float:
        """Measure `count` bandwidths, and return the Hz up to which all keep the mask.

        That is infinite if all do, and 0 if the narrowest does not.
        """
        real = self.between(clearance)
        codes = {field.name: field.spread(count) for field in real.register.fields}
        response = real.network.response(real.values(codes))
        with np.errstate(all="ignore"):
            figures = real.mask.measure(response, response, codes)
        keeps = np.all([figure.margin >= 0 for figure in figures.values()], axis=0)
        keeps &= figures["edge"].margins.sum(axis=0) >= 2 * _SPARE * self.lowpass.edge_margin
        keeps &= figures["gain"].margin >= _SPARE * GAIN_LIMIT_DB
        if keeps.all() or not keeps[0]:
            return math.inf if keeps[0] else 0.0
        return float(real.register.hertz("bandwidth", codes["bandwidth"][keeps.argmin() - 1]))

    def serves(self, clearance: float) -> bool:
        return self.widest(clearance) == math.inf


def candidates(
    job: MaskJob, centre: Centre, arrange: Arrange, *, allow_misses: bool
) -> Iterator[VariableFilter]:
    """Yield bands made from the lowpass `job`, whose cutoffs are half the bandwidth."""
    rate, (low, high) = job.geometry.sample_rate, centre.span or (centre.hz, centre.hz)
    clearance, lowpasses, found = min(low / rate, 0.5 - high / rate), _lowpasses(job), False
    for each in (each for each in lowpasses if each.serves(clearance)):
        found = True
        yield _band(each.between(clearance, arrange), centre)
    if not found and not allow_misses:
        raise _too_near(lowpasses, clearance, rate)
    if not found:
        first = next((each for each in lowpasses if each.serves(0.25)), lowpasses[0])
        yield _band(first.between(clearance, arrange), centre)


def _lowpasses(job: MaskJob) -> list[_Lowpass]:
    """List the lowpasses to try, by order and then by attenuation."""
    # The image takes from the margin at the edges, so a fixed band needs as much as a tuned one.
    cutoff = job.geometry.width
    tuned = replace(job, geometry=replace(job.geometry, ranges={"cutoff": (cutoff, cutoff)}))
    found = list[_Lowpass]()
    for order in orders(tuned):
        for more in _DEEPER_DB:
            deeper = replace(tuned, attenuation_db=job.attenuation_db + more, order=order)
            try:
                if job.selectivity is None:
                    levels = job.ripple_db, deeper.attenuation_db + _SPARE_DB
                    least = least_selectivity(job.family, order, *levels)
                    deeper = replace(deeper, selectivity=least * (1 + job.geometry.tolerance) ** 2)
                found += (_Lowpass(job, prototype(deeper, each)) for each in orders(deeper))
            except UnreachableError:
                if not more:
                    raise
    return found


def _too_near(lowpasses: list[_Lowpass], clearance: float, rate: float) -> UnreachableError:
    """Say which centres would keep the mask, and which bandwidths would at the centres given."""
    enough, mends = 0.25, []
    able = [each for each in lowpasses if each.serves(enough)]
    for each in able:
        short = clearance
        while enough > 1.002 * short and each.serves(enough):
            middle = math.sqrt(short * enough)
            short, enough = (short, middle) if each.serves(middle) else (middle, enough)
    if able and (least := _rounded(enough * rate, up=True)) < rate / 4:
        mends.append(f"keep the centre from {least:.12g} to {rate / 2 - least:.12g} Hz")
    if widest := max(each.widest(clearance, 33) for each in lowpasses):
        mends.append(f"keep the bandwidth below {_rounded(0.98 * widest, up=False):g} Hz")
    if not mends:
        higher = "raise filter.order, " * (lowpasses[0].job.order is not None)
        mends.append(f"{higher}raise tuning.tolerance or narrow the band")
    return UnreachableError(
        'tuning.method = "heterodyne" leaves an image of the band at minus its centre, and the '
        f"mask cannot allow for that with a centre {clearance * rate:.6g} Hz from 0 Hz or from "
        f'half the sample rate; {", or ".join(mends)}, or choose tuning.method = "exact"'
    )


def _rounded(hz: float, *, up: bool) -> float:
    """Round to three digits."""
    step = 10.0 ** (math.floor(math.log10(hz)) - 2)
    return (math.ceil if up else math.floor)(hz / step) * step


def _band(real: VariableFilter, centre: Centre) -> HeterodyneBand:
    """Give `real` a centre, whose field is the mixers' step itself."""
    assert isinstance(real.mask, MixedMask)
    rate, turn = real.register.sample_rate, Turn("turn", 1)
    resolution = rate * allowed_angle(real.mask.bands) / math.pi
    oscillator = Oscillator(rate, centre.hz, centre.span, resolution, real.mask.spur_db)
    check_width("centre", (bits := oscillator.step_bits) - 1)
    fields = [replace(each, name="centre", key="") for each in oscillator.register.fields]
    first = math.ldexp(oscillator.step(centre.span[0] if centre.span else centre.hz), -bits)
    line = Linear("centre", first, 2.0**-bits, bits)

    def tangent(code: Floats) -> Floats:
        return np.tan(np.pi * line.at(code))

    def sine(code: Floats) -> Floats:
        return np.sin(2 * np.pi * line.at(code))

    laws: list[RealLaw] = [
        Smooth("centre", at) if fields else Constant(float(at(np.zeros(1))[0]))
        for at in (tangent, sine)
    ]
    return HeterodyneBand(
        RealBand(real.network.branches, turn=turn),
        Register(rate, (*real.register.fields, *fields)),
        {**real.laws, **dict(zip(turn.coefficients, laws, strict=True))},
        real.mask,
        real.order,
        {**real.nominal, **{each.name: each.position(centre.hz / rate) for each in fields}},
        Mixing(real, line if fields else Constant(first, bits)),
    )
