"""`data.start = "steady"`: a stage starts as if its first input had always been there.

Both ways to do that use a sum that takes a node's value at a channel's first sample.

A stage *rests* if a constant input holds each of its delays at 0 or at the value of some node, in
integers and at any word. A state-variable section does, at s1 = 0 and s2 = its input. Each such
delay then starts from its node. That state is a fixed point of the rounded graph. So it is the
limit of the exact filter's state, under that input and those rounding errors held for ever. The
proofs cover every such history, so the start needs no bound of its own.

Any other stage needs a gain H at DC that no word changes. It keeps its first input x0, filters
x - x0 from a zero state, and adds H x0 to its output. It is proved for twice the input.

The first way costs a multiplexer a section. The second costs a register, two adders, a bit in each
node, and a product unless H is 0 or a power of two. After a stage whose gain at DC is exactly 0, a
zero state is steady already.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from iirforge.model.sfg.graph import Delay, Graph, Sum, Term
from iirforge.model.structures import pid
from iirforge.model.transfer.analogue_sections import power_of_two
from iirforge.quant.analysis import end_gains
from iirforge.quant.analysis.certificate import Bound, Certificate, Check
from iirforge.quant.analysis.resting import resting
from iirforge.quant.analysis.rounding import Errors
from iirforge.quant.design import Design
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.fixed.coefficients import Coefficient
from iirforge.quant.fixed.formats import FixedFormat, Overflow, Rounding, signed_bits
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.refusals import RefusalError
from iirforge.quant.search.tables import MOST_BITS
from iirforge.quant.stages.stage import FilterStage, Quantised, Stage

_FIRST, _LESS = "_first", "_less_first"
"""These suffixes name an input as it was at the first sample, and the input less that."""
_SIZINGS = 3
"""A stage is sized up to this many times for formats in which it rests."""
_SLACK_BITS = 10
"""A gain at DC that has to be rounded moves the output by at most 2**-10 of its step."""
_MEND = 'put a highpass before it, as [[stages]], or leave data.start at "zero"'
_APART = 'give that section a stage of its own, as [[stages]], or leave data.start at "zero"'
Gains = Sequence[Sequence[Fraction]]
"""These are the gains at DC to each output, from each part of the input."""


class Start:
    """This starts a `stage`, which follows any `before`, as its goals ask.

    A stage is `silent` if its first output is 0, and a zero state is then steady for the next.
    """

    def __init__(self, stage: Stage, before: "Start | None") -> None:
        self.stage, self.drift, goals = stage, stage.prover.drift, stage.goals
        exact = (c for c in stage.fitted[1].checks if c.name == "dc_gain" and c.holds)
        unfed: bool = before is not None and before.silent
        self.silent: bool = (unfed or any(not c.worst for c in exact)) and not goals.output_range
        self.steady = goals.steady and bool(stage.graph.delays) and not unfed

    @cached_property
    def _parts(self) -> int:
        stage = self.stage
        return stage.variable.network.given.count if isinstance(stage, FilterStage) else 1

    @cached_property
    def _rest(self) -> dict[str, str] | None:
        """The node at which each delay would rest if nothing rounded, if the stage would rest."""
        graph = self.stage.graph
        return resting(graph) if graph.input_lanes == self._parts else None

    @property
    def _stirs(self) -> bool:
        """Whether a new word disturbs what the stage holds of its first input."""
        return self.steady and bool(self.stage.register.fields) and self._rest is None

    @property
    def gain(self) -> float:
        """Bound what an error in the input does to an output, as a `Prover` does.

        Under a word that moves, an error in x0 may add to that in x, and comes through H too.
        """
        return self.stage.prover.gain * (3 if self._stirs else 1)

    def sized(self, goals: Goals) -> Quantised:
        """Size the stage as `Stage.sized` does, and give it its start."""
        if not self.steady:
            return self.stage.sized(goals)
        least: dict[str, int] = {}
        for _ in range(_SIZINGS if self._rest is not None else 0):
            built, certificate = self.stage.sized(replace(goals, least=least))
            if (starts := resting(built.graph, built.formats)) is not None:
                return _at_rest(built, certificate, starts)
            # A delay that is too coarse for its start leaves a remainder, which would move it.
            fed = ((built.graph.origin(d), node) for d, node in (self._rest or {}).items())
            least = {n: max(least.get(n, 0), built.format(node).frac_bits) for n, node in fed}
        return _less_first(self.stage, goals, _gains(self.stage, self._parts), stirs=self._stirs)


def _at_rest(
    arithmetic: Arithmetic, certificate: Certificate, starts: Mapping[str, str]
) -> Quantised:
    """Read each delay of `starts` through a sum, which is that node at the first sample."""
    graph, formats, bounds = arithmetic.graph, dict(arithmetic.formats), dict(certificate.bounds)
    names, sums = {delay: f"{delay}_now" for delay in starts}, list[Sum]()
    for node in graph.sums:
        for delay in (term.source for term in node.terms):
            if delay in names and names[delay] not in formats:
                sums.append(Sum(names[delay], (Term(delay), Term(starts[delay], once=True))))
                formats[names[delay]] = replace(arithmetic.format(delay), rounding=Rounding.FLOOR)
                bounds[names[delay]] = bounds[graph.origin(delay)]
        sums.append(node.reading(names))
    started = replace(arithmetic, graph=replace(graph, sums=tuple(sums)), formats=formats)
    return started, replace(certificate, bounds=bounds)


def _gains(stage: Stage, parts: int) -> Gains:
    """Find the stage's gains at DC, or refuse it if a word could change them."""
    graph, (law, shape) = stage.graph, stage.fitted
    if pid.SUM in (node.name for node in graph.sums):
        raise refusal("this controller has a section whose state of rest is not its input", _APART)
    if (limits := stage.register.loadable) and limits.raw:
        raise refusal(
            "with tuning.loadable.raw a word may give a filter with no state of rest",
            "remove one of them",
        )
    exact = next((c for c in shape.checks if c.name == "dc_gain" and c.holds), None)
    if exact and graph.input_lanes == graph.output_lanes == 1:
        return [[Fraction(exact.worst)]]
    network = stage.variable.network if isinstance(stage, FilterStage) else None
    if (found := end_gains.at_dc(graph, stage.register, law, parts, network)) is None:
        raise refusal("this filter's gain at DC and its state of rest both follow the word")
    return found


def refusal(reason: str, mend: str = _MEND) -> RefusalError:
    brief = f"it has no steady start, since {reason}"
    return RefusalError(f'data.start = "steady" cannot be built, since {reason}', mend, brief)


def _less_first(stage: Stage, goals: Goals, gains: Gains, *, stirs: bool) -> Quantised:
    """Size `stage` for its input less the first, and add the first's share to each output."""
    graph, given, signal = stage.graph, goals.input, goals.signal
    outputs, lsb = graph.sums[len(graph.inner) :], 2.0**-goals.output.frac_bits
    firsts = [x + _FIRST for x in graph.inputs[: len(gains[0])]]
    fine = goals.output.frac_bits + _SLACK_BITS + math.ceil(math.log2(len(firsts) * signal.peak))
    added, weights, error = _shares(gains, firsts, fine)
    error *= signal.peak / lsb

    # An output that gets a share will round, so it must be one that rounds already.
    inner, least = {node.name for node in graph.inner}, dict[str, int]()
    for node in (node for node, terms in zip(outputs, added, strict=True) if terms):
        for term in [t for t in node.terms if graph.origin(t.source) in inner][:1]:
            least[graph.origin(term.source)] = goals.output.frac_bits + 1 + term.shift
    wider = FixedFormat(given.bits + 1, given.frac_bits)
    twice = Bound(2 * signal.peak, signal.word, signal.steady and 2 * signal.steady)
    noise = goals.noise_lsb and goals.noise_lsb - error
    own = replace(goals, given=wider, signal=twice, least=least, noise_lsb=noise)
    arithmetic, certificate = stage.sized(replace(own, share=goals.share - error))
    fractions = {name: form.frac_bits for name, form in arithmetic.formats.items()}
    allowed = Errors.of(graph, arithmetic.law, fractions).worst[-len(outputs) :]
    if any(terms and size < lsb / 2 for terms, size in zip(added, allowed, strict=True)):
        raise refusal("the formats leave its output no room to round")

    formats, bounds = (
        arithmetic.formats | dict.fromkeys(graph.inputs, given),
        {**certificate.bounds},
    )
    held = FixedFormat(given.bits, given.frac_bits)
    sums, delays = list[Sum](), list(graph.delays)
    for x, first in zip(graph.inputs, firsts, strict=False):
        delays.append(Delay(f"{first}_kept", first))
        sums.append(Sum(first, (Term(delays[-1].name), Term(x, once=True))))
        formats[first], bounds[first] = held, signal
    for lane, x in enumerate(graph.inputs):
        sums.append(Sum(x + _LESS, (Term(x), Term(firsts[lane % len(firsts)], sign=-1))))
        formats[x + _LESS], bounds[x + _LESS] = wider, twice
    sums += (node.reading({x: x + _LESS for x in graph.inputs}) for node in graph.sums)
    moved = (certificate["rounding"].worst + 2 * error) * lsb
    for place, (terms, row) in enumerate(zip(added, gains, strict=True), -len(outputs)):
        y = (node := sums[place]).name
        sums[place] = replace(node, terms=node.terms + terms)
        # Unless a word stirs it, the output is the filter's own, for the input as it is.
        steady = ((bounds[y].steady or bounds[y].peak) + moved) / 2
        peak = bounds[y].peak + float(sum(map(abs, row))) * signal.peak + error * lsb
        peak = peak if stirs else (bounds[y].peak + moved) / 2
        bounds[y] = Bound(peak, bounds[y].word, min(steady, peak))
        if math.ldexp(peak, formats[y].frac_bits) > formats[y].highest:
            formats[y] = replace(formats[y], overflow=Overflow.SATURATE)
    whole = replace(graph, sums=tuple(sums), delays=tuple(delays))
    law = Law.joined([arithmetic.law, Law(weights)])
    checks = tuple(_with_error(check, error) for check in certificate.checks)
    # In silence the filter still holds -x0.
    rests = certificate.rests and not stirs
    certificate = replace(certificate, checks=checks, bounds=bounds, rests=rests)
    return Arithmetic(whole, arithmetic.register, law, formats), certificate


def _shares(
    gains: Gains, firsts: Sequence[str], frac_bits: int
) -> tuple[list[tuple[Term, ...]], dict[str, Coefficient], float]:
    """Write each output's terms in the `firsts`. Give their coefficients, and their worst error."""
    added, names, error = [], dict[Fraction, str](), Fraction()
    for row in gains:
        rounded = [Fraction(round(gain * 2**frac_bits), 2**frac_bits) for gain in row]
        error = max(error, sum((abs(a - b) for a, b in zip(row, rounded, strict=True)), Fraction()))
        terms = []
        for first, gain in ((f, g) for f, g in zip(firsts, rounded, strict=True) if g):
            if power_of_two(float(gain), 0):
                terms.append(Term(first, None, 1 if gain > 0 else -1, round(math.log2(abs(gain)))))
            else:
                terms.append(Term(first, names.setdefault(gain, f"dc{len(names) + 1}{_FIRST}")))
        added.append(tuple(terms))
    weights = {}
    for gain, name in names.items():
        if (bits := signed_bits(-abs(gain.numerator), abs(gain.numerator))) > MOST_BITS:
            raise refusal(f"its gain at DC would need a coefficient of {bits} bits")
        weights[name] = Coefficient(bits, gain.denominator.bit_length() - 1, (gain.numerator,))
    return added, weights, float(error)


def _with_error(check: Check, error: float) -> Check:
    """Add to the output's error what the rounding of its gain at DC does, in steps."""
    if check.name not in ("rounding", "noise"):
        return check
    words, figures = check.profile
    limit = check.limit and check.limit + error * (check.name == "noise")
    profile = words, tuple(figure + error for figure in figures)
    return replace(check, worst=check.worst + error, limit=limit, profile=profile)


def from_zero(design: Design) -> Design:
    """Take the steady start out of `design`, and leave the filter with the formats that it has."""
    built, graph = design.arithmetic, design.arithmetic.graph
    if not graph.starts:
        return design
    firsts = {node.name for node in graph.starts if not graph.lasting(node)}
    copies = {node.name: node.terms[0].source for node in graph.starts if node.name not in firsts}
    copies |= {node.name: node.terms[0].source for node in graph.sums if node.name.endswith(_LESS)}
    sums = (
        replace(node, terms=tuple(t for t in node.reading(copies).terms if t.source not in firsts))
        for node in graph.sums
        if node.name not in {*firsts, *copies}
    )
    plain: Graph = replace(
        graph, sums=tuple(sums), delays=tuple(d for d in graph.delays if d.source not in firsts)
    )

    def kept(name: str) -> bool:
        return name not in firsts and name not in copies

    formats = {name: form for name, form in built.formats.items() if kept(name)}
    bounds = {name: bound for name, bound in design.certificate.bounds.items() if kept(name)}
    own = {n: each for n, each in built.law.coefficients.items() if not n.endswith(_FIRST)}
    return replace(
        design,
        arithmetic=Arithmetic(plain, built.register, replace(built.law, coefficients=own), formats),
        certificate=replace(design.certificate, bounds=bounds),
        stages=tuple(map(from_zero, design.stages)),
    )
