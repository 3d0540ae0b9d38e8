"""Mocks of devices with their own command sets, on a pty or a loopback socket."""

import contextlib
import math
import os
import pty
import re
import select
import socket
import threading
import time
import tty

from controller.link.transports.transport import LinkDown


class Mock:
    """`faults` maps the number of a command, from 1, to a function that replies in its place."""

    command = rb"[^\n]*\n"
    banner = b""
    boot_s = 0.0

    def __init__(self, faults=None):
        self.faults = faults or {}
        self.heard, self.settings, self.held = [], [], {}
        self._pending, self._deaf_until_s = b"", 0.0

    def boot(self):
        self.held, self._pending = {}, b""
        self._deaf_until_s = time.monotonic() + self.boot_s

    def announce(self):
        """The banner, once the boot is over."""
        if not self._deaf_until_s or time.monotonic() < self._deaf_until_s:
            return b""
        self._deaf_until_s = 0.0
        return self.banner

    def take(self, data):
        self._pending += b"" if self._deaf_until_s else data
        while whole := re.match(self.command, self._pending, re.S):
            self._pending = self._pending[whole.end() :]
            self.heard.append(command := whole[0].decode("latin-1"))
            fault = self.faults.get(len(self.heard), type(self).reply)
            yield (fault(self, command) or "").encode("latin-1")

    def hold(self, channel, value):
        self.held[channel] = value
        self.settings.append((channel, value))


class Novatech(Mock):
    """`held` has the phase words, and `outputs` each set of them that reached the connectors."""

    def __init__(self, faults=None, echo=True, update="a", table=False):
        super().__init__(faults)
        self.echo, self.update, self.table = echo, update, table
        self.outputs = []

    def reply(self, command):
        echo, order = command * self.echo, command.removesuffix("\r\n").upper()
        if found := re.fullmatch(r"P([0-3]) (\d+)", order):
            if int(found[2]) >> 14:
                return echo + "?4\r\n"
            self.hold(int(found[1]), int(found[2]))
        elif order in ("E D", "E E"):
            self.echo = order == "E E"
        elif order in ("I A", "I M"):
            self.update = order[-1].lower()
        elif order in ("M 0", "M T"):
            self.table = order == "M T"
        elif order != "I P":
            return echo + "?0\r\n"
        if not self.table and (order == "I P" or (found and self.update == "a")):
            self.outputs.append([self.held.get(channel, 0) for channel in range(4)])
        return echo + "OK\r\n"


class Ultrasound(Mock):
    command, boot_s = rb"[^\r]*\r", 0.15

    def reply(self, command):
        if not (found := re.fullmatch(r"PHASE([1-8])=(\d+)\r", command)) or int(found[2]) > 3599:
            return "E01 bad command\r"
        self.hold(int(found[1]), int(found[2]))
        return found[2] + "\r"


class Colby(Mock):
    """A leading number picks a unit, as a multiplexer might."""

    def reply(self, command):
        if found := re.fullmatch(r"(\d )?DEL (\d+\.\d{3}) ns\r\n", command):
            self.hold(int(found[1] or 0), float(found[2]))
        elif found := re.fullmatch(r"(\d )?DEL\?\r\n", command):
            return f"{command}{self.held[int(found[1] or 0)] * 1e-9:.6E}\r\n:"
        return command + ":"


class Ris(Mock):
    banner, boot_s = b"\0\xffOpen Source RIS\n#READY!\n", 0.15

    def reply(self, command):
        if command == "?Pattern\n":
            return f"#0X{self.held.get(0, '0' * 64)}\n"
        if found := re.fullmatch(r"!0x([0-9A-Fa-f]{64})\n", command):
            self.hold(0, found[1])
            return "#OK\n"
        return None


class RawArduino(Mock):
    command, boot_s = rb".{16}", 0.15

    def reply(self, command):
        for channel, byte in enumerate(command):
            self.hold(channel, ord(byte))


class Scpi(Mock):
    """Takes one turn of degrees from `least_deg`, and answers in radians or in degrees."""

    error = None

    def __init__(self, faults=None, least_deg=-180, radians=True):
        super().__init__(faults)
        self.least_deg, self.radians = least_deg, radians

    def reply(self, command):
        if found := re.fullmatch(r":SOUR([1-4]):PHAS (-?[\d.]+) DEG\n", command):
            if self.least_deg <= float(found[2]) < self.least_deg + 360:
                self.hold(int(found[1]), float(found[2]))
            else:
                self.error = '-222,"Data out of range"'
        elif found := re.fullmatch(r":SOUR([1-4]):PHAS\?\n", command):
            held_deg = self.held.get(int(found[1]), 0)
            return f"{math.radians(held_deg) if self.radians else held_deg:+.8E}\n"
        elif command == ":SYST:ERR?\n":
            error, self.error = self.error, None
            return (error or '+0,"No error"') + "\n"
        else:
            self.error = None if command == "*CLS\n" else '-113,"Undefined header"'
        return None


class Latching(Mock):
    """No echo, and the same reply to everything: the hardest kind to keep in step with."""

    banner, boot_s = b"READY\r\n", 0.05

    def __init__(self, faults=None):
        super().__init__(faults)
        self.beams = []

    def reply(self, command):
        if command == "LATCH\n":
            self.beams.append([self.held.get(channel) for channel in range(4)])
        elif command == "GET\n":
            return " ".join(f"{code:02X}" for code in self.beams[-1]) + "\r\nOK\r\n"
        elif found := re.fullmatch(r"P(\d) (\w+)\n", command):
            self.hold(int(found[1]), int(found[2], 16))
        return "OK\r\n"


class Unplugged(Exception):
    """Raised by a fault, to drop the connection and boot again."""


class Wire:
    """A transport straight to a mock, which takes its own time on a test's clock."""

    name, byte_s, checklist = "wire", 0.0, "Check the wire."

    def __init__(self, mock, clock):
        self._mock, self._clock, self._plugged = mock, clock, False

    def open(self):
        self._mock.boot()
        self._plugged, self._replies, self._free_s = True, [], 0.0

    def send(self, data):
        now_s = self._clock.now_s
        self._clock.now_s = max(now_s, self._free_s)
        try:
            self._replies += [(self._clock.now_s, reply) for reply in self._mock.take(data)]
        except Unplugged:
            self._plugged = False
        self._free_s, self._clock.now_s = self._clock.now_s, now_s

    def receive(self, timeout_s):
        end_s = self._clock.now_s + timeout_s
        while self._plugged:
            if banner := self._mock.announce():
                return banner
            if self._replies and self._replies[0][0] <= self._clock.now_s:
                return self._replies.pop(0)[1]
            if self._clock.now_s >= end_s:
                return b""
            self._clock.sleep(0.001)
        raise LinkDown("unplugged")

    def close(self):
        self._plugged = False


def _converse(mock, fd, stop):
    mock.boot()
    with contextlib.suppress(Unplugged, ConnectionError):
        while True:
            readable = select.select([fd], [], [], 0.01)[0]
            if banner := mock.announce():
                os.write(fd, banner)
            if not readable:
                if stop.is_set():
                    return
                continue
            if not (data := os.read(fd, 4096)):
                return
            for reply in mock.take(data):
                os.write(fd, reply)


@contextlib.contextmanager
def _running(serve):
    stop = threading.Event()
    thread = threading.Thread(target=serve, args=(stop,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(10)


@contextlib.contextmanager
def on_pty(mock, path):
    """`path` leads to the pty, and to a new one after an unplug, as a udev name does."""
    plugged = threading.Event()

    def serve(stop):
        while not stop.is_set():
            ours, theirs = pty.openpty()
            tty.setraw(theirs)
            path.symlink_to(os.ttyname(theirs))
            plugged.set()
            _converse(mock, ours, stop)
            path.unlink()
            os.close(ours)
            os.close(theirs)
            stop.wait(0.2)

    with _running(serve):
        assert plugged.wait(10)
        yield str(path)


@contextlib.contextmanager
def on_socket(mock):
    def serve(stop):
        while not stop.is_set():
            if select.select([server], [], [], 0.01)[0]:
                with server.accept()[0] as client:
                    _converse(mock, client.fileno(), stop)

    with socket.create_server(("127.0.0.1", 0)) as server, _running(serve):
        yield f"socket://127.0.0.1:{server.getsockname()[1]}"
