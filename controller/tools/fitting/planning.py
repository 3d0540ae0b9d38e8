"""A sweep that is worth measuring, and measuring it on a bank that reads phases."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.antenna.columns import Floats
from controller.antenna.loss import DEAD_BELOW
from controller.antenna.words import RADIANS_PER_WORD
from controller.errors import InputError, LinkError
from controller.files.output import check_outputs, check_suffix, replacing
from controller.files.sheets import head_of
from controller.files.source import MAX_BYTES
from controller.rig.rig import Rig
from controller.run.controller import Controller
from controller.tools.calibration.chains import Chains, fixed_delays
from controller.tools.calibration.findings import Progress

_MOST_PARTS = 64


def ferrite_sweep(rig: Rig) -> NDArray[np.intp]:
    """About 400 codes, in the order to measure them: the major loop, loops nested inside it, small
    loops on each side of it, and steps of every size at random."""

    def legs(turns: Sequence[float], count: int) -> Floats:
        return np.linspace(turns[:-1], turns[1:], count + 1)[1:].T.ravel()

    nested = 0.5 + np.linspace(0.42, 0.04, 10) * (-1) ** np.arange(10)
    small = [at + step for at in (0.12, 0.3, 0.5, 0.7, 0.88) for step in (0.04, -0.04)]
    random, walk = np.random.default_rng(0), [0.5]
    for step in np.geomspace(0.004, 0.9, 170)[random.permutation(170)] * random.choice(
        [-1, 1], 170
    ):
        walk.append(abs((walk[-1] + step + 1) % 2 - 1))
    drives: list[ArrayLike] = [
        [1, 0],
        legs([0, 1, 0], 32),
        legs([0, *nested], 8),
        [0],
        legs([0, *small], 4),
    ]
    drives += [[1], legs([1, *small[::-1]], 4), walk]
    top = (1 << rig.settings.shifter.bits) - 1
    return np.asarray(np.rint(np.concatenate(drives) * top), np.intp)


def write_plan(rig: Rig, path: Path, drive_range: Sequence[float] | None) -> int:
    """Gives how many rows it has."""
    check_suffix(path, ".csv")
    check_outputs([path], rig.sources)
    if (
        path.is_file()
        and path.stat().st_size
        and re.search(r"\S[,;\t ]+\S", head_of(path, MAX_BYTES))
    ):
        raise InputError(f"{path}: may hold measurements, which would be lost. Name another file.")
    codes, top = ferrite_sweep(rig), (1 << rig.settings.shifter.bits) - 1
    if drive_range is None:
        _write(path, ["code"], codes[:, None].tolist())
    else:
        drives = np.interp(codes, [0, top], drive_range)
        _write(path, ["drive"], ([f"{drive:.6g}"] for drive in drives))
    return len(codes)


def check_sweepable(rig: Rig, path: Path) -> None:
    settings = rig.alone().settings
    if settings.steering.keep_out:
        raise InputError(
            f"{rig.path}: a sweep radiates in many directions, so it cannot honour "
            "steering.keep_out. Where that is safe, add --set 'steering.keep_out=[]'."
        )
    if settings.shifter.approach != "direct" or settings.shifter.table or rig.detuning:
        raise InputError(
            f"{rig.path}: a sweep needs the bare shifters. Remove any shifter.approach, "
            "shifter.table and verify.frequency_hz."
        )
    check_suffix(path, ".csv")
    check_outputs([path], rig.sources)


def measure_ferrite(
    array: Controller, out: str | os.PathLike[str], *, on_progress: Progress | None = None
) -> None:
    """Run `ferrite_sweep` on all of a bank's shifters at once. Write what up to 64 of them do."""
    rig, count = array.rig, array.rig.aperture.count
    check_sweepable(rig, path := Path(out))
    if not array.reads_phases:
        raise InputError(
            f"{array.link} reads back no phases. Write a sweep with fit --plan, measure it with a "
            "network analyser, and give fit the file."
        )
    codes, lag = ferrite_sweep(rig), fixed_delays(rig) * RADIANS_PER_WORD
    phases, levels = np.empty((len(codes), count)), np.zeros(count)
    with array.measuring() as station:
        restarts = station.restarts()
        for row, code in enumerate(codes):
            reading = station.radiate(np.full(count, code, np.uint16))
            if reading.delays is None or station.restarts() != restarts:
                why = "gave no usable phases" if reading.delays is None else "restarted"
                raise LinkError(f"{array.link} {why} during the sweep. Nothing was written.")
            phases[row] = reading.delays[0] * (2 * np.pi / 65536) - lag
            levels += 1.0 if reading.amplitudes is None else reading.amplitudes[0]
            if on_progress is not None:
                on_progress(row + 1, len(codes))
    parts, delays_deg = _healthy(rig, array.link, phases, levels > DEAD_BELOW * levels.max())
    warmth_c = rig.settings.shifter.temperature_c
    conditions = {"frequency_hz": rig.carrier_hz} | (
        {} if warmth_c is None else {"temperature_c": warmth_c}
    )
    rows = (
        [part, code, delay_deg, *conditions.values()]
        for part, own_deg in zip(parts.tolist(), delays_deg.T.round(3).tolist(), strict=True)
        for code, delay_deg in zip(codes.tolist(), own_deg, strict=True)
    )
    _write(path, ["element", "code", "delay_deg", *conditions], rows)


def _healthy(
    rig: Rig, link: str, phases: Floats, live: NDArray[np.bool_]
) -> tuple[np.ndarray, Floats]:
    """Some shifters that do as most do, and the delay of each by itself."""
    chains = Chains(rig.feed, live)
    # The first of a chain is measured against the reference, and its own constant is not known.
    parts = np.flatnonzero(live & (chains.turn == 0) & (rig.feed.follows | (not rig.feed.chained)))
    own = np.exp(1j * chains.own(phases)[:, parts])
    steps = own[1:] / own[:-1]
    usual = np.exp(1j * np.angle(steps.sum(axis=1, keepdims=True)))
    alike = np.flatnonzero((steps / usual).mean(axis=0).real > 0.93)
    if 2 * len(alike) <= len(parts):
        raise LinkError(
            f"{link}: the shifters' phases do not move together. Check that the signal is on, and "
            "try beamsteer diagnose. Nothing was written."
        )
    alike = alike[np.unique(np.linspace(0, len(alike) - 1, _MOST_PARTS).round().astype(int))]
    return parts[alike], np.angle(own[:, alike], deg=True)


def _write(path: Path, header: list[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
