"""From a specification to the model's and the quantiser's own terms, and on to a design."""

from collections.abc import Iterator
from dataclasses import replace

from iirforge.hdl.schedule import check_budget
from iirforge.model import equal, exact, mnr, multiband, progress
from iirforge.model.errors import UnreachableError
from iirforge.model.job import Job
from iirforge.model.variable import VariableFilter
from iirforge.quant.arrange import arrange
from iirforge.quant.design import Design, Hardware
from iirforge.quant.goals import Goals, Pin
from iirforge.quant.outline import Outline
from iirforge.quant.quantise import quantise
from iirforge.spec import Spec
from iirforge.spec_rules import geometry


def candidates(spec: Spec) -> Iterator[VariableFilter]:
    """Floating-point filters for `spec`, the cheapest first."""
    progress.report("Designing the filter")
    wanted, shape = spec.filter, geometry(spec)
    selectivity = shape.selectivity(wanted.stopband_edge) if wanted.stopband_edge else None
    job = Job(
        shape, wanted.family, wanted.ripple_db, wanted.attenuation_db, selectivity, wanted.order
    )
    allow_misses = spec.tuning.allow_misses
    if spec.tuning.method == "equal":
        return equal.candidates(job, allow_misses=allow_misses, sections=wanted.sections)
    if spec.tuning.method == "mnr":
        return mnr.candidates(job, allow_misses=allow_misses)
    return (multiband if wanted.kind == "multiband" else exact).candidates(job, arrange)


def hardware(spec: Spec) -> Hardware:
    given = spec.hardware
    narrow, wide = sorted(map(int, given.multiplier.split("x")))
    per_channel = given.per_channel_tuning and given.channels > 1 and bool(spec.tuning._ranges)
    return Hardware(
        given.clocks_per_sample, given.channels, (wide, narrow), given.control, per_channel
    )


def goals(spec: Spec) -> Goals:
    return Goals(
        input_bits=spec.data.input_bits,
        output_bits=spec.data.output_bits or spec.data.input_bits,
        headroom_bits=spec.data.headroom_bits,
        noise_lsb=spec.data.noise_lsb,
        multiplier=hardware(spec).multiplier,
        allow_misses=spec.tuning.allow_misses,
        pins={name: Pin(pin.bits, pin.frac_bits) for name, pin in spec.formats.items()},
    )


def plan(spec: Spec) -> tuple[VariableFilter, Design]:
    """The first candidate that holds after quantisation, and its design."""
    check_budget(hardware(spec))
    refusals = []
    for variable in candidates(spec):
        try:
            arithmetic, certificate = quantise(variable, goals(spec))
        except UnreachableError as refusal:
            refusals.append(refusal)
            if spec.formats:
                break  # Pins name the nodes of this candidate, and would mean others in the next.
        else:
            plain = spec.model_dump(mode="json", exclude_unset=True, exclude_none=True)
            design = Design(
                spec.name, plain, arithmetic, hardware(spec), certificate, variable.order
            )
            return variable, replace(design, outline=Outline.of(variable))
    raise refusals[0]
