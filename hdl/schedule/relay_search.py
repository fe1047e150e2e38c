"""Which spans share an engine, and what stands between the engines.

Each span starts with the engine that its own budget of clocks allows. Neighbours are then merged,
the slowest first, wherever one engine for both is estimated to be smaller. Last, an engine with
like halves for I and Q is cut to one half that they take in turns, wherever that is smaller.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import count, pairwise

from iirforge.hdl.schedule.devices import FEW_CHANNELS
from iirforge.hdl.schedule.latency import least_latency
from iirforge.hdl.schedule.microcode import Program
from iirforge.hdl.schedule.relay import (
    FIRST,
    LAST,
    USER,
    Door,
    Queue,
    Relay,
    Station,
    WordDelay,
    Work,
    code_of,
    epoch_of,
)
from iirforge.hdl.schedule.relay_cost import engine_cost, station_cost
from iirforge.hdl.schedule.relay_timing import interval_of, latency_of, word_waits
from iirforge.hdl.schedule.staging import Staging
from iirforge.model.sfg.graph import Seam
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.prices import Estimate
from iirforge.quant.ranking import rank
from iirforge.quant.spans import Route, Span, Standalone
from iirforge.quant.twins import shared

Scheduler = Callable[[Arithmetic, HardwareSettings], Program | Staging]
_Doing = Work | Seam | Door | Queue


def relay(arithmetic: Arithmetic, hardware: HardwareSettings, scheduler: Scheduler) -> Relay:
    """Find the smallest relay. If that answers too late, make each engine as prompt as can be.

    A sample in a queue waits for the other channels' turns, so the engines' budgets are then halved
    until it is in time. No relay that misses the clock is preferred to one that meets it.
    """
    search = _RelaySearch(hardware, scheduler)
    route = search.merged(Route.of(arithmetic))
    for each in (search.halved(route), route):
        plan = search.planned(each)
        if plan.latency <= (hardware.max_latency or plan.latency):
            return plan

    def lateness(each: Relay) -> tuple[bool, int]:
        too_slow = (hardware.clock or 0) > each.mhz * 1e6 * (1 + 1e-6)
        return too_slow, max(each.latency, hardware.max_latency or 0)

    hurried = (search.planned(each, prompt=True) for each in (route, Route.of(arithmetic)))
    plan = last = min(plan, *hurried, key=lateness)
    budget = max(work.interval for work in plan.engines)
    while lateness(plan)[1] != hardware.max_latency and (budget := budget // 2):
        if lateness(last)[0] or not any(isinstance(each.does, Queue) for each in plan.stations):
            break
        last = search.planned(Route.of(arithmetic), prompt=True, budget=budget)
        plan = min(plan, last, key=lateness)
    return plan


class _RelaySearch:
    def __init__(self, hardware: HardwareSettings, scheduler: Scheduler) -> None:
        self._hardware, self._scheduler = hardware, scheduler
        self._known: dict[Hashable, Program | Staging] = {}

    def merged(self, route: Route) -> Route:
        best, tried = self._rank(route), set[tuple[Span, Span]]()
        while True:
            spans = [(i, leg) for i, leg in enumerate(route.legs) if isinstance(leg, Span)]
            pairs = [(i, j, (a, b)) for (i, a), (j, b) in pairwise(spans)]
            pairs.sort(key=lambda pair: max(route.rate(pair[0]), route.rate(pair[1])))
            if not (fresh := [(i, both) for i, _, both in pairs if both not in tried]):
                return route
            tried.add(fresh[0][1])
            if (other := route.merged(fresh[0][0])) and (own := self._rank(other)) < best:
                route, best = other, own

    def halved(self, route: Route) -> Route:
        """Let the like halves of each span take turns, if there is time and that is smaller."""
        best = self._rank(route)
        for span in [leg for leg in reversed(route.legs) if isinstance(leg, Span)]:
            index = route.legs.index(span)
            has_time = self._hardware.at_rate(2 * route.rate(index)).interval > 0
            if has_time and (other := shared(route, index)) and (own := self._rank(other)) < best:
                route, best = other, own
        return route

    def _rank(self, route: Route) -> tuple[float, ...]:
        plan, wanted = self.planned(route), (self._hardware.clock or 0) / 1e6 * (1 - 1e-6)
        short = sum(max(wanted - work.plan.mhz, 0) for work in plan.engines)
        return short, *rank(plan.cost, self._hardware)

    def planned(self, route: Route, *, prompt: bool = False, budget: int | None = None) -> Relay:
        """Schedule each span. A word that waits has its clocks, less those of its way there.

        With a `budget`, no engine takes more than so many clocks for a sample.
        """
        most, channels = self._hardware.retune_clocks, self._hardware.channels
        allowed = dict.fromkeys(range(len(route.legs) + 1), most)
        while True:
            stations = self._stations(route, list(self._doings(route, allowed, prompt, budget)))
            if not (late := [w for w in word_waits(stations, channels) if w.clocks > most]):
                return self._relay(route, stations)
            for work, _, stretch, more in late:
                left = min(int((most - more) / stretch), allowed[work.number] - 1)
                allowed[work.number] = max(left, 1)

    def _doings(
        self, route: Route, allowed: dict[int, int], prompt: bool, budget: int | None
    ) -> Iterator[tuple[_Doing, int]]:
        """Yield what each station does, and the leg of `route` whose signals enter it."""
        hardware, legs, blocks = self._hardware, route.legs, 0
        interleaved, last, numbers = True, len(legs) - 1, count(1)
        paced = hardware.handshake == "none" and any(s.up > 1 for s in route.whole.graph.seams)
        # With many channels, a sample's codes come out of block RAM behind two registers.
        yield from [(Door(), 0)] * 2 * (hardware.channels > FEW_CHANNELS)
        before: _Doing | None = None
        for index, leg in enumerate(legs):
            if isinstance(leg, Seam):
                interleaved &= leg.up == 1
                yield (before := leg), index
                gathers_more = index == last or getattr(legs[index + 1], "down", 1) > 1
                if leg.down > 1 and hardware.channels > 1 and not gathers_more:
                    yield (before := Queue(hardware.channels)), index + 1
                continue
            span = route.standalone(index)
            own = self._settings(span, route.rate(index), allowed[number := next(numbers)], blocks)
            if (index < last or paced) and own.handshake != "registered":
                own = replace(own, handshake="registered" if own.clock else "direct")
            own = replace(own, interleaved=interleaved)
            if budget and budget < own.interval:
                own = replace(own, clocks_per_sample=budget * own.channels)
            plan = self._scheduled(span.arithmetic, own)
            if prompt:
                least = least_latency(span.arithmetic, own, plan.latency)
                plan = self._scheduled(span.arithmetic, own := replace(own, max_latency=least))
            work = Work(number, span, own, plan)
            # Half its clocks are kept for waiting on its neighbours.
            single = Work(number, span, replace(own, handshake="none"), plan, singly=True)
            if isinstance(plan, Staging) and index < last and single.interval <= own.interval // 2:
                work = single
            blocks += engine_cost(work).dsp
            # A word is applied as a register hands over its last older sample.
            if isinstance(before, Seam) and before.down > 1 and (hardware.clock or plan.retuning):
                yield Door(slow=True), index
            elif plan.retuning and isinstance(before, Work | Queue):
                yield Door(), index
            yield (before := work), index
        if paced or not isinstance(before, Work):
            pace = hardware.at_rate(route.rate(len(legs))).interval if paced else 1
            yield Door(pace * (hardware.handshake == "none")), len(legs)

    def _settings(
        self, span: Standalone, rate: Fraction, retune: int, blocks: int
    ) -> HardwareSettings:
        """Make the settings of a span, after the earlier ones have taken so many DSP `blocks`."""
        hardware, law = self._hardware, span.arithmetic.law
        # An angle's tables are read for every sample. A law with no table is not worth a wait.
        waits = not span.angles and any(len(each.bases) > 1 for each in law.coefficients.values())
        most = hardware.max_multipliers
        return replace(
            hardware.at_rate(rate),
            relayed=True,
            control="stream",
            tlast=False,
            tuser_bits=0,
            input_format="signed",
            output_format="signed",
            max_latency=None,
            retune_clocks=retune if waits else 1,
            per_channel_tuning=hardware.per_channel_tuning and waits,
            max_multipliers=max(most - blocks, 0) if most and hardware.spills else most,
        )

    def _scheduled(self, arithmetic: Arithmetic, hardware: HardwareSettings) -> Program | Staging:
        key = arithmetic.graph, tuple(arithmetic.formats.items()), hardware
        if key not in self._known:
            self._known[key] = self._scheduler(arithmetic, hardware)
        return self._known[key]

    def _stations(self, route: Route, doings: list[tuple[_Doing, int]]) -> list[Station]:
        """Work out, from the output back, what each station's samples must carry."""
        beside, stations = self._marks, list[Station]()
        carried = {name: route.formats[name].bits for name in route.outputs} | beside
        for does, index in reversed(doings):
            later = stations[-1].does if stations else None
            if isinstance(later, Work) and later.plan.retuning:
                # The mark of a word that waits goes as far as the register before its engine.
                beside = beside | {epoch_of(later.number): 1}
            if isinstance(does, Work):
                passing = (bits for name, bits in carried.items() if name not in does.span.writes)
                does = replace(does, hardware=replace(does.hardware, tuser_bits=sum(passing)))
                field, fields = does.span.arithmetic.register.field, does.fields
                codes = {} if does.plan.retuning else {code_of(n): field(n).bits for n in fields}
                beside = beside | {FIRST: 1} | codes
            elif isinstance(does, Seam) and does.down > 1:
                beside = beside | {FIRST: 1}
            carried = {name: route.formats[name].bits for name in route.entering(index)} | beside
            stations.append(Station(does, route.rate(index), carried))
        return stations[::-1]

    @property
    def _marks(self) -> dict[str, int]:
        widths = {LAST: int(self._hardware.tlast), USER: self._hardware.tuser_bits}
        return {name: bits for name, bits in widths.items() if bits}

    def _relay(self, route: Route, stations: list[Station]) -> Relay:
        hardware = self._hardware
        waits = [wait.clocks for wait in word_waits(stations, hardware.channels)]
        return Relay(
            tuple(stations),
            route.outputs,
            {name: route.formats[name].bits for name in route.outputs} | self._marks,
            interval_of(stations),
            latency_of(stations, hardware.channels),
            WordDelay(max(waits)) if waits else None,
            sum((station_cost(each, route.formats, hardware) for each in stations), Estimate()),
        )
