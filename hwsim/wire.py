"""A wire that can be spoiled: the `[sim.wire]` table, and one direction of it."""

import heapq
import itertools
import math
import re
from typing import Annotated

import numpy as np
from pydantic import Field

from hwsim.section import Section

Peer = tuple[bytes, ...]  # A ZeroMQ client's address; empty on a byte stream.
_Rate = Annotated[float, Field(ge=0, le=1)]
_FRAME = re.compile(rb"\0*[^\0]+\0")
_MAX_QUEUED = 4096
_MAX_HELD = 1 << 17


class Spoiling(Section):
    """Rates hold in each direction: `flip_rate` for each byte, the others for each frame."""

    flip_rate: _Rate = 0.0
    lose_rate: _Rate = 0.0
    double_rate: _Rate = 0.0
    late_rate: _Rate = 0.0
    noise_rate: _Rate = 0.0
    late_s: float = Field(0.3, ge=0, le=60)


class WireSettings(Spoiling):
    baud: int | None = Field(None, ge=50)
    reboot_after: list[Annotated[int, Field(ge=1)]] = Field(default_factory=list)
    boot_s: float = Field(0.0, ge=0, le=600)

    @property
    def clean(self) -> bool:
        rates = (self.flip_rate, self.lose_rate, self.double_rate, self.late_rate, self.noise_rate)
        return not (any(rates) or self.baud or self.reboot_after or self.boot_s)


class Lane:
    """Carries frames one way, and holds each until it is due."""

    def __init__(self, settings: WireSettings, random: np.random.Generator) -> None:
        self.settings, self._random = settings, random
        self._queue: list[tuple[float, int, Peer, bytes]] = []
        self._order = itertools.count()
        self._held = b""
        self._busy_until_s = -math.inf

    @property
    def due_s(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def put(self, peer: Peer, data: bytes, now_s: float) -> None:
        data = data if peer else self._held + data
        end = data.rfind(0) + 1
        frames = _FRAME.findall(data, 0, end)
        self._held = data[sum(map(len, frames)) :][-_MAX_HELD:]
        for frame in frames:
            self._carry(peer, frame, now_s)

    def take(self) -> tuple[float, Peer, bytes]:
        due_s, _, peer, data = heapq.heappop(self._queue)
        return due_s, peer, data

    def _carry(self, peer: Peer, frame: bytes, now_s: float) -> None:
        settings, random = self.settings, self._random
        lose, double, late, noise = random.random(4)
        if noise < settings.noise_rate:
            frame = random.bytes(int(random.integers(1, 20))) + frame
        for _ in range(2 if double < settings.double_rate else 1):
            if settings.baud:  # Ten bits to a byte, with its start and stop bits.
                now_s = max(now_s, self._busy_until_s) + len(frame) * 10 / settings.baud
                self._busy_until_s = now_s
            if lose >= settings.lose_rate and len(self._queue) < _MAX_QUEUED:
                due_s = now_s + (settings.late_s if late < settings.late_rate else 0.0)
                heapq.heappush(self._queue, (due_s, next(self._order), peer, self._flip(frame)))

    def _flip(self, frame: bytes) -> bytes:
        if not self.settings.flip_rate:
            return frame
        spoiled = np.frombuffer(frame, np.uint8).copy()
        places = np.flatnonzero(self._random.random(len(frame)) < self.settings.flip_rate)
        spoiled[places] ^= 1 << self._random.integers(0, 8, len(places), np.uint8)
        return spoiled.tobytes()
