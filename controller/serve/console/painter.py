"""The thread that makes pictures. It paints only the latest beam, and only for a waiting tab."""

import threading
import time
import traceback
from collections.abc import Callable

from controller.serve.console.pictures import Pictures, packed
from controller.serve.console.view import View

_POLL_S = 0.03
# After a picture, it rests so many times as long as that took: long beside a run that needs the
# processor, and briefly beside one that is mostly waiting.
_BUSY_REST, _IDLE_REST, _BUSY_SHARE = 40.0, 2.0, 0.3
_BUSY_REST_S, _LONGEST_REST_S = 1.0, 20.0  # A browser on this machine needs the processor too.


class Painter:
    def __init__(self, view: View, wanted: Callable[[], bool], done: Callable[[], object]) -> None:
        self._view, self._wanted, self._done = view, wanted, done
        self.parts: dict[str, bytes] = {}
        self._pictures, self._closed = Pictures(), threading.Event()
        self._busy = False
        self._painted: tuple[object, ...] = ()
        self._thread = threading.Thread(target=self._work, name="beamsteer painter", daemon=True)

    @property
    def sparing(self) -> bool:
        """Whether a run needs the processor, so that tabs should be told little."""
        return self._busy and not self._view.by_hand

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """It leaves the last beam painted, if anyone is looking."""
        self._closed.set()
        self._view.news.set()
        self._thread.join()

    def _work(self) -> None:
        view, since = self._view, _clocks()
        while not self._closed.is_set():
            view.news.wait(_POLL_S)
            view.news.clear()
            before = _clocks()
            if not (self._wanted() and self._paint()):
                continue
            self._done()
            now = _clocks()
            wall_s, all_s, own_s = (after - then for after, then in zip(now, since, strict=True))
            self._busy, work_s = all_s - own_s > _BUSY_SHARE * wall_s, now[2] - before[2]
            rest_s = max(_BUSY_REST * work_s, _BUSY_REST_S) if self._busy else _IDLE_REST * work_s
            until_s, since = now[0] + min(rest_s, _LONGEST_REST_S), now
            while not view.by_hand and (left_s := until_s - time.perf_counter()) > 0:
                if self._closed.wait(min(left_s, _POLL_S)):
                    break
        if self._wanted():
            self._paint()

    def _paint(self) -> bool:
        view = self._view
        face = view.face
        if (subject := (face, view.subject.glimpse(face))) == self._painted:
            return False
        self._painted = subject
        try:
            self.parts = self._pictures.parts(view.subject.rig, *subject)
        except Exception:  # An old picture must not stand for the new beam.
            traceback.print_exc()
            self.parts = self.parts | {"beam": packed("beam", {"basis": None}, {})}
        return True


def _clocks() -> tuple[float, float, float]:
    return time.perf_counter(), time.process_time(), time.thread_time()
