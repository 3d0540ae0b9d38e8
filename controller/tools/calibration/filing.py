"""The file that a calibration goes to: checked before anything is measured, and written last."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from controller.antenna.angles import checked_frequency
from controller.errors import InputError
from controller.files.claims import claimed
from controller.files.output import check_outputs
from controller.rig.calibration.blend import Calibration
from controller.rig.calibration.file import write_calibration
from controller.rig.calibration.point import Method, Point
from controller.rig.rig import Rig


class Filing(NamedTuple):
    rig: Rig
    path: Path
    temperature_c: float | None
    earlier: Calibration

    def write(self, points: Sequence[Point]) -> None:
        self.check(points[0].temperature_c)
        write_calibration(self.path, self.rig.parts.made_for(), self.earlier.with_points(points))

    def check(self, temperature_c: float | None) -> None:
        stated = bool(self.earlier.temperatures_c)
        if self.earlier.points and stated and temperature_c is None:
            raise InputError(f"{self.path}: its points state a temperature. Give --temperature.")
        if self.earlier.points and not stated and temperature_c is not None:
            raise InputError(
                f"{self.path}: states no temperature, so a point at {temperature_c:g} °C cannot be "
                "added. Make the file again with --temperature, or write the temperature at which "
                "it was made into its temperature_c."
            )


@contextmanager
def filing(
    rig: Rig, path: Path, temperature_c: float | None, add: bool, inputs: Sequence[Path] = ()
) -> Iterator[Filing]:
    """With no temperature given, it is the rig's. Other writers are kept off meanwhile."""
    shifter = rig.settings.shifter
    if temperature_c is None:
        temperature_c = shifter.temperature_c
    elif not (isinstance(temperature_c, Real) and -273.15 <= temperature_c <= 1000):
        raise InputError(f"temperature_c is {temperature_c!r}. Give degrees Celsius.")
    in_use = rig.file("shifter.calibration") if shifter.calibration else None
    check_outputs([path], [*(source for source in rig.sources if source != in_use), *inputs])
    with claimed(path):
        earlier = Calibration([])
        if add and path.exists():
            earlier = rig.parts.read_calibration(path)
        elif add:
            warnings.warn(f"{path} does not exist yet, so it is made afresh.", stacklevel=3)
        yield Filing(rig, path, temperature_c, earlier)


def frequencies_of(rig: Rig, frequencies_hz: Sequence[float] | None) -> list[float]:
    """Rising, and each one that the rig can steer at."""
    if rig.alone().detuning:
        raise InputError(f"{rig.path}: remove verify.frequency_hz, and give --frequencies.")
    if isinstance(frequencies_hz, str | Real):
        raise InputError("frequencies_hz is a list, as in [9e9, 9.5e9].")
    given = [rig.carrier_hz] if frequencies_hz is None else list(frequencies_hz)
    if not given:
        raise InputError("give at least one frequency.")
    return sorted({rig.at(checked_frequency(each)).carrier_hz for each in given})


def point_of(rig: Rig, method: Method, temperature_c: float | None, keys: dict[str, Any]) -> Point:
    return Point(
        method=method,
        made_utc=datetime.now(UTC).isoformat(timespec="seconds"),
        frequency_hz=rig.carrier_hz,
        temperature_c=temperature_c,
        **keys,
    )
