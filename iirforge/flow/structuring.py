"""Plans a core in the structures that it asks for, and chooses one for `structure = "auto"`.

Every structure that is chosen, or that a refusal names, was built: its size is that core's
estimate. A stage of a chain is tried as a core of its own.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from iirforge.flow import designing, planning
from iirforge.flow.planning import Planned
from iirforge.hdl.schedule import room
from iirforge.model import effort, progress
from iirforge.model.errors import IirforgeError, UnreachableError, in_stage, stage_of
from iirforge.model.methods.restructuring import why_only_svf
from iirforge.model.structures import error_feedback
from iirforge.model.structures.catalogue import STRUCTURES
from iirforge.model.structures.multiplying import is_short
from iirforge.model.structures.network import SVF
from iirforge.model.tuning.kinds import StructuredFilter
from iirforge.model.tuning.level import LEVEL
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.analysis.end_gains import ENDS
from iirforge.quant.design import Design
from iirforge.quant.prices import Estimate
from iirforge.quant.ranking import rank, worth
from iirforge.spec import Spec
from iirforge.spec.kinds.base import StructureTrial

_NAMED = tuple(dict.fromkeys(("wave", "df1", "df2t", "parallel", *STRUCTURES)))
"""The structures are tried in this order, in which the likeliest to be small come first."""
_NANOSECONDS = 11e9
"""No structure is tried that is likely to take a build past this much, times its `effort`."""
_PLACES = {"dc_gain": "DC", "nyquist_gain": "half the sample rate"}


def plan(spec: Spec) -> Planned:
    """Return what `planning.plan` does, with each `auto` decided and each width enforced."""
    asking = [own for own in spec._filters if own.filter and _asks(own.filter)]
    if not asking:
        return planning.plan(spec)
    with effort.limited(spec.effort) as meter:
        stages = [_Contest(own, own.name if spec.stages else "", meter) for own in asking]
        choosing = [stage for stage in stages if stage.asked == "auto" and not stage.obstacle]
        for left, stage in zip(range(len(choosing), 0, -1), choosing, strict=True):
            stage.choose(until=meter.spent + (spec.effort * _NANOSECONDS - meter.spent) / left)
        variables, design = _whole(spec, stages)
    names = [own.name if spec.stages else "" for own in spec._each_stage]
    built = dict(zip(names, variables, strict=True))
    for stage in stages:
        design = _noted(design, stage.name, list(stage.notes(built[stage.name], design)))
    return variables, design


def _asks(table: Any) -> bool:
    return table.structure not in (None, SVF) or table.coefficient_bits is not None


def _whole(spec: Spec, stages: Sequence["_Contest"]) -> Planned:
    """Build the core with the structures that its `stages` now have."""
    if not spec.stages and stages[0].best:
        return stages[0].best.planned
    try:
        return _within_widths(_with_trials(spec, {each.name: each.trial for each in stages}))
    except UnreachableError as refusal:
        if spec.stages and any(stage.best for stage in stages):
            for stage in stages:
                stage.give_way()
            return _whole(spec, stages)
        for stage in stages:
            if stage.name == (stage_of(refusal) or "") and (others := stage.alternatives()):
                refusal.args = (f"{refusal}. {others}",)
        raise


def _with_trials(spec: Spec, trials: dict[str, StructureTrial]) -> Spec:
    def tried(holder: Any, name: str) -> Any:
        if name not in trials:
            return holder
        return holder.model_copy(update={"filter": holder.filter._trying(trials[name])})

    stages = tuple(tried(stage, stage.name) for stage in spec.stages)
    return spec.model_copy(update={"stages": stages}) if stages else tried(spec, "")


def _within_widths(spec: Spec) -> Planned:
    """Plan `spec`, and refuse any coefficient that its kind of stage could not narrow."""
    variables, design = planning.plan(spec)
    for own in spec._filters:
        if most := own.filter and own.filter.coefficient_bits:
            built = _part(design, name := own.name if spec.stages else "").arithmetic
            widths = {n: built.law.coefficients[n].bits for n in built.graph.coefficients}
            widest = max(widths.keys() - {LEVEL}, key=lambda n: (widths[n], n), default=None)
            if widest and widths[widest] > most:
                with in_stage(name):
                    raise UnreachableError(
                        f"filter.coefficient_bits = {most} is out of reach: the coefficient "
                        f"{widest} has {widths[widest]} bits, which a pin, the register or this "
                        f"kind of filter sets; raise it to {widths[widest]}, or loosen "
                        "tuning.tolerance or filter.accuracy_db"
                    )
    return variables, design


def _part(design: Design, name: str) -> Design:
    return next((stage for stage in design.stages if stage.name == name), design)


def _noted(design: Design, name: str, notes: list[str]) -> Design:
    stages = tuple(
        replace(each, notes=(*each.notes, *notes)) if each.name == name else each
        for each in design.stages
    )
    whole = (designing.of_stage(name, note) if name else note for note in notes)
    return replace(design, notes=(*design.notes, *whole), stages=stages)


@dataclass(frozen=True)
class _Entry:
    """An entry is one structure that was built. `exact` says that no coefficient was rounded."""

    trial: StructureTrial
    planned: Planned
    size: Estimate
    exact: bool

    @property
    def title(self) -> str:
        if self.trial.structure == error_feedback.NAME:
            return f"df1 with {error_feedback.NAME}"
        searched = self.trial.structure == SVF and self.trial.searched
        return self.trial.structure + " with searched coefficients" * searched


class _Contest:
    """The structures of one filter. `trial` is the one that the core is to have."""

    def __init__(self, spec: Spec, name: str, meter: effort.Meter) -> None:
        assert spec.filter
        self._spec, self.name, self._meter, self._kept = spec, name, meter, dict[str, Any]()
        self.asked, self._most = spec.filter.structure or SVF, spec.filter.coefficient_bits
        self.trial = self._trial(SVF if self.asked == "auto" else self.asked)
        self.best: _Entry | None = None
        self._entries, self._untried, self._given_exactly = list[_Entry](), list[str](), False
        self._sound = True
        self.obstacle = self._obstacle()

    def _trial(self, structure: str, *, searched: bool = False) -> StructureTrial:
        return StructureTrial(structure, searched or structure != SVF, self._kept)

    def _obstacle(self) -> str | None:
        """Design the filter once for all the trials, and say why it can only be `svf`, if so."""
        job = _with_trials(self._spec, {"": self._trial(SVF)})._job()
        try:
            designed = designing.design(job)
            plain = next(designing.candidates(job, designed))
        except (IirforgeError, effort.ExceededError):
            self._kept.clear()
            self._sound = False
            return "it cannot be designed"
        if designed and job.filter.accuracy_db is None:
            self._given_exactly = is_short(*designed.sos.real.ravel().tolist())
        pinned = "[formats] names the nodes of one structure" if self._spec.formats else None
        return why_only_svf(plain) or pinned

    def _built(self, trials: Sequence[StructureTrial], until: float) -> Iterator[_Entry]:
        longest, before = 0.0, self._meter.spent
        for trial in trials:
            longest, before = max(longest, self._meter.spent - before), self._meter.spent
            if before + longest > until and trial.searched:
                self._untried += [trial.structure] * (trial.structure in _NAMED)
                continue
            progress.report(f"Trying the structure {trial.structure}")
            try:
                planned = _within_widths(_with_trials(self._spec, {"": trial}))
            except UnreachableError:
                continue
            with effort.limited(math.inf):
                size = room.estimated(planned[1])
            yield _Entry(trial, planned, size, _is_exact(planned))

    def choose(self, until: float) -> None:
        """Take the smallest that holds. Where the filter is exactly given, it must stay so."""
        searched = (error_feedback.NAME, *_NAMED[:4], SVF, *_NAMED[4:])
        trials = [self.trial, *(self._trial(each, searched=True) for each in searched)]

        def order(entry: _Entry) -> tuple[bool, bool, bool, tuple[float, float]]:
            design = entry.planned[1]
            too_large = bool(room.fullness(entry.size, design.hardware))
            rounded = self._given_exactly and not entry.exact
            return design.certificate.missed, too_large, rounded, rank(entry.size, design.hardware)

        self._entries = sorted(self._built(trials, until), key=order)
        if self._entries:
            self.best = self._entries[0]
            self.trial = self.best.trial

    def give_way(self) -> None:
        """Go back to `svf`, since the chain was refused with the structure that was best alone."""
        if self.best:
            self.best, self.trial = None, self._trial(SVF)
            self.obstacle = "the chain could not be built with the structure that was best alone"

    def alternatives(self) -> str:
        """Name the other structures that hold the filter, after the one asked for was refused."""
        if not self._sound or self._spec.formats or (self.asked == SVF and self.obstacle):
            return ""
        if self.asked == "auto":
            tried = "that there was time to try " * bool(self._untried)
            return "" if self.obstacle else f"That is for svf, and no structure {tried}does better."
        names = [SVF] if self.obstacle else [n for n in (SVF, *_NAMED) if n != self.asked]
        until = self._spec.effort * _NANOSECONDS
        entries = self._built([*map(self._trial, names)], until)
        able = [each.title for each in entries if not each.planned[1].certificate.missed]
        found = f"These structures can build it: {', '.join(able)}."
        return (found if able else "No other structure that was tried can build it.") + self._late

    @property
    def _late(self) -> str:
        untried = ", ".join(self._untried)
        return f" There was no time to try {untried}: raise effort for that." * bool(untried)

    def notes(self, variable: VariableFilter | None, design: Design) -> Iterator[str]:
        if self.best:
            hardware, (best, *others) = design.hardware, self._entries
            sizes = ", ".join(f"{each.title} {worth(each.size, hardware):.0f}" for each in others)
            which = (
                "that keeps the coefficients exact" if self._given_exactly and best.exact else ""
            )
            holds = not best.planned[1].certificate.missed
            yield (
                f"Structure: auto chose {best.title}, the smallest "
                f"{which or ('that holds' if holds else 'although none holds')}. "
                f"All its resources are worth about {worth(best.size, hardware):.0f} LUTs"
                + (f", against {sizes}." if sizes else ".")
                + self._late
            )
        elif self.asked == "auto":
            yield f"Structure: auto chose svf, since {self.obstacle}."
        elif self.asked != SVF:
            yield f"Structure: {self.asked}."
        if isinstance(variable, StructuredFilter):
            kept = {check.name for check in _part(design, self.name).certificate.checks}
            promised = (
                n for n, z in ENDS.items() if variable.plain.network.exact_gain(z) is not None
            )
            if lost := " and at ".join(_PLACES[name] for name in promised if name not in kept):
                yield f"In this structure, the gain at {lost} is close but not exact."


def _is_exact(planned: Planned) -> bool:
    (variable, *_), design = planned
    built = design.arithmetic.law.values(design.arithmetic.register.unpack([0]))
    wanted = variable.values({}) if isinstance(variable, StructuredFilter) else None
    return wanted is not None and all(built[name] == value for name, value in wanted.items())
