"""The one thread that does what the page asks of the bank, an errand at a time."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from controller.errors import Cancelled, InputError
from controller.run.controller import Controller
from controller.run.owner import Job

_MOST_WAITING = 16
_NAP_S = 0.05


@dataclass
class Task:
    """Long work, which leaves no room for other errands."""

    name: str
    words: str  # as in "a schedule is playing"
    done: int = 0
    planned: int = 0


class Errand(Job):
    def __init__(self, work: Callable[["Errand"], object], task: Task | None = None) -> None:
        super().__init__()
        self.work, self.task, self.outcome = work, task, Future[Any]()

    def check(self) -> None:
        if self.halted:
            raise Cancelled("it was stopped.")


class Operator:
    def __init__(self, array: Callable[[], Controller]) -> None:
        self._array = array
        # Not a SimpleQueue, whose get waits for ever if a signal handler outlasts its timeout.
        self._waiting: queue.Queue[Errand] = queue.Queue()
        self._open: list[Errand] = []  # those that wait, and the one in hand
        self._lock = threading.Lock()
        self.closed = False

    @property
    def task(self) -> Task | None:
        return next((each.task for each in self._open.copy() if each.task), None)

    def ask(self, work: Callable[[Errand], object], task: Task | None = None) -> Future[Any]:
        """Nothing may wait behind long work, since it would move the beam long after its click."""
        with self._lock:
            if self.closed:
                raise InputError("the console is stopping.")
            for each in (each for each in self._open if each.task and not each.halted):
                assert each.task is not None
                raise InputError(f"{each.task.words}. Stop that first.")
            if len(self._open) >= _MOST_WAITING:
                raise InputError("the bank is still busy with earlier requests.")
            self._open.append(errand := Errand(work, task))
        self._waiting.put(errand)
        return errand.outcome

    def halt(self) -> None:
        """Call off all that has been asked. Safe from a signal handler."""
        for errand in self._open.copy():
            errand.halted = True

    def serve(self, idle: Callable[[], object]) -> None:
        """Until it is `closed`. `idle` may ask for errands of its own."""
        while not (self.closed and not self._open):
            try:
                errand = self._waiting.get(timeout=_NAP_S)
            except queue.Empty:
                idle()
                continue
            found, failure = None, None
            try:
                errand.halted |= self.closed
                errand.check()
                with self._array().owner.acting_for(errand):
                    found = errand.work(errand)
            except Exception as error:
                failure = error
            with self._lock:
                self._open.remove(errand)
            if failure is None:
                errand.outcome.set_result(found)
            else:
                errand.outcome.set_exception(failure)
