"""Where a server listens: a ZeroMQ socket, a pty or a serial port."""

import contextlib
import os
import select
import socket
import stat
import time
from dataclasses import dataclass
from typing import Protocol

import serial
import zmq

from firmware_proto.addresses import is_local
from firmware_proto.framing import MAX_FRAME, wire_size
from hwsim.wire import Peer
from hwsim.zap import Gate

_BACKLOG = 1000  # messages to and from each client
_MAX_MESSAGE = 4 * wire_size(MAX_FRAME)
# Plain integers: pyzmq's enums and multipart helpers cost as much as the exchange itself.
_RCVMORE, _SNDMORE = int(zmq.RCVMORE), int(zmq.SNDMORE)
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_MAX_BACKLOG = 1 << 20
_SERIAL_POLL_S = 0.005


class ListenError(Exception):
    """The server cannot listen where it was asked to."""


@dataclass(frozen=True)
class Security:
    """The server's public and secret CURVE keys, and the clients' keys that it accepts."""

    keys: tuple[bytes, bytes] | None = None
    allowed: frozenset[bytes] = frozenset()
    insecure: bool = False


class Port(Protocol):
    @property
    def link(self) -> str:
        """What a controller passes as `--link`."""

    def receive(self, timeout_s: float) -> tuple[Peer, bytes]:
        """The sender, which is empty on a byte stream, and its bytes, if any came in time."""

    def send(self, peer: Peer, data: bytes) -> None: ...

    def close(self) -> None: ...


def is_serial_port(where: str) -> bool:
    return where != "pty" and not where.startswith(("tcp://", "ipc://"))


def open_port(where: str, baud: int, security: Security, backlog: int = _BACKLOG) -> Port:
    if bool(security.keys) != bool(security.allowed):
        raise ListenError("CURVE needs both --curve-keys and at least one --allow.")
    if where.startswith(("tcp://", "ipc://")):
        if not (is_local(where) or security.keys or security.insecure):
            raise ListenError(
                f"{where} is open beyond this machine. Give --curve-keys and --allow (see "
                "beamsteer keys), or --insecure to let anyone who can reach it steer."
            )
        return ZmqPort(where, security, backlog)
    if security.keys:
        raise ListenError("CURVE keys protect only tcp:// and ipc://.")
    return SerialPort(where, baud) if is_serial_port(where) else PtyPort()


class ZmqPort:
    def __init__(self, where: str, security: Security, backlog: int = _BACKLOG) -> None:
        self._path = where.removeprefix("ipc://") if where.startswith("ipc://") else None
        if self._path is not None:
            _refuse_taken_path(self._path)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 0
        self._socket.hwm = backlog
        self._socket.maxmsgsize = _MAX_MESSAGE
        self._socket.ipv6 = "[" in where
        self._timeout_ms = -1
        self._signal = int(self._socket.get(zmq.FD))  # readable when its events may have changed
        self._gate = None
        if security.keys:
            self._gate = Gate(self._socket, security.allowed)
            self._socket.curve_publickey, self._socket.curve_secretkey = security.keys
            self._socket.curve_server = True
        try:
            self._socket.bind(where.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self._path = None
            self.close()
            raise ListenError(
                f"cannot listen on {where}: {error.strerror}. "
                "Give a free address such as tcp://127.0.0.1:5555; port 0 picks one."
            ) from None
        self.link = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def receive(self, timeout_s: float) -> tuple[Peer, bytes]:
        # ZeroMQ waits for whole milliseconds, and a queued beam may be due sooner.
        timeout_ms = int(timeout_s * 1000)
        if self._gate is not None:
            self._gate.wait(timeout_ms)
            timeout_ms = 0
        if not timeout_ms and not int(self._socket.get(_EVENTS)) & _POLLIN:
            select.select([self._signal], [], [], timeout_s if timeout_s < 1e-3 else 0.0)
            return (), b""
        if timeout_ms != self._timeout_ms:
            self._socket.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            parts = [self._socket.recv(), self._socket.recv()]  # the sender, and at least one part
        except zmq.Again:
            return (), b""
        while self._socket.get(_RCVMORE):
            parts.append(self._socket.recv())
        *peer, data = parts
        # A REQ client's envelope ends in an empty part, which a request's number may come before.
        end = peer.index(b"") + 1 if b"" in peer[:3] else 1
        return tuple(peer[:end]), data if len(peer) == end else b""

    def send(self, peer: Peer, data: bytes) -> None:
        for part in peer:
            self._socket.send(part, _SNDMORE)
        if peer:
            self._socket.send(data)

    def close(self) -> None:
        self._context.destroy()
        if self._path is not None:
            with contextlib.suppress(OSError):
                os.unlink(self._path)


def _refuse_taken_path(path: str) -> None:
    """ZeroMQ would silently replace whatever is at the path, be it a live server or a file."""
    if not os.path.exists(path):
        return
    if not stat.S_ISSOCK(os.stat(path).st_mode):
        raise ListenError(f"{path} exists and is not a socket. Choose another ipc:// path.")
    with socket.socket(socket.AF_UNIX) as probe:
        if probe.connect_ex(path) == 0:
            raise ListenError(f"another server listens on ipc://{path}. Choose another path.")


class PtyPort:
    def __init__(self) -> None:
        try:
            import pty
            import tty
        except ImportError:
            raise ListenError("this system has no pty. Listen on tcp://127.0.0.1:5555.") from None
        # Holding the far end open keeps the pty alive between controllers.
        self._near, self._far = pty.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self._backlog = b""
        self.link = os.ttyname(self._far)

    def receive(self, timeout_s: float) -> tuple[Peer, bytes]:
        waiting = [self._near] if self._backlog else []
        readable, writable, _ = select.select([self._near], waiting, [], timeout_s)
        if writable:
            self.send((), b"")
        with contextlib.suppress(BlockingIOError):
            return (), os.read(self._near, 1 << 16) if readable else b""
        return (), b""

    def send(self, peer: Peer, data: bytes) -> None:
        # Never blocking here means that a host which is itself writing cannot deadlock us.
        self._backlog = (self._backlog + data)[-_MAX_BACKLOG:]
        with contextlib.suppress(BlockingIOError):
            self._backlog = self._backlog[os.write(self._near, self._backlog) :]

    def close(self) -> None:
        os.close(self._near)
        os.close(self._far)


class SerialPort:
    def __init__(self, name: str, baud: int) -> None:
        try:
            self._port = serial.Serial(
                name, baud, timeout=_SERIAL_POLL_S, write_timeout=2, exclusive=True
            )
        except (serial.SerialException, ValueError) as error:
            raise ListenError(
                f"cannot listen on {name}: {error}. Give tcp://HOST:PORT, ipc://PATH, pty, "
                "or a serial port that exists and is free."
            ) from None
        self.link = name

    def receive(self, timeout_s: float) -> tuple[Peer, bytes]:
        if timeout_s < _SERIAL_POLL_S and not self._port.in_waiting:
            time.sleep(min(timeout_s, 1e-3))  # A read could outlast the wait for a queued beam.
            return (), b""
        return (), self._port.read(self._port.in_waiting or 1)

    def send(self, peer: Peer, data: bytes) -> None:
        # The zero that starts the next frame cuts off a part-written one.
        with contextlib.suppress(serial.SerialTimeoutException):
            self._port.write(data)

    def close(self) -> None:
        self._port.close()
