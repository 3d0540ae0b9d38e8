"""`firmware --rig`: what reaches each part's serial input."""

import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from controller import Controller, load_rig
from tests.support.arrays import write_rig
from tests.support.boards import make_command, require_port

pytestmark = pytest.mark.slow

LINE, STEPS = {"nx": 1, "ny": 5}, {"bits": 7, "step_db": 0.25}
PHASES, LEVELS = [0, 1, 45, 63, 22], [127, 0, 1, 64, 99]


@contextmanager
def built(cli, port, *more, **tables):
    require_port(port)
    assert cli("firmware", "--rig", write_rig(**tables), "--out", "fw", *more).status == 0
    command = make_command(f"serve-{port}", "build", "fw", log=Path("bus.txt").resolve())
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()


def last_beam():
    """Each pulse, with all the bits that had been sent since the one before."""
    text = re.split(r"(?<=latch\n)", Path("bus.txt").read_text())[-2]
    lines = [line.split() for line in text.splitlines()]
    return [(pin, "".join(f"{int(byte, 16):08b}" for byte in sent)) for *sent, pin in lines]


@pytest.mark.parametrize("port", ["host", "uno", "cortex-m3"])
def test_the_pe44820_and_the_pe43711_get_their_words(cli, port):
    words = {"shifter": {"part": "PE44820", "addresses": [3, 4, 5, 9, 15]}, "attenuator": "pe43711"}
    phases = [0, 64, 255, 129, 22]
    with (
        built(cli, port, array=LINE, shifter={"bits": 8}, attenuator=STEPS, firmware=words) as link,
        Controller("rig.toml", link) as array,
    ):
        array.set_codes(phases, attenuator_codes=LEVELS)
    shifters = [
        ("pin9", f"000{f'{code:08b}'[::-1]}{code >> 6 & 1}{f'{address:04b}'[::-1]}")
        for code, address in zip(phases, [3, 4, 5, 9, 15], strict=True)
    ]
    attenuators = [(f"pin{8 - k}", f"{code:08b}"[::-1]) for k, code in enumerate(LEVELS)]
    assert last_beam() == [*shifters, *attenuators, ("latch", "")]


@pytest.mark.parametrize("latch", ["own", "chain"])
def test_the_maps_010164_gets_six_bits_from_the_highest(cli, latch):
    words = {"shifter": {"part": "maps-010164", "latch": latch}}
    with (
        built(cli, "uno", array=LINE, firmware=words) as link,
        Controller("rig.toml", link) as array,
    ):
        array.set_codes(PHASES)
    own = [(f"pin{9 - k}", f"{code:08b}") for k, code in enumerate(PHASES)]
    chain = "00" + "".join(f"{code:06b}" for code in PHASES[::-1])
    assert last_beam() == ([*own, ("latch", "")] if latch == "own" else [("latch", chain)])


def test_a_word_of_ones_own_can_share_the_bus_with_shift_registers(cli):
    fields = [
        {"of": "one", "bits": 2},
        {"of": "address", "bits": 2},
        {"of": "code", "bits": 7, "inverted": True},
    ]
    words = {"attenuator": {"fields": fields, "latch": "addressed", "pins": [14, 2]}}
    with (
        built(cli, "host", array=LINE, attenuator=STEPS, firmware=words) as link,
        Controller("rig.toml", link) as array,
    ):
        array.set_codes(PHASES, attenuator_codes=LEVELS)
    own = [
        ("pin14" if k < 4 else "pin2", f"0000011{k % 4:02b}{127 - code:07b}")
        for k, code in enumerate(LEVELS)
    ]
    assert last_beam() == [*own, ("latch", "".join(f"{code:08b}" for code in PHASES[::-1]))]


def test_the_build_matches_the_rig_or_the_board_that_it_was_written_for(cli):
    boards = [{"rows": [0, 1]}, {"rows": [2, 4]}]
    tables = {
        "array": {"nx": 5, "ny": 3},
        "shifter": {"bits": 9, "sense": "advance"},
        "boards": boards,
    }
    with (
        built(cli, "host", "--board", 1, **tables) as link,
        Controller(load_rig("rig.toml", {"boards.1.link": link})) as array,
    ):
        assert array.steer(20, 60).evidence == "codes"
    assert "Give --board" in cli("firmware", "--rig", "rig.toml", "--out", "other").err


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"firmware": {"shifter": "pe44820"}}, "must send the rig's 6"),
        ({"firmware": {"shifter": "hmc642"}}, "has no recipe"),
        ({"firmware": {"shifter": "pe43711"}}, "another kind"),
        ({"firmware": {"attenuator": "pe43711"}}, "no such parts"),
        ({"firmware": {"attenuator": "pe43711"}, "attenuator": STEPS | {"step_db": 0.5}}, "0.25"),
        ({"firmware": {"shifter": "maps-010164"}, "array": {"nx": 4, "ny": 4}}, "too few are free"),
        ({"firmware": {"shifter": {"part": "maps-010164", "pins": [2, 3, 4, 5, 2]}}}, "same pin"),
        ({"firmware": {"shifter": {"part": "maps-010164", "pins": [13]}}}, "among 2 to 9"),
    ],
)
def test_words_that_do_not_fit_are_refused_and_nothing_is_written(cli, tables, cause):
    done = cli("firmware", "--rig", write_rig(**{"array": LINE} | tables), "--out", "fw")
    assert (done.status, cause in done.err, Path("fw").exists()) == (2, True, False)
