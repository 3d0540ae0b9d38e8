"""Results as CSV and as JSON, written as they come."""

import csv
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any, TextIO

from controller.files.output import as_cell
from controller.verify.result import COLUMNS, Result, cells_of

_LABEL = COLUMNS.index("label")


class CsvResults:
    def __init__(self, path: Path) -> None:
        self._file = path.open("w", newline="", encoding="utf-8")
        self._writer = csv.writer(self._file, lineterminator="\n")
        self._writer.writerow(COLUMNS)

    def add(self, results: list[Result]) -> None:
        for result in results:
            cells = cells_of(result)
            if result.label:
                cells = (*cells[:_LABEL], as_cell(result.label), *cells[_LABEL + 1 :])
            self._writer.writerow(cells)
        self._file.flush()

    def close(self) -> None:
        self._file.close()


class JsonResults:
    """Holds the rows on disk until the summary that goes before them is known."""

    def __init__(self) -> None:
        self._rows = tempfile.SpooledTemporaryFile(1 << 20, "w+")  # noqa: SIM115
        self._separator = "\n"

    def add(self, results: list[Result]) -> None:
        for result in results:
            self._rows.write(self._separator + json.dumps(result.as_dict()))
            self._separator = ",\n"

    def write(self, head: dict[str, Any], stream: TextIO) -> None:
        stream.write(json.dumps(head)[:-1] + ', "results": [')
        self._rows.seek(0)
        shutil.copyfileobj(self._rows, stream)
        stream.write("\n]}\n")

    def close(self) -> None:
        self._rows.close()
