"""Prices, allowances, and the keys that set them."""

import math

import pytest

from iirforge import InputError
from iirforge.quant.design import HardwareSettings
from iirforge.quant.prices import Estimate, Prices, allowance, share
from iirforge.spec.hardware_table import Hardware


def test_estimates_add_up():
    total = sum([2 * Estimate(lut=600, ff=1), Estimate(dsp=1), Estimate(bram=3)])
    assert str(total) == "1,200 LUTs, 2 flip-flops, 1 DSP block, 3 block RAMs"


def test_the_keys_cut_the_part_and_never_enlarge_it():
    hardware = HardwareSettings(device="ice40", part="iCE40UP5K", max_lut=1000, max_bram=99)
    assert allowance(hardware) == Estimate(1000, 5280, 8, 30)
    assert share(Estimate(lut=250, dsp=4), hardware) == 0.5
    assert allowance(HardwareSettings(max_lut=10**5)).lut == 10**5


def test_only_what_is_used_can_be_short():
    hardware = HardwareSettings(max_lut=100, max_multipliers=0)
    assert share(Estimate(lut=10), hardware) == 0.1
    assert share(Estimate(dsp=1), hardware) == math.inf


def test_a_memory_goes_where_its_size_and_the_keys_put_it():
    ecp5, ice40 = Prices(HardwareSettings()), Prices(HardwareSettings(device="ice40"))
    assert ecp5.ram(16, 8, clocked=False) == Estimate(lut=12)
    assert ecp5.ram(512, 36) == ecp5.rom(1024, 18) == Estimate(bram=1)
    assert ice40.ram(16, 33) == Estimate(bram=3)
    assert ice40.ram(16, 33, clocked=False).ff == 16 * 33
    assert not ecp5.rom(32, 36).bram
    assert not Prices(HardwareSettings(max_bram=0)).rom(1024, 18).bram


@pytest.mark.parametrize("name", ["ice40up5k", " ICE40UP5K-sg48"])
def test_a_part_implies_its_device(name):
    table = Hardware(PART=name)
    assert (table.part, table.device) == ("iCE40UP5K", "ice40")
    assert Hardware(**table.model_dump()) == table


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"part": "GW1N"}, "must be one of iCE40HX1K, .*not 'GW1N'; for another part, give"),
        ({"part": "xc7z010", "device": "ecp5"}, 'XC7Z010, whose device is "xilinx": remove it'),
        ({"max_lut": 0}, "max_lut must be greater than or equal to 1"),
        ({"max_bram": -1}, "max_bram must be greater than or equal to 0"),
    ],
)
def test_bad_keys_are_refused(keys, said):
    with pytest.raises(InputError, match=said):
        Hardware(**keys)
