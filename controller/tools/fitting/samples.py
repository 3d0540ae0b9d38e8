"""A sweep as it was measured, sorted into runs, and with its phases unwrapped."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.columns import Block
from controller.files.headings import ANGLE, DECIBELS, FREQUENCY, Role, Unit
from controller.files.source import Options, Source
from controller.files.table import Layout, Table
from controller.rig.rig import Rig

_DRIVES = {
    **{f"{k}a": Unit(f"{k}A", scale) for k, scale in (("", 1.0), ("m", 1e-3), ("u", 1e-6))},
    **{f"{k}v": Unit(f"{k}V", scale) for k, scale in (("", 1.0), ("m", 1e-3))},
}
_CELSIUS = dict.fromkeys(("c", "deg_c", "degc", "celsius"), Unit("°C", 1.0))
_LAYOUT = Layout(
    "code,delay_deg",
    (
        Role("code", "code", "code|state|dac(?:_code)?"),
        Role(
            "drive", "drive", "drive|(?:(?:coil|drive)_)?(?:current|voltage)|i(?=_[mu]?a$)", _DRIVES
        ),
        Role("delay", "delay", "delay", ANGLE, needs_unit=True),
        Role("s21", "phase of S21", "s21(?:_phase)?", ANGLE, needs_unit=True),
        Role("loss", "loss", "(?:insertion_)?loss", DECIBELS, needs_unit=True),
        Role("level", "level", "s21(?:_mag)?", DECIBELS, needs_unit=True),
        Role(
            "temperature", "temperature", "temp(?:erature)?|t(?=_(?:deg_?)?c$)", _CELSIUS, wary=True
        ),
        Role("part", "part", "(?:part|element|unit|serial|dut|sn)(?:_(?:no|number|id))?"),
        FREQUENCY,
    ),
    needs=(("code", "drive"), ("delay", "s21")),
    one_of=("delay", "s21"),
)
_FEWEST, _MOST = 16, 200_000
_SOAK_C = 3.0  # A step of temperature past this starts another run.
_DENSE_DEG = 50.0
_BAND, _MOST_FREQUENCIES = 0.15, 5
_COVERED, _WIDEST_STEP = 0.9, 0.26  # of the driver's range


class Run(NamedTuple):
    """One part's samples, in order, at one frequency and about one temperature."""

    part: str
    drives: Floats  # from 0 to 1, over the driver's range
    delays_deg: Floats
    losses_db: Floats  # This and the next two are NaN where the file has none.
    temperatures_c: Floats
    frequency_hz: float
    first: bool  # of its part
    where: np.ndarray  # each sample's file and line


class Sweep(NamedTuple):
    runs: list[Run]
    drive_range: list[float] | None  # in the file's own unit, if it has drives and not codes
    drive_name: str
    notes: list[str]

    def joined(self, name: str) -> Floats:
        return np.concatenate(
            [np.broadcast_to(getattr(run, name), run.drives.shape) for run in self.runs]
        )


def read_sweep(
    paths: Sequence[Path], rig: Rig, options: Options, drive_range: Sequence[float] | None
) -> Sweep:
    blocks = [Table(Source(path, options), _LAYOUT).whole() for path in paths]
    where = ", ".join(map(str, paths))
    for role in ("drive", "temperature"):
        if len({role in block for block in blocks}) > 1:
            raise InputError(f"{where}: only some have a {role}. Give all the same columns.")
    limits = _range_of(blocks, rig, drive_range)
    runs = [run for block in blocks for run in _runs_of(block, rig, limits)]
    if not _FEWEST <= (count := sum(len(run.drives) for run in runs)) <= _MOST:
        raise InputError(f"{where}: has {count:,} samples. Give from {_FEWEST} to {_MOST:,}.")
    column = blocks[0].plan.get("drive")
    scale = column.unit.scale if column and column.unit else 1.0
    sweep = Sweep(
        _unwrapped(runs),
        [round(each / scale, 12) for each in limits] if column else None,
        column.name if column else "code",
        [note for block in blocks for note in block.source.notes(len(block), "row")],
    )
    setting = "--drive-range" if column else "shifter.bits"
    _check_coverage(where, sweep.joined("drives"), limits[0] / scale, limits[1] / scale, setting)
    return sweep


def _range_of(blocks: list[Block], rig: Rig, given: Sequence[float] | None) -> tuple[float, float]:
    """The drives of code 0 and of the top code, as the blocks give numbers."""
    first, top = blocks[0], (1 << rig.settings.shifter.bits) - 1
    if "code" in first:
        if given is not None:
            raise InputError(f"{first.source.path}: has codes, so --drive-range has no use.")
        for block in blocks:
            codes = block.numbers("code")
            fix = (
                f"Codes are whole numbers from 0 to {top}. Check shifter.bits; or, for currents "
                "or voltages, name the column drive."
            )
            block.refuse((codes < 0) | (codes > top) | (codes % 1 != 0), "code", fix)
        return 0.0, float(top)
    drives, unit = (
        np.concatenate([each.numbers("drive") for each in blocks]),
        first.plan["drive"].unit,
    )
    low, high = drives.min(), drives.max()
    if given is not None:
        low, high = np.multiply(given, unit.scale if unit else 1.0)
    if not abs(high - low) > 0:
        raise InputError(f"{first.source.path}: the drive has no range. Sweep it from end to end.")
    for block in blocks:
        places = (block.numbers("drive") - low) / (high - low)
        fix = "It is outside --drive-range, and the driver's own range is all that can be fitted."
        block.refuse(np.abs(places - 0.5) > 0.505, "drive", fix)
    return float(low), float(high)


def _runs_of(block: Block, rig: Rig, limits: tuple[float, float]) -> Iterator[Run]:
    def signed(plus: str, minus: str = "") -> Floats:
        if minus in block:
            return -block.numbers(minus)
        return block.numbers(plus) if plus in block else np.full(len(block), np.nan)

    drives = (block.numbers("code" if "code" in block else "drive") - limits[0]) / np.diff(limits)
    warmth_c, hertz = signed("temperature"), signed("frequency")
    if "temperature" in block:
        block.refuse((warmth_c < -273.15) | (warmth_c > 250), "temperature", "Give °C.")
    columns = drives.clip(0, 1), signed("delay", "s21"), signed("loss", "level"), warmth_c
    for role in ("delay", "s21", "loss", "level"):
        if role in block:
            block.refuse(
                np.abs(block.numbers(role)) > 1e6,
                role,
                "That is no reading. Measure it again, or copy the value of the row before.",
            )
    where = np.array([block.where(row) for row in range(len(block))], object)
    parts = np.array(block.texts("part") if "part" in block else [""] * len(block))
    for frequency_hz in _frequencies(block, rig, hertz):
        tuned = np.isnan(hertz) | (hertz == frequency_hz)
        for part in dict.fromkeys(parts[tuned].tolist()):
            rows = np.flatnonzero(tuned & (parts == part))
            soaks = np.flatnonzero(np.abs(np.diff(warmth_c[rows])) > _SOAK_C) + 1
            if len(soaks) > len(rows) / 4:
                raise InputError(
                    f"{block.where(rows[soaks[1 % len(soaks)]])}: the temperature changes from row "
                    "to row. Keep the rows in the order in which they were measured."
                )
            for place, own in enumerate(np.split(rows, soaks)):
                drive, delay_deg, loss_db, temperature_c = (each[own] for each in columns)
                yield Run(
                    part,
                    drive,
                    delay_deg,
                    loss_db,
                    temperature_c,
                    frequency_hz,
                    not place,
                    where[own],
                )


def _frequencies(block: Block, rig: Rig, hertz: Floats) -> list[float]:
    """A few from about the rig's own, the nearest first."""
    if "frequency" not in block:
        return [np.nan]
    design_hz, every = rig.parts.design_hz, np.unique(hertz)
    if not len(near := every[np.abs(every / design_hz - 1) <= _BAND]):
        raise InputError(
            f"{block.source.path}: no frequency is within {_BAND:.0%} of the rig's {design_hz:.6g} "
            "Hz. Check the rig, and the unit in the heading, as in frequency_ghz."
        )
    kept = near[np.unique(np.linspace(0, len(near) - 1, _MOST_FREQUENCIES).round().astype(int))]
    if len(kept) < len(every):
        block.source.form.append(f"{len(kept)} of its {len(every):,} frequencies")
    return sorted(kept.tolist(), key=lambda each: abs(each - design_hz))


def _unwrapped(runs: list[Run]) -> list[Run]:
    """Along the drive, in which a loop is far narrower than a turn; and each against its like."""
    done: list[Run] = []
    longest = max(runs, key=lambda run: len(np.unique(run.drives)))
    for run in runs:
        order, delays_deg = np.argsort(run.drives, kind="stable"), np.empty(len(run.drives))
        own_deg = run.delays_deg[order]
        phasors = np.exp(1j * np.radians(own_deg))
        steps_deg = np.abs(np.angle(phasors[1:] / phasors[:-1], deg=True))
        if len(steps_deg) > _FEWEST and np.quantile(steps_deg, 0.9) < _DENSE_DEG:
            phasors = ndimage.convolve1d(phasors, np.ones(5), mode="mirror")  # past a bad reading
        about_deg = np.unwrap(np.angle(phasors, deg=True), period=360)
        about_deg += 360 * np.rint((own_deg[0] - about_deg[0]) / 360)
        delays_deg[order] = own_deg - 360 * np.rint((own_deg - about_deg) / 360)
        done.append(run._replace(delays_deg=delays_deg))
    guide = done[next(place for place, run in enumerate(runs) if run is longest)]
    order = np.argsort(guide.drives, kind="stable")
    for place, run in enumerate(done):
        like_deg = np.interp(run.drives, guide.drives[order], guide.delays_deg[order])
        apart = np.exp(1j * np.radians(run.delays_deg - like_deg))
        about_deg = like_deg + np.angle(apart.sum(), deg=True)
        delays_deg = run.delays_deg - 360 * np.rint((run.delays_deg - about_deg) / 360)
        done[place] = run._replace(delays_deg=delays_deg)
    return done


def _check_coverage(where: str, drives: Floats, low: float, high: float, setting: str) -> None:
    tried = np.unique(drives)
    if np.ptp(tried) < _COVERED or np.diff(tried).max() > _WIDEST_STEP:
        first, last = low + (high - low) * tried[[0, -1]]
        raise InputError(
            f"{where}: has {len(tried):,} drives from {first:g} to {last:g}, and steering uses all "
            f"from {low:g} to {high:g}. Sweep that whole range in small steps, or check {setting}."
        )
