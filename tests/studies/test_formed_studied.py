"""Studies of crossovers, complex filters, banks and equalisers in faster forms."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

import iirforge
from iirforge.studies import figures, sensitivity, wordlength
from iirforge.studies.row_arrays import table
from support.cores import small_spec
from support.radio import RATE, crossover_spec, mapped_spec
from support.studied import PEAK, PROTOTYPES, dut_of

FIRST = {"family": "butterworth", "order": 1, "stopband_edge": None, "ripple_db": 3}
FIRST_LOWPASS = {"kind": "lowpass", "family": "butterworth", "order": 1, "passband_edge": 30}
COARSE = {"cutoff": [50, 200], "tolerance": 0.1}
KINDS = {
    "crossover": crossover_spec(2, tuning=COARSE),
    "mapped": mapped_spec("shiftc", wo=0, wt=-100) | {"filter": FIRST_LOWPASS},
    "bank": small_spec(filter=FIRST, tuning=COARSE | {"prototypes": PROTOTYPES[1:]}),
    "equaliser": small_spec(tuning={"cutoff": None}) | {"filter": {"bands": [PEAK] * 2}},
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_study_of_each_kind_in_blocks_has_scipys_magnitude(kind):
    spec = KINDS[kind] | {"hardware": {"samples_per_clock": 2}}
    dut, floating = dut_of(spec), iirforge.design(spec)
    found = table(sensitivity.sensitivity(dut, word := dut.register.reset)["magnitude"])
    sos = floating.sos(word if dut.retunable else None, band="high" if floating.bands else None)
    wanted = abs(signal.freqz_sos(sos, found["hz"], fs=RATE)[1])
    assert np.allclose(found["ideal"], wanted, atol=1e-3)
    assert np.allclose(found["built"], wanted, atol=0.02)
    assert wordlength.shape(dut, dut.design.arithmetic.law, dut.mask_words())["mask_share"] == 1
    figures.responses(axes := Figure().subplots(), dut, [word])
    assert all(line.get_ydata().max() > -4 for line in axes.lines[: 1 + bool(floating.bands)])
