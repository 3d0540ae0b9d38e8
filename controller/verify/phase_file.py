"""Judging aperture phases that were measured by other means, such as a network analyser."""

import math
import os
import re
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.columns import Block
from controller.files.headings import ANGLE, DECIBELS, ELEMENT, Role
from controller.files.source import Options, Source
from controller.files.table import Table
from controller.link.readings import PHASES, Readings
from controller.rig.plan import plan_of
from controller.rig.rig import Rig
from controller.schedule.dwells import Dwells
from controller.schedule.readers.tables import SCHEDULE, dwells_of
from controller.schedule.schedule import Batch, Schedule
from controller.verify.result import Judged, Result
from controller.verify.verdict import judge

Phases = Literal["delay", "s21"]
_WANTED = "az_deg, el_deg, and either s21_deg_0, s21_deg_1, … or element and s21_deg (or delay_deg)"
_STEADY_DB = 6.0  # A target further below the best of its file has lost that much.
_PHASES = ("s21", "delay", "phase")
_SIZE = r"(?:s21_)?(?:log_?|lin_?)?(?:mag(?:nitude)?|amp(?:litude)?)|gain|level"
_LAYOUT = replace(
    SCHEDULE,
    example="az_deg,el_deg,element,s21_deg",
    roles=(
        *SCHEDULE.roles,
        ELEMENT,
        Role("s21", "phase of S21", "s21(?:_phase)?", ANGLE, numbered=True, phase=True),
        Role("delay", "delay", "delay", ANGLE, numbered=True, phase=True),
        Role("phase", "phase", "phase|p", ANGLE, numbered=True, phase=True),
        Role("level", "level", f"{_SIZE}|s21", DECIBELS, needs_unit=True, numbered=True),
        Role("loss", "loss", "(?:insertion_)?loss", DECIBELS, needs_unit=True, numbered=True),
        Role("unclear", "level", f"{_SIZE}|loss", numbered=True),
    ),
    one_of=_PHASES,
    strict=True,
    headerless=(),
)


def verify_phases(
    file: str | os.PathLike[str],
    rig: Rig,
    *,
    phases: Phases | None = None,
    columns: Sequence[str] | str | None = None,
    select: str | None = None,
    date_order: str | None = None,
    units: str | None = None,
    zone: str | None = None,
    simulated: bool = False,
) -> list[Result]:
    """A result for each target in the file. `phases` says what a column named `phase` holds.

    `simulated` marks the results so. The other options are those of `read_schedule`.
    """
    source = Source(Path(file), Options(columns, select, date_order, units, zone))
    measured = PhaseFile(source, rig, phases, simulated)
    return [result for some in measured.judged() for result in some.results.rows()]


class PhaseFile:
    """A file that has been checked to its end. It waits on disk, so it may be of any length."""

    def __init__(self, source: Source, rig: Rig, phases: Phases | None, simulated: bool) -> None:
        if phases not in (None, "delay", "s21"):
            raise InputError(f"phases is {phases!r}. Give s21 or delay.")
        self._simulated = simulated
        self._source, self._rig, self._count = source, rig.alone(), rig.shape[0] * rig.shape[1]
        self._table = table = Table(source, _LAYOUT)
        self._by_row = "element" in table.plan
        self._role, self._sign = self._phase_role(phases)
        self._level = next(filter(self._has, ("level", "loss")), None)
        if self._level is None and self._has("unclear"):
            name = (table.plan.get("unclear") or table.series["unclear"][0]).name
            raise InputError(
                f"{source.path}: {name} may hold the elements' levels, but not plainly in dB. Give "
                f"them as s21_db or loss_db, or skip them with --columns {name}=-."
            )
        self._best_db, self._least_db = -math.inf, math.inf
        words = np.uint16, self._count
        self._record = np.dtype([("delays", *words), ("levels", *words), ("peak_db", np.float64)])
        self._spool = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        self.targets = Schedule(self._read(), sources=[source.path])
        if self._level == "loss" and self._least_db > 0:
            raise InputError(
                f"{source.path}: every loss is negative. If these are levels, name them s21_db."
            )
        unread = [name for name in table.unread() if re.search(r"(?<![a-z])db", name.lower())]
        if self._level is None and unread:
            source.warn(
                f"{unread[0]} is not read. If it holds the elements' levels, name it s21_db."
            )
        if 0 <= self._least_db < self._best_db <= 1:
            source.warn("every level is from 0 to 1, as magnitudes are. They are taken as dB.")
        self.notes = source.notes(len(self.targets) * (self._count if self._by_row else 1), "row")
        self.notes.append(f"Took the phases as {'those of S21' if self._sign < 0 else 'delays'}.")
        if self._level is None:
            self.notes.append(
                "The file has no levels, so each element is taken to be as the rig describes."
            )
        self.targets.notes = self.notes

    def judged(self) -> Iterator[Judged]:
        """A batch at a time."""
        rig = self._rig
        self._spool.seek(0)
        for whole in self.targets.batches(rig.batch, rig.settings.steering.dwell_s):
            for batch, read_at in _by_frequency(rig, whole):
                held = self._spool.read(len(batch.dwells) * self._record.itemsize)
                # The file's frequency is that of the measurement, and not of the codes.
                steered = batch._replace(dwells=replace(batch.dwells, frequency_hz=None))
                plan = plan_of(rig, steered)._replace(batch=batch)
                readings = self._readings(np.frombuffer(held, self._record)[plan.rows])
                results = judge(read_at, plan, readings)
                if self._simulated:  # Unlike a simulated bank, it may still have left levels out.
                    said = [each.replace("measured", "simulated") for each in results["evidence"]]
                    results = results.replaced("evidence", said)
                yield Judged(results)

    def _readings(self, records: NDArray[np.void]) -> Readings:
        readings = Readings(len(records), PHASES, delays=records["delays"])
        if self._level is None:
            return readings
        drop_db = self._best_db - records["peak_db"]
        common_db = np.where(drop_db > _STEADY_DB, drop_db, 0.0)
        return readings._replace(amplitudes=records["levels"], common_loss_db=common_db)

    def _has(self, role: str) -> bool:
        if self._by_row or not (columns := self._table.series.get(role)):
            return self._by_row and role in self._table.plan
        if len(columns) != self._count:
            raise InputError(
                f"{self._source.path}: has {len(columns)} columns from {columns[0].name} to "
                f"{columns[-1].name}. The rig needs one for each element, numbered 0 to "
                f"{self._count - 1}."
            )
        return True

    def _phase_role(self, phases: Phases | None) -> tuple[str, int]:
        """And the sign that makes its values delays."""
        if (role := next(filter(self._has, _PHASES), None)) is None:
            raise InputError(f"{self._source.path}: has no phases. It needs {_WANTED}.")
        if role == "phase" and phases is None:
            raise InputError(
                f"{self._source.path}: columns named 'phase' could be delays or S21 phases, which "
                "have opposite signs. Give --phases s21 or --phases delay."
            )
        return role, -1 if (phases if role == "phase" else role) == "s21" else 1

    def _read(self) -> Iterator[Dwells]:
        together = self._count if self._by_row else 1
        for block in self._table.blocks(together):
            dwells = dwells_of(block, *self._table.times(block))
            order = self._order(block, dwells) if self._by_row else None
            if dwells.frequency_hz is not None:
                check_frequencies(self._rig, block, dwells.frequency_hz)
            turns = self._sign * _values(block, self._role, order) % 360 / 360
            records = np.zeros(len(turns), self._record)
            records["delays"] = np.rint(turns * 65536) % 65536
            if self._level:
                level_db = _values(block, self._level, order) * (-1 if self._level == "loss" else 1)
                records["peak_db"] = peak_db = level_db.max(axis=1)
                levels = 10 ** ((level_db - peak_db[:, None]) / 20)
                if self._rig.encoder.attenuator is None:  # It includes the feed's own taper.
                    weights = self._rig.aperture.weights
                    levels = np.divide(levels, weights, np.zeros_like(levels), where=weights > 0)
                records["levels"] = np.rint(65535 * levels / levels.max(axis=1, keepdims=True))
                self._best_db = max(self._best_db, float(peak_db.max()))
                self._least_db = min(self._least_db, float(level_db.min()))
            self._spool.write(records.tobytes())
            yield dwells[::together]

    def _order(self, block: Block, dwells: Dwells) -> NDArray[np.intp]:
        """Each target's rows, in the order of their elements."""
        count, whole = self._count, len(block) // self._count * self._count

        def by_target(values: Floats) -> Floats:
            return values[:whole].reshape(-1, count)

        elements = by_target(block.numbers("element"))
        wrong = (np.sort(elements) != np.arange(count)).any(axis=1)
        for angles in (dwells.az_deg, dwells.el_deg):
            wrong |= np.ptp(by_target(angles), axis=1) > 0
        for target in np.flatnonzero([*wrong, whole < len(block)])[:1]:
            raise InputError(
                f"{block.where(target * count)}: each target needs {count} rows in a row, one for "
                f"each element from 0 to {count - 1}."
            )
        if dwells.frequency_hz is not None:
            for target in np.flatnonzero(np.ptp(by_target(dwells.frequency_hz), axis=1))[:1]:
                raise InputError(
                    f"{block.where(target * count)}: this target's elements were measured at "
                    "different frequencies. Give all of them one."
                )
        return np.argsort(elements) + np.arange(0, whole, count)[:, None]


def _values(block: Block, role: str, order: NDArray[np.intp] | None) -> Floats:
    """Targets by elements."""
    return block.numbered(role) if order is None else block.numbers(role)[order]


def check_frequencies(rig: Rig, block: Block, hertz: Floats) -> None:
    design_hz, stated_hz = rig.settings.array.frequency_hz, rig.settings.verify.frequency_hz
    block.refuse(
        (hertz < design_hz / 2) | (hertz > design_hz * 2),
        "frequency",
        f"That is far from the rig's {design_hz:.9g} Hz. Give the column's unit in its heading, "
        "as in frequency_ghz.",
    )
    if stated_hz:
        fix = f"The rig's verify.frequency_hz is {stated_hz:.9g}. Remove the key."
        block.refuse(np.abs(hertz / stated_hz - 1) > 1e-6, "frequency", fix)


def _by_frequency(rig: Rig, batch: Batch) -> Iterator[tuple[Batch, Rig]]:
    """Each stretch of dwells that were measured at one frequency, and the rig as it is there."""
    if (hertz := batch.dwells.frequency_hz) is None:
        yield batch, rig
        return
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(hertz)) + 1).tolist(), len(hertz)]):
        yield batch.part(start, stop), rig.read_at(float(hertz[start]))
