"""The true peak of eq. 1. Nothing here uses eq. 37 or a fitted slope."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from controller.antenna.columns import (
    Column,
    Floats,
    Rows,
    Singles,
    all_amended,
    amended,
    joined,
    larger,
    length,
    one_by_one,
    parts,
    picked,
    rows_of,
    smaller,
    sqrt,
    with_value,
)
from controller.antenna.excitation import Excitation
from controller.antenna.geometry import Geometry, Sums

# Shares of the field that the elements would give in phase.
_IN_MAIN_LOBE = 0.7
_SURELY_HIGHEST = 0.85  # The power that is left cannot raise another lobe this high.
_MAX_CANDIDATES = 8
# A step of Newton's method of length s misses by under s² · (s + the phases' scatter). A swing
# that is missed by this much is under a millionth of a beamwidth.
_CLOSE_ENOUGH = 4e-6
_LONGEST_STEP = 1.5
_MAX_STEPS = 60

# The gradient (x, y) and Hessian (xx, yy, xy) of a log field.
Slopes = Sequence[Column]


class Factor(Protocol):
    """Another pattern that multiplies eq. 1, for each dwell."""

    def slopes(self, swing: Floats) -> Slopes: ...

    def __getitem__(self, rows: Rows) -> Self: ...


class Peak(NamedTuple):
    swing: Floats
    level: Column  # of eq. 1 there
    real: Column  # and its two parts, within the last step of there
    imaginary: Column


def highest_peak(excitation: Excitation, twins: bool = False) -> Peak:
    """The highest peak of each aperture, as its grating replica nearest the target.

    One-bit codes make `twins`: two beams that differ only by the shifters' errors. Of peaks within
    0.5 dB, the one nearest the target is then the one meant.
    """
    geometry, currents, in_phase = excitation.geometry, excitation.currents, excitation.in_phase
    start, moments = np.zeros((*currents.shape[:-2], 2)), excitation.as_aimed
    far = rows_of(length(moments[0], moments[6]) < _IN_MAIN_LOBE * in_phase)
    if far is not None:
        rough = geometry.rough_swing(picked(currents, far))
        there = geometry.rows(far).moments(picked(currents, far), rough)
        start = amended(start, far, rough)
        moments = [amended(old, far, new) for old, new in zip(moments, there, strict=True)]
    peak = climb(geometry, currents, start, in_phase, moments)
    broken = one_by_one(peak.level < _SURELY_HIGHEST * in_phase)
    for row in broken:
        found = _search(geometry.rows(row), currents[row], 0.944 if twins else 1 - 1e-5)
        peak = Peak(*(with_value(old, row, new) for old, new in zip(peak, found, strict=True)))
    if far is not None or broken:
        nearest = geometry.nearest_replica(peak.swing)
        if (rows := rows_of((nearest != peak.swing).any(axis=-1))) is not None:
            again = climb(geometry.rows(rows), currents[rows], nearest[rows])
            peak = all_amended(peak, rows, again)
    return peak


def climb(
    geometry: Geometry,
    currents: Singles,
    start: Floats,
    in_phase: Column = np.inf,
    moments: Sums | None = None,
    factor: Factor | None = None,
    steps: int = _MAX_STEPS,
) -> Peak:
    """Newton's method on the log of the field, times any `factor`, from the swing `start`.

    Each dwell stops on its own, so its answer does not depend on the batch that it is in. One
    whose field is near that of its currents `in_phase` is known to be smooth, and stops sooner.
    """
    moments = moments or geometry.moments(currents, start)
    level, slopes = length(moments[0], moments[6]), _log_slopes(moments)
    x, y, xx, yy, xy = slopes
    if factor is not None:
        x, y, xx, yy, xy = (a + b for a, b in zip(slopes, factor.slopes(start), strict=True))
    along_x, along_y = geometry.in_use
    step_x, step_y, stride = _newton_step(x, y, xx - (1 - along_x), yy - (1 - along_y), xy)
    from_x, from_y = parts(start)
    rise = smaller((x * step_x + y * step_y) / 2, _CLOSE_ENOUGH * 100) if factor is None else 0.0
    peak = Peak(
        joined(from_x + step_x, from_y + step_y),
        level * (1 + rise),
        moments[0],
        moments[6],
    )
    scatter = sqrt(abs(2 - 2 * level / (in_phase + 1e-30)))
    rows = rows_of(stride * stride * (stride + scatter) > _CLOSE_ENOUGH)
    if rows is None or steps == 1:
        return peak
    own = picked(currents, rows), picked(peak.swing, rows), picked(in_phase, rows)
    further = climb(geometry.rows(rows), *own, None, factor and factor[rows], steps - 1)
    return all_amended(peak, rows, further)


def field_at(geometry: Geometry, currents: Singles, aimed: Floats, direction: Floats) -> Column:
    """The size of eq. 1 in one direction for each dwell."""
    swing = (geometry.t_plane(direction) - aimed) * geometry.swing_per_t
    moments = geometry.moments(currents, swing)
    return length(moments[0], moments[6])


def _log_slopes(moments: Sums) -> Slopes:
    """Each moment is taken over the field, in real arithmetic, which rounds alike everywhere."""
    a, ax, ay, axx, ayy, axy, b, bx, by, bxx, byy, bxy = moments
    power = a * a + b * b + 1e-60
    a, b = a / power, b / power
    px, py, qx, qy = ax * a + bx * b, ay * a + by * b, bx * a - ax * b, by * a - ay * b
    return (
        -qx,
        -qy,
        px * px - qx * qx - (axx * a + bxx * b),
        py * py - qy * qy - (ayy * a + byy * b),
        px * py - qx * qy - (axy * a + bxy * b),
    )


def _newton_step(
    x: Column, y: Column, xx: Column, yy: Column, xy: Column
) -> tuple[Column, Column, Column]:
    """The step, which is bounded, and the length that it would have had."""
    # Where the surface is not a hilltop, bend it into one, so that the step still climbs.
    flattest = (xx + yy) / 2 + length((xx - yy) / 2, xy)
    bend = larger(flattest * (1 + 1e-6) + 1e-5, 0.0)
    xx, yy = xx - bend, yy - bend
    determinant = larger(xx * yy - xy * xy, 1e-30)
    step_x, step_y = (xy * y - yy * x) / determinant, (xy * x - xx * y) / determinant
    stride = length(step_x, step_y)
    share = _LONGEST_STEP / larger(stride, _LONGEST_STEP)
    return step_x * share, step_y * share, stride


def _search(geometry: Geometry, currents: Singles, tie: float) -> Peak:
    """For one broken beam: survey the whole pattern, and climb each of its high lobes."""
    starts = geometry.survey(currents, tie)[:_MAX_CANDIDATES]
    peaks = climb(geometry, np.broadcast_to(currents, (len(starts), *currents.shape)), starts)
    distance = np.square(peaks.swing / geometry.swing_per_t).sum(axis=1)
    best = np.argmin(np.where(peaks.level >= peaks.level.max() * tie, distance, np.inf))
    return Peak(*(column[best] for column in peaks))
