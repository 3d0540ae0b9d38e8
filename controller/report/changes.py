"""Saying when dwells start or stop failing."""

import time
from collections.abc import Callable

from controller.report.wording import describe
from controller.verify.result import Result, Results

_BURST, _EVERY_S = 10, 5.0  # After so many lines in a row, there is one this often.


class Changes:
    """Only a pass ends a run of failures: a dwell that is unverified says nothing."""

    def __init__(self, say: Callable[[str], object]) -> None:
        self._say = say
        self._failing = False
        self._failed = self._unsaid = 0
        self._turned: Result | None = None
        self._allowed, self._since_s = float(_BURST), time.monotonic()

    def add(self, results: Results) -> None:
        for place, status in enumerate(results["status"]):
            if status == ("pass" if self._failing else "fail"):
                self._failing, self._turned = not self._failing, results.row(place)
                self._unsaid += 1
                self._failed *= not self._failing
                self.flush()
            self._failed += status == "fail"

    def flush(self) -> None:
        """Call it now and then, so that the last of many quick changes is said too."""
        now_s = time.monotonic()
        self._allowed = min(_BURST, self._allowed + (now_s - self._since_s) / _EVERY_S)
        self._since_s = now_s
        if self._turned is None or self._allowed < 1:
            return
        what = "started failing" if self._failing else f"stopped failing, after {self._failed:,},"
        others = f" They changed {self._unsaid - 1:,} more times before." * (self._unsaid > 1)
        self._say(f"Dwells {what} with {describe(self._turned)}.{others}")
        self._turned, self._unsaid, self._allowed = None, 0, self._allowed - 1
