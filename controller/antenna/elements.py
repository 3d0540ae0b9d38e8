"""Element patterns (section IV): the field S_e at directions in the array's frame."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.antenna.frames import Floats


class Element(Protocol):
    @property
    def pulls(self) -> bool:
        """Whether the pattern has a slope, which moves the beam (eq. 26)."""

    def field(self, direction: Floats) -> Floats: ...


@dataclass(frozen=True)
class Isotropic:
    pulls = False

    def field(self, direction: Floats) -> Floats:
        return np.ones(direction.shape[:-1])


@dataclass(frozen=True)
class Cosine:
    q: float = 1.0
    pulls = True

    def field(self, direction: Floats) -> Floats:
        return np.maximum(direction[..., 2], 0.0) ** self.q


@dataclass(frozen=True)
class Dipole:
    """A half-wave dipole along x, over an infinite ground plane (figure 16)."""

    height_wavelengths: float = 0.125
    pulls = True

    def field(self, direction: Floats) -> Floats:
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

    def field(self, direction: Floats) -> Floats:
        inside = direction[..., 2] >= math.cos(math.radians(self.half_angle_deg)) - 1e-12
        return np.where(inside, 1.0, 10 ** (-self.sidelobe_db / 20))
