"""The progress file: JSON Lines, with the study's identity and then a line for each build."""

import base64
import json
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.files.lines import LineFile
from controller.tools.sweep.build import Build

FORMAT = 2
_FIGURES = ("error_deg", "eq37_deg")
_FIX = "Delete it to start afresh, or choose another output"


def journal_beside(out: Path) -> Path:
    return out.with_name(f"{out.stem}.progress.jsonl")


def read_journal(
    path: Path, identity: dict[str, str], former_rigs: str | None = None
) -> tuple[list[Build], int]:
    """The finished builds, and the bytes that hold them. A torn last line is left out.

    `former_rigs` is the digest that format 1 gave the same rigs.
    """
    if not path.exists():
        return [], 0
    with path.open("rb") as file:
        first = file.readline(1 << 16)
        if not first.endswith(b"\n") and _header(identity).startswith(first):
            return [], 0
        if former_rigs and former_rigs.encode() in first:
            identity = identity | {"rigs": former_rigs}
        _check_header(path, first, identity)
        builds, size = [], len(first)
        for number, line in enumerate(file, 2):
            if not line.endswith(b"\n"):
                break
            try:
                builds.append(_decode(line))
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{path}, line {number}: is damaged. Delete the line, and its build runs again."
                ) from None
            size += len(line)
    return builds, size


@contextmanager
def appending(
    path: Path | None, identity: dict[str, str], size: int, count: int
) -> Iterator[Callable[[Build], object]]:
    """Go on after the first `size` bytes, which hold `count` builds."""
    if path is None:
        yield lambda build: None
        return
    if size:
        with path.open("r+b") as old:  # An earlier format's lines are also lines of today's.
            if len(old.readline()) == len(header := _header(identity)):
                old.seek(0)
                old.write(header)
    with closing(LineFile(path, "builds", keep_bytes=size, count=count)) as file:
        if not size:
            file.add([_header(identity)], counted=False)
        yield lambda build: file.add([_encode(build)])


def _header(identity: dict[str, str]) -> bytes:
    return json.dumps({"format": FORMAT, "study": identity}).encode() + b"\n"


def _check_header(path: Path, line: bytes, identity: dict[str, str]) -> None:
    try:
        header = json.loads(line)
        if header["format"] > FORMAT:
            fault = f"has format {header['format']}, which needs a later beamsteer"
        elif other := [name for name in identity if header["study"][name] != identity[name]]:
            fault = f"belongs to another study, which differs in its {' and '.join(other)}"
        elif not line.endswith(b"\n"):
            fault = "is cut short"
        else:
            return
    except (ValueError, KeyError, TypeError):
        fault = "is not a sweep's progress file"
    raise InputError(f"{path}: {fault}. {_FIX}.")


def _encode(build: Build) -> bytes:
    packed = {
        name: base64.b64encode(getattr(build, name).astype("<f4").tobytes()).decode()
        for name in _FIGURES
    }
    return json.dumps(vars(build) | packed).encode() + b"\n"


def _decode(line: bytes) -> Build:
    fields = json.loads(line)
    for name in _FIGURES:
        fields[name] = np.frombuffer(base64.b64decode(fields[name], validate=True), "<f4")
    return Build(**fields)
