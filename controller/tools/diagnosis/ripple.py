"""Looking for a sine across the aperture. Its frequency is in turns a spacing, along x and y."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, ndimage, optimize

from controller.antenna.columns import Floats

_PADDING, _MOST_CELLS, _TRIED = 4, 1 << 22, 8
_LONGEST, _HIGHEST = 1.3, 0.49  # a period, in apertures; and a frequency along one axis


def candidates(places: Floats, values: Floats) -> list[Floats]:
    """The frequencies at which the values at those places best match a sine that is 0 at (0, 0)."""
    cells = 1 if np.allclose(places, np.rint(places)) else 4  # to a spacing
    where, spans = np.rint(places * cells).astype(np.intp), np.ptp(places, axis=1)
    shape = [fft.next_fast_len(_PADDING * cells * int(span + 2)) if span else 1 for span in spans]
    if np.prod(shape) > _MOST_CELLS:
        return []
    grid = np.zeros(shape)
    np.add.at(grid, tuple(where % np.array(shape)[:, None]), values)
    sizes = np.abs(fft.fft2(grid).imag)
    frequencies = np.stack(np.meshgrid(*(fft.fftfreq(n, 1 / cells) for n in shape), indexing="ij"))
    half = frequencies[int(spans[1] > 0)] >= 0  # The other half is the same sines.
    peaks = (sizes == ndimage.maximum_filter(sizes, 3, mode="wrap")) & half
    peaks &= np.abs(frequencies).max(axis=0) <= 0.5
    found = frequencies[:, peaks].T[np.argsort(-sizes[peaks])]
    return [each for each in found[: 4 * _TRIED] if _possible(each, spans)][:_TRIED]


def refined(misfit: Callable[[Floats], float], starts: list[Floats], spans: Floats) -> Floats:
    """The frequency with the least misfit, near the best of those."""
    axes, start = spans > 0, min(starts, key=misfit)

    def whole(some: Floats) -> Floats:
        frequency = np.zeros(2)
        frequency[axes] = some
        return frequency

    def cost(some: Floats, /, *unused: Any, **named: Any) -> float:
        return misfit(whole(some)) if _possible(whole(some), spans) else 1e300

    steps = np.diag(0.15 / (spans[axes] + 1))
    simplex = np.vstack([start[axes], start[axes] + steps])
    options: Any = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e9}
    found = optimize.minimize(cost, start[axes], method="Nelder-Mead", options=options)
    return whole(found.x)


def _possible(frequency: Floats, spans: Floats) -> bool:
    """A longer period is a slope or a bend."""
    turns = float(np.abs(frequency) @ spans)
    return turns >= 1 / _LONGEST and bool(np.abs(frequency).max() <= _HIGHEST)
