"""`iirforge design` on a chain with a mixer and a change of rate."""

import json

import pytest
from scipy import signal

import iirforge
from iirforge.cli.design_command import design
from support.shifting import down, shifting, shifting_spec

SPEC = """name = "toy"
sample_rate = 48000
stages = [
  { name = "lo", mixer = { frequency = 1000 } },
  { name = "down", decimate = { factor = 8 } },
  { name = "lp", filter = { kind = "lowpass", family = "rc", order = 2, passband_edge = 500 } },
]
"""


def test_design_prints_each_filter_at_its_own_rate(tmp_path, capsys):
    (path := tmp_path / "toy.toml").write_text(SPEC)
    design(path, as_json=True)
    lo, slower, lp = json.loads(capsys.readouterr().out)["stages"]
    assert lo["mixer"]["frequency"] == 1000 and slower["decimate"]["factor"] == 8
    size = abs(signal.freqz_sos(lp["sos"], [500], fs=lp["sample_rate"])[1][0])
    assert lp["sample_rate"] == 6000 and size == pytest.approx(0.5**0.5, rel=0.02)
    design(path)
    assert "Stage lp, at 6000 Hz\nlp: order 2" in capsys.readouterr().out
    with pytest.raises(iirforge.InputError, match="--json prints those of each"):
        design(path, export=tmp_path / "toy.csv")


def test_the_floating_point_chain_has_words_but_no_single_cascade():
    designed = iirforge.design(shifting_spec("lockin"))
    settings = {"lo_frequency": -77, "lo_phase_deg": 30, "lp_cutoff": 700}
    assert designed.word(**settings) == shifting("lockin").word(**settings)
    alone = iirforge.design({"name": "toy", "sample_rate": 8, "stages": [down(2)]})
    assert list(designed.stages) == ["lp"] and not alone.stages
    for method in (designed.sos, designed.zpk, designed.model, designed.plot, alone.sos):
        with pytest.raises(iirforge.InputError, match=r"use stages\[NAME\]"):
            method()
