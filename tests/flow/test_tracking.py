"""`tuning.track`: locking, silence, the range, the ways to read the word, and the hardware."""

import re
import runpy
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import iirforge
from iirforge.model.errors import InputError, UnreachableError
from iirforge.quant.fixed.compiled_source import CompiledSource
from support.c_header import COMPILERS, WARNINGS
from support.cores import EXAMPLES, QUICK, example
from support.languages import lint, needs_ghdl, needs_icarus
from support.moving import attacked_while_moving, check_hardware, check_testbench, words_in_force

pytestmark = pytest.mark.usefixtures("by_budget")
slow = pytest.mark.slow
RATE, HARMONICS = 1000, np.array([1, 2, 3, 5, 7])
NOTCH = {"kind": "notch", "centre": 100, "bandwidth": 20, "attenuation_db": 25}
TRACK = {"cutoff": [80, 130], "track": 0.5}
STAGE = {"name": "hum", "filter": NOTCH, "tuning": TRACK}
LOWPASS = {"kind": "lowpass", "family": "rc", "order": 1, "passband_edge": 300}
MIXER = {"name": "lo", "mixer": {"frequency": 100, "output": "real"}}
DOWN = {"name": "down", "decimate": {"factor": 2, "passband_edge": 50, "attenuation_db": 30}}
BASE = {"name": "mover", "sample_rate": RATE, "data": {"input_bits": 12}}


def spec(keys=(), tuning=(), **hardware):
    tables = {"filter": NOTCH | dict(keys), "tuning": TRACK | dict(tuning), "hardware": hardware}
    return BASE | tables


@cache
def small():
    return iirforge.build(spec())


def tone(hz, level=1500, length=1000):
    return np.rint(level * np.sin(2 * np.pi * hz * np.arange(length) / RATE)).astype(int)


def followed(model, x, core=None):
    model.run(x)
    return (core or small()).settings(model.word)["cutoff"]


@pytest.mark.parametrize("hz", [80, 97.3, 125, 130])
@pytest.mark.parametrize("level", [2000, 20])
def test_it_finds_a_tone_at_any_level_and_rejects_it(hz, level):
    model = small().model()
    assert followed(model, tone(hz, level) + 40) == pytest.approx(hz, abs=0.2)
    assert abs(model.run(tone(hz, level, 3000) + 40)[-500:] - 40).max() <= 1 + level / 17


@pytest.mark.parametrize(("strong", "weak"), [(85, 120), (120, 100)])
def test_it_takes_the_stronger_of_two_tones(strong, weak):
    x = tone(strong, 1200) + tone(weak, 400)
    assert followed(small().model(), x) == pytest.approx(strong, abs=0.2)


@pytest.mark.parametrize("noise", [0, 1])
def test_it_holds_still_in_silence(noise):
    model, silence = small().model(), np.random.default_rng(0).integers(-noise, noise + 1, 3000)
    assert followed(model, silence + 300) == small().settings(small().word())["cutoff"]
    locked = followed(model, tone(127, length=1003))
    assert followed(model, silence) == pytest.approx(locked, abs=0.2)
    assert set(words_in_force(model, silence[:50])) == {model.word}


def test_a_write_starts_it_again_and_a_clear_keeps_its_word():
    core, x = small(), tone(127)
    model, first = core.model(), words_in_force(core.model(), x[:100])
    model.run(x)
    locked = model.word
    model.clear()
    assert words_in_force(model, x[:5]) == [locked] * 5
    assert words_in_force(model, x[:100], [(0, core.word())]) == first
    assert first[0] == core.word() < first[-1]


def test_no_state_at_all_takes_the_code_out_of_its_range():
    arithmetic, rng = small()._design.arithmetic, np.random.default_rng(0)
    field = replace(arithmetic.tracked, codes=(0, 300))
    recurrence = arithmetic.motion.tracker.recurrence(field, 12)
    source, seen = CompiledSource(recurrence, restarts=True), set()
    for _ in range(200):
        states = recurrence.states.values()
        state = np.array([rng.integers(1 << s.bits) - (s.signed << s.bits - 1) for s in states])
        state[list(recurrence.states).index("position")] %= (
            301 << arithmetic.motion.tracker.gain + 2
        )
        x = rng.integers(-2048, 2048, 300)
        seen |= {*source(state, 0 * x, x, 0 * x).tolist()}
    assert (min(seen), max(seen)) == (0, 300)


def test_the_certificate_keeps_what_is_measured_apart_from_what_is_proved(tmp_path):
    small().save(tmp_path)
    certificate = iirforge.load(tmp_path).certificate
    locking = certificate["locking"]
    assert certificate.holds and certificate.retuning.holds and locking not in certificate.checks
    assert 0 < locking.worst <= locking.limit == 0.5 and locking.unproved and not locking.holds
    assert "Locking is MEASURED, and not proved" in (tmp_path / "report.html").read_text()


def test_it_is_bit_exact_at_full_rate():
    check_hardware(small(), 800)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (spec() | {"filter": LOWPASS, "tuning": {"track": 1}}, "this filter is neither"),
        (spec() | {"tuning": {"track": 1}}, "needs tuning.cutoff: add the range"),
        (spec({"discretisation": "placement"}), 'does not go with discretisation = "placement"'),
        (spec({"attenuation_db": None}, {"feature": 90}), "just where tuning.cutoff puts it"),
        (spec() | {"data": {"complex": True}}, "follows a real tone"),
        (spec() | {"data": {"input_bits": 4}}, "data.input_bits of 8 or more, not 4"),
        (spec(tuning={"track": 1e5}), "at most 2.09e.03 seconds at this sample rate"),
        (spec(tuning={"glide": 1}), "tuning.glide has no setting to move"),
        (spec(samples_per_clock=2), "one sample a clock at most"),
        (BASE | {"stages": [STAGE], "tuning": {"track": 1}}, "move it into that stage"),
        (BASE | {"stages": [STAGE, STAGE | {"name": "more"}]}, "a core has one tuning.track"),
        (BASE | {"stages": [MIXER, STAGE]}, "stage lo changes the frequencies or the rate"),
    ],
)
def test_what_cannot_track_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        iirforge.build(given)


def test_a_time_that_is_too_short_is_refused_with_one_that_works():
    with pytest.raises(UnreachableError, match="no tracker was seen to lock") as refusal:
        iirforge.build(spec(tuning={"track": 0.01}))
    longer = float(re.search(r"tuning.track = (\S+) works", str(refusal.value))[1])
    assert iirforge.build(spec(tuning={"track": longer})).certificate["locking"].worst <= longer


def mains(hz, db, seconds, drift=0.0):
    """Make hum whose harmonics fall as 1/k, with noise 20 dB below its fundamental."""
    rng, t = np.random.default_rng(round(100 * hz)), np.arange(seconds * RATE) / RATE
    phases = np.outer(2 * np.pi * (hz + drift * t / 2) * t, HARMONICS)
    hum = np.sin(phases + rng.uniform(0, 7, 5)) @ (1 / HARMONICS)
    x = 32767 * 10 ** (db / 20) * (hum + rng.normal(0, 0.1 / np.sqrt(2), len(t)))
    return np.rint(x).clip(-32768, 32767).astype(int), np.exp(-1j * phases)


@slow
@pytest.mark.parametrize("db", [-6, -40])
def test_the_hum_example_locks_in_3_seconds_and_holds_each_harmonic_35_db_down(db):
    core, steady, drifting = example("hum"), [], []
    for hz in (45, 47.1, 49.99, 50, 55.5, 60.02, 62.5, 65):
        for drift, depths in (0, steady), (0.05 if hz < 55 else -0.05, drifting):
            model, (x, turns) = core.model(), mains(hz, db, 14, drift)
            model.tune(core.word(cutoff=65 if hz < 55 else 45))
            found, y = [followed(model, x[:3000], core)], []
            for part in np.split(x[3000:], 110):
                y += model.run(part).tolist()
                found.append(core.settings(model.word)["cutoff"])
            assert drift or abs(np.array(found) - hz).max() < 0.05
            ratio = (y[1000:] @ turns[4000:]) / (x[4000:] @ turns[4000:])
            depths.append(-20 * np.log10(abs(ratio)))
    print(np.min(steady, axis=0), np.min(drifting, axis=0))
    assert np.min(steady) > 35 and np.all(np.min(drifting, axis=0) > [30, 24, 20, 16, 13])


WIDE = spec({"bandwidth": 40}, {"cutoff": [10, 270], "track": 8})


@slow
def test_it_follows_noisy_tones_over_a_wide_range_with_few_samples_to_a_cycle():
    core, rng = iirforge.build(WIDE), np.random.default_rng(1)
    model = core.model()
    for hz, level in (263, 1500), (11, 100), (251, 30):
        x = tone(hz, level, 12000) + np.rint(rng.normal(0, level / 14, 12000)).astype(int)
        assert followed(model, x, core) == pytest.approx(hz, rel=0.01)


@slow
def test_a_resonator_finds_a_tone_and_passes_it():
    core = iirforge.build(spec({"kind": "resonator", "attenuation_db": None}))
    x = tone(123, length=2000)
    assert core.certificate.holds and abs(core.model().run(x) - x)[-500:].max() < 100


@slow
def test_attacks_pass_no_bound_while_it_tracks():
    hops = np.concatenate([tone(hz, 2047, 250) for hz in (80, 130, 60, 400, 100)])
    attacked_while_moving(small(), (hops, []), (np.where(hops < 0, -2048, 2047), [(600, 0)]))


VOLUME = {"name": "lp", "filter": LOWPASS, "tuning": {"gain_db": [-6, 0]}}
BUS = {"control": "axi-lite"}


@slow
@pytest.mark.parametrize(
    ("given", "has"),
    [
        (spec(channels=3, clocks_per_sample=3, per_channel_tuning=True, **BUS), "tracked_codes"),
        (spec(channels=2, clocks_per_sample=160, clock="90 MHz"), "tracker_states"),
        (spec(channels=2, clocks_per_sample=32, clock="90 MHz"), "settling"),
        (spec(channels=65, clocks_per_sample=65), "arrived_full"),
        (spec({"harmonics": [1, 3]}, {"track": 1}, retune_clocks=200, **BUS), "stride_count"),
        (BASE | {"stages": [VOLUME, STAGE, DOWN], "tuning": {"glide": 0.01}}, "level"),
        (WIDE, "trough"),
    ],
    ids=["bus", "machine", "clock", "many channels", "slow law", "chain", "wide"],
)
def test_it_is_bit_exact_in_every_form(given, has):
    core = iirforge.build(given)
    assert has in core.verilog()
    check_hardware(core, 900)


@slow
@pytest.mark.parametrize(
    ("sound", "wrong", "said"),
    [
        (r"tracked <= moved", "tracked <= 1 ^ moved", "the tracked port is"),
        (r"(unseen_writes\w* <= )1'b1", r"\g<1>1'b0", "mismatch"),
    ],
)
def test_the_bench_finds_a_planted_fault(sound, wrong, said, tmp_path):
    small().save(tmp_path)
    text, count = re.subn(sound, wrong, small().verilog())
    (tmp_path / "mover.v").write_text(text)
    assert count and said in str(small().verify(tmp_path, simulator=QUICK, samples=800))


@cache
def with_everything():
    hardware = {"channels": 2, "clocks_per_sample": 2, "ports": "axi"} | BUS
    tables = {"stages": [VOLUME, STAGE], "tuning": {"glide": 0.01}, "hardware": hardware}
    return iirforge.build(BASE | tables)


@slow
@needs_icarus
@needs_ghdl
def test_the_exports_of_a_core_that_glides_and_tracks(tmp_path):
    core = with_everything()
    check_testbench(core, tmp_path)
    core.save(tmp_path)
    assert "<code>TRACKED</code>" in (tmp_path / "report.html").read_text()
    assert lint(core.verilog(), tmp_path) == ""
    assert core.verify(simulator="ghdl", samples=200).passed
    for kind in ("litex", "quartus", "vivado"):
        assert any("tracked_id" in path.read_text() for path in core.export(kind, tmp_path / kind))


@slow
@pytest.mark.parametrize("language", COMPILERS)
def test_the_header_reads_the_tracked_word_and_gives_its_frequency(language, tmp_path):
    core, code = with_everything(), 77
    (tmp_path / "mover.h").write_text(core.header())
    (tmp_path / "main.c").write_text(f"""#include <stdio.h>
#include "mover.h"
int main(void) {{
    static uint32_t bus[1024];
    mover_word_t word;
    mover_tune(bus, mover_word(-3, 90));
    bus[mover_REG_TRACKED(1) / 4] = {code};
    word = mover_tracked(bus, 1);
    printf("%u %.12f", word, mover_tracked_hz(word));
    return 0;
}}
""")
    command = f"{COMPILERS[language]} {WARNINGS} main.c -o main -lm"
    subprocess.run(command.split(), cwd=tmp_path, check=True)
    word, hz = subprocess.check_output([tmp_path / "main"], text=True).split()
    settings, field = core.settings(int(word)), core._design.arithmetic.tracked
    assert settings["lp_gain_db"] == pytest.approx(-3)
    assert settings["hum_cutoff"] == pytest.approx(80 + 50 * code / field.highest)
    assert float(hz) == pytest.approx(settings["hum_cutoff"], abs=1e-8)


@slow
def test_the_ecg_example_starts_steadily_and_loses_its_hum(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["clean_ecg.py", str(tmp_path / "ecg.png")])
    made = runpy.run_path(str(EXAMPLES / "clean_ecg.py"))
    assert abs(np.array(made["found"][200:]) - made["MAINS_HZ"]).max() < 0.05
    assert made["left"] < 0.4 / 100 and abs(made["output"][:100]).max() < 0.7
    assert (tmp_path / "ecg.png").stat().st_size > 10_000
