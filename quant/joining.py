"""Joins quantised stages in series into one arithmetic, one register and one certificate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.sfg import series
from iirforge.model.sfg.series import Naming
from iirforge.model.tuning import level
from iirforge.model.tuning.register import GAIN, Register
from iirforge.quant.analysis.bounds import Bounds, in_series
from iirforge.quant.analysis.certificate import CERTIFIED, Certificate, Check, GainLimit
from iirforge.quant.fixed.arithmetic import Arithmetic, Law
from iirforge.quant.run_gain import allowed_gain
from iirforge.quant.search.goals import Goals

ROUNDING_NOISE = 12**-0.5
BIAS = 0.25
"""The mean of a truncation to half a step, which takes the place of a rounding between stages."""
_EVERY_STAGE = "every word of every stage"
_LOADED = (
    "the bounds are for one loaded filter that stays put. For any words at all, every stage is "
    "stable, no node wraps, and the loadable stage's output clamps. So the other stages keep their "
    "own bounds, and may be retuned at will"
)
_OF_THE_WHOLE = ("overflow", "rounding", "noise")


@dataclass(frozen=True)
class Joint:
    """A joint is a sized stage, ready to be joined. Its figures are in units of `step`.

    An error of 1 in its input moves its output by up to `gain`, and by `drift` more at each sample.
    """

    arithmetic: Arithmetic
    certificate: Certificate
    step: float
    gain: float
    drift: float = 0.0
    once: Arithmetic | None = None
    """If `arithmetic` has a real filter twice, for I and for Q, this has it once."""


def _worth(joints: Sequence[Joint]) -> Floats:
    """How far an error of one step in each stage's output can move that of the last."""
    parts = [Bounds(np.array([[[joint.gain, joint.step]]])) for joint in joints]
    return np.asarray(in_series(parts).leaving[0, 0, 1:])


def leaving_error(joints: Sequence[Joint]) -> float:
    """The most by which the signal that leaves `joints` differs from exact arithmetic."""
    return float(_worth(joints) @ [joint.certificate["rounding"].worst for joint in joints])


def joined(
    joints: Sequence[Joint], namings: Sequence[Naming], goals: Goals, *, last: bool
) -> Joint:
    """Join stages in series into one. Their fields keep that order, from the word's lowest bits.

    The field of a gain that leads its filter comes after that filter's all the same. The error
    is held to `goals` only if this is the `last` part of the core.
    """
    if len(joints) == 1 and not namings[0].prefix:
        return joints[0]
    parts, graphs = [each.arithmetic for each in joints], [each.arithmetic.graph for each in joints]
    names, stages = series.node_names(graphs, namings), [each.prefix[:-1] for each in namings]
    formats = {x: parts[0].formats[x] for x in graphs[0].inputs}
    for part, own in zip(parts, names, strict=True):
        nodes = [*(node.name for node in part.graph.sums), *part.graph.taps]
        formats |= {own[name]: part.formats[name] for name in nodes}
    arithmetic = Arithmetic(
        series.in_series(graphs, namings),
        Register.in_series([(stages[i], parts[i].register) for i in _in_the_word(namings)]),
        Law.joined([p.law.prefixed(n.prefix) for p, n in zip(parts, namings, strict=True)]),
        formats,
    )
    certificate = _Composed(joints, namings, goals).certificate(names, last=last)
    gains = [joint.gain for joint in joints]
    drift = sum(j.drift * math.prod(gains[:i] + gains[i + 1 :]) for i, j in enumerate(joints))
    return Joint(arithmetic, certificate, joints[-1].step, math.prod(gains), drift)


def _in_the_word(namings: Sequence[Naming]) -> list[int]:
    """List the stages' indices in the order of their fields, the lowest bits first."""
    return sorted(range(len(namings)), key=lambda index: namings[index].ending == level.LEADING)


def _figure(certificate: Certificate, name: str) -> float:
    """Return the figure `name`, which only a part of several stages has, or else its rounding."""
    own = (check for check in certificate.checks if check.name == name)
    return next(own, certificate["rounding"]).worst


class _Composed:
    def __init__(self, joints: Sequence[Joint], namings: Sequence[Naming], goals: Goals) -> None:
        self._namings, self._goals = namings, goals
        # Under a limit on the gain, an error meets no more than that at any word that is allowed.
        self._within = np.array(
            [j.step * allowed_gain(joints[i:], goals.most_gain) for i, j in enumerate(joints, 1)]
        )
        self._joints, registers = joints, [joint.arithmetic.register for joint in joints]
        order = _in_the_word(namings)
        *starts, self._bits = accumulate((registers[index].bits for index in order), initial=0)
        self._shifts = [starts[order.index(index)] for index in range(len(joints))]
        self._allowance = next(filter(None, (j.certificate.allowance for j in joints)), None)
        self._resets = [register.reset for register in registers]

    def _word(self, index: int, word: int, others: Sequence[int]) -> int:
        """Pack the whole word, with `word` for stage `index` and `others` for the rest."""
        words = [*others[:index], word, *others[index + 1 :]]
        return sum(each << shift for each, shift in zip(words, self._shifts, strict=True))

    def _lifted(
        self,
        index: int,
        check: Check,
        others: Sequence[int],
        figure: Callable[[float], float] = float,
    ) -> Check:
        words, figures = check.profile
        profile = tuple(self._word(index, w, others) for w in words), tuple(map(figure, figures))
        word = self._word(index, check.word, others)
        return replace(check, worst=figure(check.worst), word=word, profile=profile)

    def _of_the_whole(self, name: str, limit: float | None) -> Check:
        """Combine every stage's check `name`. The profile follows the stage that matters most."""
        joints, checks = self._joints, [joint.certificate[name] for joint in self._joints]
        worth = (self._within if name == "noise" else _worth(joints)) / joints[-1].step
        bias = BIAS * (self._goals.max_gain_db is None)

        def total(figures: list[float]) -> float:
            if name == "noise":
                return math.hypot(figures[-1], worth[:-1] @ np.add(figures[:-1], bias))
            return max(figures) if name == "overflow" else float(worth @ figures)

        worst = [check.worst for check in checks]
        sized = [i for i, joint in enumerate(joints) if joint.arithmetic.graph.inner] or [0]
        index = max(sized, key=lambda i: worst[i] * (1 if name == "overflow" else worth[i]))
        others = [check.word for check in checks]
        check = self._lifted(
            index, checks[index], others, lambda f: total([*worst[:index], f, *worst[index + 1 :]])
        )
        sampled = next((each for each in checks if not each.every_word), None)
        passes = limit is None or (check.worst <= limit if name == "noise" else check.worst < limit)
        check = replace(check, limit=limit, holds=passes, unproved=False, every_word=True)
        if self._namings[0].prefix and self._bits:
            check = replace(check, coverage=_EVERY_STAGE)
        if name == "rounding" and self._goals.max_gain_db is not None:
            check = replace(check, coverage="every word, even beyond data.max_gain_db")
        return check.narrowed(sampled.coverage) if sampled else check

    def _drift(self) -> list[Check]:
        """Bound the drift: an integrator adds up earlier stages' errors until it meets a limit."""
        joints, worth = self._joints, _worth(self._joints) / self._joints[-1].step
        drift = sum(
            leaving_error(joints[:index]) * joint.drift * worth[index] / joint.step
            for index, joint in enumerate(joints[1:], 1)
        )
        word = self._word(0, self._resets[0], self._resets)
        again = sum(joint.drift > 0 for joint in joints[1:]) > 1
        coverage = _EVERY_STAGE + ", without what a later integrator adds up of this drift" * again
        check = Check("drift", float(drift), None, "LSB a sample", True, word, True, coverage)
        return [check] * bool(drift)

    def _under_the_limit(self) -> list[Check]:
        """Make the checks for a limit on gain. A part's bound on error bounds its rms too."""
        if self._goals.max_gain_db is None:
            return []
        own = [
            [_figure(joint.certificate, name) for joint in self._joints]
            for name in ("part_rounding", "rms_error")
        ]
        word, rms = self._word(0, self._resets[0], self._resets), self._within @ own[1]
        allowed, limit = (
            "every word within data.max_gain_db",
            None if self._goals.noise_lsb else 1.0,
        )
        holds = limit is None or max(own[0]) < limit
        return [
            Check("part_rounding", max(own[0]), limit, "steps", holds, word, True, "every word"),
            Check(
                "rms_error",
                float(rms / self._joints[-1].step),
                None,
                "LSB",
                True,
                word,
                True,
                allowed,
            ),
        ]

    def _gain_limit(self, names: Sequence[dict[str, str]]) -> GainLimit | None:
        parts, cuts, integrators = list[str](), list[tuple[str, ...]](), list[int]()
        for joint, own in zip(self._joints, names, strict=True):
            if (limit := joint.certificate.gain_limit) is None:
                return None
            integrators += (len(parts) + index for index in limit.integrators)
            parts += limit.parts
            cuts += (
                tuple(map(own.__getitem__, c))
                for c in (*limit.cuts, joint.arithmetic.graph.outputs)
            )
        assert limit
        return GainLimit(limit.db, limit.clamp, tuple(parts), tuple(cuts[:-1]), tuple(integrators))

    def _apart(self, index: int) -> str:
        """Say that the response of stage `index` was checked without its overall gain, if any."""
        if self._namings[index].ending == level.BEFORE:
            return f", before {GAIN}"
        return f", without {GAIN}" * (index > 0 and self._namings[0].ending == level.LEADING)

    def certificate(self, names: Sequence[dict[str, str]], *, last: bool) -> Certificate:
        noise_lsb = self._goals.noise_lsb if last else None
        faithful = last and not noise_lsb and self._goals.max_gain_db is None
        limits = {"overflow": 1.0, "rounding": 1.0 if faithful else None, "noise": noise_lsb}
        checks, bounds, retunings = list[Check](), {}, []
        loudest = [joint.certificate.bounds["y"].word for joint in self._joints]
        for index, (joint, naming) in enumerate(zip(self._joints, self._namings, strict=True)):
            for check in joint.certificate.checks:
                if check.name not in (*_OF_THE_WHOLE, "part_rounding", "rms_error"):
                    coverage = check.coverage + self._apart(index) * (check.name != "stability")
                    check = replace(check, coverage=coverage, stage=naming.prefix[:-1] or None)
                    checks.append(self._lifted(index, check, self._resets))
            for name, bound in joint.certificate.bounds.items():
                word = self._word(index, bound.word, loudest)
                bounds[names[index][name]] = replace(bound, word=word)
            if joint.arithmetic.register.fields:
                retunings.append(self._lifted(index, joint.certificate.retuning, loudest))
        shared = [self._of_the_whole(name, limits[name]) for name in _OF_THE_WHOLE]
        for check in shared + self._drift() + self._under_the_limit():
            allowed = self._allowance and check.every_word
            checks.append(replace(check, coverage=CERTIFIED) if allowed else check)
        ranges = () if self._namings[0].prefix else self._joints[0].certificate.mask_ranges
        rests = all(joint.certificate.rests for joint in self._joints)
        whole = Certificate(
            tuple(checks), bounds, ranges, rests=rests, gain_limit=self._gain_limit(names)
        )
        weakest = max(retunings, key=lambda check: (not check.holds, check.worst), default=None)
        if weakest and self._allowance and sum(not check.holds for check in retunings) == 1:
            weakest = replace(weakest, coverage=_LOADED)
        return replace(whole, retuning=weakest or whole.without_register, allowance=self._allowance)
