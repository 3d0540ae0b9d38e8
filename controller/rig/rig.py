"""A rig: an array, its mount and its shifters, ready to steer."""

import copy
import warnings
from collections import OrderedDict
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna.angles import are_plain, checked_frequency, finite_columns, receives
from controller.antenna.columns import Column, Complexes, Floats, no, parts, rows_of, smaller, where
from controller.antenna.coupling import Embedded
from controller.antenna.elements import Element, MeasuredCut
from controller.antenna.frames import (
    ground_vector,
    in_sector,
    mount_matrix,
    platform_matrix,
    to_array,
    to_ground,
)
from controller.antenna.geometry import RIM, Geometry
from controller.antenna.pull import corrected_t
from controller.errors import InputError
from controller.rig.aim import OBSTACLES, Aim
from controller.rig.arrangement import arrangement_of
from controller.rig.boards import Board, boards_of, check_channels
from controller.rig.calibration.blend import Calibration
from controller.rig.element import element_of
from controller.rig.notes import notes_on
from controller.rig.origin import Origin
from controller.rig.parts import Parts
from controller.rig.positions import too_large
from controller.rig.settings import Settings
from controller.steering.encoder import Codes, Encoder
from controller.steering.nulls import in_beam, in_front
from controller.steering.wanted import Wanted
from controller.steering.wiring import Wiring

_ELEMENTS_PER_BATCH = 1 << 18  # More would spread numpy's overhead no further, and leave the cache.
_SLACK_DEG = 1e-9
_BAND = 10  # A dwell's frequency is within this factor of the design's, or its unit is wrong.
SAME_FREQUENCY = 1e-6
_ELEMENTS_KEPT = 1 << 20  # in all the frequencies that are kept worked out


class Rig:
    """Made by `load_rig`. Its public parts are `name`, `shape`, `codes`, `planes` and `face`.

    It steers at its `carrier_hz`, and its bank is read at its `readback_hz`. `aperture` and
    `encoder` are the array and its codes at the one, and `observed` and `reader` at the other.
    """

    def __init__(self, settings: Settings, origin: Origin, face_name: str | None = None) -> None:
        array, mount = settings.array, settings.mount
        self.name = origin.path.stem
        self.settings, self.origin, self.face_name = settings, origin, face_name
        self.path, self.document, self.file = origin.path, origin.document, origin.file
        self.faces: list[Rig] = []  # If it has any, they do the steering, and it only holds them.
        self.bank_spec: object = None  # The loader's, for a simulator, which alone looks inside.
        self.mount = mount_matrix(mount.tilt_deg, mount.facing_deg, mount.roll_deg)
        self.arrangement = arrangement_of(settings, origin)
        self.shape, count = self.arrangement.shape, self.arrangement.count
        self.batch = min(1024, max(1, _ELEMENTS_PER_BATCH // count))
        self.parts = Parts(settings, origin, self.arrangement)
        self.feed, self.table = self.parts.feed, self.parts.table
        attenuator = self.parts.attenuator(array.frequency_hz)
        self._design = self.arrangement.geometry(attenuator.faintest if attenuator else 0.0)
        self._element, self._notes = element_of(array, origin, self._design)
        self._files = [self.file("array.element")] if isinstance(self._element, MeasuredCut) else []
        self._patterns = None
        if array.element_patterns:
            from controller.rig.embedded.patterns import Patterns

            self._patterns = Patterns(array, origin, self._design)
            self._files, self._notes = self._patterns.files, self._patterns.notes
        self._nulls = [ground_vector(null.az_deg, null.el_deg) for null in settings.steering.nulls]
        self._warned: set[str] = set()  # shared with the rig at every other frequency
        self._calibration = self.parts.calibration
        self._receiving: Rig | None
        self.reader: Encoder
        self._carriers: OrderedDict[float, Rig] = OrderedDict()
        self._tune(array.frequency_hz, settings.verify.frequency_hz or array.frequency_hz)
        check_channels("wiring.channels", settings.wiring.channels, count)
        self.wiring = Wiring(self.encoder.planes, settings.wiring.channels)
        self.boards: list[Board] = boards_of(settings, self.arrangement, self.encoder)

    def __repr__(self) -> str:
        return f"<Rig {self.name}: {self.describe()}>"

    @property
    def sources(self) -> list[Path]:
        """Its own file, and every other that it was made from."""
        own = [self.path, *self._files, *self.parts.files, *self.arrangement.files]
        return own + [path for face in self.faces for path in face.sources[1:]]

    @property
    def has_nulls(self) -> bool:
        return bool(self._nulls)

    @property
    def aims_by_frequency(self) -> bool:
        """Whether a dwell's frequency can change its `aim`."""
        lines = self.settings.shifter.delay_step_s and (self.table or self._calibration)
        return bool(self.settings.steering.element_correction or lines)

    def at(self, frequency_hz: float | None) -> "Rig":
        """The same rig, steering at this frequency, and read there unless it names another.

        A **tuning** is a frequency, made negative for a dwell that receives. This takes those too.
        """
        if frequency_hz is not None and frequency_hz < 0:
            return self.at(-frequency_hz).receiving()
        design_hz = self.settings.array.frequency_hz
        if frequency_hz is None or abs(frequency_hz / self.carrier_hz - 1) <= SAME_FREQUENCY:
            return self
        if (other := self._carriers.get(frequency_hz)) is None:
            if not design_hz / _BAND <= frequency_hz <= design_hz * _BAND:
                raise InputError(
                    f"a frequency of {frequency_hz:.9g} Hz is far from the rig's {design_hz:.9g} "
                    "Hz. Give hertz, or state the unit: for a column, as in frequency_ghz."
                )
            if len(self._carriers) >= min(1024, max(4, _ELEMENTS_KEPT // self.aperture.count)):
                self._carriers.popitem(last=False)
            other = copy.copy(self)
            other._tune(frequency_hz, self.settings.verify.frequency_hz or frequency_hz)
            self._carriers[frequency_hz] = other
        return other

    def receiving(self) -> "Rig":
        if self.settings.shifter.reciprocal:
            return self
        if self._receiving is None:
            other = copy.copy(self)
            other.encoder = self.encoder.mirrored()
            other.reader = self.reader.mirrored() if self.detuning else other.encoder
            self._receiving = other._receiving = other
        return self._receiving

    def read_at(self, frequency_hz: float) -> "Rig":
        """The same rig, with its phases read at this frequency."""
        if frequency_hz == self.readback_hz:
            return self
        other = copy.copy(self)
        other._read(frequency_hz)
        return other

    def calibrated_by(self, calibration: Calibration | None) -> "Rig":
        other = copy.copy(self)
        other._calibration, other._carriers = calibration, OrderedDict()
        other._tune(self.carrier_hz, self.readback_hz)
        return other

    def _tune(self, carrier_hz: float, readback_hz: float) -> None:
        self.carrier_hz = carrier_hz
        self.aperture, self._steered_element, self.encoder = self._there(carrier_hz)
        self._read(readback_hz)
        # How far a slope error at the tolerance can move the beam on the T plane (eq. 33).
        d_r = self.aperture.d_r[self.aperture.steers].min()
        self.tolerance_t = float(np.radians(self.settings.verify.phase_tolerance_deg) / d_r)

    def _read(self, frequency_hz: float) -> None:
        self.readback_hz, self.detuning = frequency_hz, frequency_hz / self.carrier_hz - 1
        self._receiving = None
        own = self.aperture, self._steered_element, self.encoder
        self.observed, self.element, self.reader = (
            self._there(frequency_hz) if self.detuning else own
        )

    def _there(self, frequency_hz: float) -> tuple[Geometry, Element, Encoder]:
        geometry = self._design.scaled(frequency_hz / self.settings.array.frequency_hz)
        if self.arrangement.positions and (why := too_large(geometry.positions)):
            raise InputError(f"at {frequency_hz:.9g} Hz, {why}.")
        patterns = self._patterns.at(frequency_hz) if self._patterns else None
        encoder = self.parts.encoder(geometry, frequency_hz, patterns, self._calibration)
        return geometry, patterns or self._element, encoder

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

    def file_notes(self) -> list[str]:
        """How the tables that it names were read."""
        if self.faces:
            return list(dict.fromkeys(note for face in self.faces for note in face.file_notes()))
        positions = self.arrangement.positions
        return list(
            dict.fromkeys(
                [*(positions.notes if positions else ()), *self._notes, *self.parts.notes]
            )
        )

    def describe(self) -> str:
        settings, planes = self.settings, self.encoder.planes
        words = [
            f"{f'{len(self.faces)} faces of ' * bool(self.faces)}{self.arrangement.describe()}",
            f"{planes.bits} bits{' of delay' * bool(settings.shifter.delay_step_s)}",
            f"{self.feed.kind} feed",
            planes.attenuator_bits and f"{planes.attenuator_bits}-bit attenuators",
            planes.delay_lines and f"{planes.delay_lines:,} subarray delays",
            self.boards and f"{len(self.boards)} boards",
            self.detuning and f"read {self.detuning:+.2%} off its frequency",
        ]
        return ", ".join(str(word) for word in words if word)

    def notes(self) -> list[str]:
        """What a verdict on this rig takes on trust, and what in it is likely to be a mistake."""
        if self.faces:
            return list(dict.fromkeys(note for face in self.faces for note in face.notes()))
        return [
            *self.file_notes(),
            *notes_on(self.settings, self.arrangement, self.parts, self.boards),
        ]

    def codes(
        self,
        az_deg: ArrayLike,
        el_deg: ArrayLike,
        *,
        heading_deg: ArrayLike = 0.0,
        pitch_deg: ArrayLike = 0.0,
        roll_deg: ArrayLike = 0.0,
        frequency_hz: float | None = None,
        tx_rx: Literal["tx", "rx"] = "tx",
    ) -> Codes:
        """Every shifter's code, in element order: nx × ny, after any axes of the directions.

        Raises InputError if a direction is unreachable.
        """
        beams = self.beams(az_deg, el_deg, (heading_deg, pitch_deg, roll_deg), frequency_hz, tx_rx)
        return beams[..., : self.aperture.count].reshape(*beams.shape[:-1], *self.shape)

    def planes(
        self,
        az_deg: ArrayLike,
        el_deg: ArrayLike,
        *,
        heading_deg: ArrayLike = 0.0,
        pitch_deg: ArrayLike = 0.0,
        roll_deg: ArrayLike = 0.0,
        frequency_hz: float | None = None,
        tx_rx: Literal["tx", "rx"] = "tx",
    ) -> dict[str, Codes]:
        """`codes` as "phase"; with those of any "attenuator", and of each subarray's "delay"."""
        beams = self.beams(az_deg, el_deg, (heading_deg, pitch_deg, roll_deg), frequency_hz, tx_rx)
        return self.shaped(beams)

    def shaped(self, beams: Codes) -> dict[str, Codes]:
        return {
            name: codes if name == "delay" else codes.reshape(*codes.shape[:-1], *self.shape)
            for name, codes in self.encoder.planes.split(beams).items()
        }

    def beams(
        self,
        az_deg: ArrayLike,
        el_deg: ArrayLike,
        attitude_deg: tuple[ArrayLike, ArrayLike, ArrayLike] = (0.0, 0.0, 0.0),
        frequency_hz: float | None = None,
        tx_rx: str = "tx",
    ) -> Codes:
        """All of each direction's codes, as one row."""
        rig = self.alone().at(checked_frequency(frequency_hz))
        rig = rig.receiving() if tx_rx != "tx" and receives([tx_rx]).item() else rig
        if are_plain(az_deg, el_deg, *attitude_deg):
            turned = np.array(attitude_deg, float) if any(attitude_deg) else None
            if (aim := rig.aim(az_deg, el_deg, turned)).reachable:
                return np.asarray(rig._encoded(aim)[0])
        names = ("heading_deg", "pitch_deg", "roll_deg")
        angles = finite_columns(
            az_deg=az_deg, el_deg=el_deg, **dict(zip(names, attitude_deg, strict=True))
        )
        az, el, *attitude = (column.ravel() for column in angles)
        aim = rig.aim(az, el, np.stack(attitude, axis=1) if np.any(attitude) else None)
        for row in np.flatnonzero(aim.obstacle)[:1]:
            why = OBSTACLES[aim.obstacle[row]][1]
            raise InputError(f"azimuth {az[row]:g}°, elevation {el[row]:g}° is unreachable: {why}.")
        codes = np.empty((len(az), self.encoder.planes.width), np.uint16)
        for rows in (slice(start, start + self.batch) for start in range(0, len(az), self.batch)):
            codes[rows] = rig._encoded(aim.rows(rows))
        return codes.reshape(*angles[0].shape, codes.shape[1])

    def safe_beam(self) -> Codes | None:
        beam_deg = self.settings.safe.beam_deg
        return self.beams(beam_deg[0], beam_deg[1]) if beam_deg else None

    def _encoded(self, aim: Aim) -> Codes:
        if aim.nulls is not None and in_beam(self.aperture, aim.t, aim.nulls).any():
            message = "a null lies on the main lobe or a grating lobe, so those codes leave it out."
            warnings.warn(message, stacklevel=4)
        return self.encoder.codes(Wanted.of(self.aperture, aim.t, aim.nulls))

    def fields_toward(self, direction: Floats) -> Complexes:
        """What each element adds there with its shifter at no delay, and its attenuator open."""
        aperture = self.observed
        turns = aperture.turns(aperture.t_plane(direction))
        fields = np.exp(2j * np.pi * (turns - turns[0]))
        if self.reader.patterns is not None:
            fields *= self.reader.patterns.ratios(direction)
        return np.asarray(fields if self.encoder.attenuator else fields * aperture.weights)

    def past_cut(self, target: Floats) -> Column:
        """Whether the element's pattern toward each target is only a guess."""
        if not isinstance(self.element, MeasuredCut | Embedded):
            return False
        lacks = self.element.lacks(target)
        if self._patterns is not None and not self._patterns.covers(self.readback_hz):
            lacks = lacks | True
        return lacks if target.ndim > 1 else bool(lacks)

    def guesses(self, aim: Aim) -> Column:
        """Whether a verdict rests on a guess at the pattern: at the target, a null or a lobe."""
        guessed = self.past_cut(aim.target)
        if isinstance(self.element, Embedded):
            if aim.nulls is not None:
                guessed = guessed | (self.element.lacks(aim.nulls) & in_front(aim.nulls)).any(-1)
            if self.settings.verify.max_sidelobe_db is not None:
                guessed = guessed | (not self.element.fills_view(self.aperture))
        return guessed if aim.target.ndim > 1 else bool(guessed)

    def aim(
        self,
        az_deg: Column,
        el_deg: Column,
        attitude_deg: Floats | None = None,
        nulls_deg: Floats | None = None,
    ) -> Aim:
        """`nulls_deg` are rows of azimuth and elevation, which add to the rig's own nulls."""
        ground = ground_vector(az_deg, el_deg)
        matrix = self.mount if attitude_deg is None else self.mount @ platform_matrix(attitude_deg)
        target = to_array(matrix, ground)
        scan_deg, t = self.aperture.scan_deg(target), self.aperture.t_plane(target)
        if self.settings.steering.element_correction:
            reach = max(0.5, 1 - self.tolerance_t)
            t = corrected_t(self.aperture, self._steered_element, target, reach)
        obstacle = self.obstacle(ground, el_deg, target, t, scan_deg)
        watches_cut = isinstance(self._element, MeasuredCut) and not self._warned
        if watches_cut and rows_of(self.past_cut(target) & (obstacle == 0)) is not None:
            self._warned.add("past-cut")
            warnings.warn(
                f"a scan goes past the end of the cut in {self.settings.array.element}, where the "
                "element's gain is not known. It is taken to stay level, and such dwells are "
                "flagged past-cut. Give a wider cut, or lower steering.max_scan_deg.",
                stacklevel=1,
            )
        nulls = self._nulls if nulls_deg is None else [*self._nulls, *ground_vector(*nulls_deg.T)]
        if not nulls:
            return Aim(matrix, target, t, scan_deg, obstacle)
        nulls = [np.broadcast_to(to_array(matrix, each), target.shape) for each in nulls]
        return Aim(matrix, target, t, scan_deg, obstacle, np.stack(nulls, axis=-2))

    def obstacle(
        self, ground: Floats, el_deg: Column, target: Floats, t: Floats, scan_deg: Column
    ) -> Column:
        """A place in OBSTACLES, for directions that are given in each of those forms."""
        limits = self.settings.steering
        obstacle = where(no(self.encoder.reaches(t)), 5, 0)
        # Past 90°, a flipped pass comes down again on the other side.
        low = smaller(el_deg, 180 - el_deg) < limits.min_el_deg - _SLACK_DEG
        obstacle = where(scan_deg > limits.max_scan_deg + _SLACK_DEG, 2, where(low, 3, obstacle))
        for sector in limits.keep_out:
            seen = ground if sector.frame == "ground" else to_ground(self.mount, target)
            obstacle = where(in_sector(seen, sector.az_deg, sector.el_deg), 4, obstacle)
        return where(parts(target)[2] < -RIM, 1, obstacle)
