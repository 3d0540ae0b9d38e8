"""A study's picture: errors beside eq. 37, over the share that passes."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from controller.report.pictures.style import BLUE, ORANGE, SKY, VERMILION, save, titled_figure
from controller.tools.sweep.table import TableRow, text_of

_COLUMNS = 4
_CURVES = {"p50": ("median", SKY), "p95": ("95 %", BLUE), "max": ("worst", ORANGE)}


def plot_sweep(path: Path, title: str, keys: list[str], rows: list[TableRow]) -> None:
    """The first key runs along x. Each combination of the others has a pair of panels."""
    panels: dict[str, list[TableRow]] = {}
    for row in rows:
        name = "\n".join(f"{key} = {text_of(row[key])}" for key in keys[1:])
        panels.setdefault(name, []).append(row)
    across = min(_COLUMNS, len(panels))
    down = -(-len(panels) // across)
    figure = titled_figure(title, max(8, 4 * across), 5 * down + 0.8)
    grid = figure.add_gridspec(2 * down, across, height_ratios=[2, 1] * down)
    first = None
    for place, (name, own) in enumerate(panels.items()):
        line, column = divmod(place, across)
        errors = figure.add_subplot(grid[2 * line, column], sharey=first)
        shares = figure.add_subplot(grid[2 * line + 1, column], sharex=errors)
        first = first or errors
        errors.set_title(name, fontsize=10, parse_math=False)
        _draw(errors, shares, keys[0] if keys else "", own)
    assert first is not None
    if first.dataLim.y0 > 0 and first.dataLim.y1 > 30 * first.dataLim.y0:
        first.set_yscale("log")
    else:
        first.set_ylim(bottom=0)
    handles = [*figure.axes[0].get_lines(), *figure.axes[1].get_lines()]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    save(figure, path)


def _draw(errors: Axes, shares: Axes, key: str, rows: list[TableRow]) -> None:
    numeric = all(type(row.get(key)) in (int, float) for row in rows)
    if numeric:
        rows = sorted(rows, key=lambda row: row[key])
    x = [row[key] for row in rows] if numeric else list(range(len(rows)))
    joined = "-" if numeric else ""

    def curve(axes: Axes, column: str, style: str, scale: float = 1, **more: Any) -> None:
        axes.plot(x, scale * np.array([row[column] for row in rows], float), style, **more)

    for rank, (label, colour) in _CURVES.items():
        curve(errors, f"error_{rank}_deg", f".{joined}", color=colour, label=f"error, {label}")
        curve(
            errors,
            f"eq37_{rank}_deg",
            "o",
            color=colour,
            mfc="none",
            ms=9,
            label=f"eq. 37, {label}",
        )
    curve(
        errors, "limit_min_deg", "_--" if numeric else "_", color=VERMILION, label="tightest limit"
    )
    curve(shares, "builds_pass_share", f"s{joined}", 100, color="black", ms=4, label="builds")
    curve(shares, "dwells_pass_share", "x:" if numeric else "x", 100, color="grey", label="dwells")
    if lost := sum(row["no_figure"] + row["unverified"] for row in rows):
        note = f"{lost:,} dwells have no error figure"
        errors.text(0.02, 0.97, note, transform=errors.transAxes, va="top", color=VERMILION)
    if not numeric:
        shares.set_xticks(x, [text_of(row.get(key, "")) for row in rows], parse_math=False)
    elif all(isinstance(value, int) for value in x):
        shares.xaxis.set_major_locator(MaxNLocator(integer=True))
    errors.set_ylabel("Pointing error (°)")
    errors.tick_params(labelbottom=False)
    shares.set(ylabel="Passing (%)", ylim=(-5, 105))
    shares.set_xlabel(key, parse_math=False)
    for axes in (errors, shares):
        axes.grid(alpha=0.3)
