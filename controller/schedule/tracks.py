"""Where a moving target has got to by the time of the next dwell."""

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.frames import arc_deg, ground_vector, platform_matrix, to_array
from controller.schedule.dwells import Dwells, joined

GAP_STEPS = 5  # A step this many times the usual one is a gap.
_FASTEST_DEG_PER_S = 100.0  # Directions that change faster are a scan, and no one target.


def usual_step_s(steps: Floats) -> float:
    """The lower median, so that passes of two samples still outvote the gaps between them."""
    steps = np.sort(steps[steps > 0])
    return float(steps[(len(steps) - 1) // 2]) if len(steps) else 0.0


def ahead_of(block: Dwells, following: Dwells | None, usual_s: float) -> Floats | None:
    """For each dwell, the next one's target in the platform's true frame.

    It is NaN where that is another target, or comes after a gap; and None if that holds for all.
    """
    both = joined(block, block[-1:] if following is None else following[:1])
    assert both.time_s is not None
    steps_s, toward = np.diff(both.time_s), ground_vector(both.az_deg, both.el_deg)
    tracked = (steps_s > 0) & (steps_s <= GAP_STEPS * usual_s)
    tracked &= arc_deg(toward[:-1], toward[1:]) <= _FASTEST_DEG_PER_S * steps_s
    if both.label is not None:
        tracked &= both.label[:-1] == both.label[1:]
    if not tracked.any():
        return None
    attitude_deg = both.attitude_deg if both.actual_deg is None else both.actual_deg
    if attitude_deg is not None:
        toward = to_array(platform_matrix(attitude_deg), toward)
    return np.where(tracked[:, None], toward[1:], np.nan)
