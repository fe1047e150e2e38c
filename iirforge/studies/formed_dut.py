"""Studies a faster form on the graph that was built, with its own coefficients and every pole.

A block's response is what a tone gets at its own frequency, and its noise is that of the last lane.
The study leaves out methods. Where the mask was proved by bounds, it leaves out the sweep of
`coefficient_bits`, and for a band or a highpass Monte Carlo too.
"""

from dataclasses import dataclass, replace

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.forms.formed_filter import FormedController, FormedFilter
from iirforge.model.sfg.statespace import Values
from iirforge.model.structures.lattice import Allpass
from iirforge.model.transfer.response import FrequencyResponse
from iirforge.model.tuning.register import warp
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.analysis import coverage
from iirforge.quant.analysis.coverage import WordSet
from iirforge.studies.controller_dut import ControllerUnderTest
from iirforge.studies.dut import DesignUnderTest
from iirforge.studies.dut_kinds import BankUnderTest, EqualiserUnderTest

FORM_WORDS = 512
"""A faster form is slow to measure, so its mask is measured at this many words at most."""
_AS_BUILT = "Every figure is of the faster form that was built: {}."


@dataclass(frozen=True)
class FormUnderTest(DesignUnderTest):
    """A faster form is studied as it was built. Its plain sections only place the mask."""

    variable: FormedFilter

    @property
    def plain(self) -> VariableFilter:
        return self.variable.mask.plain

    @property
    def _mapped(self) -> bool:
        """An allpass is multiplied in, so the mask is bounded and not measured."""
        return self.plain.network.allpass != Allpass()

    @property
    def meaningless(self) -> dict[str, str]:
        found = {
            "methods": "Each other method would need a faster form of its own, so none is "
            "compared; to compare their plain sections, study the filter without hardware.clock "
            "and hardware.samples_per_clock."
        }
        bounded = (
            "The mask of this form is proved by bounds on its tables' errors, and not measured"
        )
        if self._mapped:
            found["monte_carlo"] = f"{bounded}, so there is no yield to draw."
            found["mask_figures"] = f"{bounded}, so its figures here are the certificate's."
        if self._mapped or any(c.curves for c in self.design.arithmetic.law.coefficients.values()):
            found["coefficient_bits"] = f"{bounded}, so the widths of coefficients are not swept."
        return found

    @property
    def remarks(self) -> list[str]:
        form = self.variable.mask.form
        lanes = (
            " The response is what a tone gets at its own frequency, without aliases, and the "
            "measured noise is that of each block's last sample."
        )
        return [
            _AS_BUILT.format(form)
            + f" Its mask is measured at up to {FORM_WORDS} words."
            * (self.register.count > FORM_WORDS)
            + lanes * (form.lanes > 1),
            *super().remarks,
        ]

    def response(self, word: int) -> FrequencyResponse:
        """A delayed loop is only near the plain filter, but a form of a band equals it."""
        sections = self.variable.mask.ideal(self.codes(word))
        if self._mapped or self.two_sided:
            return sections
        return replace(super().response(word), branches=sections.branches)

    def magnitudes(self, values: Values, log_omega: Floats, images: Floats) -> Floats:
        at = warp("log_tan", np.clip(abs(images) / self.register.sample_rate, 1e-15, 0.5 - 1e-15))
        sides = self.variable.network.response(values).sides
        sizes = [abs(side.at(at.reshape(1, -1))).reshape(images.shape) for side in sides]
        return np.where(images < 0, sizes[-1], sizes[0])

    def mask_words(self, most: int = coverage.SAMPLED_WORDS) -> WordSet:
        return super().mask_words(min(most, FORM_WORDS))


@dataclass(frozen=True)
class FastControllerUnderTest(ControllerUnderTest, FormUnderTest):
    """A controller that looks ahead is studied as a controller, in the form that was built."""

    variable: FormedController

    @property
    def remarks(self) -> list[str]:
        return [_AS_BUILT.format(self.variable.mask.form), *super().remarks]


@dataclass(frozen=True)
class FastBankUnderTest(FormUnderTest, BankUnderTest):
    """A bank in a faster form is studied as that form, with a mask for each prototype."""


@dataclass(frozen=True)
class FastEqualiserUnderTest(FormUnderTest, EqualiserUnderTest):
    """An equaliser in a faster form is studied as that form, at a sample of its words."""

    @property
    def meaningless(self) -> dict[str, str]:
        own = "Each band has tables of its own, so their widths are not swept together."
        return super().meaningless | {"coefficient_bits": own}

    def mask_words(self, most: int = coverage.SAMPLED_WORDS) -> WordSet:
        return self.completed(coverage.for_mask(self.plain, min(most, FORM_WORDS)))
