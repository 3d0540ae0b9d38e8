"""What a link needs of whatever carries its bytes."""

from typing import Protocol


class LinkDown(Exception):
    """The port or socket failed. Opening it again may mend it."""


class Silence(LinkDown):
    """The port works, but nothing useful comes back."""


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

    def wait(self, seconds: float) -> None:
        """Let that time pass, and take no bytes."""

    def close(self) -> None: ...
