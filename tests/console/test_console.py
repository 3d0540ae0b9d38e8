"""What the console does to the bank, whatever order its requests come in."""

import json
import signal
import socket
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

from controller import Controller, load_rig, read_record
from controller.errors import Cancelled
from controller.run.owner import Job
from controller.run.record import RunRecord
from controller.serve.console.operator import Operator
from controller.serve.console.strip import Strip
from controller.verify.result import Results
from hwsim import running_bank
from tests.support.banks import wait_for
from tests.support.commands import read_rows
from tests.support.console import UPGRADE, hosted
from tests.support.drivers import Nominal
from tests.support.rigs import make_rig, ramp

SAFE = {"safe__beam_deg": [0, 70]}
SCAN = "az_deg,el_deg\n" + "".join(f"{7 * k},{40 + k}\n" for k in range(30))
RAW = 2**31  # Beams that are no dwell are numbered above this.


def test_a_request_that_a_park_overtook_is_dropped(commits):
    with hosted(make_rig(**SAFE)) as console:
        console.do("park")
        for action in ("steer", "play", "diagnose", "add-null"):
            assert "parked meanwhile" in console.ask(action, az_deg=9, el_deg=50, parks=0).text
        console.do("shape", rounding="dither")
        console.do("add-fault", kind="drift", keys={"rate_deg_per_s": "5"})
        console.settle()
        assert [commit.dwell > RAW for commit in commits] == [False, True]
        assert console.state["verdict"]["word"] == "parked"


@pytest.mark.parametrize("work", ["steer", "run", "measuring"])
def test_an_errand_that_was_called_off_starts_nothing_on_the_bank(work, commits):
    with Controller(make_rig()) as array, array.owner.acting_for(errand := Job()):
        errand.halted = True
        calls = {
            "steer": lambda: array.steer(0, 50),
            "run": lambda: array.run("paper-scan"),
            "measuring": lambda: array.measuring().__enter__(),
        }
        with pytest.raises(Cancelled):
            calls[work]()
    assert commits == []


@pytest.mark.timeout(10)
def test_a_signal_that_is_slow_to_handle_still_stops_the_console():
    operator, main = Operator(lambda: None), threading.get_ident()

    def stop(*_):
        operator.closed = True
        time.sleep(0.2)  # as in waiting for the bank

    before = signal.signal(signal.SIGUSR1, stop)
    threading.Timer(0.07, signal.pthread_kill, (main, signal.SIGUSR1)).start()
    try:
        operator.serve(lambda: None)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert operator.closed


def test_park_waits_for_no_errand_and_none_follows_it(commits):
    with hosted(make_rig(**SAFE)) as console:
        begun, go_on, own = threading.Event(), threading.Event(), console.console

        def slow(errand):
            begun.set()
            go_on.wait()
            own.hand.steer(10, 50)

        outcomes = [own.move(work, 0) for work in (slow, lambda errand: own.hand.steer(20, 50))]
        begun.wait()
        console.do("park")
        assert commits[-1].dwell > RAW
        go_on.set()
        assert [type(each.exception()) for each in outcomes] == [Cancelled, Cancelled]
        assert commits[-1].dwell > RAW


@pytest.mark.parametrize("action", ["park", "pause"])
def test_a_diagnosis_that_is_cut_short_leaves_no_trial_beam(action, commits):
    rig = make_rig(link__settle_s=0.02, **SAFE)
    with hosted(rig) as console:
        console.do("steer", az_deg=10, el_deg=50)
        console.do("diagnose")
        wait_for(lambda: (console.controls["task"] or {}).get("done", 0) > 2)
        assert console.finish(action) == ""
        assert console.controls["mend"]["found"] is None
        target = (0, 70) if action == "park" else (10, 50)
        assert (commits[-1].codes == rig.codes(*target)).all()


def test_a_paused_and_stepped_run_is_the_unbroken_one():
    """Ferrites remember, and a closed loop learns, so any fresh start would show."""
    rig = make_rig(bits=8, model="latching", errors=[ramp(0.5)], steering__closed_loop=True)
    Path("scan.csv").write_text(SCAN)
    with Controller(rig) as array:
        unbroken = array.run("scan.csv")
    with hosted(rig) as console:
        console.upload(SCAN)
        console.do("record", on=True)
        for _ in range(5):
            console.do("step")
        console.do("pace", pace="fast")
        assert console.finish("play") == ""
        Path("run.db").write_bytes(console.download("run-1.db").body)
    assert read_record("run.db") == unbroken


def test_a_record_is_of_one_rig_and_says_what_was_broken():
    with hosted(make_rig(errors=[ramp(0.1)])) as console:
        console.do("record", on=True)
        console.do("steer", az_deg=10, el_deg=50)
        assert "Stop recording first" in console.ask("shape", rounding="dither").text
        assert "Stop recording first" in console.ask("calibrate", method="readback").text
        console.do("add-fault", kind="ramp", keys={"size_deg": "3", "direction_deg": ""})
        console.settle()
        console.do("record", on=False)
        for name in ("run-1.db", "run-1.csv"):
            Path(name).write_bytes(console.download(name).body)
        assert console.controls["record"]["takes"][0]["headline"].startswith("Fail: 1 of 2")
    assert [(row["index"], row["status"]) for row in read_rows("run-1.csv")] == [
        ("0", "pass"),
        ("1", "fail"),
    ]
    (record := RunRecord(Path("run-1.db"))).close()
    assert list(record.about.remarks.values()) == [
        "kind=ramp size_deg=0.1 direction_deg=0.0",
        "kind=ramp size_deg=3",
    ]
    assert list(Path("scratch").iterdir()) == []


def test_a_schedules_record_has_all_of_its_dwells_and_no_others():
    with hosted(make_rig()) as console:
        console.upload(SCAN)
        console.do("step")
        assert "first dwell" in console.ask("record", on=True).text
        console.do("rewind")
        console.do("record", on=True)
        console.do("step")
        console.do("steer", az_deg=99, el_deg=50)
        console.do("step")
        console.do("rewind")
        assert console.controls["record"]["takes"][0]["headline"].startswith("Unfinished: 2 of 30")
    (left,) = Path("scratch").glob("*/run-1.db")  # Nobody downloaded it, so it is kept.
    assert [row.az_deg for row in read_record(left)] == [0, 7]


def test_a_file_gets_the_commands_own_message_and_options(cli):
    table = "az_deg,el_deg\n0.1,0.9\n0.2,high\n0.3,0.9\n"
    Path("scan.csv").write_text(table)
    with hosted(make_rig()) as console:
        said = console.upload(table).text
        assert cli("run", "scan.csv", "--rig", "bench-8").err == f"Error: {said}\n"
        assert console.upload("a,e\n0.5,1\n", query="&columns=az,el&units=rad").status == 200
        console.do("step")
        assert console.dwell["az_deg"] == pytest.approx(np.degrees(0.5))


def test_a_fault_that_comes_while_nobody_steers_ends_the_pass():
    with running_bank(rig=(rig := make_rig())) as bank, hosted(rig, bank.link) as console:
        console.do("steer", az_deg=0, el_deg=90)
        assert console.dwell["status"] == "pass"
        bank.inject(ramp(9))
        wait_for(lambda: console.dwell["status"] == "fail")
        assert console.dwell["error_deg"] == pytest.approx(np.degrees(np.arcsin(0.05)), abs=1e-3)
        assert len(bank.beams) == 1
        assert console.state["strip"][-1][0] == "fail"
        assert "give --control" in console.ask("add-fault", kind="sense").text
        assert "simulates itself" in console.ask("feed", feed="series").text


def test_elements_that_die_while_nobody_steers_end_the_pass():
    with running_bank(rig=(rig := make_rig())) as bank, hosted(rig, bank.link) as console:
        console.do("steer", az_deg=0, el_deg=90)
        assert console.dwell["status"] == "pass"
        bank.inject({"kind": "dead", "elements": list(range(rig.aperture.count // 2))})
        wait_for(lambda: console.dwell["status"] == "fail")
        assert "gain" in console.dwell["flags"]


def test_a_beam_is_read_again_at_its_own_frequency():
    with hosted(make_rig(feed="series")) as console:
        console.do("steer", az_deg=10, el_deg=40)
        console.do("tune", frequency_hz="9.1 GHz")
        before, array = console.dwell, console.console.setup.array
        array.faces[0].link.check_band([11_000_000_000])
        array.look()
        assert console.dwell == before
        assert (before["status"], before["frequency_hz"]) == ("pass", 9.1e9)


@pytest.mark.slow
def test_a_simulators_drift_goes_on_while_nobody_steers():
    with hosted(make_rig(feed="series")) as console:
        console.do("add-fault", kind="drift", keys={"rate_deg_per_s": "3"})
        assert wait_for(lambda: console.dwell["status"] == "fail", 10)


def test_every_kind_of_fault_can_be_added_as_it_is_offered_and_removed(commits):
    rig = make_rig(bits=8, model="latching", attenuator__bits=5, attenuator__step_db=0.5)
    with hosted(rig) as console:
        kinds = console.controls["faults"]["kinds"]
        assert len(kinds) == 18
        for each in (each for each in kinds if each["kind"] != "reboot"):
            assert each["words"]
            console.do("add-fault", kind=each["kind"], keys=dict(each["fields"]))
            (listed,) = console.controls["faults"]["listed"]
            console.do("remove-fault", number=listed["number"])
        console.do("steer", az_deg=10, el_deg=50)
        assert console.dwell["status"] == "pass"


def test_one_fault_is_removed_and_the_others_stay(commits):
    with hosted(make_rig(errors=[ramp(2), {"kind": "offset", "size_deg": 5}])) as console:
        console.do("add-fault", kind="offset", keys={"size_deg": "10"})
        console.do("remove-fault", number=0)
        assert "gone already" in console.ask("remove-fault", number=0).text
        console.settle()
        assert np.allclose(commits[-1].delays_deg, 15, atol=1e-3)


def test_a_real_arrays_taper_is_not_the_pages_to_change():
    with hosted(make_rig(bits=8), driver=Nominal(8)) as console:
        assert "built into the array's feed" in console.ask("shape", taper="hann").text
        assert console.state["verdict"]["word"] == "none"


def test_a_bank_that_radiates_honours_keep_out_and_the_consoles_own_need_not():
    fenced = make_rig(bits=8, steering__keep_out=[{"az_deg": [80, 100], "el_deg": [0, 30]}])
    with running_bank(rig=fenced) as bank, hosted(fenced, bank.link) as console:
        assert "cannot honour steering.keep_out" in console.finish("diagnose")
        assert bank.beams == []
    with hosted(fenced) as console:
        assert console.finish("diagnose") == ""
        console.do("steer", az_deg=90, el_deg=20)
        assert console.state["verdict"]["word"] == "unreachable"


def test_each_face_and_each_feed_has_its_own_calibration():
    rig = load_rig("four-faces", {"shifter.bits": 12, "array.nx": 6, "array.ny": 6})
    with hosted(rig) as console:

        def status_at(az_deg):
            console.do("steer", az_deg=az_deg, el_deg=30)
            return console.dwell["status"]

        for az_deg in (0, 90):
            status_at(az_deg)
            console.do("add-fault", kind="ramp", keys={"size_deg": "5"})
        assert console.finish("calibrate", method="readback") == ""
        assert [status_at(az_deg) for az_deg in (0, 180, 90)] == ["fail", "pass", "pass"]
        console.do("feed", feed="series")
        assert (console.dwell["status"], console.controls["mend"]["calibration"]) == ("fail", None)
        console.do("feed", feed="parallel")
        assert [status_at(az_deg) for az_deg in (0, 90)] == ["fail", "pass"]


@pytest.mark.slow
def test_a_tab_that_never_reads_is_sent_one_picture_and_holds_up_nothing(commits):
    with hosted(make_rig(50, 50)) as console:
        where = urlsplit(console.url)
        with socket.create_connection((where.hostname, where.port)) as tab:
            headers = {"Host": where.netloc, "Origin": f"http://{where.netloc}", **UPGRADE}
            lines = [f"GET /{where.query[6:]}/live HTTP/1.1", *map(": ".join, headers.items())]
            tab.sendall("\r\n".join([*lines, "", ""]).encode())
            for az_deg in range(100):
                console.do("steer", az_deg=az_deg, el_deg=50)
            tab.settimeout(0.5)
            heard = b""
            with pytest.raises(TimeoutError):  # noqa: PT012
                while True:
                    heard += tab.recv(1 << 20)
    assert len(commits) == 101
    assert heard.count(b'"verdict"') == 1


def test_the_strip_chart_is_bounded_and_never_thins_a_failure_away():
    def batch(statuses):
        count = len(statuses)
        return Results({"index": [0] * count, "status": statuses, "error_deg": [0.1] * count})

    strip = Strip()
    for place in range(300):
        strip.add(batch(["pass"] * 50 + ["fail"] * (place == 200) + ["pass"] * 50))
    assert len(strip.points) <= 240
    assert [point.status for point in strip.points].count("fail") == 1
    json.dumps(list(strip.points), allow_nan=False)


def test_a_safe_beam_that_misses_is_no_plain_parked():
    with hosted(make_rig(errors=[ramp(30)], **SAFE)) as console:
        console.do("park")
        verdict = console.state["verdict"]
    assert (verdict["word"], verdict["headline"]) == ("fail", "Parked, but the beam fails")


def test_no_old_pass_stands_for_a_trial_beam_and_none_returns_at_the_end(commits):
    with hosted(make_rig(link__settle_s=0.05, **SAFE)) as console:
        console.do("diagnose")
        wait_for(lambda: len(commits) > 1)
        words = set()
        while len(commits) < 5:
            words.add(console.state["verdict"]["word"])
    assert words == {"none"}
    assert all(commit.dwell > RAW for commit in commits[1:])


@pytest.mark.slow
@pytest.mark.parametrize("playing", [False, True])
def test_a_bank_that_comes_back_after_a_park_is_sent_only_the_safe_beam(playing):
    rig = make_rig(**SAFE)
    with ExitStack() as first:
        bank = first.enter_context(running_bank(rig=rig))
        with hosted(rig, bank.link) as console:
            own = console.console
            console.do("steer", az_deg=15, el_deg=50)
            if playing:
                console.upload(SCAN)
                console.do("play")
                wait_for(lambda: len(bank.beams) > 1)
            first.close()
            if not playing:
                own.move(lambda errand: own.hand.steer(30, 50), own.parks)
            wait_for(lambda: console.state["link"]["trouble"])
            parked = own.park()
            until_s = time.monotonic() + 1.5
            while time.monotonic() < until_s:
                assert console.state["link"]["trouble"] == "Link lost"
                time.sleep(0.01)
            with running_bank(rig=rig, listen=bank.link) as again:
                parked.exception()
                wait_for(lambda: console.state["verdict"]["word"] == "parked")
                assert {beam.dwell > RAW for beam in again.beams} == {True}
                assert console.controls["task"] is None
                own.setup.array.parks = False


def test_a_drivers_beam_that_failed_is_not_tried_again_after_a_park():
    class Deaf(Nominal):
        deaf, tries, radiated = False, 0, ()

        def commit(self):
            self.tries += 1
            if self.deaf:
                raise TimeoutError
            self.radiated += (self._codes,)

    rig = make_rig(bits=8, **SAFE)
    with hosted(rig, driver=(driver := Deaf(8))) as console:
        own = console.console
        console.do("steer", az_deg=15, el_deg=50)
        driver.deaf = True
        steered = own.move(lambda errand: own.hand.steer(30, 50), 0)
        wait_for(lambda: driver.tries > 2)
        parked = own.park()
        driver.deaf = False
        parked.result()
        assert steered.exception()
    assert all((codes == rig.codes(0, 70).ravel()).all() for codes in driver.radiated[1:])


@pytest.mark.slow
def test_a_board_that_was_never_steered_can_be(serve):
    board = serve("sim", "--rig", "phaser", "--listen", "iio://127.0.0.1:0")
    with hosted(load_rig("phaser"), board.link) as console:
        wait_for(lambda: console.state["verdict"]["headline"] == "No verdict")
        assert console.state["link"]["trouble"] is None
        console.do("steer", az_deg=20, el_deg=0)


@pytest.mark.slow
def test_a_tripped_watchdog_is_named_and_can_be_cleared():
    rig = make_rig(safe__watchdog_s=0.5, **SAFE)
    with running_bank(rig=rig) as bank, hosted(rig, bank.link) as console:
        console.do("shape", rounding="dither")
        with console.console.setup.array.faces[0].link._lease.lock:  # The host freezes.
            wait_for(lambda: bank.beams)
        wait_for(lambda: console.state["link"]["trouble"] == "Watchdog tripped")
        assert "watchdog has tripped" in console.ask("steer", az_deg=9, el_deg=50).text
        console.do("reconnect")
        assert len(bank.beams) == 1
        console.do("steer", az_deg=9, el_deg=50)
        assert (console.dwell["status"], console.controls["rounding"]) == ("pass", "dither")
