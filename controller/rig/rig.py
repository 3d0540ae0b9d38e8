"""A rig: an array, its mount and its shifters, ready to steer."""

import copy
import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.antenna.angles import finite_columns
from controller.antenna.aperture import RIM, Aperture
from controller.antenna.elements import MeasuredCut
from controller.antenna.excitation import RADIANS_PER_WORD, Words, to_words
from controller.antenna.frames import (
    Floats,
    ground_vector,
    in_sector,
    mount_matrix,
    platform_matrix,
    to_array,
    to_ground,
)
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
        self.wiring = Wiring(self.shape, settings.wiring.channels)
        self.aperture = Aperture(*self.shape, array.spacing, array.taper, array.sidelobe_db)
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
            settings.feed.kind,
            shifter.sense,
            settings.steering.rounding,
            response,
        )
        # How far a slope error at the tolerance can move the beam on the T plane (eq. 33).
        d_r = self.aperture.d_r[self.aperture.steers].min()
        self.tolerance_t = float(np.radians(settings.verify.phase_tolerance_deg) / d_r)
        limits = settings.steering
        to_psi = np.append(self.aperture.d_r * self.aperture.steers / RADIANS_PER_WORD, 1)
        special = limits.keep_out or limits.element_correction
        self._plain = None if special else (self.mount * to_psi[:, None]).tolist()
        self._lowest_deg, self._least_z = (
            limits.min_el_deg,
            math.cos(math.radians(limits.max_scan_deg)),
        )
        self.batch = min(1024, max(1, _ELEMENTS_PER_BATCH // (array.nx * array.ny)))

    def __repr__(self) -> str:
        return f"<Rig {self.name}: {self.describe()}>"

    def _read_at(self, frequency_hz: float) -> None:
        """`observed` is the array at the readback's frequency, with its spacing there."""
        array = self.settings.array
        self.detuning = frequency_hz / array.frequency_hz - 1
        x, y = (spacing * (1 + self.detuning) for spacing in array.spacing)
        self.observed = replace(self.aperture, spacing_wavelengths=(x, y))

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
        return f"{faces}{nx} × {ny}, {self.encoder.bits} bits, {self.encoder.feed} feed{off}"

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
        if isinstance(az_deg, int | float) and isinstance(el_deg, int | float):
            level = all(isinstance(a, float) and not a for a in (heading_deg, pitch_deg, roll_deg))
            if level and (psi := self._plain_psi(az_deg, el_deg)) is not None:
                one: Codes = self.encoder.codes(psi)[0]
                return one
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
        codes = np.empty((len(az), *self.shape), np.uint16)
        for start in range(0, len(az), self.batch):
            rows = slice(start, start + self.batch)
            codes[rows] = self.encoder.codes(aim.psi[rows])
        return codes.reshape(*angles[0].shape, *self.shape)

    def _plain_psi(self, az_deg: float, el_deg: float) -> Words | None:
        """`aim` for one direction, in plain floats for speed; None if it is not plain."""
        if self._plain is None or not (self._lowest_deg <= el_deg <= 90 and math.isfinite(az_deg)):
            return None
        az, el = math.radians(az_deg % 360.0), math.radians(el_deg)
        north, west, up = math.cos(el) * math.cos(az), -math.cos(el) * math.sin(az), math.sin(el)
        x, y, z = [row[0] * north + row[1] * west + row[2] * up for row in self._plain]
        if z <= self._least_z:
            return None
        return np.array([[round(x) & 0xFFFFFFFF, round(y) & 0xFFFFFFFF]], np.uint32)

    def past_cut(self, target: Floats) -> NDArray[np.bool_]:
        if isinstance(self.element, MeasuredCut):
            return self.element.lacks(target)
        return np.zeros(len(target), bool)

    def aim(self, az_deg: Floats, el_deg: Floats, attitude_deg: Floats | None = None) -> Aim:
        ground = ground_vector(az_deg, el_deg)
        if attitude_deg is None:
            matrix = np.broadcast_to(self.mount, (len(ground), 3, 3))
        else:
            matrix = self.mount @ platform_matrix(attitude_deg)
        target = to_array(matrix, ground)
        scan_deg = self.aperture.scan_deg(target)
        limits = self.settings.steering
        obstacle = np.zeros(len(ground), np.intp)
        # Past 90°, a flipped pass comes down again on the other side.
        obstacle[np.minimum(el_deg, 180 - el_deg) < limits.min_el_deg - _SLACK_DEG] = 3
        obstacle[scan_deg > limits.max_scan_deg + _SLACK_DEG] = 2
        for sector in limits.keep_out:
            seen = ground if sector.frame == "ground" else to_ground(self.mount, target)
            obstacle[in_sector(seen, sector.az_deg, sector.el_deg)] = 4
        obstacle[target[:, 2] < -RIM] = 1
        if self._watches_cut and self.past_cut(target[obstacle == 0]).any():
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
        return Aim(matrix, target, t, to_words(t * self.aperture.d_r), scan_deg, obstacle)
