"""The base of every table in a rig file."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    model_config = ConfigDict(
        strict=True, extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True
    )


def optional_section() -> Any:
    return Field(default_factory=dict, validate_default=True)
