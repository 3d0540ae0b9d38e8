"""Judging aperture phases that were measured by other means, such as a network analyser."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from controller.antenna.frames import Floats
from controller.errors import InputError
from controller.files.table import Table, read_table
from controller.rig.rig import Rig
from controller.schedule.schedule import Schedule
from controller.verify.reading import Reading
from controller.verify.result import Result
from controller.verify.verdict import judge

Phases = Literal["delay", "s21"]
_WANTED = "az_deg, el_deg, and either s21_deg_0, s21_deg_1, … or element and s21_deg (or delay_deg)"
_DWELL = ("time_s", "heading_deg", "pitch_deg", "roll_deg")
# A quantity, with its element's number before or after the unit, or with no number.
_PHASE = re.compile(r"(s21|delay|phase|p)(?:_deg)?_?(\d*)(?:_deg)?")
_LEVEL = re.compile(r"(s21|gain|level)(?=.*db)(?:_db)?_?(\d*)(?:_db)?")


def verify_phases(
    file: str | os.PathLike[str], rig: Rig, *, phases: Phases | None = None
) -> list[Result]:
    """A result for each target in the file. `phases` says what a column named `phase` holds."""
    rig.alone()
    table = read_table(Path(file), lambda names: {"az_deg", "el_deg"} <= set(names), _WANTED)
    count = rig.shape[0] * rig.shape[1]
    by_row = "element" in table.names
    first_rows = np.arange(0, len(table.rows), count if by_row else 1)
    if (found := _quantity(table, _PHASE, count, by_row)) is None:
        raise InputError(f"{table.path}: has no phases. It needs {_WANTED}.")
    name, phases_deg = found
    if name not in ("s21", "delay") and phases is None:
        raise InputError(
            f"{table.path}: columns named {name!r} could be delays or S21 phases, which have "
            "opposite signs. Give --phases s21 or --phases delay."
        )
    sign = -1 if (name if name in ("s21", "delay") else phases) == "s21" else 1
    delays = (np.rint(sign * phases_deg % 360 / 360 * 65536) % 65536).astype(np.uint16)
    readings = [Reading("measured", True, each) for each in delays]
    if (found := _quantity(table, _LEVEL, count, by_row)) is not None:
        levels = 10 ** ((found[1] - found[1].max(axis=1, keepdims=True)) / 20)
        levels /= np.outer(*rig.aperture.weights).ravel()  # The measurement includes the taper.
        scaled = np.rint(65535 * levels / levels.max(axis=1, keepdims=True)).astype(np.uint16)
        readings = [r._replace(amplitudes=a) for r, a in zip(readings, scaled, strict=True)]
    names = ["az_deg", "el_deg", *(name for name in _DWELL if name in table.names)]
    columns = {name: table.numbers(name)[first_rows] for name in names}
    labels = [table.texts("label")[row] for row in first_rows] if "label" in table.names else None
    try:
        schedule = Schedule.of(label=labels, **columns)
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
    return list(_judged(rig, schedule, readings))


def _judged(rig: Rig, schedule: Schedule, readings: list[Reading]) -> Iterator[Result]:
    for batch in schedule.batches(rig.batch, rig.settings.steering.dwell_s):
        dwells = batch.dwells
        aim = rig.aim(dwells.az_deg, dwells.el_deg, dwells.attitude_deg)
        rows = np.flatnonzero(aim.reachable)
        codes = rig.encoder.codes(aim.psi[rows])
        yield from judge(rig, batch, aim, codes, [readings[batch.first + r] for r in rows.tolist()])


def _quantity(
    table: Table, pattern: re.Pattern[str], count: int, by_row: bool
) -> tuple[str, Floats] | None:
    """The quantity's name, and its values as targets × elements."""
    matches = [found for name in table.names if (found := pattern.fullmatch(name))]
    matches = [found for found in matches if bool(found[2]) != by_row]
    if not matches:
        return None
    if len({found[1] for found in matches}) > 1:
        raise InputError(
            f"{table.path}: has both {matches[0][0]} and {matches[-1][0]}. Keep one kind."
        )
    if by_row:
        return matches[0][1], _by_element(table, table.numbers(matches[0][0]), count)
    matches.sort(key=lambda found: int(found[2]))
    if [int(found[2]) for found in matches] != list(range(count)):
        raise InputError(
            f"{table.path}: has {len(matches)} columns from {matches[0][0]} to {matches[-1][0]}. "
            f"The rig needs one for each element, numbered 0 to {count - 1}."
        )
    return matches[0][1], np.stack([table.numbers(found[0]) for found in matches], axis=1)


def _by_element(table: Table, values: Floats, count: int) -> Floats:
    elements, az, el = (table.numbers(name) for name in ("element", "az_deg", "el_deg"))
    targets = []
    for start in range(0, len(values), count):
        rows = slice(start, start + count)
        if sorted(elements[rows]) != list(range(count)) or np.ptp(az[rows]) or np.ptp(el[rows]):
            raise InputError(
                f"{table.path}, line {table.lines[start]}: each target needs {count} rows in a "
                f"row, one for each element from 0 to {count - 1}."
            )
        targets.append(values[rows][np.argsort(elements[rows])])
    return np.array(targets)
