"""A beam's pictures: a map, cuts, the T plane, and the aperture's phases."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from controller.report.pictures import ground, style
from controller.report.pictures.ground_cuts import cuts_of, looks_up
from controller.report.pictures.pattern_source import CAPTIONS, Pattern
from controller.report.pictures.t_plane import draw_t_plane

_INCHES = {"all": (13, 7.6), "map": (7.4, 7.2), "t-plane": (7.4, 7.2)}
_MOST_MARKS = 4096  # An SVG holds more than these as an image, and not one by one.


def pattern_figure(pattern: Pattern, view: str = "all", size: int = 512) -> Figure:
    rig = pattern.rig
    name = " ".join(filter(None, (rig.name, rig.face_name)))
    name = name if len(name) <= 40 else f"{name[:20]}…{name[-19:]}"
    aimed = f"Azimuth {pattern.az_deg:g}°, elevation {pattern.el_deg:g}°"
    if pattern.raw:
        aimed = f"Peak at az {pattern.az_deg:.2f}°, el {pattern.el_deg:.2f}°"
    title = f"{name}: {rig.describe()}\n{aimed}, {CAPTIONS[pattern.source]}"
    if rig.carrier_hz != rig.settings.array.frequency_hz:
        title += f", at {rig.carrier_hz:.6g} Hz"
    if pattern.aperture != rig.aperture:
        title += f"\nRead at {rig.detuning:+.2%} from the design frequency"
    figure = style.titled_figure(title, *_INCHES.get(view, (7.4, 5.6)))
    cuts = cuts_of(pattern) if view in ("all", "cuts") else []
    rows = len(cuts) + (view in ("all", "aperture"))
    grid = figure.add_gridspec(
        rows or 1, 1 + (view == "all"), width_ratios=(3, 2)[: 1 + (view == "all")]
    )
    if view in ("all", "map"):
        axes = figure.add_subplot(grid[:, 0], polar=looks_up(pattern))
        ground.draw_map(axes, pattern, size)
    if view == "t-plane":
        draw_t_plane(figure.add_subplot(), pattern, size)
    for row, cut in enumerate(cuts):
        ground.draw_cut(figure.add_subplot(grid[row, -1]), pattern, cut)
    if view in ("all", "aperture"):
        _draw_aperture(figure.add_subplot(grid[-1, -1]), pattern)
    return figure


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
        cells = delays if _across(pattern) else delays.T
        image = axes.imshow(
            cells, style.PHASES, vmin=0, vmax=360, origin="lower", interpolation="nearest"
        )
        axes.figure.colorbar(image, ax=axes, label="Delay (°)", ticks=quarters)
        _label(axes, pattern, "Element along {} (index)")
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
        width = min(18.0, (120 if len(axes.figure.axes) > 1 else 290) / aperture.extent.max())
        x, y = aperture.positions[:2][:: -1 if _across(pattern) else 1]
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
        _label(axes, pattern, "{} (wavelengths)")
        axes.set_facecolor("#8a8a8a")
        axes.set_aspect("equal", "datalim")
    axes.set_title("A mark's area is its element's field", fontsize=9)


def _across(pattern: Pattern) -> int:
    """The axis that runs across the picture. A face that stands up is seen from in front."""
    return int(not looks_up(pattern))


def _label(axes: Axes, pattern: Pattern, text: str) -> None:
    across = _across(pattern)
    axes.set(xlabel=text.format("xy"[across]), ylabel=text.format("yx"[across]))
    axes.yaxis.set_inverted(bool(across))
