"""Splitting text into cells: by a separator, by spaces, or under a rule of dashes."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, pairwise
from pathlib import Path

from controller.errors import InputError
from controller.files.cells import count_numbers, is_placeholder, plain_name
from controller.files.text import MAX_LINE, numbered_lines

Row = tuple[int, list[str]]
IsHeader = Callable[[list[str]], bool]
Line = tuple[int, str]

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
    r"|[^\s(\[]+(?: angle\b)?(?: ?\([^)]*\)\S*?)?(?: {0,3}\[[^\]]*\])?(?!\S)|\S+",
    re.IGNORECASE,
)


def text_rows(
    path: Path, max_bytes: int, is_header: IsHeader, on_comment: Callable[[Line], object]
) -> tuple[str, Iterator[Row]]:
    """The form of the text in words, and its rows."""
    lines = (line for line in numbered_lines(path, max_bytes) if line[1].strip())
    return rows_of_lines(path, list(islice(lines, HEAD_ROWS)), lines, is_header, on_comment)


def is_comment(text: str) -> bool:
    return not text.strip() or bool(_COMMENT.match(text))


def rows_of_lines(
    path: Path,
    head: list[Line],
    lines: Iterator[Line],
    is_header: IsHeader,
    on_comment: Callable[[Line], object],
) -> tuple[str, Iterator[Row]]:
    """The form is judged by the `head` alone."""
    if message := _logged_message(head, is_header):
        return f"a flight log's {message} messages", _messages(chain(head, lines), message)
    for (_, text), (_, rule) in pairwise(head):
        if _RULE.fullmatch(rule) and is_header(_cut(text, _starts(rule))):
            return "fixed-width text", _ruled(chain(head, lines), on_comment)
    separator, place, header = _layout(head, is_header)
    if header:
        head[place] = head[place][0], _uncommented(head[place][1])
    rows = _separated(
        path, chain(head, lines), separator, head[place] if header else None, on_comment
    )
    return f"a table split by {_SEPARATORS[separator]}", rows


def _logged_message(head: list[Line], is_header: IsHeader) -> str | None:
    """ArduPilot's text log has many tables, each declared by an FMT line. ATT is its attitude."""
    declared = [_fields(text) for _, text in head if text.startswith("FMT,")]
    fitting = [fields[3] for fields in declared if is_header(fields[5:])]
    return min(fitting, key=lambda name: name != "ATT", default=None)


def _messages(lines: Iterable[Line], name: str) -> Iterator[Row]:
    for number, text in lines:
        if text.startswith(("FMT,", f"{name},")):
            fields = _fields(text)
            if name in (fields[0], *fields[3:4]):
                yield number, fields[1 if fields[0] == name else 5 :]


def _fields(text: str) -> list[str]:
    return [field.strip() for field in text.split(",")]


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


def _layout(head: list[Line], is_header: IsHeader) -> tuple[str, int, list[str]]:
    """The separator, and the header's place and names. A title may look like one: take the last."""
    found: tuple[str, int, list[str]] | None = None
    commented, likely = False, ""
    for place, (_, text) in enumerate(head):
        comment = bool(_COMMENT.match(text))
        counts = {mark: count_numbers(_split(text, mark)) for mark in _SEPARATORS}
        if not comment:
            cells = _split(text, found[0], len(found[2])) if found else []
            if found and count_numbers(cells) and len(cells) == len(found[2]):
                return _past_summary(head, found, is_header)
            best = max(counts, key=counts.__getitem__)
            if not likely and counts[best] >= max(2, len(_split(text, best)) / 3):
                likely = best
                if found and not commented:
                    return _past_summary(head, found, is_header)
        if comment and (likely or (found and not commented)):
            continue
        for mark in "\t;|, ":
            cells = _split(_uncommented(text), mark)
            names = [plain_name(cell) for cell in cells]
            if is_header(cells) and not (mark == " " and _PROSE & set(names)):
                found, commented = (mark, place, names), comment
                break
    return found if found and not commented else (likely or ",", 0, [])


def _past_summary(
    head: list[Line], found: tuple[str, int, list[str]], is_header: IsHeader
) -> tuple[str, int, list[str]]:
    """A report may start with a summary of its passes, whose header says Az for each end of one."""
    separator, place, names = found
    if separator == " " and len(set(names)) < len(names):
        separator, later, names = _layout(head[place + 1 :], is_header)
        if names and names != found[2]:
            return separator, place + 1 + later, names
    return found


def _separated(
    path: Path,
    lines: Iterator[Line],
    separator: str,
    header: Line | None,
    on_comment: Callable[[Line], object],
) -> Iterator[Row]:
    top, heading = header or (0, "")
    names = _split(heading, separator) if header else []
    width = len(names)
    aligned = separator == " " and "  " in heading.strip()
    spans = [word.span() for word in _WORD.finditer(heading)] if aligned else []
    open_quote = re.compile(rf'(?:^|[{separator}])"(?:[^"]|"")*$')
    for number, text in lines:
        if _COMMENT.match(text):
            cells = _split(text, separator, width)
            # "#3" is a label where the first column holds labels.
            labelled = names and plain_name(names[0]) in _LABELS and len(cells) == width
            if not (labelled and re.match(r"[#%!]\w", text) and count_numbers(cells) >= 2):
                on_comment((number, text))
                continue
        if number < top and separator == " ":
            yield number, [text.strip()]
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
        elif spans and len(cells) > width and "  " in text.strip():
            cells = _under(spans, text)
        yield number, cells


def _under(spans: list[tuple[int, int]], text: str) -> list[str]:
    """Each word goes under the heading that it overlaps, or else with the word before it."""
    cells, place = [""] * len(spans), 0
    for word in _WORD.finditer(text):
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in spans]
        place = overlaps.index(max(overlaps)) if max(overlaps) > 0 else place
        cells[place] = f"{cells[place]} {word[0]}".strip()
    return cells


def _is_title(text: str, cells: list[str]) -> bool:
    missing = all(is_placeholder(cell) or not cell for cell in cells)
    return text.lstrip()[:1].isalpha() and count_numbers(cells) < 2 and not missing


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


def _ruled(lines: Iterable[Line], on_comment: Callable[[Line], object]) -> Iterator[Row]:
    starts = [0]
    for (number, text), (_, after) in pairwise(chain(lines, [(0, "")])):
        if _RULE.fullmatch(after):
            starts = _starts(after)
            yield number, _cut(text, starts)
        elif _COMMENT.match(text):
            on_comment((number, text))
        elif not _RULE.fullmatch(text):
            cells = _cut(text, starts)
            yield number, [text.strip()] if _is_title(text, cells) else cells
