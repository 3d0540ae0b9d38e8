"""The tables that a rig's keys name."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.source import Options, Source

_NEAR = 0.02  # of the rig's frequency


def source_of(path: Path, key: str, columns: str | None, select: str | None) -> Source:
    """The keys `key`_columns and `key`_select are this file's --columns and --select."""
    return Source(path, Options(columns, select, prefix=f"{key}_"))


def at_frequency(source: Source, hertz: Floats, design_hz: float) -> NDArray[np.bool_]:
    """Which rows or traces have the frequency that is nearest to the rig's."""
    nearest, count = float(hertz[np.abs(hertz - design_hz).argmin()]), len(np.unique(hertz))
    apart = f"its nearest frequency is {nearest:.6g} Hz, and the rig's is {design_hz:.6g} Hz"
    if count > 1 and not 0.5 <= nearest / design_hz <= 2:
        raise InputError(
            f"{source.path}: {apart}. Give the column's unit in its heading, as in frequency_ghz."
        )
    if abs(nearest / design_hz - 1) > _NEAR:
        source.warn(f"{apart}. Check the file, and the unit in its heading.")
    if count > 1:
        source.form.append(f"only {nearest:.6g} Hz, the nearest of its {count} frequencies")
    return np.asarray(hertz == nearest)
