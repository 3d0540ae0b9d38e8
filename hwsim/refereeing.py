"""Telling a referee what a bank radiates, and knowing when the controller has finished."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from firmware_proto import Ability
from hwsim.bank import Radiated
from hwsim.layout import Values
from hwsim.server import Server

_GRACE_S = 0.25  # for the reply to a goodbye to leave
# After the last dwell, the controller may still read back, park, or send a beam too many.
_QUIET_S, _LONGEST_S = 1.0, 5.0
_SAME = 1e-6  # of two frequencies


class Heard(NamedTuple):
    """Some beams of one bank, as columns."""

    board: int | None
    session: int
    dwells: Sequence[int]
    packed: Sequence[bytes]
    delays_deg: NDArray[np.float64]  # NaN where the bank knows nothing of that frequency
    fields: Values
    hurried: NDArray[np.bool_]  # It followed the last beam sooner than the shifters switch.
    mistuned: NDArray[np.bool_]  # The controller had tuned the bank to another frequency.


class Referee(Protocol):
    """Someone who knows what each dwell should have been."""

    @property
    def bank_spec(self) -> object: ...

    @property
    def complete(self) -> bool:
        """Whether the last dwell has come."""

    def frequencies_hz(self, dwells: Sequence[int]) -> list[int]:
        """That of each of those dwells, or 0 for the design's."""

    def begin(self) -> None:
        """Raises ValueError if it has had a bank already."""

    def hear(self, heard: Heard) -> None: ...

    def tripped(self) -> None:
        """A watchdog has set the safe beam."""


class Watch:
    """Over the servers of one face."""

    def __init__(self, referee: Referee, servers: Sequence[Server]) -> None:
        referee.begin()
        self._referee, self._servers = referee, servers
        self._started_s = self._beam_s = time.perf_counter()

    def tell(self, server: Server, beams: Radiated) -> None:
        """A beam has its dwell's frequency, whether or not the controller has tuned the bank."""
        bank, commits = server.bank, [commit for commit in beams.commits if commit]
        if not commits:
            self._referee.tripped()
            return
        self._beam_s, dwells = time.perf_counter(), [commit.dwell for commit in commits]
        hertz, tuned_hz = np.array(self._referee.frequencies_hz(dwells)), bank.tuned_hz
        delays_deg, fields = beams.delays_deg.copy(), beams.amplitudes * beams.strongest
        for each in set(hertz.tolist()) - {tuned_hz}:
            if not bank.description.offers(Ability.TUNE):
                delays_deg[hertz == each] = np.nan
                continue
            bank.tune(each)
            there = bank.radiated(commits)
            delays_deg[hertz == each] = there.delays_deg[hertz == each]
            fields[hertz == each] = (there.amplitudes * there.strongest)[hertz == each]
        bank.tune(tuned_hz)
        heard = Heard(
            bank.spec.place,
            server.tally["sessions"],
            dwells,
            beams.packed,
            delays_deg.reshape(len(dwells), -1),
            fields.reshape(len(dwells), -1),
            np.array(bank.shares[-len(dwells) :]) < 1,
            np.abs(np.where(hertz, hertz, bank.spec.frequency_hz or 0) - tuned_hz) * bool(tuned_hz)
            > _SAME * abs(tuned_hz),
        )
        self._referee.hear(heard)

    def ending(self, timeout_s: float, *, from_start: bool) -> str | None:
        """Why the run is over, if it is. Unless `from_start`, silence counts after a word."""
        now_s, heard_s = time.perf_counter(), max(server.heard_s for server in self._servers)
        quiet_s = now_s - max(heard_s, self._started_s)
        if all(server.tally["goodbyes"] for server in self._servers) and quiet_s > _GRACE_S:
            return "the controller said goodbye"
        if self._referee.complete and (quiet_s > _QUIET_S or now_s - self._beam_s > _LONGEST_S):
            return "the last dwell came"
        if quiet_s > timeout_s and (from_start or math.isfinite(heard_s)):
            silent = f"the controller was silent for {timeout_s:g} s"
            if damaged := sum(server.tally["damaged"] for server in self._servers):
                return f"{silent}. Of its frames, {damaged:,} had a wrong CRC or wrong framing"
            return silent
        return None
