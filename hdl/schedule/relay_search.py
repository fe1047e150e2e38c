"""Which spans share an engine, and what stands between the engines.

Each span starts with the engine that its own budget of clocks allows. Neighbours are then merged,
the slowest first, wherever one engine for both is estimated to be smaller.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import count, pairwise

from iirforge.hdl.schedule.core_cost import itemised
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
from iirforge.hdl.schedule.staging import Staging
from iirforge.model.sfg.graph import Seam
from iirforge.quant.design import HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.prices import Estimate, Prices
from iirforge.quant.ranking import rank
from iirforge.quant.spans import Route, Span, Standalone

Scheduler = Callable[[Arithmetic, HardwareSettings], Program | Staging]
_Doing = Work | Seam | Door | Queue


def relay(arithmetic: Arithmetic, hardware: HardwareSettings, scheduler: Scheduler) -> Relay:
    """Find the smallest relay. If that answers too late, make each engine as prompt as can be."""
    search = _RelaySearch(hardware, scheduler)
    route = search.merged(Route.of(arithmetic))
    plan = search.planned(route)
    if plan.latency <= (hardware.max_latency or plan.latency):
        return plan
    hurried = (search.planned(each, prompt=True) for each in (route, Route.of(arithmetic)))
    return min(plan, *hurried, key=lambda each: max(each.latency, hardware.max_latency or 0))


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

    def _rank(self, route: Route) -> tuple[float, ...]:
        plan, wanted = self.planned(route), (self._hardware.clock or 0) / 1e6 * (1 - 1e-6)
        short = sum(max(wanted - work.plan.mhz, 0) for work in plan.engines)
        return short, *rank(plan.cost, self._hardware)

    def planned(self, route: Route, *, prompt: bool = False) -> Relay:
        """Schedule each span. A word that waits has its clocks, less those of its way there."""
        allowed = dict.fromkeys(range(len(route.legs) + 1), self._hardware.retune_clocks)
        while True:
            stations = self._stations(route, list(self._doings(route, allowed, prompt)))
            plan, late = self._relay(route, stations), False
            for work, stretch, travel in self._waits(stations, plan.interval):
                assert work.plan.retuning
                left = int((self._hardware.retune_clocks - travel) / stretch)
                if work.plan.retuning.clocks > left:
                    allowed[work.number], late = max(min(left, allowed[work.number] - 1), 1), True
            if not late:
                return plan

    def _doings(
        self, route: Route, allowed: dict[int, int], prompt: bool
    ) -> Iterator[tuple[_Doing, int]]:
        """Yield what each station does, and the leg of `route` whose signals enter it."""
        hardware, legs, blocks = self._hardware, route.legs, 0
        interleaved, last, numbers = True, len(legs) - 1, count(1)
        paced = hardware.handshake == "none" and any(isinstance(s, Seam) and s.up > 1 for s in legs)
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
            plan = self._scheduled(span.arithmetic, own)
            if prompt:
                least = least_latency(span.arithmetic, own, plan.latency)
                plan = self._scheduled(span.arithmetic, own := replace(own, max_latency=least))
            work = Work(number, span, own, plan)
            blocks += _engine_cost(work).dsp
            # A word is applied as a register hands over its last older sample.
            if plan.retuning and isinstance(before, Work | Queue):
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
        if (
            key := (arithmetic.graph, tuple(arithmetic.formats.items()), hardware)
        ) not in self._known:
            self._known[key] = self._scheduler(arithmetic, hardware)
        return self._known[key]

    def _stations(self, route: Route, doings: list[tuple[_Doing, int]]) -> list[Station]:
        """Work out, from the output back, what each station's samples must carry."""
        beside, stations = self._marks, list[Station]()
        after = {name: route.formats[name].bits for name in route.outputs} | beside
        for does, index in reversed(doings):
            if isinstance(does, Work):
                passing = (bits for name, bits in after.items() if name not in does.span.writes)
                does = replace(does, hardware=replace(does.hardware, tuser_bits=sum(passing)))
                field, waits = does.span.arithmetic.register.field, does.plan.retuning
                beside = beside | {FIRST: 1}
                if not waits:
                    beside |= {code_of(name): field(name).bits for name in does.fields}
            elif isinstance(does, Seam) and does.down > 1:
                beside = beside | {FIRST: 1}
            after = {name: route.formats[name].bits for name in route.entering(index)} | beside
            stations.append(Station(does, route.rate(index), after))
            if (
                len(stations) > 1
                and isinstance(work := stations[-2].does, Work)
                and work.plan.retuning
            ):
                # The mark of a word that waits goes as far as the register before its engine.
                beside = beside | {epoch_of(work.number): 1}
                stations[-1] = Station(does, route.rate(index), after := after | beside)
        return stations[::-1]

    @property
    def _marks(self) -> dict[str, int]:
        widths = {LAST: int(self._hardware.tlast), USER: self._hardware.tuser_bits}
        return {name: bits for name, bits in widths.items() if bits}

    def _relay(self, route: Route, stations: list[Station]) -> Relay:
        rates = [*(station.rate for station in stations), route.rate(len(route.legs))]
        busiest = [s.rate * s.does.plan.interval for s in stations if isinstance(s.does, Work)]
        paces = [s.rate * s.does.pace for s in stations if isinstance(s.does, Door)]
        interval = math.ceil(max(*rates, *busiest, *paces))
        waits = [
            math.ceil(work.plan.retuning.clocks * stretch) + travel
            for work, stretch, travel in self._waits(stations, interval)
            if work.plan.retuning
        ]
        return Relay(
            tuple(stations),
            route.outputs,
            {name: route.formats[name].bits for name in route.outputs} | self._marks,
            interval,
            sum(self._latency(station, interval) for station in stations),
            WordDelay(max(waits)) if waits else None,
            sum((self._cost(route, station) for station in stations), Estimate()),
        )

    def _latency(self, station: Station, interval: int) -> int:
        match station.does:
            case Work(plan=plan):
                return plan.latency
            case Queue(depth=depth):
                return 2 + math.ceil((depth - 1) * interval / station.rate)
            case Door(pace=pace):
                return max(pace, 1)
        return 1

    def _waits(
        self, stations: list[Station], interval: int
    ) -> Iterator[tuple[Work, Fraction, int]]:
        """Yield each engine whose words wait, and how much longer they may wait than it says.

        Later stations may stall it, which stretches its own clocks by a ratio. To those are added
        one step of the slowest of them, and the travel of the word before.
        """
        for place, (work, rate, _) in enumerate(stations):
            if isinstance(work, Work) and work.plan.retuning:
                later = stations[place + 1 :]
                stretch = max(map(_busy, later), default=0) / (rate * work.plan.interval)
                step = max((_busy(station) / station.rate for station in later), default=0)
                travel = self._travel(stations, place, interval) if place else 0
                yield work, max(Fraction(stretch), Fraction(1)), travel + math.ceil(step)

    def _travel(self, stations: list[Station], place: int, interval: int) -> int:
        """Bound the clocks in which the samples before a word all enter the station `place`.

        Every station before it may be full, and they then go at the core's own pace.
        """
        hardware, rate, held, clocks = self._hardware, stations[place].rate, Fraction(0), 0
        for does, entering, _ in stations[:place]:
            room = does.depth + 1 if isinstance(does, Queue) else 1
            if isinstance(does, Work):
                room = math.ceil(does.plan.latency / does.plan.interval) + 2
            held += room * rate / entering
            clocks += 2 + (does.plan.latency if isinstance(does, Work) else 0)
        # Each channel may have been one sample short of a step, and may have to wait its turn.
        steps = math.ceil(held) + (hardware.channels - 1) * (rate < 1)
        turns = max(_turns(s.does) for s in stations if isinstance(s.does, Work))
        return clocks + math.ceil(turns * interval * steps / rate)

    def _cost(self, route: Route, station: Station) -> Estimate:
        hardware, prices = self._hardware, Prices(self._hardware)
        bits = sum(station.carried.values()) + hardware.channel_bits
        held = prices.register(bits + 1) + prices.gates(2)
        match station.does:
            case Work() as work:
                return _engine_cost(work)
            case Queue(depth=depth):
                counters = 3 * (
                    prices.adder(depth.bit_length()) + prices.register(depth.bit_length())
                )
                return prices.ram(1 << (depth - 1).bit_length(), bits) + counters + Estimate(8, 2)
            case Door(pace=pace):
                return held + (
                    prices.adder(pace.bit_length()) + prices.register(pace.bit_length())
                ) * (pace > 1)
            case Seam() as seam:
                counter = (max(seam.down, seam.up) - 1).bit_length()
                held += prices.adder(counter) + prices.gates(counter + 4)
                if seam.up > 1:
                    earlier = sum(route.formats[name].bits for name in seam.sources[: -seam.width])
                    return held + prices.multiplexer(2, earlier) + prices.register(counter + 2)
                row = (
                    counter + 3 + sum(route.formats[name].bits for name in seam.taps[: -seam.width])
                )
                many = hardware.channels > FEW_CHANNELS
                return held + (
                    prices.ram(hardware.channels, row, clocked=many)
                    if hardware.channels > 1
                    else prices.register(row)
                )


def _engine_cost(work: Work) -> Estimate:
    """Price an engine. Codes that travel with the samples are clamped and kept before the first."""
    parts = itemised(work.span.arithmetic, work.hardware, work.plan)
    own = (name for name in parts if name != "status" and (name != "word" or work.plan.retuning))
    return sum((parts[name] for name in own), Estimate())


def _turns(work: Work) -> int:
    """A channel whose samples come in a row may take this many times the engine's interval."""
    return work.plan.resources.turns if isinstance(work.plan, Staging) else 1


def _busy(station: Station) -> Fraction:
    """The most clocks that a station is at work for each of the core's inputs."""
    match station.does:
        case Work() as work:
            return station.rate * work.plan.interval * _turns(work)
        case Door(pace=pace):
            return station.rate * max(pace, 1)
        case Seam(up=up):
            return station.rate * up
    return station.rate
