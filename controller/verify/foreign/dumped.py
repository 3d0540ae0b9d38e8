"""Someone else's codes for a schedule, from a file."""

import os
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.rig.plan import Plan, aim_of
from controller.rig.rig import Rig
from controller.schedule.schedule import Schedule
from controller.steering.encoder import Codes
from controller.verify.foreign.code_files import Rows, rows_in, whole_numbers
from controller.verify.foreign.ledger import Ledger
from controller.verify.foreign.spool import Spool


class DumpedCodes:
    """A file that has been checked to its end.

    Beams with no numbers belong to the reachable dwells in turn; or to all, if there are as many.
    """

    def __init__(self, path: Path, rig: Rig, schedule: Schedule, exact: bool) -> None:
        settings = rig.alone().settings
        if settings.steering.closed_loop:
            raise InputError(
                f"{rig.path}: steering.closed_loop chooses its own codes. Turn it off."
            )
        if schedule.live:
            raise InputError("--codes needs the whole schedule. Give a file, and not -.")
        self.path, self._rig, self.ledger = path, rig, Ledger(rig, schedule, exact)
        batches = schedule.batches(1 << 14, settings.steering.dwell_s)
        dwells = np.flatnonzero(np.concatenate([aim_of(rig, each).reachable for each in batches]))
        if len(dwells) < len(schedule) == sum(len(rows.codes) for rows in rows_in(path, rig)):
            dwells = np.arange(len(schedule))
        self._spool = Spool(len(schedule), [("codes", "u2", (rig.encoder.planes.width,))])
        count, self._last = 0, -1
        for rows in rows_in(path, rig):
            places = count + np.arange(len(rows.codes))
            past = len(schedule) + places - len(dwells)
            numbers = np.where(
                places < len(dwells), np.append(dwells, 0)[places.clip(0, len(dwells))], past
            )
            if rows.dwells is not None:
                whole_numbers(path, numbers := rows.dwells, 2**32 - 1, "its index", count)
            for number, codes in zip(numbers.tolist(), self._checked(rows, count), strict=True):
                self._add(int(number), codes)
            count += len(rows.codes)
        if not count:
            raise InputError(f"{path}: has no codes.")

    def recoded(self, plan: Plan) -> Plan:
        return self.ledger.recoded(plan, lambda dwells: self._spool.take(dwells)["codes"])

    def _checked(self, rows: Rows, first: int) -> Codes:
        encoder = self._rig.encoder
        for name, plane in encoder.planes.named.items():
            most = (encoder.states_by_plane.get(name) or 1 << plane.bits) - 1
            whole_numbers(
                self.path, rows.codes[:, plane.columns], most, f"one of its {name} codes", first
            )
        codes = rows.codes.astype(np.uint16)
        return self._rig.wiring.to_elements(codes) if rows.in_channels else codes

    def _add(self, dwell: int, codes: Codes) -> None:
        ledger = self.ledger
        if dwell >= len(ledger.came):
            ledger.stray(dwell, self._last)
        elif ledger.came[dwell]:
            ledger.repeated[dwell] = True
        else:
            self._spool.put(dwell, codes)
            ledger.came[dwell], self._last = True, dwell


def dumped_codes(
    file: str | os.PathLike[str] | None, rig: Rig, schedule: Schedule, exact: bool
) -> DumpedCodes | None:
    if file is None and exact:
        raise InputError(
            "--exact-codes compares someone else's codes with ours. Give --codes FILE."
        )
    return None if file is None else DumpedCodes(Path(file), rig, schedule, exact)
