"""The method of Mitra, Neuvo and Roivainen: two allpass branches, linear in the register.

A classical filter of odd order is half the sum of two allpass filters, which take its poles in
turn. Each multiplier follows the tangent, at a design point, of the law that would tune it
exactly. The sections are allpass whatever their multipliers, so the gain never passes 1. The
register is the multiplier of the first-order section.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from iirforge.model.errors import InputError
from iirforge.model.methods import linear
from iirforge.model.methods.sweep import Layout, Tangent
from iirforge.model.prototypes.lowpass import orders
from iirforge.model.structures import resonator
from iirforge.model.structures.network import Branch, Section
from iirforge.model.transfer.analogue_sections import AnalogueSection
from iirforge.model.tuning.job import MAX_ORDER, MaskJob
from iirforge.model.tuning.variable import VariableFilter

_MOST_EXTRA_ORDER = 6


def candidates(job: MaskJob, *, allow_misses: bool = False) -> Iterator[VariableFilter]:
    """Yield filters of `job.order`, or else of the least odd order that will do."""
    if job.order is not None and job.order % 2 == 0:
        choices = " or ".join(str(n) for n in (job.order - 1, job.order + 1) if n <= MAX_ORDER)
        raise InputError(
            f'filter.order must be odd for tuning.method = "mnr", not {job.order}; '
            f"set it to {choices}"
        )
    least = orders(job).start | 1
    most = job.order or max(least, min(least + _MOST_EXTRA_ORDER, MAX_ORDER))
    ladder = [_layout(job, order) for order in range(least, most + 1, 2)]
    return linear.candidates([ladder], allow_misses=allow_misses)


def _layout(job: MaskJob, order: int) -> Layout:
    structures = [resonator.first_order_allpass] + [resonator.second_order_allpass] * (order // 2)
    sections = [Section(f"s{i}", partial(s, name=f"s{i}")) for i, s in enumerate(structures, 1)]
    # At half the sample rate the first-order section gives -1 and the others give 1.
    sign = -1 if job.geometry.inverted else 1
    odd = Branch(tuple(sections[::2]), sign=sign, shift=-1, ends=(sign / 2, -sign / 2))
    even = Branch(tuple(sections[1::2]), shift=-1, ends=(0.5, 0.5))
    stability = resonator.stability("s1", 1)
    stability += [each for s in sections[1:] for each in resonator.stability(s.name, 2)]
    return Layout(job, order, 1, (odd, even), _tangents, "s1_a", tuple(stability))


def _tangents(analogues: Sequence[AnalogueSection]) -> dict[str, Tangent]:
    """Give each multiplier and its derivative in `log_omega`, under the lowpass mapping."""
    tangents = {}
    for index, analogue in enumerate(analogues, 1):
        values = resonator.coefficients(analogue)
        common = values["a"] + values.get("b", 0.0) / 2
        for power, (letter, value) in enumerate(values.items()):
            tangents[f"s{index}_{letter}"] = (value, value * (analogue.order - power - common))
    return tangents
