"""Bounds for a loaded filter inside a larger core, which hold because each word is held to them.

The stages around a loadable one cannot wait to see its filter. So they are sized for an allowance:
the most that it may amplify, err and add in noise. The certificate is composed from the allowance,
and a filter is loaded only if it keeps within that.
"""

import numpy as np

from iirforge.model.sfg.graph import OUTPUT
from iirforge.quant.analysis.certificate import Bound, Certificate, Check
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.gains import Gains
from iirforge.quant.analysis.prover import Analysis, ByNorms, Prover
from iirforge.quant.analysis.rounding import Errors
from iirforge.quant.fixed.arithmetic import Arithmetic

_FILL = 0.999
"""An inner node is allowed this share of its format."""


class Allowing(Prover):
    """This prover assumes `gains`. What it finds holds for the words that `checks` passes."""

    def __init__(self, gains: Gains, word_set: WordSet) -> None:
        self.gains, self.last, self._word_set = gains, slice(-1, None), word_set

    def analysed(self, signal: Bound, errors: Errors) -> Analysis:
        words, peaks = self._word_set, signal.peak * self.gains.peak
        peaks[:, :-1] = _FILL * 2.0 ** np.ceil(np.log2(peaks[:, :-1] / _FILL))
        error, noise = errors.bound(self.gains), errors.rms(self.gains)
        return Analysis(words, peaks, error, noise, words, peaks)


def checks(arithmetic: Arithmetic, certificate: Certificate, word_set: WordSet) -> list[Check]:
    """Hold the filter in `word_set` to the certificate's allowance, and its nodes to their bounds.

    The bound on its output also bounds its gain, which is that over the bound on its input.
    """
    graph, law, allowance = arithmetic.graph, arithmetic.law, certificate.allowance
    assert allowance
    fractions = {name: form.frac_bits for name, form in arithmetic.formats.items()}
    errors = Errors.of(graph, law, fractions | {OUTPUT: allowance.frac_bits})
    found = ByNorms(graph, law, word_set).analysed(Bound(allowance.signal, 0), errors)
    allowed = [*(certificate.bounds[node.name].peak for node in graph.inner), allowance.peak]
    figures = (
        ("overflow", (found.peaks / allowed).max(axis=1), 1.0, "of its bound"),
        ("rounding", found.error * 2.0**allowance.frac_bits, allowance.error, "steps"),
        ("noise", found.noise * 2.0**allowance.frac_bits, allowance.noise, "steps rms"),
    )
    return [word_set.check(name, own, most - own, most, unit) for name, own, most, unit in figures]
