"""The rig's `[link.adar1000]`. docs/devices.md describes it."""

from typing import Annotated

from pydantic import Field, field_validator

from controller.rig.section import Section
from firmware_proto.adar1000 import CHANNELS, Mode

UNUSED = -1
_Channels = Annotated[
    list[Annotated[int, Field(ge=UNUSED)]], Field(min_length=CHANNELS, max_length=CHANNELS)
]


class Adar1000Settings(Section):
    mode: Mode = "receive"
    chips: dict[str, _Channels] = Field(min_length=1)

    @field_validator("chips")
    @classmethod
    def _has_each_channel_once(cls, chips: dict[str, list[int]]) -> dict[str, list[int]]:
        used = sorted(each for own in chips.values() for each in own if each != UNUSED)
        if used != list(range(len(used))):
            raise ValueError(
                f"must list each of the elements 0 to {len(used) - 1} once, even if the board "
                f"counts from 1; {UNUSED} marks a channel that is not used"
            )
        if len({label.casefold() for label in chips}) < len(chips):
            raise ValueError("two labels differ only in their case")
        return chips

    @property
    def count(self) -> int:
        return sum(each != UNUSED for own in self.chips.values() for each in own)
