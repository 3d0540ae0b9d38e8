import os
import signal
import socket
import time

import pytest

from controller import Controller, InputError, load_rig
from tests.support.commands import read_rows
from tests.support.rigs import make_rig

FERRITE = [
    *("--rig", "paper-series", "--set", "sim.shifter.model=reggia-spencer"),
    *("--set", "sim.readback_noise_deg=0.5", "--set", "sim.seed=7"),
    *("--set", 'sim.errors=[{kind="drift", rate_deg_per_s=2}, {kind="random", size_deg=1}]'),
]


@pytest.mark.slow
def test_a_ferrite_rig_gives_identical_results_on_every_link_and_in_every_run(cli, serve, tmp_path):
    cli("run", "sector-search", *FERRITE, "--out", "embedded.csv")
    expected = read_rows("embedded.csv")
    assert len(expected) == 63
    for where in ("tcp://127.0.0.1:0", f"ipc://{tmp_path}/s", "pty"):
        link = serve("sim", *FERRITE, "--listen", where).link
        for _ in range(2):
            cli("run", "sector-search", "--rig", "paper-series", "--link", link, "--out", "r.csv")
            assert read_rows("r.csv") == expected


@pytest.mark.slow
def test_sim_serves_a_real_port(serve):
    near, far = os.openpty()
    serve("sim", "--rig", "bench-8", "--listen", os.ttyname(far))
    os.write(near, bytes.fromhex("00 03 01 01 01 01 01 02 01 01 01 00"))
    assert os.read(near, 3) == bytes.fromhex("00 03 01")
    os.close(near), os.close(far)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_sim_stops_cleanly(serve, number, tmp_path):
    sim = serve("sim", "--rig", "bench-8", "--listen", f"ipc://{tmp_path}/s")
    sim.process.send_signal(number)
    assert sim.process.wait(5) == 0
    assert not (tmp_path / "s").exists()


@pytest.mark.slow
def test_a_second_sim_on_one_ipc_path_is_refused(cli, serve, tmp_path):
    serve("sim", "--rig", "bench-8", "--listen", f"ipc://{tmp_path}/s")
    outcome = cli("sim", "--rig", "bench-8", "--listen", f"ipc://{tmp_path}/s")
    assert (outcome.status, "another server" in outcome.err) == (2, True)


@pytest.mark.slow
def test_a_bank_that_does_not_match_is_refused_and_left_free(serve):
    link = serve("sim", "--rig", "bench-8", "--listen", "tcp://127.0.0.1:0").link
    with pytest.raises(InputError, match=r"shifter\.bits is 8 in the rig and 6 in the bank"):
        Controller(make_rig(1, 8, bits=8), link)
    with Controller(load_rig("bench-8"), link) as array:
        assert array.link_counts["requests"] < 10


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tcp", "pty"])
def test_a_link_that_nobody_answers_exits_3_within_10_s(cli, kind):
    near, far = os.openpty()
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        link = (
            f"tcp://127.0.0.1:{unanswered.getsockname()[1]}" if kind == "tcp" else os.ttyname(far)
        )
        started = time.monotonic()
        outcome = cli("steer", 0, 0, "--rig", "bench-8", "--link", link)
    os.close(near), os.close(far)
    assert time.monotonic() - started < 10
    assert (outcome.status, link in outcome.err, "Check" in outcome.err) == (3, True, True)


def test_a_beam_is_split_to_fit_a_small_buffer():
    results = []
    for max_frame in (64, 65535):
        with Controller(
            make_rig(20, 20, bits=7, model="latching", sim__max_frame=max_frame)
        ) as array:
            results.append(array.run("paper-scan"))
            assert (array.link_counts["requests"] > 400) == (max_frame == 64)
    assert results[0] == results[1]
