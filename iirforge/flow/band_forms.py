"""Chooses how a one-sided band is built: as two mixers around a real filter, or by three shears.

The shears are built first, since they decide the order, and so the words. The mixers are taken
unless they are the larger, or keep less of what the shears keep.
"""

from collections.abc import Sequence
from dataclasses import replace

from iirforge.flow import reasons, speed
from iirforge.flow.speed import Realised
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.core_cost import estimate
from iirforge.model import effort, progress
from iirforge.model.errors import InputError, UnreachableError, in_stage
from iirforge.model.tuning.kinds import HeterodyneBand, ShiftedBand
from iirforge.model.tuning.mixed_mask import DEEPEST_DB, MixedMask
from iirforge.quant.design import HardwareSettings
from iirforge.quant.mixed_link import MixedLink
from iirforge.quant.prices import Estimate
from iirforge.quant.quantise import Chain, Link, chained
from iirforge.quant.ranking import rank, worth

_Built = tuple[Chain, list[Realised]]
_MIXERS = "Band: two mixers around a real filter, since {}."
_SHEARS = "Band: each state is turned by three shears, since {}."
_TIME_FOR_BOTH = 0.3
"""The mixers are not tried beside shears that have taken this share of the build's effort."""


def realise(links: Sequence[Link], hardware: HardwareSettings, lanes: int) -> _Built:
    """Do what `speed.realise` does, with all the one-sided bands in the better of their forms."""
    links = [_mixed(each) if isinstance(each.variable, HeterodyneBand) else each for each in links]
    bands = [each for each in links if isinstance(each.variable, ShiftedBand)]
    if not bands:
        return speed.realise(links, hardware, lanes)
    obstacle = next(filter(None, map(_obstacle, bands)), None)

    def noted(built: _Built, note: str) -> _Built:
        pairs = zip(links, built[1], strict=True)
        return built[0], [
            replace(own, notes=(note,) * (link in bands) + own.notes) for link, own in pairs
        ]

    def with_mixers() -> _Built:
        progress.report("Trying two mixers around a real filter")
        return speed.realise([_mixed(n) if n in bands else n for n in links], hardware, lanes)

    try:
        sheared = speed.realise(links, hardware, lanes)
    except UnreachableError as refusal:
        chained(links)  # If this is refused too, it was not for speed, and the order must rise.
        if obstacle:
            refusal.args = (f"{refusal}. Mixers would be faster, but {obstacle}",)
            raise
        try:
            return noted(with_mixers(), _MIXERS.format("shears in its loops would be too slow"))
        except UnreachableError as second:
            if hardware.max_latency and not isinstance(refusal, speed.TooSlowError) and lanes == 1:
                raise refusal from None
            raise second from None
    if obstacle or not effort.within(_TIME_FOR_BOTH):
        late = "there was no time to try mixers; raise effort for that"
        return noted(sheared, _SHEARS.format(obstacle or late))
    try:
        mixed = with_mixers()
    except UnreachableError as refusal:
        return noted(sheared, _SHEARS.format(f"mixers will not do ({reasons.brief(refusal)})"))
    if lost := _lost(sheared[0], mixed[0]):
        return noted(sheared, _SHEARS.format(f"mixers would not keep the check {lost}"))
    if any(map(_too_wide, mixed[1])):
        return noted(sheared, _SHEARS.format("mixers would not fit filter.coefficient_bits"))
    sizes = [_size(built[0], hardware) for built in (sheared, mixed)]
    by_shears, by_mixers = (f"{worth(size, hardware):.0f}" for size in sizes)
    smaller = "that is the smaller: the core's resources are worth about {} LUTs, against {} for {}"
    if rank(sizes[0], hardware) < rank(sizes[1], hardware):
        return noted(sheared, _SHEARS.format(smaller.format(by_shears, by_mixers, "mixers")))
    return noted(mixed, _MIXERS.format(smaller.format(by_mixers, by_shears, "shears")))


def _mixed(link: Link) -> Link:
    with in_stage(link.name):
        if link.goals.max_gain_db is not None:
            raise InputError(
                'data.max_gain_db does not go with tuning.method = "heterodyne": remove one of them'
            )
        return MixedLink.of(link)


def _obstacle(band: Link) -> str | None:
    """Say why `band` cannot have mixers, if one of its keys rules them out."""
    if band.goals.pins:
        return "the pins in [formats] name the nodes of the shears' form"
    if band.goals.max_gain_db is not None:
        return "data.max_gain_db does not go with mixers"
    assert isinstance(band.variable, ShiftedBand)
    mask = band.variable.mixing.real.mask
    if isinstance(mask, MixedMask) and mask.bands.shape.attenuation_db > DEEPEST_DB:
        return f"an oscillator's spurs would show in a stopband of over {DEEPEST_DB:g} dB"
    return None


def _lost(sheared: Chain, mixed: Chain) -> str | None:
    """Name a check that holds with shears and not with mixers, if there is one."""
    before, after = (
        [check.key for check in (*each.checks, each.retuning) if not check.holds]
        for each in (sheared.certificate, mixed.certificate)
    )
    return next((key for key in after if key not in before), None)


def _too_wide(built: Realised) -> bool:
    link, most = built.link, built.link.goals.coefficient_bits
    if not (isinstance(link, MixedLink) and most):
        return False
    return max(link.step.bits, link.waves.cosine.bits, link.waves.sine.bits) > most


def _size(chain: Chain, hardware: HardwareSettings) -> Estimate:
    return estimate(chain.arithmetic, hardware, schedule(chain.arithmetic, hardware))
