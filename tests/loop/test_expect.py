"""Judging someone else's controller by the beams that it sends."""

import json
import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import serial

from controller import (
    Controller,
    InputError,
    Referee,
    Schedule,
    load_rig,
    read_record,
    write_report,
)
from hwsim import running_bank
from tests.loop.their_controller import Link, codes_for, play
from tests.support.commands import read_rows, start
from tests.support.loop import AZ, EL, write_inputs
from tests.support.rigs import make_rig

NAMED = {
    "floor": "truncated, and not rounded",
    "truncate": "truncated toward zero",
    "sign": "sign of the phase is flipped",
    "swap": "x and y are swapped",
    "tilt": "tilt is taken as 28.5°, and not 30°",
    "frequency": "taken as 9.5e+09 Hz",
    "radians": "degrees are taken as radians",
    "anticlockwise": "anticlockwise",
    "step": "step between neighbours",
    "columns": "column order",
    "late": "one late",
    "element": "Only these differ: element [1, 3]",
}
COUNTED = {"skip": (3, "missing"), "repeat": (3, "repeated"), "extra": (11, "extra")}
HALF_A_DEGREE = "[verify]\nmax_error_deg = 0.5\n"
TEN = ["floor", "truncate", "sign", "swap", "tilt", "frequency", "element", *COUNTED]


def gate(serve, bug, listen="tcp://127.0.0.1:0", *more):
    rig, scan = write_inputs()
    sim = serve("sim", "--rig", rig, "--listen", listen, "--expect", scan, "--out", "r.csv", *more)
    play(sim.link, scan, bug)
    out, err = sim.process.communicate(timeout=30)
    return sim.process.returncode, out + err, read_rows("r.csv")


def refereed(bug, exact=True, more=""):
    rig, scan = write_inputs(more)
    referee = Referee(rig, scan, exact_codes=exact)
    with running_bank(referee=referee) as bank:
        play(bank.link, scan, bug)
    return referee


@pytest.mark.slow
@pytest.mark.parametrize("listen", ["tcp://127.0.0.1:0", "pty"])
@pytest.mark.parametrize("bug", [None, *TEN])
def test_each_planted_bug_fails_the_gate_and_the_right_controller_passes(serve, bug, listen):
    status, printed, rows = gate(serve, bug, listen, "--exact-codes")
    assert (status, len(rows)) == (int(bug is not None), 12), printed
    failed = [(int(row["index"]), row["flags"]) for row in rows if row["status"] != "pass"]
    if bug in NAMED:
        differ = [
            np.not_equal(codes_for(*at), codes_for(*at, bug)).sum()
            for at in zip(AZ, EL, strict=True)
        ]
        assert [int(row["codes_differ"]) for row in rows] == differ
        assert all("wrong-codes" in flags for _, flags in failed)
        assert NAMED[bug] in printed
    else:
        assert failed == ([COUNTED[bug]] if bug else [])


@pytest.mark.parametrize("bug", NAMED)
def test_the_usual_bugs_are_named(bug):
    assert NAMED[bug] in " ".join(refereed(bug).findings())


def test_without_exact_codes_only_the_beam_counts():
    refereed("floor", exact=False, more=HALF_A_DEGREE).check()
    with pytest.raises(AssertionError, match="sign of the phase is flipped"):
        refereed("sign", exact=False).check()
    flags = {flag for row in refereed("frequency", False).results() for flag in row.flags.split()}
    assert ("codes" in flags, "rounding" in flags, "wrong-codes" in flags) == (True, False, False)


def test_right_codes_on_a_faulty_bank_fail_by_the_hardware():
    ramp = '[[sim.errors]]\nkind = "ramp"\nsize_deg = 5.0\n'
    rows = refereed(None, more=ramp).results()
    assert {(row.status, row.flags, row.codes_differ) for row in rows} == {("fail", "hardware", 0)}


def test_a_dwells_number_picks_its_row_in_any_order():
    rows = refereed("shuffled").results()
    assert [(row.status, row.flags) for row in rows[-2:]] == [
        ("pass", "out-of-order"),
        ("pass", ""),
    ]


def test_a_beam_into_a_keep_out_sector_fails():
    sector = (
        f"[[steering.keep_out]]\naz_deg = [{AZ[2] - 0.1}, {AZ[2] + 0.1}]\nel_deg = [0.0, 89.0]\n"
    )
    referee = refereed(None, more=sector)
    assert [(r.index, r.flags) for r in referee.results() if r.status != "pass"] == [
        (2, "keep-out extra")
    ]
    with pytest.raises(AssertionError):
        referee.check(skip_unreachable=True)


def test_no_controller_at_all_is_no_pass():
    with running_bank(referee=(referee := Referee(*write_inputs()))):
        pass
    assert {(row.status, row.flags) for row in referee.results()} == {("fail", "missing")}


@pytest.mark.slow
@pytest.mark.parametrize(("bug", "missing"), [("crash", 7), ("rude", 0)])
def test_a_controller_that_never_says_goodbye_does_not_hang_the_gate(serve, bug, missing):
    status, _, rows = gate(serve, bug, "tcp://127.0.0.1:0", "--timeout", 3)
    assert (status, sum(row["flags"] == "missing" for row in rows)) == (int(missing > 0), missing)


@pytest.mark.slow
def test_a_controller_whose_frames_are_damaged_is_told_so(serve):
    rig, scan = write_inputs()
    sim = serve("sim", "--rig", rig, "--listen", "pty", "--expect", scan, "--timeout", 3)
    with serial.Serial(sim.link.removeprefix("serial://").partition("?")[0]) as port:
        port.write(b"\x00\x0dhello, world\x00")
        printed = "".join(sim.process.communicate(timeout=30))
    assert (sim.process.returncode, "1 had a wrong CRC" in printed) == (1, True)


@pytest.mark.slow
def test_a_gate_that_is_stopped_fails_what_never_came(serve):
    rig, scan = write_inputs()
    sim = serve("sim", "--rig", rig, "--listen", "pty", "--expect", scan, "--junit", "j.xml")
    assert ("12 fail" in sim.close()[0], sim.process.returncode) == (True, 1)
    assert ElementTree.parse("j.xml").getroot().get("failures") == "12"


@pytest.mark.slow
def test_the_gate_writes_junit_and_a_record_with_its_findings(serve):
    more = "--exact-codes", "--junit", "j.xml", "--record", "r.db", "--note", "Build=<7>"
    assert gate(serve, "swap", "tcp://127.0.0.1:0", *more)[0] == 1
    (suite,) = ElementTree.parse("j.xml").getroot()
    assert (suite.get("tests"), suite.get("failures"), len(suite.findall("*/failure"))) == (
        "13",
        "12",
        12,
    )
    assert write_report("r.db", "r.html")["verdict"] == "fail"
    assert "x and y are swapped" in Path("r.html").read_text(encoding="utf-8")
    assert all(row.codes_differ for row in read_record("r.db"))


def test_a_dwell_that_is_sent_again_after_a_reboot_is_no_repeat():
    referee = Referee(write_inputs()[0], Schedule.of(AZ[:2], EL[:2]), exact_codes=True)
    with running_bank(referee=referee) as bank:
        (link := Link(bank.link)).hello()
        link.commit(0, codes_for(AZ[0], EL[0]))
        bank.inject(kind="reboot")
        link.hello()
        for dwell in (0, 1):
            link.commit(dwell, codes_for(AZ[dwell], EL[dwell]))
    referee.check()


@pytest.mark.parametrize(
    "keys",
    [
        {"feed": "series", "bits": 10, "model": "latching", "safe__beam_deg": [0, 80]},
        {"shifter__approach": "below", "model": "reggia-spencer", "verify__max_error_deg": 3},
        {
            "attenuator": {"bits": 5, "step_db": 0.5},
            "array__taper": "hamming",
            "link__blocks": False,
        },
        {"wiring__channels": list(range(64))[::-1], "sim__readback": "none"},
        {
            "errors": [{"kind": "dead", "elements": [3]}],
            "steering__nulls": [{"az_deg": 180, "el_deg": 30}],
        },
    ],
    ids=["series", "approach", "taper", "wiring", "nulls"],
)
def test_our_own_controller_gets_the_rows_that_it_gives_itself(keys):
    rig = make_rig(**{"bits": 7} | keys)
    hertz = rig.carrier_hz * np.array([1, 1.01, 1, 1.02])
    schedule = Schedule.of([0, 10, 20, 30], [90, 70, 60, 75], frequency_hz=hertz, roll_deg=3)
    referee = Referee(rig, schedule, exact_codes=True)
    with running_bank(referee=referee) as bank, Controller(rig, bank.link) as array:
        own = array.run(schedule)
    for theirs, ours in zip(referee.results(), own, strict=True):
        assert (theirs.codes_differ, {"repeated", "extra"} & set(theirs.flags.split())) == (
            0,
            set(),
        )
        assert theirs.status == ours.status.replace("unverified", "pass")
        assert theirs.error_deg == pytest.approx(ours.error_deg or theirs.error_deg, abs=1e-3)


def test_a_dwell_is_judged_at_its_own_frequency_though_the_bank_was_never_tuned():
    rig, scan = write_inputs()
    referee = Referee(rig, Schedule.of(AZ, EL, frequency_hz=11e9))
    with running_bank(referee=referee) as bank:
        play(bank.link, scan)
    sines = np.sin(np.radians([row.scan_deg for row in referee.results()]))
    squints_deg = np.degrees(np.arcsin(sines) - np.arcsin(sines / 1.1))
    assert [row.error_deg for row in referee.results()] == pytest.approx(squints_deg, abs=0.25)
    assert "own frequency is left out" in " ".join(referee.findings())


@pytest.mark.slow
def test_the_boards_of_a_face_are_judged_together(serve, cli):
    boards = "".join(
        f'[[boards]]\nlink = "sim"\nrows = [{k}, {k + 1}]\ncolumns = [0, 5]\n' for k in (0, 2)
    )
    rig, scan = write_inputs(boards)
    sim = serve("sim", "--rig", rig, "--expect", scan, "--exact-codes", "--out", "r.csv")
    links = [sim.link, sim.process.stdout.readline().split()[-1]]
    with Controller(
        load_rig(rig, {f"boards.{k}.link": link for k, link in enumerate(links)})
    ) as array:
        own = array.run(scan)
    assert sim.process.wait(30) == 0
    assert [float(row["error_deg"]) for row in read_rows("r.csv")] == pytest.approx(
        [row.error_deg for row in own], abs=1e-3
    )


@pytest.mark.slow
def test_the_summary_is_also_json(serve):
    rig, scan = write_inputs(HALF_A_DEGREE)
    with start("sim", "--rig", rig, "--listen", "pty", "--expect", scan, "--json") as sim:
        play(
            next(line for line in sim.stderr if line.startswith("listening")).split()[-1],
            scan,
            "floor",
        )
        summary = json.loads(sim.stdout.read())["summary"]
    assert (summary["pass"], "truncated" in summary["findings"][1]) == (12, True)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        (["--exact-codes"], "needs --expect"),
        (["--junit", "j.xml"], "needs --expect"),
        (["--resample", 1], "needs --expect"),
        (["--expect", "bench-sweep", "--listen", "iio://127.0.0.1:0"], "no dwell numbers"),
    ],
)
def test_options_that_cannot_work_are_refused(cli, options, why):
    done = cli("sim", "--rig", "phaser", *options)
    assert (done.status, why in done.err) == (2, True)


def test_a_referee_gives_one_verdict():
    referee = refereed(None)
    referee.check()
    with pytest.raises(InputError, match="one run"), running_bank(referee=referee):
        pass
    referee = Referee(*write_inputs())
    with running_bank(referee=referee) as bank:
        play(bank.link, "scan.csv")
        referee.check()
        play(bank.link, "scan.csv", "sign")
    with pytest.raises(InputError, match="after the verdict"):
        referee.check()


def test_a_schedule_with_nothing_in_reach_is_no_gate():
    with pytest.raises(InputError, match="no dwell is in reach"):
        Referee("bench-8", Schedule.of(180, 0))


@pytest.mark.parametrize("through", ["gate", "file"])
@pytest.mark.parametrize(("code", "loss_db"), [(0, 0), (4, 2), (20, 10)])
def test_attenuators_that_all_take_too_much_are_a_loss(through, code, loss_db):
    rig = make_rig(1, 8, attenuator={"bits": 6, "step_db": 0.5})
    schedule = Schedule.of([0], [90])
    np.savez("c.npz", phase=np.zeros((1, 8), int), attenuator=np.full((1, 8), code))
    referee = Referee(rig, schedule)
    with running_bank(referee=referee) as bank, Controller(rig, bank.link) as array:
        rows = array.run(schedule, codes="c.npz")
    (row,) = referee.results() if through == "gate" else rows
    assert row.gain_loss_db == pytest.approx(loss_db, abs=0.01)
    assert (row.status, row.flags) == (("fail", "gain") if loss_db > 3 else ("pass", ""))


@pytest.mark.slow
@pytest.mark.parametrize("in_step", [True, False])
def test_boards_must_hold_each_beam_together(serve, in_step):
    rig, scan = write_inputs("[[boards]]\nrows = [0, 1]\n[[boards]]\nrows = [2, 3]\n")
    sim = serve("sim", "--rig", rig, "--expect", scan, "--out", "r.csv")
    links = [Link(sim.link, 9), Link(sim.process.stdout.readline().split()[-1], 9)]
    turns = [(dwell, board) for dwell in range(12) for board in (0, 1)]
    for link in links:
        link.hello()
    for dwell, board in turns if in_step else sorted(turns, key=lambda turn: turn[1]):
        links[board].commit(dwell, codes_for(AZ[dwell], EL[dwell])[12 * board :][:12])
    for link in links:
        link.ask(4)
    sim.process.communicate(timeout=30)
    flags = [row["flags"] for row in read_rows("r.csv")]
    assert (sim.process.returncode, flags) == (
        (0, [""] * 12) if in_step else (1, [*["split"] * 11, ""])
    )


def test_a_wrong_tuning_a_wrong_unit_of_time_and_a_restart_are_all_told():
    referee = Referee(*write_inputs("switch_s = 0.002\n"))
    with running_bank(referee=referee) as bank:
        link = Link(bank.link)
        link.hello()
        link.ask(7, struct.pack("<Q", 9 * 10**9))
        for dwell in (0, 1):
            link.commit(dwell, codes_for(AZ[dwell], EL[dwell]))
        link.ask(4)
        link.token = 0
        link.hello()
        link.commit(1, codes_for(AZ[1], EL[1]))
    first, second, *_ = referee.results()
    assert (first.flags, first.status, "hurried" in second.flags) == ("mistuned", "pass", True)
    assert "Dwells that came again after a new handshake: 1." in referee.findings()


def test_a_gate_that_cannot_start_leaves_no_earlier_report(cli):
    Path("other.xml").write_text("<?xml?>")
    assert cli("run", "bench-sweep", "--rig", "bench-8", "--junit", "j.xml").status == 0
    for name in ("j.xml", "other.xml"):
        assert cli("run", "absent.csv", "--rig", "bench-8", "--junit", name).status == 2
    assert [path.name for path in Path().glob("*.xml")] == ["other.xml"]


def test_codes_that_must_miss_fail_though_no_phases_are_read(cli):
    cli(
        "plan",
        "bench-sweep",
        "--rig",
        "bench-8",
        "--set",
        "shifter.sense=advance",
        "--out",
        "c.csv",
    )
    done = cli("run", "bench-sweep", "--rig", "bench-8", "--codes", "c.csv", "--readback-every", 0)
    assert (done.status, "18 fail, 1 unverified" in done.out) == (1, True)
