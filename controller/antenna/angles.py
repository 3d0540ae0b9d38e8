"""Checking the angles that a caller passes in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.antenna.columns import Floats
from controller.errors import InputError


def are_plain(az_deg: Any, el_deg: Any, *others: Any) -> bool:
    """Whether these are a lone dwell's numbers, which `finite_columns` would accept."""
    for number in (az_deg, el_deg, *others):
        if not (isinstance(number, (float, int)) and -1e300 < number < 1e300):
            return False
    return bool(-90 <= el_deg <= 180)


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


def checked_frequency(frequency_hz: Any) -> float | None:
    if frequency_hz is None:
        return None
    (hertz,) = finite_columns(frequency_hz=frequency_hz)
    if hertz.ndim or hertz <= 0:
        raise InputError("frequency_hz must be one number of hertz, above 0.")
    return float(hertz)


def receives(tx_rx: ArrayLike) -> NDArray[np.bool_]:
    words = np.asarray(tx_rx, object)
    if not np.isin(words, ("tx", "rx")).all():
        raise InputError('tx_rx is "tx" to transmit, or "rx" to receive.')
    return np.asarray(words == "rx")
