"""Any number of points in a fixed space, with no status hidden by another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna.columns import Floats
from controller.report.page.digest import STATUSES

CELLS = 120  # Along each axis. A cell is smaller than a marker.
UNKNOWN = 1.1  # Where a missing value is drawn: in a strip beyond the end of its axis.


@dataclass(frozen=True)
class Axis:
    column: str
    title: str
    low: float
    high: float
    knee: float | None = None  # If given, the scale turns logarithmic above about this value.
    step: float | None = None  # Between ticks.
    turns: bool = False  # Its values are azimuths, which are brought within its span.

    def values(self, columns: dict[str, Floats]) -> Floats:
        own = columns[self.column]
        return (own - self.low) % 360 + self.low if self.turns else own

    def share(self, values: ArrayLike) -> Floats:
        """0 at `low` and 1 at `high`."""
        points = np.concatenate([[self.low, self.high], np.asarray(values, dtype=float)])
        if self.knee:
            points = np.arcsinh(points / self.knee)
        shares = (points[2:] - points[0]) / (points[1] - points[0])
        return np.where(np.isfinite(shares), shares, UNKNOWN)


class Raster:
    """For each status, one real dwell from each cell that holds any."""

    def __init__(self, x: Axis, y: Axis, statuses: tuple[str, ...] = STATUSES) -> None:
        self.x, self.y = x, y
        self._kept = {status: np.full((CELLS + 2, CELLS + 2, 2), np.nan) for status in statuses}

    def add(self, columns: dict[str, Floats]) -> None:
        points = np.stack([axis.share(axis.values(columns)) for axis in (self.x, self.y)], axis=1)
        cells = np.where(points == UNKNOWN, CELLS + 1, points.clip(0, 1) * CELLS).astype(int)
        for status, kept in self._kept.items():
            chosen = columns["status"] == STATUSES.index(status)
            kept[cells[chosen, 0], cells[chosen, 1]] = points[chosen]

    def layers(self) -> dict[str, Floats]:
        """The points of each status that has any, as shares of the axes, in drawing order."""
        layers = {status: kept[~np.isnan(kept[..., 0])] for status, kept in self._kept.items()}
        return {status: points for status, points in layers.items() if len(points)}
