"""A beam on the T plane, under the ground's grid (figures 8 and 21)."""

import numpy as np
from matplotlib.axes import Axes

from controller.antenna.columns import Floats
from controller.antenna.ground_grid import azimuth_line, elevation_line
from controller.report.pictures import style
from controller.report.pictures.levels import legend_below, level_colours, scale_of
from controller.report.pictures.pattern_source import Pattern

_REACH = 1.25  # It shows lobes that are about to come into view.


def draw_t_plane(axes: Axes, pattern: Pattern, size: int) -> None:
    aperture, edge = pattern.aperture, 1 + 1 / (size - 1)
    image = axes.imshow(
        pattern.map(size)["level_db"].T,
        **level_colours(pattern),
        origin="lower",
        extent=(-edge, edge, -edge, edge),
        interpolation="nearest",
    )
    scale_of(axes, image, pattern, size)
    turn = np.linspace(0, 2 * np.pi, 361)
    circle = np.stack([np.cos(turn), np.sin(turn)], axis=1)
    axes.plot(*circle.T, color="black", linewidth=1.2, label="Unit circle")
    _draw_ground(axes, pattern)
    limit_deg = min(pattern.rig.settings.steering.max_scan_deg, 90)
    sine = np.sin(np.radians(limit_deg))
    lobes = aperture.replicas(pattern.peak, 1 if aperture.linear else _REACH)
    contour, marks = sine * circle, "D"
    if aperture.linear:  # Its beams are cones, which project as chords (eq. 21).
        line = int(aperture.steers[1])
        contour, marks = _chords(np.array([-sine, sine]), line), ":"
        lobes = _chords(lobes[:, line], line)
    axes.plot(*contour.T, "--", color=style.ORANGE, label=f"Scanning contour, {limit_deg:g}°")
    if len(lobes):
        axes.plot(*lobes.T, marks, color=style.VERMILION, mfc="none", ms=12, label="Grating lobe")
    for name, directions in pattern.marks().items():
        axes.plot(*directions[:, :2].T, label=name, **style.MARKS[name])
    axes.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH))
    axes.set(xlabel="Tx = ψx / d_r (direction cosine)", ylabel="Ty = ψy / d_r (direction cosine)")
    legend_below(axes)


def _chords(cosines: Floats, line: int) -> Floats:
    half = np.sqrt(np.maximum(1 - cosines**2, 0))
    ends = np.stack([np.repeat(cosines, 3), np.outer(half, [-1, 1, np.nan]).ravel()], axis=1)
    return ends[:, ::-1] if line else ends


def _draw_ground(axes: Axes, pattern: Pattern) -> None:
    """Each line is labelled at its first place that is clear of other labels and of the beams."""
    mount = pattern.rig.mount
    taken = [pattern.target[:2], *pattern.aperture.replicas(pattern.peak, 1)[:8]]
    lines = [(f"el {el}°", elevation_line(mount, el)) for el in (0, 30, 60)]
    lines += [(f"az {az}°", azimuth_line(mount, az)) for az in range(0, 360, 30)]
    for text, line in lines:
        axes.plot(*line.T, color="white", linewidth=1.4 if text == "el 0°" else 0.5, alpha=0.8)
        seen = line[30::60] if text.startswith("el") else line  # Midway between azimuths.
        apart = np.abs(seen[:, None] - np.array(taken)) > (0.28, 0.11)
        for x, y in seen[(apart[..., 0] | apart[..., 1]).all(axis=1)][:1]:
            taken.append(np.array([x, y]))
            label = axes.text(x, y, text, color="white", fontsize=8, ha="center", va="center")
            label.set_path_effects([*style.HALO])
    axes.plot([], [], color="grey", linewidth=0.5, label="Ground grid (white), every 30°")
