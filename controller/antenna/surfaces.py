"""Cubic splines through a pattern's samples: over a grid of θ and φ, or along one cut."""

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import DEGREES, Column, Floats

_PAD = 4  # samples that are repeated past a seam, so that the spline is smooth across it
_WIDEST_GAP_DEG = 90.0
_SLACK_DEG = 1e-6
_OFF_THE_CUT = 0.035  # 2°


class Sphere:
    """`rows[i, j]` is the row of `values` at (θ[i], φ[j]), in a frame with those `axes`.

    Past its samples it is held level.
    """

    def __init__(
        self,
        axes: Floats,
        theta_deg: Floats,
        phi_deg: Floats,
        rows: NDArray[np.intp],
        values: Floats,
    ) -> None:
        from scipy.interpolate import NdBSpline, make_interp_spline

        gaps = np.diff(phi_deg, append=phi_deg[0] + 360)
        first, whole = (int(gaps.argmax()) + 1) % len(gaps), gaps.max() <= _WIDEST_GAP_DEG
        phi_deg, rows = np.unwrap(np.roll(phi_deg, -first), period=360), np.roll(rows, -first, 1)
        phi_deg = phi_deg[0] + (phi_deg - phi_deg[0]) % 360
        self._axes, self._thetas = axes, (theta_deg[0], theta_deg[-1])
        self._phis = phi_deg[0], phi_deg[0] + 360 if whole else phi_deg[-1]
        if whole and theta_deg[0] == 0 and np.ptp(gaps) < 1e-3 and len(gaps) % 2 == 0:
            over = np.arange(min(_PAD, len(theta_deg) - 1), 0, -1)
            theta_deg = np.append(-theta_deg[over], theta_deg)
            rows = np.vstack([np.roll(rows[over], len(gaps) // 2, axis=1), rows])
        if whole:
            turns, around = np.divmod(np.arange(-_PAD, len(gaps) + _PAD + 1), len(gaps))
            phi_deg, rows = phi_deg[around] + 360 * turns, rows[:, around]
        down = make_interp_spline(theta_deg, values[rows])
        along = make_interp_spline(phi_deg, down.c.swapaxes(0, 1))
        self._spline = NdBSpline((down.t, along.t), np.ascontiguousarray(along.c.swapaxes(0, 1)), 3)

    def __call__(self, direction: Floats) -> Floats:
        theta_deg, phi_deg = self._angles(np.nan_to_num(direction))
        inside = np.stack([np.clip(theta_deg, *self._thetas), np.clip(phi_deg, *self._phis)], -1)
        return np.asarray(self._spline(inside))

    def lacks(self, direction: Floats) -> Column:
        theta_deg, phi_deg = self._angles(direction)
        off = np.abs(np.clip(theta_deg, *self._thetas) - theta_deg)
        off += np.abs(np.clip(phi_deg, *self._phis) - phi_deg) * np.sin(theta_deg / DEGREES)
        return off > _SLACK_DEG

    def _angles(self, direction: Floats) -> tuple[Floats, Floats]:
        x, y, z = np.moveaxis(direction @ self._axes, -1, 0)
        start_deg = sum(self._phis) / 2 - 180
        phi_deg = start_deg + (np.arctan2(y, x) * DEGREES - start_deg) % 360
        return np.arctan2(np.hypot(x, y), z) * DEGREES, phi_deg


class Arc:
    """A cut through a line's `axis` and its normal. It stands for each cone about that axis."""

    def __init__(
        self, axis: int, angle_deg: Floats, rows: NDArray[np.intp], values: Floats
    ) -> None:
        from scipy.interpolate import make_interp_spline

        self._axis, self._span_deg = axis, (angle_deg[0], angle_deg[-1])
        self._spline = make_interp_spline(angle_deg, values[rows])

    def __call__(self, direction: Floats) -> Floats:
        angle_deg = self._angle(np.nan_to_num(direction))
        return np.asarray(self._spline(np.clip(angle_deg, *self._span_deg)))

    def lacks(self, direction: Floats) -> Column:
        angle_deg = self._angle(direction)
        past = np.abs(np.clip(angle_deg, *self._span_deg) - angle_deg) > _SLACK_DEG
        return past | (np.abs(direction[..., 1 - self._axis]) > _OFF_THE_CUT)

    def _angle(self, direction: Floats) -> Floats:
        return np.asarray(np.arcsin(np.clip(direction[..., self._axis], -1, 1)) * DEGREES)
