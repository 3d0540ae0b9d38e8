"""A chart or a measured cut as a PNG."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from controller.antenna.frames import about
from controller.report.page.charts import Chart
from controller.report.page.raster import UNKNOWN, Axis
from controller.verify.result import DrawnCut, Result

# Okabe and Ito's colours. Each status also has a shape of its own.
_MARKS: dict[str, dict[str, Any]] = {
    "pass": {"marker": "o", "color": "#0072B2", "markersize": 4, "markeredgewidth": 0},
    "unreachable": {"marker": "s", "color": "#777777", "markersize": 4, "fillstyle": "none"},
    "unverified": {"marker": "^", "color": "#000000", "markersize": 5, "fillstyle": "none"},
    "fail": {"marker": "x", "color": "#D55E00", "markersize": 7, "markeredgewidth": 2},
}
_MARGIN = 0.04


def draw(chart: Chart) -> bytes:
    with _picture(picture := io.BytesIO()) as axes:
        raster = chart.raster
        layers = raster.layers()
        for status, points in layers.items():
            predicted = status == "unverified" and chart.predicts
            label = "unverified (predicted)" if predicted else status
            if status == "fail":  # A white rim sets a failure off from a crowd of passes.
                axes.plot(*points.T, "wx", markersize=9, markeredgewidth=4.5, zorder=3)
            axes.plot(*points.T, linestyle="", label=label, zorder=3, **_MARKS[status])
        _limits(axes, chart)
        if chart.diagonal:
            axes.plot([0, 1], [0, 1], color="#333333", linewidth=1, label="equal")
        for place, axis in enumerate((raster.x, raster.y)):
            unknown = any((points[:, place] == UNKNOWN).any() for points in layers.values())
            _scale(axes, axis, upright=place == 1, unknown=unknown)
    return picture.getvalue()


def draw_cut(cut: DrawnCut, row: Result) -> bytes:
    """Levels count from the measured peak, and the prediction's from its own."""
    with _picture(picture := io.BytesIO(), dpi=120) as axes:
        measured, predicted = (
            np.array(each).reshape(-1, 2) for each in (cut.measured, cut.predicted)
        )
        axes.plot(*predicted.T, color="#777777", linewidth=1.2, label="predicted")
        mark: dict[str, Any] = _MARKS["pass"] | {"markersize": 4 if len(measured) < 200 else 2}
        axes.plot(*measured.T, linestyle="", label="measured", **mark)
        name, target_deg = (
            ("Azimuth", row.az_deg) if cut.plane == "az" else ("Elevation", row.el_deg)
        )
        middle_deg = float(np.mean(axes.get_xlim()))
        axes.axvline(
            about(target_deg, middle_deg),
            color="#D55E00",
            linestyle="--",
            linewidth=1,
            label="target",
        )
        lowest_db = np.clip(measured[:, 1].min(initial=0) - 3, -70, -30)
        axes.set(
            xlabel=f"{name} (°)",
            ylabel="Level (dB)",
            ylim=(lowest_db, measured[:, 1].max(initial=0) + 3),
        )
    return picture.getvalue()


def draw_pairs(pairs: list[dict[str, Any]]) -> Iterator[bytes]:
    """For dwells of two records: one's error against the other's, and then the change."""
    for across, up, titles in (
        ("a_error_deg", "b_error_deg", ("Error in A (°)", "Error in B (°)")),
        ("index", "change_deg", ("Dwell (index)", "Change of the error (°)")),
    ):
        with _picture(picture := io.BytesIO()) as axes:
            for worse, label in ((False, "no worse in B"), (True, "worse in B")):
                if own := [(pair[across], pair[up]) for pair in pairs if pair["worse"] == worse]:
                    mark: dict[str, Any] = _MARKS["fail" if worse else "pass"]
                    axes.plot(*np.transpose(own), linestyle="", label=label, **mark)
            axes.axline((0, 0), slope=int(across != "index"), color="#777777", linewidth=1)
            axes.set(xlabel=titles[0], ylabel=titles[1])
            axes.locator_params("x", integer=across == "index")
        yield picture.getvalue()


def draw_scans(healthy: list[Result], faulty: list[Result], calibrated: list[Result]) -> bytes:
    """The same directions three times, each against its scan angle."""

    def columns(rows: list[Result], name: str) -> list[list[float]]:
        rows = sorted(rows, key=lambda row: row.scan_deg)
        return [[getattr(row, each) for row in rows] for each in ("scan_deg", name)]

    with _picture(picture := io.BytesIO()) as axes:
        axes.plot(*columns(faulty, "error_deg"), linestyle="", label="faulty", **_MARKS["fail"])
        axes.plot(*columns(faulty, "eq37_deg"), "ko", mfc="none", markersize=12, label="eq. 37")
        axes.plot(*columns(healthy, "error_deg"), linestyle="", label="healthy", **_MARKS["pass"])
        axes.plot(
            *columns(calibrated, "error_deg"), "s", color="#009E73", mfc="none", label="calibrated"
        )
        axes.plot(*columns(faulty, "limit_deg"), "--", color="#333333", label="limit")
        axes.set(xlabel="Angle from the array's normal (°)", ylabel="Pointing error (°)", ylim=0)
    return picture.getvalue()


@contextmanager
def _picture(file: BinaryIO, dpi: int = 160) -> Iterator[Axes]:
    # A user's own matplotlib settings must not change the page. The type must read on a phone.
    with style.context(["default", {"font.size": 11}]):
        figure = Figure(figsize=(5.2, 4.0), dpi=dpi, layout="constrained")
        yield (axes := figure.add_subplot())
        axes.grid(color="#e4e4e4", linewidth=0.6)
        figure.legend(
            loc="outside upper center", ncols=3, frameon=False, fontsize=10, columnspacing=1
        )
        figure.savefig(file, format="png", metadata={"Software": None})


def _limits(axes: Axes, chart: Chart) -> None:
    for (label, line), dashes in zip(chart.limits.items(), ("-", "--"), strict=False):
        x, y = chart.raster.x.share(line[:, 0]), chart.raster.y.share(line[:, 1])
        axes.fill_between(x, y.clip(0, 1 + _MARGIN), color="#56B4E9", alpha=0.15, linewidth=0)
        seen, marker = y <= 1 + _MARGIN, "_" if len(x) == 1 else ""
        axes.plot(x[seen], y[seen], dashes + marker, color="#333333", linewidth=1.2, label=label)


def _scale(axes: Axes, axis: Axis, *, upright: bool, unknown: bool) -> None:
    if axis.step:
        ticks = np.arange(-360, 721, axis.step)
    elif axis.knee:
        ticks = np.append(0, 10.0 ** np.arange(np.ceil(np.log10(axis.knee / 2)), 4))
    else:
        ticks = np.asarray(MaxNLocator(5 if upright else 4).tick_values(axis.low, axis.high))
    # A label at the very end of a level axis would run into the strip's.
    end = 0.92 if unknown and not upright else 1 + 1e-9
    ticks = ticks[(axis.share(ticks) > -1e-9) & (axis.share(ticks) <= end)]
    places, labels = axis.share(ticks).tolist(), [f"{tick + 0.0:,.10g}" for tick in ticks]
    if unknown:
        places, labels = [*places, UNKNOWN], [*labels, "none"]
        strip = axes.axhspan if upright else axes.axvspan
        strip(1 + _MARGIN, 2, color="#eeeeee", zorder=0)
    (axes.yaxis if upright else axes.xaxis).set_ticks(places, labels)
    (axes.set_ylim if upright else axes.set_xlim)(-_MARGIN, 1.16 if unknown else 1 + _MARGIN)
    title = axis.title + (", log scale" if axis.knee else "")
    (axes.set_ylabel if upright else axes.set_xlabel)(title)
