"""Element patterns (section IV): the field S_e at directions in the array's frame."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.antenna.columns import Column, Floats, filled, where


class Element(Hashable, Protocol):
    @property
    def pulls(self) -> bool:
        """Whether the pattern has a slope, which moves the beam (eq. 26)."""

    def field(self, direction: Floats) -> Column: ...


@dataclass(frozen=True)
class Isotropic:
    pulls = False

    def field(self, direction: Floats) -> Column:
        return filled(direction, 1.0)


@dataclass(frozen=True)
class Cosine:
    q: float = 1.0
    pulls = True

    def field(self, direction: Floats) -> Column:
        return np.power(np.maximum(direction[..., 2], 0.0), self.q)


@dataclass(frozen=True)
class Dipole:
    """A half-wave dipole along x, over an infinite ground plane (figure 16)."""

    height_wavelengths: float = 0.125
    pulls = True

    def field(self, direction: Floats) -> Column:
        along, height = direction[..., 0], np.maximum(direction[..., 2], 0.0)
        dipole = np.cos(np.pi / 2 * along) / np.sqrt(np.maximum(1 - along**2, 1e-12))
        phase = 2 * math.pi * self.height_wavelengths
        field: Floats = np.abs(dipole * np.sin(phase * height)) / math.sin(phase)
        return field


@dataclass(frozen=True)
class Window:
    """The ideal element of figure 15: 1 inside a cone, and the sidelobe level outside."""

    half_angle_deg: float
    sidelobe_db: float
    pulls = False

    def field(self, direction: Floats) -> Column:
        inside = direction[..., 2] >= math.cos(math.radians(self.half_angle_deg)) - 1e-12
        return where(inside, 1.0, 10 ** (-self.sidelobe_db / 20))


@dataclass(frozen=True)
class SquaredCosecant:
    """Across a line along axis `line`, power falls as csc² from `low_deg` to `high_deg`.

    The angle counts from the normal: up the slope for a line along y, toward y for one along x.
    The pattern is flat from the normal to `low_deg`, and at the sidelobe level elsewhere.
    """

    line: int
    low_deg: float
    high_deg: float
    sidelobe_db: float
    pulls = False

    def field(self, direction: Floats) -> Column:
        across = -direction[..., 0] if self.line else direction[..., 1]
        angle, low = np.arctan2(across, direction[..., 2]), math.radians(self.low_deg)
        shaped = math.sin(low) / np.sin(np.clip(angle, low, np.pi / 2))
        inside = (angle >= -1e-9) & (angle <= math.radians(self.high_deg) + 1e-9)
        return where(inside, shaped, 10 ** (-self.sidelobe_db / 20))


class MeasuredCut:
    """One cut, in the plane of `axis`, turned about the normal. It is level past its last angle.

    A cut on both sides may be lopsided; that part fades as cos φ away from its plane. A smoothing
    spline keeps the measurement's ripple from pulling the beam.
    """

    pulls = True

    def __init__(self, axis: int, theta_deg: Floats, level_db: Floats) -> None:
        from scipy.interpolate import make_smoothing_spline

        if theta_deg[0] >= 0:
            theta_deg = np.concatenate([-theta_deg[:0:-1], theta_deg])
            level_db = np.concatenate([level_db[:0:-1], level_db])
        self._axis, self._span_deg = axis, (theta_deg[0], theta_deg[-1])
        self._spline = make_smoothing_spline(theta_deg, 10 ** ((level_db - level_db.max()) / 20))

    def lacks(self, direction: Floats) -> Column:
        """Whether the field there rests on an angle past an end of the cut."""
        theta_deg, cosine = self._polar(direction)
        theta_deg, (low, high) = theta_deg - 1e-6, self._span_deg
        past = ((theta_deg > high) & (cosine > -0.999)) | ((theta_deg > -low) & (cosine < 0.999))
        return past

    def field(self, direction: Floats) -> Column:
        theta_deg, cosine = self._polar(direction)
        near, far = (self._spline(np.clip(way * theta_deg, *self._span_deg)) for way in (1, -1))
        field: Floats = np.maximum((near + far) / 2 + cosine * (near - far) / 2, 1e-4)
        return field

    def _polar(self, direction: Floats) -> tuple[Floats, Floats]:
        """θ in degrees, and the cosine of φ from the cut's plane."""
        sine = np.hypot(direction[..., 0], direction[..., 1])
        theta_deg = np.degrees(np.arctan2(sine, direction[..., 2]))
        return theta_deg, direction[..., self._axis] / np.maximum(sine, 1e-300)
