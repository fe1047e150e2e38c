"""The links that can build a stage which has a mixer or a change of rate, the cheapest first."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice

from iirforge.hdl.schedule.choice import meets, schedule
from iirforge.hdl.schedule.core_cost import estimate
from iirforge.model import progress
from iirforge.model.errors import UnreachableError
from iirforge.model.methods import exact
from iirforge.model.rates.change import RateChange
from iirforge.model.rates.piece import Lowpass, Piece
from iirforge.model.rates.planner import Tempo, cascades
from iirforge.model.tuning.job import Geometry, MaskJob
from iirforge.model.tuning.mask import BandMask
from iirforge.model.tuning.oscillator import Oscillator
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.design import HardwareSettings
from iirforge.quant.quantise import Link, chained
from iirforge.quant.ranking import rank
from iirforge.quant.rate_links import MixerLink, RateLink
from iirforge.quant.search.arrange import arrange
from iirforge.quant.search.goals import Goals
from iirforge.spec import Spec
from iirforge.spec.rate_tables import MixerTable
from iirforge.spec.specification import StageTable

_MOST_CASCADES, _MOST_COMPARED, _CLOSE = 6, 3, 1.3
"""The first few cascades are quantised and estimated, if their rough prices are within a ratio."""
_LOOP_SECONDS = 14e-9
"""A loop with a product and two adders takes about this long."""


def oscillator(mixer: MixerTable, rate: float) -> Oscillator:
    span = (mixer.tune[0], mixer.tune[1]) if mixer.tune else None
    keys = mixer._resolution(rate), mixer.spur_db, mixer.tune_phase
    return Oscillator(rate, mixer.frequency, span, *keys)


def links(table: StageTable, own: Spec, goals: Goals, hardware: HardwareSettings) -> Iterator[Link]:
    """`own` has the stage's input, and `hardware` the clocks that a sample of that may take."""
    rate, iq = own.sample_rate, own.data.complex
    if mixer := table.mixer:
        made, iq_out = oscillator(mixer, rate), mixer.output != "real"
        yield MixerLink(None, goals, table.name, oscillator=made, iq_in=iq, iq_out=iq_out)
        return
    progress.report("Planning the change of rate")
    asked, up = table.decimate or table.interpolate, table.interpolate is not None
    assert asked
    higher = rate * asked.factor if up else rate
    edge = asked._passband(higher / asked.factor)
    change = RateChange(asked.factor, edge / higher, asked.attenuation_db, asked.ripple_db, up)
    loop = math.ceil((hardware.clock or 1) * _LOOP_SECONDS) / (1 if up else hardware.channels)
    tempo = Tempo(hardware.interval * rate / higher, loop)
    link = partial(
        RateLink, goals=goals, name=table.name, twice=iq, change=change, sample_rate=rate
    )
    offers = islice(cascades(change, tempo), _MOST_CASCADES)
    found = list(islice(offers, _MOST_COMPARED))
    if not found:
        key = "interpolate" if up else "decimate"
        raise UnreachableError(
            f"no cascade stops {asked.attenuation_db:g} dB between {edge:g} Hz and its alias at "
            f"{higher / asked.factor - edge:g} Hz; lower {key}.passband_edge or attenuation_db"
        )
    close = [pieces for price, pieces in found if price <= _CLOSE * found[0][0]]
    rivals = [link(_lowpass(pieces), pieces=pieces) for pieces in close]
    yield from sorted(rivals, key=partial(_merit, hardware)) if len(rivals) > 1 else rivals
    for _, pieces in chain(found[len(close) :], offers):
        yield link(_lowpass(pieces), pieces=pieces)


def _merit(hardware: HardwareSettings, link: Link) -> tuple[float, ...]:
    """Rank a cascade by the estimate of a core that has it alone. One that is too slow is last."""
    try:
        arithmetic = chained([link]).arithmetic
    except UnreachableError:
        return (math.inf,)
    plan = schedule(arithmetic, hardware := replace(hardware, max_latency=None))
    # Only a lowpass has faster forms.
    slow = 0 if meets(plan, hardware) else 1 if link.variable else 2
    return slow, *rank(estimate(arithmetic, hardware, plan), hardware)


def _lowpass(pieces: Sequence[Piece]) -> VariableFilter | None:
    """Design the lowpass among `pieces`, if there is one."""
    if (lowpass := next((each for each in pieces if isinstance(each, Lowpass)), None)) is None:
        return None
    geometry = Geometry(1.0, "lowpass", (lowpass.passband,))
    selectivity = geometry.selectivity((min(lowpass.stopband, 0.499),))
    job = MaskJob(geometry, "elliptic", lowpass.ripple_db, lowpass.attenuation_db, selectivity)
    variable = next(exact.candidates(job, arrange))
    assert isinstance(variable.mask, BandMask)
    return replace(variable, mask=replace(variable.mask, gain_db=lowpass.ripple_db / 25))
