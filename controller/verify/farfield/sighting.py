"""What measured levels show of a beam: its top, its width and its other lobes."""

import math
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats, Marks
from controller.antenna.frames import arc_deg
from controller.antenna.lobe_fit import HALF_POWER_DB, Lobe, fit_lobe
from controller.verify.farfield.cuts import Cut, Samples, cuts_of, reached
from controller.verify.farfield.expected import Expected
from controller.verify.farfield.sweep_fit import Top

_FITTED_DB = 6.0  # The main lobe is fitted down to here.
_LEAST_FALL_DB = 1.5  # A top must be seen to fall so far, on every side.
_RISE_DB = 1.5  # So much of a rise, past a dip, is another lobe.
_TIE_DB = 1.0  # Of lobes that are so nearly equal, the beam is the one nearest the target.
_NOISE_DB = 2.5  # Levels that scatter more about their fit are a receiver's own noise.
_FEW_SAMPLES = 1.25  # A sweep's noise is known only from its own few samples.
_SMOOTHED, _CREST = 0.12, 0.35  # half-widths to each side


class Sighting(NamedTuple):
    """Directions are in the array's frame. With a `trouble`, which is a flag, no top was found."""

    trouble: str | None
    cut: Cut | None = None  # if the samples are one cut
    direction: Floats | None = None  # of the top; with the trouble `edge`, of the highest sample
    doubts: Floats | None = None  # directions that are two standard deviations from the top
    top_db: float = math.nan
    beamwidth_deg: float = math.nan
    widening: float = math.nan  # its width over the one that is expected
    fall_db: float = math.nan  # from the top to the target
    lobe_db: float = math.nan  # the highest other lobe, against the top
    lobe: Floats | None = None  # and its direction


class Noise(NamedTuple):
    """The rms of one reading, if it is known; and whether each was of another beam."""

    meter_db: float | None = None
    swept: bool = False
    top: Top | None = None  # A sweep's own fit finds it better than its levels alone do.


def in_front(expected: Expected, samples: Samples) -> Samples:
    return samples.only(expected.direction(samples.az_deg, samples.el_deg)[:, 2] >= -1e-9)


def sight(expected: Expected, samples: Samples, noise: Noise) -> Sighting:
    found, top = _sight(expected, samples, noise), noise.top
    if found.direction is None or found.doubts is None or top is None:
        return found
    # Where the two disagree by more than the levels alone could be off, that is doubt too.
    apart = top.place - expected.place(found.direction)
    allowed = np.linalg.norm(expected.place(found.doubts) - expected.place(found.direction), axis=1)
    excess = max(0.0, 1 - 1.5 * allowed.max() / (np.linalg.norm(apart) + 1e-12))
    covariance = top.covariance * _FEW_SAMPLES**2 + np.outer(apart, apart) * excess**2
    direction, doubts = (
        reached(expected, each) for each in (top.place, _doubts(top.place, covariance))
    )
    return found._replace(direction=direction, doubts=doubts)


def _sight(expected: Expected, samples: Samples, noise: Noise) -> Sighting:
    samples = in_front(expected, samples)
    if not len(samples.level_db) or not (cuts := cuts_of(expected, samples)):
        return Sighting("edge")
    for cut, on_it in cuts:
        if on_it.all() or expected.geometry.linear:
            if cut.blind:
                return Sighting("one-plane", cut)
            return _along(expected, cut, samples.only(on_it), noise)
    crossed = len(cuts) == 2 and (cuts[0][1] | cuts[1][1]).all() and not noise.swept
    return _across(expected, samples, noise, cuts[1][1] & ~cuts[0][1] if crossed else None)


def _along(expected: Expected, cut: Cut, samples: Samples, noise: Noise) -> Sighting:
    steps = cut.step(samples[cut.plane == "el"])
    order = np.argsort(steps, kind="stable")
    steps, level_db = steps[order], samples.level_db[order]
    smooth_db = _smoothed(steps, level_db)
    if np.ptp(smooth_db) < _LEAST_FALL_DB or _is_noise(steps, level_db, smooth_db):
        return Sighting("no-signal" if np.ptp(steps) > 2 else "edge", cut)

    def toward(some: Floats | float) -> Floats:
        return cut.direction(cut.angle(some))

    top = _chosen(steps[:, None], smooth_db)
    sides = [np.arange(top, -1, -1), np.arange(top, len(steps))]
    flanks = [side[: _flank(smooth_db[side])] for side in sides]
    fall_db = float(smooth_db[top] - np.interp(0, steps, smooth_db, np.nan, np.nan))
    if min(np.ptp(smooth_db[flank]) for flank in flanks) < _LEAST_FALL_DB:
        return Sighting("edge", cut, toward(steps[top]), fall_db=fall_db)
    rows = np.union1d(*flanks)
    rows = rows[smooth_db[rows] > smooth_db[top] - 2.5 * _FITTED_DB]
    lobe = fit_lobe(steps[rows, None], level_db[rows], noise.meter_db)
    if lobe is None or lobe.noise_db > _NOISE_DB:
        return Sighting("no-signal", cut)
    first, last = steps[rows[[0, -1]]]
    if first <= 0 <= last:
        fall_db = lobe.top_db - float(lobe.level_db(np.zeros((1, 1)))[0])
    ends = _half_power(lobe, 0, first, last)[:, 0]
    found = Sighting(
        None,
        cut,
        toward(float(lobe.top[0])),
        toward(_doubts(lobe.top, lobe.covariance)[:, 0]),
        lobe.top_db,
        float(arc_deg(*toward(ends))) if np.isfinite(ends).all() else math.nan,
        float(lobe.half[0]) / _expected_half(expected, toward(np.array([-0.5, 0, 0.5]))),
        fall_db,
    )
    beyond = np.concatenate([side[_dip(smooth_db[side]) :] for side in sides])
    if not len(beyond):
        return found
    highest = int(beyond[smooth_db[beyond].argmax()])
    lobe_db = _crest_db(steps, smooth_db, highest) - lobe.top_db
    if len(np.unique(steps[near := np.abs(steps - steps[highest]) < _CREST])) > 4:
        # Smoothing takes the top off a lobe, and a parabola through the samples does not.
        crest = np.polynomial.Polynomial.fit(steps[near], level_db[near], 2)
        lobe_db += float(np.clip(crest(steps[near]).max() - smooth_db[highest], 0, 0.3))
    return found._replace(lobe_db=lobe_db, lobe=toward(steps[highest]))


def _across(expected: Expected, samples: Samples, noise: Noise, second: Marks | None) -> Sighting:
    directions, level_db = expected.direction(samples.az_deg, samples.el_deg), samples.level_db
    places = expected.place(directions)
    if np.ptp(level_db) < _LEAST_FALL_DB:
        return Sighting("no-signal" if np.ptp(places, axis=0).min() > 2 else "edge")
    top = _chosen(places, level_db)
    away, down_db = places - places[top], level_db[top] - level_db
    radius = np.hypot(*away.T)
    around = np.sort(np.arctan2(*away[(down_db > _LEAST_FALL_DB) & (radius < 4)].T))
    if not len(around) or np.diff(around, append=around[0] + 2 * np.pi).max() > np.radians(150):
        return Sighting("edge", None, directions[top])
    rows = (radius < 2.2) & ((down_db < _FITTED_DB) | (radius < 1.3))
    runs = None if second is None else second[rows].astype(float)
    lobe = fit_lobe(places[rows], level_db[rows], noise.meter_db, runs)
    if lobe is None or lobe.noise_db > _NOISE_DB:
        return Sighting("no-signal")
    spans = zip(places[rows].min(axis=0), places[rows].max(axis=0), strict=True)
    ends = [expected.direction_at(_half_power(lobe, k, *span)) for k, span in enumerate(spans)]
    nearby = [expected.direction_at(np.outer([-0.5, 0, 0.5], axis)) for axis in np.eye(2)]
    ratios = lobe.half / [_expected_half(expected, each) for each in nearby]
    fall_db = float(level_db[top] - level_db[np.hypot(*places.T).argmin()])
    if np.hypot(*lobe.top / lobe.half) < 1.3:
        fall_db = lobe.top_db - float(lobe.level_db(np.zeros((1, 2)))[0])
    found = Sighting(
        None,
        None,
        expected.direction_at(lobe.top),
        expected.direction_at(_doubts(lobe.top, lobe.covariance)),
        lobe.top_db,
        float(np.fmin(*(arc_deg(*pair) for pair in ends))),
        float(ratios.min() if ratios.min() < 0.8 else ratios.prod()),
        fall_db,
    )
    # The highest level at each distance falls to the first dip, as it does along a cut.
    rings = (np.hypot(*((places - lobe.top) / lobe.half).T) / 0.25).astype(int)
    highest_db = np.full(rings.max() + 1, -np.inf)
    np.maximum.at(highest_db, rings, level_db)
    filled = np.flatnonzero(np.isfinite(highest_db))
    dipped = filled[_dip(highest_db[filled]) :]
    if not len(beyond := np.flatnonzero(rings >= min(dipped.min(initial=99), 12))):
        return found
    highest = beyond[level_db[beyond].argmax()]
    return found._replace(lobe_db=float(level_db[highest]) - lobe.top_db, lobe=directions[highest])


def _is_noise(steps: Floats, level_db: Floats, smooth_db: Floats) -> bool:
    """Whether close samples differ about as much as the highest does from the lowest."""
    if len(steps) < 30 or np.median(np.diff(steps)) > 0.5:
        return False
    noise_db = np.median(np.abs(np.diff(level_db, 2))) / 1.65
    return bool(smooth_db.max() - np.quantile(smooth_db, 0.1) < 4.5 * noise_db)


def _smoothed(steps: Floats, level_db: Floats) -> Floats:
    """The mean power around each sample. Among many, a lone wild one is first set aside."""
    from scipy.ndimage import median_filter

    if np.median(np.diff(steps)) < _SMOOTHED < np.ptp(steps) and len(steps) > 60:
        level_db = median_filter(level_db, 3, mode="nearest")
    sums = np.append(0, np.cumsum(10 ** ((level_db - level_db.max()) / 10)))
    first, last = (np.searchsorted(steps, steps + way * _SMOOTHED) for way in (-1, 1))
    mean = np.maximum((sums[last] - sums[first]) / (last - first), 1e-12)
    return np.asarray(level_db.max() + 10 * np.log10(mean))


def _chosen(places: Floats, level_db: Floats) -> int:
    """The highest sample of the lobe that is taken as the beam."""
    high = np.flatnonzero(level_db >= level_db.max() - _TIE_DB)
    nearest = places[high[np.linalg.norm(places[high], axis=1).argmin()]]
    own = high[np.linalg.norm(places[high] - nearest, axis=1) < 2.5]
    return int(own[level_db[own].argmax()])


def _dip(outward_db: Floats) -> int:
    """How many of the levels, from the top outward, come before another lobe."""
    lowest_db = np.minimum.accumulate(outward_db)
    risen = (lowest_db < outward_db[0] - HALF_POWER_DB) & (outward_db > lowest_db + _RISE_DB)
    return int(outward_db[: risen.argmax()].argmin()) + 1 if risen.any() else len(outward_db)


def _flank(outward_db: Floats) -> int:
    """How many of them to fit. Where they are few, that takes in the first that is lower."""
    count = _dip(outward_db)
    low = outward_db[:count] < outward_db[0] - _FITTED_DB
    return int(low.argmax()) + int(low.argmax() < 4) if low.any() else count


def _crest_db(steps: Floats, level_db: Floats, highest: int) -> float:
    """A lobe's top may lie between the samples."""
    rows = slice(max(highest - 1, 0), highest + 2)
    near, power = steps[rows] - steps[highest], 10 ** ((level_db[rows] - level_db[highest]) / 10)
    if len(near) < 3 or np.diff(near).min() < _SMOOTHED or power.max() > 1:
        return float(level_db[highest])
    bend, slope, _ = np.polyfit(near, power, 2)
    rise = -slope * slope / 4 / bend if bend < 0 else 0.0
    return float(level_db[highest]) + 10 * math.log10(1 + min(rise, 0.4))


def _half_power(lobe: Lobe, axis: int, first: float, last: float) -> Floats:
    """Two places, on either side of the top. NaN where the samples end too soon to show one."""
    ends = np.tile(lobe.top, (2, 1))
    for end, reach in zip(ends, (first, last), strict=True):
        points = np.tile(lobe.top, (200, 1))
        points[:, axis] += np.linspace(0, 1.15, 200) * (reach - lobe.top[axis])
        down_db = np.maximum.accumulate(lobe.top_db - lobe.level_db(points))
        end[axis] = np.interp(HALF_POWER_DB, down_db, points[:, axis], right=np.nan)
    return ends


def _doubts(top: Floats, covariance: Floats) -> Floats:
    """Places that are two standard deviations from the top, along the axes of its doubt."""
    sizes, axes = np.linalg.eigh(covariance)
    reaches = 2 * np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T
    return np.asarray(top + np.vstack([reaches, -reaches]))


def _expected_half(expected: Expected, nearby: Floats) -> float:
    """From three directions that are half of the design's half-width apart, across the target."""
    if not np.isfinite(nearby).all():
        return 1.0
    bend_db = float(expected.level_db(nearby) @ [-0.5, 1, -0.5])
    return float(np.clip(math.sqrt(HALF_POWER_DB / 4 / max(bend_db, 1e-9)), 0.5, 1.5))
