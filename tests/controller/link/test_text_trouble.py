"""The text driver against a device that is late, silent, rebooting or unplugged."""

import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from controller import Controller
from controller.errors import LinkError
from controller.link.driven import DrivenLink
from controller.link.link import Block
from controller.link.recovery import Patience
from controller.link.text.driver import TextDriver
from firmware_proto.planes import Planes
from tests.support.rigs import make_rig
from tests.support.text_devices import Latching, Unplugged, Wire, on_pty, on_socket

TIMEOUT_S = 0.2
BEAMS = [[1, 2, 3, 4], [26, 27, 28, 29], [60, 61, 62, 63]]
TABLE = {
    "setup": ["INIT\n"],
    "set": "P{channel} {code:02X}\n",
    "commit": "LATCH\n",
    "ok": "^OK",
    "error": "^ERR",
    "ready": "READY",
    "boot_s": 0.2,
    "timeout_s": TIMEOUT_S,
}
QUERY = {"query": "GET\n", "answer": r"^(?P<codes>[\dA-F ]+)\nOK"}
MID_BEAM = 9  # INIT, the first beam's five commands, and then the second beam's third


@pytest.fixture
def drive(clock):
    def drive(device, recover_s=6.0, **keys):
        table = {key: value for key, value in (TABLE | keys).items() if value is not None}
        rig = make_rig(1, 4, bits=6, link__text=table, link__recover_s=recover_s)
        driver = TextDriver(Wire(device, clock), rig)
        link = DrivenLink(driver, Planes(4, 6), (1e9, 1e9), Patience(recover_s), driver.counts)
        return stack.enter_context(closing(link))

    with ExitStack() as stack:
        yield drive


def send(link, *beams):
    return [link.set(Block(np.array([codes], np.uint16), [0], [0], [True])) for codes in beams][-1]


def late(timeouts):
    def reply(device, command):
        time.sleep(timeouts * TIMEOUT_S)
        return device.reply(command)

    return reply


def unplug(*_):
    raise Unplugged


def test_a_reply_that_is_a_little_late_repeats_nothing(drive):
    device = Latching({6: late(1.2)})
    driver = drive(device)
    send(driver, *BEAMS)
    assert device.beams == BEAMS
    assert +driver.counts == {"requests": 16, "late_replies": 1}


def test_a_very_late_reply_does_not_put_later_answers_one_behind(drive):
    # Replies come one by one, or the spare one would be plain to see in the same read.
    device = Latching(dict.fromkeys(range(MID_BEAM, 30), late(0.15)) | {MID_BEAM: late(3.7)})
    driver = drive(device)
    send(driver, *BEAMS[:2])
    assert device.beams == BEAMS[:2]
    assert driver.counts["timeouts"]
    assert driver.counts["stray_replies"]
    device.faults[len(device.heard) + 4] = lambda *_: time.sleep(0.05) or "ERR 7\r\n"
    with pytest.raises(LinkError, match=r"'ERR 7' to 'P3 3F\\n'"):
        send(driver, BEAMS[2])
    assert device.heard[-1] == "P3 3F\n"


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda *_: None, "timeouts"),
        (lambda *_: "\xfeK\r\n", "timeouts"),
        (lambda device, _: device.boot(), "reboots"),
        (unplug, "reconnects"),
    ],
)
def test_the_whole_beam_is_set_again_after_trouble(drive, fault, cause):
    device = Latching({MID_BEAM: fault})
    driver = drive(device)
    send(driver, *BEAMS)
    assert device.beams == BEAMS
    assert driver.counts[cause] == 1
    assert device.heard[MID_BEAM] == "INIT\n"


@pytest.mark.slow
@pytest.mark.parametrize("over_socket", [False, True])
def test_a_real_port_is_opened_again_after_an_unplug(over_socket, tmp_path):
    device, waits = Latching({MID_BEAM: unplug}), {"timeout_s": 2, "boot_s": 0}
    device.banner, device.boot_s = b"", 0.0
    rig = make_rig(1, 4, bits=6, link__text=TABLE | waits, link__recover_s=120)
    with (
        on_socket(device) if over_socket else on_pty(device, tmp_path / "port") as link,
        Controller(rig, link) as array,
    ):
        for codes in BEAMS:
            array.set_codes(codes)
        assert array.link_counts["reconnects"] == 1
    assert (device.beams, device.heard[MID_BEAM]) == (BEAMS, "INIT\n")


def test_a_reboot_while_idle_restores_the_beam_before_it_is_read(drive):
    device = Latching()
    driver = drive(device, **QUERY)
    found = send(driver, BEAMS[1])
    assert (found.evidence, found.holds_codes, found.delays) == ("codes", True, None)
    device.boot()
    time.sleep(0.15)
    assert driver.held_codes()["phase"].tolist() == BEAMS[1]
    assert device.beams == [BEAMS[1]] * 2
    assert driver.counts["reboots"] == 1


def test_held_codes_are_the_devices_own(drive):
    device = Latching()
    driver = drive(device, **QUERY)
    send(driver, BEAMS[0])
    device.beams.append([9, 8, 7, 6])
    assert driver.held_codes()["phase"].tolist() == [9, 8, 7, 6]
    device.beams.append([9, 64, 7, 6])
    with pytest.raises(LinkError, match="channel 1 holds a value that is no 6-bit code"):
        driver.held_codes()


def test_without_a_query_nothing_is_claimed(drive):
    driver = drive(Latching())
    assert send(driver, BEAMS[0]).evidence == "none"
    assert not driver.held_codes()


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [(None, r"no reply to 'P0 01\\n'"), ("what?\r\n", r"to 'P0 01\\n' was 'what\?'")],
)
def test_lasting_trouble_quotes_the_command(drive, reply, complaint):
    device = Latching(dict.fromkeys(range(1, 99), lambda *_: reply))
    with pytest.raises(LinkError, match=complaint):
        send(drive(device, recover_s=0.1, setup=None), BEAMS[0])
    assert "LATCH\n" not in device.heard


def test_a_device_that_speaks_only_on_error_is_not_told_to_commit(drive):
    device = Latching(dict.fromkeys(range(1, 9), lambda *_: None) | {3: lambda *_: "ERR\r\n"})
    with pytest.raises(LinkError, match="'ERR'"):
        send(drive(device, ok=None), BEAMS[0])
    assert "LATCH\n" not in device.heard


def test_each_line_of_a_command_has_its_own_reply(drive):
    device = Latching({3: lambda *_: "ERR\r\n"})
    with pytest.raises(LinkError, match=r"to 'P0 01\\n'"):
        send(drive(device, set="SELECT\nP{channel} {code:02X}\n"), BEAMS[0])
