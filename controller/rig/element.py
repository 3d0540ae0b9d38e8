"""The element pattern that a rig names."""

from controller.antenna import elements
from controller.antenna.geometry import Geometry
from controller.rig.complaints import Misfit
from controller.rig.cut import read_cut
from controller.rig.files import source_of
from controller.rig.origin import Origin
from controller.rig.settings import ArraySettings


def element_of(
    array: ArraySettings, origin: Origin, geometry: Geometry
) -> tuple[elements.Element, list[str]]:
    """And how its file was read, if it has one."""
    line = 0 if geometry.steers[0] else 1
    if array.element == "csc2" and not geometry.linear:
        raise Misfit("array", 'element = "csc2" shapes the beam across a linear array only')
    match array.element:
        case "isotropic":
            return elements.Isotropic(), []
        case "cosine":
            return elements.Cosine(array.element_q), []
        case "dipole":
            return elements.Dipole(array.element_height_wavelengths), []
        case "window":
            return elements.Window(array.element_window_deg, array.sidelobe_db), []
        case "csc2":
            low, high = array.element_span_deg
            return elements.SquaredCosecant(line, low, high, array.sidelobe_db), []
    key = "array.element"
    table = source_of(origin.file(key), key, array.element_columns, array.element_select)
    return read_cut(table, line, array.frequency_hz)
