"""A client of iiod, the server of Linux's industrial I/O devices, in its text protocol."""

import io
import os
import socket
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from defusedxml import ElementTree

from controller.errors import LinkError
from controller.link.transports.trace import Trace

_TIMEOUT_S = 3.0
_MOST_BYTES = 16 << 20


class Device(NamedTuple):
    id: str
    label: str
    attributes: frozenset[str]  # as `Iiod.read` takes them, after the device's id

    def has(self, attribute: str) -> bool:
        return attribute in self.attributes


class Refusal(LinkError):
    """The device answered with an error."""


class Iiod:
    """Trouble with the socket is an OSError. An attribute is as in `INPUT voltage0 phase`."""

    def __init__(
        self, address: tuple[str, int], name: str, counts: Counter[str], trace: Trace | None
    ) -> None:
        self._name, self._counts, self._trace = name, counts, trace or (lambda line: None)
        with ExitStack() as stack:
            self._socket = stack.enter_context(socket.create_connection(address, _TIMEOUT_S))
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._replies = stack.enter_context(self._socket.makefile("rb"))
            self.peer: tuple[str, int] = self._socket.getpeername()[:2]
            self.close = stack.pop_all().close

    def listing(self) -> tuple[list[Device], dict[str, str]]:
        """Its devices, and the attributes of the whole."""
        try:
            context = ElementTree.parse(io.BytesIO(self._fetch("PRINT").rstrip(b"\0"))).getroot()
            assert context is not None
        except (ValueError, ElementTree.ParseError) as error:
            raise self._stranger(f"its list of devices is no XML: {error}") from None
        devices = []
        for element in context.iterfind("device"):
            names = [each.get("name", "") for each in element.iterfind("attribute")]
            names += [f"DEBUG {each.get('name')}" for each in element.iterfind("debug-attribute")]
            names += [
                f"{channel.get('type', '').upper()} {channel.get('id')} {each.get('name')}"
                for channel in element.iterfind("channel")
                for each in channel.iterfind("attribute")
            ]
            device = Device(element.get("id", ""), element.get("label", ""), frozenset(names))
            if not device.label and device.has("label"):  # as older systems have it
                device = device._replace(label=self.read(device, "label"))
            devices.append(device)
        own = context.iterfind("context-attribute")
        return devices, {each.get("name", ""): each.get("value", "") for each in own}

    def read(self, device: Device, attribute: str) -> str:
        with self._about(device, f"read {attribute}"):
            return self._fetch(f"READ {device.id} {attribute}").decode("latin-1").strip("\0\r\n ")

    def write(self, device: Device, attribute: str, value: object) -> None:
        data = f"{value}\0".encode()
        with self._about(device, f"take {value} for {attribute}"):
            self._ask(f"WRITE {device.id} {attribute} {len(data)}", data)

    @contextmanager
    def _about(self, device: Device, what: str) -> Iterator[None]:
        try:
            yield
        except Refusal as why:
            raise Refusal(
                f"{device.label or device.id} on {self._name} did not {what}: {why}."
            ) from None

    def _fetch(self, command: str) -> bytes:
        size = self._ask(command)
        if len(data := self._replies.read(size + 1)) <= size:
            raise ConnectionResetError("it hung up")
        self._trace(f"<- {data[:size][:80]!r}")
        return data[:size]

    def _ask(self, command: str, data: bytes = b"") -> int:
        self._counts["requests"] += 1
        self._trace(f"-> {command}{f' {data!r}' * bool(data)}")
        self._socket.sendall(f"{command}\r\n".encode() + data)
        if not (line := self._replies.readline(32)):
            raise ConnectionResetError("it hung up")
        try:
            if not -4096 < (number := int(line)) <= _MOST_BYTES:
                raise ValueError
        except ValueError:
            raise self._stranger(f"it replied {line!r} to {command}") from None
        self._trace(f"<- {number}")
        if number < 0:
            raise Refusal(os.strerror(-number).lower())
        return number

    def _stranger(self, why: str) -> LinkError:
        return LinkError(f"{self._name} is not iiod: {why}. Check the host and the port.")
