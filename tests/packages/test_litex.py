import runpy

import pytest
from litex.build.sim import SimPlatform
from litex.soc.interconnect.csr_bus import CSRBank, Interface
from migen import Instance, run_simulation

import iirforge
from iirforge.hdl.rtl.ports import Top
from support.pages import commands, shell, stand_in
from support.shifting import shifting
from support.toy_designs import design_of, leaky, widened

CHANNELS = {"channels": 3, "clocks_per_sample": 3, "per_channel_tuning": True}


def module(design, folder):
    iirforge.Core(design).export("litex", folder)
    platform = SimPlatform("SIM", [])
    made = runpy.run_path(str(folder / "toy_litex.py"))["IIRFilter"](platform)
    assert [source[0] for source in platform.sources] == [str(folder.resolve() / "toy.v")]
    (instance,) = (each for each in made._fragment.specials if isinstance(each, Instance))
    return made, {item.name: item for item in instance.items}


@pytest.mark.parametrize(
    "design",
    [
        design_of(leaky(fixed=True), input_format="offset"),
        design_of(leaky(), ports="axi", tlast=True, tuser_bits=3, **CHANNELS),
        design_of(leaky(), control="axi-lite", **CHANNELS),
        "sender",
    ],
    ids=["fixed", "framed", "bus", "interpolating"],
)
def test_every_port_is_joined_at_its_width(design, tmp_path):
    design = shifting(design)._design if isinstance(design, str) else design
    made, joined = module(design, tmp_path)
    found = {n: (isinstance(i, Instance.Output), len(i.expr)) for n, i in joined.items()}
    assert found == {p.signal.name: (p.output, len(p.signal)) for p in Top(design).ports}
    signed = design.hardware.input_format == "signed" and not design.given.iq
    assert made.sink.data.signed == signed


def test_a_word_in_two_csrs_is_offered_once_and_whole(tmp_path):
    made, joined = module(design_of(widened(29, 0)), tmp_path)
    bank, offered = CSRBank(made.get_csrs(), bus=Interface(data_width=32)), []

    def firmware():
        yield from bank.bus.write(0, 0x5)
        yield from bank.bus.write(1, 0x1234_5678)

    def watcher():
        for _ in range(10):
            if (yield joined["tune_valid"].expr):
                offered.append((yield joined["tune_data"].expr))
            yield

    run_simulation(bank, [firmware(), watcher()])
    assert offered == [0x5_1234_5678]


@pytest.mark.slow
@pytest.mark.parametrize(
    "hardware",
    [{}, {"control": "axi-lite", "ports": "axi", "tlast": True, "clocks_per_sample": 4}],
    ids=["csr", "axi-lite"],
)
def test_a_soc_tunes_the_core_over_its_bus(hardware, tmp_path):
    stand_in(tmp_path, **hardware)
    code, said = shell(tmp_path, commands("litex.md"))
    assert code == 0 and "120 samples under 3 words from the bus are bit-exact" in said, said


def test_a_word_that_must_wait_is_offered_until_it_is_taken(tmp_path):
    made, joined = module(design_of(leaky(), retune_clocks=100, **CHANNELS), tmp_path)
    bank, seen = CSRBank(made.get_csrs(), bus=Interface(data_width=32)), []
    ports = [joined[f"tune_{role}"].expr for role in ("valid", "data", "id")]

    def firmware():
        for address, value in ((1, 2), (0, 41), (1, 0)):
            yield from bank.bus.write(address, value)

    def core():
        for clock in range(20):
            yield joined["tune_ready"].expr.eq(clock == 14)
            seen.append((yield ports))
            yield

    made._fragment.specials.clear()
    bank.submodules += made
    run_simulation(bank, [firmware(), core()])
    assert seen[6:16] == [[1, 41, 2]] * 10 and not seen[16][0]
