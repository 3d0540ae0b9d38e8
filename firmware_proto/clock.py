"""The host's estimate of a device's clock, as an offset and a rate against its own."""

import math
from collections import deque
from typing import Any

from firmware_proto.entries import ahead_by

_MEMORY_S = 10.0
_FINEST_S = 5e-6  # A device's clock may step by a few microseconds.
_LIKELY_RATE = 3e-3  # how far a ceramic resonator is usually off
_WORST_RATE = 1e-2


class DeviceClock:
    """Each reading was taken between its request and its reply, so a quick exchange counts most.

    The device's times are in microseconds, and do not wrap.
    """

    def __init__(self) -> None:
        self.doubt_s = math.inf  # half the quickest recent exchange, which bounds its error
        self.read_s = -math.inf  # when it was last read
        self.taken = 0  # how many readings it has had
        self._samples: deque[tuple[float, float, float]] = deque()  # when, offset, doubt
        self._centre_s = self._offset_s = self._rate = self._earlier_rate = 0.0
        self._rate_doubt = _WORST_RATE
        self._line: tuple[float, float, float] | None = None  # a time on each clock, and the slope

    def __len__(self) -> int:
        return len(self._samples)

    def device_us(self, host_s: float) -> float:
        return (host_s + self._offset_s + self._rate * (host_s - self._centre_s)) * 1e6

    def due_us(self, host_s: float) -> int:
        """`device_us`, on a line that is redrawn only when the estimate has left it by its doubt.

        So beams keep their exact spacing, and do not take on the jitter of the readings.
        """
        best_us, doubt_us = self.device_us(host_s), self.doubt_s * 1e6
        from_s, from_us, slope = self._line or (host_s, best_us, 1e6 * (1 + self._rate))
        due_us = from_us + slope * (host_s - from_s)
        if abs(due_us - best_us) > doubt_us:
            due_us, slope = best_us, 1e6 * (1 + self._rate)
        self._line = host_s, due_us, slope
        return round(due_us)

    def forget(self) -> None:
        """The readings so far no longer hold, though the rate that they gave does."""
        self._samples.clear()
        self._earlier_rate = self._rate

    def host_s(self, device_us: Any) -> Any:
        """For one time, or an array of them."""
        return (device_us / 1e6 - self._offset_s + self._rate * self._centre_s) / (1 + self._rate)

    def add(self, reading_us: int, earliest_s: float, latest_s: float) -> None:
        """The device's clock showed this at some moment between those two of the host's."""
        when_s, doubt_s = (earliest_s + latest_s) / 2, (latest_s - earliest_s) / 2 + _FINEST_S
        expected_us = round(self.device_us(when_s))
        surprise_us = ahead_by(reading_us, expected_us)
        allowed_s = doubt_s + 2 * self.doubt_s + self._rate_doubt * (when_s - self._centre_s)
        if self._samples and abs(surprise_us) / 1e6 > allowed_s:
            self.forget()  # One of the clocks was held up, or has jumped.
        self._samples.append((when_s, (expected_us + surprise_us) / 1e6 - when_s, doubt_s))
        while when_s - self._samples[0][0] > _MEMORY_S:
            self._samples.popleft()
        self.read_s, self.taken = latest_s, self.taken + 1
        self._fit()

    def _fit(self) -> None:
        """A weighted line, whose slope is believed only as far as the readings prove it."""
        self.doubt_s = min(doubt_s for _, _, doubt_s in self._samples)
        rows = [((self.doubt_s / doubt) ** 4, *pair, doubt) for *pair, doubt in self._samples]
        total, first_s = sum(row[0] for row in rows), rows[0][2]
        centre_s = sum(weight * when for weight, when, _, _ in rows) / total
        offset_s = first_s + sum(weight * (each - first_s) for weight, _, each, _ in rows) / total
        spread = along = noise = 0.0
        for weight, when_s, each_s, doubt_s in rows:
            lever = weight * (when_s - centre_s)
            spread += lever * (when_s - centre_s)
            along += lever * (each_s - offset_s)
            noise += (lever * doubt_s) ** 2
        self._centre_s, self._offset_s, self._rate_doubt = centre_s, offset_s, _WORST_RATE
        if noise:
            change, variance = along / spread - self._earlier_rate, noise / spread**2
            belief = change**2 / (change**2 + 4 * variance) / (1 + variance / _LIKELY_RATE**2)
            rate = self._earlier_rate + belief * change
            self._rate = min(max(rate, -2 * _WORST_RATE), 2 * _WORST_RATE)
            self._rate_doubt = min(_WORST_RATE, 4 * math.sqrt(variance) + 1e-5)
