"""Measured shifters: a CSV, or a folder of Touchstone files with one file for each state."""

import re
import warnings
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.words import to_words
from controller.errors import InputError
from controller.files.headings import ANGLE, DECIBELS, ELEMENT, FREQUENCY, Role
from controller.files.source import Source
from controller.files.table import Layout, Table
from controller.files.text import open_text
from controller.rig.files import at_frequency
from controller.steering.response import Response

_LAYOUT = Layout(
    "code,delay_deg",
    (
        Role("code", "code", "code|state"),
        ELEMENT,
        FREQUENCY,
        Role("delay", "delay", "delay", ANGLE, needs_unit=True),
        Role("s21", "phase of S21", "s21(?:_phase)?", ANGLE, needs_unit=True),
        Role("loss", "loss", "(?:insertion_)?loss", DECIBELS, needs_unit=True),
        Role("level", "level", "s21(?:_mag)?", DECIBELS, needs_unit=True),
        Role("unclear", "level", "loss|gain(?:_db)?|s21|mag(?:nitude)?"),
    ),
    needs=(("code",),),
)
_NUMBER = re.compile(r"(-?)(\d+(?:[.,]\d+|p\d+(?!\w*hz))?)")
_MAX_TOUCHSTONE_BYTES = 64 << 20


class ShifterTable(NamedTuple):
    """Rows are elements, or one row for all; columns are codes."""

    delay_deg: Floats
    loss_db: Floats
    files: list[Path]
    notes: list[str]  # how they were read

    def response(self) -> Response:
        gains = None
        if np.ptp(self.loss_db):
            gains = (10 ** ((self.loss_db.min() - self.loss_db) / 20)).astype(np.float32)
        return Response(to_words(np.radians(self.delay_deg)), gains)

    def narrow_span_deg(self) -> float | None:
        """The least arc that holds one shifter's states, if that leaves much of the circle out."""
        ranked = np.sort(self.delay_deg % 360, axis=1)
        gap_deg = float(np.diff(ranked, axis=1, append=ranked[:, :1] + 360).max())
        return 360 - gap_deg if gap_deg > max(120, 1.5 * 360 / ranked.shape[1]) else None


def read_shifter_table(source: Source, frequency_hz: float, count: int, bits: int) -> ShifterTable:
    path, table = source.path, _read(source, frequency_hz)
    rows, states = table.delay_deg.shape
    if rows not in (1, count):
        raise InputError(f"{path}: has {rows} elements' tables. Give one for all, or {count}.")
    if states < 2:
        raise InputError(f"{path}: has one state. A shifter needs at least two.")
    if states > 1 << bits:
        needed = (states - 1).bit_length()
        raise InputError(f"{path}: has {states} states, so shifter.bits must be at least {needed}.")
    return table


def _read(source: Source, frequency_hz: float) -> ShifterTable:
    path = source.path
    if path.suffix.lower() == ".s2p":
        raise InputError(f"{path}: is one state. Name the folder that holds them all.")
    if not path.is_dir():
        return _from_table(source, frequency_hz)
    entries = [each for each in path.iterdir() if not each.name.startswith((".", "__"))]
    if states := [each for each in entries if each.suffix.lower() == ".s2p"]:
        files = _by_number(states)
        s21 = np.array([[_s21_at(file, frequency_hz) for file in files]])
        for state in np.flatnonzero(np.abs(s21[0]) < 1e-9)[:1]:
            raise InputError(
                f"{files[state]}: its S21 is zero, so it has no phase. Measure through the "
                "shifter, from port 1 to port 2, and save all four S-parameters."
            )
        # S21's phase falls as the delay grows.
        return ShifterTable(-np.angle(s21, deg=True), -20 * np.log10(np.abs(s21)), files, [])
    elements = [each for each in entries if each.is_dir()]
    elements = elements or [each for each in entries if each.suffix.lower() == ".csv"]
    if not elements:
        raise InputError(
            f"{path}: needs an .s2p file for each state, or a folder or CSV for each element."
        )
    tables = [_read(Source(each, source.options), frequency_hz) for each in _by_number(elements)]
    if len({table.delay_deg.shape for table in tables}) > 1:
        raise InputError(f"{path}: its elements have different numbers of states. Make them equal.")
    delays, losses, sources, notes = zip(*tables, strict=True)
    # The first file's reading stands for all, but not what another left out or put in doubt.
    told = [
        *notes[0],
        *(
            f"{files[0].name}: {n}"
            for files, own in zip(sources[1:], notes[1:], strict=True)
            for n in own[1:]
            if n not in notes[0]
        ),
    ]
    files = [file for each in sources for file in each]
    return ShifterTable(np.vstack(delays), np.vstack(losses), files, told)


def _from_table(source: Source, frequency_hz: float) -> ShifterTable:
    path, block = source.path, Table(source, _LAYOUT).whole()
    if "frequency" in block:
        kept = at_frequency(source, block.numbers("frequency"), frequency_hz)
        block = block.with_rows(compress(block.rows, kept))
    if ("delay" in block) == ("s21" in block):
        raise InputError(
            f"{path}: needs one column named delay_deg or s21_deg, so that the sign is "
            "certain: S21's phase falls as the delay grows. Rename it, or give "
            f"{source.columns_option}."
        )
    if "unclear" in block:
        name = block.plan["unclear"].name
        raise InputError(f"{path}: name the column {name} loss_db or s21_db, or remove it.")
    delay_deg = block.numbers("delay") if "delay" in block else -block.numbers("s21")
    loss_db = -block.numbers("level") if "level" in block else np.zeros(len(block))
    if "loss" in block and ((loss_db := block.numbers("loss")) < 0).all():
        raise InputError(
            f"{path}: every loss_db is negative. If these are levels, name the column s21_db."
        )
    if np.ptp(delay_deg) < 6.3:
        raise InputError(
            f"{path}: its phases span only {np.ptp(delay_deg):.2g}°. Give degrees, not radians, "
            "or put _rad in the heading."
        )
    codes = block.numbers("code")
    elements = block.numbers("element") if "element" in block else np.zeros(len(codes))
    order, states = np.lexsort((codes, elements)), len(np.unique(codes))
    for place, row in enumerate([*order.tolist(), None]):
        due = divmod(place, states)
        if due[1] if row is None else (elements[row], codes[row]) != due:
            whose = f" of element {due[0]}" if "element" in block else ""
            raise InputError(
                f"{block.where(order[-1] if row is None else row)}: code {due[1]}{whose} was due. "
                "List each code once, counted from 0, with an element column if each has its own "
                "table."
            )
    shape, notes = (-1, states), source.notes(len(block), "row")
    return ShifterTable(
        delay_deg[order].reshape(shape), loss_db[order].reshape(shape), [path], notes
    )


def _by_number(paths: list[Path]) -> list[Path]:
    """In the order of the one number that differs between their names."""
    if len(paths) == 1:
        return paths
    found = [_NUMBER.findall((path.name if path.is_dir() else path.stem).lower()) for path in paths]
    columns = []
    if len(set(map(len, found))) == 1:
        for column in zip(*found, strict=True):
            # A dash before every name's number is a hyphen, not a minus sign.
            hyphen = all(dash for dash, _ in column)
            texts = [("" if hyphen else dash) + re.sub("[,p]", ".", text) for dash, text in column]
            columns.append([float(text) for text in texts])
    varying = [values for values in columns if len(set(values)) > 1]
    if len(varying) != 1 or len(set(varying[0])) < len(paths):
        names = ", ".join(
            path.name for _, path in sorted(zip(map(len, found), paths, strict=True))[:3]
        )
        raise InputError(
            f"{paths[0].parent}: the order of {names}, … is not clear. Name them alike, with one "
            "number that differs, such as the state or the control voltage."
        )
    return [path for _, path in sorted(zip(varying[0], paths, strict=True))]


def _s21_at(path: Path, frequency_hz: float) -> complex:
    """Magnitude and phase are interpolated apart, so that a turning phase loses no level."""
    try:
        # Not skrf.Network, which would try to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError("Touchstone files need: pip install 'beamsteer[touchstone]'") from None
    with open_text(path, _MAX_TOUCHSTONE_BYTES) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            parsed = Touchstone(file)
            hertz, s21 = parsed.f, parsed.s[:, 1, 0]
            if parsed.parameter.lower() != "s" or not len(hertz) or not np.isfinite(s21).all():
                raise ValueError("it has no finite S-parameters")
        except Exception as error:  # The parser raises whatever a bad line leads it into.
            raise InputError(f"{path}: is not a two-port Touchstone file: {error}.") from None
    if not hertz[0] * (1 - 1e-9) <= frequency_hz <= hertz[-1] * (1 + 1e-9):
        raise InputError(
            f"{path}: covers {hertz[0]:.6g} to {hertz[-1]:.6g} Hz, which leaves out the rig's "
            f"array.frequency_hz = {frequency_hz:.6g}."
        )
    phase = np.interp(frequency_hz, hertz, np.unwrap(np.angle(s21)))
    return complex(np.interp(frequency_hz, hertz, np.abs(s21)) * np.exp(1j * phase))
