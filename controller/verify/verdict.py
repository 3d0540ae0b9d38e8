"""From numbers to a status and its causes."""

from functools import lru_cache, partial, reduce
from itertools import compress
from typing import Any

import numpy as np

from controller.antenna.columns import (
    RADIANS,
    Column,
    Rows,
    all_amended,
    cells,
    joined,
    larger,
    log10,
    no,
    picked,
    rows_of,
    sin,
    unknown,
    where,
)
from controller.antenna.coupling import Embedded
from controller.antenna.frames import arc_deg
from controller.files.dates import iso_utc
from controller.link.readings import (
    CODES,
    DROPPED,
    EARLY,
    LATE,
    NOTHING,
    PHASES,
    SPLIT,
    UNCONFIRMED,
    Readings,
)
from controller.rig.aim import OBSTACLES, Aim
from controller.rig.plan import Plan, by_carrier
from controller.rig.rig import Rig
from controller.schedule.schedule import Batch
from controller.steering.nulls import NO_NULL_DB
from controller.verify.limits import allowed_deg, stated_deg
from controller.verify.measure import (
    Measurement,
    Prediction,
    foreseen_deg,
    measure,
    noise_of,
    predict,
)
from controller.verify.motion import Motion
from controller.verify.quality import Quality, quality_of
from controller.verify.result import Results, Status

_CAUSES = ("rounding", "element-pull", "squint", "hardware", "noise", "attitude")
_DECIMALS = 9
_BITS = 1 << np.arange(62)
# Noise moves a beam this many uncertainties (4.5 standard deviations) once in 25,000 dwells.
_BEYOND_NOISE = 2.25
_UNMEASURED = Measurement(np.full(3, np.nan), *[np.nan] * (len(Measurement._fields) - 1))


def judge(rig: Rig, plan: Plan, readings: Readings) -> Results:
    """A row for each dwell of the plan, given a reading for each of its beams."""
    count, sent = len(plan.batch.dwells), plan.rows
    columns = _dwell_columns(plan.batch)
    found = (
        (_judge_beams if plan.tunings is None else _judge_hops)(rig, plan, readings) if sent else {}
    )
    if len(sent) == count:
        return Results(columns | found)
    columns |= {
        "scan_deg": cells([plan.aim.scan_deg], _DECIMALS)[0],
        "evidence": ["none"] * count,
        "status": ["unreachable"] * count,
        "flags": [OBSTACLES[obstacle][0] for obstacle in np.ravel(plan.aim.obstacle).tolist()],
    }
    for name, values in found.items():
        every = columns.setdefault(name, [None] * count)
        for row, value in zip(sent, values, strict=True):
            every[row] = value
    return Results(columns)


def _dwell_columns(batch: Batch) -> dict[str, list[Any]]:
    dwells = batch.dwells
    columns: dict[str, list[Any]] = {
        "index": list(range(batch.first, batch.first + len(dwells))),
        "time_s": batch.time_s.tolist(),
        "az_deg": dwells.az_deg.tolist(),
        "el_deg": dwells.el_deg.tolist(),
    }
    if dwells.label is not None:
        columns["label"] = [label or None for label in dwells.label]
    if dwells.utc_s is not None:
        columns["utc"] = iso_utc(dwells.utc_s)
    for prefix, angles_deg in (("", dwells.attitude_deg), ("actual_", dwells.actual_deg)):
        if angles_deg is not None:
            names = (f"{prefix}{name}_deg" for name in ("heading", "pitch", "roll"))
            columns |= zip(names, angles_deg.T.tolist(), strict=True)
    if dwells.frequency_hz is not None:
        columns["frequency_hz"] = dwells.frequency_hz.tolist()
    if dwells.receives is not None:
        columns["tx_rx"] = np.where(dwells.receives, "rx", "tx").tolist()
    return columns


def _judge_hops(rig: Rig, plan: Plan, readings: Readings) -> dict[str, list[Any]]:
    """`_judge_beams`, for each tuning in turn."""
    assert plan.tunings is not None
    columns: dict[str, list[Any]] = {}
    for tuned, beams in by_carrier(rig, plan.tunings):
        own = plan._replace(
            rows=[plan.rows[beam] for beam in beams.tolist()],
            wanted=plan.wanted.rows(beams),
            codes=plan.codes[beams],
            allowed_for=picked(plan.allowed_for, beams),
        )
        for name, values in _judge_beams(tuned, own, readings.rows(beams)).items():
            every = columns.setdefault(name, [None] * len(plan.rows))
            for beam, value in zip(beams.tolist(), values, strict=True):
                every[beam] = value
    return columns


def _judge_beams(rig: Rig, plan: Plan, readings: Readings) -> dict[str, list[Any]]:
    """The columns of the dwells that have a beam."""
    aim, wanted, codes, allowed_for = plan.aim, plan.wanted.delays, plan.codes, plan.allowed_for
    rows: Rows | int = ...
    if len(plan.rows) == 1:
        rows, readings = plan.rows[0], readings.rows(0)
        wanted, codes, allowed_for = wanted[0], codes[0], picked(allowed_for, 0)
    elif len(plan.rows) < len(plan.batch.dwells):
        rows = np.array(plan.rows)
    aim = aim if rows is ... else aim.rows(rows)
    motion = Motion(
        rig, plan.batch, rows, aim, partial(predict, rig, aim, wanted, codes, allowed_for)
    )
    if motion.aim is not aim:
        aim, wanted = motion.aim, rig.aperture.delays(motion.aim.t)
    prediction = predict(rig, aim, wanted, codes, allowed_for)
    figures, marks = _verdicts(rig, motion, prediction, readings)
    if rows_of(dropped := readings.fate == DROPPED) is not None:
        figures = {name: where(dropped, np.nan, values) for name, values in figures.items()}
    figures["scan_deg"] = aim.scan_deg
    figures["lateness_s"] = readings.lateness_s
    if rig.boards:
        figures["skew_s"] = readings.skew_s
    columns = [*cells([*figures.values()], _DECIMALS), *_worded(marks, readings, rig.face_name)]
    return dict(zip([*figures, "status", "flags", "evidence", "face"], columns, strict=True))


def _worded(marks: dict[str, Column], readings: Readings, face: str | None) -> list[list[Any]]:
    """A column for each of `_words`, which is asked once for each mixture of marks."""
    names, simulated = tuple(marks), readings.simulated
    if readings.beams == 1:
        return [[word] for word in _words(names, tuple(marks.values()), simulated, face)]
    table = joined(np.zeros(readings.beams, np.bool_), *marks.values())[:, 1:]
    _, firsts, kinds = np.unique(table @ _BITS[: len(names)], True, True)
    known = [_words(names, tuple(each), simulated, face) for each in table[firsts].tolist()]
    return [column.tolist() for column in np.array(known, object)[kinds].T]


@lru_cache(maxsize=1024)
def _words(
    names: tuple[str, ...], marks: tuple[bool, ...], simulated: bool, face: str | None
) -> tuple[Status, str, str, str | None]:
    """A dwell's status, flags, evidence and face. A mark whose name is in capitals is no flag."""
    marked = list(compress(names, marks))
    if "dropped" in marked:
        return "unreachable", "late dropped", "none", None
    status: Status = "fail" if "FAILS" in marked else "pass" if "PROVED" in marked else "unverified"
    flags = " ".join(name for name in marked if name.islower())
    read = PHASES if "PHASES" in marked else CODES if "CODES" in marked else NOTHING
    return status, flags, Readings(1, read, simulated).evidence, face


def _verdicts(
    rig: Rig, motion: Motion, prediction: Prediction, readings: Readings
) -> tuple[dict[str, Column], dict[str, Column]]:
    """The figures by their columns' names, and the marks as `_words` takes them."""
    limits, aim = rig.settings.verify, motion.aim
    phases = readings.read == PHASES
    found, quality = _measure_where_read(rig, aim, readings, phases, prediction)
    allowed, error = allowed_deg(rig, aim.scan_deg), found.error_deg
    gain_db, pointing_db = quality.gain_loss_db + readings.common_loss_db, quality.pointing_loss_db
    element_db = 0.0 - 20 * log10(larger(rig.element.field(aim.target), 1e-15))

    # What makes a beam unusable, wherever it points.
    weak = no(gain_db <= limits.max_gain_loss_db)
    off_target = (gain_db + pointing_db > limits.max_gain_loss_db) & no(weak)
    shaded = element_db >= limits.max_element_loss_db - 1e-9
    deepest_db = NO_NULL_DB if limits.max_null_db is None else limits.max_null_db
    shallow = quality.null_in_beam | (quality.null_db > deepest_db)
    poor = weak | off_target | quality.high_lobe | shaded | shallow

    lit, wrong_codes = phases & no(unknown(gain_db)), no(readings.holds_codes)
    invisible = lit & unknown(error)
    astray = invisible | (error > allowed)
    missed = astray | (phases & off_target & (pointing_db > gain_db))
    marks: dict[str, Column] = dict.fromkeys(_CAUSES, False)
    if rows_of(missed) is not None:
        causes = _causes(rig, motion, prediction, found, allowed)
        marks = {word: missed & marked for word, marked in zip(_CAUSES, causes, strict=True)}
    past_cut, unlevelled = rig.guesses(aim), phases & _lacks_levels(rig, aim, readings)
    # Where the uncertainty alone is over a limit, not even a perfect beam supports a pass.
    unproved = (found.uncertainty_deg > allowed) | unlevelled
    if isinstance(rig.element, Embedded):
        unproved = unproved | past_cut
    if limits.max_null_db is not None:
        unproved = unproved | quality.null_behind
    blurred = phases & _noise_hides_nulls(rig, readings, quality.null_db)
    apart = abs(found.unpulled_deg - found.eq37_deg)
    marks |= {
        "rounding": marks["rounding"] & no(readings.state_lost),
        "hardware": marks["hardware"] & no(readings.state_lost) | wrong_codes,
        "gain": phases & weak,
        "wrong-codes": wrong_codes,
        "invisible": invisible,
        "grating-lobe": quality.grating_lobe,
        "off-model": lit & no(apart <= larger(found.unpulled_deg, allowed) / 10),
        # Here a slope error within the tolerance can take the beam out of visible space.
        "endfire": sin(aim.scan_deg * RADIANS) + rig.tolerance_t >= 1,
        "off-target": phases & off_target,
        "sidelobe": phases & quality.high_lobe,
        "element-loss": phases & shaded,
        "image": quality.image,
        "null": phases & shallow,
        "null-in-beam": quality.null_in_beam,
        "null-behind": quality.null_behind,
        "null-in-noise": blurred,
        "levels-unread": unlevelled,
        "untuned": readings.untuned,
        "one-way": readings.one_way,
        "reset": readings.reset,
        "state-lost": readings.state_lost,
        "hurried": readings.hurried,
        "marginal": abs(error - allowed) <= found.uncertainty_deg,
        "predicted-poor": poor & no(phases),
        "past-cut": past_cut,
        "late": readings.fate == LATE,
        "early": readings.fate == EARLY,
        "dropped": readings.fate == DROPPED,
        "unconfirmed": readings.fate == UNCONFIRMED,
        "split": readings.fate == SPLIT,
        "CODES": readings.read == CODES,
        "PHASES": phases,
        "FAILS": astray | (phases & poor) | wrong_codes | (readings.hurried & readings.turned),
        "PROVED": phases & no(unproved | blurred),
    }
    figures = {
        "beam_az_deg": found.beam_az_deg,
        "beam_el_deg": found.beam_el_deg,
        "error_deg": error,
        "dpsi_deg": found.dpsi_deg,
        "epsilon_deg": found.epsilon_deg,
        "eq37_deg": found.eq37_deg,
        "uncertainty_deg": found.uncertainty_deg,
        "gain_loss_db": where(phases, gain_db, np.nan),
        "pointing_loss_db": where(phases, pointing_db, np.nan),
        "sidelobe_db": where(phases, quality.sidelobe_db, np.nan),
        "limit_deg": stated_deg(rig, aim.scan_deg, allowed),
        "predicted_deg": arc_deg(aim.target, prediction.beam.direction),
        "element_loss_db": element_db,
    }
    if aim.nulls is not None:
        figures["null_db"] = where(phases, quality.null_db, np.nan)
    return figures | motion.figures(found.direction), marks


def _lacks_levels(rig: Rig, aim: Aim, readings: Readings) -> Column:
    """Whether a limit rests on amplitudes that a real bank did not read."""
    limits = rig.settings.verify
    nulls = limits.max_null_db is not None and aim.nulls is not None
    if not (nulls or (limits.max_sidelobe_db is not None and rig.settings.attenuator)):
        return False
    return readings.levels_guessed | (readings.amplitudes is None and not readings.simulated)


def _noise_hides_nulls(rig: Rig, readings: Readings, null_db: Column) -> Column:
    """Whether noise could make a null that is over its limit read as this deep."""
    if (limit_db := rig.settings.verify.max_null_db) is None:
        return False
    weights = rig.aperture.weights
    floor = noise_of(rig, readings) * RADIANS * float(np.linalg.norm(weights) / weights.sum())
    return (null_db <= limit_db) & (
        10 ** (null_db / 20) + _BEYOND_NOISE * floor > 10 ** (limit_db / 20)
    )


def _measure_where_read(
    rig: Rig, aim: Aim, readings: Readings, phases: Column, prediction: Prediction
) -> tuple[Measurement, Quality]:
    """Where no phases were read, the quality is that which the codes predict."""
    excitation, expected = prediction.excitation, prediction.excitation.amplitudes
    read, unread = rows_of(phases), rows_of(no(phases))
    if read is None:
        return _UNMEASURED, quality_of(rig, aim, excitation, prediction.beam, expected)
    if unread is None:
        return measure(rig, aim, readings, prediction.wanted, expected)
    own = aim.rows(read), readings.rows(read), prediction.wanted[read], picked(expected, read)
    found, measured = measure(rig, *own)
    beam = prediction.beam.rows(unread)
    foretold = quality_of(rig, aim.rows(unread), excitation[unread], beam, picked(expected, unread))
    count = len(phases)
    nothing = Measurement(*(np.full((count, *np.shape(each)), np.nan) for each in _UNMEASURED))
    quality = Quality(*(np.empty(count, np.asarray(each).dtype) for each in measured))
    quality = all_amended(all_amended(quality, read, measured), unread, foretold)
    return all_amended(nothing, read, found), quality


def _causes(
    rig: Rig, motion: Motion, prediction: Prediction, found: Measurement, allowed: Column
) -> list[Column]:
    """Each cause that breaks the limit on its own, and always the largest."""
    rounding, pull, squint = foreseen_deg(rig, *motion.as_believed(prediction))
    surprise = arc_deg(prediction.beam.direction, found.direction)
    noise = surprise <= _BEYOND_NOISE * found.widest_uncertainty_deg
    # A peak outside visible space is the codes' doing if they predict it, else the hardware's.
    others = (
        pull,
        squint,
        where(noise | unknown(squint), 0.0, surprise),
        where(noise, surprise, 0.0),
        motion.attitude_error_deg,
    )
    sizes = [rounding, *(where(unknown(rounding), 0.0, size) for size in others)]
    sizes = [where(unknown(size), np.inf, size) for size in sizes]
    largest = reduce(larger, sizes)
    causes = [(size > allowed) | (size == largest) for size in sizes]
    return [*causes[:-1], causes[-1] & (sizes[-1] > 0)]
