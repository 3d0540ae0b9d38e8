"""From each element's S21 to a calibration file. No link is opened."""

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Complexes, Floats, Marks
from controller.antenna.loss import DEAD_BELOW
from controller.antenna.words import RADIANS_PER_WORD
from controller.errors import InputError
from controller.files.source import Options, Source
from controller.rig.rig import Rig
from controller.steering.choices import Tabled
from controller.tools.calibration.chains import Chains, fixed_delays
from controller.tools.calibration.filing import filing, frequencies_of, point_of
from controller.tools.calibration.findings import (
    Findings,
    SenseCheck,
    stored,
    stored_as_is,
    stuck_shifters,
    wrapped,
)
from controller.tools.calibration.imported.phaser import lists_in, read_lists
from controller.tools.calibration.imported.sweeps import Sweep, read_sweeps
from controller.tools.calibration.outcome import CalibrationReport, checked, final_report

File = str | os.PathLike[str]
_FAINTEST_DB, _UNEVEN_DB = -100.0, 10.0


def calibrate_from(
    file: File | Sequence[File],
    rig: Rig,
    out: File,
    *,
    frequencies_hz: Sequence[float] | None = None,
    temperature_c: float | None = None,
    add: bool = False,
    columns: Sequence[str] | str | None = None,
    select: str | None = None,
    on_note: Callable[[str], object] = lambda note: None,
) -> CalibrationReport:
    """`file` is a table, a Touchstone file or folder, or a Phaser's lists.

    Nothing is measured, so the report's errors are predicted. `on_note` is told how it was read.
    """
    paths = [Path(each) for each in ([file] if isinstance(file, str | os.PathLike) else file)]
    asked_hz = frequencies_of(rig, frequencies_hz)
    sweeps, files, notes = _read(paths, rig, Options(columns, select))
    for note in notes:
        on_note(note)
    with filing(rig, Path(out), temperature_c, add, files) as target:
        points, reports = [], []
        for sweep in sweeps:
            if not len(sweep.hertz) and len(asked_hz) > 1:
                raise InputError(
                    f"{paths[0]}: states no frequency, so give just one with --frequencies."
                )
            listed_hz = None if frequencies_hz is not None else sweep.listed_hz()
            warmth_c = target.temperature_c if sweep.temperature_c is None else sweep.temperature_c
            for frequency_hz in frequencies_of(rig, listed_hz) if listed_hz else asked_hz:
                tuned = rig.at(frequency_hz)
                keys = _keys(tuned, sweep.codes, sweep.at(frequency_hz, paths[0]), paths[0])
                points.append(point_of(tuned, "file", warmth_c, keys))
                findings = Findings(keys, sweep.s21[0].size, 0.0, sense=_sense(tuned, sweep.codes))
                reports.append(checked(tuned, None, findings, points[-1]))
        target.write(points)
    return final_report(rig, target.path, reports)


def _read(paths: list[Path], rig: Rig, how: Options) -> tuple[list[Sweep], list[Path], list[str]]:
    if lists := lists_in(paths):
        s21 = read_lists(lists, rig.aperture.count, rig.settings.shifter.sense)
        names = " and ".join(path.name for path in lists.values())
        s21 = s21 * (1 if rig.encoder.attenuator else rig.aperture.weights)
        note = f"Read {names}, as a Phaser's corrections, with its element 1 as element 0."
        return [Sweep([0], np.empty(0), s21[None, :, None])], [*lists.values()], [note]
    if len(paths) != 1:
        raise InputError("give one file or folder. Add each further one with --add.")
    return read_sweeps(Source(paths[0], how), rig.aperture.count)


def _apart(rig: Rig, codes: list[int]) -> NDArray[np.intp]:
    """The places of some of the codes, of which no two give nearly the same delay."""
    delays = rig.parts.uncalibrated(rig.carrier_hz).delays[0, codes]
    return np.unique((delays - delays[0] + np.uint32(1 << 28)) >> 29, return_index=True)[1]


def _sense(rig: Rig, codes: list[int]) -> SenseCheck:
    """Codes that are half a turn apart look the same in either sense."""
    delays = rig.parts.uncalibrated(rig.carrier_hz).delays[0, codes][_apart(rig, codes)]
    return "confirmed" if abs(np.exp(2j * delays * RADIANS_PER_WORD).mean()) < 0.6 else "unchecked"


def _keys(rig: Rig, codes: list[int], s21: Complexes, path: Path) -> dict[str, Any]:
    """`s21` is elements × codes."""
    feed, base = rig.feed, rig.parts.uncalibrated(rig.carrier_hz)
    if codes[-1] >= base.states:
        raise InputError(
            f"{path}: has code {codes[-1]}, and the rig's codes run from 0 to {base.states - 1}."
        )
    states = np.tile(np.array(codes)[:, None], len(feed.shifters))
    attenuator, expected = rig.parts.attenuator(rig.carrier_hz), Tabled(base, feed).gains(states).T
    open_fields = attenuator.field_of(attenuator.open_codes) if attenuator else 1.0
    level_db = 20 * np.log10(np.maximum(np.abs(s21), 1e-15) / np.maximum(expected, 1e-9))
    mean_db = level_db.mean(axis=1) - 20 * np.log10(open_fields)
    live = _live(rig, mean_db, path)

    nominal = base.delay_of(states, feed.shifters)
    errors = -np.angle(s21) - (feed.totals(nominal) + fixed_delays(rig)).T * RADIANS_PER_WORD
    chains = Chains(feed, live)
    moves = np.array([chains.own(each) for each in (errors - errors[:, :1]).T]).T
    # The shifters on either side of a dead element cannot be told apart, and are left as nominal.
    swept = live & (chains.turn == 0)
    own = np.unwrap(wrapped(moves), axis=1) * swept[:, None]
    stuck, held = np.zeros(len(own), np.bool_), np.zeros(len(own))
    if len(apart := _apart(rig, codes)) > 1:
        try:
            delays = nominal.T[:, apart].astype(float) * RADIANS_PER_WORD
            stuck, held = stuck_shifters(own[:, apart], delays, swept, 0.0)
        except ValueError as trouble:
            raise InputError(f"{path}: {trouble}") from None
    offsets = errors[:, 0] + feed.totals(held)
    offsets = wrapped(offsets - np.angle(np.exp(1j * offsets[live]).sum())) * live
    keys = _curves(codes, own * ~stuck[:, None], base.states) | {
        "offsets_deg": stored(offsets),
        "stuck": np.flatnonzero(stuck).tolist(),
        "dead": np.flatnonzero(~live).tolist(),
    }
    if attenuator is not None:
        keys["levels_db"] = stored_as_is((mean_db - np.median(mean_db[live])) * live)
        losses_db = (level_db.mean(axis=1, keepdims=True) - level_db) * live[:, None]
        if len(codes) > 1 and not feed.chained:
            knots = sorted({0, *codes, base.states - 1})
            rows = stored_as_is(np.array([np.interp(knots, codes, row) for row in losses_db]))
            keys |= {"loss_knots": knots * bool(rows), "losses_db": rows}
    return keys


def _live(rig: Rig, level_db: Floats, path: Path) -> Marks:
    if level_db.max() < _FAINTEST_DB or (level_db < -250).mean() > 0.5:
        raise InputError(
            f"{path}: at {rig.carrier_hz:.6g} Hz it holds only noise. Check the source, the "
            "cables and the array's supply, and measure from port 1 to port 2."
        )
    if rig.encoder.attenuator is None and np.ptp(level_db):  # The feed has the taper built in.
        level_db = level_db - 20 * np.log10(np.maximum(rig.aperture.weights, DEAD_BELOW))
    level_db = level_db - np.quantile(level_db, 0.75)
    live = level_db > 20 * np.log10(DEAD_BELOW)
    if len(weak := np.flatnonzero(live & (np.abs(level_db) > _UNEVEN_DB))):
        warnings.warn(
            f"{path.name}: element {weak[0]} is {level_db[weak[0]]:+.0f} dB from the others. "
            "Check its cable, and measure it again.",
            stacklevel=2,
        )
    return np.asarray(live)


def _curves(codes: list[int], own: Floats, states: int) -> dict[str, Any]:
    """From each shifter's error at those codes, against that at the first."""
    bits = 1 << np.arange((states - 1).bit_length())
    if len(bits) > 1 and set(codes) - {states - 1} == {0, *bits.tolist()}:  # each bit by itself
        return {"bits_deg": stored(own[:, np.searchsorted(codes, bits)])}
    if not own.any():
        return {}
    knots = sorted({0, *codes, states - 1})
    curves = np.array([np.interp(knots, codes, row) for row in own])
    if 2 * (codes[-1] - codes[0]) >= states - 1:  # Then its trend can be trusted to the ends.
        trend = np.polynomial.polynomial.polyfit(codes, own.T, 1)[1]
        curves += np.outer(trend, knots - np.clip(knots, codes[0], codes[-1]))
    rows = stored(curves)
    return {"knots": knots * bool(rows), "curves_deg": rows}
