"""Resampling a track along great-circle arcs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.antenna.frames import arc_deg, ground_angles, ground_vector
from controller.errors import InputError
from controller.schedule.dwells import Dwells, joined
from controller.schedule.schedule import Schedule

MAX_MADE = 10_000_000
BLOCK = 1 << 14
SLACK_S = 5e-7  # A date is held to about a quarter of a microsecond.


def check_count(count: float, fix: str, limit: int = MAX_MADE) -> None:
    if not count <= limit:
        raise InputError(
            f"the schedule would have {count:,.0f} dwells, past the limit of {limit:,}. {fix}"
        )


def times_of(block: Dwells) -> Floats:
    assert block.time_s is not None
    return block.time_s


def between_attitudes(one: Floats, other: Floats, fraction: Floats) -> Floats:
    """Each angle turns the short way round, so 359° to 1° passes north."""
    attitude: Floats = one + fraction[:, None] * ((other - one + 180) % 360 - 180)
    attitude[:, 0] %= 360
    return attitude


def _between(block: Dwells, row: NDArray[np.intp], time_s: Floats) -> Dwells:
    one, other = block[row], block[row + 1]
    elapsed, span = np.maximum(time_s - times_of(one), 0), times_of(other) - times_of(one)
    fraction = elapsed / np.where(span > 0, span, 1)
    start, end = ground_vector(one.az_deg, one.el_deg), ground_vector(other.az_deg, other.el_deg)
    turns = arc_deg(start, end) / 180
    for at in np.flatnonzero((turns > 1 - 1e-8) & (fraction > 0))[:1]:
        raise InputError(
            f"the directions at {times_of(one)[at]:g} s and {times_of(other)[at]:g} s are "
            "opposite, so no one arc joins them. Add a direction between them."
        )
    # Spherical interpolation, but for its scale. With sinc it holds for an arc of nothing too.
    near, far = (part * np.sinc(part * turns) for part in (1 - fraction, fraction))
    az, el = ground_angles(near[:, None] * start + far[:, None] * end)
    attitude, actual = (
        None if first is None or second is None else between_attitudes(first, second, fraction)
        for first, second in (
            (one.attitude_deg, other.attitude_deg),
            (one.actual_deg, other.actual_deg),
        )
    )
    return Dwells(
        np.where(fraction > 0, az, one.az_deg),
        np.where(fraction > 0, el, one.el_deg),
        time_s,
        one.label,
        attitude,
        None if one.utc_s is None else one.utc_s + elapsed,
        one.frequency_hz,
        actual,
        one.receives,
    )


def _refuse_interleaved(block: Dwells, ends: NDArray[np.bool_]) -> None:
    """An arc from one target to another would sweep through directions nobody asked for."""
    vectors = ground_vector(block.az_deg, block.el_deg)
    mixed = (np.diff(times_of(block)) == 0) & (arc_deg(vectors[:-1], vectors[1:]) > 0.01)
    if (label := block.label) is not None:
        mixed[:-1] |= (
            (label[:-2] == label[2:]) & (label[:-2] != label[1:-1]) & ~ends[:-1] & ~ends[1:]
        )
    for row in np.flatnonzero(mixed)[:1]:
        raise InputError(
            f"the schedule takes turns between targets from {times_of(block)[row]:g} s on, so it "
            "is no one track to resample. Put each target in a file of its own."
        )


@dataclass(frozen=True)
class Resampling:
    """A dwell every `step_s` from the start of each pass, and one at its end."""

    schedule: Schedule
    step_s: float
    pass_gap_s: float
    window_s: tuple[float, float] = (-np.inf, np.inf)

    def _overlapping(self) -> Iterator[tuple[Dwells, bool]]:
        """Blocks that start with the last row of the one before; then the final row, twice."""
        last = None
        for block in self.schedule.blocks():
            yield block if last is None else joined(last, block), False
            last = block[-1:]
        if last is not None:
            yield joined(last, last), True

    def _spans(self) -> Iterator[tuple[Dwells, Floats, Floats, NDArray[np.bool_]]]:
        """From each row to the next: the first new time, how many, and whether a pass ends."""
        origin_s = -np.inf
        low, high = self.window_s
        for block, final in self._overlapping():
            times = times_of(block)
            if len(times) < 2:
                continue
            ends = (np.diff(times) > self.pass_gap_s) | final
            origin_s = origin_s if np.isfinite(origin_s) else times[0]
            origins = np.maximum.accumulate(np.append(origin_s, np.where(ends, times[1:], -np.inf)))
            origin_s, origins, starts = origins[-1], origins[:-1], times[:-1]
            first = np.ceil((np.maximum(starts, low) - SLACK_S - origins) / self.step_s)
            stop = np.ceil(
                (np.minimum(times[1:] - SLACK_S, high + SLACK_S) - origins) / self.step_s
            )
            inside = (starts >= low - SLACK_S) & (starts <= high + SLACK_S)
            counts = np.where(ends, inside, np.maximum(stop - first, 0))
            yield block, np.where(ends, starts, origins + first * self.step_s), counts, ends

    def survey(self) -> int:
        """The number of passes. Refuses a step that would make too many dwells."""
        totals = np.zeros(2)
        for block, _, counts, ends in self._spans():
            _refuse_interleaved(block, ends)
            totals += counts.sum(), ends.sum()
        check_count(totals[0], "Choose a longer step, or less time.")
        return int(totals[1])

    def blocks(self) -> Iterator[Dwells]:
        for block, first_s, counts, ends in self._spans():
            edges = np.append(0, np.cumsum(counts)).astype(np.intp)
            for start in range(0, edges[-1], BLOCK):
                index = np.arange(start, min(start + BLOCK, edges[-1]))
                row = np.searchsorted(edges, index, "right") - 1
                time_s = np.round(first_s[row] + (index - edges[row]) * self.step_s, 9)
                own_s = times_of(block)[row]
                yield _between(block, row, np.where(ends[row] | (time_s < own_s), own_s, time_s))
