from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("text", "options", "why"),
    [
        ("Time,az,el\n46082.75,1,2\n46082.750116,1,2\n", [], "spreadsheet's date"),
        ("Time,az,el\n23:59:50,1,2\n00:00:00,1,2\n", [], "add dates"),
        ("time_s,az,el\n0,1,2\n#DIV/0!,1,2\n2,1,2\n", [], "line 3"),
        ("time_s,az,el\n0,10,40\n0,200,40\n9,10,40\n", ["--resample", 1], "no one track"),
        (
            "time_s,label,az,el\n0,a,10,40\n1,b,90,40\n2,a,11,40\n",
            ["--resample", 0.5],
            "no one track",
        ),
    ],
)
def test_what_would_be_misread_is_refused(cli, text, options, why):
    Path("s.csv").write_text(text)
    outcome = cli("schedule", "convert", "s.csv", "--out", "o.csv", *options)
    assert (outcome.status, why in outcome.err) == (2, True)
