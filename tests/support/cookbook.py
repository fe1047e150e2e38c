"""Robert Bristow-Johnson's Audio EQ Cookbook, as an oracle."""

import numpy as np

FS = 48000


def published(kind, frequency, q, gain_db):
    """The Cookbook's digital coefficients, in sines and cosines, which the source does not use."""
    w, a = 2 * np.pi * frequency / FS, 10 ** (gain_db / 40)
    c, alpha = np.cos(w), np.sin(w) / (2 * q)
    poles = [1 + alpha, -2 * c, 1 - alpha]
    if kind.endswith("shelf"):
        sign, root = 1 if kind == "lowshelf" else -1, 2 * np.sqrt(a) * alpha
        p, m, c = a + 1, a - 1, sign * c
        b = a * np.array([p - m * c + root, 2 * sign * (m - p * c), p - m * c - root])
        return [*b, p + m * c + root, -2 * sign * (m + p * c), p + m * c - root]
    return {
        "peaking": [1 + alpha * a, -2 * c, 1 - alpha * a, 1 + alpha / a, -2 * c, 1 - alpha / a],
        "lowpass": [(1 - c) / 2, 1 - c, (1 - c) / 2, *poles],
        "highpass": [(1 + c) / 2, -1 - c, (1 + c) / 2, *poles],
        "bandpass": [alpha, 0, -alpha, *poles],
        "notch": [1, -2 * c, 1, *poles],
        "allpass": [*poles[::-1], *poles],
    }[kind]
