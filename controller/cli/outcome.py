"""Where a command's results go, and how it ends."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from controller.cli.console import print_lines
from controller.report.summary import Summary
from controller.report.tables import CsvResults, JsonResults
from controller.verify.result import Result


class Outcome:
    """Collects results. Leaving the block prints the summary, even after a failure."""

    def __init__(self, heading: str, out: Path | None, as_json: bool) -> None:
        self.summary = Summary()
        self.stopped: str | None = None
        self._heading, self._out = heading, out
        self._stack = ExitStack()
        self._sinks: list[Callable[[list[Result]], None]] = [self.summary.add]
        self._json = JsonResults() if as_json else None
        for sink in (self._json, CsvResults(out) if out else None):
            if sink is not None:
                self._sinks.append(sink.add)
                self._stack.callback(sink.close)

    def __enter__(self) -> Self:
        return self

    def add(self, results: list[Result]) -> None:
        for sink in self._sinks:
            sink(results)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._stack:
            if error is not None:
                self.stopped = str(error) or "interrupted"
            lines = [("Rig", self._heading), *self.summary.lines()]
            if self.stopped:
                lines.append(("Stopped", "early; the dwells above are kept"))
            if self._out:
                lines.append(("Results", str(self._out)))
            print_lines(lines, err=self._json is not None)
            if self._json is not None:
                head = {"summary": self.summary.as_dict(), "stopped": self.stopped}
                self._json.write(head, sys.stdout)
