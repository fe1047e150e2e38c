"""A loadable stage in a chain: what holds for the words that it certifies, and for any word."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.coefficients import write_sos
from iirforge.sim.bitexact.attacks import Attack, play
from iirforge.sim.bitexact.probe import Probe
from iirforge.sim.bitexact.weights import word_array
from iirforge.sim.bitexact.worst_case import worst_case_input
from support.cores import QUICK
from support.random_chains import RATE, exact, stages
from support.user_files import command

KINDS = stages(np.random.default_rng(0))
KINDS["loud"] = KINDS["load"] | {"tuning": KINDS["load"]["tuning"] | {"gain_db": [-6, 6]}}
FILTERS = (
    signal.ellip(4, 1, 40, 120, fs=RATE, output="sos"),
    signal.cheby1(2, 2, [100, 160], "bandpass", fs=RATE, output="sos") * [1.4, 1.4, 1.4, 1, 1, 1],
)


def keys(*names, **data):
    listed = [KINDS[name] | {"name": name} for name in names]
    data = {"input_bits": 12, "output_bits": 15, "headroom_bits": 3} | data
    return {"name": "loaded", "sample_rate": RATE, "data": data, "stages": listed}


@cache
def built(*names, **data):
    return iirforge.build(keys(*names, **data))


@pytest.mark.slow
@pytest.mark.parametrize("names", [("high", "load"), ("volume", "loud", "fixed")])
def test_a_loaded_filter_is_scipys_and_the_worst_input_keeps_the_certificate(names):
    core, floating = built(*names), iirforge.design(keys(*names))
    arithmetic, certificate = core._design.arithmetic, core.certificate
    x = np.random.default_rng(0).integers(-400, 400, 800)
    others = {"high_cutoff": 13} if "high" in names else {"volume_gain_db": 6, "loud_gain_db": 6}
    for sos in FILTERS:
        word = core.word(**{f"{names[1]}_sos": sos}, **others)
        shown = core.settings(word).pop(f"{names[1]}_sos")
        assert np.allclose(signal.sosfilt(shown, x), signal.sosfilt(sos, x), atol=2)
        wanted = signal.sosfilt(floating.sos(word), x)
        assert np.std(core.model().run(x, [(0, word)]) - wanted) < 0.02 * np.std(wanted)
        for node, bound in [*certificate.bounds.items()][::-3]:
            worst = worst_case_input(arithmetic, node, word, 300)
            outcome = play(arithmetic, Attack("", worst, word_array([word] * len(worst))))
            assert outcome.peaks[node] <= bound.peak
            assert outcome.error_lsb <= certificate["rounding"].worst < 1
    assert certificate.holds and not certificate.retuning.holds
    assert certificate["rounding"].coverage.startswith("every word that iirforge gives")
    assert core.verify(simulator=QUICK, samples=30).passed


@pytest.mark.slow
def test_under_any_words_the_loadable_stage_clamps_and_the_others_keep_their_bounds():
    core, rng = built("volume", "loud", "fixed"), np.random.default_rng(0)
    arithmetic, register = core._design.arithmetic, core._design.arithmetic.register
    retunes = [(at, int.from_bytes(rng.bytes(99)) % 2**register.bits) for at in range(0, 3000, 50)]
    peaks = Probe(arithmetic).peaks(rng.choice([-2048, 2047], 3000), retunes)
    passed = {name for name, peak in peaks.items() if peak > core.certificate.bounds[name].peak}
    assert "loud_y_before_gain" in passed
    assert all(name.startswith("loud_") and name != "loud_y" for name in passed)
    for name, form in arithmetic.formats.items():
        assert form.saturates or peaks.get(name, 0) <= 2.0 ** (form.int_bits - 1)


@pytest.mark.slow
def test_a_filter_beyond_the_allowance_is_refused():
    design = built("high", "load")._design
    first, stage = design.stages
    for key, check in (("peak", "overflow"), ("error", "rounding"), ("noise", "noise")):
        allowance = replace(stage.certificate.allowance, **{key: 0.2})
        tight = replace(stage, certificate=replace(stage.certificate, allowance=allowance))
        with pytest.raises(iirforge.UnreachableError, match=f"stage load: {check}: "):
            iirforge.Core(replace(design, stages=(first, tight))).word(load_sos=FILTERS[0])


@pytest.mark.slow
def test_a_limit_on_gain_counts_the_loaded_filter_on_i_and_q():
    core, rng = built("loud", "fixed", max_gain_db=7, complex=True), np.random.default_rng(0)
    with pytest.raises(iirforge.InputError, match="dB through loud to loud gain_db"):
        core.word(loud_sos=FILTERS[1], loud_gain_db=3)
    word, x = core.word(loud_sos=FILTERS[1]), rng.integers(-900, 900, (2000, 2)) @ [1, 1j]
    error = core.model().run(x, [(0, word)]) - exact(core._design).run(x, [(0, word)])
    assert np.sqrt(np.mean(error.real**2)) <= core.certificate["noise"].worst
    assert core.certificate["part_rounding"].worst < 1


@pytest.mark.slow
def test_a_stored_chain_loads_a_file_from_the_command_line(tmp_path, capsys):
    core = built("high", "load")
    core.save(tmp_path)
    write_sos(tmp_path / "filter.csv", FILTERS[0])
    assert command("word", tmp_path, f"load_file={tmp_path / 'filter.csv'}") == 0
    assert int(capsys.readouterr().out) == core.word(load_sos=FILTERS[0])
    assert "int loaded_set_load_sos(" in core.header()
    with pytest.raises(iirforge.InputError, match="tunes load_sos, load_file, high_cutoff, not"):
        core.word(sos=FILTERS[0])


@pytest.mark.slow
def test_before_an_overall_gain_there_is_room_for_a_louder_filter_than_the_first():
    core = iirforge.build({"name": "alone", "sample_rate": RATE} | KINDS["loud"])
    word = core.word(sos=[[1.9, 0, 0, 1, 0, 0]], gain_db=-6)
    assert core.model().run([30_000], [(0, word)])[0] == pytest.approx(28_568, rel=2e-3)
