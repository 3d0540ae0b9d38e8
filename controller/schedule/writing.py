"""Writing a schedule in the plain form."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from controller.files.dates import iso_utc
from controller.files.output import as_cell, check_outputs, check_suffix, replacing
from controller.schedule.dwells import Dwells
from controller.schedule.schedule import Schedule

_COLUMNS = {
    "time_s": ["time_s"],
    "az_deg": ["az_deg"],
    "el_deg": ["el_deg"],
    "label": ["label"],
    "attitude_deg": ["heading_deg", "pitch_deg", "roll_deg"],
    "utc_s": ["utc"],
    "frequency_hz": ["frequency_hz"],
    "actual_deg": ["actual_heading_deg", "actual_pitch_deg", "actual_roll_deg"],
    "receives": ["tx_rx"],
}


def write_schedule(schedule: Schedule, path: Path) -> list[str]:
    """Writes the whole file or nothing, and gives its header."""
    check_suffix(path, ".csv")
    check_outputs([path], schedule.sources)
    filled = {
        name
        for block in schedule.blocks()
        for name, cells in vars(block).items()
        if cells is not None
    }
    fields = [name for name in _COLUMNS if name in filled]
    header = [column for name in fields for column in _COLUMNS[name]]
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for block in schedule.blocks():
            columns = (column for name in fields for column in _cells(block, name))
            writer.writerows(zip(*columns, strict=True))
    return header


def _cells(block: Dwells, name: str) -> list[list[Any]]:
    values = getattr(block, name)
    if name == "receives":
        return [["tx"] * len(block) if values is None else np.where(values, "rx", "tx").tolist()]
    if values is None:
        return [[0.0 if name.endswith("_deg") else ""] * len(block)] * len(_COLUMNS[name])
    if name == "label":
        return [[as_cell(text or "") for text in values]]
    if name == "utc_s":
        return [iso_utc(values)]
    return list((values + 0.0).reshape(len(block), -1).T.tolist())
