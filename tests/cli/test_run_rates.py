"""`iirforge run` on a core that shifts its signal or changes its rate."""

import json
import tracemalloc

import numpy as np
import pytest
import soundfile

import iirforge
from iirforge.io.samples import filtering, source
from iirforge.io.samples.source import Options
from support.cores import noise
from support.shifting import down, shifting


def run(core, given, target, schedule=None):
    keys = {"word": None, "schedule": schedule, "options": Options()}
    return filtering.filter_file(core._design, given, target, **keys)


@pytest.mark.parametrize("suffix", [".wav", ".npy", ".csv", ".mem", ".coe", ".sigmf-meta"])
def test_every_form_has_the_new_rate_and_length_however_it_is_cut(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK", 5)
    core, target = shifting("lockin"), tmp_path / f"out{suffix}"
    x, retunes = noise(core, 203), [(13, core.word(lo_frequency=-200)), (100, core.word())]
    soundfile.write(tmp_path / "in.wav", x.astype(np.int16), 48000)
    rows = "".join(f"{sample},{word}\n" for sample, word in retunes)
    (tmp_path / "words.csv").write_text(f"sample,word\n{rows}")
    notes = run(core, tmp_path / "in.wav", target, tmp_path / "words.csv")
    assert notes == ["203 samples at 48000 Hz gave 25 at 6000 Hz"]
    y = core.model().run(x, retunes)
    if suffix == ".wav":
        found, rate = soundfile.read(target, dtype="int16")
        assert rate == 6000
    elif suffix == ".sigmf-meta":
        keys = json.loads(target.read_text())["global"]
        assert (keys["core:sample_rate"], keys["core:datatype"]) == (6000, "ci16_le")
        found = np.fromfile(target.with_suffix(".sigmf-data"), "<i2")
    elif suffix in (".mem", ".coe"):
        words = target.read_text().rpartition("=")[2].strip("\n;").replace(",", "").split("\n")
        found = np.array([int(word, 16) for word in words]).astype(np.int16)
    else:
        found = (
            np.load(target).view(float) if suffix == ".npy" else np.loadtxt(target, delimiter=",")
        )
    assert np.array_equal(found.ravel(), y.view(float))


def test_captures_move_to_the_new_rate_and_lose_a_centre_that_a_mixer_moved(tmp_path):
    captures = [{"core:sample_start": n, "core:frequency": 1e6 + n} for n in (0, 3, 45)]
    for name, channels, wanted in (
        ("combed", 3, [[0, 1e6 + 3], [2, 1e6 + 45]]),
        ("lockin", 1, [[0], [5]]),
    ):
        keys = {"core:datatype": "ri16_le", "core:version": "1.2.0", "core:num_channels": channels}
        meta = {"global": keys, "captures": captures, "annotations": []}
        (tmp_path / "in.sigmf-meta").write_text(json.dumps(meta))
        np.ones(90 * channels, "<i2").tofile(tmp_path / "in.sigmf-data")
        run(shifting(name), tmp_path / "in.sigmf-meta", tmp_path / "out.sigmf-meta")
        found = json.loads((tmp_path / "out.sigmf-meta").read_text())["captures"]
        assert [sorted(each.values()) for each in found] == wanted


def test_too_few_samples_for_an_output_are_refused(tmp_path):
    np.save(tmp_path / "in.npy", np.arange(7) * 100)
    with pytest.raises(iirforge.InputError, match=r"has 7 sample.*needs 8 for its first output"):
        run(shifting("lockin"), tmp_path / "in.npy", tmp_path / "out.npy")
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


def test_a_rate_that_a_wav_cannot_state(tmp_path):
    np.save(tmp_path / "in.npy", np.arange(70) * 10)
    near, slow = (
        iirforge.build({"name": "toy", "sample_rate": rate, "stages": [down(4)]})
        for rate in (1001, 1)
    )
    assert "says 250 Hz for 250.25" in run(near, tmp_path / "in.npy", tmp_path / "near.wav")[-1]
    with pytest.raises(iirforge.InputError, match=r"cannot state a sample rate of 0\.25 Hz"):
        run(slow, tmp_path / "in.npy", tmp_path / "slow.wav")
    assert not (tmp_path / "slow.wav").exists()


@pytest.mark.slow
def test_an_interpolator_needs_no_more_memory_for_its_longer_output(tmp_path):
    core = shifting("spread")
    np.save(tmp_path / "in.npy", x := noise(core, 140_000) // 4)
    wanted = core.model().run(x)
    tracemalloc.start()
    run(core, tmp_path / "in.npy", tmp_path / "out.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < wanted.nbytes / 2
    assert np.array_equal(np.load(tmp_path / "out.npy"), wanted)
