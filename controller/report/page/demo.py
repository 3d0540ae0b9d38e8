"""The demonstration's page, and where it goes."""

import os
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

from controller.errors import InputError
from controller.files.output import check_outputs, check_suffix, replacing
from controller.report.demo import COLUMNS, OPENING, Scans, Step, rows_of
from controller.report.page.drawing import draw_scans
from controller.report.page.templates import template

_NAME = "beamsteer-demo.html"
_GENERATOR = "beamsteer demo"


def check_demo_output(out: Path) -> None:
    """Refuse a place that cannot be written, or a file that the demonstration did not make."""
    check_suffix(out, ".html", ".htm")
    check_outputs([out], [])
    if os.path.lexists(out) and not _is_demo_page(out):
        raise InputError(f"{out}: exists, and the demo did not make it. Give another name.")


def write_demo_page(scans: Scans, steps: list[Step], holds: bool, out: Path | None) -> Path:
    """To `out`; or else to the working folder if that can be done, or a temporary one."""
    page = template("demo").render(
        generator=_GENERATOR,
        holds=holds,
        opening=OPENING,
        steps=steps,
        columns=COLUMNS,
        rows=rows_of(scans),
        png=draw_scans(scans.healthy, scans.faulty, scans.calibrated),
    )
    if out is None:
        with suppress(InputError, OSError):
            check_demo_output(Path(_NAME))
            return _written(page, Path(_NAME))
    return _written(page, out or Path(mkdtemp(prefix="beamsteer-")) / _NAME)


def _written(page: str, out: Path) -> Path:
    with replacing(out) as scratch:
        scratch.write_text(page, encoding="utf-8")
    return out


def _is_demo_page(path: Path) -> bool:
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return f'<meta name="generator" content="{_GENERATOR}">'.encode() in file.read(256)
