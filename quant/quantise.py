"""The one quantiser: from stages in series to one arithmetic and one certificate.

Each stage finds its own law and its own proof. The proofs say how much each stage can multiply an
error in its input, and so how fine the output of the stage before it must be. The stages are then
sized in turn, each for the bound of the signal that reaches it, and their bounds are composed.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from iirforge.model.errors import in_stage
from iirforge.model.forms.formed_filter import FormedFilter
from iirforge.model.sfg.pairs import Pair
from iirforge.model.sfg.parts import Parts
from iirforge.model.sfg.series import Naming
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant import joining, pairing, starting
from iirforge.quant.analysis.certificate import Bound, Certificate, GainLimit
from iirforge.quant.analysis.rounding import exact_frac_bits, mode
from iirforge.quant.diagram import BlockDiagram
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.fixed.formats import FixedFormat, Overflow, Rounding, signed_bits
from iirforge.quant.joining import BIAS, ROUNDING_NOISE, Joint
from iirforge.quant.run_gain import allowed_gain
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.refusals import Circumstance, refuse_misses
from iirforge.quant.stages.allowed_stage import AllowedStage
from iirforge.quant.stages.by_kind import FORMED_STAGES, STAGES
from iirforge.quant.stages.controller_stage import ControllerStage, LoopGain
from iirforge.quant.stages.gain_stage import GainStage
from iirforge.quant.stages.stage import Quantised, Stage

_LIMITED_SHARE = 0.5
"""With a limit on gain, this share makes a stage's step, times that gain, a quarter of an LSB."""


@dataclass(frozen=True, eq=False)
class Link:
    """A link is one filter of a chain, with any overall gain in `goals`. A lone one has no `name`.

    With `twice`, it is a real filter that takes I and Q alike. The links in `rate_links.py` have
    other stages, and may have no filter.
    """

    variable: VariableFilter | None
    goals: Goals
    name: str = ""
    twice: bool = False

    @property
    def ratio(self) -> Fraction:
        """The rate of its output over that of its input."""
        return Fraction(1)

    @property
    def filter_rate(self) -> Fraction:
        """The rate of its filter over that of its input."""
        return Fraction(1)

    @property
    def diagram(self) -> BlockDiagram | None:
        return BlockDiagram.of(self.variable) if self.variable else None

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    def in_beats(self, beat: int) -> "Link | None":
        """Return a link that takes so many samples at a step, if that needs no other form."""
        return None

    @property
    def given(self) -> Parts:
        assert self.variable
        given = self.variable.network.given
        return replace(given, iq=given.iq or self.twice)

    @property
    def result(self) -> Parts:
        assert self.variable
        result = self.variable.network.result
        return replace(result, iq=result.iq or self.twice)

    @cached_property
    def filter(self) -> Stage:
        assert self.variable
        kind = STAGES[type(self.variable)]
        if isinstance(self.variable, FormedFilter):
            kind = FORMED_STAGES.get(type(self.variable.mask.plain), kind)
        alone = not (self.name or self.goals.gain) and self.goals.max_gain_db is None
        if (limits := self.variable.register.loadable) and not (alone or limits.raw):
            kind = AllowedStage
        # The range belongs to whichever comes last, the filter or its gain.
        ends = not self.goals.gain or issubclass(kind, ControllerStage)
        return kind(self.variable, self.goals if ends else replace(self.goals, output_range=None))

    @cached_property
    def stages(self) -> list[Stage]:
        pieces, unpinned = self.filter.pieces(), replace(self.goals, pins={})
        if not self.goals.gain:
            return pieces
        if isinstance(self.filter, ControllerStage):
            return [LoopGain(self.filter, unpinned), *pieces]
        return [*pieces, GainStage(self.filter, unpinned)]

    def joined(self, sized: Sequence[Joint], *, last: bool) -> Joint:
        """Join the link's `sized` stages into one, doubled for I and Q if it is used `twice`."""
        namings = [Naming(ending=stage.ending) for stage in self.stages[:-1]] + [Naming()]
        part = joining.joined(sized, namings, self.goals, last=last)
        if self.filter not in self.stages:
            checks = self.filter.fitted[1].checks + part.certificate.checks
            part = replace(part, certificate=replace(part.certificate, checks=checks))
        return replace(pairing.for_both(part), once=part.arithmetic) if self.twice else part


class Chain(NamedTuple):
    """A chain has the whole core, and each link's part of it under the link's own names.

    A part after a crossover is that of one band.
    """

    arithmetic: Arithmetic
    certificate: Certificate
    parts: list[Joint]


def quantise(variable: VariableFilter, goals: Goals) -> Quantised:
    """Choose one filter's formats. A failed check is refused, unless `goals` allows misses."""
    return chained([Link(variable, goals)])[:2]


def chained(links: Sequence[Link]) -> Chain:
    """Choose the formats of filters in series, whose goals have the same formats and noise."""
    sized, goals = iter(_sized(links)), links[-1].goals
    parts = []
    for link in links:
        with in_stage(link.name):
            parts.append(link.joined([next(sized) for _ in link.stages], last=link is links[-1]))
    namings = [Naming(link.name and f"{link.name}_") for link in links]
    whole = joining.joined(list(_for_each_band(links, parts)), namings, goals, last=True)
    circumstance = Circumstance.PINNED if goals.pins else Circumstance.WIDEST
    lenient = any(link.goals.allow_misses for link in links)
    refuse_misses(whole.certificate, replace(goals, allow_misses=lenient), circumstance)
    return Chain(whole.arithmetic, whole.certificate, parts)


def _for_each_band(links: Sequence[Link], parts: Sequence[Joint]) -> Iterator[Joint]:
    """Yield the `parts` as the core has them: twice, if a crossover comes before."""
    bands: tuple[str, ...] = ()
    for link, part in zip(links, parts, strict=True):
        if bands:
            yield pairing.for_both(part, Pair.of_bands(bands, link.given, link.result))
        else:
            yield part
            bands = link.result.bands


def _sized(links: Sequence[Link]) -> list[Joint]:
    """Size every stage for the signal that reaches it and for its share of the error."""
    stages, starts = list[tuple[str, Stage]](), list[starting.Start]()
    for link in links:
        with in_stage(link.name):
            if link.goals.steady and type(link) is not Link:
                raise starting.refusal("it has a mixer or a change of rate", "remove data.start")
            stages += [(link.name, stage) for stage in link.stages]
            for stage in link.stages:
                starts.append(starting.Start(stage, starts[-1] if starts else None))
    # A bit costs about the same in every node, so the error is shared out by their numbers. A gain
    # has none, but if anything follows it, it must still round its output.
    nodes = [max(len(stage.graph.inner), stage is not stages[-1][1]) for _, stage in stages]
    shares = [count / max(sum(nodes), 1) for count in nodes]
    # The run after an integrator begins with a signal as large as that can hold.
    held = max([1.0, *(stage.stops_at for _, stage in stages[:-1])])
    clamp = links[0].goals.clamp * 2.0 ** math.ceil(math.log2(held))
    joints, given, signal = list[Joint](), links[0].goals.input, links[0].goals.signal
    for index, (name, stage) in enumerate(stages):
        goals, last = replace(stage.goals, given=given, signal=signal), index + 1 == len(stages)
        if stage.rounds_nothing:
            goals = _unrounded(goals, stage)
        elif not last:
            gain = allowed_gain(starts[index + 1 :], goals.most_gain)
            # Under a limit, every stage has the same step, however many there are.
            steady = goals.max_gain_db is not None and goals.noise_lsb is None
            goals = _finer(goals, _LIMITED_SHARE if steady else shares[index], 1 - shares[-1], gain)
        elif joints:
            goals = _rest(goals, shares[index], joining.leaving_error(joints) * starts[index].gain)
        with in_stage(name):
            arithmetic, certificate = starts[index].sized(goals)
        if not last:
            arithmetic = _leading_on(arithmetic, certificate, goals, clamp)
        arithmetic, certificate = stage.completed(arithmetic, certificate)
        if not last:
            given, signal = _leaving(arithmetic, certificate)
        if goals.max_gain_db is not None:
            title = " ".join(filter(None, (name, stage.title))) or "the filter"
            integrators = (0,) * (stage.prover.drift > 0)
            limit = GainLimit(goals.max_gain_db, clamp, (title,), (), integrators)
            certificate = replace(certificate, gain_limit=limit)
        step = 2.0**-goals.output.frac_bits
        joints.append(Joint(arithmetic, certificate, step, starts[index].gain, stage.prover.drift))
    return joints


def _unrounded(goals: Goals, stage: Stage) -> Goals:
    """Give the outputs of `stage` as many fraction bits as their sums have."""
    graph = stage.graph
    fractions = dict.fromkeys(graph.inputs, goals.input.frac_bits)
    extra = exact_frac_bits(graph, stage.law, fractions, graph.sums[-1]) - goals.output.frac_bits
    return replace(goals, output_bits=goals.output_bits + max(extra, 0), noise_lsb=None)


def _rest(goals: Goals, share: float, spent: float) -> Goals:
    """The goals of the last stage, once the others have `spent` so much of the output's error."""
    # A stage with no nodes has no share and no choice, so only the whole core's target applies.
    own = share or 1.0
    noise = goals.noise_lsb and math.sqrt(ROUNDING_NOISE**2 + own * _spare(goals.noise_lsb))
    left = max(1 - spent / goals.budget, 0.5 + share / 4) if goals.max_gain_db is None else 1.0
    return replace(goals, share=left, noise_lsb=noise and noise * (1 + 1e-9))


def _spare(noise_lsb: float) -> float:
    """The power that a noise target leaves, after the output's own rounding."""
    return noise_lsb**2 - ROUNDING_NOISE**2


def _finer(goals: Goals, share: float, before_last: float, gain: float) -> Goals:
    """Set the goals of a stage with a `share` of the error and a `gain` from it to the output.

    Its output gets more bits, and it is held to those as a core is to its own. `before_last` is
    the share of all the stages but the last.
    """
    gain, noise = max(gain, 1e-30), None
    if goals.noise_lsb is None:
        extra = max(0, math.ceil(math.log2(gain / share)) + 1)
    else:
        left = math.sqrt(before_last * _spare(goals.noise_lsb)) * share / before_last / gain
        extra = max(0, math.ceil(math.log2((0.35 + BIAS) / left)))
        noise = left * 2**extra - BIAS
    limits = goals.output_range and (goals.output_range[0] << extra, goals.output_range[1] << extra)
    return replace(
        goals, output_bits=goals.output_bits + extra, output_range=limits, noise_lsb=noise
    )


def _leading_on(
    arithmetic: Arithmetic, certificate: Certificate, goals: Goals, clamp: float
) -> Arithmetic:
    """Make a stage's outputs inner nodes, as wide as their range, their bounds or `clamp`."""
    graph, formats, limits = arithmetic.graph, dict(arithmetic.formats), goals.output_range
    fractions = {name: form.frac_bits for name, form in formats.items()}
    for node in graph.sums[-graph.output_lanes :]:
        # Truncation to half a step errs no more than rounding to a whole one, and needs no adder.
        # But only a stage that rounds to a whole one is sure to fall silent by itself.
        rounding = mode(replace(node, name="") if goals.max_gain_db is None else node)
        finer, peak = int(rounding is Rounding.FLOOR), certificate.bounds[node.name].peak
        frac_bits, own = fractions[node.name] + finer, None
        if limits:
            own = ends = limits[0] << finer, limits[1] << finer
        else:
            frac_bits = min(frac_bits, exact_frac_bits(graph, arithmetic.law, fractions, node))
            top = math.ceil(min(peak, clamp) * 2.0**frac_bits)
            ends = -top, top - (peak >= clamp)
        clamps = limits or peak >= clamp or not certificate.retuning.holds
        overflow = Overflow.SATURATE if clamps else Overflow.IMPOSSIBLE
        bits = max(2, signed_bits(*ends))
        formats[node.name] = FixedFormat(bits, frac_bits, rounding, overflow, own)
    return replace(arithmetic, formats=formats)


def _leaving(arithmetic: Arithmetic, certificate: Certificate) -> tuple[FixedFormat, Bound]:
    """Return a format and a bound that cover every output of a stage."""
    outputs = arithmetic.graph.outputs
    formats, bounds = (
        [arithmetic.formats[y] for y in outputs],
        [certificate.bounds[y] for y in outputs],
    )
    frac_bits, int_bits = max(f.frac_bits for f in formats), max(f.int_bits for f in formats)
    peak = max(bound.peak for bound in bounds)
    steady = max(bound.steady or peak for bound in bounds)
    # Retuning that is not proved may take the signal as far as its format lets it go.
    held = max(max(map(abs, f.limits or (f.lowest,))) * 2.0**-f.frac_bits for f in formats)
    peak = min(peak, held) if certificate.retuning.holds else held
    return FixedFormat(int_bits + frac_bits, frac_bits), Bound(peak, 0, min(steady, peak))
