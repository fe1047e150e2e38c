"""The cheapest form of a filter that is expected to meet `hardware.clock`, and why it is that one.

The plain sections come first, in whichever schedule suits the clock. If their loops are too slow, a
delayed loop costs no more products, and look-ahead many more. Several samples a clock need blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from iirforge.flow import reasons
from iirforge.hdl.schedule.choice import check_latency, expected_mhz, meets, schedule
from iirforge.model import progress
from iirforge.model.errors import UnreachableError
from iirforge.model.forms.form import Form
from iirforge.model.forms.variable import formed
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant import pairing
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.design import Hardware
from iirforge.quant.diagram import BlockDiagram
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.search import forms
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.quantise import quantise

MOST_DELAYS = 12
_BLOCK_DELAYS = (1, 2, 3, 4, 6, 8, 12)
"""Any other number takes more products than a greater one does."""


class TooSlowError(UnreachableError):
    """The filter holds, and its clock does not. One of a higher order would be no faster."""


@dataclass(frozen=True)
class Realised:
    """A quantised filter, with its `form` unless that is the plain one."""

    variable: VariableFilter
    arithmetic: Arithmetic
    certificate: Certificate
    diagram: BlockDiagram
    form: Form | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Demand:
    """`lanes` samples a clock."""

    goals: Goals
    hardware: Hardware
    lanes: int = 1


def realise(variable: VariableFilter, demand: Demand) -> Realised:
    """No other form has less latency, so the clock alone chooses it."""
    unhurried = replace(demand.hardware, max_latency=None)
    found = _meeting_the_clock(variable, replace(demand, hardware=unhurried))
    check_latency(found.arithmetic, demand.hardware)
    return found


def for_iq(real: Realised, demand: Demand) -> Realised:
    """`real` for I and for Q. Twice the products may need a slower schedule, or a longer one."""
    arithmetic, certificate = pairing.for_iq(real.arithmetic, real.certificate)
    hardware = demand.hardware
    check_latency(arithmetic, hardware)
    if hardware.clock and not _meets(arithmetic, hardware):
        fastest = real.form, expected_mhz(arithmetic, hardware)
        raise TooSlowError(reasons.too_slow(hardware, demand.lanes, *fastest, {}))
    return replace(real, arithmetic=arithmetic, certificate=certificate)


def _meeting_the_clock(variable: VariableFilter, demand: Demand) -> Realised:
    hardware = demand.hardware
    plain = Realised(variable, *quantise(variable, demand.goals), BlockDiagram.of(variable))
    if demand.lanes == 1 and (not hardware.clock or _meets(plain.arithmetic, hardware)):
        return plain
    search = _Search(plain, demand)
    if found := search.cheapest():
        return found
    if search.fastest is None:
        raise UnreachableError(reasons.no_block(demand.lanes, search.failures))
    form, mhz = search.fastest
    raise TooSlowError(reasons.too_slow(hardware, demand.lanes, form, mhz, search.failures))


def _meets(arithmetic: Arithmetic, hardware: Hardware) -> bool:
    return meets(schedule(arithmetic, hardware), hardware)


class _Search:
    """`fastest` is the best form built, and its MHz. `failures` says why others were not built."""

    def __init__(self, plain: Realised, demand: Demand) -> None:
        self._plain, self._demand, self._hardware = plain, demand, demand.hardware
        self._plain_mhz = expected_mhz(plain.arithmetic, demand.hardware)
        self.fastest: tuple[Form | None, float] | None = None
        if demand.lanes == 1:
            self.fastest = None, self._plain_mhz
        self.failures: dict[str, str] = {}

    def cheapest(self) -> Realised | None:
        for family in self._families():
            try:
                if found := self._least(family):
                    assert found.form is not None
                    both = self._plain.certificate, found.certificate
                    notes = reasons.chosen(found.form, self._plain_mhz, self.failures, *both)
                    advice = reasons.advice(found.arithmetic, self._hardware)
                    return replace(found, notes=(*notes, *advice))
            except UnreachableError as refusal:
                self.failures[family[0].kind] = reasons.brief(refusal)
        return None

    def _families(self) -> Iterator[list[Form]]:
        lanes, counts = self._demand.lanes, range(2, MOST_DELAYS + 1)
        if lanes > 1:
            yield [Form("block", n, lanes) for n in _BLOCK_DELAYS]
        elif self._plain.variable.network.allpass.lattice:
            yield [Form("look-ahead", n) for n in _BLOCK_DELAYS]
        else:
            yield [Form("delayed", n) for n in counts]
            yield [Form("look-ahead", n) for n in counts]

    def _least(self, family: list[Form]) -> Realised | None:
        """Quantising takes seconds, so it starts from the first that a rough guess finds enough."""
        if self._demand.goals.pins:
            raise UnreachableError("[formats] names the nodes of the plain sections")
        wanted, guesses = (self._hardware.clock or 0) / 1e6 * (1 - 1e-6), []
        for form in family if wanted else ():
            rough = forms.rough(formed(self._plain.variable, form), self._plain.arithmetic)
            guesses.append(min(expected_mhz(rough, self._hardware), wanted))
            if guesses[-1] >= wanted:
                break
        best, before = max(guesses, default=0.0), 0.0
        if self.fastest and best <= self.fastest[1]:
            return None
        for form in family[next((i for i, mhz in enumerate(guesses) if mhz >= 0.999 * best), 0) :]:
            built = self._built(form)
            mhz = expected_mhz(built.arithmetic, self._hardware)
            if not self.fastest or mhz > self.fastest[1]:
                self.fastest = form, mhz
            if mhz >= wanted:
                return built
            if mhz >= 0.999 * best or mhz <= before:
                break
            before = mhz
        return None

    def _built(self, form: Form) -> Realised:
        progress.report(f"Trying {form}")
        plain, goals = self._plain, self._demand.goals
        if not form.scattered:
            # Look-ahead is still to come, so this form must be as good as the plain one.
            proved = plain.certificate.retuning.holds
            goals = replace(goals, allow_misses=False, retuning="any" if proved else goals.retuning)
        other, diagram = (
            formed(plain.variable, form),
            replace(plain.diagram, plain=plain.arithmetic),
        )
        return Realised(other, *forms.quantise(other, goals), diagram, form)
