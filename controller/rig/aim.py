"""Targets as one array face sees them."""

from typing import NamedTuple

from controller.antenna.columns import Column, Floats, Rows, picked

# Why a target is unreachable, as its flag and in words. The first is no obstacle.
OBSTACLES = (
    ("", ""),
    ("behind", "it is behind the array"),
    ("scan-limit", "its scan is past steering.max_scan_deg"),
    ("elevation-limit", "it is below steering.min_el_deg"),
    ("keep-out", "it is in a sector of steering.keep_out"),
    ("delay-range", "it needs more delay than the delay lines have"),
)


class Aim(NamedTuple):
    matrix: Floats  # from the ground to the array: one for all, or one for each dwell
    target: Floats  # in the array's frame
    t: Floats  # where the array factor should peak: past the target, if a pull is corrected
    scan_deg: Column
    obstacle: Column  # a place in OBSTACLES
    nulls: Floats | None = None  # nulls × 3 for each dwell, in the array's frame

    @property
    def reachable(self) -> Column:
        return self.obstacle == 0

    def rows(self, rows: Rows | slice | int) -> "Aim":
        if self.target.ndim == 1:  # A lone dwell is all that there is to pick.
            return self
        matrix, *columns = self
        own = picked(matrix, rows) if matrix.ndim > 2 else matrix
        return Aim(own, *[picked(column, rows) for column in columns])
