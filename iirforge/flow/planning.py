"""From a specification to a design: resolve it into a job, design that, and quantise the result."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from iirforge.flow import designing, rate_candidates, reasons
from iirforge.flow.band_forms import realise
from iirforge.flow.hardware_settings import hardware
from iirforge.flow.pace import samples_per_clock
from iirforge.flow.speed import Realised, TooSlowError
from iirforge.hdl.schedule.choice import check_budget, trimmed
from iirforge.hdl.schedule.lowering import multiplications
from iirforge.model import effort
from iirforge.model.errors import InputError, UnreachableError, in_stage, stage_of
from iirforge.model.tuning import level
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.design import Design, HardwareSettings
from iirforge.quant.fixed.arithmetic import Arithmetic
from iirforge.quant.quantise import Chain, Link
from iirforge.quant.ranking import block_in_bits
from iirforge.quant.run_gain import require_within
from iirforge.quant.search.goals import Goals, Pin
from iirforge.spec import Spec

Planned = tuple[tuple[VariableFilter | None, ...], Design]
"""A design, after the floating-point filter of each of its stages that has one."""
_NOT_EXACT = (
    "The pins in [formats] suit only the general cascade, so no gain at DC or at half the sample "
    "rate is exact; remove them to have that."
)
_IN_NO_RUN = (
    "data.max_gain_db does not limit this controller, whose integrator has no finite gain at DC. "
    "One run of stages ends at its input, and another begins at its output."
)


def candidates(spec: Spec) -> Iterator[VariableFilter]:
    """Floating-point filters for `spec`, the cheapest first."""
    job = spec._job()
    return designing.candidates(job, designing.design(job))


def goals(spec: Spec) -> Goals:
    # Inside the core, an unsigned sample has a sign bit too.
    return Goals(
        input_bits=spec.data.input_bits + (spec.data.input_format == "unsigned"),
        output_bits=spec.data._output_bits + (spec.data.output_format == "unsigned"),
        headroom_bits=spec.data.headroom_bits,
        noise_lsb=spec.data.noise_lsb,
        multiplier=hardware(spec).multiplier,
        block_in_bits=block_in_bits(hardware(spec)),
        allow_misses=spec.tuning.allow_misses,
        retuning=spec.tuning.retuning,
        output_range=spec.data._limits,
        gain=spec.tuning._gain and level.field(spec.tuning._gain),
        max_gain_db=spec.data.max_gain_db,
        coefficient_bits=spec.filter and spec.filter.coefficient_bits,
        steady=spec.data.start == "steady",
        unsigned=spec.data.output_format == "unsigned",
        pins={name: Pin(pin.bits, pin.frac_bits) for name, pin in spec.formats.items()},
    )


def plan(spec: Spec) -> Planned:
    """Return the first candidate of each stage that holds once quantised, and the design."""
    check_budget(hardware(spec))
    with effort.limited(spec.effort):
        stages = list[_Candidates]()
        try:
            for index, own in enumerate(spec._each_stage):
                name = own.name if spec.stages else ""
                stages.append(_Filters(own, name) if own.filter else _Unfiltered(spec, index))
            return _pinned(spec, stages) if spec.formats else _first(spec, stages)
        except effort.ExceededError as excess:
            if refusals := [stage.refusal for stage in stages if stage.refusal]:
                late = "no other candidate was found in the time allowed"
                raise UnreachableError(f"{refusals[0]}; {late}") from None
            variables = [stage.link.variable for stage in stages if stage.link.variable]
            lanes = samples_per_clock(spec)
            raise UnreachableError(
                reasons.too_large(excess, spec.effort, variables, lanes)
            ) from None


class _Candidates:
    """The ways to build one stage. `link` is the one that is being tried."""

    link: Link
    notes: tuple[str, ...] = ()
    may_be_faster = False
    """Whether a later candidate may meet a clock that this one misses."""

    def __init__(self, spec: Spec, name: str) -> None:
        self.spec, self._name = spec, name
        self.refusal: UnreachableError | None = None

    def _begin(self, links: Iterator[Link]) -> None:
        with in_stage(self._name):
            self._links, self.refusal, self.link = links, None, next(links)

    def refused(self, refusal: UnreachableError) -> None:
        """Go on to the next candidate, or raise the first refusal if there is none."""
        self.refusal = self.refusal or refusal
        # Pins name the nodes of this candidate, and would mean others in the next.
        with in_stage(self._name):
            link = None if self.spec.formats else next(self._links, None)
        if link is None:
            raise self.refusal from None
        self.link = link


class _Unfiltered(_Candidates):
    """The candidates for a mixer or a change of rate, which is the stage `index` of a `chain`."""

    may_be_faster = True

    def __init__(self, chain: Spec, index: int) -> None:
        table, pace = chain.stages[index], hardware(chain).at_rate(chain._rate(index))
        super().__init__(own := chain._each_stage[index], table.name)
        self._begin(rate_candidates.links(table, own, goals(own), pace))


class _Filters(_Candidates):
    """The floating-point filters of one stage."""

    def __init__(self, spec: Spec, name: str) -> None:
        super().__init__(spec, name)
        self._job = spec._job()
        with in_stage(name):
            self._designed = designing.design(self._job)
            self.notes = designing.notes(self._job, self._designed)
        self.restart(exact_gains=True)

    def restart(self, *, exact_gains: bool) -> None:
        with in_stage(self._name):
            job = replace(self._job, exact_gains=exact_gains)
            self._begin(map(self._linked, designing.candidates(job, self._designed)))

    def _linked(self, variable: VariableFilter) -> Link:
        limits, limited = variable.register.loadable, self.spec.data.max_gain_db is not None
        if limits and limits.raw and (self._name or limited):
            raise InputError(
                "tuning.loadable.raw takes unstable words, whose gain has no limit, so it goes "
                "with neither [[stages]] nor data.max_gain_db: remove raw"
            )
        twice = self._job.given != variable.network.given
        return Link(variable, goals(self.spec), self._name, twice)


def _pinned(spec: Spec, stages: list[_Candidates]) -> Planned:
    """Build with pins. If that fails, try the general cascade, which they may be meant for."""
    try:
        return _first(spec, stages)
    except (InputError, UnreachableError) as error:
        refusal = error
    try:
        for stage in (s for s in stages if isinstance(s, _Filters) and s.spec.formats):
            stage.restart(exact_gains=False)
            stage.notes += (_NOT_EXACT,)
        return _first(spec, stages)
    except (InputError, UnreachableError) as error:
        only_here = isinstance(refusal, InputError) and isinstance(error, UnreachableError)
        raise (error if only_here else refusal) from None


def _first(spec: Spec, stages: list[_Candidates]) -> Planned:
    lanes = samples_per_clock(spec)
    while True:
        try:
            chain, built = realise([stage.link for stage in stages], hardware(spec), lanes)
        except UnreachableError as refusal:
            named = [each for each in stages if each.link.name == (stage_of(refusal) or "")]
            if not named or (isinstance(refusal, TooSlowError) and not named[0].may_be_faster):
                raise
            named[0].refused(refusal)
        else:
            reset, limit = chain.arithmetic.register.reset, chain.certificate.gain_limit
            require_within(chain.arithmetic, limit, reset, "the settings after reset")
            effort.spend(_writing(chain.arithmetic, hardware(spec)))
            return tuple(each.link.variable for each in built), _design(spec, stages, chain, built)


def _design(spec: Spec, stages: list[_Candidates], chain: Chain, built: list[Realised]) -> Design:
    arithmetic, fitted = (
        chain.arithmetic,
        hardware(spec, tuned=bool(chain.arithmetic.register.fields)),
    )
    given = "clocks_per_sample" in spec.hardware.model_fields_set
    if fitted.clock and not (given or arithmetic.in_spans):
        fitted = trimmed(arithmetic, fitted)
    parts = [_of_stage(stage, each, fitted) for stage, each in zip(stages, built, strict=True)]
    whole = parts[0]
    if spec.stages:
        notes = tuple(designing.of_stage(part.name, note) for part in parts for note in part.notes)
        bands = max(part.result.bands for part in parts)
        order, result = sum(part.order for part in parts), replace(parts[-1].result, bands=bands)
        whole = replace(
            whole, order=order, diagram=None, notes=notes, result=result, stages=tuple(parts)
        )
    notes = whole.notes
    if any(each.form for each in built):
        notes += tuple(reasons.advice(arithmetic, fitted))
    elif fitted.clock and not arithmetic.in_spans:
        notes += (reasons.plain(arithmetic, fitted),)
    # A build is the same wherever its files are.
    portable = spec._with_files(lambda name: Path(name).name)
    return replace(
        whole,
        name=spec.name,
        specification=portable.model_dump(mode="json", exclude_unset=True, exclude_none=True),
        arithmetic=arithmetic,
        certificate=replace(chain.certificate, rests=all(p.certificate.rests for p in parts)),
        notes=notes,
    )


def _of_stage(stage: _Candidates, built: Realised, fitted: HardwareSettings) -> Design:
    spec, variable, certificate = stage.spec, built.link.variable, built.part.certificate
    low, high = spec.data._limits or (0, 0)
    unlimited = bool(certificate.gain_limit and certificate.gain_limit.integrators)
    return Design(
        spec.name,
        {},
        built.part.arithmetic,
        fitted,
        certificate if low <= 0 <= high else replace(certificate, rests=False),
        variable.order if variable else 0,
        built.diagram and built.diagram.with_level(spec.tuning._gain and level.LEVEL),
        (*stage.notes, *built.link.notes, *[_IN_NO_RUN] * unlimited, *built.notes),
        built.link.given,
        built.link.result,
    )


def _writing(arithmetic: Arithmetic, fitted: HardwareSettings) -> float:
    """Estimate the nanoseconds that it takes to write the core's files."""
    rows = sum(len(c.bases) * (1 + len(c.powers)) for c in arithmetic.law.coefficients.values())
    return 1e7 * multiplications(arithmetic, fitted.multiplier) + 2.5e4 * rows
