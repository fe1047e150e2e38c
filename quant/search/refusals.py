"""Why the quantiser refuses a filter, or cannot prove it for any retuning."""

from enum import Enum

from iirforge.model.errors import UnreachableError
from iirforge.quant.analysis.certificate import Certificate
from iirforge.quant.search.goals import Goals

_MENDS = {
    "stability": "narrow the tuning range, or pin more bits",
    "ripple": "raise filter.ripple_db",
    "attenuation": "lower filter.attenuation_db or widen the transition",
    "gain": "narrow the tuning range",
    "edge": "raise tuning.tolerance",
    "width": "raise tuning.tolerance",
    "deviation": "raise filter.accuracy_db, or move the poles further from the unit circle",
    "aliasing": "lower filter.attenuation_db",
    "image": "raise the least bandwidth, or lower filter.attenuation_db",
    "spurs": "lower mixer.spur_db",
    "sum": "raise filter.accuracy_db",
    "dc_gain": "choose another tuning.method",
    "nyquist_gain": "choose another tuning.method",
    "overflow": "pin more bits above the binary point",
    "rounding": "set data.noise_lsb",
    "part_rounding": "set data.noise_lsb",
    "noise": "raise data.noise_lsb",
}
_OF_NODES = ("overflow", "rounding", "part_rounding", "noise")
_RANGES = 4
"""The most ranges that a refusal names."""


class RefusalError(UnreachableError):
    """A refusal keeps its `cause` apart, since its mend may not suit another form of the filter."""

    def __init__(self, cause: str, mend: str = "", brief: str = "") -> None:
        super().__init__(f"{cause}; {mend}" if mend else cause)
        self.cause = brief or cause


class Circumstance(Enum):
    """These phrases say under what conditions a check was missed."""

    FLOATING = "even in floating point"
    WIDEST = "with the widest coefficients"
    PINNED = "as pinned"
    CAPPED = "with the widths allowed"
    STRUCTURE = "in this structure"
    BANK = "in a bank"


class Obstacle(Enum):
    """Each obstacle says why any retuning was not proved, and the mend if it was required."""

    SETTLED = 'tuning.retuning is "settled"', ""
    MANY_WORDS = "there are too many words to check", "raise tuning.tolerance"
    NO_PROOF = "no proof was found", 'choose tuning.method = "exact"'
    PINNED = "the pinned formats are too narrow for the proof", "pin more bits"
    LOADED = (
        (
            "the bounds are for one loaded filter that stays put. No word is unstable, and no "
            "sequence of words can pump a section"
        ),
        "",
    )

    def __init__(self, cause: str, mend: str) -> None:
        self.cause, self.mend = cause, mend


def refuse_misses(certificate: Certificate, goals: Goals, circumstance: Circumstance) -> None:
    """Raise for the first check that is missed, unless `goals` allows that."""
    for check in certificate.checks:
        if not check.missed or (goals.allow_misses and check.name != "stability"):
            continue
        mend = "pin more bits" if circumstance is Circumstance.PINNED else _MENDS[check.name]
        of_law = check.name not in _OF_NODES
        if circumstance is Circumstance.WIDEST and goals.coefficient_bits and of_law:
            circumstance = Circumstance.CAPPED
            mend = f"raise filter.coefficient_bits from {goals.coefficient_bits}"
        if check.name != "stability":
            mend += ", or set tuning.allow_misses = true to build it as it is"
        widest = sorted(certificate.mask_ranges, key=lambda span: span[0] - span[1])[:_RANGES]
        kept = " and ".join(f"{low:.4g} to {high:.4g} Hz" for low, high in sorted(widest))
        unit = f" {check.unit}".rstrip()
        of = "" if check.prototype is None else f" of prototype {check.prototype}"
        raise RefusalError(
            f"{check.name}{of}: {check.worst:.6g}{unit} at word {check.word} {circumstance.value}, "
            f"against a limit of {check.limit:g}{unit}",
            (f"the mask holds from {kept}: tune within that, or " if kept else "") + mend,
        )
