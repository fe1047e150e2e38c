"""The simplest form of each stage that is expected to meet `hardware.clock`.

The plain sections come first, in whichever schedule suits the clock. If their loops are too slow, a
delayed loop costs no more products, and look-ahead many more. Several samples a clock need blocks.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import accumulate
from operator import mul

from iirforge.flow import reasons
from iirforge.hdl.schedule.choice import check_latency, expected_mhz, meets, schedule
from iirforge.model import effort, progress
from iirforge.model.errors import UnreachableError, in_stage, stage_of
from iirforge.model.forms.form import Form
from iirforge.model.forms.formed_filter import FormedFilter, formed
from iirforge.model.structures import pid
from iirforge.model.tuning.variable import Constant
from iirforge.quant import pairing
from iirforge.quant.design import HardwareSettings
from iirforge.quant.diagram import BlockDiagram
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.joining import Joint
from iirforge.quant.quantise import Chain, Link, chained
from iirforge.quant.stages.formed_stage import rough

MOST_DELAYS = 12
_BLOCK_DELAYS = (1, 2, 3, 4, 6, 8, 12)
"""Only these delays are tried, since any other number takes more products than a greater one."""
_LEAST_FOR_A_PRODUCT = 5e7
"""A form takes at least this many nanoseconds to build, for each of its products."""


class TooSlowError(UnreachableError):
    """The filter meets its mask but not its clock. A higher order would be no faster."""


@dataclass(frozen=True)
class Realised:
    """One stage as it was built, with its `form` unless that is the plain one."""

    link: Link
    part: Joint
    diagram: BlockDiagram | None
    form: Form | None
    notes: tuple[str, ...]


def realise(
    links: Sequence[Link], hardware: HardwareSettings, lanes: int
) -> tuple[Chain, list[Realised]]:
    """Give each of the plain `links` the form that it needs, at `lanes` samples a clock.

    No other form has less latency, so the clock alone chooses it.
    """
    chain, unhurried = chained(links), replace(hardware, max_latency=None)
    searches = [
        _FormSearch(link, part, unhurried.at_rate(rate), lanes)
        for link, part, rate in zip(links, chain.parts, _rates(links), strict=False)
    ]
    if lanes > 1 or not _meets(chain.arithmetic, unhurried):
        chain = _faster(chain, searches, unhurried, lanes)
    check_latency(chain.arithmetic, hardware)
    return chain, [each.realised(part) for each, part in zip(searches, chain.parts, strict=True)]


def _meets(arithmetic: Arithmetic, hardware: HardwareSettings) -> bool:
    return not hardware.clock or meets(schedule(arithmetic, hardware), hardware)


def _hurried(arithmetic: Arithmetic, hardware: HardwareSettings) -> float:
    """The MHz of the fastest schedule."""
    return expected_mhz(arithmetic, replace(hardware, clock=1e12))


def _faster(
    chain: Chain, searches: Sequence["_FormSearch"], hardware: HardwareSettings, lanes: int
) -> Chain:
    """Advance the stages that are too slow alone, or else the slowest, until the clock is met."""
    plain = chain.arithmetic
    best: tuple[float, Form | None] | None = None
    if lanes == 1:
        best = expected_mhz(chain.arithmetic, hardware), None
    slow = _slowest(chain, searches) if lanes == 1 else list(searches)
    while not (stuck := [search for search in slow if not search.advance()]):
        try:
            chain = chained([search.link for search in searches])
        except UnreachableError as refusal:
            slow = [each for each in searches if each.link.name == stage_of(refusal) and each.form]
            if not slow:
                raise
            slow[0].refused(refusal)
            continue
        if _meets(chain.arithmetic, hardware):
            return chain
        slow, mhz = _slowest(chain, searches), expected_mhz(chain.arithmetic, hardware)
        best = (mhz, slow[0].form) if best is None or mhz > best[0] else best
    with in_stage(stuck[0].link.name):
        if best is None:
            rate = chain.arithmetic.register.sample_rate * hardware.channels
            raise UnreachableError(reasons.no_block(lanes, stuck[0].failures, rate))
        offer = reasons.Offer(best[1], best[0], lanes, plain.register.sample_rate)
        if offer.form is None and (clocks := _clocks_left(plain, searches, hardware, offer)):
            hardware = replace(hardware, clocks_per_sample=clocks)
        raise TooSlowError(reasons.too_slow(hardware, offer, stuck[0].failures))


def _clocks_left(
    plain: Arithmetic,
    searches: Sequence["_FormSearch"],
    hardware: HardwareSettings,
    offer: reasons.Offer,
) -> int | None:
    """Count the clocks a sample that the clock on offer leaves, if the plain form needs no more."""
    clocks = min(math.floor(offer.clock / offer.sample_rate), hardware.clocks_per_sample)
    if clocks < hardware.channels * max(_rates([search.link for search in searches])):
        return None
    slower = replace(hardware, clock=offer.clock, clocks_per_sample=clocks)
    return clocks if _meets(plain, slower) else None


def _rates(links: Sequence[Link]) -> Iterator[Fraction]:
    """Yield the rate at each link's input, and at the output, as a share of the first."""
    return accumulate((link.ratio for link in links), mul, initial=Fraction(1))


def _slowest(chain: Chain, searches: Sequence["_FormSearch"]) -> list["_FormSearch"]:
    """Tell each search how fast its stage is, and return those that must change, slowest first."""
    for search, part in zip(searches, chain.parts, strict=True):
        search.mhz = _hurried(part.arithmetic, search.hardware)
    ranked = sorted(searches, key=lambda search: search.mhz)
    return [each for each in ranked if 1e6 * each.mhz < (each.hardware.clock or 0)] or ranked[:1]


class _FormSearch:
    """The forms of one stage, the simplest first. `link` has the one that is being tried.

    `mhz` is how fast that proved to be, and `failures` says why other forms were not built.
    """

    def __init__(self, plain: Link, part: Joint, hardware: HardwareSettings, lanes: int) -> None:
        self._plain, self._part, self.hardware, self._lanes = plain, part, hardware, lanes
        self.link, self.mhz, self._fastest = plain, 0.0, 0.0
        self.form: Form | None = None
        self.failures: dict[str, str] = {}
        self._guess, self._forms = cache(self._guessed), self._in_turn()

    def advance(self) -> bool:
        """Take the next form, if there is one."""
        self._fastest = max(self._fastest, self.mhz)
        if (
            self.link is self._plain
            and self._lanes > 1
            and (wider := self.link.in_beats(self._lanes))
        ):
            self.link = wider
            return True
        if (variable := next(self._forms, None)) is None:
            return False
        form = variable.mask.form
        progress.report(f"Trying {form}" + f" for {self.link.name}" * bool(self.link.name))
        goals = self._plain.goals
        if not form.scattered:
            # Look-ahead is still to come, so this form must be as good as the plain one.
            proved = self._part.certificate.retuning.holds
            goals = replace(goals, allow_misses=False, retuning="any" if proved else goals.retuning)
        self.form, self.link = form, replace(self._plain, variable=variable, goals=goals)
        return True

    def refused(self, refusal: UnreachableError) -> None:
        """Record why the form could not be built, so that no more of its family are tried."""
        assert self.form
        self.failures[self.form.kind] = reasons.brief(refusal)

    def realised(self, part: Joint) -> Realised:
        diagram = self._plain.diagram
        if self.form is None:
            return Realised(self.link, part, diagram, None, ())
        plain_mhz = expected_mhz(self._part.arithmetic, self.hardware)
        both = self._part.certificate, part.certificate
        notes = reasons.chosen(self.form, plain_mhz, self.failures, *both)
        diagram = diagram and replace(diagram, plain=self._real)
        return Realised(self.link, part, diagram, self.form, notes)

    @property
    def _real(self) -> Arithmetic:
        """The plain sections, once, even if the core has them for I and for Q."""
        return self._part.once or self._part.arithmetic

    def _in_turn(self) -> Iterator[FormedFilter]:
        for family in self._families():
            try:
                yield from self._worth_trying(family)
            except UnreachableError as refusal:
                self.failures[family[0].kind] = reasons.brief(refusal)

    def _families(self) -> Iterator[list[Form]]:
        if self._plain.variable is None:
            return
        leak = self._plain.variable.laws.get(pid.LEAK)
        most = pid.most_delays(leak.value) if isinstance(leak, Constant) else MOST_DELAYS
        counts = range(2, min(most, MOST_DELAYS) + 1)
        if self._lanes > 1:
            yield [Form("block", n, self._lanes) for n in _BLOCK_DELAYS]
            return
        yield [Form("delayed", n) for n in counts]
        network = self._plain.variable.network
        in_factors = network.allpass.lattice or network.result.iq
        yield [Form("look-ahead", n) for n in (_BLOCK_DELAYS if in_factors else counts)]

    def _worth_trying(self, family: list[Form]) -> Iterator[FormedFilter]:
        """Yield forms from the first that a guess finds fast enough, as quantising is slow.

        Where it gives up does not depend on the clock. So a slower clock tries every form that a
        faster one would have tried.
        """
        if self._plain.goals.pins:
            raise UnreachableError("[formats] names the nodes of the plain sections")
        wanted = (self.hardware.clock or 0) / 1e6 * (1 - 1e-6)
        first = next((f for f in family if not wanted or self._guess(f) >= wanted), None)
        if first is None and self._best(family)[1] <= self._fastest:
            return
        before = 0.0
        for form in family[family.index(first or self._best(family)[0]) :]:
            yield self._formed(form)
            if form.kind in self.failures:
                return
            enough, most = self._best(family)
            if form.delays >= enough.delays:
                if self.mhz >= 0.999 * most or self.mhz <= before:
                    return
                before = self.mhz

    def _best(self, family: list[Form]) -> tuple[Form, float]:
        """The first form that is guessed to be as fast as any, and its MHz."""
        most = max(self._guess(form, hurried=True) for form in family)
        return next(f for f in family if self._guess(f, hurried=True) >= 0.999 * most), most

    def _guessed(self, form: Form, *, hurried: bool = False) -> float:
        """Guess the MHz of `form` as scheduled for the clock, or at its fastest if `hurried`."""
        guess = rough(self._formed(form), self._real)
        guess = pairing.doubled(guess) if self._plain.twice else guess
        hardware = self.hardware.at_rate(self._plain.filter_rate)
        return (_hurried if hurried else expected_mhz)(guess, hardware)

    def _formed(self, form: Form) -> FormedFilter:
        assert self._plain.variable
        variable = formed(self._plain.variable, form)
        effort.expect(_LEAST_FOR_A_PRODUCT * len(variable.network.graph.products))
        return variable
