"""A table with the place of each element."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.columns import Block
from controller.files.headings import METRES, Role
from controller.files.source import Source
from controller.files.table import Layout, Table
from firmware_proto.description import MAX_ELEMENTS

_OWN, _LEVEL = ("x", "y", "z"), ("north", "east", "up")
_LAYOUT = Layout(
    "x_m,y_m",
    (
        *(Role(axis, f"place along {axis}", f"(?:pos_?)?{axis}", METRES, True) for axis in _OWN),
        Role("north", "distance north", "north(?:ing)?|n", METRES, needs_unit=True),
        Role("east", "distance east", "east(?:ing)?|e", METRES, needs_unit=True),
        Role("up", "height", "up|u|height|h|alt(?:itude)?", METRES, needs_unit=True),
        Role("bare_x", "place along x", "x|north"),
        Role("bare_y", "place along y", "y|east"),
        Role("bare_z", "height", "z|up|height"),
        Role("weight", "weight", "weight|amplitude"),
        Role("subarray", "subarray", "sub_?array"),
    ),
    needs=(("x", "north", "bare_x"), ("y", "east", "bare_y")),
)
_NEGLIGIBLE = 0.01  # wavelengths across a line, which then still counts as one
_FLAT = 1e-6  # wavelengths of height
_SPARSE = 5.0  # wavelengths between neighbours
# Past these sizes in wavelengths, the pattern has more lobes than can be searched.
_MOST_AREA, _MOST_LENGTH, _MOST_HEIGHT = 400_000, 200_000, 50
_EARTH_M = 6.35e6, 6.39e6


class Positions(NamedTuple):
    wavelengths: Floats  # 3 × elements, in the array's frame
    spacing: float  # the median distance to the nearest neighbour, in wavelengths
    weights: Floats | None
    subarrays: NDArray[np.intp] | None  # numbered from 0
    level: bool  # whether they were given toward east and north
    notes: list[str]


def read_positions(source: Source, wavelength_m: float) -> Positions:
    block = Table(source, _LAYOUT).whole()
    level = _is_level(block)
    if not 2 <= len(block) <= MAX_ELEMENTS:
        raise InputError(f"{source.path}: has {len(block):,} elements. Give 2 to {MAX_ELEMENTS:,}.")
    columns = (_LEVEL if level else _OWN)[:2] + tuple(role for role in ("z", "up") if role in block)
    metres = np.zeros((3, len(block)))
    metres[: len(columns)] = [block.numbers(role) for role in columns]
    metres[1] *= -1 if level else 1
    if _EARTH_M[0] < np.linalg.norm(metres[:, 0]) < _EARTH_M[1] and np.abs(metres[2, 0]) > 1e4:
        raise InputError(
            f"{source.path}: its places count from the Earth's centre. Turn them into east_m, "
            "north_m and up_m at the site."
        )
    wavelengths = (metres - metres.mean(axis=1, keepdims=True)) / wavelength_m
    spacing = _spacing(block, wavelengths, wavelength_m)
    wavelengths = _flattened(source, wavelengths, wavelength_m)
    if why := too_large(wavelengths):
        raise InputError(f"{source.path}: {why}. Check its unit, and array.frequency_hz.")
    weights = block.numbers("weight") if "weight" in block else None
    if weights is not None:
        block.refuse(weights < 0, "weight", "Give a field of 0 or more, and not dB.")
    subarrays = _numbered(block) if "subarray" in block else None
    notes = source.notes(len(block), "element")
    return Positions(wavelengths, spacing, weights, subarrays, level, notes)


def too_large(wavelengths: Floats) -> str | None:
    x, y, z = np.ptp(wavelengths, axis=1)
    if (x + 2 * z) * (y + 2 * z) > _MOST_AREA or max(x, y) > _MOST_LENGTH or z > _MOST_HEIGHT:
        return (
            f"the array spans {x:,.0f} × {y:,.0f} × {z:,.0f} wavelengths, and has more lobes than "
            f"can be searched: the limits are an area of {_MOST_AREA:,}, and a height of "
            f"{_MOST_HEIGHT}"
        )
    return None


def _is_level(block: Block) -> bool:
    path, level = block.source.path, "north" in block
    for role in (role for role in ("bare_x", "bare_y", "bare_z") if role in block):
        name = block.plan[role].name
        raise InputError(
            f"{path}: give the column {name} its unit, as in {name}_m or {name}_mm; or name every "
            f"column, as in {block.source.columns_option} x_m,y_m,z_m."
        )
    if level != ("east" in block) or ("z" in block and "up" in block):
        raise InputError(f"{path}: give x_m, y_m and any z_m; or east_m, north_m and any up_m.")
    return level


def _spacing(block: Block, wavelengths: Floats, wavelength_m: float) -> float:
    from scipy.spatial import KDTree

    distances, nearest = map(np.asarray, KDTree(wavelengths.T).query(wavelengths.T, k=2))
    apart, source = distances[:, 1], block.source
    spacing = float(np.median(apart))
    for row in np.flatnonzero(apart <= 1e-3 * spacing)[:1]:
        first, second = sorted({int(row), *nearest[row].tolist()})[:2]
        raise InputError(
            f"{block.where(second)}: is at the same place as {block.where(first)}. List each "
            "element once, and of a dual-polarised array only one polarisation."
        )
    found = (
        f"neighbours are {spacing * wavelength_m:.4g} m apart, which is {spacing:.3g} wavelengths"
    )
    fix = "Check array.frequency_hz, and the unit in the headings, such as x_mm for millimetres."
    if not 0.01 <= spacing <= 100:
        raise InputError(f"{source.path}: {found}, outside 0.01 to 100. {fix}")
    if spacing > _SPARSE:
        source.warn(f"{found}. {fix}")
    return spacing


def _flattened(source: Source, wavelengths: Floats, wavelength_m: float) -> Floats:
    """A line must lie along x or y, since nothing steers across it."""
    spans = np.ptp(wavelengths, axis=1)
    if spans[2] < _FLAT:
        wavelengths[2] = 0
    if spans[:2].min() < _NEGLIGIBLE:
        across = int(spans[:2].argmin())
        if spans[2] >= _NEGLIGIBLE:
            raise InputError(
                f"{source.path}: its elements lie in one upright plane, and the array's x and y "
                "must span it. Give their places in that plane, and set mount.tilt_deg = 90."
            )
        if (most := max(spans[across], spans[2])) > _FLAT:
            source.form.append(f"a line, leaving out up to {most * wavelength_m:.2g} m across it")
        wavelengths[[across, 2]] = 0
        return wavelengths
    _, _, (along, square) = np.linalg.svd(wavelengths[:2].T, full_matrices=False)
    if np.ptp(square @ wavelengths[:2]) < _NEGLIGIBLE:
        turn_deg = (np.degrees(np.arctan2(along[1], along[0])) + 90) % 180 - 90
        raise InputError(
            f"{source.path}: its elements lie along a line at {turn_deg:.2f}° to x. Give their "
            f"distances along it as x_m, with y_m = 0, and turn it with mount.roll_deg."
        )
    return wavelengths


def _numbered(block: Block) -> NDArray[np.intp]:
    """In rising order if their names are numbers, and otherwise as they first come."""
    names = block.texts("subarray")
    block.refuse(np.array([not name for name in names]), "subarray", "Name every element's.")
    try:
        return np.unique([float(name.replace(",", ".")) for name in names], return_inverse=True)[1]
    except ValueError:
        order = {name: place for place, name in enumerate(dict.fromkeys(names))}
        return np.array([order[name] for name in names])
