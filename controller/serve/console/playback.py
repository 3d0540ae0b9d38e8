"""Playing a schedule from the page, in as many parts as it is paused and stepped into."""

import re
import shutil
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path, PureWindowsPath
from typing import IO, Any

from controller.errors import InputError
from controller.files.shipped import shipped
from controller.report.page.verdict import verdict_of
from controller.report.summary import Summary
from controller.rig.plan import check_playable
from controller.run.pace import Pace
from controller.schedule.reading import read_schedule
from controller.schedule.schedule import Schedule
from controller.serve.console.operator import Errand
from controller.serve.console.recorder import Recorder, summed
from controller.serve.console.setup import Setup
from controller.serve.console.view import View
from controller.verify.result import Results

PACES = {
    "slow": "4 dwells a second",
    "1": "Real time",
    "10": "10 × real time",
    "100": "100 × real time",
    "fast": "As fast as it goes",
}
READING = ("columns", "select", "date_order", "units", "zone")
_SLOW_S = 0.25
_TOO_QUICK_TO_SEE_S = 3.0


class Playback:
    def __init__(self, setup: Setup, view: View, recorder: Recorder) -> None:
        self._setup, self._view, self._recorder = setup, view, recorder
        self.shipped = shipped(".csv")
        self.schedule: Schedule | None = None
        self.place = 0  # of the next dwell
        self.pace, self._span_s, self._summary = "1", 0.0, Summary()
        self._notes: Sequence[str] = ()

    def load(self, path: Path, **reading: Any) -> None:
        """A file that is refused leaves the schedule that was loaded."""
        schedule, rig = read_schedule(path, **reading), self._setup.array.rig
        check_playable(rig, schedule)
        self.stop()
        first, last = (
            next(schedule.batches(1, rig.settings.steering.dwell_s, place)).time_s[0]
            for place in (0, len(schedule) - 1)
        )
        self.schedule, self._notes, self._summary = schedule, schedule.notes, Summary()
        self._span_s = float(last - first)
        self.pace = "slow" if self._span_s < _TOO_QUICK_TO_SEE_S and len(schedule) < 500 else "1"

    def take_in(self, content: IO[bytes], name: str, folder: Path, **reading: Any) -> None:
        """An upload. Its name serves only in messages, and never says where it goes."""
        name = re.sub(r"[^\w .,()+-]", "_", PureWindowsPath(name).name)[-60:].strip(". ")
        folder.mkdir()
        try:
            with (path := folder / f"{name or 'schedule'}").open("wb") as file:
                shutil.copyfileobj(content, file)
            self.load(path, **reading)
        except InputError as error:
            raise InputError(str(error).replace(str(path), path.name)) from None
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def play(self, errand: Errand, *, singly: bool) -> None:
        """From where it was left, until it is halted or the schedule ends."""
        if (schedule := self.schedule) is None:
            raise InputError("load a schedule first.")
        if not self.place:
            self._summary = Summary()
        array, part = (
            self._setup.array,
            range(self.place, self.place + 1 if singly else len(schedule)),
        )
        run = array.prepare(
            schedule, None if singly else self._paced(), None, False, False, part=part
        )
        run.halted |= errand.halted

        def keep(results: Results) -> None:
            self.place += len(results)
            summed(self._summary, results)
            self._view.add(results)
            self._recorder.add(array, results, schedule, run.timing)

        with closing(run.results([keep])) as played:
            for _ in played:
                pass
        if self.place == len(schedule):
            self.stop()

    def stop(self) -> None:
        """Back to the first dwell. The beam stays."""
        self.place = 0
        if self.schedule is not None:
            self._recorder.stop(self.schedule)

    def state(self) -> dict[str, Any]:
        schedule, summary = self.schedule, self._summary
        sources = schedule.sources if schedule else ()
        begun = schedule is not None and summary.statuses.total()
        return {
            "shipped": list(self.shipped),
            "paces": list(PACES.items()),
            "pace": self.pace,
            "shipped_name": next((k for k, path in self.shipped.items() if path in sources), None),
            "name": schedule and schedule.name,
            "notes": list(self._notes),
            "dwells": len(schedule or ()),
            "place": self.place,
            "done": summary.statuses.total(),
            "late": summary.flags["late"],
            "headline": verdict_of(summary, len(schedule or ())).headline if begun else None,
        }

    def _paced(self) -> Pace | None:
        if self.pace == "fast":
            return None
        if self.pace != "slow":
            return Pace(float(self.pace))
        # This pace is only for the eye, so lateness means nothing.
        step_s = self._span_s / max(len(self.schedule or ()) - 1, 1)
        return Pace(step_s / _SLOW_S or 1.0, late_s=3600)
