"""From what was seen of a beam to its row, and to the cuts that a report draws."""

import math
from typing import Any

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.frames import about, arc_deg
from controller.antenna.sidelobes import STRAY
from controller.link.readings import Readings
from controller.rig.plan import Plan
from controller.rig.rig import Rig
from controller.steering.nulls import NO_NULL_DB
from controller.verify.farfield.cuts import Samples, cuts_of, reached
from controller.verify.farfield.expected import Expected
from controller.verify.farfield.sighting import Noise, Sighting, in_front, sight
from controller.verify.measure import foreseen_deg
from controller.verify.result import DrawnCut, Judged
from controller.verify.verdict import judge

_NARROWEST = 0.62  # of the expected width. A sidelobe has 0.56 of it.
# In half-widths: the furthest that a direction may be from a sample, on a line and on a plane.
_SEEN_WITHIN = 0.32, 0.45
_AT_THE_NULL, _BESIDE_THE_NULL = 0.01, 0.7
_MAIN_LOBE = 3.7  # No taper's reaches further.
_MOST_DRAWN = 1441
_NORMAL = np.array([0.0, 0.0, 1.0])
_FORETOLD = ("grating-lobe", "endfire", "image", "null-in-beam", "null-behind", "past-cut")


def not_sent(rig: Rig, plan: Plan) -> Judged:
    return Judged(judge(rig, plan, Readings(0)))


def judge_samples(expected: Expected, samples: Samples, noise: Noise, simulated: bool) -> Judged:
    results = judge(expected.rig, expected.plan, Readings(1))
    found, samples = sight(expected, samples, noise), in_front(expected, samples)
    figures, faults, gaps = _judged(expected, samples, found, noise)
    foretold = [flag for flag in results["flags"][0].split() if flag in _FORETOLD]
    faults += ["null"] * ("null-in-beam" in foretold and "null" not in faults)
    error, doubt = (figures.get(name, math.nan) for name in ("error_deg", "uncertainty_deg"))
    remarks = {
        "marginal": abs(error - expected.limit_deg) <= doubt,
        "swept": noise.swept,
        "mirror-unseen": noise.swept and not _beside(expected, _NORMAL),
        "simulated": simulated,
    }
    flags = [*faults, *gaps, *foretold, *(flag for flag, holds in remarks.items() if holds)]
    unproved = gaps or not doubt <= expected.limit_deg
    columns: dict[str, Any] = {
        name: round(value, 9) + 0.0 if math.isfinite(value) else None
        for name, value in figures.items()
    }
    columns |= {
        "status": "fail" if faults else "unverified" if unproved else "pass",
        "flags": " ".join(dict.fromkeys(flags)),
        "evidence": "far-field",
    }
    for name, value in columns.items():
        results = results.replaced(name, [value])
    return Judged(results, _drawn(expected, samples, found))


def _judged(
    expected: Expected, samples: Samples, found: Sighting, noise: Noise
) -> tuple[dict[str, float], list[str], list[str]]:
    """The figures; the flags that fail the dwell; and those that only keep it from a pass."""
    limits, cut = expected.rig.settings.verify, found.cut
    one_plane = cut is not None and not expected.geometry.linear
    # A cut that passes beside a round beam tops out where it will, and so can prove no miss.
    beside = cut is not None and one_plane and _beside(expected, cut.direction(cut.target_deg))
    gaps = ["one-plane"] * one_plane
    if found.direction is None or found.doubts is None or np.isnan(found.direction).any():
        trouble = found.trouble or "edge"
        astray = found.direction is not None and found.fall_db > limits.max_gain_loss_db
        return {}, [trouble] * (astray and not beside), [trouble, *gaps]
    direction, target = found.direction, expected.aim.target
    mirror = _mirror(expected, direction, noise.swept)
    if cut is not None and one_plane:
        target = cut.direction(cut.target_deg)
    beam, doubts = _as_steered(expected, direction), _as_steered(expected, found.doubts)
    doubt_deg = float(np.nan_to_num(arc_deg(doubts, beam), nan=90.0).max())
    if mirror is not None and noise.swept:
        direction, beam = mirror, _as_steered(expected, mirror)
    az_deg, el_deg = expected.angles(direction)
    if cut is not None and cut.plane == "el" and abs(about(az_deg - cut.fixed_deg, 0)) > 90:
        el_deg = 180 - el_deg  # It lies past the zenith.
    figures = {
        "beam_az_deg": math.nan if cut and cut.plane == "el" else float(az_deg),
        "beam_el_deg": math.nan if cut and cut.plane == "az" else float(el_deg),
        "error_deg": float(arc_deg(target, beam)),
        "uncertainty_deg": doubt_deg,
        "beamwidth_deg": found.beamwidth_deg,
        "pointing_loss_db": float(np.maximum(found.fall_db, 0.0)),
        "sidelobe_db": found.lobe_db,
    }
    faults = []
    if figures["error_deg"] > expected.limit_deg and not beside:
        faults += _causes(expected, beam, figures) if mirror is None else ["mirrored"]
    broken = {
        "gain": 10 * math.log10(found.widening) > limits.max_gain_loss_db,
        "off-target": found.fall_db > limits.max_gain_loss_db and not beside,
        "sidelobe": _high_lobe(expected, found),
        "element-loss": _shaded(expected),
    }
    figures["null_db"], shallow, nulls_seen = _nulls(expected, samples, found, noise)
    faults += [flag for flag, holds in (broken | {"null": shallow}).items() if holds]
    unseen = {
        "narrow": found.widening < _NARROWEST,
        "lobes-unseen": not broken["sidelobe"]
        and _may_hide_a_lobe(expected, samples, found, noise),
        "null-unseen": limits.max_null_db is not None and not nulls_seen,
    }
    return figures, faults, gaps + [flag for flag, holds in unseen.items() if holds]


def _beside(expected: Expected, direction: Floats) -> bool:
    return bool(np.hypot(*expected.place(direction)) > 0.5)


def _as_steered(expected: Expected, direction: Floats) -> Floats:
    """A line's beam is a cone, whose direction is its point nearest the target."""
    linear = expected.geometry.linear
    return expected.direction_at(expected.place(direction)) if linear else direction


def _shaded(expected: Expected) -> bool:
    field = max(float(expected.rig.element.field(expected.aim.target)), 1e-15)
    return -20 * math.log10(field) >= expected.rig.settings.verify.max_element_loss_db - 1e-9


def _mirror(expected: Expected, found: Floats, swept: bool) -> Floats | None:
    """The beam's direction, if it is the target's image about the normal, or about one axis.

    A mirrored array sweeps backward too, so its beam seems to be as far off on the other side.
    """
    geometry, place = expected.geometry, expected.place(found)
    images = 2 * expected.place(_NORMAL) * np.array([(1, 1), (1, 0), (0, 1)])
    swings = (place - images * (-1 if swept else 1)) * expected.half_t * geometry.swing_per_t
    misses = geometry.nearest_replica(swings) * geometry.t_per_swing / expected.half_t
    best = int(np.hypot(*misses.T).argmin())
    apart = float(np.hypot(*misses[best]))
    if not (apart < 1 and min(np.hypot(*place), np.hypot(*images[best])) > max(0.5, 4 * apart)):
        return None
    mirror = reached(expected, images[best] + misses[best] * np.where(images[best] != 0, -1, 1))
    return mirror if swept and np.isfinite(mirror).all() else found


def _causes(expected: Expected, beam: Floats, figures: dict[str, float]) -> list[str]:
    """Of a miss: each that breaks the limit by itself, and always the largest."""
    foreseen = foreseen_deg(expected.rig, expected.aim, expected.prediction)
    sizes = dict(zip(("rounding", "element-pull", "squint"), np.nan_to_num(foreseen), strict=True))
    surprise = float(np.nan_to_num(arc_deg(expected.prediction.beam.direction, beam)))
    sizes["noise" if surprise <= figures["uncertainty_deg"] else "hardware"] = surprise
    least = min(max(sizes.values()), expected.limit_deg)
    return [cause for cause, size in sizes.items() if size >= least]


def _high_lobe(expected: Expected, found: Sighting) -> bool:
    if found.lobe is None:
        return False
    if (limit_db := expected.rig.settings.verify.max_sidelobe_db) is not None:
        return found.lobe_db > limit_db
    # With no limit: one that is near the beam's level, where the design has none.
    near = expected.place(found.lobe) + np.outer(np.linspace(-1, 1, 9), expected.geometry.steers)
    around = np.vstack([found.lobe, expected.direction_at(near)])
    designed_db = expected.level_db(around[np.isfinite(around).all(axis=1)]).max()
    return bool(found.lobe_db > max(20 * math.log10(STRAY), designed_db + 3))


def _may_hide_a_lobe(expected: Expected, samples: Samples, found: Sighting, noise: Noise) -> bool:
    """One that is over the limit: under a receiver's floor, between the samples, or beyond them."""
    from scipy.spatial import KDTree

    if (limit_db := expected.rig.settings.verify.max_sidelobe_db) is None:
        return False
    assert found.direction is not None
    geometry, beam = expected.geometry, expected.place(found.direction)
    seen = expected.place(expected.direction(samples.az_deg, samples.el_deg))
    reach = _MAIN_LOBE * max(1.0, found.widening ** (1 / geometry.steers.sum()))
    highest_db = samples.level_db[np.hypot(*(seen - beam).T) > reach].max(initial=-np.inf)
    if highest_db - found.top_db > limit_db or (noise.swept and expected.rig.has_nulls):
        return True
    t = np.random.default_rng(0).uniform(-1, 1, (20_000, 2)) * geometry.steers
    t = t[np.hypot(*t.T) < 1]
    places = expected.place(geometry.direction(t, expected.aim.target))
    unseen = KDTree(seen).query(places)[0] > _SEEN_WITHIN[not geometry.linear]
    # A square grid leaves slivers along a round rim. There, the prediction must show no lobe.
    slivers = (np.hypot(*(np.abs(t) + expected.half_t).T) > 1) & (not geometry.linear)
    if (unseen & ~slivers).any():
        return True
    rim = expected.direction_at(places[unseen & (np.hypot(*(places - beam).T) > reach)][:500])
    return bool(len(rim)) and bool(expected.level_db(rim).max() > limit_db - 3)


def _nulls(
    expected: Expected, samples: Samples, found: Sighting, noise: Noise
) -> tuple[float, bool, bool]:
    """The shallowest that was seen; whether that is too shallow; and whether all were seen."""
    nulls = expected.aim.nulls
    if nulls is None or not len(nulls := nulls[nulls[:, 2] >= 0]):
        return math.nan, False, True
    if noise.swept:  # Each step of a sweep rounds the codes afresh, which fills a null.
        return math.nan, False, False
    limit_db = expected.rig.settings.verify.max_null_db or NO_NULL_DB
    places = expected.place(expected.direction(samples.az_deg, samples.el_deg))
    fields, depths_db = 10 ** ((samples.level_db - found.top_db) / 20), []
    for null in expected.place(nulls):
        apart = np.hypot(*(places - null).T)
        if (there := apart <= _AT_THE_NULL).any():
            depth_db = 20 * math.log10(fields[there].mean())
            around = ~there & (apart < _BESIDE_THE_NULL)
            belied = _belies(places[around] - null, fields[around] ** 2, 10 ** (limit_db / 10))
            depths_db += [depth_db] * (depth_db > limit_db or not belied)
        elif expected.geometry.linear and np.sort(apart)[1] < 0.5:
            # Between two samples, the field in a null is at most on the line from one to the other.
            along = (places - null).sum(axis=1)
            order = np.argsort(along)
            most = np.interp(0, along[order], fields[order], left=1, right=1)
            depths_db += [20 * math.log10(most)] * bool(20 * math.log10(most) <= limit_db)
    worst_db = max(depths_db, default=math.nan)
    return worst_db, worst_db > limit_db, len(depths_db) == len(nulls)


def _belies(places: Floats, powers: Floats, limit: float) -> bool:
    """Whether the samples around a null show no dip toward it, as around a lost reading."""
    axes = places[:, np.ptp(places, axis=0) > 1e-3].T if len(places) else places
    if len(powers) < 4 * max(1, len(axes)) or not len(axes):
        return False
    nearest = np.argsort(np.hypot(*places.T))[: 4 * len(axes) ** 2]
    terms = np.vstack([np.ones(len(powers)), axes, *(axes * each for each in axes)]).T[nearest]
    foretold = np.linalg.lstsq(terms, powers[nearest])[0][0]
    return bool(foretold > max(limit, powers[nearest[:2]].mean() / 2))


def _drawn(expected: Expected, samples: Samples, found: Sighting) -> list[DrawnCut]:
    if not len(samples.level_db):
        return []
    top_db = found.top_db if math.isfinite(found.top_db) else samples.level_db.max()
    drawn, dwell = [], expected.plan.batch.first
    for cut, on_it in cuts_of(expected, samples)[: 1 if expected.geometry.linear else 2]:
        normal_deg = float(expected.angles(_NORMAL)[cut.plane == "el"])
        middle_deg = about(normal_deg, cut.target_deg) if cut.plane == "az" else cut.target_deg
        angles_deg = about(samples[cut.plane == "el"][on_it], middle_deg)
        order = np.argsort(angles_deg)[:: 1 + len(angles_deg) // (4 * _MOST_DRAWN)]
        measured = np.column_stack([angles_deg, samples.level_db[on_it] - top_db])[order]
        margin_deg = np.ptp(angles_deg) / 20
        ends = min(angles_deg.min(), cut.target_deg), max(angles_deg.max(), cut.target_deg)
        fine_deg = np.linspace(ends[0] - margin_deg, ends[1] + margin_deg, _MOST_DRAWN // 2)
        fine_deg = fine_deg[cut.direction(fine_deg)[:, 2] >= 0]
        predicted = np.column_stack([fine_deg, expected.level_db(cut.direction(fine_deg))])
        rows = (each.round(4).tolist() for each in (measured, predicted))
        drawn.append(DrawnCut(dwell, cut.plane, round(cut.fixed_deg, 4), *rows))
    return drawn
