"""The one loop that rides out trouble on any link."""

import itertools
import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from controller.errors import LinkError, Recalled, Restarted
from controller.link.transports.transport import LinkDown, Silence
from firmware_proto.session import SessionLost

_LAST_CHANCE_S = 3.0  # Long enough for an Arduino to boot, and take the safe beam.
_REOPEN_S = 0.1
_RESTARTED = (
    "restarted, which loses the ferrites' state. The same codes might then point into "
    "steering.keep_out, so they were not sent again. Run again, or give --resume."
)
_RECALLED = "failed, and the beam was not sent again, since a park was asked for meanwhile."
_T = TypeVar("_T")


class Patience(NamedTuple):
    """How long to try to restore a link: not for long, once the user has asked to stop."""

    recover_s: float
    hurried: Callable[[], bool] = lambda: False
    resends: bool = True  # whether a device that has restarted is given the same codes again

    @property
    def limit_s(self) -> float:
        return min(self.recover_s, _LAST_CHANCE_S) if self.hurried() else self.recover_s


NO_PATIENCE = Patience(0.0)


class Recovery:
    """Its `lock` is held for every use of the device."""

    def __init__(
        self,
        name: str,
        patience: Patience,
        mend: Callable[[Exception], bool],
        checklist: str,
        heard_s: Callable[[], float] = lambda: math.inf,
    ) -> None:
        """`mend` is given each trouble in turn, and says whether the device may have restarted.
        Patience counts from the first or, where the link can tell,
        from when the device was last `heard`. A failure advises the `checklist`."""
        self.lock = threading.RLock()
        self.closed = threading.Event()
        self.down_since_s: float | None = None
        self._name, self._patience = name, patience
        self._mend, self._checklist, self._heard_s = mend, checklist, heard_s
        self._trouble: Exception | None = None
        self._troubled_s = -math.inf
        self.recalled = False  # While a park waits, what meets trouble is not tried again.

    @property
    def down(self) -> bool:
        """An attempt can succeed with no word from the device, which proves nothing."""
        silent = self._heard_s() < self._troubled_s
        return self.down_since_s is not None or silent or self.closed.is_set()

    def persist(self, attempt: Callable[[], _T], patience: Patience | None = None) -> _T:
        """Try until patience runs out. Trouble that outlasts it is mended in the next call."""
        patience = patience or self._patience
        with self.lock:
            for tries in itertools.count(1):
                if self.closed.is_set():
                    break
                tried_s = time.perf_counter()
                try:
                    if (trouble := self._trouble) is not None:
                        if self.recalled:
                            raise Recalled(f"{self._name} {_RECALLED}")
                        if not isinstance(trouble, Silence | SessionLost):
                            time.sleep(_REOPEN_S)
                        restarted, self._trouble = self._mend(trouble), None
                        if restarted and not self._patience.resends:
                            self.down_since_s = None
                            raise Restarted(f"{self._name} {_RESTARTED}")
                        if self.recalled:  # A park has come while it was being mended.
                            raise Recalled(f"{self._name} {_RECALLED}")
                    outcome = attempt()
                except (LinkDown, SessionLost, OSError) as error:
                    self._trouble = error
                    if not isinstance(error, SessionLost):
                        self._troubled_s = time.perf_counter()
                else:
                    self.down_since_s = None
                    return outcome
                now_s = time.perf_counter()
                if self.down_since_s is None:
                    self.down_since_s = min(max(tried_s, self._heard_s()), now_s)
                overdue = now_s - self.down_since_s >= patience.limit_s
                # However late it is, a device that answers gets a reopen and a fresh start.
                if overdue and (tries > 2 or isinstance(self._trouble, Silence)):
                    raise self.failure(self._trouble, patience.limit_s)
        raise LinkError(f"the link to {self._name} is closed.")

    def at_once(self, attempt: Callable[[], _T]) -> _T:
        """Wait for no recovery, not even one that is under way in another thread."""
        while not self.lock.acquire(timeout=0.05):
            if self.down_since_s is not None:
                raise LinkError(f"the link to {self._name} is down.")
        try:
            return self.persist(attempt, NO_PATIENCE)
        finally:
            self.lock.release()

    def failure(self, trouble: Exception, waited_s: float) -> LinkError:
        after = f" after {waited_s:g} s" if waited_s else ""
        why = str(trouble).rstrip(".") or type(trouble).__name__
        return LinkError(f"gave up on {self._name}{after}: {why}. {self._checklist}")
