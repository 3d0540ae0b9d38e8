"""The currents of eq. 1 for each dwell, against those that would put the beam where it is aimed."""

import copy
from typing import Self

import numpy as np

from controller.antenna.columns import Rows, Singles, filled, picked, rows_of
from controller.antenna.geometry import Geometry
from controller.antenna.words import Words, to_advances

_IN_CACHE = 1 << 16  # elements, whose working arrays then stay near the processor
# Up to this angle, the series below are as exact as single precision, and three times as quick as
# numpy's sine and cosine. On a small aperture their many steps would cost more than they save.
_SMALL, _LARGE_APERTURE = 0.15, 1024


class Excitation:
    """The `geometry` is `toward` the aim.

    `errors` are actual minus wanted delays; `amplitudes` multiply the design's weights.

    `as_aimed` is the geometry's `moments` at no swing, and `spread` the sums of the amplitudes.
    `in_phase` is the field that they would give in phase, and `power` the sum of their squares.
    """

    def __init__(self, geometry: Geometry, errors: Words, amplitudes: Singles | None = None):
        self.geometry, self.errors, self.amplitudes = geometry, errors, amplitudes
        # Real and imaginary parts are kept apart, where numpy's sine and cosine are fastest.
        count = 2 if amplitudes is None else 4
        planes = np.empty((*errors.shape[:-1], count, geometry.count), np.float32)
        if errors.ndim == 1:
            _fill(planes, errors, amplitudes)
        else:
            size = max(1, _IN_CACHE // geometry.count)
            for rows in (slice(start, start + size) for start in range(0, len(errors), size)):
                _fill(planes[rows], errors[rows], picked(amplitudes, rows))
        sums = geometry.weigh(planes)
        self.currents, self.as_aimed = planes[..., :2, :], sums[:12]
        if amplitudes is None:
            self.spread = geometry.spread
            self.in_phase = self.power = filled(errors, self.spread[0])
        else:
            self.spread, self.in_phase, self.power = sums[12:18], sums[12], sums[18]

    def __getitem__(self, rows: Rows | tuple[int, ...]) -> Self:
        if rows is ... or (isinstance(rows, tuple) and not rows):
            return self
        some = copy.copy(self)
        for name in ("errors", "amplitudes", "currents", "in_phase", "power"):
            setattr(some, name, picked(getattr(self, name), rows))
        some.geometry = self.geometry.rows(rows)
        some.as_aimed = [picked(column, rows) for column in self.as_aimed]
        some.spread = [picked(column, rows) for column in self.spread]
        return some


def _fill(planes: Singles, errors: Words, amplitudes: Singles | None) -> None:
    """With exp(−j · error) · amplitude, as its two parts; and any amplitudes, and their squares."""
    real, imaginary, angle = planes[..., 0, :], planes[..., 1, :], to_advances(errors)
    large: Rows | None = ...
    if errors.shape[-1] >= _LARGE_APERTURE:
        square = angle * angle
        large = rows_of(square.max(axis=-1) > _SMALL**2)
    if large is ...:
        np.cos(angle, real)
        np.sin(angle, imaginary)
    else:
        np.add(_series(square, -1 / 2, 1 / 24), 1, real)
        np.multiply(_series(square, -1 / 6, 1 / 120), angle, imaginary)
        imaginary += angle
        if large is not None:
            real[large], imaginary[large] = np.cos(angle[large]), np.sin(angle[large])
    if amplitudes is not None:
        real *= amplitudes
        imaginary *= amplitudes
        planes[..., 2, :] = amplitudes
        np.square(amplitudes, planes[..., 3, :])


def _series(square: Singles, second: float, fourth: float) -> Singles:
    """second · x² + fourth · x⁴."""
    terms = square * fourth
    terms += second
    terms *= square
    return terms
