"""Prices, allowances, and the keys that set them."""

import pytest

from iirforge import InputError
from iirforge.quant.design import HardwareSettings
from iirforge.quant.prices import Estimate, Prices, limits
from iirforge.quant.ranking import block_in_bits, rank
from iirforge.spec.hardware_table import Hardware


def test_estimates_add_up():
    total = sum([2 * Estimate(lut=600, ff=1), Estimate(dsp=1), Estimate(bram=3)])
    assert str(total) == "1,200 LUTs, 2 flip-flops, 1 DSP block, 3 block RAMs"


def test_the_keys_cut_the_part_and_never_enlarge_it():
    hardware = HardwareSettings(device="ice40", part="iCE40UP5K", max_lut=1000, max_bram=99)
    assert limits(hardware) == {"lut": 1000, "ff": 5280, "dsp": 8, "bram": 30}
    assert rank(Estimate(lut=250, dsp=4), hardware)[0] == 0.5
    assert limits(HardwareSettings(max_lut=10**5)) == {"lut": 10**5}


def test_a_part_is_ranked_by_its_scarcest_resource_and_a_device_by_them_all():
    logic, blocks = Estimate(lut=1500, dsp=1), Estimate(lut=700, dsp=4)
    for part, smaller in (None, blocks), ("LFE5U-12F", logic):
        hardware = HardwareSettings(part=part)
        assert min(logic, blocks, key=lambda each: rank(each, hardware)) == smaller


def test_the_search_for_widths_pays_more_for_a_block_where_they_are_scarcer():
    keys = [{"max_multipliers": 0}, {}, {"part": "LFE5U-12F"}, {"part": "LFE5U-45F"}]
    prices = [block_in_bits(HardwareSettings(**each)) for each in keys]
    assert prices[0] == 0 and prices == sorted(set(prices))


def test_only_what_is_used_can_be_short():
    hardware = HardwareSettings(max_lut=100, max_multipliers=0)
    assert rank(Estimate(lut=100), hardware)[0] == 1 < rank(Estimate(dsp=1), hardware)[0]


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
