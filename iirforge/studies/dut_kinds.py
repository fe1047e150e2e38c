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
- controller: The open loop. An integrator's pole at z = 1 is exact, and is left out of stability
  and `growth`. An attack's error is against far finer arithmetic with the same clamps. It leaves
  out methods, edges, jumps and the sweep of `state_bits`; limit cycles, if it has an integrator.
- faster form: The graph that was built, with its own coefficients and every pole. The mask is
  measured at up to 512 words. A block's response is what a tone gets at its own frequency, and its
  noise is that of the last lane. It leaves out methods; the sweep of `coefficient_bits`, where the
  mask was proved by bounds; and for a band or a highpass proved so, Monte Carlo.
- with `data.max_gain_db`: Tunings within the limit. Attacks take any word, and their error is
  against arithmetic with the same clamps.

`poles` leaves out the sections that a prototype or a loaded filter does not use. A bank builds some
single poles as double ones, which have no derivative, so theirs are NaN. A controller in a faster
form is studied as a controller, on the graph that was built.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.forms.formed_filter import FormedController, FormedFilter
from iirforge.model.sfg.statespace import Values
from iirforge.model.structures import pid
from iirforge.model.structures.lattice import Allpass
from iirforge.model.transfer.response import FrequencyResponse
from iirforge.model.tuning import kinds
from iirforge.model.tuning.bank import Bank
from iirforge.model.tuning.comb import CombFilter
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.mask import BandMask, Figure
from iirforge.model.tuning.register import PROTOTYPE, Codes, warp
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.analysis import coverage, loaded
from iirforge.quant.analysis.coverage import WordSet
from iirforge.quant.analysis.rounding import Demands
from iirforge.quant.design import Design
from iirforge.quant.diagram import BlockDiagram, corners
from iirforge.quant.fixed.arithmetic import Law
from iirforge.quant.pairing import as_quantised
from iirforge.quant.stages import bank_stage, controller_stage
from iirforge.spec import Spec
from iirforge.studies.dut import DesignUnderTest, natural_frequencies
from iirforge.studies.mixed_dut import between_mixers

FORM_WORDS = 512
"""A faster form is slow to measure, so its mask is measured at this many words at most."""
_AS_BUILT = "Every figure is of the faster form that was built: {}."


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


_FORMED: dict[type[VariableFilter], type[DesignUnderTest]] = {
    kinds.BankFilter: FastBankUnderTest,
    kinds.EqualiserFilter: FastEqualiserUnderTest,
}
_KINDS: dict[type[VariableFilter], type[DesignUnderTest]] = {
    kinds.EqualiserFilter: EqualiserUnderTest,
    kinds.TappedFilter: TappedUnderTest,
    CombFilter: CombUnderTest,
    kinds.LoadableFilter: LoadableUnderTest,
    kinds.BankFilter: BankUnderTest,
    kinds.StructuredFilter: StructuredUnderTest,
    kinds.Controller: ControllerUnderTest,
    FormedFilter: FormUnderTest,
    FormedController: FastControllerUnderTest,
}


def under_test(spec: Spec, variable: VariableFilter, design: Design) -> DesignUnderTest:
    """Prepare a filter for its study. A real filter on I/Q samples is studied as a real one."""
    mixed = design.diagram and design.diagram.mixers
    design = between_mixers(design, variable) if mixed else as_quantised(design, variable.network)
    kind = _KINDS.get(type(variable), DesignUnderTest)
    if isinstance(variable, FormedFilter):
        kind = _FORMED.get(type(variable.mask.plain), kind)
    return kind(design, spec, variable)
