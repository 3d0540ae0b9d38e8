"""A batch of dwells, worked out for one face as far as its codes."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats, Marks
from controller.antenna.words import Words
from controller.errors import InputError
from controller.rig.aim import Aim
from controller.rig.rig import SAME_FREQUENCY, Rig
from controller.schedule.dwells import Dwells
from controller.schedule.schedule import Batch, Schedule
from controller.steering.encoder import Codes
from controller.steering.wanted import Wanted

_MOST_TRIED = 64  # of a schedule's frequencies, before it is played


class Plan(NamedTuple):
    """Only a reachable dwell has a beam. The fields from `rows` on have one row for each beam."""

    batch: Batch
    aim: Aim  # which, for a batch of one, may be that of a lone dwell
    rows: list[int]  # the dwell's place in the batch
    wanted: Wanted
    codes: Codes
    allowed_for: Words | None = None  # In closed loop, the errors that the codes make up for.
    # Each beam's, as `Rig.at` takes them, unless all transmit at the design frequency. Then
    # `wanted.geometry` may not be theirs.
    tunings: Floats | None = None
    foreign: bool = False  # Its codes are someone else's.

    def part(self, start: int, stop: int) -> "Plan":
        """Those beams, each with the unreachable dwells after it; the first, before it too."""
        if start == 0 and stop == len(self.rows):
            return self
        first = self.rows[start] if start else 0
        last = self.rows[stop] if stop < len(self.rows) else len(self.batch.dwells)
        beams = slice(start, stop)
        return Plan(
            self.batch.part(first, last),
            self.aim.rows(slice(first, last)),
            [row - first for row in self.rows[beams]],
            self.wanted.rows(beams),
            self.codes[beams],
            None if self.allowed_for is None else self.allowed_for[beams],
            None if self.tunings is None else self.tunings[beams],
            self.foreign,
        )


def off_design(rig: Rig, hertz: Floats) -> Marks:
    return np.abs(hertz / rig.settings.array.frequency_hz - 1) > SAME_FREQUENCY


def tunings_of(rig: Rig, dwells: Dwells) -> Floats | None:
    """Each dwell's frequency, negative if it receives; or None, as a `Plan` has them."""
    hertz = dwells.frequency_hz
    if dwells.receives is not None and dwells.receives.any():
        return np.where(dwells.receives, -1.0, 1.0) * (
            rig.parts.design_hz if hertz is None else hertz
        )
    return hertz if hertz is not None and off_design(rig, hertz).any() else None


def by_carrier(rig: Rig, hertz: Floats) -> Iterator[tuple[Rig, NDArray[np.intp]]]:
    """The rig at each of those tunings, and their places."""
    order = np.argsort(hertz, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(hertz[order])) + 1) if len(order) else ():
        yield rig.at(float(hertz[rows[0]])), rows


def aim_of(rig: Rig, batch: Batch) -> Aim:
    dwells = batch.dwells
    aim = rig.aim(dwells.az_deg, dwells.el_deg, dwells.attitude_deg, batch.nulls_deg)
    if dwells.frequency_hz is not None and rig.aims_by_frequency:
        t, obstacle = aim.t.copy(), aim.obstacle.copy()
        for tuned, rows in by_carrier(rig, dwells.frequency_hz):
            some = dwells[rows]
            own = tuned.aim(some.az_deg, some.el_deg, some.attitude_deg)
            t[rows], obstacle[rows] = own.t, own.obstacle
        aim = aim._replace(t=t, obstacle=obstacle)
    return aim


def plan_of(rig: Rig, batch: Batch, aim: Aim | None = None, *, encode: bool = True) -> Plan:
    """Without `encode`, the codes are all 0, to be chosen as the beams are sent."""
    dwells, hertz = batch.dwells, tunings_of(rig, batch.dwells)
    lone = aim is None and len(dwells) == 1
    if lone:
        rig = rig if hertz is None else rig.at(hertz.item())
        attitude_deg = None if dwells.attitude_deg is None else dwells.attitude_deg[0]
        aim = rig.aim(dwells.az_deg.item(), dwells.el_deg.item(), attitude_deg, batch.nulls_deg)
        wanted, rows = Wanted.of(rig.aperture, aim.t, aim.nulls), [0]
        if aim.obstacle:
            wanted, rows = wanted.rows(slice(0)), []
    else:
        aim = aim or aim_of(rig, batch)
        reached = np.flatnonzero(aim.reachable)
        nulls = None if aim.nulls is None else aim.nulls[reached]
        wanted, rows = Wanted.of(rig.aperture, aim.t[reached], nulls), reached.tolist()
    tunings = None if hertz is None else hertz[rows]
    if encode and (lone or tunings is None):
        return Plan(batch, aim, rows, wanted, rig.encoder.codes(wanted), None, tunings)
    codes = np.zeros((len(rows), rig.encoder.planes.width), np.uint16)
    for tuned, beams in () if lone or tunings is None else by_carrier(rig, tunings):
        some = wanted.rows(beams)
        own = Wanted.of(tuned.aperture, some.t, some.nulls)
        wanted.delays[beams] = own.delays
        if encode:
            codes[beams] = tuned.encoder.codes(own)
    return Plan(batch, aim, rows, wanted, codes, None, tunings)


def check_playable(rig: Rig, schedule: Schedule) -> Floats:
    """Refuse times that the wire cannot hold, and frequencies that the rig cannot steer at.

    Gives some of those frequencies, the lowest and the highest among them; and first, if any
    dwell receives, the tuning for that at the design frequency.
    """
    found, receives = np.empty(0), False
    for batch in schedule.batches(1 << 16, rig.settings.steering.dwell_s):
        receives |= batch.dwells.receives is not None and bool(batch.dwells.receives.any())
        if batch.dwells.frequency_hz is not None:
            found = np.union1d(found, batch.dwells.frequency_hz)
            found = found[
                np.unique(np.linspace(0, len(found) - 1, _MOST_TRIED).round().astype(int))
            ]
    try:
        for face in rig.faces or [rig]:
            check_carriers(face, found)
    except InputError as error:
        raise InputError(f"{schedule.name}: {error}") from None
    return np.append([-rig.parts.design_hz] * receives, found)


def check_carriers(rig: Rig, hertz: Floats) -> None:
    hertz = np.abs(hertz[off_design(rig, np.abs(hertz))])
    for each in hertz.tolist():
        rig.at(each)
    if not len(hertz):
        return
    texts = [board.link.text for board in rig.boards] or [rig.settings.link.text]
    if not rig.settings.shifter.delay_step_s and any(text and text.sends_times for text in texts):
        raise InputError(
            "the text device is sent each phase as a time, which holds only at array.frequency_hz. "
            "Send {phase_deg}, or set shifter.delay_step_s."
        )
    tables = {"shifter.table": rig.table, "attenuator.table": rig.parts.attenuator_table}
    for key, table in tables.items():
        if table is not None and not all(map(table.covers, hertz.tolist())):
            warnings.warn(
                f"{key} was not measured at every dwell's frequency. The nearest that it has is "
                "taken to hold.",
                stacklevel=2,
            )
