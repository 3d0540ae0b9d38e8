"""Far-field levels that were measured by other means: a chamber's cuts and grids."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.antenna.angles import finite_columns
from controller.antenna.columns import Floats, Marks
from controller.errors import InputError
from controller.files.columns import Block
from controller.files.headings import ANGLE, DECIBELS, FREQUENCY, HERTZ, LABEL, Role, Unit
from controller.files.source import Options, Source
from controller.files.table import Layout, Table
from controller.rig.plan import plan_of
from controller.rig.rig import Rig
from controller.schedule.dwells import Dwells
from controller.schedule.readers.tables import SCHEDULE
from controller.schedule.schedule import Batch, Schedule
from controller.steering.encoder import Codes
from controller.verify.farfield.cuts import Plane, Samples, reached
from controller.verify.farfield.expected import Expected
from controller.verify.farfield.sighting import Noise
from controller.verify.farfield.sweeping import swept_codes, unswept
from controller.verify.farfield.verdict import judge_samples, not_sent
from controller.verify.phase_file import check_frequencies
from controller.verify.result import Judged, Result

_AZ, _EL = (role.words for role in SCHEDULE.roles[:2])
_LEVEL = (
    r"(?:(?:rx|received|measured)_)?(?:power|pwr|level|gain|amp(?:litude)?|mag(?:nitude)?|s21|rssi)"
)
_WATTS = {"w": Unit("watts", 1.0), "mw": Unit("milliwatts", 1e-3), "uw": Unit("microwatts", 1e-6)}
_LAYOUT = Layout(
    "az_deg,el_deg,probe_az_deg,probe_el_deg,power_db",
    (
        Role("probe_az", "probe's azimuth", f"probe_(?:{_AZ})", ANGLE),
        Role("probe_el", "probe's elevation", f"probe_(?:{_EL})", ANGLE),
        Role("angle", "angle along the cut", "angle|theta|θ", ANGLE),
        *SCHEDULE.roles[:2],
        Role("power", "power", _LEVEL, DECIBELS, needs_unit=True),
        Role("watts", "power", "power|pwr", _WATTS, needs_unit=True),
        Role("bare", "power", _LEVEL),
        Role("swept", "mark of a sweep", "swept"),
        Role("simulated", "mark of a simulation", "simulated"),
        Role("carrier", "carrier", "carrier", HERTZ, needs_unit=True),
        FREQUENCY,
        LABEL,
    ),
    needs=(("angle", "probe_az", "probe_el", "az", "el"), ("power", "watts", "bare")),
    together=True,
)
_LIMIT_DB = 300  # SCPI's 9.9E37 and 9.91E37 mean overload and no result.


def verify_cuts(
    file: str | os.PathLike[str],
    rig: Rig,
    *,
    target_deg: tuple[float, float] | None = None,
    cut: Plane = "az",
    simulated: bool = False,
    columns: Sequence[str] | str | None = None,
    select: str | None = None,
    units: str | None = None,
) -> list[Result]:
    """A result for each beam in the file. The last three options are those of `read_schedule`."""
    source = Source(Path(file), Options(columns, select, units=units))
    measured = CutFile(source, rig, target_deg, cut, simulated)
    return [row for judged in measured.judged() for row in judged.results.rows()]


def holds_far_field(source: Source) -> bool:
    try:
        plan = Table(Source(source.path, source.options), _LAYOUT).plan
    except InputError:
        return False
    return bool(plan.keys() & {"probe_az", "probe_el", "angle"})


class CutFile:
    """A file that has been checked to its end. `targets` has a dwell for each of its beams."""

    def __init__(
        self,
        source: Source,
        rig: Rig,
        target_deg: tuple[float, float] | None,
        plane: Plane,
        simulated: bool,
    ) -> None:
        if plane not in ("az", "el"):
            raise InputError(f"cut is {plane!r}. Give az or el.")
        self._rig, block = rig.alone(), Table(source, _LAYOUT).whole()
        self._simulated = simulated or (
            "simulated" in block and bool(block.numbers("simulated").any())
        )
        self._commanded, probe = _directions(block, target_deg, plane)
        self._samples = Samples(probe[:, 0], probe[:, 1], _levels_db(block))
        hertz = block.numbers("frequency") if "frequency" in block else np.zeros(len(block))
        self._retuned = "frequency" in block
        if self._retuned:
            check_frequencies(rig, block, hertz)
        self._carriers_hz = np.full(len(block), rig.carrier_hz)
        if "carrier" in block:
            self._carriers_hz = block.numbers("carrier")
            for each in np.unique(self._carriers_hz).tolist():
                rig.at(each)
        tuning = np.column_stack([hertz, self._carriers_hz])
        beams, probes = (_groups(each, tuning) for each in (self._commanded, probe))
        # A file may instead hold the probe still, and move the beam.
        self._swept = len(beams) > 4 * len(probes)
        self._marked = block.numbers("swept") if "swept" in block else np.zeros(len(block))
        self._groups = probes if self._swept else beams
        firsts = [rows[0] for rows in self._groups]
        az_deg, el_deg = (probe if self._swept else self._commanded)[firsts].T
        labels = np.array(block.texts("label"), object)[firsts] if "label" in block else None
        tuned = hertz[firsts] if "frequency" in block else None
        tuned = self._carriers_hz[firsts] if tuned is None and "carrier" in block else tuned
        dwells = Dwells(az_deg, el_deg, None, labels, frequency_hz=tuned)
        self.targets = Schedule([dwells], sources=[source.path])
        self.notes = source.notes(len(block), "sample")
        if self._swept:
            self.notes.append("The probe stands still, so the beam is taken to be swept past it.")
        self.targets.notes = self.notes

    def judged(self) -> Iterator[Judged]:
        """A beam at a time."""
        batches = self.targets.batches(1, self._rig.settings.steering.dwell_s)
        for batch, rows in zip(batches, self._groups, strict=True):
            yield self._beam(batch, rows)

    def _beam(self, batch: Batch, rows: NDArray[np.intp]) -> Judged:
        rig, hertz = self._rig, batch.dwells.frequency_hz
        # The file's frequency is that of the measurement. The codes may be for another.
        carriers_hz = self._carriers_hz[rows[:1]]
        steered = batch._replace(
            dwells=replace(batch.dwells, frequency_hz=carriers_hz, receives=None)
        )
        plan, rig = plan_of(rig, steered)._replace(batch=batch), rig.at(carriers_hz.item())
        if not plan.rows:
            return not_sent(rig, plan)
        expected = Expected(
            rig.read_at(hertz.item()) if self._retuned and hertz is not None else rig, plan
        )
        samples = self._samples.only(rows)
        noise = Noise(rig.settings.bench.noise_db, self._swept or bool(self._marked[rows].any()))
        if noise.swept:
            directions, codes, kept = self._steps(expected, rows)
            samples, noise = unswept(expected, directions, codes, samples.level_db[kept], noise)
        return judge_samples(expected, samples, noise, self._simulated)

    def _steps(self, expected: Expected, rows: NDArray[np.intp]) -> tuple[Floats, Codes, Marks]:
        """What each step of a sweep showed the probe, and its codes; and which rows those are."""
        if self._swept:
            aim = self._rig.aim(*self._commanded[rows].T)
            directions = reached(expected, -expected.place(aim.target))
            kept = aim.reachable & np.isfinite(directions[:, 2])
            return directions[kept], self._rig.beams(*self._commanded[rows[kept]].T), kept
        directions = expected.direction(self._samples.az_deg[rows], self._samples.el_deg[rows])
        codes = [
            swept_codes(expected, place, other=mark > 1)
            for place, mark in zip(
                expected.place(directions), self._marked[rows].tolist(), strict=True
            )
        ]
        kept = np.array([each is not None for each in codes])
        return directions[kept], np.array([each for each in codes if each is not None]), kept


def _directions(
    block: Block, target_deg: tuple[float, float] | None, plane: Plane
) -> tuple[Floats, Floats]:
    """Rows of the azimuth and elevation that were commanded, and of those of the probe."""
    path, named = block.source.path, {"probe_az", "probe_el", "angle"} & block.plan.keys()
    if target_deg is not None:
        if named and block.plan.keys() & {"az", "el"}:
            raise InputError(f"{path}: names its own targets. Leave out --target.")
        target = np.ravel(finite_columns(az_deg=target_deg[0], el_deg=target_deg[1]))
        commanded = np.tile(target, (len(block), 1))
    elif named and "az" in block and "el" in block:
        commanded = np.column_stack([block.numbers("az"), block.numbers("el")])
        steep = (commanded[:, 1] < -90) | (commanded[:, 1] > 180)
        block.refuse(steep, "el", "Elevation must be from -90 to 180 degrees.")
    else:
        raise InputError(
            f"{path}: does not say where the beam was steered. Give --target AZ EL, or the "
            f"columns {_LAYOUT.example}."
        )
    if "angle" in named and len(named) > 1:
        raise InputError(f"{path}: has both an angle and the probe's direction. Keep one kind.")
    # With a target, and no other angles, its az and el can only be the probe's.
    roles = {0: "probe_az", 1: "probe_el"} if named else {0: "az", 1: "el"}
    roles = {int(plane == "el"): "angle"} if "angle" in named else roles
    probe, given = commanded.copy(), [place for place, role in roles.items() if role in block]
    for place in given:
        probe[:, place] = block.numbers(roles[place])
        block.refuse(np.abs(probe[:, place]) > 720, roles[place], "Give degrees.")
    return commanded, probe


def _levels_db(block: Block) -> Floats:
    if "bare" in block:
        name = block.plan["bare"].name
        raise InputError(
            f"{block.source.path}: {name} states no unit. Name it power_db or power_w, or give "
            f"--columns {name}=power_db."
        )
    if "watts" in block:
        block.refuse(block.numbers("watts") <= 0, "watts", "A power in watts is above 0.")
        return np.asarray(10 * np.log10(block.numbers("watts")))
    level_db = block.numbers("power")
    block.refuse(level_db > _LIMIT_DB, "power", "That is no level. Measure it again, or remove it.")
    if 0 <= level_db.min() < level_db.max() / 2 <= 0.5:
        block.source.warn("every power is from 0 to 1, as magnitudes are. They are taken as dB.")
    return np.maximum(level_db, -_LIMIT_DB)


def _groups(directions: Floats, hertz: Floats) -> list[NDArray[np.intp]]:
    """The rows that share a direction and a frequency, in the order that they first come."""
    keys = np.column_stack([directions[:, 0] % 360, directions[:, 1], hertz]).round(6)
    _, firsts, which = np.unique(keys, True, True, axis=0)
    order = np.argsort(which.ravel(), kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(which.ravel()[order])) + 1)
    return [groups[place] for place in np.argsort(firsts)]
