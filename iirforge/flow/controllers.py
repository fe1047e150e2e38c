"""Which given sections are built as a controller, and what a user is told of any controller."""

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.errors import UnreachableError
from iirforge.model.methods import controller
from iirforge.model.methods.controller import Integrator
from iirforge.model.transfer.allpass import Array
from iirforge.model.tuning.variable import VariableFilter
from iirforge.spec.kinds.base import IN_SERIES, Job
from iirforge.spec.kinds.pid_kind import Pid

_CHECKS = (
    "A controller has no mask, and its checks are of the open loop: whether your closed loop is "
    "stable depends on the plant, and is not checked."
)
_LOOP_GAIN = "tuning.gain_db multiplies the error, so it scales every term and moves no limit."


def pole_at_one(job: Job, sos: Floats) -> Integrator | None:
    """Find the given filter's integrator, if any, and refuse a job that would move it."""
    found = controller.integrator(sos)
    if found and (job.altered or _moves(job)):
        raise UnreachableError(
            f"stability: section {found.row + 1} of the filter has a pole at z = 1, and an "
            "integrator goes with no transform, equaliser, bank, tuning.loadable or range of "
            'frequencies; remove them, or tune a controller\'s gains with filter.kind = "pid", '
            f"or {IN_SERIES}"
        )
    return found


def _moves(job: Job) -> bool:
    return bool(job.tuning._ranges or job.prototypes or getattr(job.tuning, "loadable", None))


def _integrator(job: Job, sos: Array) -> Integrator | None:
    """Find the integrator. A leaky one counts only if the output has a range and no tuned gain."""
    if _moves(job) or np.iscomplexobj(sos) or job.filter.complex:
        return None
    found = controller.integrator(sos.real)
    leak_counts = job.clamped and not job.tuning._gain
    return controller.leaky_integrator(sos.real) if leak_counts and not found else found


def from_sections(job: Job, sos: Floats) -> VariableFilter | None:
    from iirforge.quant.search.arrange import arrange

    if (found := _integrator(job, sos)) is None:
        return None
    limits = {"accuracy_db": job.filter.accuracy_db, "attenuation_db": job.filter.depth_db()}
    return controller.from_sections(sos, found, job.sample_rate, **limits, arrange=arrange)


def notes(job: Job, sos: Array | None) -> tuple[str, ...]:
    stops = f"stops at the ends of {'data.output_range' if job.clamped else 'the output'}"
    gain = [_LOOP_GAIN] * bool(job.tuning._gain)
    if isinstance(own := job.filter, Pid):
        least = {n: controller.least_gain(span, own.gains[n]) for n, span in own.ranges.items()}
        sizes = ", ".join(f"{name} {size:.3g}" for name, size in least.items())
        steps = f"A word's gains are within {job.tuning.tolerance:.2%} of a request of these sizes "
        return (
            *[f"The integrator {stops}."] * bool(own.ki or own.tuning_ki),
            *[f"{steps}or more: {sizes}."] * bool(least),
            *gain,
            _CHECKS,
        )
    if found := None if sos is None else _integrator(job, sos):
        pole = f"The pole at z = {1 - found.leak:.10g}, in section {found.row + 1},"
        return f"{pole} is built as an integrator, which {stops}.", *gain, _CHECKS
    only = "data.output_range clamps the output alone, since no state is taken for an integrator."
    return (only,) * job.clamped
