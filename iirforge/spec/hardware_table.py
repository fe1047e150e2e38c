"""The table `[hardware]` of a specification."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from iirforge.quant.chips import CHIPS, Chip, Device
from iirforge.spec.pace_keys import Pace
from iirforge.spec.schema import ANY_CASE, Hertz, Whole, lower_keys

_Count = Annotated[Whole, Field(ge=0, le=10**9)]


def _chip(name: object) -> Chip | None:
    """Find the chip of this name, in any letter case, with or without its hyphens."""
    plain = re.sub(r"[\s-]", "", str(name)).lower()
    spelt = ((chip, each) for chip in CHIPS.values() for each in (chip.name, chip.title))
    return next((chip for chip, each in spelt if each.replace("-", "").lower() == plain), None)


class Hardware(Pace):
    """`[hardware]`: the budget of clocks, the room on the chip, and the ports."""

    multiplier: str = "18x18"
    control: Annotated[Literal["stream", "axi-lite"], ANY_CASE] = "stream"
    channel_order: Annotated[Literal["any", "rotation"], ANY_CASE] = "any"
    per_channel_tuning: bool = False
    retune_clocks: Annotated[Whole, Field(ge=1, le=10**9)] = 1
    max_latency: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    ports: Annotated[Literal["plain", "axi"], ANY_CASE] = "plain"
    handshake: Annotated[Literal["registered", "direct", "none"], ANY_CASE] = "registered"
    tlast: bool = False
    tuser_bits: Annotated[Whole, Field(ge=0, le=64)] = 0
    clock: Annotated[Hertz, Field(ge=1, le=1e10)] | None = None
    device: Annotated[Device, ANY_CASE] = "ecp5"
    part: str | None = None
    max_lut: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    max_multipliers: _Count | None = None
    max_bram: _Count | None = None

    @model_validator(mode="before")
    @classmethod
    def _device_of_the_part(cls, keys: object) -> object:
        keys = lower_keys(keys)
        if isinstance(keys, dict) and (chip := _chip(keys.get("part"))):
            return {"device": chip.device} | keys
        return keys

    @field_validator("part")
    @classmethod
    def _a_known_part(cls, name: str | None) -> str | None:
        if name is None:
            return None
        if chip := _chip(name):
            return chip.name
        raise ValueError(
            f"must be one of {', '.join(CHIPS)}, not {name!r:.60}; for another part, give "
            "hardware.device, and its size as max_lut, max_multipliers and max_bram"
        )

    @model_validator(mode="after")
    def _one_device(self) -> Self:
        if self.part and (own := CHIPS[self.part].device) != self.device:
            raise ValueError(
                f'.device = "{self.device}" does not go with the {self.part}, whose device is '
                f'"{own}": remove it'
            )
        return self

    @field_validator("multiplier")
    @classmethod
    def _two_widths(cls, value: str) -> str:
        match = re.fullmatch(r"\s*([0-9]{1,2})\s*[xX\u00d7*]\s*([0-9]{1,2})\s*", value)
        if not match or not all(8 <= int(bits) <= 64 for bits in match.groups()):
            raise ValueError(f'must be two widths from 8 to 64, such as "18x18", not {value!r:.60}')
        return f"{int(match[1])}x{int(match[2])}"
