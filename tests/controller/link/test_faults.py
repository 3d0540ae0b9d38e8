"""Faults that real benches have had."""

import os
import signal
import time

import numpy as np
import pytest

from controller import Controller, LinkError, Schedule
from hwsim import running_bank
from tests.support.commands import Served, read_rows, start
from tests.support.rigs import make_rig

TCP = "tcp://127.0.0.1:0"
RIG = ["--rig", "paper-parallel", "--set", "array.nx=8", "--set", "array.ny=8"]


def directions(count):
    random = np.random.default_rng(3)
    return random.uniform(-40, 40, count).round(3), random.uniform(20, 80, count).round(3)


def write_schedule(path, count):
    np.savetxt(
        path, np.stack(directions(count), 1), "%.3f", ",", header="az_deg,el_deg", comments=""
    )


def play(rig, link, count):
    with Controller(rig, link) as array:
        return array.run(Schedule.of(*directions(count))), array.link_counts


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_one_byte_in_a_thousand_spoiled_changes_no_result(cli, serve):
    write_schedule("s.csv", 10_000)
    cli("run", "s.csv", *RIG, "--out", "clean.csv")
    sim = serve(
        "sim", *RIG, "--listen", "pty", "--set", "sim.wire.flip_rate=0.001", "--log", "log.csv"
    )
    outcome = cli("run", "s.csv", *RIG, "--link", sim.link, "--out", "noisy.csv")
    clean, log = read_rows("clean.csv"), read_rows("log.csv")
    assert read_rows("noisy.csv") == clean
    assert [int(row["index"]) for row in log] == list(range(10_000))
    for column in ("beam_az_deg", "beam_el_deg"):
        apart = [float(a[column]) - float(b[column]) for a, b in zip(log, clean, strict=True)]
        assert np.abs((np.array(apart) + 180) % 360 - 180).max() < 0.005
    assert "damaged requests" in outcome.out
    assert "damaged replies" in outcome.out


@pytest.mark.parametrize("listen", [TCP, "pty"])
@pytest.mark.parametrize(
    ("wire", "counted"),
    [
        ({"lose_rate": 0.03}, "timeouts lost_frames"),
        ({"double_rate": 0.3}, "late_replies"),
        ({"late_rate": 0.04, "late_s": 0.2}, "late_replies"),
        ({"noise_rate": 0.3}, "damaged_replies"),
    ],
    ids=["lost", "doubled", "late", "noise"],
)
@pytest.mark.parametrize("blocks", [False, True])
def test_a_spoiled_wire_gives_each_beam_once_and_no_answer_one_behind(
    listen, wire, counted, blocks
):
    rig = make_rig(bits=6, tilt=45, model="latching", link__blocks=blocks)
    with running_bank(8, 8, sim={"wire": wire, "max_frame": 320}, listen=listen) as bank:
        results, counts = play(rig, bank.link, 60)
    assert results == play(rig, "sim", 60)[0]
    assert np.array_equal([beam.codes for beam in bank.beams], rig.codes(*directions(60)))
    # In blocks the run may be over before a late frame comes, and it then counts only as lost.
    causes = counted.split() + ["lost_frames"] * (blocks and "late_s" in wire)
    assert any(map(counts.get, causes))


def test_frames_shrink_until_a_large_beam_gets_through_noise():
    keys = {"bits": 6, "tilt": 45, "model": "latching"}
    noisy, _ = play(make_rig(50, 50, sim__wire={"flip_rate": 0.001}, **keys), "sim", 5)
    assert noisy == play(make_rig(50, 50, **keys), "sim", 5)[0]


@pytest.mark.slow
def test_a_baud_rate_is_enforced_on_a_pty():
    with running_bank(8, 8, sim={"wire": {"baud": 9600}}, listen="pty") as bank:
        started = time.monotonic()
        play(make_rig(bits=6, link__baud=9600), bank.link, 3)
        assert time.monotonic() - started > 3 * 256 * 10 / 9600  # its readbacks alone


@pytest.mark.slow
def test_a_board_that_is_deaf_prints_a_banner_and_loses_its_codes():
    rig, traffic = make_rig(bits=6, tilt=45), []
    sim = {"shifter": {"model": "ideal"}, "wire": {"boot_s": 2, "reboot_after": [4]}}
    with (
        running_bank(8, 8, sim=sim, listen="pty") as bank,
        Controller(rig, bank.link, trace=traffic.append) as array,
    ):
        rows = array.run(Schedule.of(*directions(8)))
        assert array.link_counts["lost_sessions"] == 1
    with running_bank(8, 8, sim={"shifter": sim["shifter"]}) as sound:
        assert rows == play(rig, sound.link, 8)[0]
    assert [beam.dwell for beam in bank.beams] == [0, 1, 2, 3, 3, 4, 5, 6, 7]
    assert sum("simulated bank" in line for line in traffic) == 2


@pytest.mark.slow
def test_beams_sent_while_the_bank_is_down_do_not_fire_when_it_returns(serve, tmp_path):
    sim = serve("sim", *RIG, "--listen", TCP, "--log", tmp_path / "log.csv")
    with Controller(make_rig(bits=6, link__recover_s=0), sim.link) as array:
        array.steer(0, 50)
        sim.process.send_signal(signal.SIGSTOP)
        try:
            for el_deg in range(60, 65):
                with pytest.raises(LinkError):
                    array.steer(0, el_deg)
        finally:
            array.close()
            sim.process.send_signal(signal.SIGCONT)
    with Controller(make_rig(bits=6), sim.link):
        assert len(read_rows(tmp_path / "log.csv")) == 1


class Restartable:
    """A sim that comes back under the same name, as a replugged adapter does."""

    def __init__(self, listen, folder):
        self.listen, self.link = listen, str(folder / "port")
        self.start()

    def start(self):
        self.sim = Served("sim", *RIG, "--set", "sim.shifter.model=ideal", "--listen", self.listen)
        if self.listen == "pty":
            os.symlink(self.sim.link, self.link)
        else:
            self.link = self.listen = self.sim.link

    def kill(self):
        if os.path.islink(self.link):
            os.unlink(self.link)
        self.sim.process.kill()
        self.sim.close()


@pytest.mark.slow
@pytest.mark.parametrize("listen", [TCP, "pty"])
@pytest.mark.parametrize("returns", [True, False])
@pytest.mark.parametrize("how", [["--settle", 1e-4], ["--speed", 2]], ids=["singly", "queued"])
def test_a_sim_killed_in_mid_run(listen, returns, how, cli, tmp_path):
    write_schedule("s.csv", 6000)
    cli("run", "s.csv", *RIG, "--set", "sim.shifter.model=ideal", "--out", "clean.csv")
    bank, out = Restartable(listen, tmp_path), tmp_path / "r.csv"
    run = start(
        "run",
        "s.csv",
        *RIG,
        "--link",
        bank.link,
        "--out",
        out,
        "--recover",
        15 if returns else 1,
        *how,
        *["--late-after", 99] * (how[0] == "--speed"),
    )
    try:
        wait_for(lambda: out.exists() and out.stat().st_size > 1000)
        bank.kill()
        if returns:
            bank.start()
        printed, err = run.communicate(timeout=60)
    finally:
        bank.kill()
    rows = [row | {"lateness_s": ""} for row in read_rows(out)]
    assert rows == read_rows("clean.csv")[: len(rows)]
    if returns:
        assert (run.returncode, len(rows), "1 lost sessions" in printed) == (0, 6000, True)
    else:
        assert (run.returncode, 0 < len(rows) < 6000, "gave up" in err) == (3, True, True)


@pytest.mark.slow
def test_an_idle_controller_keeps_its_lease_and_a_second_is_told_so():
    with running_bank(8, 8) as bank, Controller(make_rig(bits=6), bank.link) as first:
        with pytest.raises(LinkError, match="in use by another controller"):
            Controller(make_rig(bits=6), bank.link)
        first.steer(0, 60)
        assert "lost_sessions" not in first.link_counts


@pytest.mark.slow
def test_an_idle_controller_sets_its_beam_again_after_a_reboot():
    rig = make_rig(bits=6)
    with running_bank(8, 8) as bank:
        array = Controller(rig, bank.link)
        array.steer(0, 60)
    with running_bank(8, 8, listen=bank.link) as rebooted, array:
        wait_for(lambda: rebooted.beams)
    assert np.array_equal(rebooted.beams[0].codes, rig.codes(0, 60))


@pytest.mark.slow
def test_a_dead_controller_trips_the_watchdog_and_does_not_lock_the_bank(cli):
    write_schedule("s.csv", 1000)
    with running_bank(8, 8) as bank:
        on_bank = [*RIG, "--link", bank.link]
        run = start(
            "run", "s.csv", *on_bank, "--settle", 0.7, "--safe-beam", 0, 45, "--watchdog", 0.5
        )
        wait_for(lambda: len(bank.beams) >= 2)
        run.kill()
        run.communicate()
        wait_for(lambda: bank.beams[-1].dwell is None)
        assert not bank.beams[-1].codes.any()
        refused = cli("steer", 0, 60, *on_bank)
        assert (refused.status, "--clear-fault" in refused.err) == (3, True)
        assert cli("steer", 0, 60, *on_bank, "--clear-fault").status == 0


@pytest.mark.slow
def test_a_port_that_takes_no_bytes_fails_and_does_not_block():
    from controller.link.transports.serial_port import SerialTransport
    from controller.link.transports.transport import LinkDown

    near, far = os.openpty()
    transport = SerialTransport(os.ttyname(far), 921600)
    transport.open()
    with pytest.raises(LinkDown, match="stopped taking"):
        transport.send(bytes(1 << 20))
    transport.close(), os.close(near), os.close(far)
