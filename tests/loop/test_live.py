"""Live requests, and a schedule that arrives on standard input."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
import zmq
import zmq.auth

from controller import Controller, read_record
from controller.files.source import Options
from controller.report.changes import Changes
from controller.schedule.live import LiveSchedule
from controller.verify.result import Results
from tests.support.commands import read_rows, start

RIG = "--rig", "paper-parallel", "--set", "array.nx=8", "--set", "array.ny=8"
ANY = "tcp://127.0.0.1:0"
BAD = {
    b"": "one JSON object",
    b"\xff\xfe": "one JSON object",
    b"[1, 2]": "one JSON object",
    b"[" * 9000: "one JSON object",
    b" " * 20000: "may have 16,384",
    b'{"az_deg": 1}': "both az_deg and el_deg",
    b'{"az": 1, "el": 2}': "Did you mean az_deg?",
    b'{"az_deg": "1", "el_deg": 40}': "finite number",
    b'{"az_deg": 1e300, "el_deg": 40}': "finite number",
    b'{"az_deg": true, "el_deg": 40}': "finite number",
    b'{"az_deg": NaN, "el_deg": 40}': "finite number",
    b'{"az_deg": 1, "az_deg": 2, "el_deg": 40}': "twice",
    b'{"az_deg": 1, "el_deg": 400}': "el_deg must be",
    b'{"az_deg": 1, "el_deg": 40, "time_s": 1e30}': "time_s",
    b'{"az_deg": 1, "el_deg": 40, "frequency_hz": 9.4}': "Give hertz",
    b'{"az_deg": 1, "el_deg": 40, "utc": "soon"}': "no date",
    b'{"az_deg": 1, "el_deg": 40, "nulls": [1, 2]}': "each of nulls",
    b'{"az_deg": 1, "el_deg": 40, "nulls": [[1, 200]]}': "elevation from",
}


@pytest.fixture
def client():
    with zmq.Context() as context:
        sockets = []

        def connect(link, **options):
            sockets.append(socket := context.socket(zmq.REQ))
            for name, value in ({"linger": 0, "rcvtimeo": 20_000} | options).items():
                setattr(socket, name, value)
            socket.connect(link)
            return socket

        yield connect
        for socket in sockets:
            socket.close()


def ask(socket, **keys):
    socket.send_json(keys)
    return socket.recv_json()


@pytest.mark.slow
def test_a_request_gets_the_row_that_a_run_with_those_keys_gives(serve, client, cli):
    server = serve("serve", *RIG, "--requests", ANY, "--out", "r.csv", "--record", "r.db")
    dwell = {"az_deg": 10, "el_deg": 40, "time_s": 2.5, "roll_deg": 4, "frequency_hz": 9.2e9}
    dwell |= {"label": "=track", "utc": "2030-01-31T18:00:00Z"}
    row = ask(socket := client(server.link), **dwell, nulls=[{"az_deg": 40, "el_deg": 60}])
    plain = ask(socket, az_deg=10, el_deg=40, label=None)
    server.close()
    Path("one.json").write_text(json.dumps([dwell]))
    assert [row] == cli("run", "one.json", *RIG, "--null", 40, 60, "--json").json["results"]
    assert (row["null_db"] < -30, plain["null_db"], plain["index"]) == (True, None, 1)
    assert [each.as_dict() for each in read_record("r.db")] == [row, plain]
    assert (server.process.returncode, len(read_rows("r.csv"))) == (0, 2)


@pytest.mark.slow
def test_a_bad_request_gets_an_error_and_harms_nothing(serve, client):
    server = serve("serve", *RIG, "--requests", ANY, "--record", "r.db")
    socket = client(server.link, req_correlate=1)
    for request, why in BAD.items():
        socket.send(request)
        assert why in socket.recv_json()["error"], request[:60]
    socket.send_multipart([b"topic", b'{"az_deg": 1, "el_deg": 40}'])
    assert "in one part" in socket.recv_json()["error"]
    assert ask(socket, az_deg=180, el_deg=-60)["status"] == "unreachable"
    assert ask(socket, az_deg=0, el_deg=45, label="\ud800")["index"] == 1
    assert (f"refused: {len(BAD) + 1}" in server.close()[1], server.process.returncode) == (True, 0)


@pytest.mark.slow
def test_it_says_when_dwells_start_and_stop_failing(serve, client):
    fault = "sim.errors=[{kind='ramp',size_deg=5,from_s=2,until_s=5}]"
    server = serve("serve", *RIG, "--set", fault, "--requests", ANY)
    socket = client(server.link)
    statuses = [ask(socket, az_deg=0, el_deg=45, time_s=k)["status"] for k in range(7)]
    said = [line[:50] for line in server.close()[1].splitlines() if line.startswith("Dwells")]
    assert (statuses.count("fail"), server.process.returncode) == (3, 1)
    assert ["started failing with #2" in said[0], "after 3, with #5" in said[1], len(said)] == [
        1,
        1,
        2,
    ]


def test_dwells_that_keep_changing_do_not_flood_the_log(clock):
    said = []
    changes = Changes(said.append)
    with Controller("bench-8") as array:
        good = array.steer(0, 0)
    for status in ["fail", "pass"] * 50 + ["fail", "unverified"]:
        changes.add(Results.of_rows([good]).replaced("status", [status]))
    at_once = len(said)
    time.sleep(6)
    changes.flush()
    assert (at_once, len(said), "started failing" in said[-1]) == (10, 11, True)


@pytest.mark.slow
def test_a_lost_bank_is_an_error_for_the_client_and_ends_the_server(serve, client):
    bank = serve("sim", *RIG, "--listen", ANY)
    server = serve(
        "serve", *RIG, "--link", bank.link, "--recover", 0.2, "--requests", ANY, "--out", "r.csv"
    )
    assert ask(socket := client(server.link), az_deg=0, el_deg=45)["status"] == "pass"
    bank.close()
    assert "error" in ask(socket, az_deg=0, el_deg=45)
    assert (server.process.wait(30), len(read_rows("r.csv"))) == (3, 1)


@pytest.mark.slow
def test_only_a_client_with_an_allowed_key_is_answered(serve, client, cli):
    for name in ("server", "known", "stranger"):
        cli("keys", name)
    keys = "--curve-keys", "server.key_secret", "--allow", "known.key"
    server, sockets = serve("serve", *RIG, "--requests", ANY, *keys), []
    for name in ("stranger", "known"):
        public, secret = zmq.auth.load_certificate(f"{name}.key_secret")
        own = {"curve_publickey": public, "curve_secretkey": secret}
        sockets.append(
            client(server.link, **own, curve_serverkey=zmq.auth.load_certificate("server.key")[0])
        )
    sockets[0].send_json({"az_deg": 0, "el_deg": 45})
    assert (sockets[0].poll(500), ask(sockets[1], az_deg=0, el_deg=45)["index"]) == (0, 0)


@pytest.mark.parametrize(
    ("options", "why"),
    [
        (["--requests", "tcp://0.0.0.0:0"], "beyond this machine"),
        (["--requests", "5556"], "write tcp://"),
        ([], "either --rotctld"),
    ],
)
def test_an_address_that_will_not_do_is_refused(cli, options, why):
    done = cli("serve", *RIG, *options)
    assert (done.status, why in done.err) == (2, True)


def piped(text, *more):
    with start("run", "-", *RIG, "--out", "live.csv", *more, stdin=subprocess.PIPE) as process:
        out, err = process.communicate(text, timeout=30)
    return process.returncode, out + err


def rows_come(count):
    for _ in range(600):
        if Path("live.csv").exists() and len(read_rows("live.csv")) >= count:
            return True
        time.sleep(0.05)
    return False


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "time_ms,az_deg,el_deg,frequency_ghz\n0,0,45,9.375\n20,-9,50,9.5\n\n40,9,55,9.375",
        "\ufeff# 3 dwells\r\nutc;Azimuth;Elevation\r\n"
        "2030-01-01 00:00:00;0;45\r\n2030-01-01 00:00:00,05;1,5;46\r\n",
        '{"az_deg": 0, "el_deg": 45, "label": "a"}\n{"el_deg": 46, "az_deg": 1, "label": "b"}\n',
    ],
    ids=["table", "saved", "JSON lines"],
)
def test_a_pipe_gives_the_rows_that_a_file_does(cli, text):
    Path("file.csv").write_bytes(text.encode())
    status = cli("run", "file.csv", *RIG, "--out", "r.csv").status
    assert piped(text, "--record", "live.db")[0] == status < 2
    unheld = (
        [row | {"held_error_deg": ""} for row in read_rows(name)] for name in ("live.csv", "r.csv")
    )
    assert next(unheld) == next(unheld)
    assert len(read_record("live.db")) == len(read_rows("r.csv"))


@pytest.mark.slow
@pytest.mark.parametrize("pace", [[], ["--realtime"]])
def test_each_dwell_is_played_before_the_next_is_written(pace):
    with start("run", "-", *RIG, "--out", "live.csv", *pace, stdin=subprocess.PIPE) as process:
        process.stdin.write("az_deg,el_deg\n")
        for count in (1, 2, 3):
            process.stdin.write(f"{count},45\n")
            process.stdin.flush()
            assert rows_come(count)
        process.send_signal(signal.SIGINT)
        assert (process.wait(20), "3 pass" in process.stdout.read()) == (130, True)


@pytest.mark.slow
def test_a_bad_line_ends_the_run_and_keeps_the_dwells_before_it():
    status, printed = piped("az_deg,el_deg\n0,45\n1,46\n2,oops\n3,48\n")
    assert (status, "standard input, line 4" in printed, len(read_rows("live.csv"))) == (2, True, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "more", "why"),
    [
        ("", [], "nothing in it"),
        ("1,2\n", [], "no header"),
        ("", ["--resample", 1], "in a file"),
        ('{"az_deg": 0, "el_deg": 45, "nulls": [[30, 20]]}\n', [], "no nulls"),
    ],
)
def test_a_pipe_that_cannot_be_played_is_refused(text, more, why):
    status, printed = piped(text, *more)
    assert (status, why in printed) == (2, True)


def test_a_pause_in_a_pipe_that_does_not_block_is_not_its_end():
    reader, writer = os.pipe()
    os.set_blocking(reader, False)
    os.write(writer, b"az_deg,el_deg\n0,45\n")
    schedule = LiveSchedule(reader, Options())
    time.sleep(0.1)
    os.write(writer, b"1,46\n")
    os.close(writer)
    batches = schedule.played(1, 1.0, 0, lambda: False)
    assert [batch.dwells.el_deg.item() for batch in batches] == [45, 46]
    os.close(reader)
