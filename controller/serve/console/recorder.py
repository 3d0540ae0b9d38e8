"""Recording from the page. A **take** is one record: of a schedule, or of beams set by hand."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from controller.errors import InputError
from controller.report.page.verdict import verdict_of
from controller.report.summary import Summary
from controller.report.tables import CsvResults
from controller.run.controller import Controller
from controller.run.pace import Timing
from controller.run.record import RunRecord
from controller.schedule.schedule import Schedule
from controller.serve.console.shelf import Shelf
from controller.verify.result import Results

_LISTED = 20


def summed(summary: Summary, results: Results) -> None:
    """Without each dwell's lateness, which a summary keeps, and an hour would pile up."""
    summary.add(results.replaced("lateness_s", [None] * len(results)))


class _Take:
    def __init__(self, shelf: Shelf, array: Controller, schedule: Schedule | None) -> None:
        self.schedule, self.summary, self.stem = schedule, Summary(), shelf.new("run")
        self._array, self._counts = array, array.link_counts
        with ExitStack() as files:
            path, model = self.stem.with_suffix(".db"), array.shifter_model
            record = RunRecord.create(
                path, array.rig, schedule, shifter_model=model, resumable=False
            )
            self.record = files.enter_context(closing(record))
            self._csv = files.enter_context(closing(CsvResults(self.stem.with_suffix(".csv"))))
            self.close = files.pop_all().close

    def add(self, results: Results, timing: Timing | None) -> None:
        first = len(self.record)
        results = results.replaced("index", list(range(first, first + len(results))))
        counts = {k: n - self._counts.get(k, 0) for k, n in self._array.link_counts.items()}
        self.record.add(results, counts, timing)
        self._csv.add(results)
        summed(self.summary, results)


class Recorder:
    """A take begins with the first dwell after it is turned `on`. Any thread may call."""

    def __init__(self, shelf: Shelf, faults: Callable[[], str | None]) -> None:
        """`faults` says which a simulated bank has."""
        self._shelf, self._faults, self._lock = shelf, faults, threading.RLock()
        self.on = False
        self._take: _Take | None = None
        self._takes = deque[dict[str, Any]](maxlen=_LISTED)

    def add(
        self,
        array: Controller,
        results: Results,
        schedule: Schedule | None = None,
        timing: Timing | None = None,
    ) -> None:
        """A beam that is set by hand while a schedule is paused is no part of its record."""
        with self._lock:
            if not self.on or (self._take and self._take.schedule and schedule is None):
                return
            try:
                if self._take is None or self._take.schedule is not schedule:
                    self._close()
                    self._take = _Take(self._shelf, array, schedule)
                    if (faults := self._faults()) is not None:
                        self._take.record.remark({"Faults at the start": faults})
                self._take.add(results, timing)
            except OSError:
                self.stop()
                raise

    def remark(self, words: str) -> None:
        """Of something that was done to the bank."""
        with self._lock:
            if (take := self._take) is not None:
                key = f"Change {len(take.record.about.remarks)}, after {len(take.record):,} rows"
                take.record.remark({key: words})

    def check_idle(self) -> None:
        if self._take is not None:
            raise InputError("a record is of one rig. Stop recording first.")

    def stop(self, schedule: Schedule | None = None) -> None:
        """With a `schedule`, only if the take is of that."""
        with self._lock:
            if schedule is None or (self._take and self._take.schedule is schedule):
                self.on = False
                self._close()

    def state(self) -> dict[str, Any]:
        take = self._take
        return {"on": self.on, "rows": take and len(take.record), "takes": list(self._takes.copy())}

    def _close(self) -> None:
        if (take := self._take) is None:
            return
        self._take, planned = None, None if take.schedule is None else len(take.schedule)
        take.close()
        names = self._shelf.offer(*map(take.stem.with_suffix, (".csv", ".html", ".db")))
        self._takes.appendleft(
            {
                "of": "by hand" if take.schedule is None else take.schedule.name,
                "name": take.stem.name,
                "headline": verdict_of(take.summary, planned).headline,
                "files": dict(zip(("Results", "Report", "Record"), names, strict=True)),
            }
        )
