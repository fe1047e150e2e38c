"""The study of structures, against SciPy and against the textbook."""

import html
import re

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.quant.ranking import worth
from iirforge.studies import structure_study
from iirforge.studies.row_arrays import table
from support.browser import chromium
from support.cores import ROOT
from support.studied import KINDS, dut_of

FEW = {"workers": 1, "trials": 5, "state_bits": [14], "methods": []}
ELLIPTIC = signal.ellip(6, 0.5, 40, [0.3, 0.4], "bandpass", output="sos")
RESONATOR = [[0.05, 0, -0.05, 1, -1.7, 0.9]]


def spec(given, **keys):
    return {"name": "t", "sample_rate": 2000, "filter": given, "data": {"input_bits": 12}} | keys


def compared(given, structure, *widths):
    found = structure_study.side_by_side(dut_of(spec(given)), structure, list(widths), 0)
    return {name: table(rows) for name, rows in found.items()}


def rounded(values, bits):
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(np.ldexp(mantissas, bits - 1)), exponents - bits + 1)


@pytest.fixture(scope="module")
def study():
    lowpass = {"kind": "lowpass", "family": "chebyshev1", "order": 2, "passband_edge": 200}
    keys = spec(lowpass | {"ripple_db": 1})
    return iirforge.study(keys, structures=["wave", "df1", "svf"], coefficient_bits=[3, 14], **FEW)


@pytest.mark.slow
def test_a_twelfth_order_bandpass_is_unstable_as_one_polynomial_and_stable_as_a_cascade():
    given = {"sos": ELLIPTIC.tolist()}
    study = iirforge.study(spec(given), structures=["direct", "df1"], coefficient_bits=[16], **FEW)
    cascade, polynomial = study.tables["structures"]
    assert (cascade["structure"], cascade["stable"]) == ("df1", True)
    assert (polynomial["structure"], polynomial["stable"]) == ("direct", False)
    _, a = signal.sos2tf(ELLIPTIC)
    assert polynomial["pole_radius"] == pytest.approx(abs(np.roots(rounded(a, 16))).max(), rel=1e-6)
    radius = max(abs(np.roots(rounded(row[3:], 16))).max() for row in ELLIPTIC)
    assert cascade["pole_radius"] == pytest.approx(radius) and radius < 1
    assert np.isnan(polynomial["lut"]) and cascade["lut"] > 0 and cascade["noise_lsb"] < 0.5
    assert study.notes[0].startswith('Use structure = "df1"')


def test_a_direct_form_has_scipys_response_and_its_poles_on_the_textbooks_grid():
    found = compared({"sos": RESONATOR}, "df1", 7)
    a, b = rounded(np.array(RESONATOR[0][3:]), 7), rounded(np.array(RESONATOR[0][:3]), 7)
    response = found["structure_responses"]
    for column, (top, bottom) in {
        "ideal_db": np.split(np.array(RESONATOR[0]), 2),
        "rounded_db": (b, a),
    }.items():
        _, h = signal.freqz(top, bottom, response["hz"], fs=2000)
        assert response[column] == pytest.approx(20 * np.log10(abs(h)), abs=1e-6)
    poles = found["structure_poles"]
    grid = poles[(poles["kind"] == "grid") & (poles["imag"] > 0)]
    a1, a2 = 2 * grid["real"] * 32, (grid["real"] ** 2 + grid["imag"] ** 2) * 64
    assert len(grid) > 100 and np.allclose([a1, a2], np.rint([a1, a2]))
    (row,) = found["structures"]
    assert row["multipliers"] == 3 and not row["holds"]


def test_the_coupled_form_has_an_even_grid():
    poles = compared({"sos": RESONATOR}, "coupled", 7)["structure_poles"]
    grid = poles[poles["kind"] == "grid"]
    assert len(np.unique(grid["real"].round(9))) == len(np.unique(grid["imag"].round(9))) == 13


def test_a_first_order_filter_has_the_textbooks_sensitivity_noise_gain_and_dead_band():
    pole = 0.97
    (row,) = compared({"sos": [[2**-5, 0, 0, 1, -pole, 0]]}, "df1")["structure_summary"]
    assert row["sensitivity"] == pytest.approx(pole / (1 - pole), rel=1e-3)
    assert row["noise_gain_db"] == pytest.approx(20 * np.log10(2**-5 / (1 - pole**2)), abs=0.01)
    # The gain is just over 1, so the state's range, and its step, are twice the output's.
    assert row["cycle_lsb"] == 0 and row["unguarded_cycle_lsb"] == 2 * int(0.5 / (1 - pole))


def test_the_least_width_is_the_first_that_holds():
    (least,) = compared({"sos": RESONATOR}, "df2t")["structure_summary"]["least_bits"].tolist()
    rows = compared({"sos": RESONATOR}, "df2t", least - 1, least)["structures"]
    assert rows["holds"].tolist() == [False, True]


def test_a_core_is_sized_with_the_coefficients_of_its_row():
    rows = compared({"sos": RESONATOR}, "df2t", 8, 16, 24, 32)["structures"]
    assert (np.diff(rows["adders"]) > 0).all() and (np.diff(rows["lut"]) > 0).all()


def test_the_answer_names_the_smallest_core_that_a_build_gives(study):
    best, second, wave = study.tables["structure_summary"]
    assert wave["result"] == "cannot" and "two allpass branches" in wave["reason"]
    keys, sizes = study.core._design.specification, []
    for row in (best, second):
        core = iirforge.build(
            keys | {"filter": keys["filter"] | {"structure": str(row["structure"])}}
        )
        assert core.certificate.holds and core.estimate.lut == row["lut"]
        sizes.append(worth(core.estimate, core._design.hardware))
    assert sizes == sorted(sizes)
    lead = f'Use structure = "{best["structure"]}", with coefficients of up to '
    lead += f"{best['built_bits']:.0f} bits."
    assert study.notes[0] == lead and "These cannot meet the specification: wave." in study.notes


def test_the_manual_names_every_column(study):
    manual = (ROOT / "docs/studies.md").read_text()
    names = {
        n for key, rows in study.tables.items() if "structure" in key for n in rows.dtype.names
    }
    assert {"stable", "ripple_db", "attenuation_db", "deviation_db", "adders", "lut"} <= names
    assert [name for name in names if f"`{name}`" not in manual] == []


@pytest.mark.slow
def test_the_page_opens_with_the_answer_and_draws_every_card(study, tmp_path):
    study.save(tmp_path)
    text = (tmp_path / "study.html").read_text()
    assert html.unescape(text).index("Use structure") < text.index('id="verdict"')
    assert not re.search(r"\b(nan|inf|None)\b", re.sub(r'src="[^"]*"', "", text))
    with chromium(tmp_path / "profile") as page:
        page.open(tmp_path / "study.html")
        curves = "[...document.querySelectorAll('details[open] .card .got')]"
        assert [round(n) for n in page.evaluate(f"{curves}.map(c => c.getBBox().width)")] == [
            262
        ] * 2
        assert page.evaluate("document.querySelectorAll('.card').length") == 4
        assert not page.errors


@pytest.mark.slow
def test_a_chain_compares_its_fixed_stages():
    study = iirforge.study(
        KINDS["servo"], structures=["df2t"], coefficient_bits=[12], tunings=1, **FEW
    )
    assert study.tables["structures"]["stage"].tolist() == ["pre", "notch"]
    assert any(note.startswith('notch: Use structure = "df2t"') for note in study.notes)


@pytest.mark.slow
def test_a_core_that_is_one_polynomial_has_the_noise_that_is_predicted():
    given = {"kind": "lowpass", "family": "butterworth", "order": 8, "passband_edge": 60}
    keys = spec(given | {"structure": "direct"})
    study = iirforge.study(keys, structures=[], coefficient_bits=[12], **FEW)
    assert abs(study.tables["noise"]["difference_db"]).max() < 1
