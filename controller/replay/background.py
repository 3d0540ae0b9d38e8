"""Keeping time in a thread of its own, so that planning, verdicts and the disk hold up no beam."""

import gc
import queue
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")
# How long the timing thread may wait for the interpreter. Python's default is 5 ms.
_SWITCH_S = 5e-5


def in_background(
    items: Iterator[_Item], stop: threading.Event, backlog: int
) -> Generator[_Item, None, None]:
    """The same items and any error after them, made in another thread. `stop` must end them."""
    made: queue.Queue[tuple[_Item] | BaseException | None] = queue.Queue(backlog)
    abandoned = threading.Event()

    def make() -> None:
        ending = None
        try:
            for item in items:
                made.put((item,))
                if abandoned.is_set():
                    return
        except BaseException as error:
            ending = error
        made.put(ending)

    threading.Thread(target=make, name="beamsteer replay", daemon=True).start()
    try:
        while isinstance(entry := made.get(), tuple):
            yield entry[0]
    except BaseException:
        stop.set()
        abandoned.set()
        while not made.empty():  # Makes room for its last item, so that the thread can end.
            made.get()
        raise
    if entry is not None:
        raise entry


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
