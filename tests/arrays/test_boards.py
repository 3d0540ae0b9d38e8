"""One face on several boards, in this process and in others."""

import socket
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from controller import Controller, InputError, Pace, Schedule, calibrate, load_rig
from controller.link.boards.timed import timed_together
from controller.link.readings import SPLIT, Readings
from hwsim import running_bank
from hwsim.bank import SimulatedBank
from tests.support.arrays import LIGHT, directions, rig_of, run, write_rig
from tests.support.banks import wait_for
from tests.support.boards import board
from tests.support.commands import read_rows, start
from tests.support.text_devices import Mock, on_pty

FACE = {"nx": 8, "ny": 8}
QUARTERS = [{"rows": [m, m + 3], "columns": [n, n + 3]} for m in (0, 4) for n in (0, 4)]
HALVES = [{"rows": [0, 3]}, {"rows": [4, 7]}]
ERRORS = [
    {"kind": "random", "size_deg": 4},
    {"kind": "level", "size_db": 0.5},
    {"kind": "ramp", "size_deg": 0.7, "direction_deg": 20},
    {"kind": "thermal", "gradient_c": 8, "time_constant_s": 0.01},
    {"kind": "quadratic", "size_deg": 10},
    {"kind": "stuck", "elements": [[5, 5]], "code": 7},
    {"kind": "dead", "elements": [[2, 6]]},
]
FERRITES = {"shifter": {"model": "latching"}, "errors": ERRORS}
SAFE = {"beam_deg": [0, 90]}


def but_for_timing(rows):
    return [
        row.as_dict()
        | {"skew_s": None, "lateness_s": None, "flags": row.flags.replace("late", "").strip()}
        for row in rows
    ]


def linked(links, parts=QUARTERS):
    return [part | {"link": link} for part, link in zip(parts, links, strict=True)]


def free_links(count):
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    links = [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in sockets]
    for each in sockets:
        each.close()
    return links


def logged(*names):
    return [int(row["index"]) for name in names for row in read_rows(name) if row["index"]]


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {
            "array": FACE | {"lattice": "triangular", "outline": "round", "taper": "taylor"},
            "attenuator": {"bits": 6, "step_db": 0.5},
        },
        {"subarrays": {"size": [2, 4], "delay_bits": 8, "delay_step_s": 1e-10}},
        {
            "boards": [{"elements": list(range(k, 64, 3))[::-1]} for k in range(3)],
            "wiring": {"channels": [3, 1, 2, 0, *range(4, 64)]},
        },
        {"steering": {"closed_loop": True}},
        {"steering": {"nulls": [{"az_deg": 10, "el_deg": 5}]}},
        {"shifter": {"approach": "below"}, "link": {"settle_s": 0.001}},
        {"verify": {"readback_every": 3, "average": 2}},
    ],
    ids=lambda tables: " ".join(tables),
)
def test_boards_give_exactly_the_rows_of_one_bank(tables):
    path = write_rig(**{"array": FACE, "sim": FERRITES, "boards": QUARTERS} | tables)
    hertz = LIGHT * np.resize([1, 1.03, 0.98], 12)
    whole, parts = (
        run(load_rig(path, keys), *directions(12), frequency_hz=hertz)
        for keys in ({"boards": []}, {})
    )
    assert but_for_timing(parts) == but_for_timing(whole)
    assert all(row.skew_s >= 0 for row in parts)
    assert {row.skew_s for row in whole} == {None}


@pytest.mark.slow
@pytest.mark.parametrize(
    "pace", [None, Pace(speed=0.02), Pace(speed=0.25)], ids=["at once", "slow", "quick"]
)
def test_four_boards_in_four_processes_give_the_rows_of_one_bank(serve, pace):
    path = write_rig(array=FACE, sim=FERRITES, boards=linked(free_links(4)))
    for place in range(4):
        serve("sim", "--rig", path, "--board", place)
    with Controller(path) as array:
        rows = array.run(Schedule.of(*directions(20)), pace=pace)
    whole = run(load_rig(path, {"boards": []}), *directions(20))
    # A loaded machine may hold one board up past the next beam, and such a row says so.
    kept = [k for k, row in enumerate(rows) if "split" not in row.flags]
    assert len(kept) == 20 or pace == Pace(speed=0.25)
    assert but_for_timing(rows[k] for k in kept) == but_for_timing(whole[k] for k in kept)


@pytest.mark.parametrize(("behind_s", "split"), [(0.009, False), (0.011, True)])
def test_a_beam_is_split_if_one_board_moves_on_before_another_sets_it(behind_s, split):
    boards = [Readings(3, lateness_s=np.array([late_s, 0, 0])) for late_s in (0.0, behind_s)]
    timed = timed_together(Readings(2), boards, np.array([0, 0.01, 0.02]), 0.001)
    assert (timed.fate == SPLIT).tolist() == [split, False]
    assert timed.skew_s.tolist() == [behind_s, 0]


@pytest.mark.slow
def test_one_command_serves_every_board(cli, serve):
    path = write_rig(array=FACE, sim=FERRITES, boards=linked(links := free_links(4)))
    served = serve("sim", "--rig", path, "--log", "log.csv")
    assert [served.link, *(served.process.stdout.readline().split()[-1] for _ in range(3))] == links
    summary = cli("run", "paper-scan", "--rig", path, "--realtime", "--speed", 0.1, "--json").json[
        "summary"
    ]
    assert (summary["evidence"], summary["timed_by"]) == ({"simulated": 8}, "device")
    served.close()
    assert sorted((row["board"], row["index"]) for row in read_rows("log.csv")) == [
        (str(b), str(k)) for b in range(4) for k in range(8)
    ]
    assert cli("sim", "--rig", path, "--listen", links[0]).status == 2
    assert "there is no board 4" in cli("sim", "--rig", path, "--board", 4).err


def test_every_board_has_staged_a_beam_before_any_commits_it_and_none_waits_its_turn(monkeypatch):
    """No commit can finish until all four are under way."""
    together, apply = threading.Barrier(4, timeout=20), SimulatedBank.apply
    monkeypatch.setattr(SimulatedBank, "apply", lambda *given: (together.wait(), apply(*given)))
    lines = []
    with Controller(write_rig(array=FACE, boards=QUARTERS), trace=lines.append) as array:
        array.run(Schedule.of(*directions(5)))
    staged, commits = [0] * 4, 0
    for line in lines:
        place = int(line.split(":")[0].removeprefix("board "))
        staged[place] += "BEAM OK" in line and "staged 12" in line
        if "commit dwell" in line:
            commits += 1
            assert min(staged) == int(line.split("commit dwell ")[1].split()[0]) + 1
    assert commits == 20


@pytest.mark.slow
@pytest.mark.parametrize("pace", [None, Pace()], ids=["at once", "in real time"])
def test_with_a_board_killed_and_restarted_no_dwell_is_lost_or_doubled(serve, pace):
    sim, count = {"errors": ERRORS}, 30 if pace else 600
    path = write_rig(
        array=FACE,
        sim=sim,
        boards=linked(free_links(4)),
        steering={"dwell_s": 0.1},
        link={"recover_s": 60},
    )
    boards = [serve("sim", "--rig", path, "--board", k, "--log", f"{k}.csv") for k in range(4)]
    held = []

    def restart():
        wait_for(lambda: len(logged("2.csv")) >= 5)
        boards[2].process.kill()
        time.sleep(1.0)
        held.extend([len(logged("0.csv")), time.sleep(0.5) or len(logged("0.csv"))])
        serve("sim", "--rig", path, "--board", 2, "--log", "again.csv")

    with Controller(path) as array:
        (thread := threading.Thread(target=restart)).start()
        rows = array.run(Schedule.of(*directions(count)), pace=pace)
        thread.join()
        assert array.link_counts["lost_sessions"] == 1
    assert held[0] == held[1] < count
    assert but_for_timing(rows) == but_for_timing(
        run(load_rig(path, {"boards": []}), *directions(count))
    )
    assert [logged(f"{k}.csv") for k in (0, 1, 3)] == [list(range(count))] * 3
    # The new process is first given the beam that the old one held.
    before, after = logged("2.csv"), logged("again.csv")
    assert sorted({*before, *after}) == list(range(count))
    assert (len(set(before)), len(set(after))) == (len(before), len(after))
    assert len(before) + len(after) <= count + 2


@pytest.mark.slow
def test_quick_beams_that_a_lost_board_missed_are_never_passed(serve):
    path = write_rig(
        array=FACE,
        boards=linked(free_links(2), HALVES),
        steering={"dwell_s": 0.005},
        link={"recover_s": 60},
    )
    boards = [serve("sim", "--rig", path, "--board", k, "--log", f"{k}.csv") for k in range(2)]

    def restart():
        wait_for(lambda: len(logged("1.csv")) >= 50)
        boards[1].process.kill()
        serve("sim", "--rig", path, "--board", 1, "--log", "again.csv")

    with Controller(path) as array:
        (thread := threading.Thread(target=restart)).start()
        rows = array.run(Schedule.of(*directions(500)), pace=Pace())
        thread.join()
    assert [row.index for row in rows] == logged("0.csv") == list(range(500))
    split = [row for row in rows if "split" in row.flags]
    assert {(row.status, row.error_deg) for row in split} == {("unverified", None)}
    passed = {row.index for row in rows if row.status == "pass"}
    assert len(passed) + len(split) == 500
    assert passed <= {*logged("1.csv", "again.csv")}
    assert rows[-1].status == "pass"


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--realtime"]], ids=str)
@pytest.mark.parametrize("safe", [SAFE, {}], ids=["safe beam", "none"])
def test_a_board_that_stays_lost_is_named_and_the_rest_go_safe(serve, safe, options):
    links = free_links(2)
    path = write_rig(
        array=FACE,
        boards=linked(links, HALVES),
        safe=safe,
        link={"recover_s": 0.5},
        steering={"dwell_s": 0.05},
    )
    boards = [serve("sim", "--rig", path, "--board", k, "--log", f"{k}.csv") for k in range(2)]
    Path("s.csv").write_text("az_deg,el_deg\n" + "10,50\n" * 20_000)
    running = start("run", "s.csv", "--rig", path, "--out", "r.csv", *options)
    wait_for(lambda: len(logged("1.csv")) >= 5 and len(read_rows("r.csv")) >= 4)
    boards[1].process.kill()
    _, err = running.communicate(timeout=60)
    assert (running.returncode, f"board 1: gave up on {links[1]}" in err, "Traceback" in err) == (
        3,
        True,
        False,
    )
    assert err.count("set to the safe beam" if safe else "hold their last beam") == 1
    assert float(read_rows("0.csv")[-1]["beam_el_deg"]) == pytest.approx(90 if safe else 50, abs=1)
    passed = [int(row["index"]) for row in read_rows("r.csv") if row["status"] == "pass"]
    assert len(passed) >= 4
    assert set(passed) <= set(logged("1.csv"))


@pytest.mark.slow
def test_boards_on_each_others_links_are_refused(serve):
    links = free_links(2)
    path = write_rig(array=FACE, boards=linked(links, HALVES))
    for k in range(2):
        serve("sim", "--rig", path, "--board", k)
    with pytest.raises(InputError, match=r"(?s)board 0: .* it is board 1.*board 1: .* is board 0"):
        Controller(rig_of(array=FACE, boards=linked(links[::-1], HALVES)))


@pytest.mark.slow
@pytest.mark.parametrize("port", ["host", "uno"])
def test_the_c_firmware_says_which_board_it_is(tmp_path, port):
    with board(port, tmp_path / "build", nx=4, ny=8, board=1) as serial:
        with pytest.raises(InputError, match=r"board 0: .* it is board 1"):
            Controller(rig_of(array=FACE, boards=linked([serial, "sim"], HALVES)))
        Controller(rig_of(array=FACE, boards=linked(["sim", serial], HALVES))).close()


def test_boards_that_do_not_say_which_they_are_draw_a_warning():
    with running_bank(4, 8) as one, running_bank(4, 8) as other:
        rig = rig_of(array=FACE, boards=linked([one.link, other.link], HALVES))
        with pytest.warns(UserWarning, match="swapped links would not be seen"):
            Controller(rig).close()


@pytest.mark.slow
def test_a_stop_leaves_every_board_on_one_beam(switches):
    with Controller(write_rig(array=FACE, boards=QUARTERS, steering={"dwell_s": 0.004})) as array:
        rows = []
        for some in array.replay(Schedule.of(*directions(5000)), pace=Pace()):
            rows += some
            array.stop()
        held, count = array.read_back().codes, len(switches)
        time.sleep(0.5)
    assert (len(switches), [row.index for row in rows]) == (count, list(range(len(rows))))
    assert np.array_equal(held, array.rig.codes(rows[-1].az_deg, rows[-1].el_deg))


@pytest.mark.slow
def test_unreachable_and_dropped_dwells_keep_their_rows_in_real_time():
    el_deg = np.resize([-5, 50, 60, -5, -5], 20)
    with Controller(write_rig(array=FACE, boards=HALVES, steering={"dwell_s": 0.03})) as array:
        rows = array.run(Schedule.of(10, el_deg), pace=Pace())
        assert [row.status for row in rows] == np.where(el_deg < 0, "unreachable", "pass").tolist()
        past = Pace(start=datetime(2020, 1, 1, tzinfo=UTC), drop_late=True)
        with pytest.warns(UserWarning, match="every dwell is late"):
            assert {row.flags for row in array.run(Schedule.of([1, 2, 3], 50), pace=past)} == {
                "late dropped"
            }


class Latched(Mock):
    def reply(self, command):
        return "OK\n"


@pytest.mark.slow
def test_each_board_may_have_a_link_of_another_kind(tmp_path):
    text, device = {"set_all": "SET {codes}\n", "commit": "GO\n", "ok": "^OK"}, Latched()
    with (
        running_bank(4, 4) as other,
        board("host", tmp_path / "build", nx=4, ny=4) as serial,
        on_pty(device, tmp_path / "port") as port,
    ):
        boards = linked(["sim", other.link, serial, port])
        boards[3] |= {"text": text, "baud": 9600}
        with Controller(write_rig(array=FACE, boards=boards)) as array:
            rows = array.run(Schedule.of([10, 20], 50), pace=Pace())
            codes = array.rig.codes(20, 50)
    assert {(row.status, row.evidence) for row in rows} == {("unverified", "none")}
    assert np.array_equal(other.beams[-1].codes, codes[:4, 4:])
    assert device.heard[-2:] == [f"SET {','.join(map(str, codes[4:, 4:].ravel()))}\n", "GO\n"]


@pytest.mark.slow
def test_boards_whose_amplitudes_have_their_own_scales_still_show_dead_elements(tmp_path):
    dead = {"shifter": {"model": "ideal"}, "errors": [{"kind": "dead", "elements": [0, 1, 2, 3]}]}
    with (
        running_bank(4, 4, sim=dead) as other,
        board("host", tmp_path / "build", nx=4, ny=4, readback="ideal") as serial,
    ):
        (row,) = run(rig_of(array=FACE, boards=linked(["sim", other.link, serial, "sim"])), 0, 90)
    assert row.gain_loss_db == pytest.approx(-20 * np.log10(60 / 64), abs=1e-3)


def test_a_board_of_another_shape_is_named_and_the_others_are_let_go():
    with running_bank(4, 8) as right, running_bank(8, 4) as wrong:
        with pytest.raises(InputError, match=r"board 1: .*array\.nx is 4 in the rig and 8"):
            Controller(write_rig(array=FACE, boards=linked([right.link, wrong.link], HALVES)))
        Controller(write_rig(array=FACE, boards=linked([right.link, "sim"], HALVES))).close()
    assert not right.beams


@pytest.mark.slow
def test_a_face_on_boards_is_calibrated_as_one():
    errors = [{"kind": "random", "size_deg": 20}, {"kind": "ramp", "size_deg": 5}]
    path = write_rig(array=FACE, boards=QUARTERS, sim={"errors": errors})
    with Controller(path) as array:
        calibrate(array, "c.json")
    assert {
        row.status for row in run(load_rig(path, {"shifter.calibration": "c.json"}), *directions(9))
    } == {"pass"}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"boards": [{"rows": [0, 4]}, {"rows": [4, 7]}]},
            r"boards.1: overlaps board 0 in element 32, at \[4, 0\]",
        ),
        ({"boards": [{"rows": [0, 2]}, {"rows": [4, 7]}]}, "leave a gap: no board has element 24"),
        ({"boards": [{"rows": [0, 8]}]}, "ends at 8, and they run from 0 to 7"),
        ({"boards": [{"rows": [7, 0]}]}, r"\[first, last\]"),
        ({"boards": [{"elements": [64]}]}, "run from 0 to 63"),
        ({"boards": [{"elements": [1, 1]}]}, "twice"),
        ({"boards": [{}]}, "either rows and columns, or elements"),
        ({"boards": linked(["tcp://127.0.0.1:1"] * 2, HALVES)}, "is board 0's too"),
        ({"feed": {"kind": "series"}}, "Use a parallel feed"),
        ({"link": {"url": "tcp://127.0.0.1:1"}}, "its own link"),
        ({"subarrays": {"size": 3, "delay_bits": 4, "delay_step_s": 1e-9}}, "lies on two boards"),
        ({"wiring": {"channels": list(range(64))[::-1]}}, "its channel on board 1"),
    ],
)
def test_boards_that_do_not_fit_are_refused(tables, words):
    with pytest.raises(InputError, match=words):
        rig_of(**{"array": FACE, "boards": HALVES} | tables)


def test_one_link_cannot_stand_for_several_boards():
    with pytest.raises(InputError, match=r"boards\.0\.link"):
        Controller(write_rig(array=FACE, boards=HALVES), "tcp://127.0.0.1:1")
