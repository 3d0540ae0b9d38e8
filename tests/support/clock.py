"""A clock that moves only when the code under test sleeps or looks at it."""

import time

_GLANCE_S = 1e-7  # so that a loop which watches the clock comes to an end


class Clock:
    """It takes the place of the system's, in every thread, until the test ends."""

    def __init__(self, monkeypatch, utc_s=1.8e9):
        self.now_s, self._utc_s, self._alarms = 1000.0, utc_s - 1000.0, []
        self._yield = time.sleep
        for name in ("perf_counter", "monotonic"):
            monkeypatch.setattr(time, name, self.read)
        monkeypatch.setattr(time, "time", lambda: self.read() + self._utc_s)
        monkeypatch.setattr(time, "sleep", self.sleep)

    def read(self):
        self.now_s += _GLANCE_S
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds
        while self._alarms and self._alarms[0][0] <= self.now_s:
            self._alarms.pop(0)[1]()
        self._yield(0)

    def at(self, after_s, action):
        """Do this in whichever thread sleeps past that much time from now."""
        self._alarms.append((self.now_s + after_s, action))
        self._alarms.sort(key=lambda alarm: alarm[0])
