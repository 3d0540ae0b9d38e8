"""A beam's pictures: the T plane (figures 8 and 21), cuts, and the aperture's phases."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from controller.antenna.columns import Floats
from controller.antenna.ground_grid import azimuth_line, elevation_line
from controller.report.pictures import style
from controller.report.pictures.pattern_source import CAPTIONS, Pattern, lengths_wavelengths
from controller.report.pictures.thinning import thinned

_INCHES = {"all": (13, 7.6), "map": (7.4, 7.2), "cuts": (7.4, 4.6), "aperture": (7.4, 5.6)}
_REACH = 1.25  # The map shows lobes that are about to come into view.
_MOST_MARKS = 4096  # An SVG holds more than these as an image, and not one by one.
_LEVEL = "Level (dB, against all elements in phase)"


def pattern_figure(pattern: Pattern, view: str = "all", size: int = 512) -> Figure:
    rig = pattern.rig
    name = " ".join(filter(None, (rig.name, rig.face_name)))
    name = name if len(name) <= 40 else f"{name[:20]}…{name[-19:]}"
    title = f"{name}: {rig.describe()}\nAzimuth {pattern.az_deg:g}°, elevation {pattern.el_deg:g}°"
    title += f", {CAPTIONS[pattern.source]}"
    if rig.carrier_hz != rig.settings.array.frequency_hz:
        title += f", at {rig.carrier_hz:.6g} Hz"
    if pattern.aperture != rig.aperture:
        title += f"\nRead at {rig.detuning:+.2%} from the design frequency"
    figure = style.titled_figure(title, *_INCHES[view])
    layout = [["map", "cuts"], ["map", "aperture"]] if view == "all" else [[view]]
    ratios = (3, 2) if view == "all" else None
    panels: dict[str, Axes] = figure.subplot_mosaic(layout, width_ratios=ratios)  # type: ignore[arg-type]
    if "map" in panels:
        _draw_map(panels["map"], pattern, size)
    if "cuts" in panels:
        _draw_cuts(panels["cuts"], pattern)
    if "aperture" in panels:
        _draw_aperture(panels["aperture"], pattern)
    return figure


def _floor_db(pattern: Pattern) -> float:
    settings = pattern.rig.settings
    design_db = settings.array.sidelobe_db if settings.array.taper in ("chebyshev", "taylor") else 0
    deep = settings.steering.nulls or settings.array.taper in ("hann", "hamming", "blackman")
    return -max(80.0 if deep else 50.0, design_db + 20)


def _draw_map(axes: Axes, pattern: Pattern, size: int) -> None:
    aperture, edge = pattern.aperture, 1 + 1 / (size - 1)
    image = axes.imshow(
        pattern.map(size)["level_db"].T,
        colormaps[style.LEVELS].resampled(10),
        vmin=_floor_db(pattern),
        vmax=0,
        origin="lower",
        extent=(-edge, edge, -edge, edge),
        interpolation="nearest",
    )
    axes.figure.colorbar(image, ax=axes, label=_LEVEL, shrink=0.8)
    if lengths_wavelengths(aperture).max() > size / 2:  # Its points are over a beamwidth apart.
        axes.set_title("The lobes are finer than this map's points. See the cuts.", fontsize=9)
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
    axes.plot(*pattern.target[:2], "o", color=style.VERMILION, mfc="none", ms=14, label="Target")
    if (nulls := pattern.rig.aim(pattern.az_deg, pattern.el_deg).nulls) is not None:
        seen = nulls[nulls[:, 2] >= 0, :2]
        axes.plot(*seen.T, "s", color=style.ORANGE, mfc="none", ms=12, mew=1.5, label="Null")
    axes.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH))
    axes.set(xlabel="Tx = ψx / d_r (direction cosine)", ylabel="Ty = ψy / d_r (direction cosine)")
    axes.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, -0.09),
        ncols=3,
        fontsize=8,
        frameon=False,
        markerscale=0.55,
    )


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


def _draw_cuts(axes: Axes, pattern: Pattern) -> None:
    for axis, cut in pattern.cuts().items():
        colour, dashes = (style.BLUE, "-") if axis == "x" else (style.VERMILION, "--")
        drawn = thinned(cut)
        (line,) = axes.plot(*drawn.T, dashes, color=colour, linewidth=1, label=f"Along {axis}")
        if len(drawn) < len(cut):  # A gap could hide a whole lobe, and a band the other cut.
            line.set(linestyle="-", zorder=1.9)
        target_deg = np.degrees(np.arcsin(np.clip(pattern.target["xy".index(axis)], -1, 1)))
        axes.plot(target_deg, 2.5, "v", color=colour, label=f"Target, {axis}")
    axes.set(xlim=(-90, 90), ylim=(_floor_db(pattern), 5), xticks=range(-90, 91, 30))
    axes.set(xlabel="arcsin T along the cut (°)", ylabel="Level (dB)")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize=8, frameon=False)


def _draw_aperture(axes: Axes, pattern: Pattern) -> None:
    aperture, delays = pattern.aperture, pattern.delays_deg
    quarters = range(0, 361, 90)
    many = delays.size > _MOST_MARKS
    if not (pattern.on_a_grid and pattern.rig.encoder.attenuator is None):
        _draw_elements(axes, pattern, many)
        return
    if aperture.linear:
        axes.plot(delays.ravel(), "o", color=style.BLUE, markersize=3, rasterized=many)
        axes.set(xlabel=f"Element along {'xy'[int(aperture.steers[1])]} (index)")
        axes.set(ylabel="Delay (°)", ylim=(-10, 370), yticks=quarters)
    else:
        image = axes.imshow(
            delays.T, style.PHASES, vmin=0, vmax=360, origin="lower", interpolation="nearest"
        )
        axes.figure.colorbar(image, ax=axes, label="Delay (°)", ticks=quarters)
        axes.set(xlabel="Element along x (index)", ylabel="Element along y (index)")
        axes.set_aspect("equal" if max(delays.shape) <= 4 * min(delays.shape) else "auto")
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_elements(axes: Axes, pattern: Pattern, many: bool) -> None:
    """Each at its own place, with an area in proportion to its field."""
    aperture, delays, levels = (
        pattern.aperture,
        pattern.delays_deg.ravel(),
        np.abs(pattern.currents).ravel(),
    )
    quarters, areas = range(0, 361, 90), np.maximum(levels / max(levels.max(), 1e-30), 0.03)
    if aperture.linear:
        line = int(aperture.steers[1])
        axes.scatter(aperture.positions[line], delays, 30 * areas, style.BLUE, rasterized=many)
        axes.set(
            xlabel=f"{'xy'[line]} (wavelengths)",
            ylabel="Delay (°)",
            ylim=(-10, 370),
            yticks=quarters,
        )
    else:
        width = min(18.0, (170 if len(axes.figure.axes) > 1 else 290) / aperture.extent.max())
        x, y, _ = aperture.positions
        marks = axes.scatter(
            x,
            y,
            width**2 * areas,
            delays,
            cmap=style.PHASES,
            vmin=0,
            vmax=360,
            lw=0,
            rasterized=many,
        )
        axes.figure.colorbar(marks, ax=axes, label="Delay (°)", ticks=quarters)
        axes.set(xlabel="x (wavelengths)", ylabel="y (wavelengths)", facecolor="#8a8a8a")
        axes.set_aspect("equal", "datalim")
    axes.set_title("A mark's area is its element's field", fontsize=9)
