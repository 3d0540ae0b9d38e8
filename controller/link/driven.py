"""Any `Driver` as a link: it gets recovery, and its readings are checked before they count."""

import time
from collections import Counter
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna.columns import Floats
from controller.errors import InputError, LinkError
from controller.link.driver import Capabilities, Driver, Reading
from controller.link.link import Block, Link
from controller.link.readings import CODES, PHASES, Readings
from controller.link.recovery import Patience, Recovery
from controller.link.transports.transport import LinkDown
from controller.steering.encoder import Codes

_NO_NUMBER = 1e30  # SCPI instruments write "not a number" as 9.91e37, and infinity as 9.9e37.


class DrivenLink(Link):
    """After any trouble, the whole beam is set again from its start."""

    def __init__(
        self,
        driver: Driver,
        channels: int,
        bits: int,
        patience: Patience,
        counts: Counter[str] | None = None,
    ) -> None:
        """A driver that keeps its own `counts` gives them here. Otherwise calls are counted."""
        self.name, self.counts = driver.name, Counter() if counts is None else counts
        self._driver, self._channels, self._bits = driver, channels, bits
        self._counts_calls = counts is None
        self._recovery = Recovery(self.name, patience, self._mend, driver.checklist)
        self._staged: Codes | None = None
        self._radiated: Codes | None = None
        self._in_place = False  # whether the device should still hold that beam
        self._has_levels: bool | None = None
        try:
            driver.open()
        except (LinkDown, OSError) as error:
            raise LinkError(f"cannot open {self.name}: {error}.") from None
        self.capabilities = driver.capabilities
        try:
            _check_claims(driver)
            self._recovery.persist(driver.check)
        except BaseException:
            self.close()
            raise

    def stage(self, beam: Block) -> None:
        self._recovery.persist(lambda: self._stage(beam.codes[0]))

    def set(self, beam: Block, ahead: Block | None = None) -> Readings:
        def attempt() -> Reading | None:
            self._radiate(beam.codes[0])
            return self._read() if beam.read[0] else None

        return self._readings(self._recovery.persist(attempt))

    def read(self, *, afresh: bool = False) -> Readings:
        return self._readings(self._recovery.persist(self._restore_and_read))

    def read_power(self) -> float | None:
        def attempt() -> float | None:
            self._restore()
            return self._driver.read_power()

        power_db = self._recovery.persist(attempt)
        if power_db is not None and not (isinstance(power_db, Real) and abs(power_db) < _NO_NUMBER):
            raise self._refusal(f"read_power() gave {power_db!r}, which is no level in dB")
        return power_db

    def held_codes(self) -> Codes | None:
        reading = self._recovery.persist(self._restore_and_read)
        if reading is None or (held := self._values("codes", reading.codes)) is None:
            return None
        for channel in np.flatnonzero(~np.isin(held, np.arange(1 << self._bits)))[:1]:
            number = channel + self._driver.first_channel
            raise self._refusal(f"channel {number} holds a value that is no {self._bits}-bit code")
        return held.astype(np.uint16)

    def confirm(self) -> None:
        def attempt() -> Reading | None:
            self._driver.check()
            return self._restore_and_read()

        if not self._readings(self._recovery.at_once(attempt)).holds_codes:
            raise LinkError(f"{self.name} holds other codes than were sent.")

    def close(self) -> None:
        if not self._recovery.closed.is_set():
            self._recovery.closed.set()
            with self._recovery.lock, suppress(OSError):
                self._driver.close()

    def _mend(self, trouble: Exception) -> None:
        self._staged, self._in_place = None, False
        self.counts["retries"] += 1
        self._driver.recover(trouble)

    def _stage(self, codes: Codes) -> None:
        if self._staged is None or not np.array_equal(codes, self._staged):
            self._staged = None
            self._driver.stage(codes.copy())  # The verdict rests on ours, whatever it does to this.
            self._staged = codes

    def _radiate(self, codes: Codes) -> None:
        self._stage(codes)
        self._staged, self._in_place = None, False
        self.counts["requests"] += self._counts_calls
        self._driver.commit()
        self._radiated, self._in_place, self.applied_s = codes, True, time.perf_counter()

    def _restore(self) -> None:
        if self._radiated is not None and not self._in_place:
            self._radiate(self._radiated)

    def _restore_and_read(self) -> Reading | None:
        self._restore()
        return self._read()

    def _read(self) -> Reading | None:
        if self.capabilities.reads == "none":
            return None
        self.counts["requests"] += self._counts_calls
        reading: Any = self._driver.read()
        if reading is None or isinstance(reading, Reading):
            return reading
        raise self._refusal(f"read() gave a {type(reading).__name__}. Give a Reading, or None")

    def _readings(self, reading: Reading | None) -> Readings:
        """A phase or a level that is no number makes the whole measurement worthless."""
        if reading is None:
            return Readings(1)
        held = self._values("codes", reading.codes)
        holds = held is None or self._radiated is None or np.array_equal(held, self._radiated)
        delays_deg = self._values("delays_deg", reading.delays_deg)
        if delays_deg is None:
            return Readings(1) if held is None else Readings(1, CODES, holds_codes=holds)
        if self.capabilities.reads != "phases":
            raise self._refusal('read() gave phases. Give it Capabilities(reads="phases")')
        levels = self._levels(reading.amplitudes)
        if not (np.abs(delays_deg if levels is None else [delays_deg, levels]) < _NO_NUMBER).all():
            self.counts["unusable_readings"] += 1
            return Readings(1, holds_codes=holds)
        delays = np.rint(delays_deg % 360 * (65536 / 360)).astype(np.uint32).astype(np.uint16)
        words = None
        if levels is not None:
            words = np.rint(levels / (levels.max() or 1.0) * 65535).astype(np.uint16)[None]
        return Readings(1, PHASES, bool(self.capabilities.simulates), holds, delays[None], words)

    def _levels(self, amplitudes: ArrayLike | None) -> Floats | None:
        levels = self._values("amplitudes", amplitudes)
        if self._has_levels not in (None, levels is not None):
            raise self._refusal("read() gave amplitudes for some beams only. Give all or none")
        self._has_levels = levels is not None
        if levels is not None and (levels < 0).any():
            raise self._refusal("read() gave negative amplitudes. Give fields, not decibels")
        return levels

    def _values(self, name: str, values: ArrayLike | None) -> Floats | None:
        if values is None:
            return None
        try:
            numbers = np.asarray(values)
            if numbers.dtype.kind in "iufb" and numbers.size == self._channels:
                return numbers.astype(float).ravel()
            found = f"{numbers.size} of type {numbers.dtype}"
        except ValueError:
            found = "rows of several lengths"
        raise self._refusal(
            f"read() must give {self._channels} real numbers as {name}, not {found}"
        )

    def _refusal(self, why: str) -> LinkError:
        self.counts["error_replies"] += 1
        return LinkError(f"the device on {self.name} failed: {why}.")


def _check_claims(driver: Driver) -> None:
    """A slip here would leave every dwell unverified, with no word of why."""
    kind = type(driver)
    if not isinstance(driver.capabilities, Capabilities):
        raise InputError(f"{driver.name}: capabilities must be a Capabilities(...).")
    if driver.capabilities.reads != "none" and kind.read is Driver.read:
        raise InputError(
            f"{driver.name}: says that it reads {driver.capabilities.reads}. Give it read()."
        )
    if driver.capabilities is Driver.capabilities and kind.read is not Driver.read:
        raise InputError(
            f'{driver.name}: has read(), so give it capabilities = Capabilities(reads="codes"), '
            'or "phases".'
        )
