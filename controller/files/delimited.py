"""Splitting text into cells: by a separator, by spaces, or under a rule of dashes."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, pairwise
from pathlib import Path

from controller.errors import InputError
from controller.files.cells import count_numbers, plain_name
from controller.files.text import MAX_LINE, numbered_lines

Row = tuple[int, list[str]]
IsHeader = Callable[[list[str]], bool]
_Line = tuple[int, str]

HEAD_ROWS = 1000  # A header is looked for this far.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces", ",": "commas"}
# A spreadsheet's error value starts with # too, but its row is data.
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?][,;\s]|N/A)|%|//|!)")
_RULE = re.compile(r"\s*[-=]{2,}(?:\s+[-=]+)+\s*")
_PROSE = {"and", "of", "the", "for", "then", "with", "are", "is"}
_LABELS = ("label", "name", "id", "beam", "target")
# Between spaces, one cell: quoted text, a date with its time, or a heading with its unit.
_WORD = re.compile(
    r'"[^"]*"'
    r"|(?:\d\d? [A-Za-z]{3,9} \d{4}|[A-Za-z]{3,9} \d\d?,? \d{4}|\d+[-/.]\w+[-/.]\d+)"
    r" +\d\d?:\S+(?: (?:[AP]M|UTC|GMT)\b)?"
    r"|\S+(?: angle\b)?(?: ?[(\[][^)\]]*[)\]])?",
    re.IGNORECASE,
)


def text_rows(path: Path, max_bytes: int, is_header: IsHeader) -> tuple[str, Iterator[Row]]:
    """The form of the text in words, and its rows. Comments are left out."""
    lines = (line for line in numbered_lines(path, max_bytes) if line[1].strip())
    head = list(islice(lines, HEAD_ROWS))
    for (_, text), (_, rule) in pairwise(head):
        if _RULE.fullmatch(rule) and is_header(_names(_cut(text, _starts(rule)))):
            return "fixed-width text", _ruled(chain(head, lines))
    separator, place, header = _layout(head, is_header)
    if header:
        head[place] = head[place][0], _uncommented(head[place][1])
    rows = _separated(path, chain(head, lines), separator, header)
    return f"a table split by {_SEPARATORS[separator]}", rows


def _names(cells: list[str]) -> list[str]:
    return [plain_name(cell) for cell in cells]


def _uncommented(text: str) -> str:
    return re.sub(r"^\s*(?:[#%!]+|//)(?![,;\t])", "", text)


def _split(text: str, separator: str, width: int = 0) -> list[str]:
    if separator == " ":
        cells = text.split()
        if len(cells) == width and '"' not in text:
            return cells
        return [word.strip('"') for word in _WORD.findall(text)]
    if '"' not in text:
        return text.split(separator)
    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return text.split(separator)


def _layout(head: list[_Line], is_header: IsHeader) -> tuple[str, int, list[str]]:
    """The separator, and the header's place and names. A title may look like one: take the last."""
    found: tuple[str, int, list[str]] | None = None
    commented, likely = False, ""
    for place, (_, text) in enumerate(head):
        comment = bool(_COMMENT.match(text))
        counts = {mark: count_numbers(_split(text, mark)) for mark in _SEPARATORS}
        if not comment:
            cells = _split(text, found[0], len(found[2])) if found else []
            if found and count_numbers(cells) and len(cells) == len(found[2]):
                return found
            best = max(counts, key=counts.__getitem__)
            if not likely and counts[best] >= max(2, len(_split(text, best)) / 3):
                likely = best
                if found and not commented:
                    return found
        if comment and (likely or (found and not commented)):
            continue
        for mark in "\t;|, ":
            names = _names(_split(_uncommented(text), mark))
            if is_header(names) and not (mark == " " and _PROSE & set(names)):
                found, commented = (mark, place, names), comment
                break
    return found if found and not commented else (likely or ",", 0, [])


def _separated(
    path: Path, lines: Iterator[_Line], separator: str, header: list[str]
) -> Iterator[Row]:
    width = len(header)
    open_quote = re.compile(rf'(?:^|[{separator}])"(?:[^"]|"")*$')
    for number, text in lines:
        if _COMMENT.match(text):
            cells = _split(text, separator, width)
            # "#3" is a label where the first column holds labels.
            labelled = header and header[0] in _LABELS and len(cells) == width
            if not (labelled and re.match(r"[#%!]\w", text) and count_numbers(cells) >= 2):
                continue
        while '"' in text and text.count('"') % 2 and open_quote.search(text):
            more = next(lines, None)
            if more is None or len(text) > MAX_LINE // 64:
                raise InputError(f"{path}, line {number}: a quote is never closed. Close it.")
            text += "\n" + more[1]
        cells = _split(text, separator, width)
        if "#" in text and not count_numbers(cells[-1:]):
            bare = _split(re.split(r"\s+#", text)[0], separator, width)
            if len(bare) >= width and count_numbers(bare[-1:]):
                cells = bare
        if separator == " " and len(cells) != width and _is_title(text, cells):
            cells = [text.strip()] if width else cells
        yield number, cells


def _is_title(text: str, cells: list[str]) -> bool:
    return text.lstrip()[:1].isalpha() and count_numbers(cells) < 2


def _starts(rule: str) -> list[int]:
    return [match.start() for match in re.finditer(r"\S+", rule)]


def _cut(text: str, starts: list[int]) -> list[str]:
    edges = [0]
    for start in starts[1:]:
        # A value wider than its rule sticks out to the left.
        while edges[-1] < start < len(text) and " " not in text[start - 1 : start + 1]:
            start -= 1
        edges.append(start)
    return [text[left:right].strip() for left, right in pairwise([*edges, len(text)])]


def _ruled(lines: Iterable[_Line]) -> Iterator[Row]:
    starts = [0]
    for (number, text), (_, after) in pairwise(chain(lines, [(0, "")])):
        if _RULE.fullmatch(after):
            starts = _starts(after)
            yield number, _cut(text, starts)
        elif not _RULE.fullmatch(text) and not _COMMENT.match(text):
            cells = _cut(text, starts)
            yield number, [text.strip()] if _is_title(text, cells) else cells
