"""The rules of `tuning.glide` and `tuning.track`."""

from collections.abc import Sequence

from iirforge.spec.filter import Tuning
from iirforge.spec.kinds.base import IN_SERIES, Job
from iirforge.spec.kinds.notch_kind import WIDEST, MovedCentre, NotchOrResonator

_NO_GLIDE = {
    "prototypes": "a bank has no filter between two of its prototypes",
    "loadable": "the filters between two loaded ones are not certified",
    "edges": "the words between two legal lists of edges may be illegal, and miss the mask",
    "targets": "the words between two legal lists of targets may be illegal, and miss the mask",
}


def check_motion(whole: Tuning, stages: Sequence[tuple[str, Tuning]]) -> None:
    """Raise ValueError for the first rule that is broken. A lone filter has no `stages`."""
    if stages and whole.track is not None:
        raise ValueError("tuning.track belongs to one notch or resonator: move it into that stage")
    for name, _ in [(name, own) for name, own in stages if own.track is not None][1:]:
        raise ValueError(
            f"stage {name}: a core has one tuning.track, and an earlier stage has it: remove one, "
            "or use filter.harmonics for notches that move together"
        )
    for name, own in stages:
        if own.glide is not None:
            raise ValueError(
                f"stage {name}: tuning.glide is one time for the whole core: move it to a [tuning] "
                "table at the top level"
            )
    for name, own in stages or [("", whole)]:
        for key, reason in _NO_GLIDE.items():
            if whole.glide is not None and getattr(own, key) is not None:
                raise ValueError(
                    f"stage {name}: " * bool(name) + f"tuning.glide does not go with tuning.{key}, "
                    f"since {reason}: remove one of them"
                )


def check_tracking(job: Job) -> None:
    """Raise ValueError if one filter has `tuning.track`, and cannot follow a tone."""
    own = job.filter
    if job.tuning.track is None:
        return
    if not isinstance(own, NotchOrResonator):
        raise ValueError(
            'tuning.track moves the centre of kind = "notch" or "resonator", and this filter is '
            "neither: remove it"
        )
    if not job.tuning.cutoff:
        raise ValueError("tuning.track needs tuning.cutoff: add the range in which the tone lies")
    if job.prototypes or not (own.is_requested(job) and isinstance(job.tuner, MovedCentre)):
        raise ValueError(
            "tuning.track needs the centre to be just where tuning.cutoff puts it, so it does not "
            "go with a transform, an equaliser, tuning.feature, prototypes or loadable: remove one "
            f"of them, or {IN_SERIES}"
        )
    if not own.suits_a_lattice(job):
        raise ValueError(
            'tuning.track does not go with discretisation = "placement", nor with a bandwidth that '
            f"grows past {WIDEST:g} of the sample rate: remove that, or lower filter.bandwidth"
        )
    if job.given.iq:
        raise ValueError(
            "tuning.track follows a real tone, and this filter's input is I/Q: remove the key, "
            "or give it a real signal"
        )
