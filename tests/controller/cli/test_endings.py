"""Every command that holds a bank ends the same way, as the bank's own log of commits shows."""

import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from controller import read_record
from hwsim import running_bank
from tests.support.banks import wait_for
from tests.support.commands import read_rows, start

SAFE_CODES = [[0, 16, 32, 48] * 2]
SETTLE = ["--settle", 3600]
FILES = ["--out", "r.csv", "--record", "r.db"]
COMMANDS = {
    "run": ["run", "s.csv", *FILES],
    "realtime": ["run", "s.csv", "--realtime", *FILES],
    "settling": ["run", "s.csv", *SETTLE],
    "steer": ["steer", 10, 0, *SETTLE],
    "codes": ["codes", 5, *SETTLE],
    "walk": ["walk", 0, "--hold", 3600],
    "prompt": ["walk", 0, "--prompt"],
    "calibrate": ["calibrate", "--out", "c.json", *SETTLE],
    "pattern": ["pattern", 10, 0, "--out", "p.png", *SETTLE],
}


@pytest.fixture
def bank(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.csv").write_text("az_deg,el_deg\n" + "10,0\n20,0\n" * 50_000)
    with running_bank(1, 8) as running:
        yield running


def begin(bank, *arguments, **options):
    link = ["--rig", "bench-8", "--link", bank.link, "--safe-beam", -30, 0]
    return start(*arguments, *link, **{"stdin": subprocess.PIPE} | options)


def assert_ended_well(bank, process, status, kept=()):
    assert process.wait(60) == status
    assert bank.beams[-1].codes.tolist() == SAFE_CODES
    assert sorted(os.listdir()) == sorted(["s.csv", *kept])
    if kept:
        sent = [beam.dwell for beam in bank.beams[:-1]]
        assert [int(row["index"]) for row in read_rows("r.csv")] == sent
        assert [row.index for row in read_record("r.db")] == sent


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
@pytest.mark.parametrize("command", COMMANDS)
def test_a_signal_cuts_waits_sets_the_safe_beam_and_keeps_rows(bank, command, name):
    recorded = "r.db" in COMMANDS[command]
    with begin(bank, *COMMANDS[command]) as process:
        wait_for(lambda: len(bank.beams) > 50 * recorded)
        process.send_signal(number := getattr(signal, name))
        assert_ended_well(bank, process, 128 + number, ["r.csv", "r.db"] * recorded)
        assert "Traceback" not in process.stderr.read()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "realtime", "walk", "calibrate", "steer", "pattern"])
def test_a_closed_pipe_ends_it_the_same_way(bank, command):
    recorded = "r.db" in COMMANDS[command]
    arguments = [*COMMANDS[command], "--trace"]
    if command in ("steer", "pattern", "calibrate"):  # The lease's pings are all that is traced.
        arguments += ["--watchdog", 0.5]
    elif command == "walk":
        arguments[3] = 0.05
    with begin(bank, *arguments, stderr=subprocess.STDOUT) as process:
        while len(bank.beams) <= 50 * recorded:
            process.stdout.readline()
        process.stdout.close()
        assert_ended_well(bank, process, 141, ["r.csv", "r.db"] * recorded)


@pytest.mark.slow
def test_a_closed_pipe_after_a_passing_run_is_not_a_failed_dwell(bank):
    with begin(bank, "run", "bench-sweep", "--json") as process:
        process.stdout.close()
        assert_ended_well(bank, process, 141)
        assert "Error:" not in process.stderr.read()


@pytest.mark.slow
def test_a_shower_of_signals_cannot_stop_the_safe_beam(bank):
    with begin(bank, *COMMANDS["calibrate"]) as process:
        wait_for(lambda: bank.beams)
        count = len(bank.beams)
        process.send_signal(signal.SIGTERM)
        for _ in range(3):
            process.send_signal(signal.SIGHUP)
        process.wait(60)
        assert [beam.codes.tolist() for beam in bank.beams[count:]] == [SAFE_CODES]


@pytest.mark.slow
def test_under_nohup_a_hangup_changes_nothing(bank):
    ignore = lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)  # noqa: E731
    with begin(bank, "run", "bench-sweep", "--settle", 0.02, preexec_fn=ignore) as process:
        wait_for(lambda: bank.beams)
        process.send_signal(signal.SIGHUP)
        assert_ended_well(bank, process, 0)
    assert len(bank.beams) == 20


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_is_the_normal_end_of_serve(bank, name):
    with begin(bank, "serve", "--rotctld", 0, *FILES) as process:
        port = int(process.stdout.readline().rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port)) as peer:
            peer.sendall(b"P 10 0\n")
            assert peer.recv(99) == b"RPRT 0\n"
        process.send_signal(getattr(signal, name))
        assert_ended_well(bank, process, 0, ["r.csv", "r.db"])


@pytest.mark.slow
def test_a_stop_does_not_wait_out_a_long_recovery(serve, tmp_path):
    sim = serve(
        "sim", "--rig", "bench-8", "--listen", "tcp://127.0.0.1:0", "--log", tmp_path / "l.csv"
    )
    options = ["--rig", "bench-8", "--link", sim.link, "--safe-beam", -30, 0, "--recover", 3600]
    with start("run", "bench-sweep", "--settle", 0.1, *options) as process:
        wait_for(lambda: read_rows(tmp_path / "l.csv"))
        sim.close()
        process.terminate()
        assert process.wait(60) == 3
        assert "The safe beam was NOT set" in process.stderr.read()


@pytest.mark.slow
def test_bad_input_moves_no_beam_not_even_the_safe_one(bank):
    Path("r.db").write_text("kept")
    with begin(bank, *COMMANDS["run"]) as process:
        assert (process.wait(60), bank.beams) == (2, [])


@pytest.mark.parametrize("more", [[], ["--require-verified"]])
def test_dropped_dwells_are_not_excused_as_unreachable(cli, more):
    past = ["--start", "2020-01-01T00:00:00Z", "--drop-late", "--skip-unreachable"]
    outcome = cli("run", "bench-sweep", "--rig", "bench-8", *past, *more)
    assert (outcome.status, "late dwells were dropped" in outcome.err) == (1, True)


def test_a_run_that_verified_nothing_fails_require_verified(cli):
    Path("s.csv").write_text("az_deg,el_deg\n180,0\n")
    run = ["run", "s.csv", "--rig", "bench-8", "--skip-unreachable"]
    assert (cli(*run).status, cli(*run, "--require-verified").status) == (0, 1)


@pytest.mark.slow
def test_the_simulators_log_follows_the_tuning(cli, serve):
    rig = ["--rig", "bench-8", "--set", "sim.shifter.model=ideal", "--set", "shifter.bits=14"]
    sim = serve("sim", *rig, "--listen", "tcp://127.0.0.1:0", "--log", "l.csv")
    cli("steer", 45, 0, *rig, "--link", sim.link, "--frequency", 1.1 * 5.8e9)
    cli("steer", 45, 0, *rig, "--link", sim.link)
    tuned, plain = read_rows("l.csv")
    # The same phases at 1.1 times the frequency: asin(sin 45° / 1.1).
    assert float(tuned["beam_az_deg"]) == pytest.approx(40.003, abs=0.01)
    assert (tuned["frequency_hz"], plain["frequency_hz"]) == ("6380000000", "")
    assert float(plain["beam_az_deg"]) == pytest.approx(45, abs=0.01)
