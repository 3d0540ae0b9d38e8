"""What a beam loses against its design, from an aperture's phases and amplitudes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import (
    Column,
    Floats,
    Marks,
    Singles,
    amended,
    larger,
    log10,
    picked,
    rows_of,
    smaller,
    sqrt,
)
from controller.antenna.excitation import Excitation
from controller.antenna.peak import Peak

# An element this far below the strongest (30 dB) counts as dead.
DEAD_BELOW = 10 ** (-30 / 20)
# Healthy elements follow each other down in level with no gap of 1 dB, and for at most 6 dB.
_GAP, _SPREAD = 10 ** (-1 / 20), 10 ** (-6 / 20)
_HOT_SHARE = 0.02  # So much of the aperture may be too strong without condemning the rest.


def loss_db(ratio: Column) -> Column:
    """A ratio of fields as a loss, from 0 to 300 dB."""
    return -20 * log10(smaller(larger(ratio, 1e-15), 1.0)) + 0.0


def gain_loss_db(
    excitation: Excitation, peak: Peak, expected: Singles | None = None, attenuated: bool = False
) -> Column:
    """The peak against the design's. The rms of the healthy elements is the loss common to all.

    `expected` is the field that each element's code should leave, where codes differ in loss.
    Where levels are `attenuated` by code, a faint element may be many times its design. The rms is
    then that of the fields themselves, so that the loss is one of directivity.
    """
    geometry, amplitudes = excitation.geometry, excitation.amplitudes
    total = geometry.spread[0]
    common = sqrt(excitation.power / total)
    if amplitudes is not None:
        levels, doubtful = amplitudes, False
        if expected is not None:
            # An element that was expected to be dead, and is not, is compared as it stands.
            levels = np.divide(amplitudes, expected, amplitudes.copy(), where=expected > 0)
            doubtful = attenuated or _spans(amplitudes, DEAD_BELOW)
        if (rows := rows_of(_spans(levels, _GAP) | doubtful)) is not None:
            some = picked(amplitudes, rows)
            healthy = _healthy(some, picked(levels, rows), geometry.weights).astype(np.float32)
            if attenuated:
                healthy *= geometry.weights.astype(np.float32)
            sums = geometry.rows(rows).weigh(np.stack([some * some * healthy, healthy], axis=-2))
            common = amended(common, rows, sqrt(sums[0] / larger(sums[6], 1e-30)))
    return loss_db(peak.level / (common * total + 1e-30))


def scatter(excitation: Excitation, peak: Peak) -> Column:
    """The rms of what the currents hold beyond the design's taper, against the peak."""
    level = peak.level + 1e-30
    excess = excitation.power * excitation.geometry.spread[0] / (level * level) - 1
    return sqrt(larger(excess, 0.0))


def alive(amplitudes: NDArray[Any], weights: Floats) -> Marks:
    """A taper's faint elements stray furthest from their design, so they set no standard."""
    strong = weights >= 0.1 * weights.max()
    top = amplitudes.compress(strong, axis=-1).max(-1, keepdims=True)
    return np.asarray(amplitudes > DEAD_BELOW * top)


def _spans(levels: Singles, ratio: float) -> Column:
    """Whether the weakest is no more than that share of the strongest."""
    if levels.ndim == 1:  # Finding where they are is the quicker way to them.
        return bool(levels[levels.argmin()] <= ratio * levels[levels.argmax()])
    return levels.min(axis=-1) <= ratio * levels.max(axis=-1)


def _healthy(amplitudes: Singles, levels: Singles, weights: Floats) -> Marks:
    """No level is known absolutely, so the strongest group of elements is taken to be healthy."""
    levels = levels.reshape(-1, len(weights))
    healthy = alive(amplitudes, weights).reshape(levels.shape)
    ranked = np.sort(levels, axis=1)
    split = (ranked[:, :-1] < _GAP * ranked[:, 1:]).any(axis=1)
    split |= ranked[:, 0] < _SPREAD * ranked[:, -1]
    for row in np.flatnonzero(split & healthy.any(axis=1)).tolist():
        healthy[row] &= levels[row] >= _weakest(levels[row, healthy[row]], weights[healthy[row]])
    return np.asarray(healthy.reshape(amplitudes.shape))


def _weakest(levels: Singles, weights: Floats) -> float:
    """The lowest level in the strongest group."""
    order = np.argsort(-levels, kind="stable")
    leaders = np.flatnonzero(weights[order] >= weights.max() / 2)  # See `alive`.
    first = leaders[max(int(_HOT_SHARE * len(leaders)), int(len(leaders) >= 16))]
    group = levels[order[first:]]
    ends = (group[1:] < _GAP * group[:-1]) | (group[1:] < _SPREAD * group[0])
    return float(group[np.append(ends, True).argmax()])
