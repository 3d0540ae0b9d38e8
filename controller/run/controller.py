"""The controller that scripts and commands use."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from controller.errors import InputError, LinkError
from controller.link.connect import connect
from controller.link.readings import UNSETTLED, Reading
from controller.rig.loader import load_rig
from controller.rig.rig import Rig
from controller.run.bench import Readback, checked_codes, readback_of
from controller.run.face import Face
from controller.run.owner import Job, Owner
from controller.run.pace import Pace, Timetable, pace_warnings
from controller.run.record import open_record
from controller.run.run import OnDwell, Run
from controller.run.sharing import check_playable, plans_for
from controller.schedule.reading import read_schedule
from controller.schedule.schedule import Schedule
from controller.steering.encoder import Codes
from controller.verify.result import Result

ScheduleLike = Schedule | str | os.PathLike[str]


class RunOptions(TypedDict, total=False):
    on_dwell: OnDwell | None
    pace: Pace | None
    record: str | os.PathLike[str] | None
    resume: bool
    overwrite: bool


class Controller:
    """Holds the bank from when it is made until it is closed."""

    def __init__(
        self,
        rig: Rig | str | os.PathLike[str],
        link: str | None = None,
        *,
        trace: Callable[[str], None] | None = None,
        clear_fault: bool = False,
        park: bool = True,
    ) -> None:
        """`trace` is given each line of traffic. `park=False` forgoes the rig's safe beam."""
        self.rig = rig = rig if isinstance(rig, Rig) else load_rig(rig)
        if link not in (None, "sim"):
            rig.alone()
        if link is None:
            _check_own_links(rig)
        self._faces: list[Face] = []
        self._owner = owner = Owner()
        with ExitStack() as opened:
            for each in rig.faces or [rig]:
                driver = connect(each, link, trace, clear_fault, lambda: owner.hurried)
                opened.enter_context(closing(driver))
                self._faces.append(Face(each, driver, lambda: owner.interrupted))
            opened.pop_all()
        self._measuring: Job | None = None
        self._steered = 0
        self.parks = park

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, KeyboardInterrupt):
            self.stop()
        try:
            self.close()
        except LinkError as failure:
            if error is None:
                raise
            raise LinkError(f"{str(error) or 'interrupted'}\n{failure}") from error

    @property
    def link(self) -> str:
        return ", ".join(dict.fromkeys(face.driver.name for face in self._faces))

    @property
    def reads_phases(self) -> bool:
        return all(face.driver.reads_phases for face in self._faces)

    @property
    def shifter_model(self) -> str | None:
        """What a simulated bank says that it models; None for a real one."""
        models = dict.fromkeys(filter(None, (face.driver.simulates for face in self._faces)))
        return ", ".join(models) or None

    @property
    def moved(self) -> bool:
        return any(face.moved for face in self._faces)

    @property
    def link_counts(self) -> dict[str, int]:
        """Requests sent, and each cause of trouble that the link rode out."""
        return dict(
            sum((Counter(dict(face.driver.counts)) for face in self._faces), Counter[str]())
        )

    @property
    def approach_s(self) -> float | None:
        """The mean time that `shifter.approach` has added to a beam; None if it is not in use."""
        count = sum(face.approaches for face in self._faces)
        return sum(face.approach_s for face in self._faces) / count if count else None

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
        with self._owner.between("steer"):
            (plan,) = plans_for(self._faces, [batch._replace(first=self._steered)])
            readings = plan.face.play_burst(plan, 0) if plan.beams else []
            self._steered += 1
        return plan.face.judge(plan, 0, readings)[0]

    def run(self, schedule: ScheduleLike, **options: Unpack[RunOptions]) -> list[Result]:
        """Play a schedule, and give a result for each dwell. The options are those of `replay`."""
        return [row for results in self.replay(schedule, **options) for row in results]

    def replay(
        self,
        schedule: ScheduleLike,
        *,
        on_dwell: OnDwell | None = None,
        pace: Pace | None = None,
        record: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
    ) -> Iterator[list[Result]]:
        """Check everything now; then play as it is iterated, giving results a few at a time.

        `on_dwell` is given each sent dwell's result while its beam is set. A `pace` that cannot
        be kept raises a warning. With `resume`, the results already in the `record` come first.
        """
        return self.prepare(schedule, pace, record, resume, overwrite).results(on_dwell)

    def prepare(
        self,
        schedule: ScheduleLike,
        pace: Pace | None,
        record: str | os.PathLike[str] | None,
        resume: bool,
        overwrite: bool,
    ) -> Run:
        """End what is playing, and give a run that is checked but has moved no beam."""
        if isinstance(schedule, str | os.PathLike):
            schedule = read_schedule(schedule)
        if not isinstance(schedule, Schedule):
            raise InputError("give a schedule's file or name, or Schedule.of(az_deg, el_deg).")
        rig, dwell_s = self.rig, self.rig.settings.steering.dwell_s
        check_playable(rig, schedule)
        # Once it has freed a block this large, glibc keeps each batch's memory for the next.
        np.empty(30 << 20, np.uint8)
        timetable = Timetable(pace, schedule, dwell_s) if pace else None
        run = Run(self._owner, self._faces, schedule, timetable, lambda: self.link_counts)
        self._owner.begin(run)
        recorded = open_record(
            record,
            rig,
            schedule,
            resume=resume,
            overwrite=overwrite,
            shifter_model=self.shifter_model,
        )
        if recorded is not None:
            run.record_in(recorded)
        if timetable:
            needs = [face.needs_s() for face in self._faces]
            needs_s = {part: max(each[part] for each in needs) for part in needs[0]}
            for warning in pace_warnings(timetable, schedule, dwell_s, needs_s):
                warnings.warn(warning, stacklevel=3)
        for face in self._faces:
            face.start_run()
        return run

    def set_codes(self, codes: ArrayLike) -> Readback:
        """Set raw codes, in element order, or one code for all; and read the bank back."""
        checked = checked_codes(self.rig, codes)
        with self._owner.between("set_codes"):
            return self._set_codes(checked)

    @contextmanager
    def measuring(self) -> Iterator[Job]:
        """Keep the bank for many beams, as a run does. `stop`, `park` and `close` halt them."""
        self._owner.begin(job := Job())
        self._measuring = job
        try:
            yield job
        finally:
            self._measuring = None
            self._owner.end(job)

    def radiate(self, codes: Codes) -> Reading:
        """`set_codes` for `measuring`: nx × ny codes known to be in range, read back raw."""
        job = self._measuring or Job()
        with self._owner.step(job):
            reading = UNSETTLED if job.halted else self._face.radiate_codes(codes)
        if reading is UNSETTLED:
            raise LinkError(f"the measurement on {self.link} was stopped.")
        if not reading.holds_codes:
            raise LinkError(f"{self.link} holds other codes than were sent.")
        return reading

    def read_power(self) -> float | None:
        """What the device's far-field probe reads, in dB; None if it has none."""
        return self._face.driver.read_power()

    def read_back(self) -> Readback:
        driver = self._face.driver
        return readback_of(self.rig, driver.held_codes(), driver.read_back())

    def confirm(self) -> None:
        """Raise LinkError, without waiting for a recovery, if a face may have lost its beam."""
        for face in self._faces:
            face.driver.confirm()

    def walk(self, channel: int, *, step: int = 1) -> Iterator[tuple[int, Readback]]:
        """Take one channel through its codes, with the others at 0. Each waits for the caller."""
        codes = np.zeros(self.rig.shape, np.uint16)
        if not 0 <= channel < codes.size or step < 1:
            raise InputError(f"channels run from 0 to {codes.size - 1}, and step is at least 1.")
        with self.measuring() as job:
            for code in range(0, self.rig.encoder.states, step):
                codes[self.rig.wiring.element_on(channel)] = code
                with self._owner.step(job):
                    if job.halted:
                        return
                    found = self._set_codes(codes)
                yield code, found

    def stop(self) -> None:
        """End the run, and cut its waits short. Safe from another thread or a signal handler."""
        self._owner.stop()

    def park(self) -> None:
        """End what is playing, and set the safe beam on every face whose rig has one."""
        with self._owner.seized("park"), ExitStack() as steps:  # Each step runs, even if one fails.
            for face in self._faces:
                steps.callback(face.park)

    def close(self) -> None:
        """End what is playing, set the rig's safe beam if it has one, and let go of the bank."""
        parks, self.parks = self.parks, False
        with self._owner.seized("close") as closing_down, ExitStack() as steps:
            closing_down.halted = True  # Nothing follows that needs the safe beam to have settled.
            for face in self._faces:
                steps.callback(face.driver.close)
            for face in self._faces:
                if parks and face.rig.settings.safe.on_exit:
                    steps.callback(face.park)

    def _set_codes(self, codes: Codes) -> Readback:
        reading = self._face.radiate_codes(codes)
        return readback_of(self.rig, self._face.driver.held_codes(), reading)

    @property
    def _face(self) -> Face:
        self.rig.alone()
        return self._faces[0]


def _check_own_links(rig: Rig) -> None:
    urls = Counter(face.settings.link.url for face in rig.faces)
    for url, count in urls.items():
        if count > 1 and url not in (None, "sim"):
            raise InputError(f"{rig.path}: {count} faces share {url}. Give each its own link.")
