"""Says what a study does differently for each kind of filter, and what it leaves out.

- with `tuning.gain_db`: Two of the tunings put the gain at its ends. The response, its sensitivity
  and the mask's figures are those before the gain, as are the methods' `coefficient_bits` and
  `table_entries`; the rest include it.
- with `data.output_range`: The output before its clamp.
- bank: Each prototype against its own mask. As in the certificate, `ripple_db` is prototype 0's and
  `prototype2_ripple_db` is prototype 2's; `mask_share` covers all. It leaves out methods.
- tuned equaliser: Its settings. It leaves out the sweep of `coefficient_bits`; methods other than
  `exact`.
- loadable: The filter that it has after reset, at each cutoff. Jumps and attacks load no other. It
  leaves out the sweep of `coefficient_bits`; methods.
- with `data.max_gain_db`: Tunings within the limit. Attacks take any word, and their error is
  against arithmetic with the same clamps.

`poles` leaves out the sections that a prototype or a loaded filter does not use. A bank builds some
single poles as double ones, which have no derivative, so theirs are NaN. Controllers are in
`controller_dut`, and faster forms in `formed_dut`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg.statespace import Values
from iirforge.model.tuning import kinds
from iirforge.model.tuning.bank import Bank
from iirforge.model.tuning.mask import BandMask, Figure
from iirforge.model.tuning.register import PROTOTYPE, Codes
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.analysis import coverage, loaded
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.rounding import Demands
from iirforge.quant.diagram import BlockDiagram, corners
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.stages import bank_stage
from iirforge.studies.dut import DesignUnderTest


@dataclass(frozen=True)
class EqualiserUnderTest(DesignUnderTest):
    """An equaliser computes its coefficients, so their precision is relative."""

    @property
    def meaningless(self) -> dict[str, str]:
        return {
            "coefficient_bits": "A tuned equaliser computes its coefficients, so their widths are "
            "not swept; filter.accuracy_db sets them."
        }

    def comparable(self, method: str) -> bool:
        return method == "exact"

    def peers(self, word: int) -> Codes:
        steps, own = np.random.default_rng(0).integers, self.codes(word)
        return {
            field.name: np.clip(own[field.name] + steps(-32, 33, 512), field.lowest, field.highest)
            for field in self.register.fields
        }


@dataclass(frozen=True)
class TappedUnderTest(EqualiserUnderTest):
    """A band with several outputs is studied at its last one, as a crossover is."""

    @property
    def remarks(self) -> list[str]:
        last = self.design.result.bands[-1]
        return [f"The sensitivity and the noise are those of the {last} output.", *super().remarks]


@dataclass(frozen=True)
class CombUnderTest(DesignUnderTest):
    """A tuned comb's coefficients follow the codes that its own tables give each notch."""

    @property
    def meaningless(self) -> dict[str, str]:
        return {
            "methods": "A comb has one way to tune, so no methods are compared.",
            "coefficient_bits": "Each notch of a comb has tables of its own, so their widths are "
            "not swept together; filter.attenuation_db and filter.accuracy_db set them.",
        }

    def intended(self, codes: Codes) -> Mapping[str, Any]:
        return self.design.arithmetic.law.evaluated(codes)

    def mask_words(self, most: int = coverage.SAMPLED_WORDS) -> WordSet:
        field = self.variable.register.fields[0]
        codes = {field.name: field.spread(most)}
        return self.completed(WordSet(self.register, codes, field.count <= most, ""))


@dataclass(frozen=True)
class LoadableUnderTest(DesignUnderTest):
    """A loadable core is studied with the filter that it has after reset."""

    padded = True

    @property
    def meaningless(self) -> dict[str, str]:
        found = {
            "methods": "A loadable core has one way to tune, so no methods are compared.",
            "coefficient_bits": "The widths of a loadable core's coefficients are "
            "not swept; filter.accuracy_db and tuning.loadable set them.",
        }
        still = "This core has no setting but the loaded filter, so nothing is retuned."
        return found | dict.fromkeys(() if self.retunable else ("transients", "attacks"), still)

    @property
    def remarks(self) -> list[str]:
        return [
            "Every figure is of the filter that is loaded after reset, and jumps and attacks move "
            "only its settings. The nodes are sized for any filter within tuning.loadable, so "
            "narrower ones may suit this filter and no other. To study another, give it as "
            "[filter].",
            *super().remarks,
        ]

    def intended(self, codes: Codes) -> Mapping[str, Any]:
        assert self.register.loadable
        return {**codes, **{n: self.variable.nominal[n] for n in self.register.loadable.fields}}

    def mask_words(self, most: int = coverage.SAMPLED_WORDS) -> WordSet:
        return loaded.tunings(self.register, self.register.reset)

    def peers(self, word: int) -> Codes:
        every = self.mask_words()
        own = int(self.codes(word).get("cutoff", [0])[0])
        return every.take(slice(max(own - 32, 0), own + 33))


@dataclass(frozen=True)
class BankUnderTest(DesignUnderTest):
    """A bank's laws take one joint code, and each of its prototypes has a mask of its own."""

    padded = True

    @property
    def meaningless(self) -> dict[str, str]:
        return {
            "methods": "A bank is always tuned exactly, so no methods are compared; study a "
            "prototype as the [filter] of a specification to compare them."
        }

    @property
    def _bank(self) -> Bank:
        assert isinstance(self.plain, kinds.BankFilter)
        return self.plain.mask

    @cached_property
    def _joint(self) -> VariableFilter:
        """This is the filter that the quantiser saw, with one field in the place of two."""
        return bank_stage.jointly(self.variable)

    def mask(self, word: int) -> BandMask | None:
        return BlockDiagram.of(self.plain).masks[self.codes(word)[PROTOTYPE][0]]

    def intended(self, codes: Codes) -> Mapping[str, Any]:
        return self._bank.joined(codes)

    def mask_words(self, most: int = coverage.SAMPLED_WORDS) -> WordSet:
        bank, found = self._bank, coverage.for_mask(self._joint, most)
        prototype, within = np.divmod(found.codes[bank.joint.name], bank.size)
        parted = {PROTOTYPE: prototype} | ({bank.width.name: within} if bank.width else {})
        return self.completed(found.but(parted))

    def peers(self, word: int) -> Codes:
        every = self.mask_words()
        return every.take(np.flatnonzero(every.codes[PROTOTYPE] == self.codes(word)[PROTOTYPE]))

    def measure(self, values: Values, codes: Codes) -> dict[str, Figure]:
        """Name the figures as the certificate does: "ripple", and then "prototype1_ripple"."""
        found = {}
        for name, figure in super().measure(values, codes).items():
            number, _, check = name.rpartition(" ")
            found[check if number in ("", "0") else f"prototype{number}_{check}"] = figure
        return found

    def pinned(self, bits: int) -> Law:
        bank, law = self._bank, self.design.arithmetic.law
        own = Law(self.rounded(self._joint, bits))
        own = bank_stage.law_of_two_fields(self._joint, bank, own) if bank.width else own
        return replace(law, coefficients=law.coefficients | own.coefficients)


@dataclass(frozen=True)
class StructuredUnderTest(DesignUnderTest):
    """A fixed filter in a chosen structure has coefficients that were searched for."""

    variable: kinds.StructuredFilter

    @property
    def meaningless(self) -> dict[str, str]:
        found = {"methods": "This structure is never tuned, so no tuning methods are compared."}
        if not self.free:
            shifts = "Every weight of this structure is a shift, so it has no coefficient to vary."
            found |= dict.fromkeys(("coefficient_bits", "monte_carlo"), shifts)
        return found

    @property
    def remarks(self) -> list[str]:
        moved = (
            "The search moved the coefficients together, so that their errors cancel. Sums of "
            "sensitivities and Monte Carlo take those errors as independent, and overstate them. "
            "The sweep of widths rounds the floating-point coefficients, with no search."
        )
        return [moved] * bool(self.free) + super().remarks

    @property
    def demands(self) -> Demands:
        return Demands(self.variable.unrounded)

    def mask(self, word: int) -> BandMask | None:
        """A band filter's mask is not on this filter's own axis, so its edges are at half power."""
        return None if self.variable.mask.fold else super().mask(word)

    def passband(self, word: int, log_omega: Floats, images: Floats) -> Any:
        bands, fold = self.variable.mask.bands, self.variable.mask.fold
        if not (bands and fold):
            return super().passband(word, log_omega, images)
        return (fold.seen_as(log_omega) <= corners(bands, {})[0]) != bands.shape.inverted
