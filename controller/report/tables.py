"""Results as CSV and as JSON, written as they come."""

import json
import tempfile
from pathlib import Path
from typing import Any, TextIO

from controller.files.lines import CsvFile
from controller.files.output import as_cell
from controller.verify.result import COLUMNS, Results


class CsvResults:
    def __init__(self, path: Path) -> None:
        self._file = CsvFile(path, COLUMNS)
        self.close = self._file.close

    @property
    def count(self) -> int:
        return self._file.count

    def add(self, results: Results) -> None:
        labels = [label and as_cell(label) for label in results["label"]]
        self._file.add(results.replaced("label", labels).cells())


class JsonResults:
    """Holds the rows on disk until the summary that goes before them is known."""

    def __init__(self) -> None:
        self._rows = tempfile.SpooledTemporaryFile(1 << 20, buffering=0)  # noqa: SIM115
        self._count = 0

    def add(self, results: Results) -> None:
        rows = (dict(zip(COLUMNS, cells, strict=True)) for cells in results.cells())
        data = "".join(json.dumps(row) + "\n" for row in rows).encode()
        try:
            while data:
                data = data[self._rows.write(data) :]
        except OSError as error:
            why = f"{error.strerror}. The JSON has only the first {self._count:,} rows"
            raise OSError(error.errno, why, tempfile.gettempdir()) from None
        self._count += len(results)

    def write(self, head: dict[str, Any], stream: TextIO) -> None:
        stream.write(json.dumps(head)[:-1] + ', "results": [')
        self._rows.seek(0)
        left, separator, rest = self._count, "\n", b""
        while left and (block := self._rows.read(1 << 20)):
            *lines, rest = (rest + block).split(b"\n")
            if lines := lines[:left]:
                stream.write(separator + b",\n".join(lines).decode())
                left, separator = left - len(lines), ",\n"
        stream.write("\n]}\n")

    def close(self) -> None:
        self._rows.close()
