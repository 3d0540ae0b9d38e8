"""From numbers to a status and its causes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from controller.antenna.excitation import Words
from controller.antenna.frames import Floats
from controller.files.dates import iso_utc
from controller.link.readings import NOTHING, Reading
from controller.rig.aim import OBSTACLES, Aim
from controller.rig.rig import Rig
from controller.schedule.schedule import Batch
from controller.steering.encoder import Codes
from controller.verify.limits import allowed_deg, stated_deg
from controller.verify.measure import Measurement, Prediction, measure, predict
from controller.verify.quality import Marks, Quality, quality_of
from controller.verify.result import COLUMNS, Result, Status

_CAUSES = ("rounding", "element-pull", "squint", "hardware", "noise")
_DECIMALS = 9
# Noise moves a beam this many uncertainties (4.5 standard deviations) once in 25,000 dwells.
_BEYOND_NOISE = 2.25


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
    statuses: list[Status] = ["unreachable"] * count
    flags = [OBSTACLES[obstacle][0] for obstacle in aim.obstacle.tolist()]
    evidence = [NOTHING.evidence] * count
    lateness_s: list[float | None] = [None] * count
    columns = _dwell_columns(batch) | {"scan_deg": np.round(aim.scan_deg, _DECIMALS).tolist()}
    if len(sent):
        figures, verdicts = _judge_sent(rig, aim[sent], codes, readings, foreseen)
        numbers = np.full((len(figures), count), np.nan)
        numbers[:, sent] = list(figures.values())
        for row, reading, verdict in zip(sent.tolist(), readings, verdicts, strict=True):
            evidence[row], (statuses[row], flags[row]) = reading.evidence, verdict
            if timing := reading.timing:
                lateness_s[row] = round(timing.lateness_s, 7)
                if timing.dropped:
                    statuses[row], flags[row], numbers[:, row] = (
                        "unreachable",
                        "late dropped",
                        np.nan,
                    )
                elif timing.late:
                    flags[row] = f"{flags[row]} late".lstrip()
        cells = np.round(numbers, _DECIMALS).astype(object)
        cells[np.isnan(numbers)] = None
        columns |= zip(figures, cells.tolist(), strict=True)
    columns |= {
        "evidence": evidence,
        "status": statuses,
        "flags": flags,
        "lateness_s": lateness_s,
        "face": [None if status == "unreachable" else rig.face_name for status in statuses],
    }
    empty = [None] * count
    return list(map(Result, *(columns.get(name, empty) for name in COLUMNS)))


def _dwell_columns(batch: Batch) -> dict[str, Sequence[Any]]:
    dwells = batch.dwells
    columns: dict[str, Sequence[Any]] = {
        "index": range(batch.first, batch.first + len(dwells)),
        "time_s": batch.time_s.tolist(),
        "az_deg": dwells.az_deg.tolist(),
        "el_deg": dwells.el_deg.tolist(),
    }
    if dwells.label is not None:
        columns["label"] = [label or None for label in dwells.label]
    if dwells.utc_s is not None:
        columns["utc"] = iso_utc(dwells.utc_s)
    if dwells.attitude_deg is not None:
        names = ("heading_deg", "pitch_deg", "roll_deg")
        columns |= zip(names, dwells.attitude_deg.T.tolist(), strict=True)
    if dwells.frequency_hz is not None:
        columns["frequency_hz"] = dwells.frequency_hz.tolist()
    return columns


def _judge_sent(
    rig: Rig, aim: Aim, codes: Codes, readings: Sequence[Reading], foreseen: Words | None
) -> tuple[dict[str, Floats], list[tuple[Status, str]]]:
    """The figures by their columns' names, and each dwell's status and flags."""
    prediction = predict(rig, aim, codes, foreseen)
    read = np.array([reading.delays is not None for reading in readings])
    wrong_codes = np.array([not reading.holds_codes for reading in readings])
    found, quality = _measure_where_read(rig, aim, readings, read, prediction)
    common_db = np.array([reading.common_loss_db for reading in readings])
    quality = quality._replace(gain_loss_db=quality.gain_loss_db + common_db)
    allowed = allowed_deg(rig, aim.scan_deg)
    element_db = 0.0 - 20 * np.log10(np.maximum(rig.element.field(aim.target), 1e-15))

    error = found.error_deg
    dark = read & np.isnan(quality.gain_loss_db)
    invisible = read & np.isnan(error) & ~dark
    astray = invisible | (error > allowed)
    faults = _faults(rig, quality, element_db)
    poor = np.any(list(faults.values()), axis=0)
    faults = {word: marked & read for word, marked in faults.items()}
    missed = astray | (faults["off-target"] & (quality.pointing_loss_db > quality.gain_loss_db))
    marks = dict(zip(_CAUSES, _causes(prediction, found, allowed) & missed, strict=True))
    marks["hardware"] |= wrong_codes
    apart = np.abs(found.unpulled_deg - found.eq37_deg)
    marks |= {
        "gain": faults["gain"],
        "wrong-codes": wrong_codes,
        "invisible": invisible,
        "grating-lobe": quality.grating_lobe == 1,
        "off-model": read & ~dark & ~(apart <= np.maximum(found.unpulled_deg, allowed) / 10),
        # Here a slope error within the tolerance can take the beam out of visible space.
        "endfire": np.sin(np.radians(aim.scan_deg)) + rig.tolerance_t >= 1,
        **faults,
        "image": quality.image == 1,
        "marginal": np.abs(error - allowed) <= found.uncertainty_deg,
        "predicted-poor": poor & ~read,
        "past-cut": rig.past_cut(aim.target),
    }
    flags = [""] * len(readings)
    words = list(marks)
    for place, row in zip(*np.nonzero(list(marks.values())), strict=True):
        flags[row] = f"{flags[row]} {words[place]}".lstrip()
    failed = (astray | (poor & read) | wrong_codes).tolist()
    # Where the uncertainty alone is over the limit, not even an error of 0 could support a pass.
    supported = read & ~(found.uncertainty_deg > allowed)
    verdicts: list[tuple[Status, str]] = [
        ("fail" if fails else "pass" if verified else "unverified", text)
        for fails, verified, text in zip(failed, supported.tolist(), flags, strict=True)
    ]
    figures = {name: values for name, values in found._asdict().items() if name in COLUMNS}
    figures |= {
        name: np.where(read, values, np.nan)
        for name, values in quality._asdict().items()
        if name in COLUMNS
    }
    figures |= {
        "limit_deg": stated_deg(rig, aim.scan_deg, allowed),
        "predicted_deg": prediction.error_deg,
        "element_loss_db": element_db,
    }
    return figures, verdicts


def _measure_where_read(
    rig: Rig, aim: Aim, readings: Sequence[Reading], read: Marks, prediction: Prediction
) -> tuple[Measurement, Quality]:
    """Where nothing was read, the quality is that which the codes predict."""
    expected = prediction.excitation.amplitudes
    if read.all():
        return measure(rig, aim, readings, prediction.beam.direction, expected)
    found = np.full((len(Measurement._fields), len(readings)), np.nan)
    quality = np.array(quality_of(rig, aim, prediction.excitation, prediction.beam, expected))
    if len(rows := np.flatnonzero(read)):
        found[:, rows], quality[:, rows] = measure(
            rig,
            aim[rows],
            [readings[row] for row in rows.tolist()],
            prediction.beam.direction[rows],
            None if expected is None else expected[rows],
        )
    return Measurement(*found), Quality(*quality)


def _faults(rig: Rig, quality: Quality, element_db: Floats) -> dict[str, Marks]:
    """What makes a beam unusable, wherever it points."""
    limits = rig.settings.verify
    weak = ~(quality.gain_loss_db <= limits.max_gain_loss_db)
    at_target_db = quality.gain_loss_db + quality.pointing_loss_db
    return {
        "gain": weak,
        "off-target": (at_target_db > limits.max_gain_loss_db) & ~weak,
        "sidelobe": quality.high_lobe == 1,
        "element-loss": element_db >= limits.max_element_loss_db - 1e-9,
    }


def _causes(prediction: Prediction, found: Measurement, allowed: Floats) -> Marks:
    """Each cause that breaks the limit on its own, and always the largest."""
    noise = found.surprise_deg <= _BEYOND_NOISE * found.widest_uncertainty_deg
    sizes: Floats = np.stack(
        [
            prediction.rounding_deg,
            prediction.pull_deg,
            prediction.squint_deg,
            np.where(noise, 0.0, found.surprise_deg),
            np.where(noise, found.surprise_deg, 0.0),
        ]
    )
    # A peak outside visible space is the codes' doing if they predict it, else the hardware's.
    foreseen = np.isnan(prediction.rounding_deg)
    sizes[1:, foreseen] = 0
    sizes[3, np.isnan(prediction.squint_deg)] = 0
    sizes[np.isnan(sizes)] = np.inf
    marks: Marks = (sizes > allowed) | (sizes == sizes.max(axis=0))
    return marks
