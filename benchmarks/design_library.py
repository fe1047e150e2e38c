"""How long the numerical designs take, and what they reach: python benchmarks/design_library.py"""

import time
from functools import partial

import numpy as np
from scipy import signal

from iirforge.model.equaliser import equalise_delay
from iirforge.model.fitting import fit_magnitude


def against_elliptic(order: int, edge: float, ripple_db: float, attenuation_db: float) -> str:
    """The elliptic filter is the optimum for its own mask, so 1 is the least error possible."""
    w = np.geomspace(edge, 1, 400_000)
    sos = signal.ellip(order, ripple_db, attenuation_db, edge, output="sos")
    floor, ceiling = 10 ** (-ripple_db / 20), 10 ** (-attenuation_db / 20)
    stop = w[np.argmax(abs(signal.sosfreqz(sos, w, fs=2)[1]) < ceiling)]
    weights = [(1 + floor) / (1 - floor), 0, (1 + floor) / 2 / ceiling]
    fit = fit_magnitude([0, edge, stop, 1], [1, 1, 0, 0], order, weights=weights)
    return f"{fit.error:.3f} of the optimum's error"


def mitra() -> str:
    found = equalise_delay(signal.ellip(4, 1, 30, 0.3, output="sos"), [0, 0.3], 4)
    return f"{found.ripple:.3f} samples peak to peak"


def main() -> None:
    masks = [(4, 0.3, 0.5, 40), (8, 0.4, 0.1, 70), (6, 0.002, 0.5, 60), (12, 0.3, 0.05, 100)]
    fits = {
        f"fit to ellip{(n, rp, rs, w)}": partial(against_elliptic, n, w, rp, rs)
        for n, w, rp, rs in masks
    }
    for name, job in {"equalise ellip(4, 1, 30, 0.3)": mitra, **fits}.items():
        start = time.process_time()
        print(f"{name:36}{job():36}{time.process_time() - start:5.1f} s of processor time")


if __name__ == "__main__":
    main()
