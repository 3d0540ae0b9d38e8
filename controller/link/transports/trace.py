"""`--trace`: a transport that also tells what passes through it."""

import time
from collections.abc import Callable

from controller.link.transports.transport import Transport
from firmware_proto.describe import describe
from firmware_proto.framing import Deframer

Trace = Callable[[str], None]
_MAX_NOISE = 200


class Traced:
    """`framed` traffic is decoded; any other is shown as text."""

    def __init__(self, inner: Transport, trace: Trace, *, framed: bool = True) -> None:
        self.name, self.byte_s, self.checklist = inner.name, inner.byte_s, inner.checklist
        self._inner, self._trace, self._framed = inner, trace, framed
        self._started_s = time.perf_counter()
        self._held = {"->": b"", "<-": b""}

    def open(self) -> None:
        self._tell("--", f"open {self.name}")
        self._inner.open()

    def send(self, data: bytes) -> None:
        self._show("->", data)
        self._inner.send(data)

    def receive(self, timeout_s: float) -> bytes:
        data = self._inner.receive(timeout_s)
        self._show("<-", data)
        return data

    def wait(self, seconds: float) -> None:
        self._inner.wait(seconds)

    def close(self) -> None:
        self._inner.close()

    def _show(self, arrow: str, data: bytes) -> None:
        if not self._framed:
            if data:
                self._tell(arrow, repr(data)[1:])
            return
        *pieces, held = (self._held[arrow] + data).split(b"\0")
        if not data and held:  # The line has gone quiet, so this is no frame: perhaps a banner.
            pieces, held = [held], b""
        self._held[arrow] = held[: 1 << 17]
        for piece in filter(None, pieces):
            (frame,) = Deframer().feed(piece + b"\0")
            self._tell(arrow, describe(frame) if frame else f"no frame: {piece[:_MAX_NOISE]!r}")

    def _tell(self, arrow: str, text: str) -> None:
        self._trace(f"{time.perf_counter() - self._started_s:9.4f} {arrow} {text}")
