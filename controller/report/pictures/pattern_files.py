"""A pattern as a picture or as numbers, by the file's suffix."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from controller.antenna.geometry import Geometry
from controller.files.output import replacing
from controller.report.pictures.pattern_source import Pattern, batches, check_cuts

SUFFIXES = ".png", ".svg", ".csv", ".npz"
NPZ_FORMAT = 1


def check_size(aperture: Geometry, path: Path, view: str) -> None:
    """Refuse a file that would need too long a cut, before any work is done on it."""
    if view == "cuts" or (view == "all" and path.suffix.lower() != ".csv"):
        check_cuts(aperture)


def write_pattern(pattern: Pattern, path: Path, view: str, size: int) -> None:
    if path.suffix.lower() == ".csv":
        with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as text:
            csv.writer(text).writerows(_rows(pattern, view, size))
    elif path.suffix.lower() == ".npz":
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **_arrays(pattern, view, size))
    else:
        from controller.report.pictures.pattern import pattern_figure
        from controller.report.pictures.style import save

        save(pattern_figure(pattern, view, size), path)


def _arrays(pattern: Pattern, view: str, size: int) -> dict[str, Any]:
    arrays: dict[str, Any] = {"format": NPZ_FORMAT, "source": pattern.source}
    if view in ("all", "map", "t-plane"):
        arrays |= pattern.map(size)
    if view in ("all", "cuts"):
        arrays |= {f"cut_{axis}": cut for axis, cut in pattern.cuts().items()}
    if view in ("all", "aperture"):
        arrays |= {"delay_deg": pattern.delays_deg, "amplitude": np.abs(pattern.currents)}
        if not pattern.on_a_grid:
            arrays["position_wavelengths"] = pattern.aperture.positions.T
    return arrays


def _decimals(step_deg: float) -> int:
    """Four, or as many as keep a long array's angles ten roundings apart."""
    return max(4, 1 - math.floor(math.log10(step_deg))) if step_deg > 0 else 4


def _rows(pattern: Pattern, view: str, size: int) -> Iterator[tuple[object, ...]]:
    """A CSV holds one table, so `all` is the map."""
    if view == "cuts":
        yield "axis", "angle_deg", "level_db", "source"
        for axis, cut in pattern.cuts().items():
            decimals = _decimals(cut[1, 0] - cut[0, 0])
            for rows in batches(len(cut)):
                angles, levels = cut[rows, 0].round(decimals), cut[rows, 1].round(4)
                for angle, level in zip(angles.tolist(), levels.tolist(), strict=True):
                    yield axis, angle, level, pattern.source
    elif view == "aperture":
        more = () if pattern.on_a_grid else ("x_wavelengths", "y_wavelengths", "z_wavelengths")
        yield "m", "n", "delay_deg", "amplitude", "source", *more
        columns = (
            pattern.rig.arrangement.sites.T,
            pattern.aperture.positions[: len(more)].T.round(6),
        )
        values = pattern.delays_deg.ravel(), np.abs(pattern.currents).ravel()
        for site, place, delay, level in zip(
            *(each.tolist() for each in (*columns, *values)), strict=True
        ):
            yield *site, f"{delay:.4f}", f"{level:.6g}", pattern.source, *place
    else:
        grids = pattern.map(size)
        grids["tx"], grids["ty"] = np.meshgrid(grids["tx"], grids["ty"], indexing="ij")
        yield *grids, "source"
        for line in np.stack(list(grids.values()), axis=-1).round(6):
            yield from ((*row, pattern.source) for row in line[np.isfinite(line[:, -1])].tolist())
