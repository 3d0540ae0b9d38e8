from pathlib import Path

import numpy as np
import pytest

from hwsim.testing import running_bank
from tests.support.text_devices import Mock, on_socket

CALIBRATE = ("calibrate", "--rig", "bench-8", "--out", "c.json")
POWER = ("--method", "power")
SIM = {"shifter": {"model": "ideal"}, "errors": [{"kind": "random", "size_deg": 15.0}]}


class Meter(Mock):
    def __init__(self, answer):
        super().__init__()
        self.answer = answer

    def reply(self, command):
        return self.answer() + "\r\n" if command == "FETC?\n" else "?\n"


def instrument(link):
    port = link.rsplit(":", 1)[1]
    return "--instrument", f"TCPIP::127.0.0.1::{port}::SOCKET", "--query", "FETC?"


def test_the_file_mends_a_failing_run(cli):
    ramp = ("--set", 'sim.errors=[{kind="ramp", size_deg=4.0, direction_deg=90.0}]')
    run = ("run", "bench-sweep", "--rig", "bench-8", *ramp)
    assert cli(*run).status == 1
    report = cli(*CALIBRATE, *ramp, "--json").json
    assert report["evidence"] == "simulated"
    assert report["before_deg"] > 4 / np.pi > report["after_deg"] * 3
    assert cli(*run, "--calibration", "c.json").status == 0


def test_an_instrument_calibrates_a_device_with_no_readback(cli):
    with running_bank(1, 8, sim=SIM | {"readback": "none"}) as bank:

        def level():
            delays_deg = bank.beams[-1].delays_deg if bank.beams else np.zeros(8)
            field = np.exp(-1j * np.radians(delays_deg)).sum()
            return f"{20 * np.log10(abs(field)) - 61:+.6E} dBm"

        with on_socket(Meter(level)) as link:
            outcome = cli(*CALIBRATE, *POWER, "--link", bank.link, *instrument(link), "--json")
        assert outcome.json["evidence"] == "predicted"
        assert outcome.json["measurements"] + outcome.json["confirming_readings"] == len(bank.beams)
        steer = ("steer", 0, 0, "--rig", "bench-8", "--link", bank.link)
        spreads = []
        for more in ((), ("--calibration", "c.json")):
            assert cli(*steer, *more).status == 0
            spreads.append(np.ptp((bank.beams[-1].delays_deg + 180) % 360))
    assert spreads[0] > 20
    assert spreads[1] < 360 / 64


@pytest.mark.parametrize(
    ("reply", "said", "moves"),
    [("9.91E37", "9.91E37", False), ("-3,-4", "not one level", False), ("-70", "never", True)],
)
def test_a_useless_instrument_leaves_the_old_file(cli, reply, said, moves):
    Path("c.json").write_text("old")
    with running_bank(1, 8) as bank, on_socket(Meter(lambda: reply)) as link:
        outcome = cli(*CALIBRATE, *POWER, "--link", bank.link, *instrument(link))
    assert (outcome.status, bool(bank.beams)) == (3, moves)
    assert said in outcome.err
    assert Path("c.json").read_text() == "old"


@pytest.mark.parametrize(
    ("bank_keys", "arguments", "said"),
    [
        ({}, ("--frequencies", "5.8"), "far from the rig's"),
        ({}, ("--from", "s21.csv"), "--link has no use"),
        ({"bits": 1}, (*POWER, "--set", "shifter.bits=1"), "at least 2 bits"),
        ({}, POWER, "no power probe"),
        ({}, (*POWER, "--probe", 180, 0), "not in front"),
        ({}, (*POWER, "--probe", "nan", 0), "az_deg"),
        ({}, (*POWER, "--instrument", "meter"), "no VISA resource"),
        ({}, ("--probe", 0, 0), "only for --method power"),
        ({"sim": {"readback": "codes"}}, (), "no phases"),
        ({}, ("--set", "steering.keep_out=[{az_deg=[10.0, 20.0]}]"), "keep_out"),
        ({}, ("--out", "absent/c.json"), "does not exist"),
    ],
)
def test_what_cannot_work_is_refused_before_any_beam(cli, bank_keys, arguments, said):
    with running_bank(1, 8, **bank_keys) as bank:
        outcome = cli(*CALIBRATE, "--link", bank.link, *arguments)
    assert (outcome.status, bank.beams) == (2, [])
    assert said in outcome.err
