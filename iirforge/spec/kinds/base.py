"""The job that a specification resolves into, and what a kind of filter must provide.

A specification is read, validated, resolved into a job, designed and quantised. A kind supplies its
fields, which are its keys; `__post_init__`, for rules among them; `check`, for rules that involve
other tables; and `design`, or else `candidates`. For more than that, write as follows:

- a kind that is selected by a key, as `sos` is: `selector = "sos"`.
- a key of `[tuning]`, such as `kp`: a field `tuning_kp`, with None for its default.
- the keys of a mask, checked against the filter: `Checked` from `mask_keys.py` as the base class.
- a structure and a register of its own: `has_structure` and `candidates`, as in `family.py`.
- the usual rules for tuning, but a structure of its own: `tuner`, as in `notch_kind.py`.
- a new way to tune every kind: a `Tuner`, registered in `TUNERS`, as in `feature.py`.
- a tuner that builds `[transform]` itself: `claims` and `maps`, as in `mapping.py`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field

from iirforge.model.arrays import Floats
from iirforge.model.errors import InputError
from iirforge.model.sfg.parts import REAL, Parts
from iirforge.spec.schema import Real, Whole
from iirforge.spec.schema.shared import Equaliser, SharedTuning, Transform

if TYPE_CHECKING:
    from iirforge.model.transfer.analogue_sections import AnalogueSection
    from iirforge.model.tuning.variable import VariableFilter

IN_SERIES = "put two filters in series as [[stages]]"
"""This is the mend for keys that would each suit a filter of their own."""
MAX_SECTIONS = 256
CLOSEST, LOWEST = 1e-7, 1e-9
"""How near to 0 or to half the sample rate a frequency may be, as a share of the sample rate.

Only a lowpass or highpass may go as low as `LOWEST`. It then never passes through second-order
sections in z, which lose such a frequency in double precision.
"""

Accuracy = Annotated[Real, Field(ge=1e-6, le=3)]
Width = Annotated[Whole, Field(ge=2, le=44)]
StructureName = Literal[
    "svf", "df1", "df2", "df2t", "coupled", "parallel", "lattice", "wave", "direct", "auto"
]


@dataclass(frozen=True, eq=False)
class StructureTrial:
    """A trial builds a filter in `structure`, whatever its keys say, and perhaps with a search.

    The trials of one filter share `kept`, so that it is designed only once.
    """

    structure: str
    searched: bool
    kept: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """A job is all that the floating-point design needs. With no `tuner`, the kind builds itself.

    `exact_gains` asks for a structure that fixes a simple gain at DC or at half the sample rate.
    `given` says whether the input is I/Q, which only a complex filter needs to know.
    """

    sample_rate: float
    filter: Kind
    tuning: SharedTuning
    transform: Transform | None = None
    equaliser: Equaliser | None = None
    tuner: Tuner | None = None
    exact_gains: bool = True
    prototypes: tuple[Job, ...] = ()
    """The other filters of a bank."""
    given: Parts = REAL
    clamped: bool = False
    """Whether the output has a range, at which an integrator that leaks is to stop too."""
    trial: StructureTrial | None = None

    @property
    def altered(self) -> bool:
        """Whether anything is done to the filter once it is designed."""
        return bool(self.transform or self.equaliser)


@dataclass(frozen=True, eq=False)
class Sections:
    """A designed filter has SciPy's sections, and notes for the user."""

    sos: Floats
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Kind:
    """One way to give `[filter]`.

    Each field is a key of that table, which is required if it has no default. A field `tuning_NAME`
    is the key NAME of `[tuning]`. Rules among the keys of `[filter]` go in `__post_init__`, and
    raise ValueError with a message that follows the word "filter": ".order is missing: add it".
    """

    selector: ClassVar[str] = "kind"
    """Giving this key selects the kind. If it is `kind`, then its value does."""
    files: ClassVar[tuple[str, ...]] = ()
    """The keys that name files."""
    if_unstable: ClassVar[str] = "widen its narrowest band"
    tuner: ClassVar[type[Tuner] | None] = None
    """A subclass of a registered tuner, which takes its place for this kind."""

    accuracy_db: Accuracy | None = None
    complex: bool | None = None
    structure: StructureName | None = None
    coefficient_bits: Width | None = None

    def check(self, job: Job) -> None:
        """Raise ValueError for the first rule that the rest of the specification breaks."""

    def design(self, job: Job) -> Sections:
        """Design the filter that the core has after reset, before any transform or equaliser."""
        raise NotImplementedError

    def check_sections(self, job: Job, sos: Floats) -> None:
        """Raise UnreachableError if `sos`, which is known to be stable, is not what was asked."""

    def least_frequency(self, job: Job) -> float:
        """Return the lowest frequency for an edge or a range, as a share of the sample rate."""
        return CLOSEST

    def is_slow(self, job: Job) -> bool:
        """Whether the filter lies below `CLOSEST`, so that `in_p` takes the place of `design`."""
        return any(0 < hz < CLOSEST * (1 - 1e-12) * job.sample_rate for hz in self.features())

    def only_in_z(self, job: Job) -> str | None:
        """Name the key, if any, that keeps `in_p` from giving this filter to full precision."""
        return None

    def in_p(self, job: Job) -> list[AnalogueSection]:
        """Design the filter of `design`, as sections in p = (1 - z^-1) / (1 + z^-1)."""
        from iirforge.model.methods.given import from_sos

        return from_sos(self.design(job).sos)

    def has_structure(self, job: Job) -> bool:
        """Whether `candidates` builds this job, in the place of `design` and a tuner."""
        return False

    def candidates(self, job: Job) -> Iterator[VariableFilter]:
        """Yield floating-point structures with their registers and masks, the cheapest first."""
        raise NotImplementedError

    def places_edges(self, job: Job) -> bool:
        """Whether `tuning.tolerance` has an effect even if the filter is fixed."""
        return False

    def features(self) -> tuple[float, ...]:
        """List the response's edges or centre. Tuning or a transform moves a lone one."""
        return ()

    def passbands(self, job: Job) -> list[tuple[float, float]]:
        """Return the passbands in Hz, if the keys give them."""
        return []

    def depth_db(self) -> float | None:
        """Return the depth of stopband that the core must keep, if the keys give one."""
        return None


@dataclass(frozen=True, kw_only=True)
class Tuner:
    """One way to build and tune the sections of any kind of filter.

    Its fields are keys of `[tuning]`, named as a kind's are. Giving one of them selects it.
    """

    maps: ClassVar[bool] = False
    """Whether it builds `[transform]` itself, and so is given the sections from before that."""

    @classmethod
    def claims(cls, job: Job) -> bool:
        """Tell whether the job selects this tuner by keys other than the tuner's own."""
        return False

    def notes(self, job: Job) -> tuple[str, ...]:
        """Return notes for the user on the cores that this tuner builds."""
        return ()

    def check(self, job: Job) -> None:
        """Raise ValueError for the first rule that the rest of the specification breaks."""

    def candidates(self, job: Job, sos: Floats) -> Iterator[VariableFilter]:
        """Yield floating-point structures that equal `sos` after reset, the cheapest first."""
        raise NotImplementedError


def check_frequency(key: str, hz: float, sample_rate: float, least: float = CLOSEST) -> None:
    if not 0 < hz < sample_rate / 2:
        signed = hz <= 0 and key.endswith(("_edge", "tuning.centre"))
        raise ValueError(
            f"{key} must lie between 0 and half the sample rate, {sample_rate / 2:g} Hz, not {hz:g}"
            + "; a band on one side of 0 Hz needs filter.complex = true" * signed
        )
    if not least * (1 - 1e-12) <= hz / sample_rate <= 0.5 - CLOSEST:
        ends = "0 and" if least == CLOSEST else f"0, and {CLOSEST:g} of it"
        raise ValueError(
            f"{key} must keep {least:g} of the sample rate from {ends} from half of it, and "
            f"{hz:.12g} Hz does not; change the sample rate before this filter"
        )


@contextmanager
def keys_of(table: str) -> Iterator[None]:
    """Prefix `table` to the design library's errors, which begin with the name of a key."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{table}{error}") from None
