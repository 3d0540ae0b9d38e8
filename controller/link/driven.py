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
from firmware_proto.planes import Planes

_NO_NUMBER = 1e30  # SCPI instruments write "not a number" as 9.91e37, and infinity as 9.9e37.


class DrivenLink(Link):
    """After any trouble, the whole beam is set again from its start."""

    def __init__(
        self,
        driver: Driver,
        planes: Planes,
        hertz: tuple[float, float],
        patience: Patience,
        counts: Counter[str] | None = None,
    ) -> None:
        """`hertz` are the design frequency, and that of a readback if no beam names its own.

        A driver that keeps its own `counts` gives them here. Otherwise calls are counted.
        """
        self._resends = patience.resends
        self.name, self.counts = driver.name, Counter() if counts is None else counts
        self._driver, self._planes, (self._design_hz, self._rest_hz) = driver, planes, hertz
        self.tunes = type(driver).tune is not Driver.tune
        self._wanted_hz = self._rest_hz
        self._tuned_hz: float | None = None
        _check_planes(driver, planes)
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

    @property
    def down(self) -> bool:
        return self._recovery.down

    def recall(self, recalled: bool, *, forget: bool = False) -> None:
        self._recovery.recalled = recalled
        if forget:
            self._radiated = None

    def restarts(self) -> int:
        return self.counts["retries"]

    def stage(self, beam: Block) -> None:
        self._recovery.persist(lambda: self._stage(beam.codes[0]))

    def set(self, beam: Block, ahead: Block | None = None) -> Readings:
        self._wanted_hz = (beam.tunes_hz[0] or self._design_hz) if beam.tunes_hz else self._rest_hz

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

    def held_codes(self) -> dict[str, Codes]:
        held = self._held(self._recovery.persist(self._restore_and_read))
        for name, codes in held.items():
            bits = self._planes.named[name].bits
            for channel in np.flatnonzero(~np.isin(codes, np.arange(1 << bits)))[:1]:
                number = channel + self._driver.first_channel
                raise self._refusal(f"channel {number} holds a value that is no {bits}-bit code")
        return {name: codes.astype(np.uint16) for name, codes in held.items()}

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

    def _mend(self, trouble: Exception) -> bool:
        self._staged, self._in_place, self._tuned_hz = None, False, None
        self.counts["retries"] += 1
        self._driver.recover(trouble)
        moved, self._radiated = self.applied_s > 0, self._radiated if self._resends else None
        return moved

    def _stage(self, codes: Codes) -> None:
        if self._staged is None or not np.array_equal(codes, self._staged):
            self._staged = None
            planes = self._planes.split(codes.copy())  # The verdict rests on ours, come what may.
            if "attenuator" in planes:
                self._driver.stage_attenuators(planes["attenuator"])
            if "delay" in planes:
                self._driver.stage_delays(planes["delay"])
            self._driver.stage(planes["phase"])
            self._staged = codes

    def _radiate(self, codes: Codes) -> None:
        if self.tunes and self._tuned_hz != self._wanted_hz:
            self._driver.tune(float(self._wanted_hz))
            self._tuned_hz = self._wanted_hz
        self._stage(codes)
        self._staged, self._in_place = None, False
        self.counts["requests"] += self._counts_calls
        self._driver.commit()
        self._radiated, self._in_place, self.applied_s = codes, True, time.perf_counter()

    def _restore(self) -> None:
        if (codes := self._radiated) is not None and not self._in_place:
            self._radiate(codes)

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
        held = self._held(reading)
        sent = held if (codes := self._radiated) is None else self._planes.split(codes)
        holds = all(np.array_equal(own, sent[name]) for name, own in held.items())
        delays_deg = self._values("delays_deg", reading.delays_deg)
        if delays_deg is None:
            return Readings(1, CODES * ("phase" in held), holds_codes=holds)
        if self.capabilities.reads != "phases":
            raise self._refusal('read() gave phases. Give the driver Capabilities(reads="phases")')
        levels = self._levels(reading.amplitudes)
        if not (np.abs(delays_deg if levels is None else [delays_deg, levels]) < _NO_NUMBER).all():
            self.counts["unusable_readings"] += 1
            return Readings(1, holds_codes=holds)
        delays = np.rint(delays_deg % 360 * (65536 / 360)).astype(np.uint32).astype(np.uint16)
        words = None
        if levels is not None:
            words = np.rint(levels / (levels.max() or 1.0) * 65535).astype(np.uint16)[None]
        return Readings(1, PHASES, bool(self.capabilities.simulates), holds, delays[None], words)

    def _held(self, reading: Reading | None) -> dict[str, Floats]:
        held = {}
        for name, plane in self._planes.named.items():
            field = "codes" if name == "phase" else f"{name}_codes"
            if (
                codes := self._values(field, getattr(reading, field, None), plane.channels)
            ) is not None:
                held[name] = codes
        return held

    def _levels(self, amplitudes: ArrayLike | None) -> Floats | None:
        levels = self._values("amplitudes", amplitudes)
        if self._has_levels not in (None, levels is not None):
            raise self._refusal("read() gave amplitudes for some beams only. Give all or none")
        self._has_levels = levels is not None
        if levels is not None and (levels < 0).any():
            raise self._refusal("read() gave negative amplitudes. Give fields, not decibels")
        return levels

    def _values(self, name: str, values: ArrayLike | None, count: int = 0) -> Floats | None:
        count = count or self._planes.elements
        if values is None:
            return None
        try:
            numbers = np.asarray(values)
            if numbers.dtype.kind in "iufb" and numbers.size == count:
                return numbers.astype(float).ravel()
            found = f"{numbers.size} of type {numbers.dtype}"
        except ValueError:
            found = "rows of several lengths"
        raise self._refusal(f"read() must give {count} real numbers as {name}, not {found}")

    def _refusal(self, why: str) -> LinkError:
        self.counts["error_replies"] += 1
        return LinkError(f"the device on {self.name} failed: {why}.")


def _check_planes(driver: Driver, planes: Planes) -> None:
    for name, what in (("attenuator", "attenuators"), ("delay", "subarrays")):
        method = f"stage_{name}s"
        if name in planes.named and getattr(type(driver), method) is getattr(Driver, method):
            raise InputError(
                f"{driver.name}: the rig has {what}, so give the driver {method}(codes)."
            )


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
