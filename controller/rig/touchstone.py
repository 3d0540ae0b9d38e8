"""Touchstone files."""

import warnings
from pathlib import Path

import numpy as np

from controller.antenna.columns import Complexes, Floats
from controller.errors import InputError
from controller.files.text import open_text

_MAX_BYTES = 64 << 20


def read_network(path: Path) -> tuple[Floats, Complexes]:
    """Its frequencies, and its S-matrix at each."""
    try:
        # Not skrf.Network, which would try to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError("Touchstone files need: pip install 'beamsteer[touchstone]'") from None
    with open_text(path, _MAX_BYTES) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            parsed = Touchstone(file)
            hertz, through = parsed.f, parsed.s[:, 1:, 0]
            if (
                parsed.parameter.lower() != "s"
                or not through.size
                or not np.isfinite(through).all()
            ):
                raise ValueError("it has no finite S-parameters")
        except Exception as error:  # The parser raises whatever a bad line leads it into.
            raise InputError(f"{path}: is not a Touchstone file with an S21: {error}.") from None
    return hertz, parsed.s


def read_s21(path: Path, frequency_hz: float) -> tuple[Floats, Floats, Floats]:
    """Frequencies, which take in that one; and the magnitude and unwrapped phase at each."""
    hertz, matrices = read_network(path)
    s21 = matrices[:, 1, 0]
    if not hertz[0] * (1 - 1e-9) <= frequency_hz <= hertz[-1] * (1 + 1e-9):
        raise InputError(
            f"{path}: covers {hertz[0]:.6g} to {hertz[-1]:.6g} Hz, which leaves out the rig's "
            f"array.frequency_hz = {frequency_hz:.6g}."
        )
    return hertz, np.abs(s21), np.unwrap(np.angle(s21))
