"""From a run record to its page."""

import base64
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import closing
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from controller.files.output import check_outputs, check_suffix, replacing
from controller.replay.record import RunRecord
from controller.report.page.charts import charts_for
from controller.report.page.survey import Survey, columns_of, failing_spans
from controller.report.page.verdict import verdict_of
from controller.verify.result import Result

_LONGEST_TEXT = 2000


def write_report(record: str | os.PathLike[str], out: str | os.PathLike[str]) -> dict[str, Any]:
    """Write a run record as one HTML page. Gives the verdict and the summary."""
    return write_page(Path(record), Path(out), "beamsteer report")


def write_page(path: Path, out: Path, generator: str, preface: str = "") -> dict[str, Any]:
    check_suffix(out, ".html", ".htm")
    check_outputs([out], [path])
    with closing(RunRecord(path)) as record:
        from controller.report.page.drawing import draw  # Slow to import: after the refusals.

        survey = Survey(record.batches())
        summary, about = survey.summary, record.about
        summary.link_counts = about["link_counts"]
        verdict = verdict_of(summary, about["schedule_dwells"])
        charts = charts_for(survey)
        for columns in map(columns_of, _surveyed(record, survey)):
            for chart in charts:
                chart.raster.add(columns)
        lines = summary.lines()
        page = _template().stream(
            generator=generator,
            preface=preface,
            about=about,
            verdict=verdict,
            survey=survey,
            counts=summary.statuses,
            figures=[line for line in lines if line[0] not in {*summary.flags, "Link"}],
            causes=[line for line in lines if line[0] in summary.flags],
            charts=[(chart, base64.b64encode(draw(chart)).decode()) for chart in charts],
            failing=failing_spans(_surveyed(record, survey)),
            settings=list(_settings(about["rig"])),
        )
        with replacing(out) as scratch, scratch.open("wb") as file:
            page.dump(file, encoding="utf-8", errors="replace")
    return {
        "report": str(out),
        "verdict": verdict.word,
        "headline": verdict.headline,
        "caveats": verdict.caveats,
        "summary": summary.as_dict(),
    }


def _surveyed(record: RunRecord, survey: Survey) -> Iterator[list[Result]]:
    """The same dwells again, though a run may have added more since."""
    left = survey.summary.statuses.total()
    for results in record.batches():
        if left <= 0:
            return
        yield results[:left]
        left -= len(results)


def _settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "grouped": "{:,}".format,
        "fixed": lambda value, places: "–" if value is None else f"{value:.{places}f}",
        "cut": lambda text: text[:_LONGEST_TEXT] + "…" * (len(text) > _LONGEST_TEXT),
    }
    source = files("controller.report.page").joinpath("page.html.jinja")
    return environment.from_string(source.read_text(encoding="utf-8"))
