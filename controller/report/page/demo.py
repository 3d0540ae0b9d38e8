"""Where the demonstration's page goes."""

import os
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

from controller.errors import InputError
from controller.files.output import check_outputs, check_suffix
from controller.report.page.writing import write_page
from controller.report.section_five import OFFSET_DEG

_NAME = "beamsteer-demo.html"
_GENERATOR = "beamsteer demo"
_PREFACE = (
    f"This demonstration is meant to fail. Every shifter adds {OFFSET_DEG:g}° too much delay, "
    "which a series feed turns into a pointing error, as section V of the paper predicts."
)


def check_demo_output(out: Path) -> None:
    """Refuse a place that cannot be written, or a file that the demonstration did not make."""
    check_suffix(out, ".html", ".htm")
    check_outputs([out], [])
    if os.path.lexists(out) and not _is_demo_page(out):
        raise InputError(f"{out}: exists, and the demo did not make it. Give another name.")


def write_demo_page(record: Path, out: Path | None) -> Path:
    """To `out`; or else to the working folder if that can be done, or a temporary one."""
    if out is None:
        with suppress(InputError, OSError):
            check_demo_output(Path(_NAME))
            return write_demo_page(record, Path(_NAME))
        out = Path(mkdtemp(prefix="beamsteer-")) / _NAME
    write_page(record, out, _GENERATOR, _PREFACE)
    return out


def _is_demo_page(path: Path) -> bool:
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return f'<meta name="generator" content="{_GENERATOR}">'.encode() in file.read(256)
