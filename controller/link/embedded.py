"""The link `sim`: a simulated bank in this process, behind the same bytes as any other."""

import time

from firmware_proto import Device
from hwsim import BankSpec, SimulatedBank


class EmbeddedTransport:
    name = "sim"
    byte_s = 0.0
    checklist = "This is a fault in beamsteer; please report it."

    def __init__(self, world: object) -> None:
        assert isinstance(world, BankSpec)
        self._device = Device(SimulatedBank(world))
        self._replies = b""

    def open(self) -> None:
        self._replies = b""

    def send(self, data: bytes) -> None:
        self._replies += self._device.receive(data, int(time.monotonic() * 1000))

    def receive(self, timeout_s: float) -> bytes:
        replies, self._replies = self._replies, b""
        if not replies:
            time.sleep(timeout_s)
        return replies

    def close(self) -> None:
        pass
