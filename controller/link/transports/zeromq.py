"""ZeroMQ, as a DEALER: unlike REQ, it does not stick after a lost reply."""

import contextlib
import math
import re
import time
from pathlib import Path

import zmq

from controller.errors import InputError
from controller.link.transports.keys import key_pair, public_key
from controller.link.transports.transport import LinkDown
from firmware_proto.addresses import is_local
from firmware_proto.framing import MAX_FRAME, wire_size

_MAX_MESSAGE = 4 * wire_size(MAX_FRAME)


class ZmqTransport:
    byte_s = 0.0
    checklist = (
        "Check that the server is running (beamsteer sim prints its address), that the host and "
        "port are the same, and, if it has CURVE keys, that it allows yours and "
        "--curve-server is its key."
    )

    def __init__(self, url: str, curve: tuple[Path, Path] | None, insecure: bool) -> None:
        address = re.fullmatch(r"tcp://[^\s/*]+:(\d{1,5})|ipc://.+", url)
        if not address or not 0 < int(address[1] or 1) < 65536:
            raise InputError(f"link {url}: write tcp://HOST:PORT or ipc://PATH.")
        if not (is_local(url) or curve or insecure):
            raise InputError(
                f"link {url} is beyond this machine. Give --curve-keys and --curve-server (see "
                "beamsteer keys), or --insecure to go without."
            )
        self.name = url
        self._keys = (*key_pair(curve[0]), public_key(curve[1])) if curve else None
        self._context: zmq.Context[zmq.Socket[bytes]] | None = None

    def open(self) -> None:
        self.close()
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.DEALER)
        socket.linger = 0
        socket.immediate = 1  # Nothing is queued for a server that is not there.
        socket.sndtimeo = 100
        socket.reconnect_ivl = 20
        socket.maxmsgsize = _MAX_MESSAGE
        socket.ipv6 = "[" in self.name
        if self._keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
        self._timeout_ms = -1
        try:
            socket.connect(self.name)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"link {self.name}: {error.strerror}. Check the address.") from None

    def send(self, data: bytes) -> None:
        with contextlib.suppress(zmq.Again):
            self._socket.send(data)

    def receive(self, timeout_s: float) -> bytes:
        timeout_ms = 10 * math.ceil(timeout_s * 100)
        try:
            if timeout_ms != self._timeout_ms:
                self._socket.rcvtimeo = self._timeout_ms = timeout_ms
            return self._socket.recv()
        except zmq.Again:
            return b""
        except zmq.ZMQError as error:
            raise LinkDown(error.strerror) from None

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)

    def close(self) -> None:
        if self._context is not None:
            self._context.destroy()
            self._context = None
