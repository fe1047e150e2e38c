"""`data.start = "steady"`, against SciPy's `sosfilt_zi` and against a long constant history."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.hdl.schedule.choice import schedule
from iirforge.hdl.schedule.microcode import Program
from iirforge.model.errors import InputError, UnreachableError
from iirforge.quant.starting import from_zero
from iirforge.sim.bitexact.attacks import Adversary, play
from iirforge.sim.bitexact.probe import Probe
from support.cores import QUICK, noise, with_hardware
from support.random_chains import RATE, family, stages
from support.random_cores import attacked

slow = pytest.mark.slow
TUNED = {"cutoff": [10, 300], "tolerance": 0.05}
STOCK = stages(np.random.default_rng(0))
SHELF = {"kind": "lowshelf", "frequency": 50, "gain_db": 3, "tune": {"gain_db": [-6, 6]}}
RIPPLED = {"family": "chebyshev1", "ripple_db": 1}
FAST = {"sample_rate": 1e8, "hardware": {"clock": 1e8}}
KINDS = {
    "lowpass": {"filter": family("lowpass", 5, 50), "tuning": TUNED},
    "highpass": {"filter": family("highpass", 3, 20), "tuning": TUNED},
    "notch": STOCK["notch"],
    "shelf": {"filter": {"bands": [SHELF]}},
    "rippled": {"filter": family("lowpass", 4, 50, **RIPPLED), "tuning": TUNED},
    "mirrored": {"filter": family("lowpass", 2, 400, **RIPPLED)},
    "bandpass": {"filter": family("bandpass", 2, [50, 90]), "tuning": {"centre": [40, 200]}},
    "bandstop": {
        "filter": family("bandstop", 2, [50, 90], **RIPPLED),
        "tuning": {"centre": [40, 200]},
    },
    "direct": {"filter": family("lowpass", 3, 50, structure="df1")},
    "wave": {"filter": family("lowpass", 3, 50, structure="wave")},
    "mnr": {"filter": family("lowpass", 3, 50), "tuning": {"cutoff": [45, 55], "method": "mnr"}},
    "comb": STOCK["notch"] | {"filter": STOCK["notch"]["filter"] | {"harmonics": [1, 2]}},
    "sided": {"filter": family("bandpass", 2, [-30, 100], complex=True)},
    "taps": {
        "filter": {
            "bands": [{"kind": "lowpass", "frequency": 50}],
            "outputs": ["highpass", "lowpass"],
        }
    },
    "blocks": {"filter": family("lowpass", 2, 50), "hardware": {"samples_per_clock": 2}},
    "delayed": {"filter": family("lowpass", 2, 2e5), "tuning": {"cutoff": [1e5, 4e5]}} | FAST,
    "coarse": {"filter": family("lowpass", 3, 90), "data": {"input_bits": 24, "output_bits": 10}},
    "wide": {
        "filter": {"bands": [SHELF | {"frequency": 400}]},
        "data": {"input_bits": 24, "output_bits": 16},
    },
    "noisy": STOCK["notch"] | {"data": {"noise_lsb": 0.5}},
    "chain": {"stages": [STOCK[n] | {"name": n} for n in ("low", "notch", "eq", "volume")]},
    "iq": {
        "stages": [STOCK[n] | {"name": n} for n in ("notch", "split", "low")],
        "data": {"complex": True},
    },
    **{name: STOCK[name] for name in ("bank", "load", "split", "fixed")},
}
QUICKLY = ("lowpass", "highpass", "notch", "mirrored")
EACH = [pytest.param(name, marks=[slow] * (name not in QUICKLY)) for name in KINDS]


def spec(tables, start="steady"):
    data = {"input_bits": 16, "start": start} | tables.get("data", {})
    return {"name": "steady", "sample_rate": RATE} | tables | {"data": data}


@cache
def built(name):
    return iirforge.build(spec(KINDS[name]))


def some_word(core, seed=0):
    register, rng = core._design.arithmetic.register, np.random.default_rng(seed)
    codes = {f.name: rng.integers(f.lowest, f.highest + 1) for f in register.fields}
    return register.reset if register.loadable else register.pack(codes)


def test_a_lowpass_gives_its_input_at_once_and_a_highpass_nothing():
    for level in (20000, -32768, 32767):
        x = np.full(100, level)
        assert (built("lowpass").model().run(x) == level).all()
        assert (built("notch").model().run(x, [(0, 5), (50, 99)]) == level).all()
        assert not built("highpass").model().run(x).any()


@pytest.mark.parametrize("name", ["lowpass", "highpass", "mirrored"])
def test_it_is_scipys_sosfilt_zi_at_the_word_in_force(name):
    core, designed = built(name), iirforge.design(spec(KINDS[name]))
    x, tuned = 9000 + noise(core, 200) // 8, "tuning" in KINDS[name]
    retunes = [(0, word := core.word(cutoff=123))] if tuned else []
    sos = designed.sos(word if tuned else None)
    wanted = signal.sosfilt(sos, x, zi=signal.sosfilt_zi(sos) * x[0])[0]
    np.testing.assert_allclose(designed.model().run(x, retunes), wanted, atol=1e-6)
    # The core's coefficients are only as fine as its mask needs.
    assert abs(core.model().run(x, retunes) - wanted).max() < 0.02 * abs(x).max()


@pytest.mark.parametrize("name", EACH)
def test_it_is_as_if_the_first_sample_had_always_been_there(name):
    core = built(name)
    assert core.certificate.holds
    given = core._design.given
    x = noise(core, 200) // 2 + (1j * (noise(core, 200, 1) // 2) if given.iq else 0)
    retunes = [(0, some_word(core))] * bool(core._design.arithmetic.register.fields)
    history = np.full(20_000, x[0])
    wanted = iirforge.Core(from_zero(core._design)).model().run(np.append(history, x), retunes)
    error = core.model().run(x, retunes) - wanted[len(history) :]
    # Each of the two is within the certificate's bound of the same exact output.
    assert (
        max(abs(error.real).max(), abs(error.imag).max()) < 2 * core.certificate["rounding"].worst
    )


def test_a_filter_that_rests_keeps_its_formats_and_its_certificate():
    plain = iirforge.build(spec(KINDS["lowpass"], "zero"))._design
    stripped = from_zero(built("lowpass")._design)
    assert (stripped.arithmetic, stripped.certificate) == (plain.arithmetic, plain.certificate)
    nodes = Probe(built("lowpass")._design.arithmetic).run(np.full(20, -12345))
    assert all(np.ptp(values) == 0 for values in nodes.values())


@pytest.mark.parametrize("channels", [1, 9])
def test_each_channel_starts_again_after_a_clear(channels):
    model = with_hardware(built("lowpass"), channels=channels, clocks_per_sample=channels).model()
    for sign in (1, -1):
        x = np.squeeze(np.tile(sign * 1000 * np.arange(1, channels + 1), (20, 1)))
        assert (np.concatenate([model.run(x[:1]), model.run(x[1:])]) == x).all()
        model.clear()


def test_an_integrator_starts_at_0_and_a_derivative_does_not_kick():
    pid = {"kind": "pid", "kp": 0.5, "ki": 10, "kd": 0.01}
    y = iirforge.build(spec({"filter": pid})).model().run(np.full(5, 1000))
    np.testing.assert_allclose(y, 500 + 10 * (np.arange(5) + 0.5), atol=1)
    exact = iirforge.design(spec({"filter": pid})).model().run(np.full(5, 1000))
    np.testing.assert_allclose(exact, 500 + 10 * (np.arange(5) + 0.5))


@slow
@pytest.mark.parametrize("name", ["lowpass", "notch", "shelf", "mirrored", "bandstop", "chain"])
def test_no_attack_passes_a_bound_from_either_extreme_start(name):
    core = built(name)
    arithmetic, certificate = core._design.arithmetic, core.certificate
    assert certificate.retuning.holds and max(attacked(core, 400)) <= 1
    adversary, data = Adversary(arithmetic, choices=8, steps=64), arithmetic.formats["x"]
    most = 0.0
    for node in ("y", *(delay.source for delay in arithmetic.graph.delays[:3])):
        attack = adversary.strongest(300, node)
        for first in (data.lowest, data.highest):
            outcome = play(
                arithmetic, replace(attack, samples=np.append(first, attack.samples[1:]))
            )
            assert not outcome.saturated and outcome.error_lsb <= certificate["rounding"].worst
            most = max(most, *(outcome.peaks[n] / b.peak for n, b in certificate.bounds.items()))
    assert 0.5 < most <= 1


HARDWARE = {
    "full rate": {},
    "shared": {"clocks_per_sample": 12, "channels": 3, "per_channel_tuning": True},
    "many": {"clocks_per_sample": 40, "channels": 40},
    "direct": {"handshake": "direct"},
    "clocked": {"clocks_per_sample": 8, "clock": 60e6},
    "machine": {"clocks_per_sample": 1500, "channels": 3, "control": "axi-lite"},
    "sliced": {"clocks_per_sample": 100, "retune_clocks": 3000},
}


@slow
@pytest.mark.parametrize(
    ("name", "hardware"),
    [
        *(("lowpass", hardware) for hardware in HARDWARE),
        *(("notch", hardware) for hardware in ("full rate", "shared", "many", "machine")),
        *((name, "machine") for name in ("mirrored", "coarse")),
        *((name, None) for name in ("coarse", "blocks", "delayed", "iq")),
    ],
)
def test_it_is_bit_exact_through_resets_and_clears(name, hardware, by_budget):
    core = with_hardware(built(name), **HARDWARE[hardware]) if hardware else built(name)
    plan = schedule(core._design.arithmetic, core._design.hardware)
    assert isinstance(plan, Program) == (hardware in ("machine", "sliced"))
    outcome = core.verify(samples=120 if isinstance(plan, Program) else 400, simulator=QUICK)
    assert outcome.passed and outcome.resets, outcome


@slow
def test_the_files_and_the_study(tmp_path):
    name = "mirrored"
    built(name).save(tmp_path)
    assert iirforge.load(tmp_path)._design == built(name)._design
    few = {"tunings": 1, "trials": 5, "state_bits": [16], "coefficient_bits": [12]}
    study = iirforge.study(spec(KINDS[name]), methods=[], structures=[], **few)
    assert any("data.start" in note for note in study.notes)


@slow
def test_what_follows_a_highpass_needs_no_start():
    chain = {"stages": [STOCK[name] | {"name": name} for name in ("high", "multi")]}
    core = iirforge.build(spec(chain))
    assert all(node.name.startswith("high_") for node in core._design.arithmetic.graph.starts)
    assert not core.model().run(np.full(50, 30000)).any()


MIXED = [{"name": "lo", "mixer": {"frequency": 100}}, STOCK["low"] | {"name": "lp"}]


@pytest.mark.parametrize(
    ("tables", "error", "message"),
    [
        pytest.param(STOCK["multi"], UnreachableError, "both follow the word; put a", marks=slow),
        pytest.param(STOCK["sided"], UnreachableError, "both follow the word", marks=slow),
        ({"stages": MIXED}, InputError, 'data.start = "steady" does not go with'),
        (KINDS["lowpass"] | {"data": {"start": "warm"}}, InputError, "data.start"),
    ],
)
def test_refusals(tables, error, message):
    with pytest.raises(error, match=message):
        iirforge.build(spec(tables))
