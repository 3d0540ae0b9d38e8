"""A simulated device on its wire: it can be slow, be spoiled, and reboot."""

import math

import numpy as np

from firmware_proto import Device
from hwsim.bank import SimulatedBank
from hwsim.wire import Lane, Peer

_BANNER = b"beamsteer simulated bank\r\nready\r\n\0"
_WIRE_STREAM = 100  # apart from the bank's random streams


class Board:
    """Has no clock and does no I/O: a server or the embedded link gives it bytes and the time."""

    def __init__(self, bank: SimulatedBank, now_s: float) -> None:
        self._bank, self._device = bank, Device(bank)
        self._wire = wire = bank.spec.sim.wire
        self._clean = wire.clean
        self._inward, self._outward = (
            Lane(wire, np.random.default_rng([bank.spec.sim.seed, _WIRE_STREAM, way]))
            for way in range(2)
        )
        self._reboots = sorted(set(wire.reboot_after))
        self._booted_s = now_s + wire.boot_s if wire.boot_s else math.inf

    @property
    def due_s(self) -> float:
        """When it next has something to do, if no more bytes come."""
        return min(self._inward.due_s, self._outward.due_s, self._booted_s)

    def step(self, peer: Peer, data: bytes, now_s: float) -> list[tuple[Peer, bytes]]:
        """Take any bytes that came, and give those that are due to go out."""
        if self._clean:
            reply = self._answer(peer, data, now_s)
            return [(peer, reply)] if reply else []
        self._inward.put(peer, data, now_s)
        if now_s >= self._booted_s:
            self._booted_s = math.inf
            self._outward.put((), _BANNER, now_s)
        while self._inward.due_s <= now_s:
            arrived_s, peer, data = self._inward.take()
            if self._booted_s < math.inf:
                continue
            reply = self._answer(peer, data, now_s)
            if self._reboots and self._bank.commits >= self._reboots[0]:
                self._reboot(now_s)
            else:
                # The time that the simulation itself takes is not the line's.
                self._outward.put(peer, reply, arrived_s)
        self._device.tick(int(now_s * 1000))
        replies = []
        while self._outward.due_s <= now_s:
            replies.append(self._outward.take()[1:])
        return replies

    def _answer(self, peer: Peer, data: bytes, now_s: float) -> bytes:
        receive = self._device.receive_message if peer else self._device.receive
        return receive(data, int(now_s * 1000))

    def _reboot(self, now_s: float) -> None:
        del self._reboots[0]
        self._bank.power_cycle()
        self._device = Device(self._bank)
        self._booted_s = now_s + self._wire.boot_s
