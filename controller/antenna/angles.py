"""Checking the angles that a caller passes in."""

import numpy as np
from numpy.typing import ArrayLike

from controller.antenna.frames import Floats
from controller.errors import InputError


def finite_columns(**columns: ArrayLike) -> list[Floats]:
    """A caller's numbers as arrays of one shape, or an error that names the bad one."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(values, float) for values in columns.values()))
    except (TypeError, ValueError) as error:
        raise InputError(f"{', '.join(columns)} must be numbers of one shape: {error}") from None
    for name, values in zip(columns, arrays, strict=True):
        if not np.isfinite(values).all():
            raise InputError(f"{name} must be a finite number, not NaN or infinity.")
        if name == "el_deg" and ((values < -90) | (values > 180)).any():
            raise InputError("el_deg must be from -90 to 90, or up to 180 for a flipped pass.")
    return list(arrays)
