"""Cores within a part or the `max_` keys, and the refusal of those that cannot be."""

import re

import pytest

import iirforge
from iirforge.hdl.schedule import room
from iirforge.hdl.synth.synthesis import mapped
from iirforge.quant.design import HardwareSettings
from iirforge.quant.prices import Estimate
from support.cores import QUICK, small, small_spec, with_hardware
from support.rate_chains import mixer, spec_of

SMOOTHER = {
    "name": "smoother",
    "sample_rate": 1000,
    "filter": {"kind": "lowpass", "family": "butterworth", "order": 1, "passband_edge": 37},
    "data": {"input_bits": 8},
}


def offers(spec):
    """List the keys, the LUTs and the verdict of each line of the refusal of `spec`."""
    with pytest.raises(iirforge.UnreachableError, match=r"^size: the core needs about") as refusal:
        iirforge.build(spec)
    lines = re.findall(r"^  (.*): ([\d,]+) LUTs.*which is (\w+)", str(refusal.value), re.MULTILINE)
    return [
        (re.findall(r'(\w+)\.(\w+) = "?([\w.]+)', keys), int(luts.replace(",", "")), verdict)
        for keys, luts, verdict in lines
    ]


def with_keys(spec, keys):
    for table, key, value in keys:
        value = value if value.isalpha() else float(value)
        spec = spec | {table: spec.get(table, {}) | {key: value}}
    return spec


@pytest.mark.slow
def test_each_key_of_a_refusal_does_what_it_says():
    before = small().estimate.lut
    spec = small_spec(hardware={"max_lut": int(0.8 * before)})
    found = offers(spec)
    assert "within" in [verdict for *_, verdict in found]
    for keys, luts, verdict in found:
        built = iirforge.build(with_keys(spec if verdict == "within" else small_spec(), keys))
        assert built.estimate.lut == luts < before


def test_a_hopeless_limit_is_refused_with_only_the_keys_that_apply():
    with pytest.raises(iirforge.UnreachableError) as refusal:
        iirforge.build(SMOOTHER | {"hardware": {"max_lut": 5}})
    said = str(refusal.value)
    assert re.match(r"size: the core needs about \d+ LUTs, and hardware.max_lut is 5\.", said)
    assert "No key that was tried makes it fit" in said
    assert not re.search("retune_clocks|tolerance|max_gain_db|within the limit", said)


@pytest.mark.slow
def test_a_chain_with_a_mixer_that_is_too_large_is_refused():
    rough = {"kind": "lowpass", "family": "rc", "order": 1, "passband_edge": 900}
    spec = spec_of(mixer(), {"name": "lp", "filter": rough}, data={"input_bits": 6}, max_lut=5)
    with pytest.raises(iirforge.UnreachableError, match="No key that was tried makes it fit"):
        iirforge.build(spec)


@pytest.mark.parametrize(
    ("size", "keys", "said"),
    [
        (Estimate(700), {"max_lut": 1000}, "It fits max_lut."),
        (Estimate(800), {"max_lut": 1000}, "It MAY NOT FIT max_lut, as its LUTs are near"),
        (Estimate(3000, 3000), {"device": "ice40", "part": "iCE40UP5K"}, "It MAY NOT FIT the iCE"),
        (Estimate(10**5), {}, "It DOES NOT FIT any ecp5 that iirforge knows: it needs about 100,"),
    ],
)
def test_a_fit_is_promised_only_with_a_margin(size, keys, said):
    assert room.prospect(size, HardwareSettings(**keys)).startswith(said)


def test_a_part_with_no_dsp_gets_no_multiplier():
    core = iirforge.build(SMOOTHER | {"hardware": {"part": "ice40hx1k"}})
    assert core.estimate.dsp == 0
    assert f"about {core.estimate} on ice40. It fits the iCE40HX1K." in " ".join(str(core).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"max_multipliers": 0},
        {"max_multipliers": 0, "clocks_per_sample": 5},
        {"max_multipliers": 0, "clocks_per_sample": 16, "clock": 100e6},
        {"max_multipliers": 2, "spills": True},
    ],
    ids=["full rate", "shared", "cut for a clock", "spilt"],
)
def test_products_in_logic_are_bit_exact(keys):
    core = with_hardware(small(), **keys)
    code = re.sub(r"//.*|\(\*.*\*\)", "", core.verilog())
    assert code.count(" * ") == core.estimate.dsp == keys["max_multipliers"]
    assert core.verify(simulator=QUICK, samples=100).passed


@pytest.mark.slow
@pytest.mark.parametrize("device", ["ecp5", "ice40"])
def test_yosys_keeps_within_the_limits_that_steered_the_core(device):
    hardware = {"device": device, "channels": 256, "clocks_per_sample": 256}
    spec = SMOOTHER | {"data": {"input_bits": 4}, "tuning": {"cutoff": [20, 40], "tolerance": 0.1}}
    free = iirforge.build(spec | {"hardware": hardware}).estimate
    assert free.bram and free.dsp
    keys = {"max_bram": free.bram - 1, "max_multipliers": 0}
    core = iirforge.build(spec | {"hardware": hardware | keys})
    counts = mapped(core.verilog(), core.name, device)
    assert counts["bram"] < free.bram and counts["dsp"] == 0
    assert core.estimate.lut == pytest.approx(counts["lut"], rel=0.25)


@pytest.mark.slow
def test_synth_places_the_part_and_advises_a_limit_that_build_acts_on(tmp_path):
    spec = SMOOTHER | {"hardware": {"part": "iCE40HX1K", "max_lut": 250}}
    core = iirforge.build(spec)
    assert core.synthesise().part == "iCE40HX1K-TQ144"
    core.save(tmp_path)
    (tmp_path / "smoother.v").write_text(
        "module smoother(input clk, input [299:0] a, b, output reg [299:0] y);"
        "always @(posedge clk) y <= a ^ b; endmodule"
    )
    with pytest.raises(iirforge.UnreachableError, match="allow only 250 LUTs") as refusal:
        core.synthesise(tmp_path)
    limit = int(re.search(r"Set hardware.max_lut = (\d+)", str(refusal.value))[1])
    assert offers(with_keys(spec, [("hardware", "max_lut", str(limit))]))
