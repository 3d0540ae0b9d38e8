"""Who may move the beam: one job at a time, whichever threads ask."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from controller.errors import Cancelled, InputError

_STOP_S = 5.0  # Even a link that is down has given up by then.


class Job:
    """A claim on the bank: a run, a walk, a calibration or one beam.

    It moves a beam only within `Owner.step`, so once it is halted it moves no more. `halted` is a
    plain flag and no Event, whose lock would make it unsafe to set from a signal handler.
    """

    def __init__(self) -> None:
        self.halted = False
        self.ended_by: str | None = None
        self.ended_in: threading.Thread | None = None
        # The caller's thread, while the job moves beams only when that thread asks for them.
        self.thread: threading.Thread | None = threading.current_thread()

    def finish(self) -> None:
        """Wait for whatever the halted job still does, and let go of its files."""


class Owner:
    def __init__(self) -> None:
        self.hurried = False  # From a stop until the next job: wait for nothing that can be left.
        self._bank = threading.RLock()
        self._job: Job | None = None
        self._holder: Job | None = None
        self._callers: dict[threading.Thread, Job] = {}
        self._errands: dict[threading.Thread, Job] = {}

    @property
    def interrupted(self) -> bool:
        """Whether the job that now holds the bank should cut its waits short."""
        return self.hurried or ((holder := self._holder) is not None and holder.halted)

    def stop(self) -> None:
        """It returns once the job has let go of the bank, and so has emptied any queue."""
        self.hurried = True
        if (job := self._job) is not None:
            job.halted = True
            # The lock is re-entrant, so a signal handler does not wait for its own thread.
            if self._bank.acquire(timeout=_STOP_S):
                self._bank.release()

    def begin(self, job: Job) -> None:
        self._check_errand()
        with self.seized("a new run"):
            self._check_errand()
            self._job, self.hurried = job, False

    def end(self, job: Job) -> None:
        job.halted = True
        if self._job is job:
            self._job = None
        job.finish()

    @contextmanager
    def step(self, job: Job) -> Iterator[None]:
        """Hold the bank for a beam of this job, which must first check that it is not halted."""
        with self._bank:
            before, self._holder = self._holder, job
            try:
                yield
            finally:
                self._holder = before

    @contextmanager
    def seized(self, by: str) -> Iterator[Job]:
        """Hold the bank, with every other job halted. They are finished when the block ends."""
        halted = [self._halt(by)]
        if (holder := self._holder) is not None:
            holder.halted = True
        try:
            with self.step(own := Job()):
                halted.append(self._halt(by))  # Another thread may have begun one meanwhile.
                self._job = None
                yield own
        finally:
            for job in filter(None, halted):
                job.finish()

    @contextmanager
    def calling_back(self, job: Job) -> Iterator[None]:
        """Beams that this thread asks for meanwhile count as the job's."""
        self._callers[thread := threading.current_thread()] = job
        try:
            yield
        finally:
            self._callers.pop(thread, None)

    @contextmanager
    def acting_for(self, errand: Job) -> Iterator[None]:
        """Once that is halted, this thread can start nothing more on the bank.

        It is checked under the lock, so no beam can slip in after a `park` that halted it first.
        """
        self._errands[thread := threading.current_thread()] = errand
        try:
            yield
        finally:
            del self._errands[thread]

    @contextmanager
    def between(self, by: str) -> Iterator[None]:
        """Hold the bank for one beam, in turn with other single beams.

        A job that waits for this very thread, as in a run's callback, goes on afterward. Any other
        would move beams meanwhile, so it is ended.
        """
        job, thread = self._job, threading.current_thread()
        own = self._callers.get(thread)
        waits = job is None or job.thread is thread or own is not None
        with self.step(Job()) if waits else self.seized(by):
            if own is not None and own.ended_in not in (None, thread):
                raise InputError(f"{own.ended_by} has ended the run, so its callback cannot {by}.")
            self._check_errand()
            self.hurried = False
            yield

    def _check_errand(self) -> None:
        errand = self._errands.get(threading.current_thread()) if self._errands else None
        if errand is not None and errand.halted:
            raise Cancelled("it was stopped before it began.")

    def _halt(self, by: str) -> Job | None:
        if (job := self._job) is not None and not job.halted:
            job.ended_by, job.ended_in, job.halted = by, threading.current_thread(), True
        return job
