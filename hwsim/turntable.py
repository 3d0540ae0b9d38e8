"""What the simulated array stands on: a turntable of the simulator's own, or someone's rotctld."""

import math
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO, Protocol

from pydantic import Field

from firmware_proto.addresses import host_and_port
from hwsim.listener import Listener
from hwsim.section import Section

_RANGE_DEG = 180
_STATE = "1\n1\nmin_az=-180\nmax_az=180\nmin_el=0\nmax_el=0\nsouth_zero=0\nrot_type=Az\ndone\n"
_TIMEOUT_S = 2.0


class Stand(Protocol):
    def angle_deg(self) -> float:
        """How far the array is turned, clockwise; NaN if that cannot be learnt."""


class TurntableSettings(Section):
    speed_deg_per_s: float | None = Field(None, gt=0)
    offset_deg: float = Field(0.0, ge=-180, le=180)


class Turntable:
    """It speaks rotctld's protocol. With no speed, it arrives at once."""

    def __init__(self, settings: TurntableSettings) -> None:
        self._settings = settings
        self._move = 0.0, 0.0, 0.0  # from where, to where, and since when

    def angle_deg(self) -> float:
        return self._shown_deg() + self._settings.offset_deg

    def answer(self, line: str) -> str:
        match line.replace(",", ".").split():
            case ["p" | "\\get_pos"]:
                return f"{self._shown_deg():.2f}\n0.00\n"
            case ["P" | "\\set_pos", az, _]:
                with suppress(ValueError):
                    if abs(float(az)) <= _RANGE_DEG:
                        return self._go(float(az))
            case ["S" | "\\stop"]:
                return self._go(self._shown_deg())
            case ["\\dump_state"]:
                return _STATE
        return "RPRT -1\n"

    def _go(self, goal_deg: float) -> str:
        self._move = self._shown_deg(), goal_deg, time.perf_counter()
        return "RPRT 0\n"

    def _shown_deg(self) -> float:
        (start_deg, goal_deg, started_s), speed = self._move, self._settings.speed_deg_per_s
        gone_deg = math.inf if speed is None else speed * (time.perf_counter() - started_s)
        return min(max(goal_deg, start_deg - gone_deg), start_deg + gone_deg)


class TurntableServer(Listener):
    def __init__(self, table: Turntable, where: str, *, insecure: bool) -> None:
        super().__init__(where, insecure=insecure)
        self._table = table

    def talk(self, stream: BinaryIO, send: Callable[[bytes], object]) -> None:
        while (line := stream.readline(256).decode("latin-1")) and line.strip() not in ("q", "Q"):
            send(self._table.answer(line).encode())


class Rotator:
    """A rotctld that is asked where it is, at each reading."""

    def __init__(self, address: str) -> None:
        self._address = host_and_port(address)

    def angle_deg(self) -> float:
        with (
            suppress(OSError, ValueError),
            socket.create_connection(self._address, _TIMEOUT_S) as line,
            line.makefile("rb") as replies,
        ):
            line.sendall(b"p\n")
            angle_deg = float(replies.readline(64))
            replies.readline(64)
            return angle_deg if math.isfinite(angle_deg) else math.nan
        return math.nan
