"""The numbers of a results row, for a batch of dwells. NaN marks what is not known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.accuracy import eq37, worst_error
from controller.antenna.aperture import Aperture
from controller.antenna.beam import Beam, find_beam
from controller.antenna.excitation import Excitation, Singles, Words, to_words
from controller.antenna.frames import Floats, arc_deg, bearing_deg, ground_angles, to_ground
from controller.antenna.slope import gain_loss_db, slope_error
from controller.rig.aim import Aim
from controller.rig.rig import Rig
from controller.steering.encoder import Codes
from controller.steering.feeds import line_delays
from controller.verify.reading import Reading
from firmware_proto.ramp import ramp_words

_ENDFIRE_DEG = 90 - 1e-6
_NO_DIRECTION = 1e-8  # radians of Δψ, below which its direction is arithmetic noise


class Prediction(NamedTuple):
    direction: Floats
    error_deg: Floats
    rounding_deg: Floats  # the error without the element's pull
    pull_deg: Floats  # what is left of it, after any correction
    squint_deg: Floats
    limit_deg: Floats
    grating_lobe: NDArray[np.bool_]
    endfire: NDArray[np.bool_]


class Measurement(NamedTuple):
    beam_az_deg: Floats
    beam_el_deg: Floats
    error_deg: Floats
    dpsi_deg: Floats
    epsilon_deg: Floats
    eq37_deg: Floats
    gain_loss_db: Floats
    surprise_deg: Floats  # from the predicted beam to the real one
    grating_lobe: Floats


def predict(rig: Rig, aim: Aim, codes: Codes, foreseen: Words | None) -> Prediction:
    """What the controller expects of its own codes."""
    aperture = rig.aperture
    delays = rig.encoder.delays(codes)
    if foreseen is not None:
        delays = delays + foreseen
    amplitudes = rig.encoder.amplitudes(codes)
    beam = designed = _beam_of(rig, aperture, aim, delays, amplitudes)[1]
    if rig.detuning:
        line_turns = rig.settings.feed.line_wavelengths * rig.detuning
        delays = delays + line_delays(rig.shape, rig.encoder.feed, line_turns)
        beam = _beam_of(rig, rig.observed, aim, delays, amplitudes)[1]
    aimed = aperture.direction(aim.t, aim.target)
    corrected_deg = arc_deg(aim.target, aimed)
    scan = np.radians(aim.scan_deg)
    return Prediction(
        beam.direction,
        arc_deg(aim.target, beam.direction),
        arc_deg(aimed, designed.unpulled),
        np.abs(arc_deg(designed.unpulled, designed.direction) - corrected_deg),
        arc_deg(designed.direction, beam.direction),
        np.where(
            aim.scan_deg < _ENDFIRE_DEG, np.degrees(worst_error(rig.tolerance_t, scan)), np.nan
        ),
        rig.observed.grating_lobe_in_view(beam.t),
        # Here a slope error within the tolerance can take the beam out of visible space.
        np.sin(scan) + rig.tolerance_t >= 1,
    )


def measure(rig: Rig, aim: Aim, readings: Sequence[Reading], predicted: Floats) -> Measurement:
    """What the phases read back say. Every reading must have them."""
    aperture, shape = rig.observed, (len(readings), *rig.shape)
    delays = np.array([reading.delays for reading in readings], np.uint32).reshape(shape)
    delays <<= 16
    amplitudes = None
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
    return Measurement(
        *ground_angles(to_ground(aim.matrix, direction)),
        arc_deg(aim.target, direction),
        np.degrees(size),
        np.where(size > _NO_DIRECTION, bearing_deg(np.arctan2(slope[:, 1], slope[:, 0])), np.nan),
        np.where(aim.scan_deg < _ENDFIRE_DEG, np.degrees(model), np.nan),
        gain_loss_db(excitation, beam.peak) + dark[:, 0],
        arc_deg(predicted, direction),
        aperture.grating_lobe_in_view(beam.t).astype(float),
    )


def _beam_of(
    rig: Rig, aperture: Aperture, aim: Aim, delays: Words, amplitudes: Singles | None
) -> tuple[Excitation, Beam]:
    errors = ramp_words(to_words(aim.t * aperture.d_r), *rig.shape)
    np.subtract(delays, errors, out=errors)
    excitation = Excitation(aperture, errors, amplitudes)
    return excitation, find_beam(excitation, aim.t, aim.target, rig.element, rig.encoder.bits == 1)
