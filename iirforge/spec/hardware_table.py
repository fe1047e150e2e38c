"""The table `[hardware]` of a specification."""

import re
from typing import Annotated, Literal

from pydantic import Field, field_validator

from iirforge.spec.pace_keys import Pace
from iirforge.spec.schema import ANY_CASE, Hertz, Whole


class Hardware(Pace):
    """`[hardware]`: the budget of clocks, and the ports."""

    multiplier: str = "18x18"
    control: Annotated[Literal["stream", "axi-lite"], ANY_CASE] = "stream"
    per_channel_tuning: bool = False
    retune_clocks: Annotated[Whole, Field(ge=1, le=10**9)] = 1
    max_latency: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    ports: Annotated[Literal["plain", "axi"], ANY_CASE] = "plain"
    handshake: Annotated[Literal["registered", "direct", "none"], ANY_CASE] = "registered"
    tlast: bool = False
    tuser_bits: Annotated[Whole, Field(ge=0, le=64)] = 0
    clock: Annotated[Hertz, Field(ge=1, le=1e10)] | None = None
    device: Annotated[Literal["ecp5", "ice40", "xilinx"], ANY_CASE] = "ecp5"

    @field_validator("multiplier")
    @classmethod
    def _two_widths(cls, value: str) -> str:
        match = re.fullmatch(r"\s*([0-9]{1,2})\s*[xX\u00d7*]\s*([0-9]{1,2})\s*", value)
        if not match or not all(8 <= int(bits) <= 64 for bits in match.groups()):
            raise ValueError(f'must be two widths from 8 to 64, such as "18x18", not {value!r:.60}')
        return f"{int(match[1])}x{int(match[2])}"
