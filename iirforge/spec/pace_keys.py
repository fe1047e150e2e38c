"""The keys of `[hardware]` that say how many samples come in how many clocks."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from iirforge.spec.schema import Table, Whole

MOST_SAMPLES_PER_CLOCK = 16


class Pace(Table):
    """These keys set the pace of the input stream."""

    clocks_per_sample: Annotated[Whole, Field(ge=1, le=10**9)] = 1
    channels: Annotated[Whole, Field(ge=1, le=1024)] = 1
    samples_per_clock: Annotated[Whole, Field(ge=1, le=MOST_SAMPLES_PER_CLOCK)] = 1

    @model_validator(mode="after")
    def _one_pace(self) -> Self:
        given = "clocks_per_sample" in self.model_fields_set
        if self.samples_per_clock > 1 and given and self.clocks_per_sample != self.channels:
            raise ValueError(
                f".samples_per_clock = {self.samples_per_clock} fills every clock with a beat of "
                f"one channel, so hardware.clocks_per_sample must be left out, or be "
                f"{self.channels} for as many channels, not {self.clocks_per_sample}"
            )
        return self
