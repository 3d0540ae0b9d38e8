"""The element pattern that a rig names."""

import numpy as np

from controller.antenna import elements
from controller.errors import InputError
from controller.files.table import read_table
from controller.rig.settings import ArraySettings
from controller.rig.source import Source

_LEVELS = ("gain_db", "gain_dbi", "level_db", "field")


def element_of(array: ArraySettings, source: Source) -> elements.Element:
    line = 1 if array.nx == 1 else 0
    match array.element:
        case "isotropic":
            return elements.Isotropic()
        case "cosine":
            return elements.Cosine(array.element_q)
        case "dipole":
            return elements.Dipole(array.element_height_wavelengths)
        case "window":
            return elements.Window(array.element_window_deg, array.sidelobe_db)
        case "csc2":
            low, high = array.element_span_deg
            return elements.SquaredCosecant(line, low, high, array.sidelobe_db)
    return _read_cut(source, line)


def _read_cut(source: Source, axis: int) -> elements.MeasuredCut:
    path = source.file("array.element")
    table = read_table(
        path,
        lambda names: "theta_deg" in names and any(name in names for name in _LEVELS),
        "theta_deg, and gain_db or field",
    )
    name = next(name for name in _LEVELS if name in table.names)
    theta_deg, level = table.numbers("theta_deg"), table.numbers(name)
    for row in np.flatnonzero(level < (0 if name == "field" else -200))[:1]:
        fix = "Name a column of dB gain_db" if name == "field" else "Leave a dropout's row out"
        raise InputError(f"{path}, line {table.lines[row]}: {name} is {level[row]:g}. {fix}.")
    if name == "field":
        level = 20 * np.log10(np.maximum(level, 1e-4 * level.max() + 1e-300))
    theta_deg = np.where(theta_deg > 180, theta_deg - 360, theta_deg)
    front = np.abs(theta_deg) <= 90
    theta_deg, places = np.unique(theta_deg[front], return_index=True)
    level = level[front][places]
    if len(theta_deg) < front.sum():
        raise InputError(f"{path}: an angle comes twice. Give one cut, at one frequency.")
    if len(theta_deg) < 5 or theta_deg[0] > 0 or theta_deg[-1] < 5:
        raise InputError(
            f"{path}: needs five or more angles, in degrees and not radians, from 0 out."
        )
    if np.interp(0, theta_deg, level) < level.max() - 10:
        raise InputError(f"{path}: is over 10 dB down at theta_deg = 0, which must be the normal.")
    return elements.MeasuredCut(axis, theta_deg, level)
