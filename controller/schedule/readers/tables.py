"""Schedules as tables. The reports of STK, Gpredict, Orbitron and PREDICT are such tables."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from controller.errors import InputError
from controller.files.cells import count_numbers, to_number
from controller.files.columns import Block, Floats
from controller.files.delimited import Row
from controller.files.headings import ANGLE, ATTITUDE, FREQUENCY, LABEL, Role
from controller.files.source import Source
from controller.files.table import Headerless, Layout, Table
from controller.schedule.dwells import MAX_TIME_S, Dwells

_ATTITUDE = tuple(role.name for role in ATTITUDE)
_ACTUAL = tuple(f"actual_{name}" for name in _ATTITUDE)
_ELEVATIONS = ("el", "altitude", "zenith", "theta")


def _is_radar(sample: list[Row]) -> bool:
    """Time, azimuth, elevation and range has four columns too, but no range is this small."""
    rows = [cells for _, cells in sample if len(cells) == count_numbers(cells) == 4]
    try:
        numbers = np.array([[to_number(cells[0]), to_number(cells[3])] for cells in rows])
    except ValueError:
        return False
    if 2 * len(rows) <= len(sample):
        return False
    beams, gains = numbers.T
    numbered = (beams >= 0).all() and not (beams % 1).any()
    return bool(numbered and (np.abs(gains) < 1e-9).all() and (gains[:2].any() or beams[0] > 9999))


def _is_predict(sample: list[Row]) -> bool:
    row = r"\d{9,10} [A-Z][a-z]{2} \d\d[A-Z][a-z]{2}\d\d \d\d:\d\d:\d\d(?: -?\d+){7}(?: [*+])?"
    row += r"(?: -?\d+\.\d+)?"  # Some versions add the Doppler shift.
    return all(re.fullmatch(row, " ".join(cells)) for _, cells in sample)


_RADAR = "a radar beam table (beam number, azimuth, elevation, gain)"
SCHEDULE = Layout(
    "time_s,az_deg,el_deg",
    (
        Role("az", "azimuth", "az|azi|azm|azim|azimuth?|bearing", ANGLE),
        Role("el", "elevation", "el|ele|elv|elev|elevation|élévation|elevación", ANGLE),
        # It is as often a height, so it counts only in angular units.
        Role("altitude", "elevation", "alt|altitude", ANGLE, needs_unit=True),
        Role("zenith", "zenith angle", "zenith|zen|za", ANGLE),
        Role("theta", "zenith angle", "theta|θ", ANGLE),
        Role("phi", "angle from north toward west", "phi|φ|ϕ", ANGLE),
        *ATTITUDE,
        *(Role(name, f"true {name.partition('_')[2]}", name, ANGLE) for name in _ACTUAL),
        FREQUENCY,
        Role("way", "direction of travel", "tx_?rx|rx_?tx"),
        LABEL,
    ),
    needs=(("az", "phi"), _ELEVATIONS),
    timed=True,
    titled=True,
    strict=False,
    may_be_empty=(_ATTITUDE, _ACTUAL, ("frequency",), ("way",)),
    headerless=(
        Headerless(_RADAR, _is_radar, ("label", "az_deg", "el_deg", "-")),
        Headerless(
            "PREDICT's output", _is_predict, ("unix_s", *"---", "el_deg", "az_deg"), open_ended=True
        ),
    ),
)


def read(source: Source) -> Iterator[Dwells]:
    table = Table(source, SCHEDULE)
    for block in table.blocks():
        dwells = dwells_of(block, *table.times(block))
        if source.form[0] == _RADAR:  # Some write the beam's number with decimals.
            numbers = [str(int(to_number(cell))) for cell in block.cells("label")]
            plain = [
                c if c.isdigit() else n for c, n in zip(block.texts("label"), numbers, strict=True)
            ]
            dwells = replace(dwells, label=np.array(plain, object))
        yield dwells


def dwells_of(block: Block, time_s: Floats | None, utc_s: Floats | None) -> Dwells:
    if "phi" in block and "theta" not in block:
        raise InputError(
            f"{block.source.path}: phi without theta could turn either way. "
            f"Name it az_deg in {block.source.columns_option}, if it is an azimuth."
        )
    az = block.numbers("az") if "az" in block else 0.0 - block.numbers("phi")
    block.refuse(np.abs(az) > 1e15, "az" if "az" in block else "phi", "That is no angle.")
    role = next(role for role in _ELEVATIONS if role in block)
    el = block.numbers(role)
    if role in ("zenith", "theta"):
        el = np.round(90 - el, 12)
    block.refuse((el < -90) | (el > 180), role, "Elevation must be from -90 to 180 degrees.")
    if time_s is not None and "time" in block:
        block.refuse(np.abs(time_s) > MAX_TIME_S, "time", f"Keep within ±{MAX_TIME_S:g} seconds.")
    hertz = None
    if "frequency" in block:
        hertz = block.numbers("frequency")
        block.refuse(hertz <= 0, "frequency", "Write a frequency above 0.")
    label = np.array(block.texts("label"), object) if "label" in block else None
    attitude, actual = (_attitude_of(block, roles) for roles in (_ATTITUDE, _ACTUAL))
    receives = None
    if "way" in block:
        receives = np.array(block.each(block.plan["way"], block.cells("way"), _receives))
    return Dwells(az, el, time_s, label, attitude, utc_s, hertz, actual, receives)


def _receives(cell: str) -> bool:
    if (word := cell.strip().lower()) not in ("tx", "t", "transmit", "rx", "r", "receive"):
        raise ValueError("Write tx or rx.")
    return word[0] == "r"


def _attitude_of(block: Block, roles: tuple[str, ...]) -> Floats | None:
    if not any(role in block for role in roles):
        return None
    angles = [block.numbers(role) if role in block else np.zeros(len(block)) for role in roles]
    return np.stack(angles, axis=1)
