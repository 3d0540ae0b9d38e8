"""A delay added to every element moves no beam, but can keep the shifters out of a table's gap."""

import numpy as np

from controller.antenna.geometry import Geometry
from controller.antenna.words import Words, to_radians
from controller.steering.choices import Tabled

_MOST_SAMPLES = 1024
# Counts that are prime, so that no regular ramp lines up with the trials.
_FEW_TRIALS, _MANY_TRIALS, _SMALL = 31, 127, 32


def common_phase(geometry: Geometry, bank: Tabled, wanted: Words) -> Words:
    """For each dwell, the one that puts the most field on the target, with each state's loss."""
    # Further along a chain, a shifter holds a difference, which no common phase changes.
    shifters = np.flatnonzero(~bank.feed.follows)
    if len(shifters) > _MOST_SAMPLES:
        # Scattered, since every k-th element of a ramp may have the same phase.
        order = np.arange(_MOST_SAMPLES) ** 2 * 2654435761 % 2147483647
        shifters = shifters[order % len(shifters)]
    weights = geometry.weights.take(shifters).astype(np.float32)
    wanted = wanted.take(shifters, axis=1)
    count = _MANY_TRIALS if len(shifters) <= _SMALL else _FEW_TRIALS
    trials = ((np.arange(count, dtype=np.int64) << 32) // count).astype(np.uint32)
    powers = []
    for some in np.array_split(trials, min(count, 1 + count * wanted.size // 2**16)):
        asked = wanted[:, None] + some[:, None]
        states = bank.response.nearest(asked, shifters)
        errors = to_radians(bank.response.delay_of(states, shifters) - asked)
        levels = weights * bank.response.gain_of(states, shifters)
        powers.append(sum((levels * part(errors)).sum(-1) ** 2 for part in (np.cos, np.sin)))
    best: Words = trials.take(np.concatenate(powers, axis=1).argmax(axis=1))
    return best[:, None]
