"""The controller that scripts and commands use."""

import copy
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Literal, Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna.angles import checked_frequency, finite_columns, receives
from controller.antenna.columns import Floats
from controller.errors import InputError, LinkError
from controller.link.connect import connect
from controller.link.driver import Driver
from controller.link.readings import Readings
from controller.rig.clashes import too_many_nulls
from controller.rig.loader import load_rig
from controller.rig.plan import check_playable, tunings_of
from controller.rig.rig import Rig
from controller.run.bench import Readback, checked_codes, readback_of
from controller.run.face import Face
from controller.run.looking import look_at
from controller.run.loop import Played, plans_for
from controller.run.owner import Job, Owner
from controller.run.pace import Pace, Timetable
from controller.run.record import open_record
from controller.run.run import OnDwell, Run
from controller.run.station import Station
from controller.schedule.reading import read_schedule
from controller.schedule.schedule import Batch, Schedule, lone_batch
from controller.steering.encoder import Codes
from controller.verify.foreign.dumped import DumpedCodes, dumped_codes
from controller.verify.result import Result

ScheduleLike = Schedule | str | os.PathLike[str]


class RunOptions(TypedDict, total=False):
    on_dwell: OnDwell | None
    pace: Pace | None
    record: str | os.PathLike[str] | None
    resume: bool
    overwrite: bool
    remarks: Mapping[str, str] | None
    codes: str | os.PathLike[str] | None
    exact_codes: bool


class Controller:
    """Holds the bank from when it is made until it is closed."""

    def __init__(
        self,
        rig: Rig | str | os.PathLike[str],
        link: str | None = None,
        *,
        driver: Driver | None = None,
        trace: Callable[[str], None] | None = None,
        clear_fault: bool = False,
        park: bool = True,
    ) -> None:
        """A `driver` of your own takes the place of the link. `trace` is given each line of a
        link's traffic. `park=False` forgoes the rig's safe beam."""
        self.rig = rig = rig if isinstance(rig, Rig) else load_rig(rig)
        if driver is not None and not isinstance(driver, Driver):
            raise InputError("driver must be an instance of a subclass of controller.Driver.")
        if driver is not None and (link is not None or trace is not None):
            raise InputError("a driver has no link and no traffic to trace. Give only the driver.")
        device = link if driver is None else driver
        if device is None:
            _check_own_links(rig)
        elif device != "sim":
            rig.alone()
        self.faces: list[Face] = []
        self.owner = owner = Owner()
        with ExitStack() as opened:
            for each in rig.faces or [rig]:
                own = connect(each, device, trace, clear_fault, lambda: owner.hurried)
                opened.enter_context(closing(own))
                self.faces.append(Face(each, own, lambda: owner.interrupted))
            opened.pop_all()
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
        return ", ".join(dict.fromkeys(face.link.name for face in self.faces))

    @property
    def reads_phases(self) -> bool:
        return all(face.reads_phases for face in self.faces)

    @property
    def shifter_model(self) -> str | None:
        """What a simulated bank says that it models; None for a real one."""
        models = dict.fromkeys(
            filter(None, (face.link.capabilities.simulates for face in self.faces))
        )
        return ", ".join(models) or None

    @property
    def down(self) -> bool:
        """Whether any face's device has stopped answering."""
        return any(face.link.down for face in self.faces)

    @property
    def moved(self) -> bool:
        return any(face.moved for face in self.faces)

    @property
    def link_counts(self) -> dict[str, int]:
        """Requests sent, and each cause of trouble that the link rode out."""
        return dict(sum((face.link.tally() for face in self.faces), Counter[str]()))

    @property
    def approach_s(self) -> float | None:
        """The mean time that `shifter.approach` has added to a beam; None if it is not in use."""
        count = sum(face.approaches for face in self.faces)
        return sum(face.approach_s for face in self.faces) / count if count else None

    @property
    def switch_s(self) -> float | None:
        """How long the shifters take to switch, where that is held against the schedule."""
        return max((face.switch_s for face in self.faces if face.times_switches), default=None)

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
        frequency_hz: float | None = None,
        nulls: ArrayLike | None = None,
        tx_rx: Literal["tx", "rx"] | None = None,
    ) -> Result:
        """Set one beam and verify it. Calls count as dwells, `dwell_s` apart by default.

        `nulls` are pairs of azimuth and elevation, which add to the rig's own for this beam.
        """
        dwell_s = self.rig.settings.steering.dwell_s
        time_s = round(self._steered * dwell_s, 9) if time_s is None else time_s
        dwell = lone_batch(az_deg, el_deg, time_s, label, (heading_deg, pitch_deg, roll_deg))
        if (hertz := checked_frequency(frequency_hz)) is not None:
            dwell = dwell._replace(dwells=replace(dwell.dwells, frequency_hz=np.array([hertz])))
        if tx_rx is not None:
            dwell = dwell._replace(dwells=replace(dwell.dwells, receives=receives([tx_rx])))
        nulls_deg = None if nulls is None else _checked_nulls(self.rig, nulls)
        tunings = tunings_of(self.rig, dwell.dwells)
        with self.owner.between("steer"):
            if tunings is not None:
                for each in self.faces:
                    each.tuner.admit(tunings.item())
            batch = Batch(self._steered, dwell.time_s, dwell.dwells, None, nulls_deg)
            ((face, plan),) = plans_for(self.faces, [batch])
            trimmed, readings = face.play_alone(plan) if plan.rows else (None, Readings(0))
            self._steered += 1
        played = Played.of(face, plan, readings, [trimmed] if trimmed else [])
        return played.show(played.judged()).rows()[0]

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
        remarks: Mapping[str, str] | None = None,
        codes: str | os.PathLike[str] | None = None,
        exact_codes: bool = False,
    ) -> Iterator[list[Result]]:
        """Check everything now; then play as it is iterated, giving results a few at a time.

        `on_dwell` is given each sent dwell's result while its beam is set. A `pace` that cannot
        be kept raises a warning. With `resume`, the results already in the `record` come first.
        `codes` is a file of someone else's codes, to play in place of ours.
        """
        schedule = _schedule_of(schedule)
        dumped = dumped_codes(codes, self.rig, schedule, exact_codes)
        return _as_rows(
            self.prepare(schedule, pace, record, resume, overwrite, on_dwell, remarks, dumped)
        )

    def prepare(
        self,
        schedule: Schedule,
        pace: Pace | None,
        record: str | os.PathLike[str] | None,
        resume: bool,
        overwrite: bool,
        on_dwell: OnDwell | None = None,
        remarks: Mapping[str, str] | None = None,
        dumped: DumpedCodes | None = None,
        part: range | None = None,
    ) -> Run:
        """End what is playing, and give a run that is checked but has moved no beam."""
        if dumped and self.rig.settings.steering.keep_out and not self.shifter_model:
            raise InputError(
                f"{self.rig.path}: someone else's codes may point anywhere, so they cannot honour "
                "steering.keep_out. Try them on the simulator, or add --set 'steering.keep_out=[]'."
            )
        if resume and (dumped or schedule.live):
            raise InputError("--resume cannot go with --codes, or with a schedule from a pipe.")
        rig, dwell_s = self.rig, self.rig.settings.steering.dwell_s
        hertz = check_playable(rig, schedule)
        # Once it has freed a block this large, glibc keeps each batch's memory for the next.
        np.empty(30 << 20, np.uint8)
        timetable = Timetable(pace, schedule, dwell_s) if pace else None
        run = Run(
            self.owner,
            self.faces,
            schedule,
            timetable,
            lambda: self.link_counts,
            on_dwell,
            dumped,
            part,
        )
        self.owner.begin(run)
        with self.owner.step(run):
            for face in self.faces:
                face.expect(hertz, own_codes=dumped is None)
        recorded = open_record(
            record,
            rig,
            schedule,
            resume=resume,
            overwrite=overwrite,
            shifter_model=self.shifter_model,
            remarks=remarks,
            resumable=not (dumped or schedule.live),
        )
        if recorded is not None:
            run.record_in(recorded)
        with self.owner.step(run):
            doubts = [] if run.halted else run.choose_timing()
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)
        for face in () if part and part.start else self.faces:
            face.start_run()
        return run

    def set_codes(
        self,
        codes: ArrayLike,
        *,
        attenuator_codes: ArrayLike | None = None,
        delay_codes: ArrayLike | None = None,
    ) -> Readback:
        """Set raw codes, in element order, or one code for all; and read the bank back."""
        beam = checked_codes(self.rig, codes, attenuator_codes, delay_codes)
        with self.owner.between("set_codes"):
            return self._set_codes(beam)

    @contextmanager
    def measuring(self) -> Iterator[Station]:
        """Keep the bank for many beams, as a run does. `stop`, `park` and `close` halt them."""
        with self._holding() as job:
            yield Station(self._face, self.owner, job)

    def read_power(self) -> float | None:
        """What the device's far-field probe reads, in dB; None if it has none."""
        return self._face.link.read_power()

    def read_back(self) -> Readback:
        link = self._face.link
        return readback_of(self.rig, link.held_codes(), link.read())

    def confirm(self) -> None:
        """Raise LinkError, without waiting for a recovery, if a face may have lost its beam."""
        for face in self.faces:
            face.link.confirm()

    def look(self) -> None:
        """Bring each face's `latest` up to date. Raises LinkError as `confirm` does."""
        with self.owner.between("look"):
            for face in self.faces:
                look_at(face)

    def refit(self, rig: Rig) -> None:
        """Steer the same banks by another rig, with no new handshake. Their beams stay."""
        with self.owner.seized("a change of rig"):
            self.rig = rig
            for face, own in zip(self.faces, rig.faces or [rig], strict=True):
                face.fit(own)

    def only(self, face: Face) -> "Controller":
        """The same owner, for a job that one face must do. It is not to be closed."""
        other = copy.copy(self)
        other.rig, other.faces = face.rig, [face]
        return other

    def walk(self, channel: int, *, step: int = 1) -> Iterator[tuple[int, Readback]]:
        """Take one channel through its codes, with the others at 0. Each waits for the caller."""
        codes = np.zeros(self.rig.aperture.count, np.uint16)
        if not 0 <= channel < codes.size or step < 1:
            raise InputError(f"channels run from 0 to {codes.size - 1}, and step is at least 1.")
        with self._holding() as job:
            for code in range(0, self.rig.encoder.states, step):
                codes[self.rig.wiring.element_on(channel)] = code
                with self.owner.step(job):
                    if job.halted:
                        return
                    found = self._set_codes(self.rig.encoder.with_rest(codes))
                yield code, found

    def stop(self) -> None:
        """End the run, and empty any queue. Safe from another thread or a signal handler."""
        self.owner.stop()

    def park(self) -> None:
        """End what is playing, and set the safe beam on every face whose rig has one."""
        for face in self.faces:
            face.recall()
        with self.owner.seized("park"), ExitStack() as steps:  # Each step runs, even if one fails.
            for face in self.faces:
                steps.callback(face.park)

    def close(self) -> None:
        """End what is playing, set the rig's safe beam if it has one, and let go of the bank."""
        parked = [face for face in self.faces if self.parks and face.rig.settings.safe.on_exit]
        self.parks = False
        for face in parked:
            face.recall()
        with self.owner.seized("close") as closing_down, ExitStack() as steps:
            closing_down.halted = True  # Nothing follows that needs the safe beam to have settled.
            for face in self.faces:
                steps.callback(face.link.close)
            for face in parked:
                steps.callback(face.park)

    @contextmanager
    def _holding(self) -> Iterator[Job]:
        self.owner.begin(job := Job())
        try:
            yield job
        finally:
            self.owner.end(job)

    def _set_codes(self, codes: Codes) -> Readback:
        reading = self._face.radiate_codes(codes) or Readings(1)
        return readback_of(self.rig, self._face.link.held_codes(), reading)

    @property
    def _face(self) -> Face:
        self.rig.alone()
        return self.faces[0]


def _as_rows(run: Run) -> Iterator[list[Result]]:
    with closing(run.results()) as played:
        for results in played:
            yield results.rows()


def _schedule_of(schedule: ScheduleLike) -> Schedule:
    if isinstance(schedule, str | os.PathLike):
        return read_schedule(schedule)
    if not isinstance(schedule, Schedule):
        raise InputError("give a schedule's file or name, or Schedule.of(az_deg, el_deg).")
    return schedule


def _checked_nulls(rig: Rig, nulls: ArrayLike) -> Floats | None:
    (pairs,) = finite_columns(nulls=nulls)
    if not pairs.size:
        return None
    if pairs.shape[1:] != (2,) or np.abs(pairs[:, 1]).max() > 90:
        raise InputError("nulls are pairs of an azimuth, and an elevation from -90 to 90.")
    for why in filter(None, (too_many_nulls(face, len(pairs)) for face in rig.faces or [rig])):
        raise InputError(f"nulls: {why}.")
    return pairs


def _check_own_links(rig: Rig) -> None:
    urls = Counter(
        url
        for face in rig.faces
        for url in [board.link.url for board in face.boards] or [face.settings.link.url]
    )
    for url, count in urls.items():
        if count > 1 and url not in (None, "sim"):
            raise InputError(f"{rig.path}: {count} faces share {url}. Give each its own link.")
