"""The controller that scripts and commands use."""

import os
import threading
from collections.abc import Iterator
from typing import Self

from controller.errors import InputError
from controller.link.connect import connect
from controller.replay.face import Face
from controller.replay.loop import play
from controller.rig.loader import load_rig
from controller.rig.rig import Rig
from controller.schedule.reading import read_schedule
from controller.schedule.schedule import Schedule
from controller.verify.result import Result

ScheduleLike = Schedule | str | os.PathLike[str]


class Controller:
    """Holds the bank from when it is made until it is closed. The last beam stays set."""

    def __init__(self, rig: Rig | str | os.PathLike[str], link: str | None = None) -> None:
        self.rig = rig = rig if isinstance(rig, Rig) else load_rig(rig)
        self._face = Face(rig, connect(rig, link))
        self._stop = threading.Event()
        self._steered = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def link(self) -> str:
        return self._face.driver.name

    @property
    def link_counts(self) -> dict[str, int]:
        """Requests sent, and each cause of trouble that the link rode out."""
        return dict(self._face.driver.counts)

    def steer(
        self,
        az_deg: float,
        el_deg: float,
        *,
        time_s: float | None = None,
        label: str | None = None,
        heading_deg: float = 0.0,
        pitch_deg: float = 0.0,
        roll_deg: float = 0.0,
    ) -> Result:
        """Set one beam and verify it. Calls count as dwells, `dwell_s` apart by default."""
        dwell_s = self.rig.settings.steering.dwell_s
        one = Schedule.of(
            az_deg,
            el_deg,
            time_s=round(self._steered * dwell_s, 9) if time_s is None else time_s,
            label=None if label is None else [label],
            heading_deg=heading_deg,
            pitch_deg=pitch_deg,
            roll_deg=roll_deg,
        )
        if len(one) != 1:
            raise InputError("steer takes one direction. For several, use run(Schedule.of(...)).")
        (batch,) = one.batches(1, dwell_s)
        ((result,),) = play(self._face, [batch._replace(first=self._steered)], threading.Event())
        self._steered += 1
        return result

    def run(self, schedule: ScheduleLike) -> list[Result]:
        """Play a schedule, and give a result for each of its dwells."""
        return [result for results in self.replay(schedule) for result in results]

    def replay(self, schedule: ScheduleLike) -> Iterator[list[Result]]:
        """Play a schedule as it is iterated, and give its results a few at a time."""
        if isinstance(schedule, str | os.PathLike):
            schedule = read_schedule(schedule)
        if not isinstance(schedule, Schedule):
            raise InputError("give a schedule's file or name, or Schedule.of(az_deg, el_deg).")
        self._stop.clear()
        self._face.fresh = True
        batches = schedule.batches(self.rig.batch, self.rig.settings.steering.dwell_s)
        return play(self._face, batches, self._stop)

    def stop(self) -> None:
        """End the run after the present dwell. Safe from another thread or a signal handler."""
        self._stop.set()

    def close(self) -> None:
        self._face.driver.close()
