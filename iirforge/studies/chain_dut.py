"""A chain under study: the whole core, and each of its stages as it was sized in its place.

The whole core has the tables `tunings`, `noise`, `noise_sites`, `limit_cycles`, `pumping` and
`attacks`, and the figures `response` and `noise`. Each stage has `tunings`, and the tables and
figures of structures, sensitivity, word lengths and transients.

A stage is studied with the formats that it has in the chain. No methods are compared. A chain with
an integrator has no `limit_cycles`, and its noise leaves out the certificate's `drift`. A stage
whose input or output has over 52 bits has no `state_noise` or `transients`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from iirforge.model.arrays import Floats
from iirforge.model.tuning.level import LEVEL
from iirforge.model.tuning.variable import VariableFilter
from iirforge.quant.built_response import BuiltResponse
from iirforge.quant.design import Design
from iirforge.spec import Spec
from iirforge.studies.derivatives import response_slopes
from iirforge.studies.dut import CoreUnderTest, DesignUnderTest
from iirforge.studies.dut_choice import under_test

OF_THE_WHOLE = ("methods", "limit_cycles", "attacks")
"""A chain's stages have none of these. The whole core has them, or says why not."""


@dataclass(frozen=True)
class ChainUnderTest(CoreUnderTest):
    """The whole core has the noise, the limit cycles and the attacks."""

    parts: Mapping[str, DesignUnderTest]

    @property
    def stages(self) -> Mapping[str, DesignUnderTest]:
        return self.parts

    @property
    def identity(self) -> object:
        return [stage.identity for stage in self.parts.values()]

    @property
    def integrators(self) -> list[str]:
        return [
            f"{name}_{lane}{node}"
            for name, part in self.parts.items()
            for node in part.integrators
            for lane in ("", "q_", "high_", "high_q_")
        ]

    @property
    def omitted(self) -> dict[str, str]:
        found = {
            "methods": "A stage's widths depend on the stages around it, so no methods are "
            "compared; study a stage as the [filter] of a specification to compare them."
        }
        if not self.design.certificate.rests:
            found["limit_cycles"] = (
                "A stage has an integrator, or a range that leaves out zero, so this core does not "
                "come to rest at zero when its input does, and no cycles are looked for."
            )
        return found

    @property
    def remarks(self) -> list[str]:
        found = [
            "Noise, limit cycles and attacks are of the whole core. Each stage's own tables are "
            "of that stage as it is built here, with its own word, and an LSB in them is a step "
            "of the stage's own output."
        ]
        if self.integrators:
            found.append(
                "An integrator's pole at z = 1 is left out of growth. The noise leaves out what it "
                "adds up of earlier stages' errors, which the certificate bounds as drift."
            )
        if self.clamps:
            found.append("The noise is that of a core in which no clamp between stages is acting.")
        return found + super().remarks

    def worth_studying(self, word: int) -> bool:
        own = zip(self.parts.values(), self.register.split(word), strict=True)
        return all(part.worth_studying(each) for part, each in own) and super().worth_studying(word)

    def frequencies(self, word: int) -> Floats:
        """Gather the frequencies, in Hz, that follow any stage's poles and zeros."""
        own = zip(self.parts.values(), self.register.split(word), strict=True)
        hertz = np.concatenate([part.hertz(w, part.grid(w)).ravel() for part, w in own])
        return np.unique(hertz[hertz != 0])

    def sizes(self, word: int, hertz: Floats) -> Floats:
        """Return the magnitude of the whole core, with its own coefficients and gains."""
        omega, total = 2 * np.pi * hertz / self.register.sample_rate, np.ones(len(hertz))
        for part, own in zip(self.parts.values(), self.register.split(word), strict=True):
            values = part.quantised(own)
            response = response_slopes(part.variable.network, values, omega).response
            total *= abs(response) * values.get(LEVEL, 1.0)
        return total


@dataclass(frozen=True)
class ShiftingChainUnderTest(ChainUnderTest):
    """A chain with a mixer or a change of rate has only its response and its noise as a whole."""

    @property
    def omitted(self) -> dict[str, str]:
        why = "since the search needs a core that is linear and has one rate"
        return super().omitted | {
            "limit_cycles": f"No limit cycles are looked for, {why}. The certificate's bound on "
            "rounding covers them.",
            "attacks": f"No attack by retuning is played, {why}. `iirforge verify` retunes this "
            "core at random.",
            "noise_sites": "The noise is not split among the roundings. Its total is measured "
            "against the same core with finer nodes, on noise and a tone, and its prediction and "
            "bound are the certificate's.",
        }

    @property
    def remarks(self) -> list[str]:
        others = ", ".join(s.name for s in self.design.stages if s.arithmetic.in_spans)
        found = [
            f"A mixer or a change of rate is not studied alone ({others}): the certificate has its "
            "spurs, aliases or images. The response and the noise are of the whole core."
        ]
        if self.parts:
            found.append(
                "Each filter's own tables are of that stage as it is built here, at its own rate "
                "and with its own word. An LSB in them is a step of the stage's own output."
            )
        if any(stage.is_mixer for stage in self.design.stages):
            found.append("The response's frequencies count from the signal's centre at the input.")
        return found

    def worth_studying(self, word: int) -> bool:
        words = dict(zip(dict(self.register.stages), self.register.split(word), strict=True))
        return all(part.worth_studying(words[name]) for name, part in self.parts.items())

    def frequencies(self, word: int) -> Floats:
        response = BuiltResponse(self.design, word)
        half = response.rates[0] / 2
        hertz = response.grid(response.middle, response.middle + half) - response.middle
        lowest = abs(response.poles).min(initial=half) / 16
        return np.union1d(hertz[hertz > lowest], np.geomspace(lowest, 8 * half, 1024))

    def sizes(self, word: int, hertz: Floats) -> Floats:
        response = BuiltResponse(self.design, word)
        return np.asarray(abs(response.at(response.middle + hertz)[:, 0]))


def whole(spec: Spec, variables: Sequence[VariableFilter | None], design: Design) -> CoreUnderTest:
    """Prepare any core for its study, given what `planning.plan` made of `spec`."""
    if not design.stages:
        assert variables[0]
        return under_test(spec, variables[0], design)
    parts, entering = {}, 1.0
    for own, variable, stage in zip(spec._each_stage, variables, design.stages, strict=True):
        # A stage's share of a noise target is in other steps than its study's figures.
        checks = (
            replace(c, limit=None) if c.name == "noise" else c for c in stage.certificate.checks
        )
        stage = replace(stage, certificate=replace(stage.certificate, checks=tuple(checks)))
        if own.filter and variable:
            parts[stage.name] = replace(under_test(own, variable, stage), entering=entering)
        output = stage.arithmetic.formats["y"]
        held = max(map(abs, output.ends)) * 2.0**-output.frac_bits
        entering = min(1.0, held, stage.certificate.bounds["y"].peak)
    kind = ShiftingChainUnderTest if design.arithmetic.in_spans else ChainUnderTest
    return kind(design, parts)
