"""This module converts an analogue filter to sections, and notes how far the two differ."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from iirforge.model.errors import InputError, UnreachableError
from iirforge.spec.kinds.base import Sections

if TYPE_CHECKING:
    from iirforge.model.transfer.roots import Zpk

Discretisation = Literal["bilinear", "impulse", "fit"]


def in_z_only(how: Discretisation | None) -> str | None:
    """Name the key if it asks for a conversion that works on coefficients in z."""
    return None if how in (None, "bilinear") else f'filter.discretisation = "{how}"'


def converted(
    zpk: tuple[Any, Any, float],
    how: Discretisation | None,
    *,
    order: int | None = None,
    prewarp: float | None = None,
    **placing: Any,
) -> Sections:
    """Discretise `zpk`. `placing` has the `fs`, and any `edges` and `kind`, of the conversion."""
    from iirforge.model import analogue, classical
    from iirforge.model.transfer import roots

    wanted = classical.unwarped(*zpk, **placing)
    if how == "impulse":
        digital = classical.impulse_invariance(*zpk, **placing)
    elif how != "fit":
        digital = classical.bilinear(*zpk, **placing, prewarp=prewarp)
    elif wanted.poles.real.max() >= 0:
        raise UnreachableError(
            "stability: the analogue filter is unstable; every pole of filter.analogue must lie "
            "in the left half-plane"
        )
    elif "edges" in placing and len(zpk[1]) < len(zpk[0]):
        raise InputError("a normalised filter is a lowpass, and must have no more zeros than poles")
    else:
        digital = analogue.fitted(wanted, order)
    return Sections(roots.to_sos(digital), tuple(_notes(digital, wanted, how, placing["fs"])))


def _notes(digital: "Zpk", wanted: "Zpk", how: Discretisation | None, fs: float) -> Iterator[str]:
    from iirforge.model.analogue import CLOSE_DB, TOP, mismatch

    found, hertz = mismatch(digital, wanted), fs / (2 * np.pi)
    note = (
        f"Against the analogue response, the worst error up to {TOP * hertz:.5g} Hz is "
        f"{found.worst_db:+.3f} dB, at {found.at * hertz:.5g} Hz."
    )
    if abs(found.worst_db) > CLOSE_DB:
        if found.close_to:
            note += f" It is within {CLOSE_DB} dB up to {found.close_to * hertz:.5g} Hz."
        if how != "fit":
            note += ' To follow it more closely, try filter.discretisation = "fit".'
    yield note
    if not np.isclose(*found.dc, rtol=1e-6, atol=0):
        yield "The DC gain is {:.6g}, and the analogue filter's is {:.6g}.".format(*found.dc)
