"""From a run record to its page."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from controller.files.output import check_outputs, check_suffix, replacing
from controller.report.page.charts import charts_for
from controller.report.page.digest import Digest, columns_of, failing_spans
from controller.report.page.specification import specification
from controller.report.page.templates import template
from controller.report.page.verdict import verdict_of
from controller.run.pace import Timing
from controller.run.record import RunRecord, checked_remarks


def write_report(
    record: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    remarks: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Write a run record as one HTML page. Gives the verdict and the summary.

    `remarks` are lines of your own for the page, beside those in the record.
    """
    path, out = Path(record), Path(out)
    check_suffix(out, ".html", ".htm")
    check_outputs([out], [path])
    with closing(RunRecord(path)) as opened:
        from controller.report.page.drawing import draw, draw_cut  # Slow: after the refusals.

        digest = Digest(opened.batches())
        summary, about = digest.summary, opened.about
        summary.link_counts, summary.shifter_model = about.link_counts, about.shifter_model
        summary.findings = about.findings
        if about.timed_by and about.timed_how:
            summary.timing = Timing(about.timed_by, about.timed_how)
        verdict = verdict_of(summary, about.schedule_dwells, about.format_1_rows, about.resumable)
        verdict.caveats.extend(note for note in about.notes if note.startswith("Warning: "))
        remarks = _beside(about.remarks, checked_remarks(remarks))
        settings = list(_settings(about.rig))
        charts = charts_for(
            digest, by_eq37=not any("max_error_" in key + text for key, text in settings)
        )
        for columns in map(columns_of, opened.batches()):
            for chart in charts:
                chart.raster.add(columns)
        lines = summary.lines()
        page = template("page").stream(
            generator="beamsteer report",
            about=about,
            verdict=verdict,
            digest=digest,
            counts=summary.statuses,
            figures=[line for line in lines if line[0] not in {*summary.flags, "Link", "Caveat"}],
            causes=[line for line in lines if line[0] in summary.flags],
            remarks=remarks.items(),
            specification=specification(about.rig, summary),
            charts=[(chart, draw(chart)) for chart in charts],
            cuts=[
                (row, cut, draw_cut(cut, row))
                for row in digest.measured
                for cut in opened.cuts(row.index)
            ],
            failing=failing_spans(opened.batches()),
            settings=settings,
        )
        with replacing(out) as scratch, scratch.open("wb") as file:
            page.dump(file, encoding="utf-8", errors="replace")
    return {
        "report": str(out),
        "verdict": verdict.word,
        "headline": verdict.headline,
        "caveats": verdict.caveats,
        "summary": summary.as_dict(),
        "notes": about.notes,
        "remarks": remarks,
    }


def _beside(recorded: dict[str, str], added: dict[str, str]) -> dict[str, str]:
    """A recorded note may be a serial number, so a page never hides one."""
    changed = {
        key: f"{added[key]} (recorded as {text})"
        for key, text in recorded.items()
        if added.get(key, text) != text
    }
    return recorded | added | changed


def _settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False)
