import math
import signal
import socket
import sqlite3
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest

from controller.errors import InputError
from controller.serve.rotator_server import (
    MAX_CLIENTS,
    MAX_LINE_BYTES,
    RotatorServer,
    parse_address,
)
from hwsim import running_bank
from tests.support.banks import wait_for
from tests.support.boards import require_tool
from tests.support.commands import read_rows

RIG = """
[array]
nx = 8
ny = 8
frequency_hz = 1e9
spacing_wavelengths = 0.5
[shifter]
bits = 16
[sim]
shifter.model = "ideal"
errors = [{kind = "ramp", size_deg = 5, direction_deg = 0}]
"""


def dial(address):
    return socket.create_connection(parse_address(address), timeout=20)


def ask(peer, data):
    try:
        peer.sendall(data)
        return peer.recv(4096)
    except ConnectionError:
        return b""


@contextmanager
def echoing(**keys):
    """Gives a function that connects to a server which repeats each line."""
    with RotatorServer("127.0.0.1", 0, **keys) as server, ExitStack() as stack:
        thread = threading.Thread(target=server.serve, args=[lambda line: line and line + b"\n"])
        thread.start()
        try:
            yield lambda: stack.enter_context(dial(server.address))
        finally:
            server.stop()
            thread.join()


@pytest.mark.slow
def test_rotctl_steers_the_bank_and_reads_where_the_beam_went(serve, tmp_path):
    rotctl = require_tool("rotctl", "libhamlib-utils")
    rig, out, record = (tmp_path / name for name in ("rig.toml", "out.csv", "run.db"))
    rig.write_text(RIG)
    bank = serve("sim", "--rig", rig, "--listen", "tcp://127.0.0.1:0")
    outputs = ("--out", out, "--record", record)
    served = serve("serve", "--rig", rig, "--link", bank.link, "--rotctld", 0, *outputs)

    def call(*words):
        command = [rotctl, "-m", "2", "-r", served.link, *words]
        return subprocess.run(command, capture_output=True, text=True, timeout=20)

    # Half a wavelength apart, the step is 180°·cos(el), and the ramp adds 5° to it.
    el_deg = math.degrees(math.acos(math.cos(math.radians(60)) + 5 / 180))
    for command, wanted in ((("0", "60"), (0, el_deg)), (("180", "120"), (180, 180 - el_deg))):
        assert call("P", *command).returncode == 0
        assert list(map(float, call("p").stdout.split())) == pytest.approx(wanted, abs=0.01)
    assert call("P", "0", "-5").returncode != 0
    printed, _ = served.close()
    assert served.process.returncode == 1
    assert "2 fail, 1 unreachable" in printed
    assert [row["status"] for row in read_rows(out)] == ["fail", "fail", "unreachable"]
    with closing(sqlite3.connect(record)) as stored:
        assert stored.execute("select count(*) from results").fetchone() == (3,)


@pytest.mark.slow
def test_ctrl_c_ends_with_the_summary(serve):
    served = serve("serve", "--rig", "paper-parallel", "--rotctld", ":0")
    assert served.link.startswith("127.0.0.1:")
    with dial(served.link) as peer:
        assert ask(peer, b"P 0,00 45,00\r\n") == b"RPRT 0\n"
        assert ask(peer, b"p\n").count(b"\n") == 2
        served.process.send_signal(signal.SIGINT)
        printed, noted = served.process.communicate(timeout=20)
    assert served.process.returncode == 0
    assert "1: 1 pass" in printed
    assert "unverified" in noted


@pytest.mark.slow
def test_a_lost_link_exits_3(serve):
    bank = serve("sim", "--rig", "bench-8", "--listen", "tcp://127.0.0.1:0")
    served = serve("serve", "--rig", "bench-8", "--link", bank.link, "--recover", 0, "--rotctld", 0)
    bank.close()
    with dial(served.link) as peer:
        assert ask(peer, b"P 10 0\n") == b""
    assert served.process.wait(20) == 3


def test_a_taken_port_or_an_existing_record_spoils_no_output(cli, tmp_path):
    for name in ("out.csv", "old.db"):
        (tmp_path / name).write_text("kept")
    common = ("serve", "--rig", "bench-8", "--out", "out.csv", "--rotctld")
    with RotatorServer("127.0.0.1", 0) as other:
        taken = cli(*common, other.address, "--record", "new.db")
    assert taken.status == 2
    assert "cannot listen" in taken.err
    assert cli(*common, 0, "--record", "old.db").status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept", "kept"]


def test_addresses():
    assert parse_address("4533") == parse_address(":4533") == ("127.0.0.1", 4533)
    assert parse_address("[::1]:0") == ("::1", 0)
    for text in ("", "localhost", "65536", "tcp://127.0.0.1:1", "-1"):
        with pytest.raises(InputError, match="HOST:PORT"):
            parse_address(text)


def test_lines_may_come_in_pieces_or_together():
    with echoing() as connect:
        peer = connect()
        for byte in b"one\r\ntw":
            peer.sendall(bytes([byte]))
        peer.sendall(b"o\n" + b"three\n" * 200 + b"cut short")
        peer.shutdown(socket.SHUT_WR)
        with peer.makefile("rb") as replies:
            assert replies.read() == b"one\ntwo\n" + b"three\n" * 200


def test_a_line_past_the_limit_drops_its_client():
    with echoing() as connect:
        longest = b"x" * MAX_LINE_BYTES + b"\n"
        assert ask(connect(), b"x" + longest) == b""
        assert ask(connect(), longest) == longest


@pytest.mark.slow
def test_silent_and_deaf_clients_block_no_other():
    with echoing() as connect:
        connect().sendall(b"half a li")
        deaf = connect()
        deaf.settimeout(0.3)
        with suppress(TimeoutError):
            while True:
                deaf.sendall((b"x" * 250 + b"\n") * 100)
        assert ask(connect(), b"p\n") == b"p\n"


@pytest.mark.parametrize(("idle_s", "new", "oldest"), [(600, b"", b"p\n"), (0, b"p\n", b"")])
def test_a_full_server_admits_a_client_only_in_place_of_an_idle_one(idle_s, new, oldest):
    with echoing(idle_s=idle_s) as connect:
        peers = [connect() for _ in range(MAX_CLIENTS)]
        assert ask(connect(), b"p\n") == new
        assert ask(peers[0], b"p\n") == oldest


@pytest.mark.slow
@pytest.mark.parametrize("mode", [(), ("--tracker",)])
def test_p_is_an_error_once_the_bank_has_died(serve, mode):
    bank = serve("sim", "--rig", "bench-8", "--listen", "tcp://127.0.0.1:0")
    served = serve("serve", "--rig", "bench-8", "--link", bank.link, "--rotctld", 0, *mode)
    with dial(served.link) as peer:
        assert ask(peer, b"P 10 0\n") == b"RPRT 0\n"
        bank.close()
        assert [ask(peer, b"p\n") for _ in range(3)] == [b"RPRT -6\n"] * 3
    assert "position is unknown" in served.close()[1]
    assert served.process.returncode == 3


@pytest.mark.slow
def test_p_is_an_error_once_the_watchdog_has_tripped(serve):
    with running_bank(1, 8) as bank:
        safe = ("--safe-beam", -30, 0, "--watchdog", 0.5)
        served = serve("serve", "--rig", "bench-8", "--link", bank.link, *safe, "--rotctld", 0)
        with dial(served.link) as peer:
            assert ask(peer, b"P 10 0\n") == b"RPRT 0\n"
            served.process.send_signal(signal.SIGSTOP)
            wait_for(lambda: bank.beams[-1].dwell is None)
            served.process.send_signal(signal.SIGCONT)
            assert [ask(peer, b"p\n") for _ in range(3)] == [b"RPRT -6\n"] * 3
        assert "watchdog tripped" in served.close()[1]
        assert [beam.dwell for beam in bank.beams] == [0, None]


@pytest.mark.slow
@pytest.mark.parametrize("queued", [300, 30_000])
def test_lines_left_by_a_client_that_has_gone_do_not_undo_a_newer_ones_beam(serve, queued):
    with running_bank(1, 8) as bank:
        link = ("--link", bank.link, "--settle", 0.01)
        served = serve("serve", "--rig", "bench-8", *link, "--rotctld", 0)
        with dial(served.link) as gone:
            gone.sendall(b"P 30 0\n" * queued)
        wait_for(lambda: len(bank.beams) > 3)
        with dial(served.link) as newer:
            assert ask(newer, b"P 0 0\n") == b"RPRT 0\n"
            for _ in range(5):
                assert float(ask(newer, b"p\n").split()[0]) == pytest.approx(0, abs=0.5)
        assert not bank.beams[-1].codes.any()
        assert len(bank.beams) < queued


@pytest.mark.slow
def test_a_client_that_sends_and_leaves_is_obeyed_while_another_only_reads(serve):
    with running_bank(1, 8) as bank:
        served = serve("serve", "--rig", "bench-8", "--link", bank.link, "--rotctld", 0)
        with dial(served.link) as watcher:
            with dial(served.link) as brief:
                brief.sendall(b"P 30 0\n" * 20 + b"P 0 0\n")
            wait_for(lambda: ask(watcher, b"p\n") and len(bank.beams) == 21)
        assert not bank.beams[-1].codes.any()
