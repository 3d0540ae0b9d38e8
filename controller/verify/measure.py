"""The numbers of a results row, for a batch of dwells. NaN marks what is not known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.accuracy import eq37, error_spread
from controller.antenna.aperture import Aperture
from controller.antenna.beam import Beam, find_beam
from controller.antenna.excitation import Excitation, Singles, Words, to_words
from controller.antenna.frames import Floats, arc_deg, bearing_deg, ground_angles, to_ground
from controller.antenna.slope import slope_covariance, slope_error
from controller.link.readings import Reading
from controller.rig.aim import Aim
from controller.rig.rig import Rig
from controller.steering.encoder import Codes
from controller.steering.feeds import line_delays
from controller.verify.limits import ENDFIRE_DEG
from controller.verify.quality import Quality, quality_of
from firmware_proto.ramp import ramp_words

_NO_DIRECTION = 1e-8  # radians of Δψ, below which its direction is arithmetic noise


class Prediction(NamedTuple):
    excitation: Excitation
    beam: Beam
    error_deg: Floats
    rounding_deg: Floats  # the error without the element's pull
    pull_deg: Floats  # what is left of it, after any correction
    squint_deg: Floats


class Measurement(NamedTuple):
    beam_az_deg: Floats
    beam_el_deg: Floats
    error_deg: Floats
    dpsi_deg: Floats
    epsilon_deg: Floats
    eq37_deg: Floats
    uncertainty_deg: Floats
    widest_uncertainty_deg: Floats  # for an error in the worst direction
    unpulled_deg: Floats  # the error that eq. 37 speaks of: the array factor's own
    surprise_deg: Floats  # from the predicted beam to the real one


def predict(rig: Rig, aim: Aim, codes: Codes, foreseen: Words | None) -> Prediction:
    """What the controller expects of its own codes."""
    aperture = rig.aperture
    delays = rig.encoder.delays(codes)
    if foreseen is not None:
        delays = delays + foreseen
    amplitudes = rig.encoder.amplitudes(codes)
    excitation, designed = _beam_of(rig, aperture, aim, delays, amplitudes)
    beam = designed
    if rig.detuning:
        line_turns = rig.settings.feed.line_wavelengths * rig.detuning
        delays = delays + line_delays(rig.shape, rig.encoder.feed, line_turns)
        excitation, beam = _beam_of(rig, rig.observed, aim, delays, amplitudes)
    aimed = aperture.direction(aim.t, aim.target)
    corrected_deg = arc_deg(aim.target, aimed)
    return Prediction(
        excitation,
        beam,
        arc_deg(aim.target, beam.direction),
        arc_deg(aimed, designed.unpulled),
        np.abs(arc_deg(designed.unpulled, designed.direction) - corrected_deg),
        arc_deg(designed.direction, beam.direction),
    )


def measure(
    rig: Rig, aim: Aim, readings: Sequence[Reading], predicted: Floats, expected: Singles | None
) -> tuple[Measurement, Quality]:
    """What the phases read back say. Every reading must have them.

    `predicted` is where each beam should have gone, and `expected` each element's field.
    """
    aperture, shape = rig.observed, (len(readings), *rig.shape)
    delays = np.array([reading.delays for reading in readings], np.uint32).reshape(shape)
    delays <<= 16
    # A real bank that reads no levels still has the losses and dead elements that the rig knows of.
    amplitudes = expected if readings[0].evidence == "measured" else None
    if readings[0].amplitudes is not None:
        amplitudes = np.array([each.amplitudes for each in readings], np.float32).reshape(shape)
    excitation, beam = _beam_of(rig, aperture, aim, delays, amplitudes)
    slope = slope_error(excitation, beam.peak)
    # An aperture that is wholly dead has no beam and no slope.
    dark = np.where(excitation.in_phase > 0, 0.0, np.nan)[:, None]
    slope, direction = slope + dark, beam.direction + dark
    size = np.hypot(slope[:, 0], slope[:, 1])
    t = aperture.t_plane(aim.target)
    model = eq37(slope / aperture.d_r, np.radians(aim.scan_deg), np.arctan2(t[:, 1], t[:, 0]))
    unpulled_deg = error_deg = arc_deg(aim.target, direction)
    if rig.element.pulls:
        unpulled_deg = arc_deg(aperture.direction(aim.t, aim.target), beam.unpulled + dark)
    found = Measurement(
        *ground_angles(to_ground(aim.matrix, direction)),
        error_deg,
        np.degrees(size),
        np.where(size > _NO_DIRECTION, bearing_deg(np.arctan2(slope[:, 1], slope[:, 0])), np.nan),
        np.where(aim.scan_deg < ENDFIRE_DEG, np.degrees(model), np.nan),
        *_uncertainties_deg(rig, excitation, readings, aim.target, direction),
        unpulled_deg,
        arc_deg(predicted, direction),
    )
    return found, quality_of(rig, aim, excitation, beam, expected)


def _uncertainties_deg(
    rig: Rig, excitation: Excitation, readings: Sequence[Reading], target: Floats, beam: Floats
) -> tuple[Floats, Floats]:
    """Two standard deviations of the error as it lies, and as it would in the worst direction."""
    stated = rig.settings.verify.phase_noise_deg
    noise_deg: NDArray[np.float64] = np.array(
        [stated if each.noise_deg is None else each.noise_deg for each in readings], float
    )
    if np.isnan(noise_deg).all():
        return noise_deg, noise_deg
    aperture = excitation.aperture
    covariance = slope_covariance(excitation) * np.radians(noise_deg)[:, None, None] ** 2
    covariance /= np.outer(aperture.d_r, aperture.d_r)
    along, widest = error_spread(covariance, aperture.t_plane(target), aperture.t_plane(beam))
    return 2 * np.degrees(along), 2 * np.degrees(widest)


def _beam_of(
    rig: Rig, aperture: Aperture, aim: Aim, delays: Words, amplitudes: Singles | None
) -> tuple[Excitation, Beam]:
    errors = ramp_words(to_words(aim.t * aperture.d_r), *rig.shape)
    np.subtract(delays, errors, out=errors)
    excitation = Excitation(aperture, errors, amplitudes)
    return excitation, find_beam(excitation, aim.t, aim.target, rig.element, rig.encoder.bits == 1)
