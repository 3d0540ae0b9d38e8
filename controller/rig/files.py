"""The tables that a rig's keys name."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.source import Options, Source

NEAR = 0.02  # of the rig's frequency: a table from so near still holds
_NUMBER = re.compile(r"(-?)(\d+(?:[.,]\d+|p\d+(?!\w*hz))?)")


def source_of(path: Path, key: str, columns: str | None, select: str | None) -> Source:
    """The keys `key`_columns and `key`_select are this file's --columns and --select."""
    return Source(path, Options(columns, select, prefix=f"{key}_"))


def at_frequency(
    source: Source, hertz: Floats, design_hz: float, *, each_dwell: bool = False
) -> NDArray[np.bool_]:
    """Which rows or traces have the frequency that is nearest to the rig's.

    With `each_dwell`, the caller keeps the others, for dwells that have their own frequency.
    """
    nearest, count = float(hertz[np.abs(hertz - design_hz).argmin()]), len(np.unique(hertz))
    apart = f"its nearest frequency is {nearest:.6g} Hz, and the rig's is {design_hz:.6g} Hz"
    if count > 1 and not 0.5 <= nearest / design_hz <= 2:
        raise InputError(
            f"{source.path}: {apart}. Give the column's unit in its heading, as in frequency_ghz."
        )
    if abs(nearest / design_hz - 1) > NEAR:
        source.warn(f"{apart}. Check the file, and the unit in its heading.")
    if count > 1:
        chosen = f"{nearest:.6g} Hz, the nearest of its {count} frequencies"
        source.form.append(f"{chosen}; a hop takes its own" if each_dwell else f"only {chosen}")
    return np.asarray(hertz == nearest)


def entries_of(folder: Path) -> list[Path]:
    """Without those that a desktop or an archive adds."""
    return [each for each in folder.iterdir() if not each.name.startswith((".", "__"))]


def by_number(paths: list[Path]) -> list[Path]:
    """In the order of the one number that differs between their names."""
    if len(paths) == 1:
        return paths
    varying = varying_numbers([path.name if path.is_dir() else path.stem for path in paths])
    if len(varying) != 1 or len(set(varying[0])) < len(paths):
        ranked = sorted(paths, key=lambda path: (len(_NUMBER.findall(path.name.lower())), path))
        names = ", ".join(path.name for path in ranked[:3])
        raise InputError(
            f"{paths[0].parent}: the order of {names}, … is not clear. Name them alike, with one "
            "number that differs, such as the state or the control voltage."
        )
    return [path for _, path in sorted(zip(varying[0], paths, strict=True))]


def varying_numbers(names: list[str]) -> list[list[float]]:
    """For each place in which their numbers differ, that of each name. They must be alike."""
    found, columns = [_NUMBER.findall(name.lower()) for name in names], []
    if len(set(map(len, found))) == 1:
        for column in zip(*found, strict=True):
            # A dash before every name's number is a hyphen, not a minus sign.
            hyphen = all(dash for dash, _ in column)
            texts = [("" if hyphen else dash) + re.sub("[,p]", ".", text) for dash, text in column]
            columns.append([float(text) for text in texts])
    return [values for values in columns if len(set(values)) > 1]
