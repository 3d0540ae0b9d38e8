"""The page moves hardware, so only whoever has its address may use it."""

import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from controller import load_rig
from controller.serve.console.gate import Gate
from tests.support.console import UPGRADE, hosted, request

STEER = '{"az_deg": 10, "el_deg": 50, "parks": 0}'
ASKED = [
    ("/?token=TOKEN", None, {}, 200),
    ("/TOKEN/page.js", None, {}, 200),
    ("/TOKEN/live", None, UPGRADE, 101),
    ("/TOKEN/do/steer", STEER, {}, 200),
    ("/TOKEN/upload?name=a.csv", "az_deg,el_deg\n10,50\n", {}, 200),
    ("/TOKEN/download/run-1.csv", None, {}, 400),
]


@pytest.fixture
def console():
    with hosted(load_rig("playground")) as own:
        yield own


def test_a_wrong_token_host_or_origin_is_refused_at_every_address(console, commits):
    port = urlsplit(console.url).port
    for path, body, headers, _ in ASKED:
        for token in ("", "x", "%C3%A9"):
            wrong = path.replace("TOKEN", token)
            assert request(console.url, wrong, body, **headers).status == 403, wrong
        rebound = {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"}
        others = [rebound, *({"Origin": each} for each in ("http://other.example", "null"))]
        others += [{"Origin": f"http://127.0.0.1:{port + 1}"}]
        others += [{"Origin": None}] * bool(body or headers)
        for other in others:
            assert request(console.url, path, body, **headers, **other).status == 403, other
    assert (commits, console.controls["play"]["name"]) == ([], None)
    for path, body, headers, status in ASKED:
        assert request(console.url, path, body, **headers).status == status, path
    assert len(commits) == 1


def test_the_page_cannot_be_framed_and_loads_nothing_from_elsewhere(console):
    policy = request(console.url, "/?token=TOKEN").headers["Content-Security-Policy"]
    assert {"default-src 'self'", "frame-ancestors 'none'"} <= set(policy.split("; "))


@pytest.mark.parametrize(
    ("listens", "host", "allowed"),
    [
        ("127.0.0.1", "localhost:9", True),
        ("127.0.0.1", "[::1]:9", True),
        ("127.0.0.1", "192.0.2.7:9", False),
        ("127.0.0.1", "localhost.other.example", False),
        ("127.0.0.1", "other.example@localhost", False),
        ("127.0.0.1", "", False),
        ("0.0.0.0", "192.0.2.7:9", True),
        ("0.0.0.0", f"{socket.gethostname()}:9", True),
        ("0.0.0.0", "other.example:9", False),
    ],
)
def test_which_host_names_are_the_consoles(listens, host, allowed):
    gate = Gate(listens, 9)
    assert (gate.objection(gate.token, host, f"http://{host}", acts=True) is None) == allowed


def test_no_file_can_be_reached_by_its_path(console, tmp_path):
    (secret := tmp_path / "secret.csv").write_text("az_deg,el_deg\n10,50\n")
    for name in ("secret.csv", "secret", str(secret), "../secret.csv"):
        assert console.ask("load", name=name).status == 400
        assert console.download(name.replace("/", "%2F")).status == 400
        assert request(console.url, f"/TOKEN/{name.replace('/', '%2F')}").status == 404
    assert request(console.url, "/TOKEN/..%2Fgate.py").status == 404
    for name in (secret, "..%2F..%2F..%2Fsecret.csv", "..", "C:%5Csecret.csv", "%00", "a" * 5000):
        assert console.upload("az_deg,el_deg\n20,60\n", name).status == 200
    assert secret.read_text() == "az_deg,el_deg\n10,50\n"
    assert [path for path in Path("scratch").rglob("*") if path.is_file()] == []


def test_uploads_and_requests_are_bounded(console):
    reply = request(console.url, "/TOKEN/upload?name=a.csv", b"", Content_Length=str(65 << 20))
    assert (reply.status, reply.text[:21]) == (413, "a file may have 64 MB")
    assert request(console.url, "/TOKEN/do/steer", b"", Content_Length="100000").status == 400
    assert console.upload("az_deg,el_deg\n" + "10,50\n" * 50_000).status == 200


@pytest.mark.parametrize("junk", [None, True, 1e308, "", "nan", "\ud800", [], [[1]], {"a": {}}])
def test_junk_in_any_field_is_refused_in_words(junk, console, capsys):
    keys = "az_deg el_deg frequency_hz taper sidelobe_db rounding nulls face name pace kind keys"
    asked = dict.fromkeys([*keys.split(), "number", "element", "feed", "method"], junk)
    actions = "steer tune shape show load pace add-fault remove-fault break-element feed"
    for action in actions.split():
        assert console.ask(action, **asked).status in (200, 400), action
    assert console.ask("break-element", kind="dead", element=junk).status == 400
    assert request(console.url, "/TOKEN/do/steer", "[" * 5000).status == 400
    assert capsys.readouterr().err == ""


@pytest.mark.slow
def test_a_watched_page_has_nothing_to_ask_for(serve):
    sim = serve("sim", "--rig", "bench-8", "--listen", "tcp://127.0.0.1:0", "--watch")
    line = sim.process.stdout.readline()
    assert line.startswith("watch on http://127.0.0.1:")
    url = line.split()[-1]
    assert b'id="park"' not in request(url, "/?token=TOKEN").body
    for path in ("do/steer", "do/park", "upload"):
        assert request(url, f"/TOKEN/{path}", STEER).status == 405


def test_a_port_that_is_taken_moves_no_beam(cli, commits):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        run = cli("run", "paper-scan", "--rig", "playground", "--watch-at", address)
        own = cli("console", "--listen", address)
    assert (run.status, own.status, commits) == (2, 2, [])
    assert f"--listen {address}: cannot listen there" in own.err
    assert "needs the --rig" in cli("console", "--link", "/dev/null").err


@pytest.mark.slow
def test_other_commands_do_not_import_the_web_server():
    script = (
        "import sys, contextlib; from controller.cli import main\n"
        "with contextlib.suppress(SystemExit): main(['run', 'bench-sweep', '--rig', 'bench-8'])\n"
        "assert 'numpy' in sys.modules\n"
        "assert not [m for m in sys.modules if 'tornado' in m or 'serve.console' in m]"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
