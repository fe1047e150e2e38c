"""From a job to its floating-point filter, and to the structures that can build it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import tee
from typing import Any

import numpy as np

from iirforge.flow import banks, controllers, proportion
from iirforge.model import mappings, progress
from iirforge.model.arrays import Floats
from iirforge.model.equaliser import equalise_delay
from iirforge.model.errors import InputError, UnreachableError
from iirforge.model.methods.onesided_method import one_sided
from iirforge.model.methods.restructuring import restructured, why_only_svf
from iirforge.model.structures.multiplying import significant_bits
from iirforge.model.structures.network import SVF
from iirforge.model.transfer import roots
from iirforge.model.transfer.allpass import Array, Mapping
from iirforge.model.tuning.variable import Constant, VariableFilter
from iirforge.quant.search.arrange import arrange
from iirforge.spec.kinds.base import MAX_SECTIONS, Job, keys_of
from iirforge.spec.prototypes import naming
from iirforge.spec.schema import as_complex
from iirforge.spec.schema.shared import Transform

MAX_BUILT_SECTIONS = 64


@dataclass(frozen=True, eq=False)
class Designed:
    """This is a designed, stable filter. `sos` may be complex, and `notes` are for the user.

    `prototype` is the filter before any transform or equaliser.
    """

    sos: Array
    mapping: Mapping | None = None
    reflected: int = 0
    notes: tuple[str, ...] = ()
    prototype: Floats | None = None


def design(job: Job) -> Designed | None:
    """Design the filter, its transform and its equaliser; or None if the kind builds itself."""
    if job.tuner is None:
        return None
    if job.trial:
        if "designed" not in job.trial.kept:
            job.trial.kept["designed"] = design(replace(job, trial=None))
        designed: Designed = job.trial.kept["designed"]
        return designed
    progress.report("Designing the filter")
    fs, transform = job.sample_rate, job.transform
    mapping = None if transform is None else _mapping(transform, fs)
    with np.errstate(all="ignore"):  # What overflows is refused as the sections are read back.
        own = job.filter.design(job)
    with keys_of("the filter's "):
        zpk = roots.from_sos(own.sos)
    sos: Array = own.sos / own.sos[:, 3:4]
    integrator = controllers.pole_at_one(job, sos.real)
    for number, row in enumerate(sos, 1):
        poles, mend = np.roots(row[3:]) + 0j, job.filter.if_unstable
        if integrator and integrator.row == number - 1:
            poles = np.array([integrator.other], complex)
        elif abs(poles - 1).min() < 1e-3 and not poles.imag.any():
            mend += "; or, for an integrator, make a0 + a1 + a2 exactly 0"
        roots.require_stable(poles, f"section {number} of the filter", mend)
    job.filter.check_sections(job, own.sos)

    notes, reflected = list(own.notes), 0
    if transform is not None and mapping is not None:
        if (order := mapping.order * len(zpk.poles)) > 2 * MAX_SECTIONS:
            raise InputError(
                f"transform makes a filter of order {order}, and the limit is {2 * MAX_SECTIONS}: "
                "lower the order of the filter or of the mapping"
            )
        zpk = mapping.apply_zpk(*zpk)
        notes += _diagnosis(mapping, transform, fs)
        if transform.force_stability:
            zpk, reflected = mappings.force_stability(*zpk)
            notes.append(f"Stability forcing reflected {reflected} of the {order} poles.")
        forcing = (
            "set transform.force_stability = true, which keeps the magnitude but not the phase"
        )
        mend = "widen its narrowest band" if mapping.is_stable else f"{forcing}, or move a target"
        roots.require_stable(zpk.poles, "the transformed filter", mend)
        sos = roots.to_sos(zpk)

    if job.equaliser is not None and job.equaliser.band:
        if np.iscomplexobj(sos):
            raise InputError(
                "equaliser needs a real filter, and this transform makes a complex one, whose "
                "delay differs at f and -f, where the equaliser's is the same: remove one of them"
            )
        low, high = job.equaliser.band
        with keys_of("equaliser."):
            keys = job.equaliser.model_dump(exclude_none=True, exclude={"band"})
            flat = equalise_delay(sos, (low, high), **keys, fs=fs)
        sos = np.vstack([sos, flat.sos])
        notes.append(
            f"From {low:g} to {high:g} Hz the delay is {flat.delay:.4g} samples, with a spread of "
            f"{flat.ripple:.4g}; without the equaliser the spread is {flat.ripple_before:.4g}."
        )
    if not np.iscomplexobj(sos):
        notes += proportion.notes(job, sos.real)
    return Designed(sos, mapping, reflected, tuple(notes), own.sos / own.sos[:, 3:4])


def candidates(job: Job, designed: Designed | None) -> Iterator[VariableFilter]:
    """Yield floating-point structures, the cheapest first, for the result of `design`."""
    asked = job.filter.structure if job.filter.structure != "auto" else None
    structure, searched = asked or SVF, asked not in (None, SVF)
    if job.trial:
        structure, searched = job.trial.structure, job.trial.searched
    plains = _usual(replace(job, trial=None), designed) if not job.trial else _shared(job, designed)
    if searched:
        return _in_structure(job, designed, plains, structure)
    if most := job.filter.coefficient_bits:
        return (
            _rebuilt(job, designed, plain, SVF) if _has_wider_lattice(plain, most) else plain
            for plain in plains
        )
    return plains


def _shared(job: Job, designed: Designed | None) -> Iterator[VariableFilter]:
    """Yield the usual candidates, which the trials of a filter make only once between them."""
    assert job.trial
    kept, key = job.trial.kept, f"candidates, exact gains {job.exact_gains}"
    kept[key], own = tee(kept.get(key) or _usual(replace(job, trial=None), designed))
    return own


def _has_wider_lattice(plain: VariableFilter, most: int) -> bool:
    """Tell whether a fixed band is placed by a coefficient of over `most` bits."""
    laws = (plain.laws[name] for name in plain.network.allpass.coefficients)
    wide = any(isinstance(law, Constant) and significant_bits(law.value) > most for law in laws)
    return wide and not why_only_svf(plain)


def _in_structure(
    job: Job, designed: Designed | None, plains: Iterator[VariableFilter], structure: str
) -> Iterator[VariableFilter]:
    """Rebuild the first of `plains` that `structure` can express; or each, if widths are short."""
    reasons, found = [], False
    for plain in plains:
        try:
            variable = _rebuilt(job, designed, plain, structure)
        except UnreachableError as reason:
            reasons.append(reason)
            continue
        found = True
        yield variable
        if not job.filter.coefficient_bits:
            break
    if not found:
        raise UnreachableError(
            f'filter.structure = "{structure}" cannot express this filter: {reasons[0]}'
        )


def _rebuilt(
    job: Job, designed: Designed | None, plain: VariableFilter, structure: str
) -> VariableFilter:
    found = restructured(plain, structure, designed.sos.real if designed else None, arrange)
    textbook = getattr(job.filter, "stopband_edge", None) is None
    return replace(found, keeps_exact=job.filter.accuracy_db is None, textbook=textbook)


def _usual(job: Job, designed: Designed | None) -> Iterator[VariableFilter]:
    if job.prototypes:
        return banks.candidates(job, lambda each: _usual(each, design(each)))
    if job.tuner is None or designed is None:
        return job.filter.candidates(job)
    if (count := len(designed.sos)) > MAX_BUILT_SECTIONS:
        raise UnreachableError(
            f"the filter has {count} sections, and a core can have {MAX_BUILT_SECTIONS}; "
            "lower its order, or split it between cores"
        )
    if np.iscomplexobj(designed.sos) or job.filter.complex:
        return _complex(job, designed)
    if variable := controllers.from_sections(job, designed.sos.real):
        return iter([variable])
    if job.tuner.maps and designed.prototype is not None:
        return job.tuner.candidates(job, designed.prototype)
    return job.tuner.candidates(job, designed.sos.real)


def _complex(job: Job, designed: Designed) -> Iterator[VariableFilter]:
    if ranges := job.tuning._ranges:
        raise UnreachableError(
            f"tuning.{min(ranges)} cannot move a filter that a [transform] has made complex: "
            "remove it for a fixed core, or ask for a bandpass or bandstop with filter.complex = "
            "true and no transform, whose centre and bandwidth can be tuned"
        )
    keys = {"accuracy_db": job.filter.accuracy_db, "attenuation_db": job.filter.depth_db()}
    yield one_sided(roots.from_sos(designed.sos), job.sample_rate, job.given, **keys)


def notes(job: Job, designed: Designed | None) -> tuple[str, ...]:
    """What both `design` and `build` tell the user."""
    found = designed.notes if designed else ()
    found += job.tuner.notes(job) if job.tuner else ()
    found += controllers.notes(job, designed.sos if designed else None)
    for number, other in enumerate(job.prototypes, 1):
        with naming(number):
            own = design(other)
        found += tuple(f"Prototype {number}: {note}" for note in (own.notes if own else ()))
    given = job.tuning.model_fields_set
    idle = job.tuner and not job.tuning._ranges and not job.filter.places_edges(job)
    if "tolerance" in given and idle:
        found += (
            "tuning.tolerance has no effect, since this filter is fixed and has no mask; "
            "filter.accuracy_db sets how close the core stays to it.",
        )
    return found


def of_stage(name: str, note: str) -> str:
    """Reword `note` for a chain, in which each stage has its own `output_range`."""
    return f"Stage {name}: {note.replace('data.output_range', 'output_range')}"


def _mapping(transform: Transform, fs: float) -> Mapping:
    with keys_of("transform."):
        if transform.factor is not None:
            return mappings.rateup(transform.factor)
        if transform.mapping == "allpass":
            return Mapping(as_complex(transform.num), as_complex(transform.den))
        keys = {"mobility": transform.mobility} if transform.mobility else {}
        return getattr(mappings, transform.mapping)(transform.wo, transform.wt, **keys, fs=fs)


def _diagnosis(mapping: Mapping, transform: Transform, fs: float) -> Iterator[str]:
    outside, folds = np.sum(abs(mapping.poles) > 1), mapping.folds(fs=fs)
    yield (
        f"The mapping has order {mapping.order}, with {outside} pole(s) outside the unit circle"
        + (f" and a condition number of {mapping.condition:.4g}." if mapping.condition else ".")
    )
    if folds:
        where = ", ".join(f"{low:.6g} to {high:.6g} Hz" for low, high in folds)
        yield f"Warning: the map folds back from {where}, where the response has spurious features."


def clean_intervals(job: Job) -> Iterator[str]:
    """Yield a line for each target of an `lp2xn` that does not fold: how far it alone can move."""
    transform = job.transform
    if transform is None or transform.mapping != "lp2xn" or not (transform.wo and transform.wt):
        return
    keys: dict[str, Any] = {"mobility": transform.mobility or "dc", "fs": job.sample_rate}
    for index, target in enumerate(transform.wt):
        progress.report("Moving each target", index / len(transform.wt))
        try:
            low, high, singular = mappings.clean_interval(transform.wo, transform.wt, index, **keys)
        except UnreachableError:
            return
        holes = "".join(f", but not at {hz:.6g}" for hz in singular)
        yield f"The target at {target:g} Hz can lie from {low:.6g} to {high:.6g} Hz{holes}."
