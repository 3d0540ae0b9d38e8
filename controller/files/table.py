"""Small tables of measurements, as spreadsheets and instruments save them."""

import csv
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.files.text import open_text

_MAX_BYTES = 256 << 20


@dataclass(frozen=True)
class Table:
    """`names` are in lower case, with _ for all punctuation: `S21 (deg)` is `s21_deg`."""

    path: Path
    names: list[str]
    lines: list[int]
    rows: list[list[str]]

    def texts(self, name: str) -> list[str]:
        place = self.names.index(name)
        return [row[place] for row in self.rows]

    def numbers(self, name: str) -> NDArray[np.float64]:
        values = []
        for line, cell in zip(self.lines, self.texts(name), strict=True):
            try:
                values.append(float(cell.replace(",", ".").replace("−", "-").rstrip("°")))
            except ValueError:
                values.append(math.nan)
            if not math.isfinite(values[-1]):
                raise InputError(f"{self.path}, line {line}: {name} is {cell!r}. Write a number.")
        return np.array(values)


def read_table(path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    """The rows under the first line that `is_header` accepts; `wanted` describes that line."""
    table, separator = None, ","
    with open_text(path, _MAX_BYTES) as file:
        for line, text in enumerate(file, 1):
            if not text.strip(" ,;\t\n") or text.lstrip().startswith("#"):
                continue
            if table is None:
                separator = next((mark for mark in "\t;," if mark in text), " ")
            cells = next(
                csv.reader([text.strip(" \n")], delimiter=separator, skipinitialspace=True)
            )
            names = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]
            if table is None:
                table = Table(path, names, [], []) if is_header(names) else None
            elif len(cells) != len(table.names):
                raise InputError(
                    f"{path}, line {line}: has {len(cells)} cells, not {len(table.names)}."
                )
            elif names != table.names:
                table.lines.append(line)
                table.rows.append([cell.strip() for cell in cells])
    if table is None or not table.rows:
        raise InputError(f"{path}: needs rows under a header with {wanted}.")
    return table
