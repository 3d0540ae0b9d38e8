"""Keeping time in a thread of its own, so that planning, verdicts and the disk hold up no beam."""

import gc
import math
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from controller.run.owner import Job

_Item = TypeVar("_Item")
# How long the timing thread may wait for the interpreter. Python's default is 5 ms.
_SWITCH_S = 5e-5
_NAP_S = 0.05


class Ahead(Generic[_Item]):
    """Makes items in a thread, which waits while `most` are untaken, or one for over `oldest_s`.

    A halted job waits for nobody: its items must then come to an end, and none is lost.
    """

    def __init__(
        self, name: str, items: Iterator[_Item], job: Job, most: int, oldest_s: float = math.inf
    ) -> None:
        self._made: queue.SimpleQueue[tuple[_Item] | BaseException | None] = queue.SimpleQueue()
        self._made_s: deque[float] = deque()
        self._taken = threading.Event()
        self._job, self._most, self._oldest_s = job, most, oldest_s
        self.thread = threading.Thread(
            target=self._make, args=(items,), name=f"beamsteer {name}", daemon=True
        )
        self.thread.start()

    def __iter__(self) -> Iterator[_Item]:
        """The items, and then any error that ended them."""
        while isinstance(entry := self._made.get(), tuple):
            self._made_s.popleft()
            self._taken.set()
            yield entry[0]
        if entry is not None:
            raise entry

    def _make(self, items: Iterator[_Item]) -> None:
        ending = None
        try:
            for item in items:
                self._made_s.append(time.perf_counter())
                self._made.put((item,))
                while self._far_ahead() and not self._job.halted:
                    self._taken.wait(_NAP_S)
                    self._taken.clear()
        except BaseException as error:
            ending = error
        self._made.put(ending)

    def _far_ahead(self) -> bool:
        made_s = self._made_s.copy()
        if not made_s:
            return False
        return len(made_s) >= self._most or time.perf_counter() - made_s[0] > self._oldest_s


@contextmanager
def prompt_interpreter() -> Iterator[None]:
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_S)
    gc.freeze()  # A full collection over every imported module takes tens of milliseconds.
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)
        gc.unfreeze()
