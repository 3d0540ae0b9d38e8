"""The pattern of any currents, on the T plane (eqs. 1, 10 and 23)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.antenna.geometry import Geometry
from controller.antenna.grid import Grid, advances
from controller.antenna.line_sum import LineSum
from controller.antenna.profile import centred
from controller.antenna.sampling import Phasors

_MOST_WAVES = 1 << 21  # Elements times directions along one axis. Past this, FFTs are cheaper.


def currents_of(aperture: Geometry, delays: Floats, amplitudes: Floats | None = None) -> Phasors:
    """Eq. 1's terms for delays in radians. The taper alone, in phase, sums to 1."""
    taper = aperture.weights.reshape(delays.shape)
    currents = taper / taper.sum() * np.exp(-1j * delays)
    return np.asarray(currents if amplitudes is None else currents * amplitudes, np.complex64)


def array_factor(aperture: Grid, currents: Phasors, tx: Floats, ty: Floats) -> Phasors:
    """Eq. 1 at [i, j] for T = (tx[i], ty[j]), with its phase referred to the middle of column 0.

    The sum is separable, so the whole grid is two matrix products. Rows either side of the middle
    share a cosine and a sine, which makes the larger product a real one, at half the cost.
    """
    (dx, dy), nx = aperture.spacing_wavelengths, aperture.nx
    if max(len(tx) * nx, len(ty) * aperture.ny) > _MOST_WAVES:
        return _long_array_factor(currents, tx * dx, ty * dy)
    rows = currents.astype(np.complex64, copy=False) @ advances(ty * dy, np.arange(aperture.ny)).T
    half = nx // 2
    upper, lower = rows[nx - half :], rows[:half][::-1]
    pairs = np.vstack([upper + lower, 1j * (upper - lower), rows[half : nx - half]])
    along_x = advances(tx * dx, centred(nx)[nx - half :])
    waves = np.hstack([along_x.real, along_x.imag, np.ones((len(tx), nx % 2), np.float32)])
    field: Phasors = (waves @ np.ascontiguousarray(pairs).view(np.float32)).view(np.complex64)
    return field


def _long_array_factor(currents: Phasors, turns_x: Floats, turns_y: Floats) -> Phasors:
    """The same grid, by FFT along the longer axis and by a matrix product along the shorter."""
    nx, ny = currents.shape
    if nx >= ny:
        return LineSum(currents).at(turns_x) @ advances(turns_y, np.arange(ny)).T
    rows = LineSum(currents.T).at(turns_y) * advances(turns_y, np.array([(ny - 1) / 2]))
    return advances(turns_x, centred(nx)) @ rows.T


def cut_sum(aperture: Grid, currents: Phasors, axis: int, across: float) -> LineSum:
    """Eq. 1 along `axis`, where the other axis has T = `across`. The plane sums to one line."""
    turns = np.array([across * aperture.spacing_wavelengths[1 - axis]])
    waves = advances(turns, centred(aperture.shape[1 - axis]))[0].astype(complex)
    return LineSum((waves @ currents if axis else currents @ waves).astype(np.complex64))


def path_sum(aperture: Grid, currents: Phasors) -> Callable[[Floats], Phasors]:
    """Eq. 1 at rows of any T: by FFT along the longer axis, and term by term along the shorter."""
    long = int(aperture.ny > aperture.nx)
    lines, places = LineSum(currents.T if long else currents), centred(aperture.shape[1 - long])

    def at(t: Floats) -> Phasors:
        turns = t * aperture.spacing_wavelengths
        return np.asarray((lines.at(turns[:, long]) * advances(turns[:, 1 - long], places)).sum(1))

    return at


def level_db(field: NDArray[Any], floor_db: float) -> Floats:
    """The magnitude of a field in dB, in place where it can be: a large map is mostly this."""
    level: Floats = np.abs(field)
    np.maximum(level, 10 ** (floor_db / 20), out=level)
    np.log(level, out=level)  # numpy vectorises this, and not log10.
    level *= 20 / math.log(10)
    return level
