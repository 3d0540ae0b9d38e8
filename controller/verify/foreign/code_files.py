"""Reading codes in each form that `plan` writes, or that a simulation of logic dumps."""

import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.headings import Role
from controller.files.source import MAX_BYTES, Options, Source
from controller.files.table import Layout, Table
from controller.files.text import check_readable, numbered_lines, open_text
from controller.rig.rig import Rig

LETTERS = {"phase": "c", "attenuator": "a", "delay": "d"}  # of the columns of each plane
_LAYOUT = Layout(
    "index,c0,c1,c2",
    (
        Role("index", "dwell's number", "index|dwell"),
        Role("phase", "phase codes", "c|code|phase", numbered=True),
        Role("attenuator", "attenuators' codes", "a|attenuator", numbered=True),
        Role("delay", "delay codes", "d|delay", numbered=True),
    ),
    needs=(("phase",),),
)
_NO_OPTIONS = Options(prefix="")  # A command's --columns is for its schedule.
_MOST_TEXT = 1 << 28
_COMMENTS = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)


class Rows(NamedTuple):
    """Beams, with the dwell's number for each if the file has those. The codes are not checked."""

    dwells: NDArray[Any] | None
    codes: NDArray[Any]
    in_channels: bool = False


def rows_in(path: Path, rig: Rig) -> Iterator[Rows]:
    if (read := _READERS.get(path.suffix.lower())) is None:
        raise InputError(f"--codes {path}: end the name in {', '.join(_READERS)}.")
    check_readable(path, 8 * MAX_BYTES)
    return read(path, rig)


def _joined(path: Path, rig: Rig, arrays: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """Whole beams, from an array for each plane."""
    planes, parts = rig.encoder.planes.named, list[NDArray[Any]]()
    for name, plane in planes.items():
        if name not in arrays:
            raise InputError(f"{path}: has no {name} codes, and this rig's beams have them.")
        codes = arrays[name]
        shapes = [(plane.channels,), *[rig.shape] * (name != "delay")]
        codes = codes[None] if codes.shape == shapes[0] else codes
        if codes.shape[1:] not in shapes or (parts and len(codes) != len(parts[0])):
            raise InputError(
                f"{path}: its {name} codes are {' × '.join(map(str, codes.shape)) or 'one number'}"
                f", and this rig needs a row of {plane.channels:,} for each dwell."
            )
        parts.append(codes.reshape(len(codes), plane.channels))
    for name in sorted(LETTERS.keys() & arrays.keys() - planes.keys()):
        raise InputError(f"{path}: has {name} codes, and this rig has no such parts.")
    return np.concatenate(parts, axis=1)


def _from_table(path: Path, rig: Rig) -> Iterator[Rows]:
    table = Table(Source(path, _NO_OPTIONS), _LAYOUT)
    for block in table.blocks():
        planes = {name: block.numbered(name) for name in table.series}
        yield Rows(block.numbers("index") if "index" in block else None, _joined(path, rig, planes))


def _from_arrays(
    load: Callable[[Path], dict[str, NDArray[Any]]], kind: str
) -> Callable[[Path, Rig], Iterator[Rows]]:
    def read(path: Path, rig: Rig) -> Iterator[Rows]:
        try:
            arrays = load(path)
        except InputError:
            raise
        except Exception as error:  # A damaged file can raise almost anything.
            raise InputError(f"{path}: is not {kind}: {error}.") from None
        for name in (name for name, array in arrays.items() if array.dtype.kind not in "iuf"):
            raise InputError(f"{path}: {name} must hold whole numbers.")
        codes, index = _joined(path, rig, arrays), arrays.get("index")
        if index is not None and index.size != len(codes):
            raise InputError(f"{path}: has {index.size:,} indexes for {len(codes):,} beams.")
        yield Rows(None if index is None else index.ravel(), codes)

    return read


def _npy(path: Path) -> dict[str, NDArray[Any]]:
    arrays, beside = {"phase": np.load(path, mmap_mode="r")}, path.with_suffix(".index.csv")
    if beside.exists():
        layout = Layout("index", _LAYOUT.roles[:1], (("index",),))
        arrays["index"] = Table(Source(beside, _NO_OPTIONS), layout).whole().numbers("index")
    return arrays


def _npz(path: Path) -> dict[str, NDArray[Any]]:
    if not zipfile.is_zipfile(path):
        raise ValueError("it is no zip file")
    with np.load(path) as arrays:
        return {name: arrays[name] for name in ("index", *LETTERS) if name in arrays}


def _mat(path: Path) -> dict[str, NDArray[Any]]:
    from scipy.io import loadmat

    try:
        found = loadmat(path, variable_names=["index", *LETTERS])
    except NotImplementedError:
        raise InputError(f"{path}: is of MATLAB's version 7.3. Save it with '-v7'.") from None
    return {name: np.asarray(each) for name, each in found.items() if not name.startswith("__")}


def _from_header(path: Path, rig: Rig) -> Iterator[Rows]:
    with open_text(path, _MOST_TEXT) as file:
        text = _COMMENTS.sub("", file.read())
    arrays = {}
    tables = re.finditer(r"_(codes|attenuator|delay|index)\s*(?:\[[^]=]*\]\s*)+=([^;]*);", text)
    for name, body in (table.groups() for table in tables):
        try:
            rows = [
                [int(word.rstrip("uUlL"), 0) for word in row.replace(",", " ").split()]
                for row in re.findall(r"\{([^{}]*)\}", body)
            ]
            arrays["phase" if name == "codes" else name] = np.array(rows, float)
        except (ValueError, OverflowError):
            raise InputError(f"{path}: its {name} are not even rows of whole numbers.") from None
    for rows_read in _from_arrays(lambda _: arrays, "a C header")(path, rig):
        yield rows_read._replace(in_channels=True)


def _words(path: Path, rig: Rig, words: Iterator[tuple[int, str]], radix: int) -> Iterator[Rows]:
    """A memory's contents, as pairs of a line's number and a word."""
    width, held, count = rig.encoder.planes.width, list[int](), 0
    for line, word in words:
        try:
            if word.startswith("@"):
                if int(word[1:], 16) != count:
                    raise InputError(f"{path}, line {line}: jumps to {word}. Dump it with no gaps.")
                continue
            held.append(max(min(int(word, radix), 1 << 62), -1 << 62))
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            unset = " An x or a z is a word that was never set." * bool(set(word) & set("xXzZ"))
            raise InputError(
                f"{path}, line {line}: {word[:40]!r} is no number of base {radix}.{unset}"
            ) from None
        count += 1
        if len(held) >= 1 << 16 and not len(held) % width:
            yield Rows(None, np.array(held).reshape(-1, width), True)
            held = []
    if count % width:
        raise InputError(
            f"{path}: has {count:,} words, which make no whole number of beams of {width:,}. Give "
            "each code a word of its own."
        )
    yield Rows(None, np.array(held, np.int64).reshape(-1, width), True)


def _from_memory(path: Path, rig: Rig) -> Iterator[Rows]:
    """As Verilog's $readmemh takes it, and $writememh gives it."""
    words = (
        (number, word)
        for number, text in numbered_lines(path, MAX_BYTES)
        for word in _COMMENTS.sub(" ", text).split()
    )
    return _words(path, rig, words, 16)


def _from_coefficients(path: Path, rig: Rig) -> Iterator[Rows]:
    lines = numbered_lines(path, MAX_BYTES)
    head = ""
    for first, text in lines:  # noqa: B007
        head += "" if text.lstrip().startswith(";") else text.lower() + "\n"
        found = re.search(r"radix\s*=\s*(2|10|16)\s*;.*(?:_vector|coefdata)\s*=(.*)", head, re.S)
        if found or len(head) > 1 << 12:
            break
    if not head or not found:
        raise InputError(
            f"{path}: needs memory_initialization_radix, of 2, 10 or 16, and then "
            "memory_initialization_vector."
        )

    def words(rest: str) -> Iterator[tuple[int, str]]:
        number = first
        while True:
            yield from ((number, w) for w in rest.partition(";")[0].replace(",", " ").split())
            if ";" in rest or (line := next(lines, None)) is None:
                return
            number, rest = line

    return _words(path, rig, words(found[2]), int(found[1]))


def whole_numbers(path: Path, values: Floats, most: int, what: str, first: int) -> None:
    """For rows from the `first` on, counted from 0."""
    for row, *column in np.argwhere(~((values >= 0) & (values <= most) & (values % 1 == 0)))[:1]:
        raise InputError(
            f"{path}: beam {first + row:,} has {values[row, *column]:g} as {what}, and those run "
            f"from 0 to {most:,}."
        )


_READERS: dict[str, Callable[[Path, Rig], Iterator[Rows]]] = {
    ".csv": _from_table,
    ".npy": _from_arrays(_npy, "a numpy array"),
    ".npz": _from_arrays(_npz, "a numpy archive"),
    ".mat": _from_arrays(_mat, "a MATLAB file"),
    ".h": _from_header,
    ".mem": _from_memory,
    ".hex": _from_memory,
    ".coe": _from_coefficients,
}
