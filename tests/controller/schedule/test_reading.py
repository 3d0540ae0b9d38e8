import json
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from controller.errors import InputError
from controller.files.dates import parse_date
from controller.schedule.reading import read_schedule
from tests.support.commands import DATA, needs_data

CLEAN = [[0, 10.5, 20], [1.5, -30, 95.25]]
NOON = 1772366400  # 2026-03-01T12:00:00Z
RULED = """\
                                               1 Mar 2026 09:00:00
Site-To-{0}:  Inview Azimuth, Elevation, & Range

Site-To-{0}
-----------
                       Time (UTCG)         Azimuth (deg)    Elevation (deg)
                 -----------------------   -------------    ---------------
                 1 Mar 2026 12:00:00.000          10.500             {1}.000
                 1 Mar 2026 12:00:01.500         -30.000             95.250

Global Statistics
-----------------
Min Elevation    1 Mar 2026 12:00:00.000          10.500             20.000
Mean Elevation                                                       57.625
"""
HORIZONS = """\
 Date_________JDUT     R.A._____(ICRF)_____DEC  Azi____(a-app)___Elev
$$SOE
2461101.000000000 *m  01 02 03.45 +06 07 08.9    10.500000  20.000000
2461101.000017361     01 02 03.45 +06 07 08.9   -30.000000  95.250000
$$EOE
"""
TDM = """\
CCSDS_TDM_VERS = 2.0
META_START
TIME_SYSTEM = GPS
ANGLE_TYPE = AZEL
CORRECTION_ANGLE_1 = 0.5
CORRECTIONS_APPLIED = NO
META_STOP
DATA_START
ANGLE_1 = 2026-060T12:00:18 10
ANGLE_1 = 2026-060T12:00:19.5 -30.5
ANGLE_2 = 2026-060T12:00:18 20
ANGLE_2 = 2026-060T12:00:19.5 95.25
DATA_STOP
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "s.csv").write_bytes(text.encode(encoding))
        return read_schedule(tmp_path / "s.csv", **options)

    return read


def column(schedule, name):
    return np.concatenate([getattr(block, name) for block in schedule.blocks()]).tolist()


def rows(schedule):
    columns = (column(schedule, name) for name in ("time_s", "az_deg", "el_deg"))
    return [list(row) for row in zip(*columns, strict=True)]


@needs_data
@pytest.mark.parametrize(
    ("name", "count", "ends", "span_s"),
    [
        ("risr-n-beams.txt", 3277, (14.04, 33.08, 63.24, 55.58), None),
        ("pfisr-beams.txt", 481, (40.4, 47, 15, -90), None),
        ("stk-launch.csv", 2619, (120.10391, -0.29993, 90.35894, -0.17556), 523.406),
        ("stk-passes.csv", 21560, (72.731, 68.84, 204.187, 35.001), 2636791.512),
        ("horizons-moon.txt", 577, (329.7308, -54.6846, 291.7141, -46.5666), 172800),
        ("horizons-api.json", 51, (350.55977, -36.82792, 9.346189, -36.783452), 90000),
        ("tdm-6.txt", 4, (256.64002, 13.381, 256.64002, 13.381), 7),
        ("tdm-8.xml", 3, (99.53204, 1.26724, 243.73365, 8.78254), 25200),
    ],
)
def test_real_files_give_their_known_values(name, count, ends, span_s):
    path = DATA / "schedules" / name
    schedule = read_schedule(path)
    az, el = column(schedule, "az_deg"), column(schedule, "el_deg")
    assert len(schedule) == count
    assert (az[0], el[0], az[-1], el[-1]) == pytest.approx(ends, abs=5e-6)
    if span_s is None:
        assert read_schedule(path, columns="label,az_deg,el_deg,-").digest() == schedule.digest()
    else:
        times = column(schedule, "time_s")
        assert times[-1] - times[0] == pytest.approx(span_s, abs=1e-9)


@needs_data
def test_what_real_files_lack_is_said():
    assert "XSYE" in read_schedule(DATA / "schedules/tdm-8.xml").notes[1]
    assert "462 rows of statistics" in read_schedule(DATA / "schedules/stk-passes.csv").notes[1]
    with pytest.raises(InputError, match="Earth's centre"):
        read_schedule(DATA / "schedules/horizons-geocentric.txt")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize(
    "text",
    [
        "Azimuth, elevation\r\rEL [°];Time (ms);AZ\r20;0;10,5\r;;\r95,25;1500;-30\r",
        "# t az el\n0 10.5 20 # first\n1.5  -30  95.25\n",
        "t\taz\tzenith\ns\tdeg\tdeg\n0\t10.5\t70\nt\taz\tzenith\n1.5\t-30\t-5.25\n",
        "time_s,theta_deg,phi_deg\n0,70,-10.5\n1.5,-5.25,30\n",
        "time az el\n2026-03-01 12:00:00 10.5 20\n2026-03-01 12:00:01.5 -30 95.25\n",
        "Date,Time,Az,El\n13/03/2026,12:00:00,10.5,20\n13/03/2026,12:00:01.5,-30,95.25\n",
        '{"t": 0, "az": 10.5, "el": 20}\n{"el": 95.25, "az": -30, "t": 1.5}\n',
        json.dumps({"dwells": [dict(zip(("t", "az", "el"), r, strict=True)) for r in CLEAN]}),
        json.dumps({"t": [0, 1.5], "az": [10.5, -30], "el": [20, 95.25]}),
    ],
)
def test_a_table_saved_another_way_reads_the_same(read, text, encoding):
    assert rows(read(text, encoding)) == CLEAN


@pytest.mark.parametrize("text", [RULED.format("A", 20), HORIZONS, TDM])
def test_reports_give_angles_and_utc(read, text):
    schedule = read(text)
    assert (rows(schedule), column(schedule, "utc_s")) == (CLEAN, [NOON, NOON + 1.5])


def test_a_workbook_reads_as_a_schedule_and_as_a_table(tmp_path):
    book = openpyxl.Workbook()
    for row in (["A pass"], [], ["UTC", "Az", "El"]):
        book.active.append(row)
    book.active.append([datetime(2026, 3, 1, 12), 10.5, 20])
    book.active.append([datetime(2026, 3, 1, 12, 0, 1, 500000), -30, 95.25])
    book.save(path := Path(tmp_path, "s.xlsx"))
    assert rows(read_schedule(path)) == CLEAN


def test_a_chosen_sheet_with_two_targets_is_refused_and_not_cut_short(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "ISS"
    for row in (["ISS"], ["Az", "El"], [1, 40], [2, 40], ["NOAA 19"], [3, 40], [4, 40]):
        book.active.append(row)
    book.save(path := Path(tmp_path, "s.xlsx"))
    with pytest.raises(InputError, match="above row 6: a second target"):
        read_schedule(path, select="ISS")


def test_one_of_several_targets_is_selected(read):
    text = RULED.format("A", 40) + RULED.format("B", 20).split("\n", 2)[2]
    with pytest.raises(InputError, match="--select NAME: Site-To-A; Site-To-B"):
        read(text)
    assert rows(read(text, select="to-b")) == CLEAN


def test_the_plain_form_and_results_read_back(read):
    schedule = read(
        "label,time_s,az_deg,el_deg,beam_az_deg,Yaw (rad),utc\n"
        f"'=1+1,5,1,2,9,{np.pi},2026-03-01T12:00:00Z\n#2,6,3,4,9,0,2026-03-01T12:00:01Z\n"
    )
    assert rows(schedule) == [[5, 1, 2], [6, 3, 4]]
    assert column(schedule, "label") == ["=1+1", "#2"]
    assert column(schedule, "utc_s") == [NOON, NOON + 1]
    assert column(schedule, "attitude_deg")[0] == [180, 0, 0]
    assert "beam_az_deg" in schedule.notes[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("az,azimuth,el\n1,2,3\n", "could each be the azimuth.*--columns"),
        ("time,RA,Dec\n1,2,3\n", "right ascension.*--columns"),
        ("time,az,el\n01/02/2026 10:00,2,3\n", "line 2.*--date-order"),
        ("time,az,el\n1772366400000,2,3\n", "milliseconds.*--columns"),
        ("timestamp,az,el\n1772366400,2,3\n", "unix_s or unix_ms"),
        ("0 10 20 700\n1 11 21 699\n", "--columns"),
        ("az (mil),el\n1,2\n", "unclear.*--columns"),
        ("az,el,imu_roll\n1,2,3\n", "imu_roll.*--columns"),
        ("Time (LCLG),az,el\n1 Mar 2026 12:00:00,2,3\n", "unclear"),
        ("t,az,el\n2,0,0\n\n1,0,0\n", "line 4.*backward"),
        ("az,el\n1,2\nel,az\n3,4\n", "line 3.*differs"),
        ("az,el\n1,2\nx,y\n", "line 3"),
        pytest.param("az,el\n" + "1" * (2 << 20), "line 2.*limit", id="long"),
        (HORIZONS.replace("$$EOE", ""), "cut short"),
        (TDM.replace("GPS", "MET"), "TIME_SYSTEM MET"),
    ],
)
def test_doubt_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_options_settle_doubt(read):
    schedule = read("01/03/2026 12:00,2,3\n", columns="utc,el_deg,az_deg", date_order="dmy")
    assert (rows(schedule), column(schedule, "utc_s")) == ([[0, 3, 2]], [NOON])


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-01T13:30:00+01:30",
        "1 Mar 2026 12:00:00.000",
        "March 1, 2026 12:00 PM",
        "2026-060T12:00:00Z",
        "20260301T120000Z",
        "Sun, 01 Mar 2026 12:00:00 GMT",
        "Sun Mar  1 12:00:00 UTC 2026",
    ],
)
def test_dates_in_the_usual_spellings(text):
    assert parse_date(text) == NOON
