"""From a specification's tables to a job, by the rules that tie the tables to each other.

These combinations are refused, in a chain or out of one, for these reasons:

- a second crossover: It would split both bands of the first at one frequency, which only one of
  them passes. For three bands, feed one band to a second core.
- `tuning.loadable.raw` in a chain, or with `data.max_gain_db`: Its words can be unstable, and then
  no gain bounds them.
- a second loadable stage: Two loaded filters in series are one filter. Give the first more
  sections.
- `tuning.loadable` with `tuning.retuning = "any"`: The state that one filter leaves can pass the
  bounds of the next. A bank has that proof.
- an `[equaliser]` with a complex filter: The equaliser is real, so its delay is the same at f and
  -f. The filter's is not.
- an `[equaliser]` with a tuned transform: The transform changes the shape of the delay, and the
  equaliser suits one shape.
- a range of frequencies on a filter that a `[transform]` has made complex: The real allpass that
  would tune it moves f and -f in opposite directions. `filter.complex` has a band whose centre and
  width can be tuned.
- `tuning.method = "equal"` or `"mnr"` with anything but a family and one band: Each is a way to
  meet a mask with one band, and moves no other response.

These are refused within one filter:

- two integrators: Only one can add up the input itself, with no rounding error. The second has a
  `drift`.
- an integrator or a `pid` with a `[transform]`, a range of frequencies, a bank or
  `tuning.loadable`: Its state must stay the output's own, to stop at the output's limits. A mapping
  or a new filter would change what that state stands for.
- an integrator or a `pid` with an `[equaliser]`: The equaliser is fitted to a stable filter's
  delay.
- a tuned band with a `[transform]`, an `[equaliser]` or any `[tuning]` but `gain_db`: The band's
  own knobs place it, and a second way would move it from their settings.
- a crossover with a `[transform]`, an `[equaliser]` or any `[tuning]` but `cutoff` and `gain_db`:
  Its bands add up flat because they share one set of coefficients, which the cutoff sets.
- a bank or `tuning.loadable` with a complex filter, a crossover or each other: Their words choose
  the coefficients of one real cascade with one output.
- a bank with filters of other structures among its prototypes: All prototypes run on the same
  sections and the same lattice.
"""

from dataclasses import replace
from typing import Any

from iirforge.spec.filter import TUNING, Filter, Owner, Tuning, keys
from iirforge.spec.kinds import KINDS, TUNERS
from iirforge.spec.kinds.base import IN_SERIES, Job, check_frequency
from iirforge.spec.kinds.heterodyne_kind import heterodyned
from iirforge.spec.kinds.onesided_kind import OneSidedBand, sided
from iirforge.spec.kinds.slow_kind import rerouted
from iirforge.spec.prototypes import completed, naming
from iirforge.spec.schema.shared import Equaliser, Transform


def resolve(
    sample_rate: float,
    given: Filter,
    tuning: Tuning,
    transform: Transform | None,
    equaliser: Equaliser | None,
) -> Job:
    """The job, with its defaults filled in. Raises ValueError for the first rule that is broken."""

    def own_keys(owner: Owner) -> dict[str, Any]:
        values = {name: getattr(tuning, name) for name in keys(owner, tuning=True)}
        return {TUNING + name: value for name, value in values.items() if value is not None}

    kind = heterodyned(sided(given._resolved(), transform), tuning)
    kind = replace(kind, **own_keys(type(kind)))
    job = Job(sample_rate, kind, tuning, transform, equaliser, trial=given._trial)
    _check_structure(given, tuning)
    _check_one_output(given, tuning, transform)
    used = own_keys(type(kind))
    selected = [tuner for tuner in TUNERS if own_keys(tuner) or tuner.claims(job)]
    if selected or not kind.has_structure(job):
        tuner = max(
            selected or TUNERS[:1], key=lambda each: (each.claims(job), len(own_keys(each)))
        )
        tuner = kind.tuner if kind.tuner and issubclass(kind.tuner, tuner) else tuner
        job, used = replace(job, tuner=tuner(**own_keys(tuner))), used | own_keys(tuner)
    if unused := {name for owner in KINDS + TUNERS for name in own_keys(owner)} - used.keys():
        key = min(unused).removeprefix(TUNING)
        raise ValueError(f"tuning.{key} does not go with this filter and tuning: remove it")

    if tuning.spacing is not None and not (tuning.edges or tuning.targets):
        raise ValueError(
            "tuning.spacing needs tuning.edges or tuning.targets: add one, or remove it"
        )
    for name, span in () if isinstance(kind, OneSidedBand) else tuning._ranges.items():
        for hz in span:
            check_frequency(f"tuning.{name}", hz, sample_rate, kind.least_frequency(job))
    kind.check(job)
    if job.tuner:
        job.tuner.check(job)
    others = []
    for number, table in enumerate(tuning.prototypes or (), 1):
        if tuning.method != "exact" or tuning.edges or tuning.targets or tuning.loadable:
            raise ValueError(
                'tuning.prototypes needs tuning.method = "exact", and is tuned by tuning.cutoff, '
                "or by centre and bandwidth: remove tuning.method, edges, targets or loadable, or "
                + IN_SERIES
            )
        with naming(number):
            own = completed(table, given)
            feature = None if own._resolved().features() else tuning.feature
            alone = tuning.model_copy(update={"prototypes": None, "feature": feature})
            others.append(resolve(sample_rate, own, alone, transform, equaliser))
    job = replace(job, prototypes=tuple(others))
    return rerouted(replace(job, transform=_with_origin(job), equaliser=_with_band(job)))


def _check_structure(given: Filter, tuning: Tuning) -> None:
    for number, table in enumerate(tuning.prototypes or (), 1):
        for key in ("structure", "coefficient_bits"):
            if getattr(table, key) is not None:
                raise ValueError(
                    f"tuning.prototypes, prototype {number}: {key} is one for the whole bank: move "
                    "it to [filter]"
                )
    gains = [key for key in ("kp", "ki", "kd", "loadable", "prototypes") if getattr(tuning, key)]
    moved = [f"tuning.{key}" for key in (*tuning._ranges, *gains)]
    moved += ["a band's tune" for band in given.bands or () if band.tune]
    if moved and given.structure not in (None, "svf", "auto"):
        raise ValueError(
            f'filter.structure = "{given.structure}" is for a fixed filter, and {moved[0]} tunes '
            'this one: choose "svf" or "auto", or remove the tuning'
        )


def _check_one_output(given: Filter, tuning: Tuning, transform: Transform | None) -> None:
    """A bank, and a loadable core, are made of real filters with one output."""
    mapped = transform is not None and transform._is_complex
    tables = (given, *(tuning.prototypes or ()))
    if (tuning.prototypes or tuning.loadable) and (
        mapped or any(table.complex or table.kind == "crossover" for table in tables)
    ):
        raise ValueError(
            f"tuning.{'prototypes' if tuning.prototypes else 'loadable'} does not go with a "
            f"complex filter or a crossover: remove it, or {IN_SERIES}. It does go with "
            "data.complex"
        )


def _with_origin(job: Job) -> Transform | None:
    transform = job.transform
    if transform is None or transform.wt is None or transform.wo is not None:
        return transform
    if len(features := job.filter.features()) != 1:
        raise ValueError("transform.wo is missing: add the frequency that is to move")
    return transform.model_copy(update={"wo": features})


def _with_band(job: Job) -> Equaliser | None:
    if job.equaliser is None or job.equaliser.band:
        return job.equaliser
    if job.transform or len(bands := job.filter.passbands(job)) != 1:
        raise ValueError(
            "equaliser.band is missing: add [low, high], where the delay is to be flat"
        )
    return job.equaliser.model_copy(update={"band": bands[0]})
