"""A sweep's samples, drawn over the model that was fitted to them."""

from pathlib import Path
from typing import Any

import numpy as np

from controller.report.pictures.style import BLUE, ORANGE, SKY, VERMILION, save, titled_figure
from controller.tools.fitting.samples import Run, Sweep
from controller.tools.fitting.solving import Solution

_MOST_RUNS = 4
_LOOKS = tuple(zip((BLUE, VERMILION, SKY, ORANGE), "os^D", strict=True))


def draw_fit(path: Path, sweep: Sweep, found: Solution, name: str) -> None:
    figure = titled_figure(
        f"The ferrite of {name}: samples as marks, and the fit as lines", 14, 4.8
    )
    curve, loops, errors = figure.subplots(1, 3)
    low, high = sweep.drive_range or (0, 2 ** (found.model.bits or 0) - 1)
    ends = np.cumsum([0, *(len(run.drives) for run in sweep.runs)])
    shown = np.unique(np.linspace(0, len(sweep.runs) - 1, _MOST_RUNS).round().astype(int))
    for place, (colour, marker) in zip(shown, _LOOKS, strict=False):
        run, rows = sweep.runs[place], slice(ends[place], ends[place + 1])
        drives = low + (high - low) * run.drives
        marks: dict[str, Any] = {"color": colour, "marker": marker}
        marks |= {"linestyle": "", "ms": 3.5, "mfc": "none", "mew": 0.7}
        # A line across a long jump would show a path that the part never took.
        jumps = np.flatnonzero(np.abs(np.diff(run.drives)) > 0.035) + 1
        for axes, base_deg in ((curve, 0.0), (loops, found.midline_deg[rows])):
            axes.plot(drives, run.delays_deg - base_deg, label=_label(run), **marks)
            path_of = (
                np.insert(each, jumps, np.nan)
                for each in (drives, found.fitted_deg[rows] - base_deg)
            )
            axes.plot(*path_of, color=colour, linewidth=0.7)
    numbers, held = np.arange(len(found.held_out)), found.held_out
    errors.plot(numbers[~held], found.errors_deg[~held], ".", color="#999999", ms=3, label="fitted")
    errors.plot(numbers[held], found.errors_deg[held], "x", color=VERMILION, ms=4, label="held out")
    drive = sweep.drive_name.replace("$", r"\$")
    curve.set(xlabel=drive, ylabel="Delay (°)", title="Delay against drive")
    loops.set(xlabel=drive, ylabel="Delay less the loop's midline (°)", title="Hysteresis")
    errors.set(xlabel="Sample", ylabel="Measured less fitted (°)", title="Error of the fit")
    if len(sweep.runs) > 1:
        curve.legend(title=f"{len(shown)} of {len(sweep.runs)} runs")
    errors.legend(ncols=2)
    for axes in (curve, loops, errors):
        axes.grid(alpha=0.3)
    save(figure, path)


def _label(run: Run) -> str:
    warmth_c, name = run.temperatures_c.mean(), run.part[:20].replace("$", r"\$")
    words = [f"part {name}" * bool(name), f"{warmth_c:.0f} °C" * bool(np.isfinite(warmth_c))]
    words.append(f"{run.frequency_hz / 1e9:.4g} GHz" * bool(np.isfinite(run.frequency_hz)))
    return ", ".join(filter(None, words)) or "sweep"
