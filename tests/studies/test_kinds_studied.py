"""Studies of chains, banks, controllers, loadable cores, faster forms, a gain and a range."""

import html
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.studies import noise, nonlinear, retuning_study, sensitivity, wordlength
from iirforge.studies.derivatives import response_slopes
from iirforge.studies.row_arrays import table
from support.cores import small_spec
from support.studied import KINDS, PID, dut, dut_of, pinned

METHODS, JUMPS = {"methods", "method_noise"}, {"transients", "transient_envelopes"}
FIXED = JUMPS | {"pumping", "attacks"}
STRUCTURES = {"structure_summary", "structures", "structure_responses", "structure_poles"}
WITH_A_FIXED_FILTER = ("servo", "fast_band")
EMPTY = {
    "limited": set(),
    "servo": METHODS | JUMPS | {"limit_cycles"},
    "bank": METHODS,
    "loadable": METHODS,
    "fast_pid": METHODS | JUMPS | {"edges", "state_noise", "limit_cycles"},
    "leaky": METHODS | FIXED | {"edges", "state_noise"},
    "fast_band": METHODS | FIXED | {"monte_carlo"},
    "block": METHODS,
}


def magnitudes(studied, word):
    return table(sensitivity.sensitivity(studied, word)["magnitude"])


def played(core, word, cycles):
    """Measure what the core's own model does to a tone."""
    turn = np.exp(2j * np.pi * cycles * np.arange(30_000))
    y = core.model().run(
        np.rint(200 * turn.real).astype(int),
        [(0, word)] * bool(core._design.arithmetic.register.fields),
    )
    basis = np.column_stack([turn.real, turn.imag])[15_000:]
    return np.hypot(*np.linalg.lstsq(basis, y[15_000:])[0]) / 200


@pytest.mark.slow
@pytest.mark.parametrize("kind", EMPTY)
def test_each_kind_gets_its_tables_and_the_page_says_why_any_is_empty(kind, tmp_path):
    widths = {} if kind in ("loadable", "limited") else {"coefficient_bits": [8]}
    few = {"tunings": 3, "trials": 5, "state_bits": [16], "methods": ["exact"]}
    few |= {"structures": ["df1"]} if kind in WITH_A_FIXED_FILTER else {}
    empty = EMPTY[kind] | (set() if kind in WITH_A_FIXED_FILTER else STRUCTURES)
    # Any executor gets the core pickled, as a pool of processes does.
    with ThreadPoolExecutor(1) as pool:
        study = iirforge.study(KINDS[kind], executor=pool, **few, **widths)
    study.save(tmp_path)
    tables, page = study.tables, html.unescape((tmp_path / "study.html").read_text())
    assert {name for name, rows in tables.items() if not len(rows)} == empty
    assert study.notes and all(re.sub(r"^\w+: ", "", note) in page for note in study.notes)
    assert not re.search(r">\s*(nan|None|inf)\b", page)
    agrees = abs(tables["noise"]["difference_db"]) < 1
    assert agrees.any() and all(tables["noise"]["note"][~agrees])
    assert (
        tables["sensitivity"]["built_db"] <= 1.01 * tables["sensitivity"]["worst_case_db"]
    ).all()
    assert set(
        tables["word_lengths"]["mask_share"][tables["word_lengths"]["coefficient_bits"] == 0]
    ) == {1}
    if len(attacks := tables["attacks"]) and study.core.certificate["retuning"].holds:
        assert 0.5 < attacks["bound_used"].max() <= 1 and not attacks["saturated_nodes"].any()
        drifts = kind == "servo"
        assert attacks["error_lsb"].max() <= study.core.certificate["rounding"].worst + drifts


def test_a_controller_is_studied_as_scipys_open_loop():
    studied, lag = dut("pid"), 1 / (2 * np.pi * PID["derivative_cutoff"])
    for word in studied.tunings(4):
        (kp, ki), kd = studied.register.settings(word).values(), PID["kd"]
        b, a = signal.bilinear([kp * lag + kd, kp + ki * lag, ki], [lag, 1, 0], 1000)
        rows = magnitudes(studied, word)
        wanted = abs(signal.freqz(b, a, rows["hz"], fs=1000)[1])
        assert rows["ideal"] == pytest.approx(wanted, rel=1e-5)
    (*_, finest) = sensitivity.monte_carlo(studied, studied.register.reset, 8, 0)["monte_carlo"]
    assert finest["yield"] == 1


def test_a_range_hides_no_transient_and_is_no_limit_cycle():
    studied = dut("range")
    (cycles,) = nonlinear.limit_cycles(studied, 0, 0)["limit_cycles"]
    (jump,) = nonlinear.transient(studied, 0, 20)["transients"]
    assert not cycles["not_silent"] and jump["peak_output"] > 0.85 and not jump["saturated"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["delayed", "look_ahead", "fast_band", "block"])
def test_a_faster_form_is_studied_as_it_was_built(kind):
    studied = dut(kind)
    word, network = studied.tunings(3)[-1], studied.variable.network
    rows = magnitudes(studied, word)
    for row in rows[(rows["ideal"] > 0.2) & (rows["hz"] > 2e4) & (rows["hz"] < 49e6)][::12]:
        measured = played(iirforge.Core(studied.design), word, row["hz"] / 100e6)
        assert row["built"] == pytest.approx(measured, abs=2e-3)
    assert abs(noise.budget(studied, word, 0, brief=True)["noise"][0]["difference_db"]) < 0.5

    values, omega = studied.ideal(word), 2 * np.pi * rows["hz"][10::20] / 100e6

    def level(given, at):
        return network.response(given).at(np.log(np.tan(at / 2))[None])[0]

    slopes, step = response_slopes(network, values, omega), 1e-8
    by_omega = (level(values, omega + step) - level(values, omega - step)) / (2 * step)
    assert slopes.by_omega == pytest.approx(by_omega, rel=1e-3, abs=1e-5)
    for name, column in zip(network.graph.coefficients, slopes.by_coefficient.T, strict=True):
        up, down = (level(values | {name: values[name] + s}, omega) for s in (step, -step))
        assert column == pytest.approx((up - down) / (2 * step), rel=1e-3, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bank", "fixed_bank"])
def test_a_banks_sweep_is_what_pins_would_build_for_each_prototype(kind):
    studied = dut(kind)
    words = studied.tunings(3)
    assert {studied.register.settings(word)["prototype"] for word in words} == {0, 1, 2}
    poles = [sensitivity.sensitivity(studied, word)["poles"] for word in words]
    assert [len({row["pole"] for row in rows}) for rows in poles] == [2, 1, 1]
    (row,) = wordlength.sweep(studied, 9, [20], words)["word_lengths"]
    built = iirforge.build(pinned({name: {"bits": 9} for name in studied.free}, kind)).certificate
    for check in ("ripple", "attenuation", "prototype1_ripple", "prototype2_attenuation"):
        assert row[f"{check}_db"] == pytest.approx(built[check].worst)


@pytest.mark.slow
def test_a_controllers_sweep_is_what_pins_would_build():
    studied = dut("notched_pi")
    (row,) = wordlength.sweep(studied, 12, [0], [0])["word_lengths"]
    core = iirforge.build(pinned({name: {"bits": 12} for name in studied.free}, "notched_pi"))
    assert row["deviation_db"] == pytest.approx(core.certificate["deviation"].worst)
    assert row["pole_radius"] == pytest.approx(core.certificate["stability"].worst)


@pytest.mark.slow
def test_a_controller_that_looks_ahead_is_held_to_the_certificates_mask():
    studied = dut("fast_pid")
    (row,) = wordlength.sweep(studied, wordlength.SEARCHED, [0], [0])["word_lengths"]
    assert "look-ahead" in studied.remarks[0]
    assert row["deviation_db"] == pytest.approx(studied.design.certificate["deviation"].worst)


@pytest.mark.slow
def test_a_cancelled_double_pole_in_a_bank_does_not_swamp_the_others():
    keys = small_spec(
        filter={"order": 4},
        tuning={"cutoff": None, "prototypes": [{"family": "butterworth", "order": 3}]},
    )
    found = sensitivity.sensitivity(dut_of(keys), 1)
    assert np.isnan(table(found["poles"])["worst_case"]).any()
    assert 0 < found["sensitivity"][0]["pole_margin_used"] < 0.1


@pytest.mark.slow
def test_a_loadable_core_keeps_its_filter_under_study_and_attack():
    studied = dut("loadable")
    pumped = [row["word"] for row in retuning_study.attacks(studied, 0)["pumping"]]
    jumped = [word for jump in nonlinear.jumps(studied, studied.tunings(4)) for word in jump]
    labels = {studied.label(word) for word in (*pumped, *jumped)}
    assert len(labels) > 3 and all(re.fullmatch(r"cutoff [\d.]+ Hz", each) for each in labels)
    rows = magnitudes(studied, studied.register.reset)
    sos = iirforge.design(KINDS["loadable"]).sos()
    wanted = abs(signal.freqz_sos(sos, rows["hz"], fs=1000)[1])
    assert rows["ideal"] == pytest.approx(wanted, abs=1e-6)
    poles = table(sensitivity.sensitivity(studied, studied.register.reset)["poles"])
    radii = np.unique(abs(signal.sos2zpk(sos)[1]).round(9))
    assert np.unique(poles["radius"]) == pytest.approx(radii[radii > 0])


@pytest.mark.slow
def test_noise_follows_the_overall_gain():
    studied = dut("gain")
    words = {round(studied.register.settings(w)["gain_db"]): w for w in studied.tunings(5)}
    loud, quiet = (table(noise.budget(studied, words[g], 0)["noise_sites"]) for g in (6, -20))
    ratios = (loud["measured_lsb"] / quiet["measured_lsb"])[:-1]
    assert 20 * np.log10(ratios) == pytest.approx(26, abs=1)


@pytest.mark.slow
def test_a_chain_has_each_stages_tables_and_the_noise_and_attacks_of_the_whole():
    few = {"tunings": 3, "trials": 5, "state_bits": [20], "coefficient_bits": [8]}
    study = iirforge.study(KINDS["chain"], workers=1, structures=["df1"], **few)
    core, tables = study.core, study.tables
    whole = ("noise", "noise_sites", "limit_cycles", "pumping", "attacks")
    wanted = {name: {""} if name in whole else {"dc", "lp"} for name in tables.keys() - METHODS}
    wanted |= {name: {"dc"} for name in STRUCTURES}
    wanted |= {name: {"lp"} for name in JUMPS} | {"tunings": {"", "dc", "lp"}}
    assert {name: set(rows["stage"]) for name, rows in tables.items() if len(rows)} == wanted
    lengths = tables["word_lengths"]
    built = lengths[(lengths["stage"] == "lp") & (lengths["coefficient_bits"] == 0)]
    assert built["ripple_db"][0] == pytest.approx(core.certificate["lp_ripple"].worst)
    assert {"dc_y", "y"} <= set(tables["noise_sites"]["node"])
    assert abs(tables["state_noise"]["difference_db"]).max() < 1
    assert not tables["limit_cycles"]["not_silent"].any()

    word = int(tables["tunings"]["word"][0])
    hertz, level = study.figure("response").axes[0].lines[0].get_data()
    for at in np.searchsorted(hertz, [3, 30, 50]):
        measured = played(core, word, hertz[at] / 1000)
        assert 10 ** (level[at] / 20) == pytest.approx(measured, abs=2e-3)
    assert study.figure("pareto", stage="lp").axes[0].get_xlabel() == "cost (bits)"
    with pytest.raises(iirforge.InputError, match=r"not 'pareto'; .* as one of dc, lp"):
        study.figure("pareto")
    with pytest.raises(iirforge.InputError, match="has the stages dc, lp, so there is no figure"):
        study.figure("pareto", stage="hp")
