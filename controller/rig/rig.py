"""A rig: an array, its mount and its shifters, ready to steer."""

import copy
import warnings
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna.angles import are_plain, finite_columns
from controller.antenna.columns import Column, Floats, parts, rows_of, smaller, where
from controller.antenna.elements import MeasuredCut
from controller.antenna.feed import Feed
from controller.antenna.frames import (
    ground_vector,
    in_sector,
    mount_matrix,
    platform_matrix,
    to_array,
    to_ground,
)
from controller.antenna.geometry import RIM
from controller.antenna.grid import Grid
from controller.antenna.pull import corrected_t
from controller.errors import InputError
from controller.rig.aim import OBSTACLES, Aim
from controller.rig.calibration_file import read_calibration
from controller.rig.element import element_of
from controller.rig.files import source_of
from controller.rig.origin import Origin
from controller.rig.settings import Settings
from controller.rig.shifter_table import ShifterTable, read_shifter_table
from controller.steering.encoder import Codes, Encoder
from controller.steering.wanted import Wanted
from controller.steering.wiring import Wiring

_ELEMENTS_PER_BATCH = 1 << 18  # More would spread numpy's overhead no further, and leave the cache.
_SLACK_DEG = 1e-9


class Rig:
    """Made by `load_rig`. Its public parts are `name`, `shape`, `codes` and `face`."""

    def __init__(self, settings: Settings, origin: Origin, face_name: str | None = None) -> None:
        array, mount, shifter = settings.array, settings.mount, settings.shifter
        self.name = origin.path.stem
        self.shape = array.nx, array.ny
        self.settings, self.path, self.document = settings, origin.path, origin.document
        self.file = origin.file
        self.face_name = face_name
        self.faces: list[Rig] = []  # If it has any, they do the steering, and it only holds them.
        self.bank_spec: object = (
            None  # The loader's spec for a simulator, which alone looks inside.
        )
        self.sources = [origin.path]  # and every other file that it was made from
        self.wiring = Wiring(array.nx * array.ny, settings.wiring.channels)
        self.aperture = Grid(*self.shape, array.spacing, array.taper, array.sidelobe_db)
        self.feed = Feed(settings.feed.kind, self.shape)
        self.element, self._file_notes = element_of(array, origin)
        self._watches_cut = isinstance(self.element, MeasuredCut)  # until it has warned once
        if isinstance(self.element, MeasuredCut):
            self.sources.append(self.file("array.element"))
        self._read_at(settings.verify.frequency_hz or array.frequency_hz)
        self.mount = mount_matrix(mount.tilt_deg, mount.facing_deg, mount.roll_deg)
        how = shifter.table_columns, shifter.table_select
        self.table = self.read_table("shifter.table", *how) if shifter.table else None
        response = self.table.response() if self.table else None
        if shifter.calibration:
            self.sources.append(self.file("shifter.calibration"))
            response = read_calibration(self.sources[-1], settings, response)
        self.encoder = Encoder(
            self.aperture,
            shifter.bits,
            self.feed,
            shifter.sense,
            settings.steering.rounding,
            response,
        )
        # How far a slope error at the tolerance can move the beam on the T plane (eq. 33).
        d_r = self.aperture.d_r[self.aperture.steers].min()
        self.tolerance_t = float(np.radians(settings.verify.phase_tolerance_deg) / d_r)
        self.batch = min(1024, max(1, _ELEMENTS_PER_BATCH // (array.nx * array.ny)))

    def __repr__(self) -> str:
        return f"<Rig {self.name}: {self.describe()}>"

    def _read_at(self, frequency_hz: float) -> None:
        """`observed` is the array at the readback's frequency, with its spacing there."""
        array = self.settings.array
        self.detuning = frequency_hz / array.frequency_hz - 1
        self.observed = _detuned(self.aperture, self.detuning) if self.detuning else self.aperture

    def read_at(self, frequency_hz: float) -> "Rig":
        """The same rig, with its phases read at this frequency."""
        other = copy.copy(self)
        other._read_at(frequency_hz)
        return other

    def face(self, name: str) -> "Rig":
        """One face of a rig that has several, as a rig of its own."""
        for face in self.faces:
            if face.face_name == name:
                return face
        names = ", ".join(str(face.face_name) for face in self.faces)
        raise InputError(f"{self.path}: has no face {name!r}. Its faces: {names or 'none'}.")

    def alone(self) -> "Rig":
        """Itself, for a job that only one face can do."""
        if self.faces:
            names = ", ".join(str(face.face_name) for face in self.faces)
            raise InputError(
                f"{self.path}: has several faces, and this is a job for one. Give --face, "
                f"or rig.face(name), with one of: {names}."
            )
        return self

    def read_table(self, key: str, columns: str | None, select: str | None) -> ShifterTable:
        array, bits = self.settings.array, self.settings.shifter.bits
        source = source_of(self.file(key), key, columns, select)
        table = read_shifter_table(source, array.frequency_hz, array.nx * array.ny, bits)
        self.sources += table.files
        self._file_notes += table.notes
        return table

    def file_notes(self) -> list[str]:
        """How the tables that it names were read."""
        return list(dict.fromkeys(note for rig in self.faces or [self] for note in rig._file_notes))

    def describe(self) -> str:
        nx, ny = self.shape
        faces = f"{len(self.faces)} faces of " if self.faces else ""
        off = f", read {self.detuning:+.2%} off its frequency" if self.detuning else ""
        return f"{faces}{nx} × {ny}, {self.encoder.bits} bits, {self.feed.kind} feed{off}"

    def notes(self) -> list[str]:
        """What a verdict on this rig takes on trust, and what in it is likely to be a mistake."""
        if self.faces:
            return list(dict.fromkeys(note for face in self.faces for note in face.notes()))
        notes, array = self.file_notes(), self.settings.array
        if array.taper != "uniform":
            notes.append(
                f"The {array.sidelobe_db:g} dB {array.taper} taper is taken to be built into the "
                "feed: no code sets it, and any levels that are measured are judged against it."
            )
        if self.settings.verify.limits_the_error and self.settings.verify.limits_the_slope:
            notes.append(
                "The rig gives verify.phase_tolerance_deg beside another limit on the pointing "
                "error, so each dwell is held to the tighter."
            )
        if self.table is not None and (span_deg := self.table.narrow_span_deg()) is not None:
            notes.append(
                f"Warning: the states of shifter.table span only {span_deg:.0f}° of the 360° that "
                "steering needs. Check that it has a row or a file for each state of one shifter."
            )
        return notes

    def codes(
        self,
        az_deg: ArrayLike,
        el_deg: ArrayLike,
        *,
        heading_deg: ArrayLike = 0.0,
        pitch_deg: ArrayLike = 0.0,
        roll_deg: ArrayLike = 0.0,
    ) -> Codes:
        """Every shifter's code, in element order: nx × ny, after any axes of the directions.

        Raises InputError if a direction is unreachable.
        """
        self.alone()
        if are_plain(az_deg, el_deg, heading_deg, pitch_deg, roll_deg):
            attitude_deg = [heading_deg, pitch_deg, roll_deg]
            turned = np.array(attitude_deg, float) if any(attitude_deg) else None
            if (aim := self.aim(az_deg, el_deg, turned)).reachable:
                return self.encoder.codes(Wanted.of(self.aperture, aim.t)).reshape(self.shape)
        angles = finite_columns(
            az_deg=az_deg,
            el_deg=el_deg,
            heading_deg=heading_deg,
            pitch_deg=pitch_deg,
            roll_deg=roll_deg,
        )
        az, el, *attitude = (column.ravel() for column in angles)
        aim = self.aim(az, el, np.stack(attitude, axis=1) if np.any(attitude) else None)
        for row in np.flatnonzero(aim.obstacle)[:1]:
            why = OBSTACLES[aim.obstacle[row]][1]
            raise InputError(f"azimuth {az[row]:g}°, elevation {el[row]:g}° is unreachable: {why}.")
        codes = np.empty((len(az), self.aperture.count), np.uint16)
        for start in range(0, len(az), self.batch):
            rows = slice(start, start + self.batch)
            codes[rows] = self.encoder.codes(Wanted.of(self.aperture, aim.t[rows]))
        return codes.reshape(*angles[0].shape, *self.shape)

    def past_cut(self, target: Floats) -> Column:
        return isinstance(self.element, MeasuredCut) and self.element.lacks(target)

    def aim(self, az_deg: Column, el_deg: Column, attitude_deg: Floats | None = None) -> Aim:
        ground, limits = ground_vector(az_deg, el_deg), self.settings.steering
        matrix = self.mount if attitude_deg is None else self.mount @ platform_matrix(attitude_deg)
        target = to_array(matrix, ground)
        scan_deg = self.aperture.scan_deg(target)
        # Past 90°, a flipped pass comes down again on the other side.
        obstacle = where(smaller(el_deg, 180 - el_deg) < limits.min_el_deg - _SLACK_DEG, 3, 0)
        obstacle = where(scan_deg > limits.max_scan_deg + _SLACK_DEG, 2, obstacle)
        for sector in limits.keep_out:
            seen = ground if sector.frame == "ground" else to_ground(self.mount, target)
            obstacle = where(in_sector(seen, sector.az_deg, sector.el_deg), 4, obstacle)
        obstacle = where(parts(target)[2] < -RIM, 1, obstacle)
        if self._watches_cut and rows_of(self.past_cut(target) & (obstacle == 0)) is not None:
            self._watches_cut = False
            warnings.warn(
                f"a scan goes past the end of the cut in {self.settings.array.element}, where the "
                "element's gain is not known. It is taken to stay level, and such dwells are "
                "flagged past-cut. Give a wider cut, or lower steering.max_scan_deg.",
                stacklevel=1,
            )
        t = self.aperture.t_plane(target)
        if limits.element_correction:
            t = corrected_t(self.aperture, self.element, target, max(0.5, 1 - self.tolerance_t))
        return Aim(matrix, target, t, scan_deg, obstacle)


@lru_cache(maxsize=16)
def _detuned(aperture: Grid, detuning: float) -> Grid:
    x, y = (spacing * (1 + detuning) for spacing in aperture.spacing_wavelengths)
    return replace(aperture, spacing_wavelengths=(x, y))
