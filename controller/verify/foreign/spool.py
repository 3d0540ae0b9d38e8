"""A record for each dwell, which waits on disk, and may come in any order."""

import tempfile
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Spool:
    def __init__(self, dwells: int, fields: list[tuple[str, str, tuple[int]]]) -> None:
        self.kind = np.dtype(fields)
        self._places = np.full(dwells, -1, np.int64)
        self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @property
    def holds(self) -> NDArray[np.bool_]:
        return self._places >= 0

    def has(self, dwell: int) -> bool:
        return bool(self._places[dwell] >= 0)

    def put(self, dwell: int, *values: Any) -> None:
        """It replaces any that the dwell has."""
        place = self._file.seek(0, 2)
        try:
            self._file.write(np.array(values, self.kind).tobytes())
        except OSError as error:
            raise OSError(error.errno, error.strerror, tempfile.gettempdir()) from None
        self._places[dwell] = place

    def take(self, dwells: Sequence[int]) -> NDArray[np.void]:
        records = bytearray()
        for dwell in dwells:
            self._file.seek(self._places[dwell])
            records += self._file.read(self.kind.itemsize)
        return np.frombuffer(records, self.kind)
