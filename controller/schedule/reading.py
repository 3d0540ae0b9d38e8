"""Reading a schedule file."""

import csv
import math
import os
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.shipped import locate
from controller.files.text import open_text
from controller.schedule.dwells import MAX_TIME_S, Dwells
from controller.schedule.schedule import Schedule

_ATTITUDE = ("heading_deg", "pitch_deg", "roll_deg")
_NUMBERS = ("time_s", "az_deg", "el_deg", *_ATTITUDE)
_Row = tuple[int, list[str]]


def read_schedule(
    schedule: str | os.PathLike[str], *, columns: Sequence[str] | str | None = None
) -> Schedule:
    """Read and check a whole file, or a shipped schedule. `columns` names its columns."""
    path = locate(schedule, ".csv", "schedule")
    names = columns.split(",") if isinstance(columns, str) else columns
    result = Schedule(_blocks(path, names), sources=[path])
    if not len(result):
        raise InputError(f"{path}: has no dwells. Add rows under time_s,az_deg,el_deg.")
    return result


def _rows(path: Path) -> Iterator[_Row]:
    with open_text(path, 1 << 31) as file:
        for number, line in enumerate(file, 1):
            if line.strip(", \t\n") and not line.startswith("#"):
                try:
                    yield number, next(csv.reader([line])) if "," in line else line.split()
                except csv.Error as error:
                    raise InputError(f"{path}, line {number}: {error}.") from None


def _blocks(path: Path, columns: Sequence[str] | None) -> Iterator[Dwells]:
    rows = _rows(path)
    first = next(rows, None)
    if first is None:
        return
    names = [name.strip().lower() for name in columns or first[1]]
    if columns and any(cell.strip()[-1:].isdigit() for cell in first[1]):
        rows = chain([first], rows)
    if "az_deg" not in names or "el_deg" not in names:
        raise InputError(
            f"{path}, line {first[0]}: no az_deg and el_deg columns. Add the header "
            "time_s,az_deg,el_deg, or name the columns, as in --columns label,az_deg,el_deg,-"
        )
    last_s = -math.inf
    while block := list(islice(rows, 4096)):
        values: dict[str, list[float]] = {name: [] for name in names if name in _NUMBERS}
        for number, cells in block:
            where = f"{path}, line {number}"
            if len(cells) != len(names):
                raise InputError(f"{where}: has {len(cells)} cells, and needs {len(names)}.")
            for name in values:
                values[name].append(_number(cells[names.index(name)], name, where))
            if "time_s" in values:
                if values["time_s"][-1] < last_s:
                    raise InputError(f"{where}: time_s runs backward. Sort the rows by time.")
                last_s = values["time_s"][-1]
        attitude = [values.get(name, [0.0] * len(block)) for name in _ATTITUDE]
        labels = [cells[names.index("label")] for _, cells in block if "label" in names]
        yield Dwells(
            np.array(values["az_deg"]),
            np.array(values["el_deg"]),
            np.array(values["time_s"]) if "time_s" in values else None,
            np.array(labels, object) if labels else None,
            np.array(attitude).T if set(_ATTITUDE) & set(names) else None,
        )


def _number(cell: str, name: str, where: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{where}: {name} is {cell!r}. Write a finite number.")
    low, high = {"el_deg": (-90, 180), "time_s": (-MAX_TIME_S, MAX_TIME_S)}.get(
        name, (value, value)
    )
    if not low <= value <= high:
        raise InputError(f"{where}: {name} is {cell}. It must be from {low:g} to {high:g}.")
    return value
