"""A beam as a map and as cuts, in the ground's azimuth and elevation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes
from scipy.ndimage import distance_transform_edt, map_coordinates

from controller.antenna.columns import Floats
from controller.antenna.frames import about, ground_angles, ground_vector, to_array, to_ground
from controller.report.pictures import style
from controller.report.pictures.ground_cuts import GroundCut, ends_of, levels_on, middle_of
from controller.report.pictures.levels import legend_below, level_colours, scale_of
from controller.report.pictures.pattern_source import Pattern, cut_points, floor_db
from controller.report.pictures.thinning import thinned


def draw_map(axes: Axes, pattern: Pattern, size: int) -> None:
    """From the samples of the T plane, which are even in what the array resolves."""
    level_db, mount, middle_deg = (
        pattern.map(size)["level_db"],
        pattern.rig.mount,
        middle_of(pattern),
    )
    nearest = distance_transform_edt(
        np.isnan(level_db), return_distances=False, return_indices=True
    )
    tilt_deg, round_ = abs(pattern.rig.settings.mount.tilt_deg), isinstance(axes, PolarAxes)
    reach_deg = 90 if tilt_deg == 90 else 180
    az_deg = middle_deg + np.linspace(-reach_deg, reach_deg, 2 * size + 1)
    el_deg = np.linspace(max(-tilt_deg, -90), min(180 - tilt_deg, 90), size + 1)
    centres = np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in (az_deg, el_deg)))
    directions = to_array(mount, ground_vector(*centres))
    places = np.moveaxis(directions[..., :2] + 1, -1, 0) * (size - 1) / 2
    levels = map_coordinates(level_db[*nearest], places, order=1, mode="nearest")
    levels[directions[..., 2] < 0] = np.nan
    across = np.radians if round_ else np.asarray
    image = axes.pcolormesh(
        across(az_deg), el_deg, levels, rasterized=True, **level_colours(pattern)
    )
    scale_of(axes, image, pattern, size)
    marks = pattern.marks()
    if not pattern.aperture.linear and len(lobes := pattern.aperture.replicas(pattern.peak, 1)):
        marks["Grating lobe"] = pattern.aperture.direction(lobes, pattern.target)
    for name, toward in marks.items():
        az, el = ground_angles(to_ground(mount, toward))
        axes.plot(across(about(az, middle_deg)), el, label=name, **style.MARKS[name])
    if isinstance(axes, PolarAxes):
        axes.set(theta_direction=-1, theta_offset=np.pi / 2, ylim=(90, el_deg[0]))
        axes.set(xlim=(0, 2 * np.pi), xticks=np.radians(range(0, 360, 30)))
        axes.set_yticks([60, 30], ["el 60°", "el 30°"], color="white", path_effects=style.HALO)
        axes.set_xlabel("Azimuth around, seen from above; the zenith is in the middle")
    else:
        axes.set(xticks=_ticks(az_deg), yticks=_ticks(el_deg), aspect=reach_deg / 90)
        axes.set(xlabel="Azimuth (°)", ylabel="Elevation (°)", facecolor="#dddddd")
    axes.grid(True, color="white", linewidth=0.5, alpha=0.6)
    legend_below(axes)


def _ticks(angles_deg: Floats) -> Floats:
    step = 30 if np.ptp(angles_deg) < 200 else 60
    return np.arange(np.ceil(angles_deg.min() / step - 1e-3), angles_deg.max() / step + 1e-3) * step


def draw_cut(axes: Axes, pattern: Pattern, cut: GroundCut) -> None:
    mount, along_az = pattern.rig.mount, cut.plane == "az"
    angles_deg = np.linspace(*ends_of(pattern, cut), cut_points(pattern.aperture))
    level_db = levels_on(pattern, cut, angles_deg)
    axes.plot(*thinned(np.column_stack([angles_deg, level_db])).T, color=style.BLUE, linewidth=1)
    for name, toward in pattern.marks().items():
        az_deg, el_deg = ground_angles(to_ground(mount, toward))
        if not along_az:
            el_deg = np.where(np.abs(about(az_deg - cut.fixed_deg, 0)) > 90, 180 - el_deg, el_deg)
        own_deg = about(az_deg if along_az else el_deg, angles_deg.mean())
        on_it = (to_array(mount, cut.ground(own_deg)) * toward).sum(axis=1) > np.cos(np.radians(2))
        colour, shown_deg = style.MARKS[name]["color"], own_deg[on_it]
        if len(shown_deg):
            axes.plot(shown_deg, 0 * shown_deg + 2.5, "v", color=colour, label=name)
    names = ("Azimuth", "elevation") if along_az else ("Elevation", "azimuth")
    axes.set(xlim=angles_deg[[0, -1]], ylim=(floor_db(pattern), 5), xticks=_ticks(angles_deg))
    axes.set(
        xlabel=f"{names[0]} (°), at {names[1]} {round(cut.fixed_deg, 2) + 0.0:g}°",
        ylabel="Level (dB)",
    )
    axes.grid(alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, fontsize=8, frameon=False)
