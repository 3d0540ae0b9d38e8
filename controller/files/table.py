"""Small tables of measurements, as spreadsheets and instruments save them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.files.cells import plain_name, to_number
from controller.files.sheets import open_sheets

_MAX_BYTES = 256 << 20


@dataclass(frozen=True)
class Table:
    """`names` are in lower case, with _ for all punctuation: `S21 (deg)` is `s21_deg`."""

    path: Path
    names: list[str]
    lines: list[int]
    rows: list[list[str]]
    decimal: str = ""

    def texts(self, name: str) -> list[str]:
        place = self.names.index(name)
        return [row[place] for row in self.rows]

    def numbers(self, name: str) -> NDArray[np.float64]:
        values = []
        decimal = None if name.endswith(("_deg", "_rad", "_db")) else self.decimal
        for line, cell in zip(self.lines, self.texts(name), strict=True):
            try:
                values.append(to_number(cell, decimal))
            except ValueError as fix:
                raise InputError(f"{self.path}, line {line}: {name} is {cell!r}. {fix}") from None
        return np.array(values)


def read_table(path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    """The rows under the line that `is_header` accepts; `wanted` describes that line."""
    sheets = [sheet for sheet in open_sheets(path, _MAX_BYTES, is_header) if sheet.header]
    if len(sheets) > 1:
        names = ", ".join(sheet.name for sheet in sheets)
        raise InputError(f"{path}: has several tables ({names}). Save one of them alone.")
    for sheet in sheets:
        table = Table(path, [plain_name(c) for c in sheet.header or ()], [], [], sheet.decimal)
        for line, cells, _ in sheet.rows(len(table.names)):
            table.lines.append(line)
            table.rows.append([cell.strip() for cell in cells])
        if table.rows:
            return table
    raise InputError(f"{path}: needs rows under a header with {wanted}.")
