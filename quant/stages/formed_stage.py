"""This stage quantises a filter in a faster form, and bounds its nodes a loop at a time.

Sections with plain delays are searched like any others, with their response measured at each word.
A lattice is allpass by its structure only while it stands in the place of each delay. Once it is
multiplied in, every table is held close enough that the whole filter stays near the ideal one.
So are those of a form that would take too long to measure, at the price of wider coefficients.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from iirforge.model import effort, progress
from iirforge.model.errors import UnreachableError
from iirforge.model.forms.band_shares import BandShares
from iirforge.model.forms.form_mask import ALIASING_DB
from iirforge.model.forms.formed_filter import FormedFilter
from iirforge.model.sfg.graph import INPUT, OUTPUT
from iirforge.model.structures.lattice import Allpass
from iirforge.model.tuning.deviation import DeviationMask
from iirforge.model.tuning.kinds import EqualiserFilter, NotchSection, TrackingNotch
from iirforge.model.tuning.variable import Smooth
from iirforge.quant.analysis import coverage, enclosure, end_gains, loop_bounds
from iirforge.quant.analysis.bounds import Bounds
from iirforge.quant.analysis.certificate import Certificate, Check
from iirforge.quant.analysis.gains import noise_gains, peak_gains
from iirforge.quant.analysis.lattice_bounds import Nodes
from iirforge.quant.analysis.prover import ByGains, Prover, Steady
from iirforge.quant.analysis.rounding import Demands
from iirforge.quant.analysis.survey import ESTIMATES
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import FixedFormat, Overflow
from iirforge.quant.search.bounded_law import PROBES, cheapest_law, leeway, moved
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.law_search import measure_all
from iirforge.quant.search.refusals import Obstacle
from iirforge.quant.stages.bank_stage import BankStage
from iirforge.quant.stages.cascade_stage import CascadeStage
from iirforge.quant.stages.stage import Stage

_MOST_WORK = 5e9
"""A figure that is only for information may take this many multiplications: a few seconds."""
_ROUGH_BITS = 16


class FormedStage(CascadeStage):
    """This stage takes any formed filter. A bank or an equaliser gets the subclass for its kind."""

    variable: FormedFilter

    @cached_property
    def _enclosure(self) -> enclosure.Enclosure:
        return enclosure.Enclosure(self.variable)

    def fit(self) -> tuple[Law, Certificate]:
        plain, form = self.variable.mask.plain, self.variable.mask.form
        measuring = _measuring(self.variable)
        if isinstance(plain, NotchSection):
            most = min(self.goals.most_words, enclosure.MOST_ROWS)
            if (words := plain.register.count) > most:
                raise UnreachableError(f"its {words} words are too many to measure one by one")
        if plain.network.allpass != Allpass():
            law, shape = self._near_the_ideal()
        elif not form.scattered or effort.within(0.7, measuring):
            law, shape = super().fit()
        else:
            try:
                law, shape = self._near_the_ideal()
            except UnreachableError:
                # The bounds are too loose for it, so it is measured if even a hurried search fits.
                effort.expect(measuring / 2)
                law, shape = super().fit()
        ends = end_gains.kept(plain.network, Arithmetic(self.graph, self.register, law, {}))
        return law, replace(shape, checks=shape.checks + ends)

    def _near_the_ideal(self) -> tuple[Law, Certificate]:
        variable, mask = self.variable, self.variable.mask
        progress.report("Bounding what each coefficient's error can do")
        exact = self._bounds(dict.fromkeys(variable.laws, 0.0))
        reach = variable.network.reach
        law = cheapest_law(variable, self.goals, exact, leeway(mask.plain, mask.form) / reach)
        errors = enclosure.table_errors(variable, law)
        radius = reach * moved(self.graph, self._bounds(errors), errors)
        word_set = coverage.for_mask(mask.plain, self.goals.most_words)
        if isinstance(mask.plain, TrackingNotch):
            word_set = replace(word_set.spread(PROBES), every_word=True)
        near = f"every word, at which the response is within {radius:.3g} of the ideal one"
        word_set = replace(word_set, coverage=near) if word_set.every_word else word_set
        with np.errstate(all="ignore"):
            shape = self.shape(mask.within(radius, word_set.codes), word_set)
        self.refuse_misses(shape)

        # The bounds have shown it stable, so a sample of words does for the figure.
        few = replace(
            coverage.for_mask(variable, 1024), every_word=True, coverage=word_set.coverage
        )
        radii = variable.network.response(law.values(few.codes)).pole_radius()
        stability = few.check("stability", radii, 1 - radii, 1.0, "")
        return law, replace(shape, checks=(stability, *shape.checks))

    def _bounds(self, errors: Mapping[str, float]) -> Bounds:
        if (found := self._enclosure.within(errors)) is None:
            raise UnreachableError("no proof was found that its loops are stable at every word")
        return found[0]

    def prove(self) -> Prover | Obstacle:
        """Find bounds on the nodes that hold under any retuning, or return what prevents them.

        A form is there for speed, which saturation would cost, so it is proved if it can be.
        """
        if not self.register.fields:
            return super().prove()
        network, graph, law, words, bounds = (
            self.variable.network,
            self.graph,
            self.law,
            self.distinct,
            None,
        )
        if words.every_word and len(words) <= enclosure.MOST_ROWS:
            bounds = loop_bounds.bounds(network, law.values(words.codes))
        elif not law.scales:
            errors = enclosure.table_errors(self.variable, law)
            bounds, words = self._enclosure.within(errors) or (None, words)
        if bounds is None:
            return Obstacle.NO_PROOF
        # The gains at one word take the cube of the order. Bounds stand in if that is long.
        order, noisy = len(graph.delays), None
        if len(words) * graph.output_lanes * order * (order + len(graph.sums)) ** 2 <= _MOST_WORK:
            noisy = noise_gains(network, law, words, Nodes(graph, graph, None))
        count = min(ESTIMATES, int(_MOST_WORK / (10 * len(graph.sums) * order**3 + 1)))

        def steady() -> Steady:
            return words.spread(count), peak_gains(graph, law, words.spread(count))

        prover = ByGains(bounds, words, steady if count else None, noisy)
        prover.tentative = True
        return prover

    def weaker(self) -> Iterator[Prover]:
        yield self._by_norms

    def demands(self, goals: Goals) -> Demands:
        return Demands(by_multipliers=self.prover.tentative)


class FormedBankStage(BankStage, FormedStage):
    """A bank in a faster form is quantised as that form, with one long field in place of two."""

    def fit(self) -> tuple[Law, Certificate]:
        """Refuse a delayed loop that misses in floating point, before any law is searched for."""
        if not self.variable.mask.form.scattered:
            words = coverage.for_mask(self.variable).spread(PROBES)
            self.refuse_misses(self.shape(measure_all(self.variable, None, words), words))
        return super().fit()


class FormedEqualiserStage(FormedStage):
    """An equaliser in a faster form is a stage for each band, which has one field at most.

    Each band is measured at all its codes, and proved for any sequence of them.
    """

    def __init__(self, variable: FormedFilter, goals: Goals) -> None:
        super().__init__(variable, goals)
        assert isinstance(variable.mask.plain, EqualiserFilter)
        self._shares = BandShares(variable.mask.plain, variable.mask.form)
        self._bands = [_FormedBandStage(band, goals) for band in self._shares.bands()]

    def fit(self) -> tuple[Law, Certificate]:
        """Fit each band, and bound the whole's figures from theirs."""
        mask, shapes = self.variable.mask.plain.mask, [band.measured[1] for band in self._bands]
        assert isinstance(mask, DeviationMask)
        worst = {c.name: [shape[c.name].worst for shape in shapes] for c in shapes[0].checks}
        radius, deviation = max(worst["stability"]), self._shares.deviation(worst["deviation"])
        checks = [
            self._of_all("stability", radius, 1.0, 1 - 1e-14 - radius),
            self._of_all("deviation", deviation, mask.limit_db, mask.limit_db - deviation),
        ]
        if "aliasing" in worst:
            depth = self._shares.aliasing(worst["deviation"], worst["aliasing"])
            checks.append(self._of_all("aliasing", depth, ALIASING_DB, depth - ALIASING_DB))
        return Law.joined([band.law for band in self._bands]), Certificate(tuple(checks), {})

    def _of_all(self, name: str, worst: float, limit: float, margin: float) -> Check:
        """Make the whole's check `name`, at the word that has each band's worst code."""
        checks = [band.measured[1][name] for band in self._bands]
        codes = {
            field: code[0]
            for band, check in zip(self._bands, checks, strict=True)
            for field, code in band.register.unpack([check.word]).items()
        }
        word, unit = self.register.pack(codes), checks[0].unit
        whole = Check(name, worst, limit, unit, margin >= 0, word, True, "every word, band by band")
        sampled = next((check for check in checks if not check.every_word), None)
        return whole.narrowed(sampled.coverage) if sampled else whole

    def pieces(self) -> list[Stage]:
        self.refuse_misses(self.fitted[1])
        return [*self._bands]


class _FormedBandStage(FormedStage):
    """One band of an equaliser leaves the checks of its response to the whole."""

    def __init__(self, variable: FormedFilter, goals: Goals) -> None:
        super().__init__(variable, goals)
        self.title = "band" + variable.network.branches[0].sections[0].name[1:]
        self.ending = f"_of_{self.title}"

    @cached_property
    def measured(self) -> tuple[Law, Certificate]:
        return super().fit()

    def fit(self) -> tuple[Law, Certificate]:
        return self.measured[0], Certificate((), {})


def _measuring(variable: FormedFilter) -> float:
    """Estimate the nanoseconds that the search takes, if it measures the response at each word."""
    network, words = variable.network, len(coverage.for_mask(variable, coverage.MOST_WORDS))
    sections = sum(map(len, network.sections))
    probed = min(words, PROBES) * (len(variable.laws) + 50)
    return 100 * network.graph.terms * sections * network.form.period * (3 * words + probed)


def rough(variable: FormedFilter, plain: Arithmetic) -> Arithmetic:
    """Guess the widths of a formed filter, only well enough to estimate its clock.

    They are the widths of `plain`, or somewhat fewer bits.
    """
    graph, mask = variable.network.graph, variable.mask
    operands = (plain.format(term.source) for term in plain.graph.products)
    states = (plain.format(delay.name) for delay in plain.graph.delays)
    narrow, wide = (max(each, key=lambda form: form.bits) for each in (operands, states))
    if multiplied := bool(mask.plain.network.allpass.lattice) or variable.network.result.iq:
        narrow = wide = FixedFormat(_ROUGH_BITS, _ROUGH_BITS - 2)
    elif isinstance(mask.plain, NotchSection):
        # Unlike the lattice's, its multipliers need only a few bits more than the output has.
        fine = plain.formats[OUTPUT].frac_bits
        narrow, wide = (FixedFormat(4 + fine + more, fine + more) for more in (4, 12))
    read = {graph.origin(term.source) for term in graph.products}
    formats = {
        node.name: replace(narrow if node.name in read else wide, overflow=Overflow.IMPOSSIBLE)
        for node in graph.inner
    }
    formats |= dict.fromkeys(graph.inputs, plain.formats[INPUT])
    formats |= dict.fromkeys(graph.outputs, plain.formats[OUTPUT])

    fields = {field.name: field for field in variable.register.fields}
    scales = {} if multiplied else {s.field: s for s in reversed(plain.law.scales)}
    dense = Coefficient(_ROUGH_BITS, _ROUGH_BITS - 1, ((1 << _ROUGH_BITS) // 3,))
    coefficients = {name: plain.law.coefficients.get(name, dense) for name in variable.laws}
    for name, law in variable.laws.items():
        if isinstance(law, Smooth):
            # A bank's joint code is no field, and its width stands in for it.
            field = fields.get(law.field, variable.register.fields[0])
            line = Coefficient.of_code(field.name, field.bits, dense.frac_bits)
            scale = scales.get(field.name) if law.scaled else None
            coefficients[name] = replace(line, bits=dense.bits, scale=scale)
    return Arithmetic(graph, variable.register, Law(coefficients), formats)
