"""The links that can build a stage which has a mixer or a change of rate, the cheapest first."""

import math
from collections.abc import Iterator
from itertools import islice

from iirforge.model import progress
from iirforge.model.errors import UnreachableError
from iirforge.model.methods import exact
from iirforge.model.rates.change import RateChange
from iirforge.model.rates.piece import Lowpass
from iirforge.model.rates.planner import Tempo, cascades
from iirforge.model.tuning.job import Geometry, MaskJob
from iirforge.model.tuning.oscillator import Oscillator
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.design import HardwareSettings
from iirforge.quant.quantise import Link
from iirforge.quant.rate_links import MixerLink, RateLink
from iirforge.quant.search.arrange import arrange
from iirforge.quant.search.goals import Goals
from iirforge.spec import Spec
from iirforge.spec.specification import StageTable

_MOST_CASCADES = 4
_LOOP_SECONDS = 14e-9
"""A loop with a product and two adders takes about this long."""


def links(table: StageTable, own: Spec, goals: Goals, hardware: HardwareSettings) -> Iterator[Link]:
    """`own` has the stage's input, and `hardware` the clocks that a sample of that may take."""
    rate, iq = own.sample_rate, own.data.complex
    if mixer := table.mixer:
        span = (mixer.tune[0], mixer.tune[1]) if mixer.tune else None
        keys = mixer._resolution(rate), mixer.spur_db, mixer.tune_phase
        oscillator, iq_out = Oscillator(rate, mixer.frequency, span, *keys), mixer.output != "real"
        yield MixerLink(None, goals, table.name, oscillator=oscillator, iq_in=iq, iq_out=iq_out)
        return
    progress.report("Planning the change of rate")
    asked, up = table.decimate or table.interpolate, table.interpolate is not None
    assert asked
    higher = rate * asked.factor if up else rate
    edge = asked._passband(higher / asked.factor)
    change = RateChange(asked.factor, edge / higher, asked.attenuation_db, asked.ripple_db, up)
    loop = math.ceil((hardware.clock or 1) * _LOOP_SECONDS) / (1 if up else hardware.channels)
    tempo, found = Tempo(hardware.interval * rate / higher, loop), False
    for pieces in islice(cascades(change, tempo), _MOST_CASCADES):
        lowpass = next((piece for piece in pieces if isinstance(piece, Lowpass)), None)
        for variable in islice(_lowpasses(lowpass), 2) if lowpass else [None]:
            found = True
            yield RateLink(
                variable, goals, table.name, iq, change=change, pieces=pieces, sample_rate=rate
            )
    if not found:
        key = "interpolate" if up else "decimate"
        raise UnreachableError(
            f"no cascade stops {asked.attenuation_db:g} dB between {edge:g} Hz and its alias at "
            f"{higher / asked.factor - edge:g} Hz; lower {key}.passband_edge or attenuation_db"
        )


def _lowpasses(lowpass: Lowpass) -> Iterator[VariableFilter]:
    geometry = Geometry(1.0, "lowpass", (lowpass.passband,))
    selectivity = geometry.selectivity((min(lowpass.stopband, 0.499),))
    job = MaskJob(geometry, "elliptic", lowpass.ripple_db, lowpass.attenuation_db, selectivity)
    return exact.candidates(job, arrange)
