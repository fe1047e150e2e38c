"""How far `tuning.cutoff` moves the features of one filter out of proportion to each other.

It multiplies tan(pi f / fs) of every frequency by one number. So two notches an octave apart stay
an octave apart only while both are far below the sample rate.
"""

import numpy as np
from scipy import signal

from iirforge.model.arrays import Floats
from iirforge.model.transfer import roots
from iirforge.spec.kinds.base import Job
from iirforge.spec.kinds.feature import MovedFeature

_STANDS_OUT_DB, _DEPTH_DB = 3.1, 20
"""A peak or a dip is a feature if it is higher than ripples are, and is not in a stopband."""


def notes(job: Job, sos: Floats) -> tuple[str, ...]:
    """Write a note of the worst departure at each end of the range, if there are two features."""
    if not (isinstance(job.tuner, MovedFeature) and job.tuning.cutoff):
        return ()
    if getattr(job.filter, "harmonics", None):  # Each of these has an angle of its own.
        return ()
    given = (job.transform.wt if job.transform else job.filter.features()) or ()
    rate, (reset,) = job.sample_rate, job.tuner.geometry(job).passband
    features = np.unique(given) if len(given) > 1 else _peaks_and_dips(sos, rate)
    if len(features) < 2 and not any(abs(features / reset - 1) > 0.25):
        return ()
    ends = []
    for cutoff in (end for end in job.tuning.cutoff if end != reset):
        factor = np.tan(np.pi * cutoff / rate) / np.tan(np.pi * reset / rate)
        moved = np.arctan(factor * np.tan(np.pi * features / rate)) * rate / np.pi
        wanted = features * cutoff / reset
        worst = np.argmax(abs(moved / wanted - 1))
        ends.append(
            f"At cutoff = {cutoff:g} Hz, the one at {features[worst]:.5g} Hz moves to "
            f"{moved[worst]:.6g} Hz and not to {wanted[worst]:.6g} Hz "
            f"({100 * (moved[worst] / wanted[worst] - 1):+.2g} %)."
        )
    return (
        "tuning.cutoff scales tan(pi f / fs), so this filter's features do not stay in proportion, "
        f"and harmonics do not stay harmonics. {' '.join(ends)}",
    )


def _peaks_and_dips(sos: Floats, rate: float) -> Floats:
    zpk = roots.from_sos(sos)
    omega = roots.grid(np.append(zpk.poles, zpk.zeros), 0, np.pi, 512)
    level = 20 * np.log10(abs(roots.response(zpk, omega)) + 1e-300)
    clipped, found = np.maximum(level, level.max() - _DEPTH_DB), []
    for sense in (1, -1):
        plateaus = signal.find_peaks(sense * clipped, prominence=_STANDS_OUT_DB, plateau_size=1)[1]
        for first, last in zip(plateaus["left_edges"], plateaus["right_edges"], strict=True):
            found.append(omega[first + np.argmax(sense * level[first : last + 1])])
    return np.sort(found) * rate / (2 * np.pi)
