"""Studies a controller in open loop.

An integrator's pole at z = 1 is exact, and is left out of stability and `growth`. An attack's error
is against far finer arithmetic with the same clamps. The study leaves out methods, edges, jumps and
the sweep of `state_bits`, and limit cycles too if there is an integrator.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.statespace import Values
from iirforge.model.structures import pid
from iirforge.model.transfer.response import FrequencyResponse
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.mask import Figure
from iirforge.model.tuning.register import Codes
from iirforge.quant.analysis import coverage
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.rounding import Demands
from iirforge.quant.stages import controller_stage
from iirforge.studies.dut import DesignUnderTest, natural_frequencies


@dataclass(frozen=True)
class ControllerUnderTest(DesignUnderTest):
    """A controller is studied in open loop. It has no bands, and its integrator never settles."""

    @property
    def meaningless(self) -> dict[str, str]:
        found = {
            "methods": "A controller's gains are its multipliers, so it has no tuning methods to "
            "compare.",
            "edges": "A controller has no band edges, and every frequency outside a notch counts "
            "as its passband.",
            "state_noise": "A controller's own states are as wide as its gains and its limits make "
            "them, so the widths of states are not swept.",
        }
        if not self.free:
            found["coefficient_bits"] = (
                "Every coefficient is a field of the register, so there are no widths to sweep; "
                "tuning.tolerance sets them."
            )
        if self.integrators or not self.design.certificate.rests:
            found["limit_cycles"] = (
                "This controller does not come to rest at zero when its input does, so cycles and "
                "dead band exist only in your closed loop; run Core.model() there."
            )
        if self.retunable:
            found["transients"] = (
                "No gain is inside a loop, so a new word disturbs no state: each term takes its "
                "new gain at once, and nothing has to settle."
            )
        return found

    @property
    def remarks(self) -> list[str]:
        held = " The integrator's pole at z = 1 is exact, and is left out of stability and growth."
        return [
            "Every figure is of the open loop, before the output's clamp. The mask is the "
            "certificate's, which holds each term to its ideal whatever the gains."
            + held
            * bool(self.integrators)
        ]

    @property
    def integrators(self) -> list[str]:
        return [pid.SUM] * (pid.KI in self.variable.laws and pid.LEAK not in self.variable.laws)

    @property
    def _mask(self) -> DeviationMask:
        assert isinstance(self.plain.mask, DeviationMask)
        return self.plain.mask

    @property
    def demands(self) -> Demands:
        formats = self.design.arithmetic.formats
        clamps = {name: formats["y"].frac_bits for name, form in formats.items() if form.limits}
        return Demands([pid.STEP, pid.LAG, *self.integrators], clamps)

    def worth_studying(self, word: int) -> bool:
        """A word whose gains are all 0 has no response."""
        values = self.ideal(word)
        return any(values[name][0] for name in (pid.KP, pid.KI, pid.KD) if name in values)

    def passband(self, word: int, log_omega: Floats, images: Floats) -> Any:
        """Take every frequency but those in a null, where a change in dB says nothing."""
        return self.magnitudes(self.ideal(word), log_omega, images).ravel() > self._mask.floor

    def span(self, response: FrequencyResponse) -> tuple[float, float]:
        """A controller's corners are mostly zeros."""
        found = natural_frequencies(response.branches[0][0].reshape(-1, 3))
        found = [corner for corner in found if abs(corner) < 18]
        return min([*found, 0]) - 4, max([*found, 0]) + 2

    def mask_words(self, most: int = coverage.SAMPLED_WORDS) -> WordSet:
        return self.word_set([self.register.reset])

    def measure(self, values: Values, codes: Codes) -> dict[str, Figure]:
        """Hold each term alone to its ideal, and a fixed controller as a whole too."""
        network, networks = self.variable.network, (self.variable.network, self.plain.network)
        count, ideal = max(map(np.size, values.values())), self.plain.values(codes)
        gains = [name for name in (pid.KP, pid.KI, pid.KD) if name in self.variable.laws]

        def rows(given: Values, alone: str | None) -> Values:
            own = {n: (given[n] if n in self.free else 1.0) if n == alone else 0.0 for n in gains}
            chosen = {**given, **own} if alone else given
            return {name: np.broadcast_to(value, count) for name, value in chosen.items()}

        def deviation(term: str | None) -> Figure:
            parts = map(controller_stage.pid_alone, networks) if term else networks
            responses = controller_stage.compared(
                *parts, values=rows(values, term), ideal=rows(ideal, term)
            )
            mask = replace(self._mask, floor=0.0) if term else self._mask
            with np.errstate(all="ignore"):
                return mask.measure(*responses, {})["deviation"]

        figures = [deviation(term) for term in (*gains, *[None] * (not self.retunable))]
        worst = np.max([figure.values for figure in figures], axis=0)
        margins = np.concatenate([figure.margins for figure in figures])

        poles = network.response(values).poles()
        exact = np.argsort(abs(poles - 1), axis=1)[:, : len(self.integrators)]
        np.put_along_axis(poles, exact, 0, axis=1)
        radius = np.broadcast_to(abs(poles).max(axis=1), count)
        return {
            "stability": Figure(radius, 1.0, "", 1 - 1e-14 - radius[None], 0.0),
            "deviation": replace(figures[0], values=worst, margins=margins),
        }
