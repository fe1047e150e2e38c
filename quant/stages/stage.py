"""What the quantiser asks of any stage, and the steps that are the same for all of them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cached_property

from iirforge.model import progress
from iirforge.model.errors import InputError
from iirforge.model.sfg.graph import Graph
from iirforge.model.tuning import level
from iirforge.model.tuning.register import Register
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.analysis.certificate import NOT_EXAMINED, Certificate, Check
from iirforge.quant.analysis.end_gains import ENDS
from iirforge.quant.analysis.prover import Prover
from iirforge.quant.analysis.rounding import Demands
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.search.goals import Goals
from iirforge.quant.search.refusals import Circumstance, Obstacle, refuse_misses
from iirforge.quant.search.sizing import BELOW_ONE, Sizing, sizing

Quantised = tuple[Arithmetic, Certificate]


class Stage:
    """One filter of a core. A kind supplies `fit` and `prove`, and may change the other steps.

    Its law and its proofs are found once. Its nodes can then be sized for any place in a chain.
    """

    circumstance = Circumstance.WIDEST
    title, ending = "", level.BEFORE
    """In a filter of several stages, these are its name in messages and its outputs' suffix."""
    rounds_nothing = False
    """Whether its outputs keep every bit of their sums, which must read only its inputs."""
    stops_at = 0.0
    """Its integrator, if it has one, holds no more than this, where full scale is 1."""

    def __init__(self, graph: Graph, register: Register, goals: Goals) -> None:
        self.graph, self.register, self.goals = graph, register, goals

    def fit(self) -> tuple[Law, Certificate]:
        """Find the integer law, and check the response that it gives."""
        raise NotImplementedError

    def prove(self) -> Prover | Obstacle:
        """Return a prover for every sequence of words, or the reason why there is none."""
        raise NotImplementedError

    def weaker(self) -> Iterator[Prover]:
        """Yield proofs to fall back on, the strongest first. Nodes sized by them saturate."""
        assert isinstance(self._proof, Prover)
        yield self._proof

    def unproved(self, obstacle: Obstacle) -> Check:
        """Make the certificate's `retuning` check, where `obstacle` prevented a proof."""
        return replace(NOT_EXAMINED, coverage=obstacle.cause, word=self.register.reset)

    def pieces(self) -> list["Stage"]:
        """Split this stage into those that are sized in series. The checks of its fit stay here."""
        return [self]

    def demands(self, goals: Goals) -> Demands:
        return Demands()

    def finished(self, arithmetic: Arithmetic, certificate: Certificate, goals: Goals) -> Quantised:
        """Make any last changes, once the nodes are sized for `goals`."""
        return arithmetic, certificate

    def completed(self, arithmetic: Arithmetic, certificate: Certificate) -> Quantised:
        """Add any seams, and any sums that need no sizing, once every format is final."""
        return arithmetic, certificate

    @cached_property
    def fitted(self) -> tuple[Law, Certificate]:
        return self.fit()

    @property
    def law(self) -> Law:
        return self.fitted[0]

    @cached_property
    def _proof(self) -> Prover | Obstacle:
        assert self.law
        progress.report("Proving the bounds for any retuning")
        return self.prove()

    @cached_property
    def prover(self) -> Prover:
        """The strongest proof there is. After `sized`, it is the one that the formats rest on."""
        return self._proof if isinstance(self._proof, Prover) else next(self.weaker())

    def refuse_misses(self, certificate: Certificate) -> None:
        pinned = bool(self.goals.pins)
        refuse_misses(certificate, self.goals, Circumstance.PINNED if pinned else self.circumstance)

    def sized(self, goals: Goals) -> Quantised:
        """Choose every format, under the strongest claim about the nodes that can be proved."""
        obstacle = self._proof
        if isinstance(obstacle, Prover):
            chosen, obstacle = self._sizing(obstacle, goals), Obstacle.NO_PROOF
            if chosen:
                arithmetic, nodes = chosen.formatted(saturating=False)
                if nodes.holds or not (self.prover.tentative or nodes["overflow"].missed):
                    nodes = replace(nodes, retuning=self._proved(chosen, nodes))
                    return self._whole(arithmetic, nodes, goals)
                obstacle = Obstacle.PINNED if goals.pins else obstacle
        retuning = self.unproved(obstacle) if self.register.fields else None
        chosen = next(filter(None, (self._sizing(each, goals) for each in self.weaker())))
        arithmetic, nodes = chosen.formatted(saturating=True)
        nodes = replace(nodes, retuning=retuning or nodes.without_register)
        return self._whole(arithmetic, nodes, goals)

    def _sizing(self, prover: Prover, goals: Goals) -> Sizing | None:
        progress.report("Choosing node formats")
        self.prover, unsized = prover, Arithmetic(self.graph, self.register, self.law, {})
        demands = self.demands(goals)
        demands = replace(demands, least={**goals.least, **demands.least})
        return sizing(unsized, goals, prover, demands)

    def _proved(self, chosen: Sizing, nodes: Certificate) -> Check:
        if not self.register.fields:
            return nodes.without_register
        if nodes["rounding"].missed:
            return self.unproved(Obstacle.PINNED)
        how = f"every input and every sequence of words, {chosen.prover.how}"
        check = Check("retuning", 0.0, None, "", True, nodes["rounding"].word, True, how)
        growth = min(math.sqrt(1 - chosen.found.decay), BELOW_ONE)
        return replace(check, worst=growth, limit=1.0) if chosen.found.decay else check

    def _whole(self, arithmetic: Arithmetic, nodes: Certificate, goals: Goals) -> Quantised:
        shape = self.fitted[1]
        checks = sorted(shape.checks + nodes.checks, key=lambda check: check.name in ENDS)
        certificate = replace(nodes, checks=tuple(checks), mask_ranges=shape.mask_ranges)
        arithmetic, certificate = self.finished(arithmetic, certificate, goals)
        self.refuse_misses(certificate)
        return arithmetic, certificate


class FilterStage(Stage):
    """A stage that is made from a variable filter."""

    pinnable = True
    """Whether its coefficients can be pinned, and not only its nodes."""

    def __init__(self, variable: VariableFilter, goals: Goals) -> None:
        super().__init__(variable.network.graph, variable.register, goals)
        self.variable = variable
        names = [node.name for node in self.graph.inner] + self.graph.coefficients * self.pinnable
        for pattern in goals.pins:
            matched = [name for name in names if name == pattern or fnmatchcase(name, pattern)]
            exact = [getattr(variable.laws.get(name), "frac_bits", None) for name in matched]
            if matched and None not in exact:
                raise InputError(
                    f"formats: {pattern!r} cannot be pinned, since {matched[0]} is taken from the "
                    "register or places a band, and is as fine as the edges need; change "
                    "tuning.tolerance instead"
                )
            if not (matched or self.pinnable):
                raise InputError(
                    f"formats: {pattern!r} matches no node. Only nodes can be pinned in this kind "
                    "of core, and filter.accuracy_db sets the widths of its coefficients"
                )
            if not matched:
                raise InputError(
                    f"formats: {pattern!r} matches no node or coefficient; there are "
                    + ", ".join(names)
                )
