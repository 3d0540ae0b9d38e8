"""The rigs and schedules of `config/`, by name, and the firmware's source."""

import difflib
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from controller.errors import InputError
from controller.files.output import check_outputs

_PACKAGE = Path(__file__).parent.parent


def shipped(suffix: str) -> dict[str, Path]:
    # A wheel carries config/ inside the package; a checkout has it alongside.
    folder = _PACKAGE / "shipped"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "config"
    return {path.stem: path for path in sorted(folder.glob(f"*{suffix}"))}


def locate(name: str | os.PathLike[str], suffix: str, noun: str) -> Path:
    """The user's own file if there is one, or else the shipped file of that name."""
    path = Path(name)
    if os.path.isfile(path):
        return path
    known = shipped(suffix)
    if path.parent == Path() and (stem := path.name.removesuffix(suffix)) in known:
        return known[stem]
    if os.path.exists(path):
        return path
    near = difflib.get_close_matches(path.stem, known, 1)
    hint = f"Did you mean {near[0]}?" if near else f"Give a file, or one of: {', '.join(known)}."
    raise InputError(f"{path}: no such file, and no shipped {noun} has that name. {hint}")


def headline(path: Path) -> str:
    """A shipped file's first comment, which says what it is."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def copy_firmware(folder: Path, more: Mapping[str, str]) -> None:
    """`more` are further files, by their names."""
    if os.path.lexists(folder):
        raise InputError(f"{folder}: exists, and may hold your edits. Choose another name.")
    check_outputs([folder], [])
    shutil.copytree(_PACKAGE.parent / "firmware_proto" / "c", folder)
    for name, text in more.items():
        (folder / name).write_text(text, encoding="ascii", newline="\n")
