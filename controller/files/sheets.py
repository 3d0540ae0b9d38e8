"""The table engine: finds the header and the rows in text, a workbook or JSON."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from controller.errors import InputError
from controller.files.cells import count_numbers, decimal_mark, plain_name
from controller.files.delimited import HEAD_ROWS, IsHeader, Row, text_rows
from controller.files.records import is_json, json_rows
from controller.files.text import check_readable, open_text
from controller.files.workbook import MARKS, workbook_rows

TitledRow = tuple[int, list[str], str]

_UNIT = re.compile(r"|deg\w*|rad\w*|[mµμun]?s|sec\w*|min|h|utcg?|k?m|db\w?|[kmg]?hz|v")
_STATISTIC = re.compile(r"\s*(?:Min|Max|Mean|Total|Std\.?) [A-Z]")
_NO_TITLE = re.compile(r"[\W_]*|#\s.*|sep=.?|(?:pass|access|interval|page)\W*\d+", re.IGNORECASE)


class Sheet:
    """One table. `header` is None if no row passes `is_header`; `sample` is its first rows."""

    def __init__(
        self, path: Path, form: str, name: str, unit: str, rows: Iterator[Row], is_header: IsHeader
    ) -> None:
        self.path, self.form, self.name, self.unit = path, form, name, unit
        self._is_header = is_header
        head = [row for row in islice(rows, HEAD_ROWS) if "".join(row[1]).strip()]
        place, start = self._find(head)
        self.header = None if place is None else [cell.strip() for cell in head[place][1]]
        self.above = head[: start if place is None else place]
        self._names = [plain_name(cell) for cell in self.header or ()]
        if self.header and start < len(head):
            units = head[start][1]
            if len(units) == len(self.header) and all(map(_UNIT.fullmatch, map(plain_name, units))):
                self.header = [
                    name if f"_{plain_name(name)}".endswith(f"_{plain_name(unit)}")
                    else f"{name} {unit}".strip()
                    for name, unit in zip(self.header, units, strict=True)
                ]  # fmt: skip
                start += 1
        self.sample = head[start:]
        self.decimal = decimal_mark(cell for _, cells in self.sample[:200] for cell in cells)
        self.left_out: list[str] = []
        self._rest = rows

    def _find(self, head: list[Row]) -> tuple[int | None, int]:
        """The place of the header, and of the first row after it."""
        place, first_numbers = None, len(head)
        for at, (_, cells) in enumerate(head):
            numbers = count_numbers(cells)
            if self._is_header([plain_name(cell) for cell in cells]):
                place = at
            elif place is not None and numbers:
                break
            elif numbers >= max(1 + (len(cells) != 2), sum(map(bool, cells)) / 3):
                first_numbers = min(first_numbers, at)
        if place is not None:
            for line, cells in head[:place]:
                if len(cells) == len(head[place][1]) and count_numbers(cells) == len(cells):
                    raise InputError(f"{self.where(line)}: stands above the header. Move it down.")
            return place, place + 1
        # A damaged first row is a row all the same, and no title.
        width = len(head[first_numbers][1]) if first_numbers < len(head) else 0
        while first_numbers and len(cells := head[first_numbers - 1][1]) == width:
            if not count_numbers(cells):
                break
            first_numbers -= 1
        return None, first_numbers

    def where(self, line: int) -> str:
        return f"{self.path}, {self.unit} {line}"

    def rows(self, width: int) -> Iterator[TitledRow]:
        """Rows of `width` cells, each with the last title line above it."""
        above = [" ".join(cells).strip() for _, cells in self.above]
        names = self._names
        if not names and above and sum(map(bool, self.above[-1][1])) == width:
            names = [plain_name(cell) for cell in self.above[-1][1]]
            above.pop()
        title = next((text for text in reversed(above) if not _NO_TITLE.fullmatch(text)), "")
        statistics, started, skipped, unused = False, False, 0, ""
        for line, cells in chain(self.sample, self._rest):
            if statistics and cells and _STATISTIC.match(" ".join(cells)):
                skipped += 1
                continue
            if len(cells) != width or not cells[0][:1].isdigit():
                filled = [text for cell in cells if (text := cell.strip())]
                if not count_numbers(filled):
                    found = [plain_name(cell) for cell in cells]
                    if found == names or all(map(_NO_TITLE.fullmatch, filled)):
                        continue
                    if self._is_header(found):
                        raise InputError(
                            f"{self.where(line)}: this header differs from the first. "
                            "Give every part the same columns, or split the file."
                        )
                    words = len(filled) == 1 or len(cells) != width
                    if words and self.unit != "record" and not filled[0][0].isdigit():
                        text = " ".join(filled)
                        statistics = text.lower().endswith("statistics")
                        if not statistics:
                            title, unused = text, f"the text at {self.unit} {line}"
                        continue
                if len(cells) > width and not "".join(cells[width:]).strip():
                    cells = cells[:width]
                elif names and len(cells) < width and not any(names[len(cells) :]):
                    cells = cells + [""] * (width - len(cells))
                elif len(cells) != width:
                    raise InputError(
                        f"{self.where(line)}: has {len(cells)} cells, not {width}. "
                        "Give it one for each column, and quote any that holds the separator."
                    )
            if unused and not started:
                self.left_out.append(unused)
            started, unused = True, ""
            yield line, cells, title
        if skipped:
            self.left_out.append(f"{skipped:,} rows of statistics")
        if unused:
            self.left_out.append(unused)


def head_of(path: Path, max_bytes: int) -> str:
    """The start of a file, by which its format is known; nothing for a workbook."""
    check_readable(path, max_bytes)
    with path.open("rb") as raw:
        if raw.read(4) in MARKS:
            return ""
    with open_text(path, max_bytes) as file:
        return file.read(1 << 16) or " "


def open_sheets(path: Path, max_bytes: int, is_header: IsHeader) -> list[Sheet]:
    """The file's tables that have such a header, or else those that have any rows."""
    head = head_of(path, max_bytes)
    if not head:
        parts = [(f"sheet {name!r}", name, "row", rows) for name, rows in workbook_rows(path)]
    elif is_json(head):
        parts = [("JSON", *part) for part in json_rows(path, head, max_bytes)]
    else:
        form, rows = text_rows(path, max_bytes, is_header)
        parts = [(form, "", "line", rows)]
    sheets = [Sheet(path, *part, is_header) for part in parts]
    return [sheet for sheet in sheets if sheet.header] or [s for s in sheets if s.sample]
