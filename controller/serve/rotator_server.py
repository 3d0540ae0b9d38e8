"""Serves a rotator's lines over TCP. One thread takes clients in turn, and waits for none."""

import itertools
import re
import selectors
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

from controller.errors import InputError
from controller.serve.rotator import moves_beam
from firmware_proto.addresses import address_of, host_and_port, listening_socket

MAX_LINE_BYTES = 256
MAX_CLIENTS = 16
IDLE_S = 5.0  # With every place taken, a client this quiet gives way to a new one.

Reply = Callable[[bytes], bytes | None]

_POLL_S = 0.1
_READ_AHEAD = 1 << 16  # So that a hang-up shows while the lines before it are still waiting.
_LINE_END = re.compile(rb"[\r\n]")


def parse_address(text: str) -> tuple[str, int]:
    try:
        return host_and_port(text)
    except ValueError as fix:
        raise InputError(f"--rotctld {text!r}: {fix}.") from None


@dataclass
class _Client:
    heard_s: float = field(default_factory=time.perf_counter)
    received: bytes = b""
    unsent: bytes = b""
    came: int = 0  # When its waiting lines began to come, in the order of all clients'.
    gone: bool = False  # It has hung up, or at least will send no more.


class RotatorServer:
    """Holds the port from when it is made until the block is left."""

    def __init__(self, host: str, port: int, *, idle_s: float = IDLE_S) -> None:
        try:
            self._listener = listening_socket(host, port)
        except ValueError as cause:
            raise InputError(
                f"cannot listen on {host}:{port}: {cause}. Choose another --rotctld."
            ) from None
        self._listener.setblocking(False)
        self.address = address_of(*self._listener.getsockname()[:2])
        self._idle_s, self._stopped = idle_s, False
        self._clients: dict[socket.socket, _Client] = {}
        self._arrivals = itertools.count(1)
        self._newest_beam = 0  # When the lines came that last moved the beam.
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._selector.close()
        for peer in (self._listener, *self._clients):
            peer.close()

    def stop(self) -> None:
        """Safe from another thread or a signal handler."""
        self._stopped = True

    def serve(self, reply: Reply) -> None:
        """Until `stop`, or until `reply` raises."""
        while not self._stopped:
            ready = {key.fileobj for key, _ in self._selector.select(_POLL_S)}
            for peer in [peer for peer in self._clients if peer in ready]:
                if not self._take_turn(peer, reply):
                    self._drop(peer)
            if self._listener in ready:
                self._admit()

    def _admit(self) -> None:
        try:
            peer, _ = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        if len(self._clients) >= MAX_CLIENTS:
            quietest = min(self._clients, key=lambda each: self._clients[each].heard_s)
            if time.perf_counter() - self._clients[quietest].heard_s < self._idle_s:
                peer.close()
                return
            self._drop(quietest)
        peer.setblocking(False)
        self._clients[peer] = _Client()
        self._selector.register(peer, selectors.EVENT_READ)

    def _drop(self, peer: socket.socket) -> None:
        self._selector.unregister(peer)
        del self._clients[peer]
        peer.close()

    def _take_turn(self, peer: socket.socket, reply: Reply) -> bool:
        """At most one line, and none until the last reply has left. False drops the client."""
        client = self._clients[peer]
        more_to_come = self._read_ahead(peer, client)
        if client.gone and client.came < self._newest_beam:
            return False  # What it left behind must not undo a newer client's beam.
        if not client.unsent and (end := _LINE_END.search(client.received)):
            line, client.received = client.received[: end.start()], client.received[end.end() :]
            if len(line) > MAX_LINE_BYTES or (answer := reply(line)) is None:
                return False
            client.unsent, client.heard_s = answer, time.perf_counter()
            if moves_beam(line):
                self._newest_beam = max(self._newest_beam, client.came)
        if client.unsent:
            try:
                client.unsent = client.unsent[peer.send(client.unsent) :]
            except BlockingIOError:
                pass
            except OSError:  # It left without reading; the lines that it sent still count.
                client.unsent, client.gone = b"", True
        if _has_work(client):
            self._selector.modify(peer, selectors.EVENT_WRITE)
            return True
        self._selector.modify(peer, selectors.EVENT_READ)
        return more_to_come and len(client.received) <= MAX_LINE_BYTES

    def _read_ahead(self, peer: socket.socket, client: _Client) -> bool:
        """False once it has sent all that it ever will. A line cut short by that is never run."""
        idle = not _has_work(client)
        while (room := _READ_AHEAD - len(client.received)) > 0:
            try:
                more = peer.recv(room)
            except BlockingIOError:
                break
            except OSError:
                more = b""
            if not more:
                client.gone = True
                return False
            if idle and not client.gone:
                client.came, idle = next(self._arrivals), False
            client.received += more
        return True


def _has_work(client: _Client) -> bool:
    return bool(client.unsent or _LINE_END.search(client.received))
