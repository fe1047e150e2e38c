"""This module finds the samples by which a core lags the designed filter, beyond its latency.

Only a delayed loop has such a lag. Each of its sections passes its input straight through as the
plain one does, and the rest several samples late. So a lowpass lags by whole samples for each
section, a highpass hardly at all, and other filters by something between.
"""

from dataclasses import replace

import numpy as np

from iirforge.model.arrays import Complexes
from iirforge.model.forms import loop_forms
from iirforge.model.forms.matrices import Matrices
from iirforge.model.forms.tones import steady_state
from iirforge.model.sfg.graph import OUTPUT, Graph
from iirforge.model.tuning.variable import Constant, values_at
from iirforge.quant.design import Design


def lag(design: Design) -> float:
    """Return the core's lag in samples of its input, over the passband that it has after reset.

    The lag is the pure delay nearest to the difference in phase from the designed filter.
    """
    if design.stages:
        rate = design.arithmetic.register.sample_rate
        each = (lag(own) * (rate / own.arithmetic.register.sample_rate) for own in design.stages)
        return round(sum(each), 1)
    diagram, late = design.diagram, loop_forms.lateness(design.arithmetic.graph)
    if not (diagram and diagram.plain and late):
        return 0.0
    register = diagram.plain.register
    values = diagram.plain.law.values(register.unpack([register.reset]))
    factors, laws = replace(diagram.factors, level=None), {}
    for name, column in values.items():
        laws[name] = Constant(float(column[0]))
    log_omega = (response := factors.response(values)).grid()
    plain, omega = response.at(log_omega)[0], 2 * np.arctan(np.exp(log_omega[0]))

    def delayed(section: Graph) -> Complexes:
        matrices = Matrices("section", section, laws, register)
        graph = loop_forms.delayed("section", section, matrices, late + 1)
        known = values_at(laws | matrices.laws, {})
        return np.asarray(steady_state(graph, known, [1], np.exp(-1j * omega))[OUTPUT])

    formed = sum(
        factor * values.get(gain or "", 1) * np.prod([delayed(each) for each in sections], axis=0)
        for sections, (factor, gain) in zip(factors.sections, factors.gains, strict=True)
    )
    weights = np.gradient(omega) * omega * (abs(plain) > abs(plain).max() / 2)
    behind = np.angle(plain * np.conj(formed))
    return max(0.0, round(float(weights @ behind / (weights @ omega)), 1))


def whole_delay(design: Design, latency: int) -> str | None:
    """Describe the core's lag and its `latency` in a sentence, or return None if it has no lag."""
    if not (samples := lag(design)):
        return None
    clock, rate = design.hardware.clock, design.arithmetic.register.sample_rate
    together = (
        f" The whole delay is {1e9 * (latency / clock + samples / rate):.4g} ns." if clock else ""
    )
    return (
        f"In its passband, the output lags the designed filter by {samples:g} samples, beyond the "
        f"latency of {latency} clocks.{together}"
    )
