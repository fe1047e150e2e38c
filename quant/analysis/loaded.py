"""The checks of one filter on a loadable core, at every code of its cutoff."""

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.statespace import state_space
from iirforge.model.structures.network import Factors
from iirforge.model.transfer.response import FrequencyResponse
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.register import Codes, Register
from iirforge.quant.analysis.certificate import Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.fixed.arithmetic import Law

_RADIUS_ERROR = 1e-11
"""A pole that is computed to lie no further than this inside the unit circle may lie on it."""


def tunings(register: Register, word: int, coverage: str = "") -> WordSet:
    """List `word` at every code of the cutoff, or alone if the core has no cutoff."""
    codes = register.unpack([word])
    if "cutoff" in codes:
        every = np.arange(register.field("cutoff").count)
        codes = {name: code.repeat(len(every)) for name, code in codes.items()} | {"cutoff": every}
    return WordSet(register, codes, True, coverage)


def stability(factors: Factors, law: Law, word_set: WordSet) -> Check:
    """Check the largest radius of a pole, where the word's own coefficients decide it."""
    values = law.values(word_set.codes)
    poles = [np.linalg.eigvals(state_space(graph, values).a) for graph in factors.sections[0]]
    radii = np.abs(np.concatenate(poles, axis=1)).max(axis=1)
    return word_set.check("stability", radii, 1 - _RADIUS_ERROR - radii, 1.0, "")


def deviation(
    factors: Factors, law: Law, word_set: WordSet, wanted: FrequencyResponse, mask: DeviationMask
) -> Check:
    """Check the response against `wanted`, which is given for the cutoff after reset."""
    parts = []
    for codes in word_set.batches(256):
        (branch,) = wanted.branches
        ideal = FrequencyResponse((branch / _ratios(word_set.register, codes) ** np.arange(3),))
        with np.errstate(all="ignore"):
            parts.append(
                mask.measure(factors.response(law.values(codes)), ideal, codes)["deviation"]
            )
    values, margin = (np.concatenate([getattr(p, n) for p in parts]) for n in ("values", "margin"))
    return word_set.check("deviation", values, margin, mask.limit_db, "dB")


def _ratios(register: Register, codes: Codes) -> Floats:
    """Return the cutoff's factor on every tan(pi f / fs), shaped to scale a response."""
    if "cutoff" not in codes:
        return np.ones((1, 1, 1, 1))
    cutoff = register.field("cutoff")
    return np.exp(cutoff.value(codes["cutoff"]) - cutoff.value(cutoff.reset)).reshape(-1, 1, 1, 1)
