"""A simulated device on its wire: it can be slow, be spoiled, and reboot."""

import math
from collections.abc import Callable

import numpy as np

from firmware_proto import Device
from hwsim.bank import SimulatedBank
from hwsim.wire import Lane, Peer, Spoiling

_BANNER = b"beamsteer simulated bank\r\nready\r\n\0"
_WIRE_STREAM = 100  # apart from the bank's random streams


class Board:
    """Does no I/O: a server or the embedded link gives it bytes, and lends it a clock."""

    def __init__(self, bank: SimulatedBank, clock_s: Callable[[], float]) -> None:
        self._bank, self._clock_s = bank, clock_s
        self._device = Device(bank, lambda: clock_s() * 1000)
        self.tally = self._device.tally
        self._wire = wire = bank.spec.sim.wire
        self._clean = wire.clean
        self._inward, self._outward = (
            Lane(wire, np.random.default_rng([bank.spec.sim.seed, _WIRE_STREAM, way]))
            for way in range(2)
        )
        self._reboots = sorted(set(wire.reboot_after))
        bank.last_commit = min(self._reboots, default=math.inf)
        self._booted_s = clock_s() + wire.boot_s if wire.boot_s else math.inf

    @property
    def due_s(self) -> float:
        """When it next has something to do, if no more bytes come."""
        return min(self._inward.due_s, self._outward.due_s, self._booted_s, self.beam_due_s)

    @property
    def beam_due_s(self) -> float:
        return self._device.due_ms / 1e3

    def step(self, peer: Peer, data: bytes) -> list[tuple[Peer, bytes]]:
        """Take any bytes that came, and give those that are due to go out."""
        replies = self._replies(peer, data, self._clock_s())
        self._bank.tell()
        return replies

    def spoil(self, fault: Spoiling | None) -> None:
        """Add to the faults of the wire; or, with None, leave only those of its rig."""
        settings = self._wire
        if fault is not None:
            keys = fault.model_dump(include=fault.model_fields_set - {"kind"})
            settings, self._clean = self._inward.settings.model_copy(update=keys), False
        self._inward.settings = self._outward.settings = settings

    def reboot(self, boot_s: float) -> None:
        self._bank.power_cycle()
        self._device, self._clean = self._device.reset_warm(), False
        self._booted_s = self._clock_s() + boot_s

    def _replies(self, peer: Peer, data: bytes, now_s: float) -> list[tuple[Peer, bytes]]:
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
            if not self._reboots_now():
                # The time that the simulation itself takes is not the line's.
                self._outward.put(peer, reply, arrived_s)
        self._device.tick(now_s * 1000)
        self._reboots_now()
        replies = []
        while self._outward.due_s <= now_s:
            replies.append(self._outward.take()[1:])
        return replies

    def _answer(self, peer: Peer, data: bytes, now_s: float) -> bytes:
        receive = self._device.receive_message if peer else self._device.receive
        return receive(data, now_s * 1000)

    def _reboots_now(self) -> bool:
        if self._bank.commits < self._bank.last_commit:
            return False
        del self._reboots[0]
        self._bank.last_commit = min(self._reboots, default=math.inf)
        self.reboot(self._wire.boot_s)
        return True
