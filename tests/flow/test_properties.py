"""Random specifications: each builds a core that keeps its mask and is bit-exact, or is refused."""

import numpy as np
import pytest
from scipy import signal

import iirforge
from iirforge.model.tuning.reference import Reference
from iirforge.sim.bitexact.probe import Probe
from support.cores import QUICK, interval, levels_db, moved, noise

FAMILIES = {
    "butterworth": signal.buttord,
    "chebyshev1": signal.cheb1ord,
    "chebyshev2": signal.cheb2ord,
    "elliptic": signal.ellipord,
}


def random_spec(seed):
    """The seed fixes family and order, so that 48 seeds give each pair once."""
    rng = np.random.default_rng(seed)
    order, family = 1 + seed % 12, list(FAMILIES)[(seed + seed // 12) % 4]
    rate = float(np.round(10 ** rng.uniform(0, 8), 2))
    low, edge, high = np.sort(moved(rate / 4, np.exp(rng.uniform(-5.5, 2, 3)), rate)).tolist()
    ripple, attenuation = 10 ** rng.uniform(-1.5, 0.4), rng.uniform(15, 30) + 4 * order
    kind = str(rng.choice(["lowpass", "highpass"]))
    sense = 1 if kind == "lowpass" else -1
    # The widest transition at which SciPy still needs this order, less a random share.
    ratios = np.exp(np.geomspace(12, 1e-3, 400))
    needs = [FAMILIES[family](1.0, ratio, ripple, attenuation, analog=True)[0] for ratio in ratios]
    ratio = float(rng.choice(ratios[np.array(needs) == min(order, max(needs))]))
    bits = int(rng.integers(8, 33))
    spec = {
        "name": f"random{seed}",
        "sample_rate": rate,
        "filter": {
            "kind": kind,
            "family": family,
            "passband_edge": edge,
            "stopband_edge": float(moved(edge, ratio**sense, rate)),
            "ripple_db": ripple,
            "attenuation_db": attenuation,
            "order": order,
        },
        "tuning": {"cutoff": [low, high], "tolerance": float(rng.choice([0.02, 0.05]))},
        "data": {"input_bits": bits, "output_bits": bits + int(rng.integers(0, 3))},
        "hardware": {"clocks_per_sample": int(rng.choice([1, 1, 3, 20, 1500]))},
    }
    return spec, ratio**sense


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 48))]
)
@pytest.mark.slow
def test_the_core_keeps_its_mask_and_is_faithful_and_bit_exact(seed):
    spec, ratio = random_spec(seed)
    wanted, rate = spec["filter"], spec["sample_rate"]
    core = iirforge.build(spec)
    assert core.certificate.holds
    low, high = spec["tuning"]["cutoff"]
    for cutoff in (low, wanted["passband_edge"], *np.linspace(low, high, 5)[1:]):
        word, spread = core.word(cutoff=cutoff), np.geomspace(1, 1e3, 1500) ** np.sign(ratio - 1)
        passband = levels_db(core, word, moved(cutoff, 1 / spread, rate))
        stopband = levels_db(core, word, moved(cutoff, ratio * spread, rate))
        assert np.ptp(passband) <= wanted["ripple_db"] + 1e-6
        assert abs(passband.max()) <= 0.1
        assert stopband.max() <= passband.max() - wanted["attenuation_db"] + 0.01
        beyond = moved(cutoff, (1 + spec["tuning"]["tolerance"]) ** np.sign(ratio - 1), rate)
        assert levels_db(core, word, [beyond])[0] <= passband.max() - wanted["ripple_db"] + 1e-3

    arithmetic, x = core._design.arithmetic, noise(core, 3000, seed)
    exact = Reference(arithmetic.graph, arithmetic.register, arithmetic.law.values).run(x)
    exact *= 2.0 ** (spec["data"]["output_bits"] - spec["data"]["input_bits"])
    assert abs(Probe(arithmetic).run(x)["y"].astype(float) - exact).max() < 1

    samples = 400 if interval(core) < 50 else 60
    outcome = core.verify(simulator=QUICK, samples=samples, seed=seed)
    assert outcome.passed, outcome


@pytest.mark.parametrize("seed", range(4, 12))
def test_an_order_too_low_is_refused_with_one_that_works(seed):
    spec, _ = random_spec(seed)
    spec["filter"]["order"] -= 1
    with pytest.raises(
        iirforge.UnreachableError, match=r"attenuation: .* filter.order = (\d+)"
    ) as e:
        iirforge.build(spec)
    spec["filter"]["order"] = int(str(e.value).split("filter.order = ")[1].split()[0])
    assert iirforge.design(spec).order in (1 + seed % 12, 2 + seed % 12)
