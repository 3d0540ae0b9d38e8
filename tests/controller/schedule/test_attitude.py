import numpy as np
import pytest

from controller.antenna.frames import ground_vector, platform_matrix
from controller.errors import InputError
from controller.schedule.attitude import read_attitude
from controller.schedule.dwells import Dwells
from controller.schedule.schedule import Schedule
from controller.schedule.shaping import shape_schedule
from tests.support.commands import DATA, needs_data

HEADER = "time_s,heading_deg,pitch_deg,roll_deg\n"


@pytest.fixture
def look_up(tmp_path):
    def look_up(text, *times, **options):
        (tmp_path / "log").write_text(text, encoding="utf-8")
        time_s = np.array(times, float)
        dwells = Dwells(0 * time_s, 0 * time_s, time_s - time_s[0], utc_s=1735689600 + time_s)
        shaped = shape_schedule(Schedule([dwells]), attitude=tmp_path / "log", **options)
        assert shaped.sources == [tmp_path / "log"]
        return next(shaped.blocks()).attitude_deg.round(6).tolist(), " ".join(shaped.notes)

    return look_up


def sentence(body, second=None):
    total = np.bitwise_xor.reduce(list(body.encode()))
    return ("" if second is None else f"2025-01-01T00:00:0{second}Z ") + f"${body}*{total:02X}\n"


def test_heading_crosses_north_before_gaps_are_capped(look_up):
    rows, note = look_up(HEADER + "50,358,0,-4\n54,2,8,4\n", 7, 8, 10, max_gap_s=0.1)
    assert rows == [[358, 0, -4], [359, 2, -2], [1, 6, 2]]
    assert "from the start" in note


@pytest.mark.parametrize(
    "text",
    [
        "Roll [°];UTC;Pitch;HDG\n0;2025-01-01T00:00:00Z;0;0\n2,5;2025-01-01T00:00:04Z;4;90\n",
        "Date,Time,Heading,Pitch,Roll\n2025-01-01,00:00:00,0,0,0\n2025-01-01,00:00:04,90,4,2.5\n",
        f"time_ms,yaw_rad,pitch,roll\n1735689600000,0,0,0\n1735689604000,{np.pi / 2},4,2.5\n",
        sentence("PSXN,23,0,0,0,9", 0) + sentence("PSXN,23,2.5,4,90,9", 4),
        sentence("GPZDA,235959,31,12,2024,,")
        + sentence("PASHR,000000.0,0,T,0,0,9")
        + sentence("PASHR,000004.0,90,T,2.5,4,9"),
    ],
)
def test_every_form_aligns_by_utc(look_up, text):
    assert look_up(text, 2)[0] == [[45, 2, 1.25]]
    assert look_up(text, 2, attitude_offset_s=2)[0] == [[90, 4, 2.5]]


def test_damaged_and_invalid_sentences_are_left_out(look_up):
    text = sentence("HEHDT,10,T", 0) + sentence("HEHDT,11,T", 1).replace("11", "91")
    text += sentence("HEHDT,,T", 1) + sentence("HEHDT,20,T", 2)
    rows, note = look_up(text, 1)
    assert rows == [[15, 0, 0]]
    assert "1 row with a bad or missing checksum, at line 2" in note


def test_port_up_and_bow_up_have_the_right_signs(look_up):
    def seen(fields, az):
        rows, _ = look_up("".join(sentence(f"PSXN,23,{fields},0", s) for s in (0, 1)), 0)
        return platform_matrix(np.array(rows[0])) @ ground_vector(az, 10)

    assert seen("10,0,90", 0) == pytest.approx([0, 1, 0])  # Heading east, port is north.
    assert seen("0,10,90", 90) == pytest.approx([1, 0, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "0,0,0,0\n4,0,0,0\n", "1.000 s after the end.*or give a longer log"),
        (HEADER + "".join(f"{t},0,0,0\n" for t in (0, 1, 2, 30)), "hole of 28.000 s"),
        (HEADER + "0,0,0,0\n9,0,0,0\n8,0,0,0\n", "line 4: .*Time runs backward"),
        (HEADER + "0,0,0,0\n9,0,120,0\n", "line 3: pitch"),
        (HEADER + "0,0,0,0\n", "two times"),
        ("t,heading,pitch_grad\n0,0,0\n9,0,0\n", "may be the pitch"),
        ("t,heading,pitch_deg,rol_deg\n0,0,0,7\n9,0,0,7\n", "the roll, but 'rol_deg' may be"),
        ("t,heading,Trim,Heel\n0,0,0,7\n9,0,0,7\n", "the pitch, but 'Trim' may be"),
        ("time_s,pitch_deg,roll_deg\n0,0,0\n9,0,0\n", "no header names the heading: "),
        (sentence("HEHDT,10,T", 1) + sentence("HEHDT,10,T", 9), "before the start"),
        (sentence("HEHDT,10,T"), "no timestamp"),
    ],
)
def test_nothing_is_extrapolated_or_guessed(look_up, text, cause):
    with pytest.raises(InputError, match=cause):
        look_up(text, 0, 5)


@pytest.mark.parametrize(("name", "roll_deg"), [("roll_deg", 7), ("-", 0)])
def test_a_doubted_column_is_settled_as_the_message_says(look_up, name, roll_deg):
    log = "time_s,heading_deg,heel_deg\n0,30,7\n9,30,7\n"
    assert look_up(log, 0, attitude_columns=f"heel_deg={name}")[0] == [[30, 0, roll_deg]]


@pytest.mark.parametrize(("time_s", "warned"), [(0.25, False), (0.4, False), (1, True)])
def test_a_hole_that_is_bridged_is_told(look_up, time_s, warned):
    log = HEADER + "".join(f"{t},0,0,0\n" for t in (0, 0.1, 0.2, 0.3, 0.4, 2))
    assert ("holes of up to 1.600 s" in look_up(log, 0, time_s)[1]) == warned


@needs_data
def test_real_ship_log():
    log = read_attitude(DATA / "ship-attitude.nmea")
    assert len(log.time_s) == 714
    assert log.attitude_deg[0].tolist() == [218.83, -1.09, 0.58]
    assert log.time_s[0] == pytest.approx(1406851200.951, abs=1e-6)


@pytest.mark.parametrize(
    "lines",
    [
        [f"gyro1 {sentence(f'HEHDT,{10 + 5 * at},T', at)}" for at in (0, 2)],
        [
            sentence(f"HETHS,{value},{mode}", at)
            for at, value, mode in ((0, 10, "A"), (1, 0, "V"), (2, 20, "A"))
        ],
        [
            "\\"
            + sentence(f"s:gyro,c:{1735689600 + at}").strip("$\n")
            + "\\"
            + sentence(f"HEHDT,{10 + 5 * at},T")
            for at in (0, 2)
        ],
    ],
    ids=["named", "THS", "tag block"],
)
def test_loggers_forms_of_sentence(look_up, lines):
    assert look_up("".join(lines), 1)[0] == [[15, 0, 0]]


def test_ardupilots_text_log(look_up):
    text = (
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns\n"
        "FMT, 90, 40, AHR2, QccC, TimeUS,Roll,Pitch,Yaw\n"
        "FMT, 91, 40, ATT, QccccCC, TimeUS,DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw\n"
        "ATT, 5000000, 9, 1, 9, 2, 9, 90\nAHR2, 5500000, 7, 7, 7\n"
        "ATT, 7000000, 9, 3, 9, 4, 9, 110\n"
    )
    assert look_up(text, 0, 1)[0] == [[90, 2, 1], [100, 3, 2]]


def test_the_offset_that_is_offered_aligns_the_log(look_up):
    text = sentence("HEHDT,10,T", 0) + sentence("HEHDT,20,T", 2)
    with pytest.raises(InputError, match=r"--attitude-offset: -3600\.000 puts"):
        look_up(text, 3600, 3601)
    assert look_up(text, 3600, 3601, attitude_offset_s=-3600)[0] == [[10, 0, 0], [15, 0, 0]]


def test_two_sensors_are_not_blended(look_up):
    text = "".join(sentence("HEHDT,10,T", at) + sentence("GPHDT,15,T", at + 1) for at in (0, 2))
    with pytest.raises(InputError, match=r"HEHDT and GPHDT.*--attitude-select"):
        look_up(text, 1)
    assert look_up(text, 1, attitude_select="HE")[0] == [[10, 0, 0]]
    with pytest.raises(InputError, match="sentence that fits --attitude-select IN"):
        look_up(text, 1, attitude_select="IN")


def test_a_sentence_that_lost_its_start_is_named(look_up):
    text = sentence("HEHDT,10,T", 0) + sentence("HEHDT,15,T")[3:] + sentence("HEHDT,20,T", 2)
    assert "1 row with no whole sentence, at line 2" in look_up(text, 1)[1]
