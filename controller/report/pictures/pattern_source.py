"""One beam's currents, from ideal phases, from codes or from a readback; and their levels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from controller.antenna.beam import Beam, find_beam
from controller.antenna.columns import Floats
from controller.antenna.coupling import Embedded
from controller.antenna.excitation import Excitation
from controller.antenna.frames import (
    about,
    ground_angles,
    ground_vector,
    platform_matrix,
    to_array,
    to_ground,
)
from controller.antenna.geometry import RIM, Geometry, within
from controller.antenna.grid import Grid
from controller.antenna.pattern import array_factor, currents_of, cut_sum, level_db, path_sum
from controller.antenna.sampling import Phasors, phasors
from controller.antenna.scatter import Scatter
from controller.antenna.sidelobes import radiator
from controller.antenna.words import RADIANS_PER_WORD, to_words
from controller.errors import InputError, LinkError
from controller.rig.rig import Rig
from controller.run.bench import Readback, readback_of
from controller.run.controller import Controller
from controller.steering.encoder import Codes
from controller.steering.nulls import bent, conditions_of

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
_MOST_TERMS = 4e9  # elements times directions, in a cut that is summed term by term
_FEW_WAVES = 1 << 17  # directions times a row's elements. Up to this, a plain sum beats FFTs.
_AT_A_TIME = 1 << 16  # directions, which bounds the working memory


@dataclass(frozen=True)
class Pattern:
    """Levels are in dB against the whole taper in phase, with an element field of 1."""

    rig: Rig
    az_deg: float
    el_deg: float
    source: Basis
    aperture: Geometry
    delays: Floats  # in radians, nx × ny
    amplitudes: Floats | None = None
    raw: bool = False  # Such codes have no target, so the angles are those of their peak.
    attitude_deg: Floats | None = None  # of the platform

    @cached_property
    def matrix(self) -> Floats:
        """From the ground to the array."""
        turned = self.attitude_deg
        return self.rig.mount if turned is None else self.rig.mount @ platform_matrix(turned)

    @cached_property
    def currents(self) -> Phasors:
        return currents_of(self.aperture, self.delays, self.amplitudes)

    @cached_property
    def target(self) -> Floats:
        return to_array(self.matrix, ground_vector(float(self.az_deg), float(self.el_deg)))

    @cached_property
    def beam(self) -> Beam:
        """Found as a verdict's is."""
        aperture, near = self.aperture, self.aperture.t_plane(self.target)
        errors = to_words(self.delays.ravel()) - aperture.delays(near)
        levels = None if self.amplitudes is None else self.amplitudes.ravel().astype(np.float32)
        excitation = Excitation(aperture.toward(near), errors, levels)
        return find_beam(
            excitation, near, self.target, self.rig.element, self.rig.encoder.bits == 1
        )

    @property
    def peak(self) -> Floats:
        """T of the array factor's peak. It may lie outside the unit circle."""
        return self.beam.t

    @property
    def peak_direction(self) -> Floats:
        """Or the nearest to it that is in view."""
        return self.aperture.direction(within(self.peak, 1 - RIM), self.target)

    def marks(self) -> dict[str, Floats]:
        """Rows of directions that a picture points out, by their name."""
        if self.raw:
            return {"Peak": self.target[None]}
        nulls = self.rig.aim(self.az_deg, self.el_deg).nulls
        front = {} if nulls is None else {"Null": nulls[nulls[:, 2] >= 0]}
        return {"Target": self.target[None]} | front

    def along(self, directions: Callable[[slice], Floats], count: int) -> Floats:
        """The levels on a path, which is asked for its directions a few at a time. NaN behind."""
        aperture, level_db = self.aperture, np.empty(count)
        factor: Callable[[Floats], Phasors | Floats] = self._summed
        size = _AT_A_TIME
        if isinstance(aperture, Grid) and not isinstance(self.rig.element, Embedded):
            factor = partial(aperture.factor, self.currents, np.zeros(2))
            if count * max(aperture.shape) > _FEW_WAVES:
                factor = path_sum(aperture, self.currents)
                size = 1 + 8 * size // min(8 + n for n in aperture.shape)
        for rows in batches(count, size):
            toward = directions(rows)
            found_db = self._level_db(factor(aperture.t_plane(toward)), toward)
            level_db[rows] = np.where(toward[:, 2] < -1e-9, np.nan, found_db)
        return level_db

    @property
    def on_a_grid(self) -> bool:
        """Whether its elements' places follow from their m and n, with none left out."""
        return self.rig.arrangement.has_rows and self.rig.settings.array.lattice == "rectangular"

    @property
    def delays_deg(self) -> Floats:
        return np.asarray(np.degrees(self.delays).round(6) % 360, float)

    def map(self, size: int) -> dict[str, Floats]:
        """Grids at [x, y] across the unit circle, NaN outside it, and the axes' values."""
        t = np.linspace(-1, 1, size)
        factor = self.factor_on(t)
        grids = np.empty((3, size, size))
        for rows in batches(size, max(1, _AT_A_TIME // size)):
            x, y = np.meshgrid(t[rows], t, indexing="ij")
            spare = 1 - x * x - y * y
            direction = np.stack([x, y, np.sqrt(np.maximum(spare, 0))], axis=-1)
            az, el = ground_angles(to_ground(self.rig.mount, direction))
            level = self._level_db(factor[rows], direction)
            grids[:, rows] = np.where(spare < -RIM, np.nan, [az, el, level])
        return {"tx": t, "ty": t, "az_deg": grids[0], "el_deg": grids[1], "level_db": grids[2]}

    def factor_on(self, t: Floats) -> Phasors | Floats:
        """Eq. 1 at [i, j] for T = (t[i], t[j]), with no element pattern but an embedded one."""
        aperture, coupled = self.aperture, isinstance(self.rig.element, Embedded)
        if isinstance(aperture, Grid) and not coupled:
            return array_factor(aperture, self.currents, t, t)
        if isinstance(aperture, Scatter) and not coupled:
            step, counts = np.full(2, t[1] - t[0]), (len(t), len(t))
            return aperture.sampled(self.currents.ravel(), t[[0, 0]], step, counts)
        points = np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1)
        if aperture.linear:  # Its pattern is the same all along each cone.
            line = self._summed(aperture.t_plane(np.column_stack([t, t])))
            return np.broadcast_to(line[:, None] if aperture.steers[0] else line, points.shape[:2])
        return self._summed(points.reshape(-1, 2)).reshape(points.shape[:2])

    def _summed(self, t: Floats) -> Floats:
        """Term by term, at each row of T."""
        source, aimed = radiator(self.aperture, self.rig.element, self.target), np.zeros(2)
        terms = self.currents.ravel() * phasors(self.aperture.turns(aimed))
        return source.factor(terms, aimed, t)

    def cuts(self) -> dict[str, Floats]:
        """Rows of (arcsin T in degrees, level) through the peak, along each axis in use."""
        check_cuts(self.aperture)
        return {"xy"[axis]: self._cut(axis) for axis in (0, 1) if self.aperture.steers[axis]}

    def _cut(self, axis: int) -> Floats:
        aperture = self.aperture
        through = self.peak / max(1.0, float(np.hypot(*self.peak)))
        line = None
        if isinstance(aperture, Grid) and not isinstance(self.rig.element, Embedded):
            line = cut_sum(aperture, self.currents, axis, through[1 - axis])
        edge = np.arccos(min(abs(through[1 - axis]), 1))
        count = max(1801, int(_POINTS_A_WAVELENGTH * lengths_wavelengths(aperture)[axis]))
        angle, cut = np.linspace(-edge, edge, count), np.empty((count, 2))
        for rows in batches(count):
            t = np.tile(through, (len(angle[rows]), 1))
            t[:, axis] = np.sin(angle[rows])
            factor = (
                line.at(t[:, axis] * aperture.spacing_wavelengths[axis])
                if line
                else self._summed(t)
            )
            cut[rows, 0] = np.degrees(angle[rows])
            cut[rows, 1] = self._level_db(factor, aperture.direction(t, self.target))
        return cut

    def _level_db(self, factor: Phasors | Floats, direction: Floats) -> Floats:
        return level_db(factor * self.rig.element.field(direction), FLOOR_DB)


def floor_db(pattern: Pattern) -> float:
    settings = pattern.rig.settings
    design_db = settings.array.sidelobe_db if settings.array.taper in ("chebyshev", "taylor") else 0
    deep = settings.steering.nulls or settings.array.taper in ("hann", "hamming", "blackman")
    return -max(80.0 if deep else 50.0, design_db + 20)


def batches(count: int, size: int = _AT_A_TIME) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def lengths_wavelengths(aperture: Geometry) -> Floats:
    """The array's length along x and y, or 0 along an axis that is not in use."""
    return np.where(
        aperture.steers, np.multiply(aperture.spacing_wavelengths, aperture.extent), 0.0
    )


def cut_points(aperture: Geometry) -> int:
    return max(1801, int(_POINTS_A_WAVELENGTH * lengths_wavelengths(aperture).max()))


def check_cuts(aperture: Geometry) -> None:
    """Refuse an array with more lobes than a cut can hold."""
    longest = _LONGEST_WAVELENGTHS
    if not isinstance(aperture, Grid):
        longest = min(longest, int(_MOST_TERMS / _POINTS_A_WAVELENGTH / aperture.count))
    if (length := lengths_wavelengths(aperture).max()) > longest:
        raise InputError(
            f"the array is {length:,.0f} wavelengths long, and a cut can follow the lobes of at "
            f"most {longest:,}. Give --view map or --view aperture, or lower "
            "array.spacing_wavelengths or the number of elements."
        )


def predicted(rig: Rig, az_deg: float, el_deg: float, *, from_codes: bool = False) -> Pattern:
    codes = rig.beams(az_deg, el_deg)  # This also refuses an unreachable direction.
    aperture, encoder = rig.aperture, rig.encoder
    if from_codes:
        return _of_codes(rig, az_deg, el_deg, codes)
    aim = rig.aim(az_deg, el_deg)
    turns, levels = aperture.turns(aim.t), None
    radians = 2 * np.pi * (turns - turns[0])
    if aim.nulls is not None:
        conditions = conditions_of(aperture, encoder.patterns, aim.t, aim.nulls)
        if conditions is not None:
            currents = bent(conditions, aperture.weights, encoder.attenuator is not None)
            levels = (np.abs(currents) / np.maximum(aperture.weights, 1e-30)).reshape(rig.shape)
            radians = radians - np.angle(currents)
    return Pattern(rig, az_deg, el_deg, "ideal", aperture, radians.reshape(rig.shape), levels)


def _of_codes(rig: Rig, az_deg: float, el_deg: float, codes: Codes) -> Pattern:
    delays, gains = rig.encoder.delays(codes).reshape(rig.shape), rig.encoder.amplitudes(codes)
    amplitudes = None if gains is None else gains.reshape(rig.shape).astype(float)
    radians = delays.astype(float) * RADIANS_PER_WORD
    return Pattern(rig, az_deg, el_deg, "codes", rig.aperture, radians, amplitudes)


def of_raw_codes(rig: Rig, codes: Codes) -> Pattern:
    return at_its_peak(_of_codes(rig, 0.0, 0.0, codes))


def at_its_peak(pattern: Pattern) -> Pattern:
    """Of grating lobes, and on a line's cone, the point nearest the normal is taken."""
    if not np.abs(pattern.currents).any():
        raise InputError("with those codes, no element radiates. Check the attenuators'.")

    def toward(direction: Floats) -> Pattern:
        az_deg, el_deg = map(float, ground_angles(to_ground(pattern.rig.mount, direction)))
        return replace(pattern, az_deg=about(az_deg, 0), el_deg=el_deg, raw=True)

    return toward(toward(np.array([0.0, 0.0, 1.0])).peak_direction)


def read_back(
    array: Controller, wanted: Pattern, carrier_hz: float | None, codes: Codes | None = None
) -> Pattern:
    """Steer to that pattern's target, or set those raw codes; and read the phases."""
    rig = wanted.rig
    if not array.reads_phases:
        raise InputError(
            f"{array.link} reads no phases back. Give --codes, and no --link, for a prediction."
        )
    if codes is None:
        tuned = (
            "untuned"
            not in array.steer(wanted.az_deg, wanted.el_deg, frequency_hz=carrier_hz).flags
        )
        found = array.read_back()
    else:
        with array.measuring() as held:
            tuned = (station := held.at(carrier_hz)).reads_phases
            found = readback_of(rig, {}, station.radiate(codes))
    if found.delays_deg is None or not tuned:
        raise LinkError(f"{array.link} gave no phases for this beam.")
    pattern = as_read(wanted, found)
    return pattern if codes is None else at_its_peak(pattern)


def as_read(wanted: Pattern, found: Readback) -> Pattern:
    """The same beam, by a readback that has phases."""
    rig, levels = wanted.rig, found.amplitudes
    assert found.delays_deg is not None
    if levels is not None and rig.encoder.attenuator is not None:
        levels = levels / rig.aperture.weights.reshape(rig.shape)
    return replace(
        wanted,
        source="measured" if found.evidence == "measured" else "simulated",
        aperture=rig.observed,
        delays=np.radians(found.delays_deg),
        amplitudes=levels,
    )
