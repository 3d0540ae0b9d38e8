"""The rig's `[bench]`: the probe, instrument and positioner. docs/measuring.md describes them."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, ValidationError, field_validator

from controller.errors import InputError
from controller.rig.section import Section
from firmware_proto.addresses import host_and_port

PowerUnit = Literal["dbm", "db", "w"]


def _one_line(command: str) -> str:
    if not (command.strip() and command.isascii() and command.isprintable()):
        raise ValueError(f"{command!r} must be one line of ASCII, such as READ?")
    return command


_Command = Annotated[str, AfterValidator(_one_line)]


class BenchSettings(Section):
    probe_deg: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    instrument: str | None = Field(None, min_length=1)
    query: _Command = "READ?"
    unit: PowerUnit = "dbm"
    setup: list[_Command] = Field(default_factory=list)
    tune: _Command | None = None
    timeout_s: float = Field(10.0, gt=0, le=3600)
    noise_db: float | None = Field(None, gt=0, le=10)
    positioner: str | None = None
    tolerance_deg: float = Field(0.5, gt=0, le=10)

    @field_validator("probe_deg")
    @classmethod
    def _is_a_direction(cls, angles: list[float] | None) -> list[float] | None:
        if angles is not None and abs(angles[1]) > 90:
            raise ValueError("is [az, el], with an elevation from -90 to 90")
        return angles

    @field_validator("tune")
    @classmethod
    def _names_the_frequency(cls, command: str | None) -> str | None:
        rest = (command or "").replace("{frequency_hz}", "")
        if command is not None and (rest == command or "{" in rest or "}" in rest):
            raise ValueError('needs the field {frequency_hz}, as in "FREQ {frequency_hz}"')
        return command

    @field_validator("positioner")
    @classmethod
    def _is_an_address(cls, address: str | None) -> str | None:
        if address not in (None, "sim"):
            host_and_port(str(address))
        return address


def changed(bench: BenchSettings, **keys: str | None) -> BenchSettings:
    """With those of the keys that are given."""
    given = {key: value for key, value in keys.items() if value is not None}
    try:
        return BenchSettings.model_validate(bench.model_dump() | given)
    except ValidationError as failure:
        first = failure.errors()[0]
        raise InputError(
            f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}."
        ) from None
