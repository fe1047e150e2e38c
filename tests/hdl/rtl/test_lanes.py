"""Graphs with several inputs and outputs: the model against APyTypes, and the cores against it."""

from dataclasses import replace

import numpy as np
import pytest

import iirforge
from iirforge.hdl.rtl.ports import Top
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.microcode import Program
from iirforge.model.errors import InputError
from iirforge.model.sfg.parts import Parts
from support.apytypes_oracle import Oracle
from support.cores import QUICK
from support.languages import needs_icarus, run
from support.toy_designs import design_of, random_arithmetic, with_lanes

pytestmark = pytest.mark.usefixtures("by_budget")

IQ = Parts(iq=True)
ARITHMETIC = with_lanes(random_arithmetic(1, 7, 14, 12), 2, 4)


def banded(**hardware):
    """I and Q in, and two bands of I and Q out."""
    return replace(design_of(ARITHMETIC, **hardware), given=IQ, result=Parts(True, ("a", "b")))


def test_the_model_gives_each_band_its_i_and_q():
    x, retunes = np.random.default_rng(0).integers(-64, 64, (60, 2)), [(7, 50), (30, 9)]
    wanted = np.array(Oracle(ARITHMETIC).run(x, retunes))
    assert len(np.unique(wanted.T, axis=0)) == 4
    y = iirforge.Core(banded()).model().run(x @ [1, 1j], retunes)
    assert np.array_equal(y, wanted[:, [0, 2]] + 1j * wanted[:, [1, 3]])


def test_a_word_governs_whole_beats():
    arithmetic = with_lanes(random_arithmetic(1, 7, 14, 12), 3, 3)
    model = iirforge.Core(design_of(arithmetic)).model()
    x = np.random.default_rng(0).integers(-64, 64, (20, 3))
    wanted = Oracle(arithmetic).run(x, [(3, 50), (10, 9)])
    assert np.array_equal(model.run(x.ravel(), [(7, 50), (30, 9)]), np.ravel(wanted))
    assert len(model.run([1, 2, 3, 4])) == 4


@pytest.mark.parametrize(
    ("design", "samples", "message"),
    [
        (banded(), [1, 2], "takes I/Q samples, and the samples, which are int64, are real"),
        (banded(), [1, 0.5j], r"sample 1 is 0.5j, but I and Q must be whole"),
        (banded(), [1j, np.nan], "sample 1 is .nan"),
        (banded(), [1, 1, 64j], "sample 2 is 64j, but 7-bit inputs run from -64 to 63"),
        (design_of(random_arithmetic(1, 7, 14, 12)), [1j], "takes real samples, and .* are I/Q"),
    ],
)
def test_the_wrong_kind_of_sample_is_refused(design, samples, message):
    with pytest.raises(InputError, match=message):
        iirforge.Core(design).model().run(samples)


@pytest.mark.parametrize(
    "hardware",
    [
        {},
        {"clocks_per_sample": 8, "channels": 2, "input_format": "offset", "ports": "axi"},
        pytest.param(
            {"clocks_per_sample": 1000, "input_format": "unsigned", "output_format": "unsigned"},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["full rate", "shared", "serial"],
)
def test_every_lane_is_bit_exact(hardware):
    design = banded(**hardware)
    serial = isinstance(schedule(design.arithmetic, design.hardware), Program)
    assert serial == (design.hardware.interval == 1000)
    verdict = iirforge.Core(design).verify(simulator=QUICK, samples=120 if serial else 300)
    assert verdict.passed, verdict


@pytest.mark.slow
def test_the_bench_sees_a_fault_in_the_last_lane(tmp_path):
    formats = ARITHMETIC.formats | {"y3": replace(ARITHMETIC.formats["y3"], frac_bits=4)}
    other = replace(banded(), arithmetic=replace(ARITHMETIC, formats=formats))
    (tmp_path / "toy.v").write_text(iirforge.Core(other).verilog())
    verdict = iirforge.Core(banded()).verify(tmp_path, simulator=QUICK, samples=100)
    assert "mismatch" in verdict.failure


@pytest.mark.slow
@needs_icarus
def test_each_lane_of_an_axi_port_has_whole_bytes(tmp_path):
    design = banded(ports="axi", clocks_per_sample=2)
    ports = {port.signal.name: port for port in Top(design).ports}
    assert (len(ports["s_axis_tdata"].signal), len(ports["m_axis_tdata"].signal)) == (16, 32)
    assert "from bit 0, a I, a Q, b I, b Q, 8 bits each" in ports["m_axis_tdata"].meaning
    for kind in ("verilog", "testbench"):
        iirforge.Core(design).export(kind, tmp_path)
    code, said = run(tmp_path, "iverilog -g2005 -o bench toy_tb.v toy.v", "vvp -n bench")
    assert code == 0 and "PASS" in said
