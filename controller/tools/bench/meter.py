"""Where a reading of power comes from: an instrument, a user's function, or the bank's probe."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Protocol

from controller.errors import InputError, LinkError
from controller.rig.bench_settings import BenchSettings
from controller.run.station import Station
from controller.tools.bench.instrument import LIMIT_DB, instrument

ReadPower = Callable[[], float]


class Meter(Protocol):
    def tune(self, frequency_hz: float) -> None: ...

    def __call__(self) -> float:
        """A new reading, in dB."""


class _Plain:
    def __init__(self, read: Callable[[], object], name: str) -> None:
        self._read, self._name = read, name

    def tune(self, frequency_hz: float) -> None:
        """A bank is tuned with each beam."""

    def __call__(self) -> float:
        level_db = self._read()
        if not (isinstance(level_db, Real) and abs(float(level_db)) <= LIMIT_DB):
            raise LinkError(f"{self._name} gave {level_db!r}, which is no level in dB.")
        return float(level_db)


@contextmanager
def meter_of(
    station: Station, bench: BenchSettings, own: ReadPower | None, hertz: Sequence[float]
) -> Iterator[Meter]:
    """One that cannot be read, or tuned to those frequencies, fails before any beam moves."""
    tunable = station.can_tune(hertz)
    if own is not None or bench.instrument is not None:
        # Its owner may have tuned it to any one frequency.
        tunable = len(hertz) <= 1 or (own is None and bench.tune is not None)
    if not tunable:
        raise InputError(
            "the meter cannot be tuned to each of those frequencies. Give an instrument, and its "
            "command as bench.tune; or measure one frequency at a time."
        )
    if own is not None:
        yield _Plain(own, "the meter")
    elif bench.instrument is not None:
        with instrument(bench) as meter:
            meter()
            yield meter
    elif station.read_power() is None:
        raise InputError(f"{station.link} has no power probe. Give --instrument.")
    else:
        yield _Plain(station.read_power, f"the probe on {station.link}")
