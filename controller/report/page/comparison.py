"""Two records side by side, as one page that works offline."""

from pathlib import Path
from typing import Any

from controller.files.output import replacing
from controller.report.comparison import headline_of, movement_lines, record_lines, written
from controller.report.page.drawing import draw_pairs
from controller.report.page.templates import template


def write_comparison(out: Path, found: dict[str, Any], drawn: list[dict[str, Any]]) -> None:
    captions = "Above the line, B has the larger error.", "The error in B, less that in A."
    page = template("comparison").render(
        generator="beamsteer compare",
        headline=headline_of(found),
        found=found,
        records=record_lines(found),
        changes=[(c["key"], written(c["a"]), written(c["b"])) for c in found["rig_changes"]],
        movements=movement_lines(found),
        charts=zip(captions, draw_pairs(drawn), strict=True) if drawn else (),
    )
    with replacing(out) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
