"""Every worked example of tests/data/published.json."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, signal

import iirforge
from iirforge.model import classical, mappings
from iirforge.model.equaliser import equalise_delay

EXAMPLES = json.loads((Path(__file__).parents[1] / "data/published.json").read_text())["examples"]
CAIN = signal.ellip(4, 3, 16.7279290715, 0.1, output="zpk")
MATHWORKS = signal.ellip(3, 0.1, 30, 0.409)


def textbook(family, order, edge, ripple_db, **keys):
    """Through a transform that changes nothing, so with no margin for a quantiser."""
    keys |= {"family": family, "order": order, "passband_edge": edge, "ripple_db": ripple_db}
    same = {"mapping": "rateup", "factor": 1}
    spec = {"name": "f", "sample_rate": 2, "filter": {"kind": "lowpass", **keys}, "transform": same}
    return iirforge.design(spec)


def gain(sos, w):
    return abs(signal.sosfreqz(sos, [w], fs=2)[1][0])


def polynomials(designed):
    return dict(zip("ba", signal.zpk2tf(*designed.zpk()), strict=True))


def mitra_prototype(family, order, edge, loss_at_edge_db):
    designed = textbook(family, order, edge, loss_at_edge_db)
    sos = designed.sos()
    return {
        "gain": designed.zpk().gain,
        "first_order": sos[0, 3:5],
        "second_order": sos[1, 3:],
        "half_power_frequency": optimize.brentq(lambda w: gain(sos, w) ** 2 - 0.5, 0, 1),
    }


def constantinides(function):
    def figures(wo, wt, b=(1,), a=(1,)):
        mapping = function(wo, wt)
        return dict(zip("ba", mapping.apply_ba(b, a), strict=True)) | {
            "alpha": -mapping.num[0],
            "map_num": mapping.num,
            "map_den": mapping.den,
            "old_frequency_at_wt": mapping.origins(wt),
        }

    return figures


def least_order(family):
    def figures(wp, ws, rp, rs):
        order, wn = classical.least_order(family, wp, ws, rp, rs)
        designed = textbook(family, order, wp, rp, attenuation_db=rs)
        return {"order": order, "wn": wn} | polynomials(designed)

    return figures


def cain_prototype(family, order, rp, rs, wp, ws):
    assert classical.least_order(family, wp, ws, rp, rs - 1e-6)[0] == order
    designed = textbook(family, order, wp, rp, attenuation_db=rs)
    zeros, poles = (np.sort(np.angle(r))[2:] / (2 * np.pi) for r in designed.zpk()[:2])
    return {"zero_angles_cycles": zeros, "low_pole_angle_cycles": poles[0]} | polynomials(designed)


def cain(prototype, wo, wt, sign, probe):
    mapping = mappings.lp2xn(wo, wt, mobility="dc" if sign < 0 else "nyquist")
    (z, p, k), reflected = mappings.force_stability(*mapping.apply_zpk(*CAIN))
    return {
        "map_den": mapping.den,
        "map_poles_outside": np.sum(abs(mapping.poles) > 1),
        "monotone": not mapping.folds(),
        "order": len(p),
        "poles_reflected": reflected,
        "max_pole_radius_final": abs(p).max(),
        "magnitude_at_probe": abs(signal.freqz_zpk(z, p, k, probe, fs=2)[1]),
    }


def mathworks_prototype(filter):
    designed = textbook("elliptic", 3, 0.409, 0.1, attenuation_db=30)
    return {"gain_db_at_half_band": 20 * np.log10(gain(designed.sos(), 0.5))} | polynomials(
        designed
    )


def mathworks(prototype, wo, wt, sign):
    mapping = mappings.lp2xn(wo, wt)
    return dict(zip("ba", mapping.apply_ba(*MATHWORKS), strict=True)) | {
        "map_num": mapping.num,
        "map_den": mapping.den,
        "images_of_minus_half_dc_plus_half": [mapping.images(w)[-1] for w in (-0.5, 0, 0.5)],
    }


def resonator(w0, bw):
    sos = classical.resonator(w0, bw)
    low, high = (optimize.brentq(lambda w: gain(sos, w) ** 2 - 0.5, w0, end) for end in (0, 1))
    return {"r": sos[0, 5] ** 0.5, "a2": sos[0, 5], "K": sos[0, 0], "true_bandwidth": high - low}


def notch(w0, bw):
    (row,) = sos = classical.notch(w0, bw)
    found = {"r": row[5] ** 0.5, "b_unscaled": row[:3] / row[0], "a": row[3:], "K_unit_dc": row[0]}
    return found | {"K_unit_nyquist": row[0] / gain(sos, 1)}


def bilinear(analog, cutoff):
    zpk = classical.bilinear([], [-1], 1, cutoff)
    return {"pole": zpk.poles[0]} | dict(zip("ba", signal.zpk2tf(*zpk), strict=True))


def equaliser(filter, allpass_order, band):
    sos, w = signal.ellip(4, 1, 30, 0.3, output="sos"), np.linspace(*band, 4001)
    found = equalise_delay(sos, band, allpass_order // 2)
    before, added = (signal.group_delay(signal.sos2tf(s), w, fs=2)[1] for s in (sos, found.sos))
    assert np.ptp(before + added) <= 1.95
    assert found.ripple_before == pytest.approx(np.ptp(before), abs=1e-3)
    return {
        "delay_min_before": before.min(),
        "delay_max_before": before.max(),
        "ripple_peak_to_peak": found.ripple,
        "tau0": found.delay,
        "sections_d1_d2": sorted(found.sos[:, 4:].tolist()),
    }


FIGURES = {
    "mitra-prototype": mitra_prototype,
    "mitra-lp2lp": constantinides(mappings.lp2lp),
    "mitra-lp2hp": lambda wo, wt: (
        (found := constantinides(mappings.lp2hp)(wo, wt)) | {"alpha": found["map_den"][1]}
    ),
    "mitra-iirlp2hp": constantinides(mappings.lp2hp),
    "mitra-lp2bs": constantinides(mappings.lp2bs),
    "mitra-cheb2ord": least_order("chebyshev2"),
    "mitra-ellipord": least_order("elliptic"),
    "mitra-group-delay": equaliser,
    "cain-prototype": cain_prototype,
    "cain-": cain,
    "mathworks-prototype": mathworks_prototype,
    "mathworks-": mathworks,
    "notes-resonator": resonator,
    "notes-notch": notch,
    "notes-bilinear": bilinear,
    "notes-lp2hp": constantinides(mappings.lp2hp),
    "notes-lp2bs": constantinides(mappings.lp2bs),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name):
    example = EXAMPLES[name]
    figures = next(each for start, each in FIGURES.items() if name.startswith(start))
    found = figures(**example["inputs"])

    def agrees(key, value):
        return np.allclose(found[key], value, rtol=0, atol=example["tolerance"])

    for key, value in [*example["recomputed"].items(), *example.get("printed", {}).items()]:
        assert agrees(key, value), (key, found[key], value)
    if "misprinted" in example:
        assert not all(agrees(key, value) for key, value in example["misprinted"].items())
