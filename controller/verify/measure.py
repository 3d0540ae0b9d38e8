"""The numbers of a results row, as columns. NaN marks what is not known."""

from typing import NamedTuple

import numpy as np

from controller.antenna.accuracy import eq37, error_spread
from controller.antenna.beam import Beam, find_beam
from controller.antenna.columns import (
    DEGREES,
    RADIANS,
    Column,
    Floats,
    Singles,
    across,
    arctan2,
    length,
    no,
    parts,
    rows_of,
    unknown,
    where,
)
from controller.antenna.excitation import Excitation
from controller.antenna.frames import arc_deg, bearing_deg, ground_angles, to_ground
from controller.antenna.geometry import Geometry
from controller.antenna.slope import slope_covariance, slope_error
from controller.antenna.words import Words
from controller.link.readings import Readings
from controller.rig.aim import Aim
from controller.rig.rig import Rig
from controller.steering.encoder import Codes, Encoder
from controller.verify.limits import ENDFIRE_DEG
from controller.verify.quality import Quality, quality_of

_NO_DIRECTION = 1e-8  # radians of Δψ, below which its direction is arithmetic noise


class Prediction(NamedTuple):
    """What the controller expects of its own codes."""

    excitation: Excitation
    beam: Beam  # at the frequency of the readback
    designed: Beam  # at the frequency that the codes are for
    wanted: Words  # the delays that would hit the aim, at the frequency of the readback


class Measurement(NamedTuple):
    direction: Floats
    beam_az_deg: Column
    beam_el_deg: Column
    error_deg: Column
    dpsi_deg: Column
    epsilon_deg: Column
    eq37_deg: Column
    uncertainty_deg: Column
    widest_uncertainty_deg: Column  # for an error in the worst direction
    unpulled_deg: Column  # the error that eq. 37 speaks of: the array factor's own


def predict(
    rig: Rig, aim: Aim, wanted: Words, codes: Codes, allowed_for: Words | None
) -> Prediction:
    def beam_by(encoder: Encoder, wanted: Words) -> tuple[Excitation, Beam]:
        errors = encoder.delays(codes) - wanted
        if allowed_for is not None:
            errors += allowed_for
        return _beam_of(rig, encoder.geometry, aim, errors, encoder.amplitudes(codes))

    excitation, designed = beam_by(rig.encoder, wanted)
    if not rig.detuning:
        return Prediction(excitation, designed, designed, wanted)
    wanted = rig.observed.delays(aim.t)
    return Prediction(*beam_by(rig.reader, wanted), designed, wanted)


def foreseen_deg(rig: Rig, aim: Aim, prediction: Prediction) -> tuple[Column, Column, Column]:
    """What rounding, the element's pull and squint each add to the error."""
    designed, aimed = prediction.designed, rig.aperture.direction(aim.t, aim.target)
    rounding = arc_deg(aimed, designed.unpulled)
    pull = abs(arc_deg(designed.unpulled, designed.direction) - arc_deg(aim.target, aimed))
    return rounding, pull, arc_deg(designed.direction, prediction.beam.direction)


def measure(
    rig: Rig, aim: Aim, readings: Readings, wanted: Words, expected: Singles | None
) -> tuple[Measurement, Quality]:
    """What the phases read back say. `expected` is the field that each element's code leaves."""
    geometry, errors = rig.observed, readings.words()
    errors -= wanted
    # A real bank that reads no levels still has the losses and dead elements that the rig knows of.
    amplitudes = None if readings.simulated else expected
    if readings.amplitudes is not None:
        amplitudes = rig.reader.against_design(readings.amplitudes)
    excitation, beam = _beam_of(rig, geometry, aim, errors, amplitudes)
    slope, direction, unpulled = slope_error(excitation, beam.peak), beam.direction, beam.unpulled
    if rows_of(dark := no(excitation.in_phase > 0)) is not None:
        # An aperture that is wholly dead has no beam and no slope.
        lost = across(where(dark, np.nan, 0.0))
        slope, direction, unpulled = slope + lost, direction + lost, unpulled + lost
    (slope_x, slope_y), (t_x, t_y) = parts(slope), parts(geometry.t_plane(aim.target))
    size = length(slope_x, slope_y)
    model = eq37(slope / geometry.d_r, aim.scan_deg * RADIANS, arctan2(t_y, t_x))
    unpulled_deg = error_deg = arc_deg(aim.target, direction)
    if rig.element.pulls:
        unpulled_deg = arc_deg(geometry.direction(aim.t, aim.target), unpulled)
    found = Measurement(
        direction,
        *ground_angles(to_ground(aim.matrix, direction)),
        error_deg,
        size * DEGREES,
        where(size > _NO_DIRECTION, bearing_deg(arctan2(slope_y, slope_x)), np.nan),
        where(aim.scan_deg < ENDFIRE_DEG, model * DEGREES, np.nan),
        *_uncertainties_deg(excitation, noise_of(rig, readings), aim.target, direction),
        unpulled_deg,
    )
    return found, quality_of(rig, aim, excitation, beam, expected)


def noise_of(rig: Rig, readings: Readings) -> Column:
    """The rms of each phase, in degrees: as it was measured, or else as the rig states it."""
    stated = rig.settings.verify.phase_noise_deg
    noise_deg = readings.noise_deg
    return noise_deg if stated is None else where(unknown(noise_deg), stated, noise_deg)


def _uncertainties_deg(
    excitation: Excitation, noise_deg: Column, target: Floats, beam: Floats
) -> tuple[Column, Column]:
    """Two standard deviations of the error as it lies, and as it would in the worst direction."""
    if rows_of(no(unknown(noise_deg))) is None:
        return np.nan, np.nan
    geometry, noise = excitation.geometry, noise_deg * RADIANS
    x, y = parts(geometry.d_r)
    covariance = slope_covariance(excitation) * across(noise * noise) / (x * x, y * y, x * y)
    along, widest = error_spread(covariance, geometry.t_plane(target), geometry.t_plane(beam))
    return 2 * along * DEGREES, 2 * widest * DEGREES


def _beam_of(
    rig: Rig, geometry: Geometry, aim: Aim, errors: Words, amplitudes: Singles | None
) -> tuple[Excitation, Beam]:
    excitation = Excitation(geometry.toward(aim.t), errors, amplitudes)
    return excitation, find_beam(excitation, aim.t, aim.target, rig.element, rig.encoder.bits == 1)
