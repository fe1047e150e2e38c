"""This module designs the least analogue lowpass for a mask, and spends its slack on margin."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal, special

from iirforge.model.errors import UnreachableError
from iirforge.model.prototypes import gentle
from iirforge.model.transfer.analogue_sections import AnalogueSection, from_lowpass, response
from iirforge.model.tuning.job import GENTLE, MAX_ORDER, Family, Gentle, MaskJob

_DB = 10 / math.log(10)


def excess_db(loss_db: float) -> float:
    """Convert a loss to 10 log10(epsilon^2), where the loss is 10 log10(1 + epsilon^2)."""
    return _DB * math.log(math.expm1(loss_db / _DB))


def loss_db(excess: float) -> float:
    """The inverse of `excess_db`."""
    return _DB * float(np.logaddexp(0, excess / _DB))


def discrimination_db(family: Family | Gentle, order: int, selectivity: float) -> float:
    """The most by which `excess_db` can rise from the passband edge to the stopband edge."""
    assert family not in GENTLE, "for these, the rise depends on the ripple"
    if family == "butterworth":
        return 20 * order * math.log10(selectivity)
    if family != "elliptic":
        angle = order * math.acosh(selectivity)
        return 2 * _DB * float(np.logaddexp(angle, -angle) - math.log(2))
    # The degree equation: the nome of the discrimination is that of the selectivity, to the order.
    m = selectivity**-2
    log_nome = -order * math.pi * special.ellipkm1(m) / special.ellipk(m)
    n = np.arange(40)
    theta2 = 2 * np.exp(log_nome * n * (n + 1)).sum()
    theta3 = 2 * np.exp(log_nome * n * n).sum() - 1
    return float(-_DB * (log_nome + 4 * math.log(theta2 / theta3)))


def least_selectivity(
    family: Family | Gentle, order: int, ripple_db: float, attenuation_db: float
) -> float:
    """Find the narrowest transition that a filter of `order` can make, as a ratio of its edges."""
    if family in ("bessel", "rc"):
        return gentle.edge(family, order, attenuation_db) / gentle.edge(family, order, ripple_db)
    needed = excess_db(attenuation_db) - excess_db(ripple_db)

    def shortfall(log_log: float) -> float:
        return discrimination_db(family, order, math.exp(math.exp(log_log))) - needed

    if shortfall(-30) >= 0:
        return 1.0
    return math.exp(math.exp(optimize.brentq(shortfall, -30, 5)))


def classical(
    family: Family | Gentle, order: int, ripple_db: float, attenuation_db: float
) -> list[AnalogueSection]:
    """SciPy's prototype, with a peak gain of 1 and a loss of `ripple_db` at frequency 1."""
    match family:
        case "bessel" | "rc":
            scale = 1 / gentle.edge(family, order, ripple_db)
            return [section.scaled(scale) for section in gentle.sections(family, order)]
        case "butterworth":
            zpk = signal.buttap(order)
        case "chebyshev1":
            zpk = signal.cheb1ap(order, ripple_db)
        case "chebyshev2":
            zpk = signal.cheb2ap(order, attenuation_db)
        case "elliptic":
            zpk = signal.ellipap(order, ripple_db, attenuation_db)
    sections = from_lowpass(np.atleast_1d(zpk[0]) + 0j, np.atleast_1d(zpk[1]) + 0j, zpk[2])
    if family == "butterworth":
        return [section.scaled(10 ** (-excess_db(ripple_db) / 20 / order)) for section in sections]
    if family == "chebyshev2":
        stop = least_selectivity(family, order, ripple_db, attenuation_db)
        return [section.scaled(stop) for section in sections]
    return sections


@dataclass(frozen=True)
class LowpassPrototype:
    """A lowpass that meets the job with a margin, when its frequency 1 is the passband edge.

    `edge_margin` is the span of ln(frequency) that the rounding of the register and of the
    coefficients may share. The response crosses the job's ripple limit in the middle of it.
    """

    sections: list[AnalogueSection]
    order: int
    selectivity: float
    edge_margin: float


def orders(job: MaskJob) -> range:
    """List the orders worth trying, from the least that leaves a margin for quantisation."""
    if job.selectivity is None:
        assert job.order is not None
        return range(job.order, job.order + 1)
    wanted = math.log1p(job.geometry.tolerance) / 2 if job.geometry.ranges else 0.0
    wanted = max(1e-5, min(wanted, 0.0025, math.log(job.selectivity) / 8))
    if job.order is not None and _slack(job, job.order) > 1e-6:
        return range(job.order, job.order + 1)
    if job.family in GENTLE:
        raise _too_gentle(job)
    least = next((n for n in range(1, MAX_ORDER + 1) if _slack(job, n) >= wanted), None)
    if job.order is None and least is not None:
        return range(least, min(least + 2, MAX_ORDER) + 1)
    order = job.order or MAX_ORDER
    most = loss_db(excess_db(job.ripple_db) + discrimination_db(job.family, order, job.selectivity))
    mend = f"set filter.order = {least} or leave it out, " if least else ""
    mend += "" if job.family == "elliptic" else 'choose family = "elliptic", '
    raise UnreachableError(
        f"attenuation: order {order}{'' if job.order else ', the highest,'} of the {job.family} "
        f"family reaches {most:.1f} dB at the stopband edge, and {job.attenuation_db:g} dB plus a "
        f"margin for quantisation is needed; {mend}widen the transition, raise filter.ripple_db "
        "or lower filter.attenuation_db"
    )


def _too_gentle(job: MaskJob) -> UnreachableError:
    assert job.order and job.selectivity
    sections = classical(job.family, job.order, job.ripple_db, job.attenuation_db)
    most = -20 * math.log10(abs(response(sections, job.selectivity)))
    enough = next((n for n in range(1, MAX_ORDER + 1) if _slack(job, n) > 1e-3), None)
    mend = f"set filter.order = {enough}, " if enough else 'choose family = "butterworth", '
    return UnreachableError(
        f"attenuation: order {job.order} of the {job.family} family reaches {most:.1f} dB at the "
        f"stopband edge, and {job.attenuation_db:g} dB plus a margin for quantisation is needed; "
        f"{mend}widen the transition or lower filter.attenuation_db"
    )


def _slack(job: MaskJob, order: int) -> float:
    assert job.selectivity is not None
    least = least_selectivity(job.family, order, job.ripple_db, job.attenuation_db)
    return math.log(job.selectivity / least)


def prototype(job: MaskJob, order: int) -> LowpassPrototype:
    edge_margin = math.log1p(job.geometry.tolerance)
    if job.selectivity is None:
        # With no stopband edge there is no slack to share out: stay close to the textbook filter.
        ripple = job.ripple_db - min(job.ripple_db / 50, 0.02)
        attenuation = job.attenuation_db + 0.1
        edge_margin = edge_margin if job.geometry.ranges else min(edge_margin, 5e-4)
        selectivity = least_selectivity(job.family, order, ripple, attenuation) * math.exp(
            2 * edge_margin
        )
    elif job.family in GENTLE:
        # Their shape is fixed, so the slack can only go to the edge.
        ripple, attenuation = 0.98 * job.ripple_db, job.attenuation_db
        selectivity, edge_margin = job.selectivity, min(edge_margin, _slack(job, order) / 2)
        edge_margin = edge_margin if job.geometry.ranges else min(edge_margin, 5e-4)
    else:
        selectivity, edge_margin = job.selectivity, min(edge_margin, _slack(job, order) / 2)
        spare = discrimination_db(job.family, order, selectivity * math.exp(-edge_margin))
        spare -= excess_db(job.attenuation_db) - excess_db(job.ripple_db)
        for_ripple = min(spare / 3, 3.0)
        ripple = loss_db(excess_db(job.ripple_db) - for_ripple)
        # What is left after this keeps the stopband edge clear of the mask's corner.
        attenuation = loss_db(excess_db(job.attenuation_db) + min(0.85 * spare - for_ripple, 30))
    sections = classical(job.family, order, ripple, attenuation)

    def above_limit(log_omega: float) -> float:
        return float(abs(response(sections, math.exp(log_omega)))) - 10 ** (-job.ripple_db / 20)

    stop = math.log(least_selectivity(job.family, order, ripple, attenuation))
    if not above_limit(0) > 0 > above_limit(stop):
        raise UnreachableError(
            f"order {order} of the {job.family} family makes a transition too narrow to compute "
            "in double precision; lower filter.order or raise filter.attenuation_db"
        )
    factor = math.exp(edge_margin / 2 - optimize.brentq(above_limit, 0, stop, xtol=1e-14))
    return LowpassPrototype(
        [section.scaled(factor) for section in sections], order, selectivity, edge_margin
    )
