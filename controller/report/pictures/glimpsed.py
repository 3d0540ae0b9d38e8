"""The pattern of the beam that a face holds, from the best that is known of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.words import RADIANS_PER_WORD
from controller.link.readings import PHASES
from controller.report.pictures.pattern_source import Pattern, as_read, at_its_peak
from controller.run.bench import readback_of
from controller.run.glimpse import Glimpse
from controller.verify.result import Result

_ANGLES = ("heading_deg", "pitch_deg", "roll_deg")


class Glimpsed(NamedTuple):
    pattern: Pattern
    predicted: Pattern | None  # from the codes, where the pattern is from phases
    # Each element's delay against that of a perfect beam or, for raw codes, against its code's.
    # What all have in common is left out, since it moves no beam.
    errors_deg: Floats | None
    levels_read: bool


def glimpsed(glimpse: Glimpse) -> Glimpsed | None:
    """None if neither its codes nor its phases are known."""
    rig, result, readings = glimpse.rig, glimpse.result, glimpse.readings.rows(0)
    read = result.evidence in ("simulated", "measured") if result else readings.read == PHASES
    if glimpse.codes is None and not read:
        return None
    pattern = expected = _by_its_codes(glimpse)
    if read:
        pattern = as_read(expected, readback_of(rig, {}, readings))
        if pattern.amplitudes is None and not readings.simulated:
            pattern = replace(pattern, amplitudes=expected.amplitudes)
    if result is None and np.abs(pattern.currents).any():
        pattern = at_its_peak(pattern)
    predicted = expected if read and glimpse.codes is not None else None
    ideal = None if predicted is None else predicted.delays.ravel()
    if (plan := glimpse.plan) is not None:
        ideal = rig.observed.delays(plan.aim.rows(plan.rows[0]).t).astype(float) * RADIANS_PER_WORD
    errors_deg = None if ideal is None else _about_their_mean(pattern, ideal)
    known = readings.amplitudes is not None and not readings.levels_guessed
    return Glimpsed(pattern, predicted, errors_deg, read and (known or readings.simulated))


def attitude_of(result: Result | None) -> Floats | None:
    """The platform's true one, where that is known."""
    for prefix in ("actual_", "") if result else ():
        if None not in (angles := [getattr(result, prefix + name) for name in _ANGLES]):
            return np.array(angles)
    return None


def _by_its_codes(glimpse: Glimpse) -> Pattern:
    rig, codes, plan, result = glimpse.rig, glimpse.codes, glimpse.plan, glimpse.result
    words, gains = np.zeros(rig.aperture.count, np.uint32), None
    if codes is not None:
        words, gains = rig.reader.delays(codes), rig.reader.amplitudes(codes)
    for added in (plan.allowed_for if plan else None, glimpse.readings.remembered):
        words = words if added is None else words + added[0]
    return Pattern(
        rig,
        *((result.az_deg, result.el_deg) if result else (0.0, 0.0)),
        "codes",
        rig.observed,
        words.reshape(rig.shape).astype(float) * RADIANS_PER_WORD,
        None if gains is None else gains.reshape(rig.shape).astype(float),
        attitude_deg=attitude_of(result),
    )


def _about_their_mean(pattern: Pattern, ideal: Floats) -> Floats:
    errors = np.exp(1j * (pattern.delays.ravel() - ideal))
    common = errors @ np.abs(pattern.currents).ravel()
    return np.asarray(np.angle(errors * np.exp(-1j * np.angle(common)), deg=True))
