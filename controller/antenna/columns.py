"""Arithmetic that serves many dwells, or a lone one, with the same code.

A column holds one value for each dwell. For many dwells it is an array, and vectors and apertures
have a leading axis of dwells. A lone dwell has no such axis, so its column is a plain number, whose
arithmetic is twenty times quicker than that of an array of one, and rounds in just the same way.

Operators take both, and this module has the functions. Beware that `~` is not `not` for a plain
bool, so marks are turned with `no`.
"""

import math
from collections.abc import Callable, Sequence
from types import EllipsisType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Marks = NDArray[np.bool_]
Column = Any  # an array with a value for each dwell, or one number
Rows = NDArray[np.intp] | EllipsisType  # some of the dwells, or all
_Columns = TypeVar("_Columns", bound=tuple[Any, ...])
DEGREES, RADIANS = 180 / math.pi, math.pi / 180  # in a radian, and in a degree


def _quickest(ufunc: np.ufunc, plain: Callable[..., float]) -> Callable[..., float]:
    """For a lone dwell: the C library's function, unless numpy's own rounds otherwise."""
    samples = [np.linspace(0.01, 6, 301), np.linspace(-2, 3, 301)][: ufunc.nin]
    if ufunc(*samples).tolist() == list(map(plain, *samples)):
        return plain
    return lambda *numbers: float(ufunc(*numbers))


def _of_a_column(ufunc: np.ufunc, plain: Callable[[float], float]) -> Callable[[Column], Column]:
    lone = _quickest(ufunc, plain)
    return lambda column: ufunc(column) if type(column) is np.ndarray else lone(column)


sin, cos, tan = (_of_a_column(getattr(np, f), getattr(math, f)) for f in ("sin", "cos", "tan"))
log10 = _of_a_column(np.log10, math.log10)
_arctan2 = _quickest(np.arctan2, math.atan2)


def arctan2(y: Column, x: Column) -> Column:
    return np.arctan2(y, x) if type(y) is np.ndarray or type(x) is np.ndarray else _arctan2(y, x)


def sqrt(column: Column) -> Column:
    return np.sqrt(column) if type(column) is np.ndarray else math.sqrt(column)


def length(x: Column, y: Column) -> Column:
    square = x * x + y * y
    return np.sqrt(square) if type(square) is np.ndarray else math.sqrt(square)


def parts(vectors: NDArray[Any]) -> Sequence[Column]:
    """The columns along the last axis, such as x, y and z, in double precision."""
    if vectors.ndim == 1:
        numbers: list[float] = vectors.tolist()
        return numbers
    return list(vectors.transpose(-1, *range(vectors.ndim - 1)).astype(float, order="C"))


def joined(*columns: Column) -> NDArray[Any]:
    """The inverse of `parts`."""
    if np.ndarray not in map(type, columns):
        return np.array(columns)
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def filled(vectors: NDArray[Any], value: float) -> Column:
    """One value for each of those vectors."""
    return value if vectors.ndim == 1 else np.full(vectors.shape[:-1], value)


def across(column: Column) -> Column:
    """Shaped to meet each dwell's vector or aperture."""
    return column[..., None] if type(column) is np.ndarray else column


def no(marks: Column) -> Column:
    return ~marks if type(marks) is np.ndarray else not marks


def where(marks: Column, marked: Column, unmarked: Column) -> Column:
    if type(marks) is np.ndarray:
        return np.where(marks, marked, unmarked)
    return marked if marks else unmarked


def larger(one: Column, other: Column) -> Column:
    """NaN if either is."""
    if type(one) is np.ndarray or type(other) is np.ndarray:
        return np.maximum(one, other)
    return one if one > other or one != one else other


def smaller(one: Column, other: Column) -> Column:
    if type(one) is np.ndarray or type(other) is np.ndarray:
        return np.minimum(one, other)
    return one if one < other or one != one else other


def unknown(column: Column) -> Column:
    """Marks the NaNs."""
    return column != column


def cells(columns: Sequence[Column], decimals: int) -> list[list[float | None]]:
    """Each column as a list, rounded, with None for NaN."""
    scale = 10.0**decimals
    if np.ndarray not in map(type, columns):
        rounded = np.rint(np.array(columns) * scale).tolist()
        return [[each / scale if each == each else None] for each in rounded]
    numbers = np.rint(np.array(np.broadcast_arrays(*columns)) * scale) / scale
    objects = numbers.astype(object)
    objects[np.isnan(numbers)] = None
    lists: list[list[float | None]] = objects.tolist()
    return lists


def rows_of(marks: Column) -> Rows | None:
    """The marked dwells, for work that only some of them need. None if there are none."""
    if type(marks) is not np.ndarray:
        return ... if marks else None
    rows = np.flatnonzero(marks)
    return None if not len(rows) else ... if len(rows) == len(marks) else rows


def picked(values: Column, rows: Rows | slice | int | tuple[int, ...]) -> Column:
    """A plain number, or None, stands for every dwell, and so for those too."""
    if type(values) is not np.ndarray or rows is ...:
        return values
    return values.item(rows) if type(rows) is int and values.ndim == 1 else values[rows]


def amended(values: Column, rows: Rows, better: Column) -> Column:
    """A copy, with better values for those dwells."""
    if rows is ...:
        return better
    values = values.copy()
    values[rows] = better
    return values


def all_amended(values: _Columns, rows: Rows, better: _Columns) -> _Columns:
    """`amended`, for each field of a named tuple."""
    if rows is ...:
        return better
    return type(values)(*(amended(old, rows, new) for old, new in zip(values, better, strict=True)))


def one_by_one(marks: Column) -> list[tuple[int, ...]]:
    """An index for each marked dwell, which picks it out as a lone one."""
    if type(marks) is not np.ndarray:
        return [()] if marks else []
    return [(row,) for row in np.flatnonzero(marks).tolist()]


def with_value(values: Column, row: tuple[int, ...], value: Column) -> Column:
    """Sets one of `one_by_one`'s dwells in an array of the caller's own, or replaces a lone one."""
    if not row:
        return value
    values[row] = value
    return values
