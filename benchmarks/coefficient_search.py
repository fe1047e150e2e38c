"""What the search for coefficients saves over plain rounding, on random masks.

    python benchmarks/coefficient_search.py [--structure NAME] [--masks 20]

Plain rounding gives every coefficient of the same design and structure the least width that keeps
the mask, each with an exponent of its own. Both cores are made of adders alone, and their LUTs are
iirforge's estimate. Prints a Markdown table, and takes about a minute.
"""

import argparse
import sys
import time

import numpy as np

import iirforge
from iirforge.model.structures.catalogue import STRUCTURES
from iirforge.quant.search.digit_search import digits

COLUMNS = ("mask", "order", "digits, rounded", "searched", "LUTs, rounded", "searched", "seconds")


def random_mask(rng: np.random.Generator) -> dict:
    kind = str(rng.choice(["lowpass", "highpass", "bandpass"], p=[0.5, 0.25, 0.25]))
    low = rng.uniform(0.03, 0.2)
    high, ratio = low * rng.uniform(1.3, 1.6), rng.uniform(1.3, 1.5)
    edges = {
        "lowpass": (low, low * ratio),
        "highpass": (low * ratio, low),
        "bandpass": ([low, high], [low / ratio, high * ratio]),
    }[kind]
    return {
        "kind": kind,
        "family": str(rng.choice(["elliptic", "chebyshev1", "chebyshev2"], p=[0.6, 0.2, 0.2])),
        "passband_edge": np.round(edges[0], 4).tolist(),
        "stopband_edge": np.round(edges[1], 4).tolist(),
        "ripple_db": float(rng.choice([0.1, 0.25, 0.5, 1])),
        "attenuation_db": int(rng.integers(30, 61)),
    }


def rounded(spec: dict, searched: iirforge.Core) -> iirforge.Core:
    """Pin every coefficient to one width, from narrow to wide, until the mask holds."""
    names = searched._design.arithmetic.law.coefficients
    for bits in range(4, 45):
        pins = {"formats": {name: {"bits": bits} for name in names}}
        try:
            core = iirforge.build(spec | pins | {"tuning": {"allow_misses": True}})
        except iirforge.UnreachableError:
            continue
        if core.certificate.holds:
            return core
    sys.exit(f"no width keeps the mask {spec['filter']}")


def all_digits(core: iirforge.Core) -> int:
    arithmetic = core._design.arithmetic
    used = [arithmetic.law.coefficients[t.coefficient].bases[0] for t in arithmetic.graph.products]
    return int(digits(np.array(used, float)).sum())


def show(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare the search with plain rounding.")
    parser.add_argument("--structure", choices=STRUCTURES, default="df2t")
    parser.add_argument("--masks", type=int, default=20)
    arguments, rng, rows = parser.parse_args(), np.random.default_rng(0), []
    show(*COLUMNS)
    show(*["---"] * len(COLUMNS))
    for _ in range(arguments.masks):
        mask = random_mask(rng)
        spec = {"name": "fixed", "sample_rate": 1, "hardware": {"max_multipliers": 0}}
        spec["filter"], start = mask | {"structure": arguments.structure}, time.process_time()
        searched = iirforge.build(spec)
        seconds, cores = time.process_time() - start, (rounded(spec, searched), searched)
        rows.append([*map(all_digits, cores), *(core.estimate.lut for core in cores)])
        title = "{family} {kind}, {ripple_db:g} and {attenuation_db} dB".format(**mask)
        order = sum(map(sum, searched._design.diagram.factors.orders))
        show(title, order, *rows[-1], f"{seconds:.1f}")
    savings = 100 * (1 - np.array(rows)[:, 1::2] / np.array(rows)[:, ::2])
    for name, column in zip(("signed digits", "LUTs"), savings.T, strict=True):
        print(
            f"\nThe search saves {column.mean():.0f} % of the {name} on average, and from "
            f"{column.min():.0f} to {column.max():.0f} %."
        )


if __name__ == "__main__":
    main()
