"""One beam's currents, from ideal phases, from codes or from a readback; and their levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.excitation import Excitation
from controller.antenna.frames import ground_angles, to_ground
from controller.antenna.geometry import RIM
from controller.antenna.grid import Grid
from controller.antenna.pattern import Phasors, array_factor, currents_of, cut_sum, level_db
from controller.antenna.peak import highest_peak
from controller.antenna.words import RADIANS_PER_WORD, to_words
from controller.errors import InputError, LinkError
from controller.rig.rig import Rig
from controller.run.controller import Controller

Basis = Literal["ideal", "codes", "simulated", "measured"]

CAPTIONS: dict[Basis, str] = {
    "ideal": "predicted from ideal phases",
    "codes": "predicted from the rig's codes",
    "simulated": "from phases read back from a simulated bank",
    "measured": "from measured phases, read back",
}
FLOOR_DB = -120.0  # Below this, single precision is noise.
_POINTS_A_WAVELENGTH = 24  # of the array's length: a cut then has 7 or more points to a lobe
_LONGEST_WAVELENGTHS = 700_000  # A cut of such an array fills 270 MB.
_AT_A_TIME = 1 << 16  # directions, which bounds the working memory


@dataclass(frozen=True)
class Pattern:
    """Levels are in dB against the whole taper in phase, with an element field of 1."""

    rig: Rig
    az_deg: float
    el_deg: float
    source: Basis
    aperture: Grid
    delays: Floats  # in radians, nx × ny
    amplitudes: Floats | None = None

    @cached_property
    def currents(self) -> Phasors:
        return currents_of(self.aperture, self.delays, self.amplitudes)

    @cached_property
    def target(self) -> Floats:
        target: Floats = self.rig.aim(np.array([self.az_deg]), np.array([self.el_deg])).target[0]
        return target

    @cached_property
    def peak(self) -> Floats:
        """T of the array factor's peak. It may lie outside the unit circle."""
        aperture, near = self.aperture, self.aperture.t_plane(self.target)
        errors = to_words(self.delays.ravel()) - aperture.delays(near)
        levels = None if self.amplitudes is None else self.amplitudes.ravel().astype(np.float32)
        peak = highest_peak(Excitation(aperture, errors, levels), self.rig.encoder.bits == 1)
        return near + peak.swing * aperture.t_per_swing

    @property
    def delays_deg(self) -> Floats:
        return np.asarray(np.degrees(self.delays).round(6) % 360, float)

    def map(self, size: int) -> dict[str, Floats]:
        """Grids at [x, y] across the unit circle, NaN outside it, and the axes' values."""
        t = np.linspace(-1, 1, size)
        factor = array_factor(self.aperture, self.currents, t, t)
        grids = np.empty((3, size, size))
        for rows in batches(size, max(1, _AT_A_TIME // size)):
            x, y = np.meshgrid(t[rows], t, indexing="ij")
            spare = 1 - x * x - y * y
            direction = np.stack([x, y, np.sqrt(np.maximum(spare, 0))], axis=-1)
            az, el = ground_angles(to_ground(self.rig.mount, direction))
            level = self._level_db(factor[rows], direction)
            grids[:, rows] = np.where(spare < -RIM, np.nan, [az, el, level])
        return {"tx": t, "ty": t, "az_deg": grids[0], "el_deg": grids[1], "level_db": grids[2]}

    def cuts(self) -> dict[str, Floats]:
        """Rows of (arcsin T in degrees, level) through the peak, along each axis in use."""
        check_cuts(self.aperture)
        return {"xy"[axis]: self._cut(axis) for axis in (0, 1) if self.aperture.steers[axis]}

    def _cut(self, axis: int) -> Floats:
        aperture = self.aperture
        through = self.peak / max(1.0, float(np.hypot(*self.peak)))
        line = cut_sum(aperture, self.currents, axis, through[1 - axis])
        edge = np.arccos(min(abs(through[1 - axis]), 1))
        count = max(1801, int(_POINTS_A_WAVELENGTH * lengths_wavelengths(aperture)[axis]))
        angle, cut = np.linspace(-edge, edge, count), np.empty((count, 2))
        for rows in batches(count):
            t = np.tile(through, (len(angle[rows]), 1))
            t[:, axis] = np.sin(angle[rows])
            factor = line.at(t[:, axis] * aperture.spacing_wavelengths[axis])
            cut[rows, 0] = np.degrees(angle[rows])
            cut[rows, 1] = self._level_db(factor, aperture.direction(t, self.target))
        return cut

    def _level_db(self, factor: Phasors, direction: Floats) -> Floats:
        return level_db(factor * self.rig.element.field(direction), FLOOR_DB)


def batches(count: int, size: int = _AT_A_TIME) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def lengths_wavelengths(aperture: Grid) -> Floats:
    """The array's length along x and y, or 0 along an axis that is not in use."""
    return np.where(aperture.steers, np.multiply(aperture.spacing_wavelengths, aperture.shape), 0.0)


def check_cuts(aperture: Grid) -> None:
    """Refuse an array with more lobes than a cut can hold."""
    if (length := lengths_wavelengths(aperture).max()) > _LONGEST_WAVELENGTHS:
        raise InputError(
            f"the array is {length:,.0f} wavelengths long, and a cut can follow the lobes of at "
            f"most {_LONGEST_WAVELENGTHS:,}. Give --view map or --view aperture, or lower "
            "array.spacing_wavelengths or the number of elements."
        )


def predicted(rig: Rig, az_deg: float, el_deg: float, *, from_codes: bool = False) -> Pattern:
    codes = rig.codes(az_deg, el_deg).ravel()  # This also refuses an unreachable direction.
    if from_codes:
        delays, gains = rig.encoder.delays(codes).reshape(rig.shape), rig.encoder.amplitudes(codes)
        amplitudes = None if gains is None else gains.reshape(rig.shape).astype(float)
        radians = delays.astype(float) * RADIANS_PER_WORD
        return Pattern(rig, az_deg, el_deg, "codes", rig.aperture, radians, amplitudes)
    psi = rig.aim(np.array([az_deg]), np.array([el_deg])).t[0] * rig.aperture.d_r
    ramp = np.tensordot(psi, np.indices(rig.shape, float), 1)
    return Pattern(rig, az_deg, el_deg, "ideal", rig.aperture, ramp)


def read_back(array: Controller, az_deg: float, el_deg: float) -> Pattern:
    """Steer there and read the phases."""
    rig = array.rig
    rig.codes(az_deg, el_deg)
    if not array.reads_phases:
        raise InputError(
            f"{array.link} reads no phases back. Give --codes, and no --link, for a prediction."
        )
    array.steer(az_deg, el_deg)
    found = array.read_back()
    if found.delays_deg is None:
        raise LinkError(f"{array.link} gave no phases for this beam.")
    source: Basis = "measured" if found.evidence == "measured" else "simulated"
    delays = np.radians(found.delays_deg)
    return Pattern(rig, az_deg, el_deg, source, rig.observed, delays, found.amplitudes)
