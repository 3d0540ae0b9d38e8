"""Finds the header and the rows of a table, in text, a workbook or JSON."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from controller.errors import InputError
from controller.files.cells import count_numbers, decimal_mark, is_placeholder, plain_name
from controller.files.delimited import HEAD_ROWS, IsHeader, Line, Row, text_rows
from controller.files.records import is_json, json_rows
from controller.files.text import check_readable, open_text
from controller.files.workbook import MARKS, workbook_rows

TitledRow = tuple[int, list[str], str]

_UNIT = re.compile(r"|deg\w*|rad\w*|[mµμun]?s|sec\w*|min|h|utcg?|k?m|db\w?|[kmg]?hz|v")
_STATISTIC = re.compile(r"\s*(?:Min|Max|Mean|Total|Std\.?) [A-Z]")
_NO_TITLE = re.compile(
    r"[\W_]*|#\s.*|sep=.?|\s*(?:pass|access|interval|page|orbit)\W*\d+\W*", re.IGNORECASE
)
_LINES_NAMED = 8


class Lines:
    """Lines that were left out for one reason: how many, and the first few."""

    def __init__(self) -> None:
        self._count = 0
        self._first: list[int] = []

    def add(self, line: int) -> None:
        self._count += 1
        self._first += [line] * (self._count <= _LINES_NAMED)

    def told(self, what: str, unit: str) -> list[str]:
        many, more = "s" * (self._count > 1), " and more" * (self._count > _LINES_NAMED)
        places = f"{unit}{many} {', '.join(map(str, self._first))}{more}"
        return [f"{self._count:,} row{many} {what}, at {places}"] * bool(self._count)


class Sheet:
    """One table. `header` is None if no row passes `is_header`; `sample` is its first rows.

    `comments` is filled as the `rows` are read, and is emptied here.
    """

    def __init__(
        self,
        path: Path,
        form: str,
        name: str,
        unit: str,
        rows: Iterator[Row],
        is_header: IsHeader,
        comments: list[Line] | None = None,
        head_rows: int = HEAD_ROWS,
    ) -> None:
        self.path, self.form, self.name, self.unit = path, form, name, unit
        self._is_header, self._comments = is_header, [] if comments is None else comments
        raw = list(islice(rows, head_rows))
        head = [row for row in raw if "".join(row[1]).strip()]
        place, start = self._find(head)
        self.header = None if place is None else [cell.strip() for cell in head[place][1]]
        self.above = head[: start if place is None else place]
        self._names = [plain_name(cell) for cell in self.header or ()]
        if self.header and (whole := _with_units(self.header, head[start : start + 1])):
            self.header, start = whole, start + 1
        self.sample = head[start:]
        self.decimal = decimal_mark(cell for _, cells in self.sample[:200] for cell in cells)
        self.left_out: list[str] = []
        self.open_ended = False  # Whether a row may have more cells than are asked for.
        top = (head[start - 1][0] if start else 0) if self.unit != "record" else -1
        first = self.sample[0][0] if self.sample else 0
        self.preamble = sorted(
            [(line, " ".join(filter(None, cells))) for line, cells in self.above]
            + [(line, text) for line, text in self._comments if line < first]
        )
        self._comments[:] = [each for each in self._comments if each[0] > top]
        kept = raw[raw.index(head[start - 1]) + 1 :] if start else raw
        self._body = chain(kept, rows)

    def _find(self, head: list[Row]) -> tuple[int | None, int]:
        """The place of the header, and of the first row after it."""
        place, first_numbers = None, len(head)
        for at, (_, cells) in enumerate(head):
            numbers = count_numbers(cells)
            whole = _with_units(cells, head[at + 1 : at + 2]) or cells
            if numbers < len(cells) / 2 and (self._is_header(cells) or self._is_header(whole)):
                place = at
            elif place is not None and numbers:
                break
            elif numbers >= max(1 + (len(cells) != 2), sum(map(bool, cells)) / 3):
                first_numbers = min(first_numbers, at)
        if place is not None:
            for line, cells in head[:place]:
                if len(cells) == len(head[place][1]) and count_numbers(cells) == len(cells):
                    raise InputError(
                        f"{self.where(line)}: these numbers stand above the header. Move them down."
                    )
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

    def rows(self, width: int, needed: int) -> Iterator[TitledRow]:
        """Rows of `width` cells, each with the last title above it. Only `needed` cells are used.

        Once they have all been read, `left_out` names every other line that held anything.
        """
        above = [" ".join(cells).strip() for _, cells in self.above]
        names = self._names
        if not names and above and sum(map(bool, self.above[-1][1])) == width:
            names = [plain_name(cell) for cell in self.above[-1][1]]
            above.pop()
        title = next((text for text in reversed(above) if not _NO_TITLE.fullmatch(text)), "")
        kinds = self._kinds(width)
        skipped: defaultdict[str, Lines] = defaultdict(Lines)
        statistics, empty = False, list[int]()
        for line, cells in self._body:
            while self._comments and self._comments[0][0] < line:
                skipped["of comment"].add(self._comments.pop(0)[0])
            if statistics and cells and _STATISTIC.match(" ".join(cells)):
                skipped["of statistics"].add(line)
                continue
            if len(cells) != width or not cells[0][:1].isdigit():
                if not (filled := list(filter(None, map(str.strip, cells)))):
                    empty += [line] * (len(empty) < HEAD_ROWS)
                    continue
                if (text := self._as_text(line, cells, filled, names, width)) is not None:
                    statistics = text.lower().endswith("statistics") or (statistics and not text)
                    if text and not statistics:
                        skipped["of text"].add(line)
                        title = title if _NO_TITLE.fullmatch(text) else text
                    continue
                if len(cells) != width and any(
                    place < len(cells) and _is_word(cells[place]) and cells[place] != kind
                    for place, kind in kinds.items()
                ):
                    skipped["of another kind"].add(line)
                    continue
                cells = self._fitted(line, cells, names, width, needed)
            while empty:  # A spreadsheet's error values come as empty cells too.
                skipped["with no values"].add(empty.pop(0))
            yield line, cells, title
        for line, _ in self._comments:
            skipped["of comment"].add(line)
        if self.above:
            self.left_out.append(f"the text down to {self.unit} {self.above[-1][0]}")
        for what, lines in skipped.items():
            self.left_out += lines.told(what, self.unit)

    def _as_text(
        self, line: int, cells: list[str], filled: list[str], names: list[str], width: int
    ) -> str | None:
        """What a row that is no data says: nothing, for a rule or the header again."""
        text = " ".join(filled)
        if all(map(is_placeholder, filled)):
            return None
        if [plain_name(cell) for cell in cells] == names or re.fullmatch(r"[\W_]{3,}", text):
            return ""
        if _NO_TITLE.fullmatch(text) and re.search(r"\w", text):
            return text
        if count_numbers(filled):
            return None
        if self._is_header(cells):
            raise InputError(
                f"{self.where(line)}: this header differs from the first. "
                "Give every part the same columns, or split the file."
            )
        words = len(filled) == 1 or len(cells) != width
        return text if words and self.unit != "record" and not text[0].isdigit() else None

    def _kinds(self, width: int) -> dict[int, str]:
        """The places at which every full row has the same word, such as its record's type."""
        full = [cells for _, cells in self.sample if len(cells) == width and count_numbers(cells)]
        return {
            place: column[0]
            for place, column in enumerate(zip(*full, strict=True))
            if len(full) > 1 and len(set(column)) == 1 and _is_word(column[0])
        }

    def _fitted(
        self, line: int, cells: list[str], names: Sequence[str], width: int, needed: int
    ) -> list[str]:
        """A row may lack, or have to spare, only a last cell that could be a blank flag."""
        spare = "" if self.open_ended else "".join(cells[width:]).strip()
        if len(cells) >= width and not re.search(r"\w", spare) and (not spare or needed < width):
            return cells[:width]
        unnamed = names and not any(names[len(cells) :])
        flags = (row[-1] for _, row in self.sample if len(row) == width)
        flagless = needed <= len(cells) == width - 1 and not re.search(r"\w", "".join(flags))
        if len(cells) < width and (unnamed or flagless):
            return cells + [""] * (width - len(cells))
        raise InputError(
            f"{self.where(line)}: has {len(cells)} cell{'s' * (len(cells) > 1)}, not {width}. "
            "Give it one for each column, and quote any that holds the separator."
        )


def _with_units(names: list[str], below: list[Row]) -> list[str] | None:
    """The names with their units, if the row below is one of units."""
    units = below[0][1] if below else []
    if len(units) != len(names) or count_numbers(units[:1]):
        return None
    plain = list(map(plain_name, units))
    if not any(plain) or not all(map(_UNIT.fullmatch, plain)):
        return None
    return [
        name if f"_{plain_name(name)}".endswith(f"_{word}") else f"{name} {unit}".strip()
        for name, unit, word in zip(names, units, plain, strict=True)
    ]


def _is_word(cell: str) -> bool:
    return cell.strip()[:1].isalpha() and not is_placeholder(cell)


def head_of(path: Path, max_bytes: int) -> str:
    """The start of a file, by which its format is known; nothing for a workbook."""
    check_readable(path, max_bytes)
    with path.open("rb") as raw:
        if raw.read(4) in MARKS:
            return ""
    with open_text(path, max_bytes) as file:
        return file.read(1 << 16) or " "


def open_sheets(path: Path, head: str, max_bytes: int, is_header: IsHeader) -> list[Sheet]:
    """The file's tables that have such a header, or else those that have any rows."""
    comments: list[Line] = []
    if not head:
        parts = [(f"sheet {name!r}", name, "row", rows) for name, rows in workbook_rows(path)]
    elif is_json(head):
        parts = [("JSON", *part) for part in json_rows(path, head, max_bytes)]
    else:
        form, rows = text_rows(path, max_bytes, is_header, comments.append)
        parts = [(form, "", "line", rows)]
    sheets = [Sheet(path, *part, is_header, comments) for part in parts]
    return [sheet for sheet in sheets if sheet.header] or [s for s in sheets if s.sample]
