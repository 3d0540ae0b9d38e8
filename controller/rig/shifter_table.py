"""Measured shifters and attenuators: a table, or a folder with a Touchstone file for each state."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Literal

import numpy as np

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.cells import count_numbers, to_number
from controller.files.columns import Block
from controller.files.delimited import Row
from controller.files.headings import ANGLE, DECIBELS, ELEMENT, FREQUENCY, SECONDS, Role, Unit
from controller.files.source import Source
from controller.files.table import Headerless, Layout, Table
from controller.rig.files import at_frequency, by_number, entries_of
from controller.rig.state_table import Band, StateTable
from controller.rig.touchstone import read_s21

Part = Literal["shifter", "line", "attenuator"]

_DELAY = {name: SECONDS[name] for name in ("s", "us", "ns")} | {"ps": Unit("picoseconds", 1e-12)}
_SHIFTERS = Layout(
    "code,delay_deg",
    (
        Role("code", "code", "code|state"),
        ELEMENT,
        FREQUENCY,
        Role("delay", "delay", "delay", ANGLE, needs_unit=True),
        Role("seconds", "delay", "delay", _DELAY, needs_unit=True),
        Role("s21", "phase of S21", "s21(?:_phase)?", ANGLE, needs_unit=True),
        Role("loss", "loss", "(?:insertion_)?loss|att(?:en|enuation)?", DECIBELS, needs_unit=True),
        Role("level", "level", "s21(?:_mag)?", DECIBELS, needs_unit=True),
        Role("unclear", "level", "loss|gain(?:_db)?|s21|mag(?:nitude)?"),
    ),
    needs=(("code",),),
)
_MOST_FREQUENCIES = 201  # of a sweep, that are kept


def _is_lines(count: int, sample: list[Row]) -> bool:
    """A frequency in hertz, and then so many delays in seconds."""
    if not all(len(cells) == count_numbers(cells) == 1 + count for _, cells in sample):
        return False
    first, *delays = map(to_number, sample[0][1])
    return first > 1e3 and all(0 < delay < 1e-3 for delay in delays)


_LAYOUTS: dict[Part, Layout] = {
    "shifter": _SHIFTERS,
    "attenuator": replace(_SHIFTERS, example="code,loss_db"),
    "line": replace(
        _SHIFTERS,
        example="code,delay_ps",
        roles=(*_SHIFTERS.roles, Role("bit", "delay of each bit", "line|bit", _DELAY, True, True)),
        needs=(("code", "bit"),),
        headerless=tuple(
            Headerless(
                "a frequency and the delay of each line",
                partial(_is_lines, count),
                ("frequency_hz", *(f"line_{bit}_s" for bit in range(count))),
            )
            for count in range(1, 17)
        ),
    ),
}


def read_shifter_table(
    source: Source, frequency_hz: float, count: int, bits: int, step_s: float | None = None
) -> StateTable:
    """Shifters with a `step_s` are delay lines, whose delays are then given with whole turns."""
    table = _read(source, frequency_hz, "shifter" if step_s is None else "line")
    _check_size(source.path, table, count, "shifter", bits)
    return table if step_s is None else _in_time(source.path, table, step_s)


def read_attenuator_table(
    source: Source, frequency_hz: float, count: int, bits: int, *, linear: bool
) -> StateTable:
    """A `linear` part is an amplifier, whose gain grows with its code."""
    table = _read(source, frequency_hz, "attenuator")
    _check_size(source.path, table, count, "attenuator", bits)
    if not np.ptp(table.loss_db, axis=1).any():
        raise InputError(f"{source.path}: needs a column loss_db, which differs between codes.")
    if (
        not linear
        and table.loss_db.max() <= 0
        and (table.loss_db[:, -1] < table.loss_db[:, 0]).all()
    ):
        raise InputError(
            f"{source.path}: its levels are gains that grow with the code. If they are losses, "
            'name the column loss_db. For an amplifier, set attenuator.law = "linear".'
        )
    return table


def _check_size(path: Path, table: StateTable, count: int, key: str, bits: int) -> None:
    rows, states = table.delay_deg.shape
    if rows not in (1, count):
        raise InputError(f"{path}: has {rows} elements' tables. Give one for all, or {count}.")
    if states < 2:
        raise InputError(
            f"{path}: has one state. A{'n' * (key != 'shifter')} {key} needs at least two."
        )
    if states > 1 << bits:
        needed = (states - 1).bit_length()
        raise InputError(f"{path}: has {states} states, so {key}.bits must be at least {needed}.")


def _in_time(path: Path, table: StateTable, step_s: float) -> StateTable:
    """A measured phase gets the whole turns that bring it nearest to its code's nominal delay."""

    def whole(hertz: Floats | float, delay_deg: Floats) -> Floats:
        nominal_deg = 360 * step_s * np.multiply.outer(hertz, np.arange(delay_deg.shape[-1]))
        first_deg = delay_deg[..., :1, :1]  # What all lines share is no part of any beam.
        extra_deg = (delay_deg - first_deg - nominal_deg[..., None, :] + 180) % 360 - 180
        return np.asarray(nominal_deg[..., None, :] + extra_deg)

    if not table.in_time:
        band = table.band and table.band._replace(delay_deg=whole(*table.band[:2]))
        return table._replace(
            delay_deg=whole(table.frequency_hz, table.delay_deg), band=band, in_time=True
        )
    steps = table.delay_deg.shape[1] - 1
    found_s = float(np.median(np.ptp(table.delay_deg, axis=1))) / steps / 360 / table.frequency_hz
    if not 0.5 <= found_s / step_s <= 2:
        raise InputError(
            f"{path}: its steps are {found_s:.3g} s, and shifter.delay_step_s is {step_s:.3g}. "
            "Check that key, and the unit in the heading."
        )
    return table


def _read(source: Source, frequency_hz: float, part: Part) -> StateTable:
    path = source.path
    if path.suffix.lower() == ".s2p":
        raise InputError(f"{path}: is one state. Name the folder that holds them all.")
    if not path.is_dir():
        return _from_table(source, frequency_hz, part)
    entries = entries_of(path)
    if states := [each for each in entries if each.suffix.lower() == ".s2p"]:
        return _from_touchstone(by_number(states), frequency_hz)
    elements = [each for each in entries if each.is_dir()]
    elements = elements or [each for each in entries if each.suffix.lower() == ".csv"]
    if not elements:
        raise InputError(
            f"{path}: needs an .s2p file for each state, or a folder or CSV for each element."
        )
    tables = [
        _read(Source(each, source.options), frequency_hz, part) for each in by_number(elements)
    ]
    if len({(table.delay_deg.shape, table.in_time) for table in tables}) > 1:
        raise InputError(f"{path}: its elements have different numbers of states. Make them equal.")
    first = tables[0]
    # The first file's reading stands for all, but not what another left out or put in doubt.
    told = [
        f"{table.files[0].name}: {note}"
        for table in tables[1:]
        for note in table.notes[1:]
        if note not in first.notes
    ]
    band, bands = first.band, [table.band for table in tables if table.band]
    if band and len(bands) == len(tables) and all(np.array_equal(b[0], band[0]) for b in bands):
        delay_deg, loss_db = (np.concatenate([b[k] for b in bands], axis=1) for k in (1, 2))
        band = band._replace(delay_deg=delay_deg, loss_db=loss_db)
    else:
        band = None
    return first._replace(
        delay_deg=np.vstack([table.delay_deg for table in tables]),
        loss_db=np.vstack([table.loss_db for table in tables]),
        files=[file for table in tables for file in table.files],
        notes=first.notes + told,
        band=band,
    )


def _from_touchstone(files: list[Path], frequency_hz: float) -> StateTable:
    """Magnitude and phase are interpolated apart, so that a turning phase loses no level."""
    sweeps = [read_s21(file, frequency_hz) for file in files]
    hertz = sweeps[0][0][sweeps[0][0] > 0]
    hertz = np.union1d(hertz[:: -(-len(hertz) // _MOST_FREQUENCIES)], [frequency_hz, hertz[-1]])
    sizes, phases = (
        np.array([np.interp(hertz, sweep[0], sweep[k]) for sweep in sweeps]).T[:, None]
        for k in (1, 2)
    )
    design = int(np.searchsorted(hertz, frequency_hz))
    for state in np.flatnonzero(sizes[design, 0] < 1e-9)[:1]:
        raise InputError(
            f"{files[state]}: its S21 is zero, so it has no phase. Measure through the "
            "shifter, from port 1 to port 2, and save all four S-parameters."
        )
    # S21's phase falls as the delay grows.
    band = Band(hertz, -np.degrees(phases), -20 * np.log10(np.maximum(sizes, 1e-9)), swept=True)
    delay_deg = -np.angle(np.exp(1j * phases[design]), deg=True)
    swept = band if len(hertz) > 1 else None
    return StateTable(frequency_hz, delay_deg, band.loss_db[design], files, [], swept)


def _from_table(source: Source, frequency_hz: float, part: Part) -> StateTable:
    whole = block = Table(source, _LAYOUTS[part]).whole()
    in_time, band = _checked_columns(whole, part), None
    if "frequency" in whole:
        hertz = whole.numbers("frequency")
        kept = at_frequency(source, hertz, frequency_hz, each_dwell=True)
        block = whole.with_rows(compress(whole.rows, kept))
    delay_deg, loss_db = _states(block, frequency_hz, part)
    if "frequency" in whole:
        found = []
        for each in np.unique(hertz[hertz > 0]).tolist():
            with suppress(InputError):  # A frequency that lacks some codes is of no use.
                states = _states(whole.with_rows(compress(whole.rows, hertz == each)), each, part)
                found += [(each, *states)] * (states[0].shape == delay_deg.shape)
        if len(found) > 1:
            measured_hz, delays_deg, losses_db = map(np.array, zip(*found, strict=True))
            band = Band(measured_hz, delays_deg, losses_db)
    notes = source.notes(len(block), "row")
    return StateTable(frequency_hz, delay_deg, loss_db, [source.path], notes, band, in_time)


def _checked_columns(block: Block, part: Part) -> bool:
    """Whether its delays are times."""
    source, in_time = block.source, "seconds" in block or "bit" in block.series
    kinds = ("delay" in block) + ("s21" in block) + (in_time and part == "line")
    if in_time and not kinds:
        fix = "Set shifter.delay_step_s" if part == "shifter" else "Give delay_deg"
        raise InputError(f"{source.path}: gives delays as times, as of delay lines. {fix}.")
    if kinds > 1 or not (kinds or part == "attenuator"):
        raise InputError(
            f"{source.path}: needs one column named {'delay_ps, ' * (part == 'line')}delay_deg or "
            "s21_deg, so that the sign is certain: S21's phase falls as the delay grows. Rename "
            f"it, or give {source.columns_option}."
        )
    if "unclear" in block:
        name = block.plan["unclear"].name
        raise InputError(f"{source.path}: name the column {name} loss_db or s21_db, or remove it.")
    return in_time and part == "line"


def _states(block: Block, frequency_hz: float, part: Part) -> tuple[Floats, Floats]:
    """The delays and losses of one frequency's rows."""
    path = block.source.path
    if "bit" in block.series:
        return _sums_of_bits(block, frequency_hz)
    delay_deg = np.zeros(len(block))
    for role, scale in (("seconds", 360 * frequency_hz), ("delay", 1), ("s21", -1)):
        delay_deg = scale * block.numbers(role) if role in block else delay_deg
    loss_db = -block.numbers("level") if "level" in block else np.zeros(len(block))
    loss_db = block.numbers("loss") if "loss" in block else loss_db
    # An attenuator's levels may count from its first code's.
    highest_db = np.sort(loss_db)[-min(len(block), 1 + (part == "attenuator"))]
    if "loss" in block and highest_db < 0 and loss_db.max() <= 0:
        raise InputError(
            f"{path}: every loss_db is negative. If these are levels, name the column s21_db."
        )
    if part == "shifter" and np.ptp(delay_deg) < 6.3:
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
    return delay_deg[order].reshape(-1, states), loss_db[order].reshape(-1, states)


def _sums_of_bits(block: Block, frequency_hz: float) -> tuple[Floats, Floats]:
    """Each bit of a code, from the lowest, switches in a line of its own."""
    elements = block.numbers("element") if "element" in block else np.zeros(len(block))
    if (np.sort(elements) != np.arange(len(block))).any() or len(block.series["bit"]) > 16:
        raise InputError(
            f"{block.source.path}: needs one row of up to 16 lines for each frequency, or one for "
            "each element, counted from 0."
        )
    lines_s = block.numbered("bit")[np.argsort(elements)]
    bits = np.arange(1 << lines_s.shape[1]) >> np.arange(lines_s.shape[1])[:, None] & 1
    delay_deg = 360 * frequency_hz * lines_s @ bits
    return delay_deg, np.zeros(delay_deg.shape)
