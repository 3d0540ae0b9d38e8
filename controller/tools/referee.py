"""Judging someone else's controller by what it makes a simulated bank radiate."""

import os
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from controller.antenna.columns import Floats, Singles
from controller.errors import InputError
from controller.link.readings import NOTHING, PHASES, Readings
from controller.report.summary import Summary
from controller.rig.loader import load_rig
from controller.rig.plan import aim_of, check_playable, off_design, plan_of, tunings_of
from controller.rig.rig import Rig
from controller.schedule.reading import read_schedule
from controller.schedule.schedule import Schedule
from controller.steering.encoder import Codes
from controller.verify.foreign.ledger import Ledger
from controller.verify.foreign.spool import Spool
from controller.verify.result import Result, Results
from controller.verify.verdict import judge

_WRAP = 1 << 32
_EXCUSED = {
    "tripped": "Times that the controller went quiet, and the watchdog set the safe beam",
    "resent": "Dwells that came again after a new handshake",
    "parked": "Safe beams that the controller sent",
}


class _Bank:
    """What has come from one of a face's boards, or from its only bank."""

    def __init__(self, rig: Rig, board: int | None, dwells: int) -> None:
        part, whole = None if board is None else rig.boards[board], rig.encoder.planes
        self.planes = part.planes if part else whole
        self.members = part.members if part else np.arange(whole.elements)
        self.columns = part.columns if part else np.arange(whole.width)
        each = (len(self.members),)
        fields = [
            ("codes", "u2", (self.planes.width,)),
            ("delays", "f4", each),
            ("fields", "f4", each),
        ]
        self.spool = Spool(dwells, fields)
        self.last, self.highest, self.session, self.preset = -1, -1, 0, False
        self.sessions = np.zeros(dwells, np.int32)  # in which each dwell came


class Referee:
    """Give it to `hwsim.running_bank`, and ask for its verdict once the controller has finished.

    Beams are only kept as they come, so that no verdict holds the controller up.
    """

    def __init__(
        self,
        rig: Rig | str | os.PathLike[str],
        schedule: Schedule | str | os.PathLike[str],
        *,
        exact_codes: bool = False,
    ) -> None:
        self._rig = rig = (rig if isinstance(rig, Rig) else load_rig(rig)).alone()
        self._schedule = schedule if isinstance(schedule, Schedule) else read_schedule(schedule)
        if not 0 < len(self._schedule) < _WRAP or self._schedule.live:
            raise InputError("a referee needs a whole schedule, with at least one dwell.")
        check_playable(rig, self._schedule)
        self.bank_spec, self._lock = rig.bank_spec, threading.Lock()
        self._ledger = Ledger(rig, self._schedule, exact_codes)
        places: list[int | None] = [board.place for board in rig.boards] or [None]
        self._banks = {place: _Bank(rig, place, len(self._schedule)) for place in places}
        self._hertz, self._final, self.longest_gap_s = self._surveyed()
        safe, side = rig.safe_beam(), rig.settings.shifter.approach
        self._safe = None if safe is None else rig.wiring.to_channels(safe)
        self._preset = {"below": 0, "above": rig.encoder.states - 1}.get(side)
        if self._final < 0:
            raise InputError(f"{self._schedule.name}: no dwell is in reach, so none can be judged.")
        self._begun = self._closed = self._overrun = False
        self._excused = Counter[str]()
        self._together = np.zeros(len(self._schedule), np.bool_)  # on all boards at once

    def results(self) -> list[Result]:
        """A row for each dwell. Ask only once the controller has finished."""
        if self._overrun:
            raise InputError("a beam came after the verdict was given. Ask for it after the last.")
        return self._rows

    def findings(self) -> list[str]:
        """Sentences on how their codes differ from ours, and on any usual bug that would do so."""
        if not self._closed:
            self.results()
        return self._ledger.findings

    def check(self, *, skip_unreachable: bool = False) -> None:
        """Raise AssertionError, with the summary, unless every dwell passed."""
        summary = Summary()
        summary.add(Results.of_rows(self.results()))
        summary.findings = self.findings()
        if summary.exit_status(skip_unreachable=skip_unreachable, require_verified=True):
            raise AssertionError("\n".join(f"{name:12} {text}" for name, text in summary.lines()))

    @property
    def complete(self) -> bool:
        return self._final >= 0 and all(
            bank.spool.has(self._final) for bank in self._banks.values()
        )

    def frequencies_hz(self, dwells: Sequence[int]) -> list[int]:
        return [int(self._hertz[min(dwell, len(self._hertz) - 1)]) for dwell in dwells]

    def begin(self) -> None:
        if self._begun or self._closed:
            raise InputError("a referee judges one run. Make a new one for each bank.")
        self._begun = True

    def hear(self, heard: Any) -> None:
        """Takes a `hwsim.refereeing.Heard`."""
        bank, ledger = self._banks[heard.board], self._ledger
        codes = bank.planes.unpack(heard.packed)
        with self._lock:
            self._overrun |= self._closed
            for row, dwell in enumerate(() if self._closed else heard.dwells):
                aperture = heard.delays_deg[row], heard.fields[row]
                if self._take(bank, heard.session, dwell, codes[row], *aperture):
                    ledger.hurried[dwell] |= heard.hurried[row]
                    ledger.mistuned[dwell] |= heard.mistuned[row]
                    self._together[dwell] |= all(b.last == dwell for b in self._banks.values())

    def tripped(self) -> None:
        self._excused["tripped"] += not self.complete

    def judged(self) -> Iterator[Results]:
        """A batch at a time. It can be asked for once."""
        rig, ledger = self._rig, self._ledger
        with self._lock:
            self._closed = True
        holds = [bank.spool.holds for bank in self._banks.values()]
        ledger.came[:] = np.all(holds, axis=0)
        if (partly := np.any(holds, axis=0) & ~ledger.came).any():
            ledger.notes.append(f"{partly.sum():,} dwells came to only some of the boards.")
        ledger.split[:] = ledger.came & ~self._together
        ledger.notes += [f"{_EXCUSED[what]}: {n:,}." for what, n in (+self._excused).items()]
        for batch in self._schedule.batches(rig.batch, rig.settings.steering.dwell_s):
            rows = slice(batch.first, batch.first + len(batch.dwells))
            plan = plan_of(rig, batch, aim := aim_of(rig, batch))
            ledger.extra[rows] |= partly[rows] & ~aim.reachable
            plan = ledger.recoded(plan, self._codes)
            readings = self._readings([batch.first + row for row in plan.rows])
            yield ledger.amended(judge(rig, plan, readings))

    @cached_property
    def _rows(self) -> list[Result]:
        return [row for results in self.judged() for row in results.rows()]

    def _surveyed(self) -> tuple[np.ndarray, int, float]:
        """Each dwell's frequency, as a bank is tuned; the last in reach; the longest wait."""
        rig, final, gap_s, last_s = self._rig, -1, 0.0, np.empty(0)
        hertz = np.full(len(self._schedule) + 1, round(rig.readback_hz) * bool(rig.detuning))
        for batch in self._schedule.batches(1 << 14, rig.settings.steering.dwell_s):
            own = tunings_of(rig, batch.dwells)
            if own is not None and rig.settings.verify.frequency_hz is None:
                hertz[batch.first : batch.first + len(own)] = np.rint(own) * off_design(rig, own)
            reached = np.flatnonzero(aim_of(rig, batch).reachable)
            final = batch.first + int(reached[-1]) if len(reached) else final
            times_s = np.append(last_s, batch.time_s[reached])
            gap_s, last_s = max(gap_s, np.diff(times_s).max(initial=0)), times_s[-1:]
        return hertz, final, float(gap_s)

    def _take(
        self, bank: _Bank, session: int, dwell: int, codes: Codes, *aperture: Floats | Singles
    ) -> bool:
        """Gives whether it counts as that dwell's beam."""
        ledger, known = self._ledger, dwell < len(self._schedule)
        again = known and bank.spool.has(dwell)
        # A dwell's second beam is expected after that of `shifter.approach`, or a lost session.
        in_turn = again and dwell == bank.last and bank.preset
        resent = again and bank.sessions[dwell] != session
        bank.preset = not in_turn and bool((codes[: len(bank.members)] == self._preset).all())
        parks = self._safe is not None and np.array_equal(codes, self._safe[bank.columns])
        self._excused["parked"] += parks and (again or not known) and not self.complete
        if not known:
            # A ferrite's reset gives all one code, and its safe beam has no fixed codes.
            resets = not np.ptp(codes[: len(bank.members)])
            excused = self._rig.parts.model and (
                resets or (self._safe is not None and self.complete)
            )
            if not (parks or bank.preset or excused):
                ledger.stray(dwell, bank.last)
        elif again and not (in_turn or resent):
            ledger.repeated[dwell] |= not parks
        elif resent and not self._is_resent(bank, dwell, codes):
            ledger.repeated[dwell] |= not (parks or bank.preset)
        else:
            ledger.out_of_order[dwell] |= dwell < bank.highest and not again
            bank.spool.put(dwell, codes, *aperture)
            bank.last, bank.highest, bank.sessions[dwell] = dwell, max(bank.highest, dwell), session
            self._excused["resent"] += bool(resent)
            return True
        return False

    def _is_resent(self, bank: _Bank, dwell: int, codes: Codes) -> bool:
        (before,) = bank.spool.take([dwell])["codes"]
        return np.array_equal(before, codes) or (before[: len(bank.members)] == self._preset).all()

    def _codes(self, dwells: list[int]) -> Codes:
        codes = np.empty((len(dwells), self._rig.encoder.planes.width), np.uint16)
        for bank in self._banks.values():
            codes[:, bank.columns] = bank.spool.take(dwells)["codes"]
        return self._rig.wiring.to_elements(codes)

    def _readings(self, dwells: list[int]) -> Readings:
        """The aperture as it truly was, with none of a readback's noise."""
        delays_deg, fields = np.empty((2, len(dwells), self._rig.aperture.count))
        for bank in self._banks.values():
            records = bank.spool.take(dwells)
            delays_deg[:, bank.members], fields[:, bank.members] = (
                records["delays"],
                records["fields"],
            )
        untuned = np.isnan(delays_deg).any(axis=1)
        fields *= 65535 / np.maximum(fields.max(axis=1, keepdims=True, initial=0), 1e-30)
        return Readings(
            len(dwells),
            np.where(untuned, NOTHING, PHASES),
            simulated=True,
            delays=np.rint(np.nan_to_num(delays_deg) * (65536 / 360)).astype(int).astype(np.uint16),
            amplitudes=np.rint(fields).astype(np.uint16),
            noise_deg=np.nan if self._rig.settings.verify.phase_noise_deg is None else 0.0,
            untuned=untuned,
        )
