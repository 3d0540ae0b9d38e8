"""Results, as named columns and as rows. docs/results.md defines each column."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, make_dataclass
from itertools import repeat
from operator import attrgetter
from typing import Any, Literal, NamedTuple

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
    null_db: float | None = None
    skew_s: float | None = None
    beamwidth_deg: float | None = None
    codes_differ: int | None = None
    attitude_error_deg: float | None = None
    held_error_deg: float | None = None
    actual_heading_deg: float | None = None
    actual_pitch_deg: float | None = None
    actual_roll_deg: float | None = None
    tx_rx: str | None = None

    def as_dict(self) -> dict[str, Any]:
        return dict(zip(COLUMNS, cells_of(self), strict=True))


class DrawnCut(NamedTuple):
    """A measured cut, as rows of an angle and a level against the top, beside its prediction."""

    dwell: int
    plane: Literal["az", "el"]  # the angle that varies
    fixed_deg: float  # the other
    measured: list[tuple[float, float]]
    predicted: list[tuple[float, float]]


COLUMNS = tuple(field.name for field in fields(Result))
cells_of = attrgetter(*COLUMNS)
# A frozen class is ten times slower to fill, so rows are filled as its twin, and then frozen.
_Draft = make_dataclass("_Draft", COLUMNS, slots=True)


class Results:
    """Consecutive dwells, as a list for each column. A column that is left out is empty."""

    def __init__(self, columns: dict[str, list[Any]]) -> None:
        self._columns, self._empty = columns, [None] * len(columns["index"])

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]]) -> "Results":
        """From the cells of each row."""
        return cls({name: [row[place] for row in rows] for place, name in enumerate(COLUMNS)})

    @classmethod
    def of_rows(cls, rows: Sequence[Result]) -> "Results":
        return cls.of(list(map(cells_of, rows)))

    def __len__(self) -> int:
        return len(self._empty)

    def __getitem__(self, name: str) -> list[Any]:
        return self._columns.get(name, self._empty)

    def replaced(self, name: str, values: list[Any]) -> "Results":
        return Results(self._columns | {name: values})

    def cells(self) -> Iterator[tuple[Any, ...]]:
        """Each row's, in the order of COLUMNS."""
        return zip(*self._in_order(), strict=True)

    def rows(self) -> list[Result]:
        rows: list[Any] = list(map(_Draft, *self._in_order()))
        for row in rows:
            row.__class__ = Result
        return rows

    def row(self, place: int) -> Result:
        return Result(*(column[place] for column in self._in_order()))

    def _in_order(self) -> list[list[Any]]:
        return list(map(self._columns.get, COLUMNS, repeat(self._empty)))


class Judged(NamedTuple):
    """Results of a measurement, with any cuts that a report can draw."""

    results: Results
    cuts: Sequence[DrawnCut] = ()


def predicted_to_miss(result: Result) -> bool:
    """For an unverified dwell: would it fail, if the bank did just what its codes ask?"""
    if result.status != "unverified" or result.evidence == "far-field":
        return False
    astray = result.predicted_deg is None or result.predicted_deg > (result.limit_deg or math.inf)
    return astray or "predicted-poor" in result.flags
