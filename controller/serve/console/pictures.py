"""The numbers behind the page's pictures, packed for its socket.

A message is a little-endian length, that much JSON, and then arrays, each padded to four bytes.
The **scene** is what stays while the beam moves. Levels are bytes: 0 where there is nothing, and
then from the floor up to 0 dB.
"""

import json
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.antenna.coupling import Embedded
from controller.antenna.frames import ground_angles, ground_vector, to_array, to_ground
from controller.antenna.ground_grid import azimuth_line, elevation_line
from controller.antenna.pattern import level_db
from controller.report.pictures.glimpsed import Glimpsed, attitude_of, glimpsed
from controller.report.pictures.ground_cuts import cuts_of, ends_of, levels_on
from controller.report.pictures.pattern_source import (
    CAPTIONS,
    Pattern,
    floor_db,
    lengths_wavelengths,
)
from controller.rig.aim import OBSTACLES
from controller.rig.rig import Rig
from controller.run.glimpse import Glimpse
from controller.serve.console.sky import Sky, obstacles_on, points_of, sky_of

Arrays = dict[str, NDArray[Any]]

_T_SIZE, _SUMMED_T_SIZE = 321, 101  # points across the T plane; fewer where each is a whole sum
_CUT_POINTS_A_WAVELENGTH, _CUT_POINTS = 12, (361, 4001)
_CLOSE_POINTS, _CLOSE_LOBES = 161, 5  # to each side of the beam


def packed(part: str, head: dict[str, Any], arrays: Arrays) -> bytes:
    shapes = [[name, each.dtype.name, each.shape] for name, each in arrays.items()]
    text = json.dumps({"part": part, **head, "arrays": shapes}, allow_nan=False).encode()
    pieces = [text, *(each.tobytes() for each in arrays.values())]
    return len(text).to_bytes(4, "little") + b"".join(p + bytes(-len(p) % 4) for p in pieces)


class Pictures:
    """Keeps what it can from one beam to the next."""

    def __init__(self) -> None:
        self._scene: tuple[object, bytes] = None, b""
        self._lookup: tuple[object, NDArray[np.intp]] = None, np.empty(0, np.intp)
        self._element: tuple[object, NDArray[np.float32]] = None, np.empty(0, np.float32)

    def parts(self, rig: Rig, face: int, glimpse: Glimpse | None) -> dict[str, bytes]:
        """A scene that has not changed is the same object as before."""
        own = glimpse.rig if glimpse else (rig.faces or [rig])[face]
        attitude_deg = attitude_of(glimpse.result if glimpse else None)
        sky = sky_of(rig, attitude_deg)
        turned = None if attitude_deg is None else tuple(np.rint(attitude_deg))
        if self._scene[0] != (key := (face, own.carrier_hz, sky, turned)):
            self._scene = key, _scene(rig, own, sky, attitude_deg)
        found = glimpsed(glimpse) if glimpse else None
        if glimpse is None or found is None:
            return {"scene": self._scene[1], "beam": packed("beam", {"basis": None}, {})}
        pattern, floor = found.pattern, floor_db(found.pattern)
        t_plane = self._t_plane(face, pattern, floor)
        on_sky = np.append(t_plane, np.uint8(0)).take(self._places(sky, pattern, len(t_plane)))
        marks = _marks(glimpse, pattern)
        cuts, curves = _cuts(found, dict(marks).get("beam"))
        head = {
            "basis": pattern.source,
            "caption": CAPTIONS[pattern.source],
            "floor_db": floor,
            "coarse": bool(lengths_wavelengths(pattern.aperture).max() > len(t_plane) / 4),
            "levels_read": found.levels_read,
            "marks": [_placed(pattern, *mark) for mark in marks],
            "ground": _ground_grid(tuple(pattern.matrix.flat)),
            "cuts": cuts,
        }
        arrays = {"t_plane": t_plane, "sky": on_sky, **curves, **_elements(glimpse, found)}
        return {"scene": self._scene[1], "beam": packed("beam", head, arrays)}

    def _t_plane(self, face: int, pattern: Pattern, floor: float) -> NDArray[np.uint8]:
        """At [x, y]. Outside the unit circle, it is the array factor alone."""
        rig = pattern.rig
        t = np.linspace(-1, 1, _SUMMED_T_SIZE if isinstance(rig.element, Embedded) else _T_SIZE)
        if self._element[0] != (key := (face, rig.readback_hz)):
            x, y = np.meshgrid(t, t, indexing="ij")
            rim = np.maximum(np.hypot(x, y), 1)
            toward = np.stack([x / rim, y / rim, np.sqrt(np.maximum(1 - x * x - y * y, 0))], -1)
            self._element = key, np.asarray(rig.element.field(toward) + 0 * x, np.float32)
        levels = level_db(np.abs(pattern.factor_on(t)) * self._element[1], floor)
        levels *= 254 / -floor
        levels += 255.5
        return np.asarray(np.clip(levels, 1, 255).astype(np.uint8))

    def _places(self, sky: Sky, pattern: Pattern, size: int) -> NDArray[np.intp]:
        """For each point of the sky, the nearest of the T plane's; or one past its last."""
        if self._lookup[0] != (key := (sky, pattern.matrix.tobytes(), size)):
            ground, _, inside = points_of(sky)
            seen = ground @ pattern.matrix.T
            x, y = np.rint((seen[:, :2] + 1) * ((size - 1) / 2)).astype(np.intp).T
            places = np.where(inside & (seen[:, 2] >= 0), x * size + y, size * size)
            self._lookup = key, places.reshape(round(len(places) ** 0.5), -1)
        return self._lookup[1]


def _scene(rig: Rig, own: Rig, sky: Sky, attitude_deg: Floats | None) -> bytes:
    faces = [face.at(own.carrier_hz) for face in rig.faces] or [own]
    aperture, steering = own.aperture, own.settings.steering
    head = {
        "sky": sky._asdict(),
        "obstacles": [words for _, words in OBSTACLES],
        "scan_sine": float(np.sin(np.radians(steering.max_scan_deg))),
        "line": int(aperture.steers[1]) if aperture.linear else None,
        "upright": bool(abs(own.mount[2, 2]) < np.cos(np.radians(30))),
        "pitch": min(
            aperture.spacing_wavelengths[axis] for axis in np.flatnonzero(aperture.steers)
        ),
    }
    arrays: Arrays = {
        "reach": obstacles_on(sky, faces, attitude_deg),
        "positions": aperture.positions[:2].astype(np.float32),
        "sites": own.arrangement.sites.astype(np.uint32),
    }
    return packed("scene", head, arrays)


def _marks(glimpse: Glimpse, pattern: Pattern) -> list[tuple[str, Floats]]:
    """A beam's direction is the verdict's own, where there is one."""
    result, aperture, matrix = glimpse.result, pattern.aperture, pattern.matrix
    marks = [("target", pattern.target)] if result else []
    if np.abs(pattern.currents).any():
        if result and result.beam_az_deg is not None and result.beam_el_deg is not None:
            beam = to_array(matrix, ground_vector(result.beam_az_deg, result.beam_el_deg))
            marks.append(("beam", beam))
        else:
            marks.append(("beam", pattern.beam.direction))
        for lobe in aperture.replicas(pattern.peak, 1)[:16]:
            marks.append(("lobe", aperture.direction(lobe, pattern.target)))
    plan = glimpse.plan
    if plan is not None and (nulls := plan.aim.rows(plan.rows[0]).nulls) is not None:
        marks += [("null", null) for null in nulls if null[2] >= 0]
    return [(kind, toward) for kind, toward in marks if np.isfinite(toward).all()]


def _placed(pattern: Pattern, kind: str, toward: Floats) -> dict[str, Any]:
    angles_deg = [float(each) for each in ground_angles(to_ground(pattern.matrix, toward))]
    return {"kind": kind, "t": toward[:2].tolist(), "angles": angles_deg}


@lru_cache(maxsize=4)
def _ground_grid(terms: tuple[float, ...]) -> list[list[list[float] | None]]:
    """Lines on the T plane, every 30°, with the horizon first. None is a gap."""
    matrix = np.reshape(terms, (3, 3))
    lines = [elevation_line(matrix, el_deg, 73) for el_deg in (0, 30, 60)]
    lines += [azimuth_line(matrix, az_deg, 13) for az_deg in range(0, 360, 30)]
    return [[None if x != x else [x, y] for x, y in line.round(3).tolist()] for line in lines]


def _cuts(found: Glimpsed, beam: Floats | None) -> tuple[list[dict[str, Any]], Arrays]:
    """Each is rows of angles, levels and any predicted levels, with more points near the beam."""
    pattern, heads, curves = found.pattern, [], {}
    if not np.abs(pattern.currents).any():
        return [], {}
    length = float(lengths_wavelengths(pattern.aperture).max())
    count = int(np.clip(_CUT_POINTS_A_WAVELENGTH * length, *_CUT_POINTS))
    for place, cut in enumerate(cuts_of(pattern, beam)):
        low, high = ends_of(pattern, cut)
        foreshortened = np.cos(np.radians(cut.fixed_deg)) if cut.plane == "az" else 1
        close_deg = float(np.degrees(_CLOSE_LOBES / length) / max(foreshortened, 0.1))
        close = max(low, cut.through_deg - close_deg), min(high, cut.through_deg + close_deg)
        angles_deg = np.union1d(np.linspace(low, high, count), np.linspace(*close, _CLOSE_POINTS))
        both = filter(None, (pattern, found.predicted))
        rows = [angles_deg, *(levels_on(each, cut, angles_deg) for each in both)]
        curves[f"cut{place}"] = np.array(rows, np.float32)
        heads.append({**cut._asdict(), "whole": [low, high], "close": close})
    return heads, curves


def _elements(glimpse: Glimpse, found: Glimpsed) -> Arrays:
    pattern, encoder = found.pattern, glimpse.rig.encoder
    fields = np.abs(pattern.currents).ravel()
    arrays: Arrays = {
        "phase": pattern.delays_deg.ravel().astype(np.float32),
        "amplitude": level_db(fields / max(fields.max(), 1e-30), -99.0).astype(np.float32),
    }
    if found.errors_deg is not None:
        arrays["error"] = found.errors_deg.astype(np.float32)
    for name, codes in () if glimpse.codes is None else encoder.planes.split(glimpse.codes).items():
        lines = encoder.subarrays.lines if name == "delay" and encoder.subarrays else slice(None)
        arrays[f"{name}_code"] = codes[lines].astype(np.uint16)
    return arrays
