import base64
import io
import re
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from controller import Result, load_rig, write_report
from controller.report.page.digest import Digest, failing_spans, signed_errors_deg
from controller.report.page.verdict import verdict_of
from controller.run.record import RunRecord
from controller.verify.result import Results
from tests.support.browser import chromium

PASS = Result(
    0, 0.0, None, 10.0, 45.0, 60.0, 10.0, 45.0, 0.1, 1.0, 0.0, 0.1, 0.4, 0.1, 0.1,
    "measured", "pass", "",
)  # fmt: skip
UNKNOWN = {"error_deg": None, "eq37_deg": None}
FAIL = replace(PASS, status="fail", flags="hardware invisible", **UNKNOWN)
SIMULATED = replace(PASS, evidence="simulated")
UNVERIFIED = replace(PASS, status="unverified", evidence="codes", **UNKNOWN)
UNREACHABLE = replace(
    UNVERIFIED, status="unreachable", evidence="none", limit_deg=None, predicted_deg=None
)


def numbered(rows):
    return [replace(row, index=index, time_s=index / 10) for index, row in enumerate(rows)]


def report_of(rows, folder):
    with closing(RunRecord.create(folder / "run.db", load_rig("paper-parallel"))) as record:
        record.add(Results.of_rows(numbered(rows)), {"requests": 7, "lost_frames": 2})
    write_report(folder / "run.db", folder / "run.html")
    return (folder / "run.html").read_text(encoding="utf-8")


def pictures(page):
    return dict(re.findall(r'<section id="(\w+)">.*?base64,([^"]+)', page, re.S))


@pytest.mark.parametrize(
    ("rows", "scheduled", "word", "caveat"),
    [
        ([], 3, "empty", "0 of 3"),
        ([PASS, FAIL], 3, "fail", "unfinished"),
        ([PASS], 2, "unfinished", "1 of 2"),
        ([PASS, UNVERIFIED], 2, "unverified", "No phases were read back for 1 dwell,"),
        ([PASS, UNREACHABLE], 2, "unreachable", "never sent: 1 dwell"),
        ([PASS, SIMULATED], 2, "simulated", "nothing of any hardware"),
        ([PASS], None, "pass", "cannot tell if any are missing"),
        ([replace(PASS, heading_deg=30.0)], 1, "pass", "attitude is taken as exact"),
        (
            [replace(PASS, limit_deg=0.3, held_error_deg=held) for held in (0.29, 0.31, None)],
            3,
            "pass",
            "the next is set: 1.",
        ),
    ],
)
def test_the_verdict_claims_no_more_than_the_record_shows(rows, scheduled, word, caveat):
    verdict = verdict_of(Digest([Results.of_rows([row]) for row in rows]).summary, scheduled)
    assert verdict.word == word
    assert ("pass" in verdict.headline.lower()) == (word == "pass")
    assert caveat in " ".join(verdict.caveats)


@pytest.mark.parametrize(
    ("beams", "unseen"),
    [([(0, "")], True), ([(20, "swept mirror-unseen")], True), ([(0, ""), (20, "")], False)],
)
def test_a_measurement_only_at_broadside_says_that_the_sign_is_unproved(beams, unseen):
    rows = [replace(PASS, evidence="far-field", scan_deg=at, flags=flags) for at, flags in beams]
    summary = Digest([Results.of_rows(rows)]).summary
    assert ("shifter.sense" in " ".join(verdict_of(summary, len(rows)).caveats)) == unseen
    assert ("Caveat" in dict(summary.lines())) == unseen


@pytest.mark.slow
@pytest.mark.parametrize("failure", [FAIL, replace(PASS, status="fail", flags="gain")])
def test_one_failure_among_many_passes_is_in_every_chart(tmp_path, failure):
    page = report_of([PASS] * 5000 + [failure] + [PASS] * 5000, tmp_path)
    assert "<h1>Fail: 1 of 10,001 dwells failed</h1>" in page
    assert '<div id="failing">5000 </div>' in page
    assert list(pictures(page)) == ["scan", "eq37", "predicted", "sky", "timeline"]
    for name, png in pictures(page).items():
        below_legend = imread(io.BytesIO(base64.b64decode(png)))[60:, :, :3]
        assert (np.abs(below_legend * 255 - (0xD5, 0x5E, 0)).max(axis=2) < 2).sum() > 30, name


def test_failing_spans_join_across_batches():
    rows = numbered([FAIL, PASS, FAIL, FAIL, FAIL, PASS, FAIL])
    assert list(failing_spans(map(Results.of_rows, [rows[:3], rows[3:]]))) == ["0", "2-4", "6"]


@pytest.mark.parametrize(
    ("rows", "charts"),
    [
        ([], []),
        ([UNVERIFIED], ["scan", "sky", "timeline"]),
        ([UNREACHABLE] * 2, ["sky", "timeline"]),
    ],
)
def test_a_record_with_no_readback_draws_only_what_it_holds(tmp_path, rows, charts):
    assert list(pictures(report_of(rows, tmp_path))) == charts


@pytest.mark.slow
def test_a_browser_shows_it_offline_with_labels_as_text(tmp_path):
    label = "<script>console.error(1)</script>"
    report_of([replace(FAIL, label=label, face="<b>"), replace(PASS, lateness_s=0.002)], tmp_path)
    address, errors, requests = (tmp_path / "run.html").as_uri(), [], []
    with chromium() as browser:
        page = browser.new_page()
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert label in page.inner_text("#worst")
        assert "<b>" in page.inner_text("#faces")
        assert page.inner_text("#link") == "7 requests, 2 lost frames."
        assert page.locator("script").count() == 0
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 6
        for width in (1280, 390):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


@pytest.mark.slow
def test_the_command_reports_several_faces_and_keeps_its_record(cli):
    cli("run", "paper-scan", "--rig", "four-faces", "--record", "run")
    outcome = cli("report", "run", "--out", "run.html", "--json")
    assert (outcome.status, outcome.json["verdict"]) == (0, "simulated")
    assert "<td>north" in Path("run.html").read_text(encoding="utf-8")
    for record, out in (("run", "run"), ("run", "run.pdf"), ("run.html", "other.html")):
        assert cli("report", record, "--out", out).status == 2
    assert sorted(path.name for path in Path().iterdir()) == ["run", "run.html"]


@pytest.mark.slow
def test_the_demo_replaces_only_its_own_page(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    page = Path("beamsteer-demo.html")
    for _ in range(2):
        assert f"Report: {page}" in cli("demo").out.splitlines()
    page.write_text("mine")
    assert cli("demo", "--out", page).status == 2
    assert "simulated" in Path(cli("demo", "--json").json["report"]).read_text(encoding="utf-8")
    assert page.read_text() == "mine"


@pytest.mark.parametrize(
    ("azimuths", "span"),
    [(range(-45, 46, 5), (-60, 60)), ([100, 250], (90, 270)), (range(0, 360, 10), (0, 360))],
)
def test_the_sky_map_does_not_split_a_sweep(azimuths, span):
    rows = [replace(PASS, az_deg=float(each)) for each in azimuths]
    assert Digest([Results.of_rows(rows)]).azimuths_deg() == span


@pytest.mark.parametrize(
    ("target", "beam", "signed"),
    [
        ((-0.1, 10), (0.1, 9.7), [0.2, -0.3]),
        ((0, 10), (359.9, None), [-0.1, None]),
        ((20, 120), (200.1, 59.8), [0.1, 0.2]),
    ],
)
def test_a_signed_error_is_the_beam_less_its_target(target, beam, signed):
    row = replace(
        PASS, az_deg=target[0], el_deg=target[1], beam_az_deg=beam[0], beam_el_deg=beam[1]
    )
    assert signed_errors_deg(row) == pytest.approx(signed)
