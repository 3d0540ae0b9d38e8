import csv
import json
from pathlib import Path

import pytest

from tests.support.commands import ROOT

with (ROOT / "tests/samples/exports/omm/sat.csv").open() as file:
    ORBIT = next(csv.DictReader(file))
OTHER = ORBIT | {"OBJECT_NAME": "DEBRIS", "NORAD_CAT_ID": "270000123", "MEAN_ANOMALY": "10"}
OLDER = ORBIT | {"EPOCH": "2024-12-20T00:00:00", "OBJECT_NAME": "OBJECT A"}


def as_xml(messages):
    parts = ("".join(f"<{k}>{v}</{k}>" for k, v in each.items()) for each in messages)
    body = "".join(
        f"<omm><body><segment><data>{part}</data></segment></body></omm>" for part in parts
    )
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:ccsds:schema:ndmxml">{body}</ndm>'
    )


def as_numbers(messages):
    numeric = list(ORBIT)[3:9]
    return json.dumps([each | {key: float(each[key]) for key in numeric} for each in messages])


FORMS = [
    json.dumps,
    as_numbers,
    as_xml,
    lambda messages: "".join(f"{k} = {v}\n" for each in messages for k, v in each.items()),
    lambda messages: "\n".join(
        ";".join(row).replace(".", ",") for row in [messages[0], *(m.values() for m in messages)]
    ),
]


def follow(cli, text, *options):
    Path("sat").write_text(text)
    return cli(
        "schedule", "pass", "sat", "--site", 48, 11, "--min-el", 10, "--out", "o.csv", *options
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("start", [[], ["--start", "2025-01-01T00:00:00Z"]])
def test_every_form_of_message_gives_the_same_pass(cli, form, start):
    outcome = follow(cli, form([OTHER, ORBIT, OLDER]), "--select", "100123", *start)
    assert "Of 2 sets" in outcome.err
    assert Path("o.csv").read_text().splitlines()[1].startswith("0.0,194.70")


def test_the_set_nearest_the_start_is_taken(cli):
    outcome = follow(cli, json.dumps([ORBIT, OLDER]), "--start", "2024-12-25T00:00:00Z")
    assert "nearest to --start, of 2024-12-20T00:00:00Z" in outcome.err


def test_a_nine_digit_number_is_followed(cli):
    assert "DEBRIS: a pass" in follow(cli, as_xml([ORBIT, OTHER]), "--select", "270000123").err


@pytest.mark.parametrize("form", [json.dumps, as_xml])
@pytest.mark.parametrize(
    "change",
    [
        {"MEAN_ELEMENT_THEORY": "SGP4-XP"},
        {"EPHEMERIS_TYPE": "4"},
        {"REF_FRAME": "GCRF"},
        {"TIME_SYSTEM": "TAI"},
        {"ECCENTRICITY": "0005"},
        {"INCLINATION": ""},
        {"EPOCH": "soon"},
    ],
)
def test_elements_that_sgp4_cannot_use_are_refused(cli, form, change):
    outcome = follow(cli, form([ORBIT | change]))
    assert (outcome.status, next(iter(change)) in outcome.err) == (2, True)


def test_a_second_line_with_no_first_is_refused(cli):
    lines = (ROOT / "tests/samples/exports/tle-history/sat.tle").read_text().splitlines()
    outcome = follow(cli, "\n".join([*lines[:2], lines[3]]))
    assert (outcome.status, "line 3: line 1 of" in outcome.err) == (2, True)
