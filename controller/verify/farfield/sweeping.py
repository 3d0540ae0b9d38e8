"""A beam that is swept past a fixed probe, as if the probe had been swept past the beam.

Moving the beam by some T shows the probe that part of its pattern which lies as far the other way.
Each step has its own codes, and the probe sees none of the element's pattern. Both are put right,
first from the rig's own prediction and then from a fit.
"""

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.words import to_words
from controller.steering.encoder import Codes
from controller.steering.wanted import Wanted
from controller.verify.farfield.cuts import Samples
from controller.verify.farfield.expected import Expected
from controller.verify.farfield.sighting import Noise, sight
from controller.verify.farfield.sweep_fit import SweepFit

_COMMON_PHASES = 16
_MAIN_LOBE, _FEWEST = 2.0, 5  # half-widths; and samples within those
_MAIN_LOBE_DB = -10.0  # Lower down, a small change of a pattern is a large one in dB.


def swept_codes(expected: Expected, place: Floats, *, other: bool) -> Codes | None:
    """The beam's codes, moved so as to show the probe that place; None if it cannot go so far.

    A shifter's error depends on its code. So of the common phases that would all do, the one
    is taken that keeps the codes nearest to the beam's own. The `other` is half a turn from that,
    and shows how much the codes matter.
    """
    rig, own = expected.rig, expected.codes
    t = expected.aim.t - place * expected.half_t
    limit_deg = rig.settings.steering.max_scan_deg
    if limit_deg < 90 and np.hypot(*t) > np.sin(np.radians(limit_deg)):
        return None
    if not rig.encoder.reaches(t):
        return None
    if np.abs(place).max() < 1e-5 and not other:
        return np.asarray(own)
    shape = rig.encoder.delays(own) - expected.plan.wanted.delays[0]
    commons = to_words(2 * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES)
    wanted = Wanted.of(rig.aperture, np.tile(t, (_COMMON_PHASES, 1)))
    choices = rig.encoder.codes(wanted, shape + commons[:, None])
    moves = choices[:, : rig.aperture.count] - own[: rig.aperture.count].astype(float)
    nearest = int(np.square(moves).sum(axis=1).argmin())
    return np.asarray(choices[nearest - other * _COMMON_PHASES // 2])


def unswept(
    expected: Expected, directions: Floats, codes: Codes, level_db: Floats, noise: Noise
) -> tuple[Samples, Noise]:
    """`directions` are those that each row of `codes` brought to the probe, which is the target."""
    places, angles = expected.place(directions), np.array(expected.angles(directions))
    shaded_db, off = level_db + _element_db(expected, directions), np.zeros(2)
    peak_db = expected.factor_db(np.zeros((1, 2)))[0]
    for _ in range(2):  # The second time, from where the first found the beam.
        own_db = expected.factor_db(places - off)
        swept_db = np.array([expected.factor_db(-off[None], row)[0] for row in codes])
        main = own_db > peak_db + _MAIN_LOBE_DB
        samples = Samples(angles[0], angles[1], shaded_db + np.where(main, own_db - swept_db, 0.0))
        found = sight(expected, samples, Noise(swept=True))
        if found.trouble or found.direction is None or np.isnan(found.direction).any():
            return samples, noise
        place = expected.place(found.direction)
        off = np.nan_to_num(place - expected.place(expected.prediction.beam.direction))
    main &= np.linalg.norm(places - place, axis=1) < _MAIN_LOBE
    if main.sum() < _FEWEST:
        return samples, noise
    array = SweepFit(expected, codes[main], off)
    array.fit(level_db[main], noise.meter_db or 0.0)
    samples.level_db[main] = shaded_db[main] + array.own_db(directions[main]) - array.swept_db()
    return samples, noise._replace(top=array.top(place))


def _element_db(expected: Expected, directions: Floats) -> Floats:
    field = expected.rig.element.field
    return np.asarray(
        20 * np.log10(np.maximum(field(directions), 1e-6) / field(expected.aim.target))
    )
