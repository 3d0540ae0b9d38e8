"""What every link offers a driver."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

_LAST_CHANCE_S = 3.0  # Long enough for an Arduino to boot, and take the safe beam.


class LinkDown(Exception):
    """The port or socket failed. Opening it again may mend it."""


class Silence(LinkDown):
    """The port works, but nothing useful comes back."""


class Patience(NamedTuple):
    """How long to try to restore a link: not for long, once the user has asked to stop."""

    recover_s: float
    hurried: Callable[[], bool] = lambda: False

    @property
    def limit_s(self) -> float:
        return min(self.recover_s, _LAST_CHANCE_S) if self.hurried() else self.recover_s


class Transport(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def byte_s(self) -> float:
        """One byte's time on the wire; 0 where it is too short to matter."""

    @property
    def checklist(self) -> str:
        """What to check when nobody answers."""

    def open(self) -> None:
        """Open, or close and open again. Raises LinkDown."""

    def send(self, data: bytes) -> None:
        """The bytes may be lost. Raises LinkDown, and never blocks for long."""

    def receive(self, timeout_s: float) -> bytes:
        """Whatever has come, as soon as anything has; nothing after the timeout."""

    def close(self) -> None: ...
