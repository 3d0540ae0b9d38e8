"""Each reading of a measurement, as a table that `verify` can judge again."""

from itertools import count
from pathlib import Path

from controller.files.lines import CsvFile

_COLUMNS = (
    *("az_deg", "el_deg", "probe_az_deg", "probe_el_deg"),
    *("power_db", "swept", "carrier_hz", "simulated"),
)


class ReadingsLog:
    """With no file, it holds them, for the case that the measurement is cut short."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._file = path, CsvFile(path, _COLUMNS) if path else None
        self._rows: list[list[float]] = []

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, *reading: float) -> None:
        self._rows.append([round(each, 6) + 0 for each in reading])
        if self._file is not None:
            self._file.add(self._rows[-1:])

    def rescue(self, beside: Path | None) -> str:
        """Make sure that they are in a file, which replaces no other, and say where."""
        if not self._rows:
            return ""
        if self._path is None:
            stem = (beside or Path("measure")).with_suffix("")
            names = (Path(f"{stem}-readings{f'-{k}' * (k > 1)}.csv") for k in count(1))
            self._path = next(name for name in names if not name.exists())
            try:
                self._file = CsvFile(self._path, _COLUMNS)
                self._file.add(self._rows)
            except OSError as error:
                lines = (",".join(map(str, row)) for row in (_COLUMNS, *self._rows))
                return "\n".join([f"{self._path}: {error.strerror}. The readings were:", *lines])
        return f"The {len(self):,} readings so far are in {self._path}."

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
