"""Serial ports and pyserial's URLs."""

import contextlib
import errno
import re
import socket
import sys
import time

import serial

from controller.errors import InputError
from controller.link.transports.transport import LinkDown

# After an unplug, pyserial raises any of these, depending on the call.
_FAILURES: tuple[type[Exception], ...] = (serial.SerialException, OSError)
if sys.platform != "win32":
    import termios

    _FAILURES += (termios.error,)

_POLL_S = 0.01  # Changing a port's timeout reconfigures it, so one short timeout is kept.
_WRITE_TIMEOUT_S = 1.0
# On Windows, pyserial's message ends in the repr of an OSError, with Windows' own code last.
_WINDOWS_ERROR = re.compile(r"could not open port .*: \w+Error\(\d+, .*, (\d+)\)")
# File or path not found; access denied, as a port that is open elsewhere gives; sharing violation.
_WINDOWS_CAUSES = {2: errno.ENOENT, 3: errno.ENOENT, 5: errno.EBUSY, 32: errno.EBUSY}


class SerialTransport:
    def __init__(self, url: str, baud: int, framing: str = "8N1") -> None:
        scheme, is_url, _ = url.partition("://")
        if scheme in ("socket", "rfc2217") and not re.search(r"//[^/?]+:\d+", url):
            raise InputError(f"link {url}: write {scheme}://HOST:PORT.")
        self.name, self._baud, self._framing = url, baud, framing
        self._scheme = scheme if is_url else ""
        self.byte_s = (1 + int(framing[0]) + (framing[1] != "N") + int(framing[2])) / baud
        self.checklist = (
            f"Check the cable and the power, that the device runs at {baud} baud (--baud), "
            "and that this is its port."
        )
        self._port: serial.Serial | None = None

    def open(self) -> None:
        self.close()
        try:
            port = serial.serial_for_url(self.name, self._baud, do_not_open=True, timeout=_POLL_S)
            port.bytesize, port.stopbits = int(self._framing[0]), int(self._framing[2])
            port.parity = self._framing[1]
            if self._scheme != "rfc2217":  # It rejects a write timeout.
                port.write_timeout = _WRITE_TIMEOUT_S + 256 * self.byte_s
            if not self._scheme:
                port.exclusive = True
            port.open()
        except ValueError as error:
            raise InputError(f"link {self.name}: {error}. Check the link and --baud.") from None
        except _FAILURES as error:
            raise LinkDown(self._why_not(error)) from None
        if self._scheme == "socket":
            # Nagle's algorithm would hold each frame back, and `in_waiting` is only ever 0 or 1,
            # so this kind is read without a timeout.
            getattr(port, "_socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # noqa: B009
        self._port = port

    def _why_not(self, error: Exception) -> str:
        if self._scheme:
            return str(error)
        from serial.tools import list_ports

        reasons = {
            errno.ENOENT: "there is no such port",
            errno.EACCES: "permission is denied (on Linux, join the dialout group)",
            errno.EAGAIN: "it is in use by another program",
            errno.EBUSY: "it is in use by another program",
        }
        ports = [f"{port.device} ({port.description})" for port in sorted(list_ports.comports())]
        listing = f"Serial ports here: {', '.join(ports) or 'none'}"
        return f"{reasons.get(_errno_of(error), error)}. {listing}"

    def send(self, data: bytes) -> None:
        try:
            # Each piece has the whole write timeout, however slow the line is.
            piece = max(256, int(_WRITE_TIMEOUT_S / 2 / self.byte_s))
            for start in range(0, len(data), piece):
                self._opened().write(data[start : start + piece])
        except serial.SerialTimeoutException:
            raise LinkDown("the port stopped taking bytes") from None
        except _FAILURES as error:
            raise LinkDown(str(error)) from None

    def receive(self, timeout_s: float) -> bytes:
        port, deadline_s = self._opened(), time.perf_counter() + timeout_s
        try:
            if timeout_s <= 0 and not port.in_waiting:
                return b""
            while not (data := port.read(1)) and time.perf_counter() < deadline_s:
                pass
            if not data or not (waiting := port.in_waiting):
                return data
            if self._scheme != "socket":
                return data + port.read(waiting)
            port.timeout = 0
            data += port.read(1 << 16)
            port.timeout = _POLL_S
        except _FAILURES as error:
            raise LinkDown(str(error)) from None
        return data

    def _opened(self) -> serial.Serial:
        if self._port is None:
            raise LinkDown("the port is closed")
        return self._port

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)

    def close(self) -> None:
        if self._port is not None:
            with contextlib.suppress(*_FAILURES):
                self._port.close()
            self._port = None


def _errno_of(error: Exception) -> int:
    if windows := _WINDOWS_ERROR.fullmatch(str(error)):
        return _WINDOWS_CAUSES.get(int(windows[1]), 0)
    return getattr(error, "errno", None) or 0
