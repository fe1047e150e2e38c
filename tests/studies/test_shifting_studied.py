"""A study of a chain with a mixer or a change of rate."""

from dataclasses import replace

import numpy as np
import pytest

import iirforge
from iirforge.studies import whole_noise
from iirforge.studies.dut import CoreUnderTest
from support.shifting import down, shifting, shifting_spec

FEW = {"tunings": 2, "trials": 4, "workers": 1}


@pytest.mark.slow
def test_each_filter_is_studied_at_its_own_rate_and_the_rest_is_named(tmp_path):
    found = iirforge.study(shifting_spec("lockin"), coefficient_bits=[12], state_bits=[20], **FEW)
    tables = found.tables
    assert (
        set(tables["poles"]["stage"]) == {"lp"} and 2000 < tables["magnitude"]["hz"].max() <= 3000
    )
    assert len(tables["noise"]) == 2 and abs(tables["noise"]["difference_db"]).max() < 1.5
    assert not len(tables["attacks"]) and not len(tables["limit_cycles"])
    found.save(tmp_path)
    page = (tmp_path / "study.html").read_text()
    for words in ("not studied alone (lo, down)", "No limit cycles", "No attack", "not split"):
        assert words in page and any(words in note for note in found.notes)


@pytest.mark.slow
def test_a_chain_with_no_filter_and_one_bit_in_has_its_noise_measured():
    data = {"input_bits": 1, "input_format": "offset"}
    spec = {"name": "toy", "sample_rate": 48000, "data": data, "stages": [down(64)]}
    (row,) = iirforge.study(spec, **FEW).tables["noise"]
    assert 0.28 < row["measured_lsb"] < row["bound_lsb"] and not row["note"]
    with pytest.raises(iirforge.InputError, match="no filter whose word lengths"):
        iirforge.study(spec, state_bits=[20], **FEW)


def test_a_coarser_node_is_measured_as_more_noise():
    design = shifting("lockin")._design
    built, word = design.arithmetic, design.arithmetic.register.reset
    coarse = {
        name: replace(form, bits=form.bits - 6, frac_bits=form.frac_bits - 6)
        for name, form in built.formats.items()
        if name.startswith("lp_")
    }
    worse = replace(design, arithmetic=replace(built, formats=built.formats | coarse))
    good, bad = (
        whole_noise.measured(CoreUnderTest(d), word, 0)["noise"][0] for d in (design, worse)
    )
    assert np.isclose(good["measured_lsb"], good["predicted_lsb"], rtol=0.15)
    assert bad["measured_lsb"] > 2 * good["measured_lsb"] and bad["note"]
