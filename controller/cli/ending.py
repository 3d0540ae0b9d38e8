"""How every command ends early: on Ctrl-C, SIGTERM, SIGHUP or a closed pipe.

All four raise KeyboardInterrupt in the main thread, which cuts any wait short and unwinds each
`with` block. A command that keeps rows asks to be stopped `gently` first, and nothing interrupts
the setting of the safe beam, which is `shielded`.
"""

import _thread
import errno
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

CLOSED_PIPE = 13  # SIGPIPE's number, which Windows lacks


class Ending:
    def __init__(self) -> None:
        self.causes: list[int] = []  # The signals so far.
        self._stop: Callable[[], None] | None = None
        self._shielded = self._pipe_closing = self._watching = False

    @property
    def status(self) -> int:
        """The exit status of a command that was stopped, as a shell would give it."""
        return 128 + (self.causes[0] if self.causes else signal.SIGINT)

    @contextmanager
    def watching(self) -> Iterator[None]:
        self.causes, self._pipe_closing = [], False
        with ExitStack() as stack:
            stack.enter_context(redirect_stdout(_Stream(sys.stdout, self)))
            stack.enter_context(redirect_stderr(_Stream(sys.stderr, self)))
            self._watching = threading.current_thread() is threading.main_thread()
            for name in ("SIGINT", "SIGTERM", "SIGHUP") if self._watching else ():
                number = getattr(signal, name, None)
                # A command under nohup is meant to outlive its terminal.
                if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
                    stack.callback(signal.signal, number, signal.signal(number, self._handle))
            yield

    @contextmanager
    def gently(self, stop: Callable[[], None]) -> Iterator[None]:
        """The first signal only calls `stop`. A second one interrupts."""
        before, self._stop = self._stop, stop
        try:
            yield
        finally:
            self._stop = before

    @contextmanager
    def shielded(self, hurry: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Signals only call `hurry`, and are then noted in `causes`."""
        self._shielded = True
        try:
            with self.gently(hurry):
                yield
        finally:
            self._shielded = False

    def pipe_closed(self) -> None:
        """From any thread."""
        if self._watching and not (self.causes or self._pipe_closing):
            self._pipe_closing = True
            _thread.interrupt_main()

    def _handle(self, number: int, frame: object) -> None:
        first = not self.causes
        self.causes.append(CLOSED_PIPE if first and self._pipe_closing else number)
        # A terminal that closes can send its hangup twice.
        insistent = not first and number != getattr(signal, "SIGHUP", None)
        if self._stop is not None and (self._shielded or not insistent):
            self._stop()
        elif first or insistent:
            raise KeyboardInterrupt


class _Stream:
    """Output that goes nowhere once its reader has gone, so that no message can spoil an ending."""

    def __init__(self, stream: TextIO, ending: Ending) -> None:
        self._stream, self._ending = stream, ending

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._surviving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._surviving():
            self._stream.flush()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            # A terminal that has hung up gives EIO, and a closed pipe on Windows EINVAL.
            if error.errno not in (errno.EPIPE, errno.EIO, errno.EINVAL):
                raise
            self._ending.pipe_closed()


ending = Ending()
