"""This module builds analogue sections as state-variable ones, each tuned exactly."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.structures import svf
from iirforge.model.structures.network import Branch, Section
from iirforge.model.transfer.analogue_sections import AnalogueSection, power_of_two
from iirforge.model.tuning.register import Field
from iirforge.model.tuning.variable import Constant, RealLaw, Smooth


def cascade(
    analogues: Sequence[AnalogueSection], anchor: Field | float, *, exact_gains: bool = True
) -> tuple[Branch, dict[str, RealLaw]]:
    """Make the sections and their laws. Frequency 1 goes to `anchor`, a field or a `log_omega`.

    One weight of each section's output is made a power of two, chosen so that the gain up to
    there peaks near 1. What remains of the filter's gain is one constant at the end.

    With `exact_gains`, a gain of 0 at DC or at half the sample rate depends on no coefficient. Nor
    does a power of two at the first of those ends that has one: each section's weight for that end
    is the one made a power of two, and no constant remains.
    """
    sections, gain = [], 1.0
    laws: dict[str, RealLaw] = {}
    omega = _probe_frequencies(analogues)
    so_far = np.ones(len(omega))
    ends, held = _ends(analogues) if exact_gains else ((None, None), None)
    for index, analogue in enumerate(analogues, 1):
        name = f"s{index}"
        so_far = so_far * abs(analogue.at(omega))
        # A fixed section above a quarter of the sample rate is the mirror image of one below.
        place, mirrored = anchor, False
        if not isinstance(anchor, Field) and math.log(analogue.frequency) + anchor > 0:
            analogue, place, mirrored = analogue.inverted(), -anchor, True
        if held is not None:
            unit, weights = _holding(analogue, held ^ mirrored)
        elif exact_gains and analogue.num[-1] and not analogue.num[0]:
            unit, weights = _holding(analogue, 1)
        else:
            unit, weights = _by_largest(analogue)
        shift = -math.ceil(math.log2(so_far.max() / abs(gain * unit)))
        gain *= unit * 2.0**-shift
        mix: dict[str, str | float] = {}
        for tap, weight in weights.items():
            if (power := power_of_two(weight)) and (abs(power) == 1 or held is not None):
                mix[tap] = power
            else:
                mix[tap], laws[f"{name}_m{tap}"] = f"{name}_m{tap}", Constant(weight)
        laws |= {f"{name}_{letter}": law for letter, law in pole_laws(analogue, place).items()}
        structure = svf.second_order if analogue.order == 2 else svf.first_order
        sections.append(Section(name, partial(structure, name=name, mix=mix), shift, mirrored))
    if held is None:
        return Branch(tuple(sections), gain="gain", ends=ends), laws | {"gain": Constant(gain)}
    sign, shift = (1 if gain > 0 else -1), round(math.log2(abs(gain)))
    return Branch(tuple(sections), sign=sign, shift=shift, ends=ends), laws


def _ends(
    analogues: Sequence[AnalogueSection],
) -> tuple[tuple[float | None, float | None], int | None]:
    """Find the gains at the two ends that can be exact, and the end that gets unit weights."""
    gains = np.array([analogue.ends for analogue in analogues])
    exact = [power_of_two(math.prod(end), 1e-10) if end.all() else 0.0 for end in gains.T]
    # One end has the sections' unit weights, so the other needs shifts in every section.
    if all(exact) and not all(map(power_of_two, gains[:, 1] / gains[:, 0])):
        exact[1] = None
    return (exact[0], exact[1]), next((end for end in (0, 1) if exact[end]), None)


def _probe_frequencies(analogues: Sequence[AnalogueSection]) -> Floats:
    poles = np.log([analogue.frequency for analogue in analogues])
    return np.exp(np.concatenate([poles, np.linspace(poles.min() - 6, poles.max() + 6, 256)]))


def tap_weights(analogue: AnalogueSection) -> dict[str, float]:
    """Find the nonzero weights of x, bp and lp that give the section's numerator."""
    low, *middle, high = (
        c * analogue.frequency**i / analogue.den[0] for i, c in enumerate(analogue.num)
    )
    weights = {"x": high, "lp": low - high}
    if analogue.damping is not None:
        weights["bp"] = middle[0] - analogue.damping * high
    # Below this share of the numerator, a weight is the rounding noise of a zero.
    negligible = 1e-13 * max(abs(low), abs(high))
    return {tap: w for tap, w in weights.items() if abs(w) > negligible or (tap == "x" and w)}


def _by_largest(analogue: AnalogueSection) -> tuple[float, dict[str, float]]:
    """Return the largest of the analogue section's weights, and all its weights divided by that."""
    weights = tap_weights(analogue)
    unit = max(weights.values(), key=abs)
    return unit, {tap: weight / unit for tap, weight in weights.items()}


def _holding(analogue: AnalogueSection, end: int) -> tuple[float, dict[str, float]]:
    """Return the gain at `end` (0 is DC), and the weights divided by it, so that it is exact."""
    unit, near, far = analogue.ends[end], ("lp", "hp")[end], ("hp", "lp")[end]
    ratio = analogue.ends[1 - end] / unit
    power = power_of_two(ratio)
    if power == 1:
        weights = {"x": 1.0}
    elif ratio > 0.5 and not power:
        weights = {"x": 1.0, far: ratio - 1}
    else:
        weights = {near: 1.0} | ({far: ratio} if ratio else {})
    band = tap_weights(analogue).get("bp")
    return unit, weights | ({"bp": band / unit} if band else {})


def pole_laws(analogue: AnalogueSection, anchor: Field | float) -> dict[str, RealLaw]:
    def at(log_omega: Floats) -> dict[str, Floats]:
        return svf.coefficients(analogue.frequency * np.exp(log_omega), analogue.damping)

    if not isinstance(anchor, Field):
        return {letter: Constant(float(value)) for letter, value in at(np.array(anchor)).items()}

    def law(letter: str, code: Floats) -> Floats:
        return at(anchor.value(code))[letter]

    return {
        letter: Smooth(anchor.name, partial(law, letter), scaled=True) for letter in at(np.zeros(1))
    }
