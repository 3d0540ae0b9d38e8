"""The ADAR1000's driver and the virtual board. Analog Devices' own client is the judge of both."""

import cmath
import math
import socket
import subprocess
from contextlib import ExitStack, closing
from threading import Thread

import numpy as np
import pytest

from controller import Controller, InputError, LinkError, load_rig
from firmware_proto.adar1000 import VECTORS
from hwsim.bank import SimulatedBank
from hwsim.iio.board import ChipBoard
from hwsim.iio.chip import Attribute
from hwsim.iio.server import IioServer
from tests.support.bench import answering
from tests.support.boards import require_tool
from tests.support.commands import read_rows

ANY_PORT, TAPER = "iio://127.0.0.1:0", [8, 34, 84, 127, 127, 84, 34, 8]
PHASER = {
    "chip_ids": ["BEAM0", "BEAM1"],
    "device_map": [[1], [2]],
    "element_map": [[1, 2, 3, 4, 5, 6, 7, 8]],
    "device_element_map": {1: [7, 8, 5, 6], 2: [3, 4, 1, 2]},
}
# Each chip serves two columns of two rows. Its first two channels are the lower row.
FIRSTS = [1 + 16 * (chip % 2) + 2 * (chip // 2) for chip in range(8)]
STINGRAY = {
    "chip_ids": [f"adar1000_csb_{bus}_{chip}" for bus in (1, 2) for chip in (1, 2, 3, 4)],
    "device_map": [[1, 3, 5, 7], [2, 4, 6, 8]],
    "element_map": np.arange(1, 33).reshape(4, 8).tolist(),
    "device_element_map": {k + 1: [e + 8, e + 9, e + 1, e] for k, e in enumerate(FIRSTS)},
}


def theirs(link, maps=PHASER, frequency_hz=10.25e9, spacing_m=0.014):
    require_tool("iio_attr", "libiio-utils")
    import adi

    array = adi.adar1000_array(f"ip:{link.removeprefix('iio://')}", **maps)
    array.frequency, array.element_spacing = frequency_hz, spacing_m
    return array


class Virtual:
    """A board in this process, which notes each write and each beam."""

    def __init__(self, rig="phaser", change=lambda devices: None, listen=ANY_PORT):
        rig = load_rig(rig)
        self.board = ChipBoard(SimulatedBank(rig.bank_spec), rig.settings.link.adar1000.chips)
        self.chips, self.written, self.beams = self.board.devices, [], []
        self.board.on_beam = lambda beam, flags: self.beams.append((beam.codes[0], flags))
        change(self.chips)
        for chip in self.chips.values():
            chip |= {name: self._noted(name, each) for name, each in chip.items() if each.write}
        self._server = IioServer(self.board, listen, insecure=False)
        self.link, self._thread = self._server.link, Thread(target=self._server.serve)
        self._thread.start()

    def _noted(self, name, attribute):
        return attribute._replace(
            write=lambda text: (attribute.write(text), self.written.append((name, text)))
        )

    def close(self):
        self._server.stop()
        self._thread.join()


@pytest.fixture
def virtual():
    with ExitStack() as stack:
        yield lambda *given, **more: stack.enter_context(closing(Virtual(*given, **more)))


def test_the_table_turns_anticlockwise_within_its_stated_error():
    for code, vector in enumerate(VECTORS):
        i, q = ((part & 31) * (1 if part & 32 else -1) for part in vector)
        assert abs(
            cmath.phase(complex(i, q) / cmath.rect(1, code * math.tau / 128))
        ) < math.radians(3.2)
    assert len(set(VECTORS)) == 128


@pytest.mark.slow
def test_their_class_steers_the_virtual_board_and_the_log_shows_where(serve):
    board = serve("sim", "--rig", "phaser", "--listen", ANY_PORT, "--log", "log.csv")
    array = theirs(board.link)
    array.steer_rx(30, 0)
    assert array.all_rx_phases == [[0, 87.1875, 171.5625, 258.75, 343.125, 70.3125, 157.5, 241.875]]
    array.initialize_devices()
    for chip in array.devices.values():
        chip.mode = "rx"
    for element in array.elements.values():
        element.rx_enable = True
    for az_deg in (-45, 10):
        array.steer_rx(az_deg, 0)
    array.steer_tx(20, 0)
    board.close()
    rows = [read_rows("log.csv")[k] for k in (0, -3, -2, -1)]
    assert [float(row["beam_az_deg"]) for row in rows] == pytest.approx([30, 315, 10, 20], abs=0.3)
    assert [row["flags"] for row in rows] == ["off", "", "", "transmit off"]


@pytest.mark.parametrize("az_deg", [0, 30, 12.5, 51, -30, -7])
def test_our_driver_leaves_the_phases_that_theirs_does(virtual, az_deg):
    # They take the speed of light as 3e8.
    array = theirs((board := virtual()).link, frequency_hz=10.25e9 * 3e8 / 299_792_458)
    array.steer_rx(az_deg, 0)
    asked = np.arange(8) * array.rx_azimuth_phi % 360
    own = np.array(array.all_rx_phases)
    with Controller("phaser", board.link) as ours:
        row = ours.steer(az_deg, 0)
    assert (row.status, row.evidence) == ("unverified", "codes")
    assert np.abs((array.all_rx_phases - asked + 180) % 360 - 180).max() <= 2.8125 / 2
    # The kernel's driver rounds their negative angles wrongly, by up to a step.
    assert np.abs((array.all_rx_phases - own + 180) % 360 - 180).max() <= 2.8125 * (az_deg < 0)
    assert array.all_rx_gains == [[127] * 8]


@pytest.mark.parametrize(("az_deg", "el_deg"), [(25, 0), (0, 20)])
def test_the_stingrays_map_is_theirs(virtual, az_deg, el_deg):
    board = virtual("stingray")
    theirs(board.link, STINGRAY, 10e9 * 3e8 / 299_792_458, 0.015).steer_rx(az_deg, el_deg)
    with Controller("stingray", board.link) as ours:
        ours.steer(az_deg, el_deg)
    (their_codes, _), (our_codes, _) = board.beams
    apart = (their_codes.astype(int) - our_codes) % 128
    assert np.isin((apart - apart[0, 0]) % 128, [127, 0, 1]).all()


def test_libiios_own_tool_reads_the_board_with_no_complaint(virtual):
    command = [require_tool("iio_attr", "libiio-utils"), "-u", f"ip:{virtual().link[6:]}"]
    done = subprocess.run(
        [*command, "-d", "iio:device0", "beam_mem_enable"], capture_output=True, text=True
    )
    assert (done.stdout.strip(), done.stderr) == ("1", "")


@pytest.mark.parametrize("mode", ["receive", "transmit"])
def test_it_touches_no_bias_and_enables_no_transmitter(virtual, mode, recwarn):
    board, rig = virtual(), load_rig("phaser", {"link.adar1000.mode": mode, "array.taper": TAPER})
    with Controller(rig, board.link) as array:
        assert not [name for name, _ in board.written if "reg_access" not in name]
        for az_deg in np.linspace(-60, 60, 25):
            array.steer(az_deg, 0)
        gains = array.read_back().attenuator_codes.ravel()
    names = {name.split()[-1] for name, _ in board.written}
    allowed = {"phase", "hardwaregain", "attenuation", "beam_mem_enable", "sequencer_enable"}
    receiving = {
        "rx_load_spi",
        "powerdown",
        "rx_en",
        "rx_vga_enable",
        "rx_vm_enable",
        "rx_lna_enable",
    }
    allowed |= {"direct_reg_access", "frequency_hz"} | (
        receiving if mode == "receive" else {"tx_load_spi"}
    )
    assert names == allowed
    assert not [
        name
        for name, _ in board.written
        if name.startswith("OUTPUT" if mode == "receive" else "INPUT")
    ]
    phases = np.array([float(text) for name, text in board.written if name.endswith("phase")])
    assert np.isin(phases, np.arange(128) * 2.8125).all()
    assert gains.tolist() == TAPER
    assert [flags for _, flags in board.beams] == [
        [] if mode == "receive" else ["transmit", "off"]
    ] * 25
    assert ["transmitter is off" in str(each.message) for each in recwarn] == [True] * (
        mode == "transmit"
    )


def test_a_channel_map_is_data(virtual):
    half = {"array.ny": 3, "link.adar1000.chips": {"beam0": [2, -1, 0, 1]}}
    with Controller(load_rig("phaser", half), (board := virtual()).link) as array:
        array.set_codes([10, 20, 30])
    board.close()
    assert board.beams[-1][0].ravel().tolist() == [0, 0, 0, 0, 10, 20, 30, 0]


def test_evidence_is_the_registers_and_not_the_drivers_copy(virtual):
    def lose_a_write(chips):
        copy = {}
        chips["BEAM0"]["INPUT voltage1 phase"] = Attribute(
            lambda: copy[0], lambda text: copy.update({0: text})
        )

    with Controller("phaser", virtual(change=lose_a_write).link) as array:
        row = array.steer(30, 0)
    assert (row.status, "wrong-codes" in row.flags) == ("fail", True)


def test_with_no_access_to_registers_nothing_counts_as_read(virtual):
    board = virtual(change=lambda chips: chips["BEAM1"].pop("DEBUG direct_reg_access"))
    with (
        pytest.warns(UserWarning, match="nothing can be read"),
        Controller("phaser", board.link) as array,
    ):
        assert array.steer(30, 0).evidence == "none"


def test_a_chip_that_was_reset_is_set_up_again(virtual):
    with Controller("phaser", (board := virtual()).link) as array:
        array.steer(0, 0)
        board.chips["BEAM1"]["reset"].write("1")
        assert array.steer(30, 0).flags == ""
        assert array.read_power() < -10 < -0.1 < (array.steer(0, 0), array.read_power())[1]
        assert array.link_counts["reboots"] == 1


@pytest.mark.slow
def test_a_board_that_reboots_gets_its_beam_again_and_one_that_stays_away_is_named(virtual):
    first = virtual()
    with Controller(load_rig("phaser", {"link.recover_s": 0.5}), first.link) as array:
        array.steer(0, 0)
        first.close()
        second = virtual(listen=first.link)
        assert (array.steer(30, 0).evidence, second.beams[-1][1]) == ("codes", [])
        second.close()
        with pytest.raises(LinkError, match=f"gave up on {first.link}"):
            array.steer(10, 0)


def test_a_second_controller_is_refused(virtual):
    with Controller("phaser", (board := virtual()).link), pytest.raises(LinkError, match="in use"):
        Controller("phaser", board.link.replace("127.0.0.1", "localhost"))
    Controller("phaser", board.link).close()


@pytest.mark.parametrize(
    ("rig", "keys", "cause"),
    [
        ("stingray", {}, "Its chips: BEAM0, BEAM1"),
        ("bench-8", {}, r"link\.adar1000\.chips"),
        ("phaser", {"shifter.bits": 6}, r"shifter\.bits = 7"),
        ("phaser", {"array.ny": 4}, "for 4 elements"),
        ("phaser", {"link.adar1000.chips.BEAM0": [8, 7, 6, 5]}, "each of the elements 0 to 7"),
    ],
)
def test_a_rig_that_is_not_the_board_is_refused_and_nothing_is_written(virtual, rig, keys, cause):
    board = virtual()
    with pytest.raises(InputError, match=cause):
        Controller(load_rig(rig, keys), board.link)
    assert not board.written


def test_labels_are_found_in_either_case_and_as_an_attribute(virtual):
    def relabel(chips):
        chips[""] = chips.pop("BEAM0") | {"label": Attribute(lambda: "beam0\n", None)}

    with Controller("phaser", virtual(change=relabel).link) as array:
        assert array.steer(20, 0).evidence == "codes"


def test_another_kind_of_server_is_named():
    with answering(lambda line: "SSH-2.0") as port, pytest.raises(LinkError, match="is not iiod"):
        Controller("phaser", f"iio://127.0.0.1:{port}")


def test_a_chip_that_is_not_latched_keeps_its_beam(virtual):
    board = virtual()
    with Controller("phaser", board.link) as array:
        array.steer(0, 0)
    for chip in board.chips["BEAM0"], board.chips["BEAM1"]:
        chip["INPUT voltage0 phase"].write("90")
    board.chips["BEAM1"]["rx_load_spi"].write("1")
    board.close()
    codes, flags = board.beams[-1]
    assert (codes.ravel().tolist(), flags) == ([0, 0, 32, 0, 0, 0, 0, 0], ["partial"])


def test_a_stored_beam_is_fetched_by_its_slot(virtual):
    board = virtual()
    with Controller("phaser", board.link) as ours:
        ours.steer(0, 0)
    array = theirs(board.link)
    for number, element in array.elements.items():
        element.save_rx_beam(5, False, 127, 45 * (number - 1))
        element.rx_beam_state = 5
    for chip in array.devices.values():
        chip.beam_mem_enable = True
    array.latch_rx_settings()
    assert board.beams[-1][0].ravel().tolist() == list(range(0, 128, 16))


@pytest.mark.parametrize(
    ("sent", "read", "code"), [(358, 0, 127), (-86.9, 275.625, 98), (602.7, 241.875, 86)]
)
def test_the_board_rounds_as_the_kernels_driver_does(virtual, sent, read, code):
    chip = virtual().chips["BEAM0"]
    chip["INPUT voltage0 phase"].write(str(sent))
    chip["DEBUG direct_reg_access"].write("0x14")
    assert float(chip["INPUT voltage0 phase"].read()) == read
    assert int(chip["DEBUG direct_reg_access"].read(), 16) == VECTORS[code][0]


def test_nonsense_harms_no_other_client(virtual):
    board, words = (
        virtual(),
        ["READ", "WRITE", "iio:device0", "INPUT", "voltage0", "phase", "3", "nan", "\0"],
    )
    random = np.random.default_rng(0)
    lines = [" ".join(random.choice(words, random.integers(7))).encode() for _ in range(500)]
    with socket.create_connection(("127.0.0.1", int(board.link.rsplit(":", 1)[1]))) as line:
        line.sendall(b"\r\n".join([*lines, b"\xff" * 3000, b"WRITE a b 999999999\r\n"]))
        with Controller("phaser", board.link) as array:
            assert array.steer(10, 0).evidence == "codes"


def test_the_board_listens_beyond_loopback_only_if_told_to(cli):
    done = cli("sim", "--rig", "phaser", "--listen", "iio://0.0.0.0:0")
    assert (done.status, "--insecure" in done.err) == (2, True)
