"""Eq. 34's Δψ and the loss of gain, from an aperture's phases and amplitudes."""

import numpy as np

from controller.antenna.excitation import RADIANS_PER_WORD, Excitation, to_words
from controller.antenna.frames import Floats
from controller.antenna.peak import Peak

# An element this far below the strongest (30 dB) counts as dead.
DEAD_BELOW = 10 ** (-30 / 20)


def slope_error(excitation: Excitation, peak: Peak) -> Floats:
    """Δψ as (x, y) in radians per element: the plane of least squares, weighted by amplitude.

    The peak's ramp is taken off first and added back after, so that no phase needs unwrapping.
    """
    mean = -np.angle(peak.field)[:, None]
    down = to_words(peak.tilt[:, :1] * excitation.x.positions + mean)
    across = to_words(peak.tilt[:, 1:] * excitation.y.positions)
    words = excitation.errors - down[:, :, None]
    words -= across[:, None, :]
    left = words.view(np.int32).astype(np.float32)
    if excitation.amplitudes is not None:
        left *= excitation.amplitudes
    total = np.maximum(excitation.in_phase, 1e-30)[:, None, None]
    sums = excitation.weigh(left) * RADIANS_PER_WORD / total
    spread = excitation.spread / total
    x, y = spread[:, 1, 0], spread[:, 0, 1]
    # The small constant leaves the slope alone along an axis with only one live element.
    xx, yy = spread[:, 2, 0] - x * x + 1e-8, spread[:, 0, 2] - y * y + 1e-8
    xy = spread[:, 1, 1] - x * y
    along_x, along_y = sums[:, 1, 0] - x * sums[:, 0, 0], sums[:, 0, 1] - y * sums[:, 0, 0]
    fitted = np.stack([yy * along_x - xy * along_y, xx * along_y - xy * along_x], axis=1)
    fitted /= np.maximum(xx * yy - xy * xy, 1e-16)[:, None]
    slope: Floats = (peak.tilt + fitted) / np.array(excitation.aperture.shape)
    return slope


def gain_loss_db(excitation: Excitation, peak: Peak) -> Floats:
    """The peak against the design's. The rms of the live elements is the loss common to all."""
    level: Floats | float = 1.0
    if (amplitudes := excitation.amplitudes) is not None:
        live = amplitudes > DEAD_BELOW * amplitudes.max(axis=(1, 2), keepdims=True)
        power = excitation.weigh(amplitudes * amplitudes)[:, 0, 0].astype(float)
        share = excitation.weigh(live.astype(np.float32))[:, 0, 0].astype(float)
        level = np.sqrt(power / np.maximum(share, 1e-30))
    x, y = excitation.aperture.weights
    ratio = np.abs(peak.field) / np.maximum(level * x.sum() * y.sum(), 1e-30)
    loss: Floats = -20 * np.log10(np.clip(ratio, 1e-15, 1.0))
    return loss + 0.0
