"""What every tab shows. It lives here, so that a reload or a second tab shows the same."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from controller.errors import Tripped
from controller.report.wording import describe
from controller.run.glimpse import Glimpse
from controller.serve.console.strip import Strip
from controller.serve.console.subjects import Subject
from controller.serve.console.verdict import refusal_of, verdict_on
from controller.verify.result import Result, Results

_MOST_NOTES = 20


class View:
    """Results come in from whichever thread plays them, which never waits for a tab."""

    def __init__(self, subject: Subject, notes: Sequence[str], planned: int | None = None) -> None:
        """`planned` is how many dwells a watched run has."""
        self.subject, self._notes, self._planned = subject, notes, planned
        self.face = 0  # the one that is shown, which follows the beam
        self.failure: Exception | None = None  # of the last look at the bank
        self.ended: str | None = None
        self.by_hand = False  # whether someone waits for each picture
        self.controls: Callable[[], dict[str, Any]] | None = None
        self.news = threading.Event()
        self._strip, self._tally, self._lock = Strip(), Counter[str](), threading.Lock()
        self._refused: Result | None = None
        self._failed: Result | None = None

    def glimpse(self) -> Glimpse | None:
        return self.subject.glimpse(self.face)

    def add(self, results: Results, *, follow: bool = True) -> None:
        statuses, last = results["status"], len(results) - 1
        with self._lock:
            self._tally.update(statuses)
            self._strip.add(results)
        self._refused = results.row(last) if statuses[last] == "unreachable" else None
        if "fail" in statuses:
            self._failed = results.row(last - statuses[::-1].index("fail"))
        if follow and (name := next(filter(None, reversed(results["face"])), None)):
            names = [face.face_name for face in self.subject.rig.faces]
            self.face = names.index(name) if names else 0

    def chart(self, result: Result) -> None:
        """A fresh verdict on the beam that is held. It is no new dwell."""
        with self._lock:
            self._strip.add(Results.of_rows([result]))

    def forget_refusal(self) -> None:
        self._refused = None

    def state(self) -> dict[str, Any]:
        rig, glimpse, link = self.subject.rig, self.glimpse(), self.subject.link()
        with self._lock:
            points, tally = list(self._strip.points), dict(self._tally)
        refused, failed, verdict = self._refused, self._failed, verdict_on(glimpse)
        calibrated = bool((rig.faces or [rig])[self.face].parts.calibration)
        return {
            "rig": {"name": rig.name, "words": rig.describe() + ", calibrated" * calibrated},
            "faces": [face.face_name for face in rig.faces],
            "face": self.face,
            "link": link._asdict() | _trouble(link.up, self.failure),
            "verdict": refusal_of(refused, verdict) if refused else verdict,
            "age_s": glimpse and int(time.perf_counter() - glimpse.seen_s),
            "refused": refused and [refused.az_deg, refused.el_deg],
            "last_failure": failed and describe(failed),
            "strip": points,
            "tally": tally,
            "planned": self._planned,
            "notes": list(self._notes[-_MOST_NOTES:]),
            "ended": self.ended,
            "controls": self.controls and self.controls(),
        }


def _trouble(up: bool, failure: Exception | None) -> dict[str, str | None]:
    """With any, what the page shows is stale."""
    trouble = "Link lost" if not up else "Device error" if failure else None
    return {
        "trouble": "Watchdog tripped" if isinstance(failure, Tripped) else trouble,
        "why": None if failure is None else str(failure),
    }
