"""The printed output of NEC-2 and its kin, with one element driven in each run."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.source import MAX_BYTES
from controller.files.text import numbered_lines
from controller.rig.embedded.samples import Samples

# Fortran leaves no space before a minus sign.
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?", re.IGNORECASE)
_FREQUENCY = re.compile(rf"FREQUENCY\s*[:=]\s*({_NUMBER.pattern})\s*MHZ", re.IGNORECASE)
_ROW = re.compile(r"(?:[-+.\dE\s]|LINEAR|RIGHT|LEFT)+", re.IGNORECASE)
_NUMBERS = 11  # in a row of either table


@dataclass
class _Run:
    line: int
    frequency_hz: float | None
    volts: list[complex] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)


def is_nec(head: str) -> bool:
    return "NUMERICAL ELECTROMAGNETICS CODE" in head.upper()


def read_nec(path: Path) -> list[Samples]:
    """In the order of its runs. Each is scaled to a source of one volt."""
    runs: list[_Run] = []
    frequency_hz, section, started = None, "", False
    for number, line in numbered_lines(path, MAX_BYTES):
        if "ANTENNA INPUT PARAMETERS" in line:
            runs.append(_Run(number, frequency_hz))
            section, started = "sources", False
        elif "RADIATION PATTERNS" in line and runs:
            section, started = "pattern", False
        elif stated := _FREQUENCY.search(line):
            frequency_hz = float(stated[1]) * 1e6
        elif section and line.strip() and _ROW.fullmatch(line) and _NUMBER.search(line):
            numbers, started = [float(each) for each in _NUMBER.findall(line)], True
            if len(numbers) != _NUMBERS:
                raise InputError(f"{path}, line {number}: is cut short. Run NEC again.")
            if section == "pattern":
                runs[-1].rows.append(numbers)
            else:
                runs[-1].volts.append(complex(*numbers[2:4]))
        elif started and line.strip():
            section = ""
    if not (found := [_samples(path, run) for run in runs if run.rows]):
        raise InputError(f"{path}: has no radiation pattern. Give each run an RP card.")
    return found


def _samples(path: Path, run: _Run) -> Samples:
    where, loudest = f"{path}, line {run.line}", max(run.volts, key=abs, default=0j)
    if (driven := sum(abs(volts) > 1e-6 * abs(loudest) for volts in run.volts)) != 1:
        raise InputError(
            f"{where}: this run drives {driven} segments. An embedded pattern has one element "
            "driven, and the others only loaded."
        )
    rows = np.array(run.rows)
    fields = rows[:, [-4, -2]] * np.exp(1j * np.radians(rows[:, [-3, -1]])) / loudest
    return Samples(where, run.frequency_hz, rows[:, 0], rows[:, 1], fields)
