"""The figures of `beamsteer design`. docs/design.md describes each."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from controller.antenna import beamwidth, lobes
from controller.antenna.accuracy import required_tolerance, worst_error
from controller.antenna.elements import Isotropic
from controller.antenna.geometry import Geometry
from controller.antenna.grid import Grid
from controller.antenna.pull import largest_pull
from controller.antenna.sidelobes import LobeSearch
from controller.errors import InputError
from controller.rig.rig import Rig
from controller.tools.design import element, feeds
from controller.tools.design.squint import squint_figures
from firmware_proto.description import FeedKind

Figures = dict[str, Any]

_LOBES_LISTED = 8


def design_figures(
    rig: Rig, *, scan_deg: float = 30.0, pointing_deg: float = 0.1, band: float = 0.02
) -> Figures:
    """Predicted figures for a scan in the x plane, or along a linear array. None where none exists.

    `pointing_deg` is the largest error wanted, and `band` the whole bandwidth over its centre.
    """
    for name, value, low, high in (
        ("scan_deg", scan_deg, 0, 90),
        ("pointing_deg", pointing_deg, 1e-6, 90),
        ("band", band, 0, 1),
    ):
        if not low <= value <= high:
            raise InputError(f"{name} is {value:g}; give a number from {low:g} to {high:g}.")
    aperture, scan = rig.alone().aperture, math.radians(scan_deg)
    axes = np.flatnonzero(aperture.steers).tolist()
    planes = {"xy"[axis]: _plane(rig, axis, scan) for axis in axes}
    main = planes["xy"[axes[0]]]
    d_r, tolerance_deg = aperture.d_r[axes].min(), rig.settings.verify.phase_tolerance_deg
    levels = [plane["sidelobe_db"] for plane in planes.values()]
    if not isinstance(aperture, Grid):  # Its highest lobe may lie in neither plane.
        levels.append(_highest_lobe_db(aperture))
    kinds: Iterable[FeedKind] = feeds.CHAINS if rig.arrangement.has_rows else ["parallel"]
    figures = {
        "scan_deg": scan_deg,
        "pointing_deg": pointing_deg,
        "band": band,
        "plane": "xy"[axes[0]],
        "beamwidth_deg": main["beamwidth_deg"],
        "scanned_beamwidth_deg": main["scanned_beamwidth_deg"],
        "sidelobe_db": np.fmax.reduce(levels),
        "grating_free_scan_deg": math.degrees(lobes.clear_scan(aperture)),
        "required_phase_tolerance_deg": round(required_tolerance(pointing_deg, d_r, scan), 14),
        "phase_tolerance_deg": tolerance_deg,
        "error_at_tolerance_deg": _arc(float(worst_error(tolerance_deg / d_r, np.array(scan)))),
        **_grating_lobes(aperture, axes[0], scan),
        "planes": planes,
        "feeds": {f: _feed(rig, f, axes[0], scan, pointing_deg, band) for f in kinds},
        "squint": squint_figures(rig, element.in_plane(axes[0], scan), band, pointing_deg),
    }
    return {key: _plain(value) for key, value in figures.items()}


def _plane(rig: Rig, axis: int, scan: float) -> Figures:
    aperture = rig.aperture
    profile, delta_tau = aperture.profile(axis), aperture.half_width(axis)
    array = rig.settings.array
    # The rules for a spacing are those of rows and columns.
    in_rows = 1.0 if array.lattice == "rectangular" and not array.positions else math.nan
    edge = element.half_power_scan(rig.element, axis)
    edge_pull = largest_pull(2 * delta_tau, 2 * math.sin(edge)) if rig.element.pulls else math.nan
    # A measured element may be lopsided, so take the worse side.
    losses = [element.scan_loss_db(rig.element, axis, way * scan) for way in (1, -1)]
    pulls = [element.pull(aperture, rig.element, axis, way * scan) for way in (1, -1)]
    return {
        "beamwidth_deg": math.degrees(beamwidth.broadside_width(delta_tau)),
        "scanned_beamwidth_deg": math.degrees(beamwidth.scanned_width(delta_tau, scan)),
        "taper_broadening": beamwidth.broadening(profile),
        "sidelobe_db": lobes.sidelobe_db(profile),
        "eccentricity": beamwidth.eccentricity(delta_tau, scan),
        "endfire_beamwidth_deg": math.degrees(beamwidth.endfire_width(delta_tau)),
        "grating_free_scan_deg": math.degrees(lobes.clear_scan(aperture, axis)),
        "clean_spacing_wavelengths": lobes.clean_spacing(delta_tau, scan) * in_rows,
        "widest_spacing_wavelengths": lobes.widest_spacing(delta_tau, scan) * in_rows,
        "scan_loss_db": np.max(losses),
        "pull_deg": math.degrees(pulls[np.argmax(np.abs(pulls))]),
        "element_half_power_deg": math.degrees(edge),
        "half_power_pull_deg": math.degrees(edge - beamwidth.scan_of(math.sin(edge) - edge_pull)),
    }


def _highest_lobe_db(aperture: Geometry) -> float:
    """In view, with the beam at broadside."""
    in_phase, t = np.outer([1, 0], np.ones(aperture.count)).astype(np.float32), np.zeros(2)
    search, level = (
        LobeSearch(aperture, Isotropic(), in_phase, t, element.in_plane(0, 0.0)),
        aperture.spread[0],
    )
    return 20 * math.log10(search.lobes(t, level, t[None], level).highest)


def _grating_lobes(aperture: Geometry, axis: int, scan: float) -> Figures:
    found = lobes.secondary_maxima(aperture, aperture.t_plane(element.in_plane(axis, scan)))
    listed = [
        {
            "theta_deg": math.degrees(math.asin(min(math.hypot(x, y), 1))),
            "phi_deg": math.degrees(math.atan2(y, x)) % 360,
        }
        for x, y in found[:_LOBES_LISTED]
    ]
    return {"grating_lobe_count": len(found), "grating_lobes": listed}


def _feed(
    rig: Rig, feed: FeedKind, axis: int, scan: float, pointing_deg: float, band: float
) -> Figures:
    aperture, lines = rig.aperture, rig.settings.feed.line_wavelengths
    fed = np.ones(aperture.count) if rig.settings.attenuator else aperture.weights
    gain = feeds.worst_gain(aperture, feed, scan)
    # Eq. 37 diverges at endfire, where no tolerance is enough.
    tolerance_deg = min(pointing_deg / gain, 180.0) if scan < math.pi / 2 else math.nan
    squints = [
        feeds.squint_deg(aperture, feed, lines, element.in_plane(axis, way * scan), edge * band / 2)
        for way in (1, -1)
        for edge in (1, -1)
    ]
    return {
        "offset_error_deg": _arc(feeds.offset_gain(aperture, feed, scan)),
        "worst_error_deg": _arc(gain),
        "shifter_tolerance_deg": tolerance_deg,
        "bits": None if math.isnan(tolerance_deg) else feeds.bits_for(tolerance_deg),
        "squint_deg": np.max(squints),
        "power_share": feeds.power_share(fed.reshape(rig.shape), feed),
    }


def _arc(first_order_deg: float) -> float:
    """Eq. 37 is first order, and past a right angle means nothing."""
    return first_order_deg if first_order_deg <= 90 else math.nan


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, float | np.floating):
        return float(value) + 0.0 if math.isfinite(value) else None
    return value
