"""The bank's one user behind the page: what may move the beam when, and what is done unasked."""

import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from controller.errors import Cancelled, InputError, LinkError, Recalled, Tripped
from controller.serve.console.faults import Faults
from controller.serve.console.hand import Hand
from controller.serve.console.mending import Mending
from controller.serve.console.operator import Errand, Operator, Task
from controller.serve.console.playback import Playback
from controller.serve.console.recorder import Recorder
from controller.serve.console.setup import Setup
from controller.serve.console.shelf import Shelf
from controller.serve.console.view import View

Work = Callable[[Errand], object]

_LOOK_S, _LONGEST_S = 1.0, 10.0  # between looks
_LOOKS_SHARE = 0.1  # of the time, on a link where a readback is slow


class Console:
    """`serve` does all errands. The other methods return at once, and may raise InputError.

    Parking, pausing and faults have threads of their own, so that they wait for no errand.
    """

    def __init__(self, setup: Setup, view: View, shelf: Shelf) -> None:
        self.setup, self.view, self.shelf = setup, view, shelf
        self.operator, self.faults = Operator(lambda: setup.array), Faults(setup)
        self.recorder = Recorder(shelf, self.faults.in_words)
        self.hand = Hand(setup, view, self.recorder)
        self.playback = Playback(setup, view, self.recorder)
        self.mending = Mending(setup, self.hand, shelf)
        self._parking, self._pausing, self._breaking, self.files = self._helpers = [
            ThreadPoolExecutor(1, f"beamsteer {job}")
            for job in ("park", "pause", "faults", "files")
        ]
        self.parks, self.park_owed = 0, False
        self.said: dict[str, str] = {}  # how long work went wrong, by the task's name
        self._look_s, self._listing = 0.0, self._breaking.submit(self.faults.refresh)
        self._unfelt = False  # whether the faults have changed since the last beam
        view.by_hand = True
        if setup.own:  # Any other bank is left as it is found.
            self.operator.ask(lambda errand: self.hand.ahead())

    def serve(self) -> None:
        """Until `stop`."""
        try:
            self.operator.serve(self._idle)
        finally:
            self.operator.closed = True
            for helper in self._helpers:
                helper.shutdown()
            self.recorder.stop()

    def stop(self) -> None:
        """Safe from a signal handler."""
        self.operator.closed = self.hand.parked = True
        self._call_off()
        self.setup.array.stop()

    def park(self) -> Future[None]:
        self.parks += 1
        self.hand.parked = self.park_owed = True
        self._call_off()
        return self._parking.submit(self._set_the_safe_beam)

    def pause(self) -> Future[None]:
        """A schedule keeps its place. A diagnosis or a calibration is given up."""
        self.operator.halt()
        return self._pausing.submit(self.setup.array.stop)

    def move(
        self, work: Work, parks: object, task: Task | None = None, *, unparks: bool = False
    ) -> Future[Any]:
        """`parks` is how many the tab knew of, so that a request which one overtook is dropped."""
        if parks != self.parks:
            raise Cancelled("the array was parked meanwhile, so this was not sent.")
        if not self.view.subject.link().up:
            tripped = isinstance(self.view.failure, Tripped)
            why = "the watchdog has tripped" if tripped else "the link is down"
            raise LinkError(f"{why}, so this was not sent.")

        def moving(errand: Errand) -> None:
            if unparks:
                self.hand.parked = self.park_owed = False
                if parks != self.parks:  # One has come this very moment.
                    self.hand.parked = self.park_owed = True
            self.view.by_hand = task is None
            try:
                work(errand)
            except LinkError:
                self._look_s = 0.0
                raise
            finally:
                self.view.by_hand, self._unfelt = True, self._unfelt and task is None

        return self.operator.ask(moving, task)

    def begin(self, task: Task, work: Work, parks: object, *, unparks: bool = False) -> None:
        """Long work, whose failure every tab is told of."""

        def ended(outcome: Future[Any]) -> None:
            if not isinstance(error := outcome.exception(), Cancelled | None):
                self.said[task.name] = _in_words(error)

        outcome = self.move(work, parks, task, unparks=unparks)
        self.said.pop(task.name, None)
        outcome.add_done_callback(ended)

    def rerig(self, change: Callable[[], None], parks: object) -> Future[Any]:
        """Change the rig, and set the same beam by the new one."""

        def work(errand: Errand) -> None:
            self.recorder.check_idle()
            held = self.hand.held()
            change()
            self.hand.again(held)

        return self.move(work, parks)

    def switch_feed(self, kind: str) -> None:
        """Within an errand. It takes its turn among the faults, so that none is left behind."""
        self._breaking.submit(self.setup.switch_feed, kind).result()
        self._breaking.submit(self.faults.refresh).result()
        self.mending.outdate()
        if self.hand.parked:
            self.setup.array.park()

    def reconnect(self) -> Future[None]:
        """Open the link anew, which also clears a watchdog's fault. It sends no beam."""

        def work(errand: Errand) -> None:
            self.recorder.stop()
            self.setup.reopen()
            self.view.failure, self._look_s = None, 0.0

        if self.setup.own or (self.view.subject.link().up and not self.view.failure):
            raise InputError("the link needs no opening.")
        return self.operator.ask(work)

    def spoil(self, change: Callable[[int], str]) -> Future[None]:
        """Change the faults of the face that is shown. That needs no link, and no pause."""
        face = self.view.face

        def work() -> None:
            self.recorder.remark(change(face))
            self.mending.outdate()
            self._unfelt = True

        return self._breaking.submit(work)

    def _call_off(self) -> None:
        self.operator.halt()
        for face in self.setup.array.faces:
            face.recall()

    def _set_the_safe_beam(self) -> None:
        """If the link is down it stays owed, and is set as soon as the link is back."""
        self.setup.array.owner.hurried = True
        self.setup.array.park()
        self.park_owed = False
        self.view.forget_refusal()
        self.view.news.set()

    def _idle(self) -> None:
        if time.perf_counter() >= self._look_s or self._unfelt:
            with suppress(InputError):
                self.operator.ask(lambda errand: self._look())
            if self._listing.done():
                self._listing = self._breaking.submit(self.faults.refresh)

    def _look(self) -> None:
        """At the array as it is now: a fault may have come, or the link have gone.

        A simulator's shifter sticks only with a new beam, and its time passes only so. For those
        the same beam is set again.
        """
        afresh, self._unfelt = self._unfelt or self.faults.follow_time, False
        started_s, before = time.perf_counter(), self.view.glimpse()
        try:
            self.setup.array.confirm()
            if self.park_owed:
                self._set_the_safe_beam()
            elif afresh and not self.hand.parked and (held := self.hand.held()):
                self.hand.again(held)
            else:
                self.setup.array.look()
                now = self.view.glimpse()
                if before and now and now.result and now.result != before.result:
                    self.view.chart(now.result)
            self.view.failure = None
        except (Cancelled, Recalled):
            pass
        except Exception as error:  # With no fresh look, the last verdict must not stand.
            self.view.failure = error if isinstance(error, LinkError) else OSError(_in_words(error))
        now_s = time.perf_counter()
        slow_s = 0.0 if self.view.failure else min((now_s - started_s) / _LOOKS_SHARE, _LONGEST_S)
        self._look_s = now_s + max(_LOOK_S, slow_s)


def _in_words(error: BaseException) -> str:
    if isinstance(error, OSError):
        return f"{error.filename or 'output'}: {error.strerror or error}."
    if not isinstance(error, InputError | LinkError):
        traceback.print_exception(error)
    return str(error) or type(error).__name__
