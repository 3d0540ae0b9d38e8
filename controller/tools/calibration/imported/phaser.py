"""The lists that Analog Devices' Phaser scripts save, read without running any of their code.

A pickle is a program that may call whatever it names. Here the only names that it can use are
those of numpy's numbers and arrays, and each is answered by a stand-in that just keeps bytes.
"""

import io
import pickle
import pickletools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controller.antenna.columns import Complexes, Floats
from controller.errors import InputError
from controller.files.text import check_regular
from firmware_proto.description import Sense

_NAMES = {"phase": "phase_cal_val.pkl", "gain": "gain_cal_val.pkl"}
_MAX_BYTES = 1 << 16


class _Held:
    """Stands for a dtype or an array."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


def _numbers(dtype: _Held, data: Any) -> list[float]:
    (kind, *_), order = dtype.arguments, dtype.state[1]
    if kind not in ("f4", "f8", "i4", "i8"):
        raise pickle.UnpicklingError(f"it holds values of the type {kind!r}")
    return [float(each) for each in np.frombuffer(bytes(memoryview(data)), order + kind)]


_STAND_INS = {
    **dict.fromkeys(("dtype", "ndarray", "_reconstruct"), _Held),
    "scalar": lambda dtype, data: _numbers(dtype, data)[0],
    "_frombuffer": lambda data, dtype, *shape: _numbers(dtype, data),
    "encode": lambda text, encoding: str(text).encode("latin-1"),
}


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] not in ("numpy", "_codecs") or name not in _STAND_INS:
            raise pickle.UnpicklingError(f"it would run {module}.{name}")
        return _STAND_INS[name]


def lists_in(paths: Sequence[Path]) -> dict[str, Path]:
    """The phase list and the gain list, if those paths are a Phaser's. One finds the other."""
    if len(paths) == 1 and paths[0].is_dir():
        paths = [file for name in _NAMES.values() if (file := paths[0] / name).exists()]
    if not any(path.suffix.lower() == ".pkl" for path in paths):
        return {}
    found = {kind: path for path in paths for kind in _NAMES if kind in path.name.lower()}
    if len(found) != len(paths):
        raise InputError(
            f"{paths[-1]}: give one list with phase in its name, and one with gain, as in "
            f"{' and '.join(_NAMES.values())}."
        )
    for kind, other in zip(_NAMES, reversed(_NAMES), strict=True):
        if kind not in found:
            beside = found[other].with_name(found[other].name.replace(other, kind))
            found |= {kind: beside} if beside != found[other] and beside.exists() else {}
    return found


def read_lists(files: dict[str, Path], count: int, sense: Sense) -> Complexes:
    """Each element's S21, which those corrections undo."""
    added_deg = _read(files["phase"], count) if "phase" in files else np.zeros(count)
    factors = _read(files["gain"], count) if "gain" in files else np.ones(count)
    if not (0.01 <= factors.min() <= factors.max() <= 100):
        raise InputError(f"{files['gain']}: its values must be factors near 1.")
    way = 1 if sense == "delay" else -1
    return np.asarray(np.exp(1j * way * np.radians(added_deg)) / factors)


def _read(path: Path, count: int) -> Floats:
    check_regular(path)
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES)
        for operation, argument, _ in pickletools.genops(data):
            if "PUT" in operation.name and int(argument or 0) > _MAX_BYTES:  # It would fill memory.
                raise pickle.UnpicklingError("it is damaged")
        found = _Reader(io.BytesIO(data)).load()
        if isinstance(found, _Held):
            found = _numbers(found.state[2], found.state[4])
        if not isinstance(found, list | tuple) or {type(each) for each in found} - {int, float}:
            raise pickle.UnpicklingError("it holds something else")
        values = np.array(found, float)
    except Exception as error:  # A damaged pickle can raise almost anything.
        raise InputError(f"{path}: is not a pickled list of numbers: {error}.") from None
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(f"{path}: needs a finite number for each of the rig's {count} elements.")
    return values
