"""A curve with far more points than pixels, cut down to those that show."""

import numpy as np

from controller.antenna.columns import Floats

_COLUMNS = 2048  # About three to a pixel of the widest panel, so an SVG bears some zooming.


def thinned(curve: Floats) -> Floats:
    """Of rows (x, y) at even steps of x: the ends, and the lowest and highest of each column."""
    if len(curve) <= 4 * _COLUMNS:
        return curve
    kept, start = {0, len(curve) - 1}, 0
    for column in np.array_split(curve[:, 1], _COLUMNS):
        known = np.nan_to_num(column, nan=-np.inf)
        kept |= {start + int(np.argmin(known)), start + int(np.argmax(known))}
        start += len(column)
    return curve[sorted(kept)]
