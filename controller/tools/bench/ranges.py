"""Two ways to show a fixed probe each part of a beam: turn the array, or move the beam."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.frames import about
from controller.run.station import Station
from controller.steering.encoder import Codes
from controller.tools.bench.homing import Homing
from controller.tools.bench.meter import Meter
from controller.tools.bench.positioner import Positioner
from controller.verify.farfield.cuts import Cut, Samples, reached
from controller.verify.farfield.expected import Expected
from controller.verify.farfield.sighting import Noise
from controller.verify.farfield.sweeping import swept_codes, unswept

# Azimuth, elevation and level; then 0 with a positioner, and 1 or 2 for the two codes of a sweep.
OnReading = Callable[[float, float, float, int], object]
_NULL_READINGS = 2  # One that was lost would look like a perfect null.


class Range(ABC):
    """For one beam. Each reading is of a direction, as if the array stood as its mount says."""

    def __init__(
        self, station: Station, expected: Expected, meter: Meter, on_reading: OnReading
    ) -> None:
        self._station, self._expected = station, expected
        self._meter, self._on_reading = meter, on_reading
        self._taken: list[tuple[float, float, float]] = []

    def measure(self) -> tuple[Samples, Noise]:
        limits = self._expected.rig.settings.verify
        self._station.radiate(self._expected.codes)
        homing = Homing(self._read, self._view())
        homing.find()
        if limits.max_sidelobe_db is not None:
            homing.scan()
        return self._finish()

    @abstractmethod
    def _view(self) -> Floats:
        """The least and the most of the places that are in view, along each axis."""

    @abstractmethod
    def _read(self, place: Floats) -> tuple[Floats, float] | None: ...

    @abstractmethod
    def _finish(self) -> tuple[Samples, Noise]: ...

    def _level_db(self, az_deg: float, el_deg: float, swept: int = 0) -> float:
        level_db = self._meter()
        self._station.confirm()
        self._taken.append((az_deg, el_deg, level_db))
        self._on_reading(az_deg, el_deg, level_db, swept)
        return level_db

    def _samples(self) -> Samples:
        return Samples(*np.array(self._taken, float).reshape(-1, 3).T)


class Turned(Range):
    """The beam stays, and the positioner takes the probe along a cut in azimuth."""

    def __init__(
        self,
        station: Station,
        expected: Expected,
        meter: Meter,
        on_reading: OnReading,
        positioner: Positioner,
        probe_deg: tuple[float, float],
    ) -> None:
        super().__init__(station, expected, meter, on_reading)
        self._positioner, self._probe_deg = positioner, probe_deg
        self._cut = cut = Cut(expected, "az", probe_deg[1])
        self._origin = float(cut.step(crossing_of(expected, cut)))

    def _view(self) -> Floats:
        steps = self._cut.step(np.array(self._cut.in_view_deg)) - self._origin
        return np.asarray(steps[:, None])

    def _read(self, place: Floats) -> tuple[Floats, float] | None:
        (low,), (high,) = self._view()
        if not low <= place[0] <= high:
            return None
        return self._read_at(float(self._cut.angle(self._origin + place[0])))

    def _read_at(self, az_deg: float) -> tuple[Floats, float] | None:
        probe_az_deg, el_deg = self._probe_deg
        if not self._positioner.reaches(probe_az_deg - az_deg):
            return None
        az_deg = about(probe_az_deg - self._positioner.turn(probe_az_deg - az_deg), az_deg)
        level_db = self._level_db(az_deg, el_deg)
        self._positioner.confirm()
        return np.array([self._cut.step(az_deg) - self._origin]), level_db

    def _finish(self) -> tuple[Samples, Noise]:
        expected = self._expected
        for null in () if expected.aim.nulls is None else expected.aim.nulls:
            az_deg = float(expected.angles(null)[0])
            if expected.geometry.linear:
                az_deg = float(self._cut.crossing(expected.place(null)))
            for _ in range(_NULL_READINGS if null[2] >= 0 and np.isfinite(az_deg) else 0):
                self._read_at(az_deg)
        return self._samples(), Noise(expected.rig.settings.bench.noise_db)


def crossing_of(expected: Expected, cut: Cut) -> float:
    """The angle at which a cut crosses the beam's target; NaN if it passes it by."""
    if expected.geometry.linear:
        return np.nan if cut.blind else float(cut.crossing(np.zeros(2)))
    near = np.hypot(*expected.place(cut.direction(cut.target_deg))) <= 0.5
    return float(cut.target_deg) if near and not cut.blind else np.nan


class Swept(Range):
    """The array stays, and its beam, which is aimed at the probe, is moved to either side."""

    def __init__(
        self, station: Station, expected: Expected, meter: Meter, on_reading: OnReading
    ) -> None:
        super().__init__(station, expected, meter, on_reading)
        self._codes: list[Codes] = []
        self._places: set[tuple[float, ...]] = set()

    def _view(self) -> Floats:
        expected = self._expected
        rims = expected.place(np.zeros(3)) + np.outer([-1, 1], 0.999 / expected.half_t)
        return np.asarray(rims[:, expected.geometry.steers])

    def _both_axes(self, place: Floats) -> Floats:
        whole = np.zeros(2)
        whole[self._expected.geometry.steers] = place
        return whole

    def _read(self, place: Floats) -> tuple[Floats, float] | None:
        expected = self._expected
        direction = reached(expected, self._both_axes(place))
        other = tuple(place) in self._places
        codes = swept_codes(expected, self._both_axes(place), other=other)
        if np.isnan(direction).any() or codes is None:
            return None
        self._places.add(tuple(place))
        self._station.radiate(codes)
        self._codes.append(codes)
        az_deg, el_deg = map(float, expected.angles(direction))
        return place, self._level_db(az_deg, el_deg, swept=1 + other)

    def _finish(self) -> tuple[Samples, Noise]:
        expected, samples = self._expected, self._samples()
        self._station.radiate(expected.codes)
        noise = Noise(expected.rig.settings.bench.noise_db, swept=True)
        directions = expected.direction(samples.az_deg, samples.el_deg)
        codes = np.array(self._codes, np.uint16)
        return unswept(expected, directions, codes, samples.level_db, noise)
