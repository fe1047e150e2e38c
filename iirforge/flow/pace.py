"""How many clocks a sample may take, or how many samples one clock must take."""

import math

from iirforge.model.errors import UnreachableError
from iirforge.spec import Spec
from iirforge.spec.pace_keys import MOST_SAMPLES_PER_CLOCK


def clocks_per_sample(spec: Spec) -> int:
    """Return the specification's clocks a sample, or else as many as the clock provides.

    With several samples a clock, each channel in turn takes one clock for a whole beat.
    """
    if any(stage._ratio != 1 for stage in spec.stages):
        return _through_rates(spec)
    return _at_one_rate(spec)


def _through_rates(spec: Spec) -> int:
    """Give an input the clocks that the highest rate of a chain needs, or refuse."""
    asked, rates = spec.hardware, [spec._rate(index) for index in range(len(spec.stages) + 1)]
    if samples_per_clock(spec) > 1:
        stage = next(stage for stage in spec.stages if stage._ratio != 1)
        raise UnreachableError(
            f"stage {stage.name}: {stage._kind} takes one sample a clock at most, and this core "
            f"has {samples_per_clock(spec)}; give it a hardware.clock of "
            f"{spec.sample_rate * asked.channels * max(rates):g} Hz or more"
        )
    needed, given = (
        math.ceil(asked.channels * max(rates)),
        "clocks_per_sample" in asked.model_fields_set,
    )
    clocks = _at_one_rate(spec) if given or asked.clock else needed
    if clocks < needed and max(rates) > 1:
        stage, hz = spec.stages[rates.index(max(rates)) - 1], spec.sample_rate * max(rates)
        mend = f"hardware.clock to {needed * spec.sample_rate:g} Hz"
        mend = f"hardware.clocks_per_sample to {needed}" if given else mend
        raise UnreachableError(
            f"stage {stage.name}: its output rate of {hz:g} Hz needs {needed} clocks for each "
            f"input sample, and there are {clocks}; raise {mend}, or lower interpolate.factor"
        )
    return clocks


def _at_one_rate(spec: Spec) -> int:
    asked = spec.hardware
    if samples_per_clock(spec) > 1:
        return asked.channels
    if asked.clock is None:
        return asked.clocks_per_sample
    given = "clocks_per_sample" in asked.model_fields_set
    needed = asked.clocks_per_sample if given else asked.channels
    if (available := math.floor(asked.clock / spec.sample_rate * (1 + 1e-12))) < needed:
        raise UnreachableError(
            f"hardware.clock = {asked.clock:g} Hz is too slow for {needed} clock(s) a sample at "
            f"{spec.sample_rate:g} Hz; the least that works is {needed * spec.sample_rate:g} Hz"
        )
    return needed if given else available


def samples_per_clock(spec: Spec) -> int:
    """Return the specification's samples a clock, or else as many as all channels bring in one."""
    asked = spec.hardware
    if asked.clock is None:
        return asked.samples_per_clock
    rate = spec.sample_rate * asked.channels
    needed = math.ceil(rate / asked.clock * (1 - 1e-12))
    if "samples_per_clock" in asked.model_fields_set:
        most = count = asked.samples_per_clock
    elif "clocks_per_sample" in asked.model_fields_set:
        return 1
    else:
        most, count = MOST_SAMPLES_PER_CLOCK, needed
    if needed > most:
        signal = (
            f"{asked.channels} channels of " * (asked.channels > 1) + f"{spec.sample_rate:g} Hz"
        )
        raise UnreachableError(
            f"hardware.clock = {asked.clock:g} Hz is too slow for {signal} at {most} sample(s) a "
            f"clock; the least that works is {rate / most:g} Hz"
        )
    return count
