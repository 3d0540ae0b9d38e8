"""Replays Gpredict's rotator control, for a pass that rises behind the array."""

import socket

import pytest

from controller.serve.rotator_server import parse_address
from hwsim import running_bank
from tests.support.commands import read_rows

# An upright array that faces north, so that it sees nothing to the south.
RIG = """
[array]
nx = 8
ny = 8
frequency_hz = 1e9
spacing_wavelengths = 0.5
[mount]
tilt_deg = 90
facing_deg = 0
[shifter]
bits = 16
"""
PARKED = [(160, 0)] * 8  # On the azimuth of the rise.
BEHIND = [(155, 10), (140, 25), (110, 40)]
IN_VIEW = [(60, 45), (35, 35), (20, 20), (10, 8)]
NEXT_RISE = [(200, 0)]
THRESHOLD_DEG = 1.0
LAST_ERROR = 6


def track(address, targets):
    """The position read in each cycle, up to the one in which Gpredict disengages."""
    positions, errors = [], 0
    with socket.create_connection(parse_address(address), timeout=20) as peer:

        def ask(line):
            peer.sendall(line.encode())
            return peer.recv(128).decode()  # One read, so a reply must come whole.

        for target in targets:
            failed = False
            if not positions or positions[-1] != pytest.approx(target, abs=THRESHOLD_DEG):
                failed = ask("P {:.2f} {:.2f}\n".format(*target)) != "RPRT 0\n"
            az, el = ask("p\n").splitlines()
            positions.append((float(az), float(el)))
            errors = errors + 1 if failed else 0
            if errors == LAST_ERROR:
                break
        assert ask("S\n") == "RPRT 0\n"
        assert ask("q\n") == ""
    return positions


@pytest.fixture
def play(serve, tmp_path):
    """Gives the positions that Gpredict read, the results' rows, and the bank's beams."""

    def run(*mode):
        rig, out = tmp_path / "rig.toml", tmp_path / "pass.csv"
        rig.write_text(RIG)
        with running_bank(8, 8, bits=16, sim={"shifter": {"model": "ideal"}}) as bank:
            link = ("--rig", rig, "--link", bank.link)
            served = serve("serve", *link, "--rotctld", 0, "--out", out, *mode)
            positions = track(served.link, PARKED + BEHIND + IN_VIEW + NEXT_RISE)
            served.close()
            return positions, read_rows(out), list(bank.beams), served.process.returncode

    return run


@pytest.mark.slow
def test_without_tracker_it_disengages_before_the_pass(play):
    positions, rows, beams, _ = play()
    assert len(positions) == 6
    assert [row["status"] for row in rows] == ["unreachable"] * 6
    assert beams == []


@pytest.mark.slow
def test_with_tracker_the_pass_is_followed_once_it_is_in_view(play):
    positions, rows, beams, status = play("--tracker")
    assert [row["status"] for row in rows] == ["unreachable"] * 11 + ["pass"] * 4 + ["unreachable"]
    assert [beam.dwell for beam in beams] == [11, 12, 13, 14]
    assert positions[:11] == [(0, 0)] * 11
    for target, position, row in zip(IN_VIEW, positions[11:15], rows[11:15], strict=True):
        assert position == pytest.approx(target, abs=0.01)
        beam = float(row["beam_az_deg"]), float(row["beam_el_deg"])
        assert beam == pytest.approx(target, abs=0.01)
    assert positions[-1] == positions[-2]
    assert status == 0
