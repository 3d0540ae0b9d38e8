"""Where a command's results go, and its summary."""

import sys
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Self

import click

from controller.cli.printing import notes, print_lines
from controller.report.junit import JunitResults
from controller.report.summary import Summary
from controller.report.tables import CsvResults, JsonResults
from controller.run.record import RunRecord
from controller.run.run import Keeper, Keepers
from controller.verify.result import Judged


class Outcome:
    """Its `keepers` take results. Leaving the block prints the summary, even after a failure."""

    def __init__(
        self, heading: str, out: Path | None, as_json: bool, junit: Path | None = None
    ) -> None:
        self.summary = Summary()
        self.stopped: str | None = None
        self._heading, self._out = heading, out
        self._stack = ExitStack()
        self.keepers: list[Keeper] = [self.summary.add]
        self._csv = CsvResults(out) if out else None
        self._json = JsonResults() if as_json else None
        self._junit = JunitResults(junit, heading) if junit else None
        self.allowances: dict[str, bool] = {}  # as `Summary.objections` takes them
        for table in (self._csv, self._json, self._junit):
            if table is not None:
                self.keepers.append(table.add)
                self._stack.callback(table.close)

    def __enter__(self) -> Self:
        return self

    def keep(
        self, judged: Judged, record: RunRecord | None, link_counts: Mapping[str, int]
    ) -> None:
        """A file that fails does not keep the results from the others."""
        recording = (
            [partial(record.add, link_counts=link_counts, cuts=judged.cuts)]
            if record is not None
            else []
        )
        keepers = Keepers([*recording, *self.keepers])
        keepers.add(judged.results)
        keepers.check()

    def exit_status(self, **options: bool) -> int:
        """Also says why, where a run fails with no dwell that failed."""
        for reason in self.summary.objections(**options):
            click.echo(f"Failed, because {reason}.", err=True)
        return self.summary.exit_status(**options)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._stack:
            if error is not None:
                self.stopped = str(error) or "interrupted"
            lines = [("Rig", self._heading), *self.summary.lines()]
            if isinstance(error, OSError):
                lines.append(("Stopped", "early, and not all of the dwells above could be kept"))
            elif self.stopped:
                lines.append(("Stopped", "early; the dwells above are kept"))
            if self._csv is not None:
                short = self._csv.count < self.summary.statuses.total()
                held = f", with only the first {self._csv.count:,} rows" if short else ""
                lines.append(("Results", f"{self._out}{held}"))
            if self._junit is not None:
                reasons = self.summary.objections(**self.allowances)
                reasons += [f"it was stopped: {self.stopped}"] * bool(self.stopped)
                self._junit.write(reasons, "\n".join(f"{name:12} {text}" for name, text in lines))
            print_lines(lines, err=self._json is not None)
            if self._json is not None:
                head = {"summary": self.summary.as_dict(), "stopped": self.stopped, "notes": notes}
                self._json.write(head, sys.stdout)
