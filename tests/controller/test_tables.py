"""Every kind of table, in every form that people save, and the options that all of them share."""

import json
import tracemalloc
from datetime import timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from controller import (
    InputError,
    Schedule,
    calibrate_from,
    load_rig,
    read_schedule,
    shape_schedule,
    verify_cuts,
    verify_phases,
)
from controller.files.source import Source
from controller.verify.phase_file import PhaseFile

THETA = np.arange(-80, 81, 10)
COSINE_DB = 20 * np.log10(np.cos(np.radians(THETA)))
DELAYS = (np.arange(8) * 90.0 + 0.5).tolist()  # Half-wave spacing, 30° off the normal.
LINE = {"array.spacing_wavelengths": 0.5, "array.frequency_hz": 5.8e9}


def keys_of(key, path, options):
    return LINE | {key: str(path)} | {f"{key}_{name}": value for name, value in options.items()}


def azimuths(path, **options):
    return next(read_schedule(path, **options).blocks()).az_deg


def headings(path, **options):
    options = {f"attitude_{name}": value for name, value in options.items()}
    shaped = shape_schedule(Schedule.of(0, 0, time_s=[0, 1]), attitude=path, **options)
    return next(shaped.blocks()).attitude_deg[:, 0]


def delays(path, **options):
    return load_rig("bench-8", keys_of("shifter.table", path, options)).table.delay_deg[0]


def fields(path, **options):
    element = load_rig("bench-8", keys_of("array.element", path, options)).element
    return element.field(np.array([[0, 0.5, 0.75**0.5], [0, -(0.75**0.5), 0.5]]))


def beams(path, **options):
    return [
        each.beam_az_deg % 360 for each in verify_phases(path, load_rig("bench-8", LINE), **options)
    ]


def peaks(path, **options):
    rows = verify_cuts(path, load_rig("bench-8", LINE), target_deg=(20, 0), **options)
    return [row.beam_az_deg for row in rows]


def offsets(path, **options):
    calibrate_from(path, load_rig("bench-8", LINE), out := path.with_name("c.json"), **options)
    return np.diff(json.loads(out.read_text())["offsets_deg"]) % 360


# How to read it, its header and rows, the angle whose heading is varied, and the right values.
KINDS = {
    "schedule": (azimuths, "time_s,az_deg,el_deg", [[0, 10.5, 20], [1, 30.25, 40]], [10.5, 30.25]),
    "attitude": (headings, "time_s,yaw_deg,roll_deg", [[0, 90.5, 1], [2, 92.5, 1]], [90.5, 91.5]),
    "shifter": (delays, "code,delay_deg", list(enumerate(DELAYS[:4])), DELAYS[:4]),
    "cut": (
        fields,
        "gain_db,theta_deg",
        list(zip(COSINE_DB.round(4).tolist(), THETA.tolist(), strict=True)),
        [0.866, 0.5],
    ),
    "phases": (
        beams,
        "az_deg,delay_deg,el_deg,element",
        [[-30, delay, 0, element] for element, delay in enumerate(DELAYS)],
        [330],
    ),
    "far field": (
        peaks,
        "power_db,angle_deg",
        [[round(-(((angle - 20.5) / 4) ** 2), 4), angle] for angle in range(5, 36)],
        [20.5],
    ),
    "s21": (offsets, "element,delay_deg", list(enumerate(DELAYS)), [90] * 7),
}


def text(names, rows, mark=",", point="."):
    return "".join(
        mark.join(str(c).replace(".", point) for c in row) + "\n" for row in [names, *rows]
    )


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)


def in_radians(names, rows):
    turned = [[row[0], np.radians(row[1]), *row[2:]] for row in rows]
    return text([names[0], names[1].replace("_deg", " [rad]"), *names[2:]], turned)


def with_units_row(names, rows):
    bare, units = zip(*(name.partition("_")[::2] for name in names), strict=True)
    return text(bare, [units, *rows])


FORMS = {
    "plain": text,
    "semicolons": lambda names, rows: text(names, rows, ";", ","),
    "tabs": lambda names, rows: text(names, rows, "\t"),
    "spaces": lambda names, rows: text(names, rows, "   "),
    "titled": lambda names, rows: (
        f"Bench 2, morning\n\n# made by a script\n{text(names, rows)},,\n"
    ),
    "capitals": lambda names, rows: text([n.upper().replace("_DEG", " (°)") for n in names], rows),
    "reversed": lambda names, rows: text(names[::-1], [row[::-1] for row in rows]),
    "more columns": lambda names, rows: text([*names, "notes"], [[*row, "ok"] for row in rows]),
    "radians": in_radians,
    "units row": with_units_row,
    "json": lambda names, rows: json.dumps([dict(zip(names, row, strict=True)) for row in rows]),
}


@pytest.fixture(params=KINDS)
def kind(request):
    read, header, rows, right = KINDS[request.param]
    return read, header.split(","), rows, pytest.approx(right, abs=0.002)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_form_changes_nothing(kind, form, encoding, tmp_path):
    read, names, rows, right = kind
    (path := tmp_path / "t.csv").write_text(FORMS[form](names, rows), encoding, newline="\r\n")
    assert list(read(path)) == right


def test_columns_can_be_named_or_renamed(kind, tmp_path):
    read, names, rows, right = kind
    (path := tmp_path / "t.csv").write_text(text(rows[0], rows[1:]))
    with pytest.raises(InputError, match=r"t\.csv.*columns"):
        read(path)
    assert list(read(path, columns=",".join(names))) == right
    path.write_text(text([names[0], "Winkel", *names[2:]], rows))
    assert list(read(path, columns=f"Winkel={names[1]}")) == right


def test_a_sheet_can_be_selected(kind, tmp_path):
    read, names, rows, right = kind
    workbook(path := tmp_path / "t.xlsx", ("Old", [names, rows[0]]), ("New", [names, *rows]))
    with pytest.raises(InputError, match="select NAME: Old; New"):
        read(path)
    assert list(read(path, select="new")) == right


@pytest.mark.parametrize("hole", ["--", "N/A", "#N/A", "", "nan"])
def test_a_missing_value_is_refused_by_its_line(kind, hole, tmp_path):
    read, names, rows, _ = kind
    holed = [rows[0], [rows[1][0], hole, *rows[1][2:]], *rows[2:]]
    (path := tmp_path / "t.csv").write_text(text(names, holed))
    with pytest.raises(InputError, match=r"t\.csv, line 3"):
        read(path)


def test_a_workbooks_row_of_errors_is_named(tmp_path):
    workbook(path := tmp_path / "t.xlsx", ("A", [["az", "el"], [10, 20], ["#N/A"] * 2, [30, 40]]))
    assert "with no values, at row 3" in " ".join(read_schedule(path).notes)


def test_a_workbooks_durations_pass_a_day(tmp_path):
    rows = [[timedelta(hours=hours), 10, 20] for hours in (0, 23.5, 24, 49)]
    workbook(path := tmp_path / "t.xlsx", ("A", [["time", "az", "el"], *rows]))
    assert next(read_schedule(path).blocks()).time_s.tolist() == [0, 84600, 86400, 176400]


def test_a_zone_follows_the_clocks_back(tmp_path):
    clocks = ("01:45", "02:30", "02:15", "03:00")  # At 03:00 that night, they went back an hour.
    rows = [[f"2025-10-26 {clock}:00", 10, 20] for clock in clocks]
    (path := tmp_path / "t.csv").write_text(text(["Local time", "az", "el"], rows))
    with pytest.raises(InputError, match="--zone"):
        read_schedule(path)
    dwells = next(read_schedule(path, zone="Europe/Berlin").blocks())
    assert dwells.time_s.tolist() == [0, 2700, 5400, 8100]
    assert dwells.utc_s[0] == np.datetime64("2025-10-25T23:45:00").astype(int)


def power(phi, ghz):
    """cos²θ in the plane and at the frequency that the rig needs, and narrower elsewhere."""
    return 4 * np.cos(np.radians(THETA)) ** (2 if (phi % 180, ghz) == (90, 5.8) else 4)


SWEPT = [(phi, ghz) for ghz in (5.0, 5.8, 6.5) for phi in (0, 90)]
LONG = text(
    ["Freq [GHz]", "Phi [deg]", "Theta [deg]", "GainTotal []"],
    [[ghz, phi, *row] for phi, ghz in SWEPT for row in zip(THETA, power(phi, ghz), strict=True)],
)
WIDE = text(
    ['"Theta [deg]"', *(f"\"dB(GainTotal) [] - Freq='{f}GHz' Phi='{p}deg'\"" for p, f in SWEPT)],
    np.column_stack([THETA, *(10 * np.log10(power(*each)) for each in SWEPT)]).tolist(),
)
SPHERE = (
    "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[dBi   ]   Abs(Theta)[dBi   ]  Phase(Theta)[deg.]\n"
    + "-" * 90
    + "\n"
    + "".join(
        f"{theta:8.3f}  {phi:12.3f}  {10 * np.log10(level):18.4e}  {-9:18.4e}  {12:18.3f}\n"
        for phi in range(0, 360, 45)
        for theta, level in zip(THETA[8:], power(phi, 5.8)[8:], strict=True)
    )
)


@pytest.mark.parametrize("export", [LONG, WIDE, SPHERE], ids=["long", "wide", "sphere"])
def test_the_cut_that_the_rig_needs_is_taken(export, tmp_path):
    (path := tmp_path / "t.csv").write_text(export)
    assert list(fields(path)) == pytest.approx([0.866, 0.5], abs=0.003)
    assert list(fields(path, select="phi=0")) == pytest.approx([0.75, 0.25], abs=0.003)
    notes = " ".join(load_rig("bench-8", keys_of("array.element", path, {})).notes())
    assert "phi = 90°" in notes
    assert export is SPHERE or "only 5.8e+09 Hz" in notes
    with pytest.raises(InputError, match="no cut at phi = 10°"):
        fields(path, select="10")


def test_the_far_side_of_a_cut_is_at_the_opposite_phi(tmp_path):
    rows = [[phi, t, -t / slope] for phi, slope in ((90, 20), (270, 10)) for t in range(0, 81, 5)]
    (path := tmp_path / "t.csv").write_text(text(["phi", "theta", "gain_db"], rows))
    assert list(20 * np.log10(fields(path))) == pytest.approx([-1.5, -6], abs=0.05)


def test_a_scan_past_the_cut_is_flagged(cli):
    Path("t.csv").write_text(
        text(["theta_deg", "gain_db"], [[t, -t / 40] for t in range(0, 41, 5)])
    )
    inside, past = (
        cli("steer", az, 0, "--rig", "bench-8", "--set", "array.element=t.csv", "--json")
        for az in (40, -41)
    )
    assert "past-cut" not in inside.json["flags"] + inside.err
    assert "past-cut" in past.json["flags"]
    assert "Warning: a scan goes past the end of the cut" in past.err


def test_a_shifter_table_is_read_at_the_nearest_frequency(tmp_path):
    rows = [[mhz, code, code * mhz / 58] for mhz in (5000, 5800, 6500) for code in range(4)]
    (path := tmp_path / "t.csv").write_text(text(["Freq (MHz)", "State", "Delay (deg)"], rows))
    assert list(delays(path)) == [0, 100, 200, 300]
    path.write_text(text(["freq", "code", "delay_deg"], rows))
    with pytest.raises(InputError, match="frequency_ghz"):
        delays(path)


def test_touchstone_files_with_no_s21_are_refused(tmp_path):
    for state in range(4):
        lines = (f"{ghz} 0.9 {state * 90} 0 0 0 0 0 0\n" for ghz in (5, 6))
        (tmp_path / f"state{state}.s2p").write_text("# GHz S MA R 50\n" + "".join(lines))
    with pytest.raises(InputError, match=r"state0\.s2p: its S21 is zero"):
        delays(tmp_path)


def test_phases_that_could_be_radians_are_not_judged(tmp_path):
    names = ["az_deg", "el_deg", "element", "delay"]
    rows = [[-30, 0, element, np.radians(delay % 360)] for element, delay in enumerate(DELAYS)]
    (path := tmp_path / "t.csv").write_text(text(names, rows))
    with pytest.raises(InputError, match="--units"):
        beams(path)
    assert beams(path, units="rad") == pytest.approx([330], abs=0.002)


@pytest.mark.slow
def test_measured_phases_are_not_held_in_memory(tmp_path):
    rig = load_rig("bench-8", LINE | {"array.ny": 64})
    names = ["az_deg", "el_deg", *(f"delay_deg_{element}" for element in range(64))]

    def peak_bytes(targets):
        (path := tmp_path / "t.csv").write_text(text(names, [[0, 0, *[12.5] * 64]] * targets))
        tracemalloc.start()
        try:
            passed = sum(
                r.status == "pass"
                for some in PhaseFile(Source(path), rig, None, False).judged()
                for r in some.results.rows()
            )
            return passed, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    (few, small), (many, large) = peak_bytes(8000), peak_bytes(16000)
    assert (few, many) == (8000, 16000)
    assert large < 1.2 * small


@pytest.mark.parametrize(
    ("heading", "cells", "right"),
    [
        ("Time (mm:ss)", ["00:30", "01:00", "75:00"], [0, 30, 4470]),
        ("Elapsed (min:sec)", ["0:30", "1:00", "2:00"], [0, 30, 90]),
        ("time", ["00:30.0", "00:30.5", "01:00.0"], [0, 0.5, 30]),
        ("Time (hh:mm:ss)", ["00:00:30", "00:01:00", "01:00:30"], [0, 30, 3600]),
        ("time", ["12:30", "12:31", "13:30"], [0, 60, 3600]),
    ],
)
def test_minutes_are_not_taken_for_hours(heading, cells, right, tmp_path):
    (path := tmp_path / "t.csv").write_text(
        f"{heading},az,el\n" + "".join(f"{c},10,20\n" for c in cells)
    )
    assert next(read_schedule(path).blocks()).time_s.tolist() == right


@pytest.mark.filterwarnings("ignore:.*--zone is not applied")
@pytest.mark.parametrize(
    ("line", "hour"),
    [
        ("# All times are UTC+2", 12),
        ("# Times in Asia/Tokyo", 5),
        ("AOS: 2026/07/01 14:00:00 UTC", 14),
        ("# All times are in CEST", None),
        ("# All times CET", None),
        ("# Times: local", None),
    ],
)
def test_a_zone_that_is_stated_above_the_table(line, hour, tmp_path):
    (path := tmp_path / "t.csv").write_text(f"{line}\ntime,az,el\n2026-07-01 14:00:00,10,20\n")
    utc_s = next(read_schedule(path, zone="-03:00").blocks()).utc_s[0]
    assert utc_s % 86400 / 3600 == (hour or 17)
    if hour is None:
        with pytest.raises(InputError, match=r"line 1 .*--zone"):
            read_schedule(path)


@pytest.mark.parametrize("name", ["unit", "tz", "az_sec"])
def test_an_unread_column_that_qualifies_another_draws_a_warning(name, tmp_path):
    (path := tmp_path / "t.csv").write_text(f"az,el,{name}\n10,20,2\n")
    with pytest.warns(UserWarning, match="is not read"):
        read_schedule(path)


def test_the_fix_that_is_offered_for_a_logs_radians_works(tmp_path):
    (path := tmp_path / "t.csv").write_text("time_s,yaw,roll\n0,1.5,0.1\n1,2.5,0.1\n")
    with pytest.raises(InputError) as refusal:
        headings(path)
    fix = str(refusal.value).split("--attitude-columns ")[1].split(", ")[0]
    assert list(headings(path, columns=fix)) == pytest.approx(np.degrees([1.5, 2.5]))


@pytest.mark.parametrize(
    ("name", "alive", "dead"),
    [("S21 Log Mag(dB)", -1, -60), ("Amplitude (dB)", -1, -60), ("loss_db", 1, 60)],
)
def test_dead_elements_fail_whatever_their_levels_are_called(name, alive, dead, tmp_path):
    names, rig = ["az_deg", "el_deg", "element", "s21_deg"], load_rig("bench-8")
    rows = [[0, 0, element, 0, alive if element < 3 else dead] for element in range(8)]
    (path := tmp_path / "t.csv").write_text(text([*names, name], rows))
    assert verify_phases(path, rig)[0].status == "fail"
    path.write_text(text([*names, "s21_mag"], rows))
    with pytest.raises(InputError, match="s21_mag may hold the elements' levels"):
        verify_phases(path, rig)
    assert verify_phases(path, rig, columns="s21_mag=-")[0].status == "pass"
    path.write_text(text([*names, "Trace 2 (dB)"], rows))
    with pytest.warns(UserWarning, match="Trace 2 .* is not read"):
        verify_phases(path, rig)


@pytest.mark.parametrize(
    ("heading", "level"),
    [
        ("dB(GainTotal) [] - L='10mm' Freq='5.8GHz' Phi='90deg'", COSINE_DB),
        ("Abs(E   )[dBV/m ]", COSINE_DB),
        ("Abs(E   )[V/m   ]", 10 ** (COSINE_DB / 20)),
        ("Abs(Grlz)[      ]", 10 ** (COSINE_DB / 10)),
    ],
)
def test_solvers_names_for_a_level(heading, level, tmp_path):
    rows = "".join(f"{theta},{each}\n" for theta, each in zip(THETA, level, strict=True))
    (path := tmp_path / "t.csv").write_text(f'"Theta [deg.]","{heading}"\n{rows}')
    assert list(fields(path)) == pytest.approx([0.866, 0.5], abs=0.002)


def test_predict_may_add_the_doppler_shift(tmp_path):
    row = "177238800{0} Sun 01Mar26 18:00:0{0}    5  25{0}  100   44   10   2100  12345 {1} 1.5\n"
    (path := tmp_path / "t.txt").write_text(row.format(0, "*") + row.format(1, " "))
    assert azimuths(path).tolist() == [250, 251]


@pytest.mark.parametrize("local", ["2026-07-01 14:00:00", "14:00:00"])
def test_utc_is_preferred_to_the_local_time_beside_it(local, tmp_path):
    (path := tmp_path / "t.csv").write_text(
        f"Local time,UTC,az,el\n{local},2026-07-01 12:00:00,10,20\n"
    )
    assert next(read_schedule(path).blocks()).utc_s[0] % 86400 == 12 * 3600
