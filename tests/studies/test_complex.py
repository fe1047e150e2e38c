"""Studies of complex filters, of I/Q data and of crossovers."""

import numpy as np
import pytest

import iirforge
from iirforge.model.transfer import evaluate
from iirforge.studies import sensitivity
from iirforge.studies.derivatives import response_slopes, transfer
from support.cores import small_spec
from support.radio import RATE, band_spec, crossover_spec, mapped_spec, real_band_spec, sheared
from support.studied import FEW, dut_of

SPECS = {
    "band": sheared(band_spec()),
    "mapped": mapped_spec("lp2bpc", iq=False, wo=100, wt=[-260, -110]),
    "crossover": crossover_spec(),
    "real on I/Q": small_spec(data={"complex": True}, tuning={"cutoff": [95, 105]}),
}


@pytest.mark.parametrize(("kind", "edges"), [("band", (-130, -70)), ("mapped", (-260, -110))])
def test_the_sensitivity_covers_both_sides_of_0_hz(kind, edges):
    dut = dut_of(SPECS[kind])
    word, network = dut.variable.register.reset, dut.variable.network
    tables = sensitivity.sensitivity(dut, word)
    hz, passes, ideal, built = (
        np.array([row[name] for row in tables["magnitude"]])
        for name in ("hz", "passband", "ideal", "built")
    )
    assert hz.min() < -400 and hz.max() > 400 and abs(ideal - built).max() < 0.03
    assert (hz[passes].min(), hz[passes].max()) == pytest.approx(edges, abs=15)
    assert all(edges[0] - 9 < row["hz"] < edges[1] + 9 for row in tables["poles"])
    assert all(row["hz"] < 0 for row in tables["edges"]) and len(tables["edges"]) >= 2

    values, omega = dut.ideal(word), 2 * np.pi * np.array([*edges, 100]) / RATE
    slopes = response_slopes(network, values, omega)
    for name, slope in zip(network.graph.coefficients, slopes.by_coefficient.T, strict=True):
        a, b, c, d = transfer(network, values | {name: values[name] + 1e-8})
        moved = (c @ evaluate.of_states(a, b, omega) + d)[:, 0, 0]
        assert (moved - slopes.response) / 1e-8 == pytest.approx(slope, rel=1e-3, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SPECS)
def test_a_whole_study(kind, tmp_path):
    study = iirforge.study(SPECS[kind], workers=1, methods=["exact", "direct"], **FEW)
    study.save(tmp_path)
    assert study.core._design == iirforge.build(SPECS[kind])._design
    assert abs(study.tables["noise"]["difference_db"]).max() < 1
    assert not study.tables["limit_cycles"]["not_silent"].any()
    assert kind == "mapped" or study.tables["attacks"]["bound_used"].max() <= 1
    low, _ = study.figure("response").axes[0].get_xlim()
    assert (low == -RATE / 2) == (kind in ("band", "mapped"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        real_band_spec(tuning={"gain_db": [-6, 6]}),
        band_spec(
            filter={"family": "butterworth", "order": 1, "stopband_edge": None},
            tuning={"bandwidth": None},
            hardware={"samples_per_clock": 2},
        ),
    ],
    ids=["real", "blocks"],
)
def test_a_band_between_mixers_is_studied_by_its_real_filter(spec, tmp_path):
    study = iirforge.study(spec, workers=1, **FEW)
    study.save(tmp_path)
    assert study.core._design == iirforge.build(spec)._design
    assert any("every figure is of that filter alone" in note for note in study.notes)
    assert abs(study.tables["noise"]["difference_db"]).max() < 1
    assert not study.tables["limit_cycles"]["not_silent"].any()
    assert study.tables["word_lengths"]["mask_share"][0] == 1
    attacks = study.tables["attacks"]
    assert not len(attacks) or 0.3 < attacks["bound_used"].max() <= 1


@pytest.mark.slow
def test_a_chain_with_a_band_between_mixers_is_measured_whole(tmp_path):
    own = real_band_spec(tuning={"bandwidth": None})
    stages = [{"name": "bp", "filter": own.pop("filter"), "tuning": own.pop("tuning")}]
    study = iirforge.study(own | {"stages": stages}, workers=1, **FEW)
    study.save(tmp_path)
    noise = study.tables["noise"]
    assert 0.28 < noise["measured_lsb"].min() <= noise["measured_lsb"].max() < 0.4
    assert any(note.startswith("bp: This band is two mixers") for note in study.notes)
