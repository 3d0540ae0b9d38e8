"""From numbers to a status and its causes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from controller.antenna.excitation import Words
from controller.antenna.frames import Floats
from controller.rig.aim import OBSTACLES, Aim
from controller.rig.rig import Rig
from controller.schedule.schedule import Batch
from controller.steering.encoder import Codes
from controller.verify.measure import Measurement, Prediction, measure, predict
from controller.verify.reading import NOTHING, Reading
from controller.verify.result import Result, Status

Marks = NDArray[np.bool_]
_CAUSES = ("rounding", "element-pull", "squint", "hardware")
_DECIMALS = 9


def judge(
    rig: Rig,
    batch: Batch,
    aim: Aim,
    codes: Codes,
    readings: Sequence[Reading],
    foreseen: Words | None = None,
) -> list[Result]:
    """A row for each dwell. `codes` and `readings` are those of the reachable ones.

    `foreseen` is the delay that the controller expected at each element beyond its codes'.
    """
    count = len(batch.dwells)
    sent = np.flatnonzero(aim.reachable)
    numbers = np.full((count, 10), np.nan)
    statuses: list[Status] = ["unreachable"] * count
    flags = [OBSTACLES[obstacle][0] for obstacle in aim.obstacle.tolist()]
    evidence = [NOTHING.evidence] * count
    lateness_s: list[float | None] = [None] * count
    if len(sent):
        prediction = predict(rig, aim[sent], codes, foreseen)
        found = _measure_where_read(rig, aim[sent], readings, prediction)
        element_db = 0.0 - 20 * np.log10(np.maximum(rig.element.field(aim.target[sent]), 1e-15))
        columns = (
            *found[:6],
            prediction.limit_deg,
            found.gain_loss_db,
            prediction.error_deg,
            element_db,
        )
        numbers[sent] = np.stack(columns, axis=1)
        verdicts = _verdicts(rig, prediction, found, readings)
        for row, reading, verdict in zip(sent.tolist(), readings, verdicts, strict=True):
            evidence[row], (statuses[row], flags[row]) = reading.evidence, verdict
            if timing := reading.timing:
                lateness_s[row] = round(timing.lateness_s, 7)
                if timing.dropped:
                    statuses[row], flags[row], numbers[row] = "unreachable", "late dropped", np.nan
                elif timing.late:
                    flags[row] = f"{flags[row]} late".lstrip()
    dwells = batch.dwells
    cells = np.round(numbers, _DECIMALS).astype(object)
    cells[np.isnan(numbers)] = None
    rows = zip(
        range(batch.first, batch.first + count),
        batch.time_s.tolist(),
        [None] * count if dwells.label is None else [label or None for label in dwells.label],
        dwells.az_deg.tolist(),
        dwells.el_deg.tolist(),
        np.round(aim.scan_deg, _DECIMALS).tolist(),
        *cells.T[:-1].tolist(),
        evidence,
        statuses,
        flags,
        lateness_s,
        [None if status == "unreachable" else rig.face_name for status in statuses],
        cells[:, -1].tolist(),
        strict=True,
    )
    return [Result(*row) for row in rows]


def _measure_where_read(
    rig: Rig, aim: Aim, readings: Sequence[Reading], prediction: Prediction
) -> Measurement:
    read = np.flatnonzero([reading.delays is not None for reading in readings])
    columns = np.full((len(Measurement._fields), len(readings)), np.nan)
    if len(read):
        with_phases = [readings[row] for row in read.tolist()]
        columns[:, read] = measure(rig, aim[read], with_phases, prediction.direction[read])
    return Measurement(*columns)


def _verdicts(
    rig: Rig, prediction: Prediction, found: Measurement, readings: Sequence[Reading]
) -> list[tuple[Status, str]]:
    read = np.array([reading.delays is not None for reading in readings])
    wrong_codes = np.array([not reading.holds_codes for reading in readings])
    error, limit = found.error_deg, prediction.limit_deg
    dark = read & np.isnan(found.gain_loss_db)
    invisible = read & np.isnan(error) & ~dark
    # At a scan of 90° eq. 37 is unbounded, so the exact effect of the tolerance is the bar.
    at_rim = np.degrees(np.arccos(max(0.0, 1 - rig.tolerance_t)))
    astray = invisible | (error > np.where(np.isnan(limit), at_rim, limit))
    weak = dark | (found.gain_loss_db > rig.settings.verify.max_gain_loss_db)
    marks = dict(zip(_CAUSES, _causes(prediction, found) & astray, strict=True))
    marks["hardware"] |= wrong_codes
    agrees = np.abs(error - found.eq37_deg) <= np.maximum(error, limit) / 10
    marks |= {
        "gain": weak,
        "wrong-codes": wrong_codes,
        "invisible": invisible,
        "grating-lobe": np.where(read, found.grating_lobe == 1, prediction.grating_lobe),
        "off-model": read & ~agrees & ~dark,
        "endfire": prediction.endfire,
    }
    flags = [""] * len(readings)
    for word, marked in marks.items():
        for row in np.flatnonzero(marked).tolist():
            flags[row] = f"{flags[row]} {word}".lstrip()
    failed = (astray | weak | wrong_codes).tolist()
    return [
        ("fail" if fails else "pass" if verified else "unverified", words)
        for fails, verified, words in zip(failed, read.tolist(), flags, strict=True)
    ]


def _causes(prediction: Prediction, found: Measurement) -> Marks:
    """Each cause that breaks the limit on its own, and always the largest."""
    sizes: Floats = np.stack(
        [prediction.rounding_deg, prediction.pull_deg, prediction.squint_deg, found.surprise_deg]
    )
    # A peak outside visible space is the codes' doing if they predict it, else the hardware's.
    foreseen = np.isnan(prediction.rounding_deg)
    sizes[1:, foreseen] = 0
    sizes[3, np.isnan(prediction.squint_deg)] = 0
    sizes[np.isnan(sizes)] = np.inf
    marks: Marks = (sizes > prediction.limit_deg) | (sizes == sizes.max(axis=0))
    return marks
