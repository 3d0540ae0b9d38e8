"""Steering one beam at a time for other programs, and keeping the rows."""

import time
import warnings
from collections.abc import Callable
from typing import Any

from controller.errors import LinkError
from controller.report.changes import Changes
from controller.run.controller import Controller
from controller.run.run import Keeper
from controller.verify.result import Result, Results


class Desk:
    """Rows wait for `flush`, so that no client waits for the disk."""

    def __init__(self, array: Controller, keeper: Keeper, say: Callable[[str], object]) -> None:
        self._array, self._keeper, self._changes = array, keeper, Changes(say)
        self._started_s, self._rows = time.perf_counter(), list[Result]()
        self.rig = array.rig
        self.lost: LinkError | None = None  # why the beam's position is unknown

    def steer(self, *, time_s: float | None = None, **dwell: Any) -> Result:
        """A dwell with no time has that since the start."""
        time_s = round(time.perf_counter() - self._started_s, 6) if time_s is None else time_s
        return self._array.steer(time_s=time_s, **dwell)

    def keep(self, row: Result) -> None:
        self._rows.append(row)

    def flush(self) -> None:
        rows, self._rows = self._rows, []
        if rows:
            self._changes.add(results := Results.of_rows(rows))
            self._keeper(results)
        self._changes.flush()

    def holds_beam(self) -> bool:
        try:
            self._array.confirm()
        except LinkError as error:
            if self.lost is None:
                warnings.warn(f"the beam's position is unknown: {error}", stacklevel=1)
            self.lost = error
        else:
            self.lost = None
        return self.lost is None
