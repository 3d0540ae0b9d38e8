"""One row of results. docs/results.md defines each column."""

from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, Literal

from controller.link.readings import Evidence

Status = Literal["pass", "fail", "unverified", "unreachable"]


@dataclass(frozen=True, slots=True)
class Result:
    """A value that is not known is None."""

    index: int
    time_s: float
    label: str | None
    az_deg: float
    el_deg: float
    scan_deg: float
    beam_az_deg: float | None
    beam_el_deg: float | None
    error_deg: float | None
    dpsi_deg: float | None
    epsilon_deg: float | None
    eq37_deg: float | None
    limit_deg: float | None
    gain_loss_db: float | None
    predicted_deg: float | None
    evidence: Evidence
    status: Status
    flags: str
    lateness_s: float | None = None
    face: str | None = None
    element_loss_db: float | None = None
    pointing_loss_db: float | None = None
    sidelobe_db: float | None = None
    uncertainty_deg: float | None = None
    utc: str | None = None
    heading_deg: float | None = None
    pitch_deg: float | None = None
    roll_deg: float | None = None
    frequency_hz: float | None = None

    def as_dict(self) -> dict[str, Any]:
        return dict(zip(COLUMNS, cells_of(self), strict=True))


COLUMNS = tuple(field.name for field in fields(Result))
cells_of = attrgetter(*COLUMNS)
