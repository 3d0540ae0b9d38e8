"""Ports that know only hardware.h and bs_start still work, and offer nothing more."""

import shutil
import struct
import subprocess
import zlib
from pathlib import Path

import pytest

from firmware_proto import Description
from firmware_proto.entries import BLOCK, Opening
from firmware_proto.framing import Deframer, Frame, encode
from firmware_proto.messages import PROGRESS, WELCOME, BeamRequest, Commit, Kind, Read, Status
from tests.firmware.stepped import stepped_uno, words_of
from tests.firmware.streams import ABILITIES
from tests.support.boards import FIRMWARE, require_tool

pytestmark = pytest.mark.slow

OLD = Path(__file__).parent / "old_port"


def test_an_old_port_builds_without_warnings_and_refuses_what_is_new(tmp_path):
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", f"-I{FIRMWARE / 'core'}"]
    sources = [*FIRMWARE.glob("core/*.c"), OLD / "main.c"]
    subprocess.run(
        [require_tool("cc", "gcc"), *flags, *sources, "-o", tmp_path / "old"], check=True
    )
    requests = [
        (Kind.OPEN, Opening(0, 0, 0).pack()),
        (Kind.BLOCK, bytes(BLOCK.size)),
        (Kind.CLOCK, b""),
        *[(Kind.BEAM, BeamRequest(0, read=Read(part, 0, 2)).pack()) for part in (4, 8, 16)],
        (Kind.BEAM, BeamRequest(1, None, (0, 1 << 26), Commit(0, 0), Read(1, 0, 2)).pack()),
    ]
    token = zlib.crc32(b"once" + struct.pack("<II", 1, 0))
    frames = [Frame(kind, token, k, body) for k, (kind, body) in enumerate(requests, 1)]
    wire = b"".join(map(encode, [Frame(Kind.HELLO, 0, 0, b"once"), *frames]))
    done = subprocess.run(tmp_path / "old", input=wire, capture_output=True, check=True)
    welcome, *refusals, beam = [reply.body for reply in Deframer().feed(done.stdout)]
    assert Description.unpack(welcome[WELCOME.size :]).abilities == ABILITIES
    assert [body[0] for body in refusals] == [Status.UNSUPPORTED] * 6
    assert beam == PROGRESS.pack(Status.OK, 1, 0) + b"\x40\x20"
    assert done.stderr.splitlines()[1:] == [b"7=7 6=6 5=5 4=4 3=3 2=2 1=1 0=0 latch"]


def test_the_old_sketch_still_drives_its_largest_bank(tmp_path):
    folder = shutil.copytree(FIRMWARE, tmp_path / "c")
    shutil.copy(OLD / "beamsteer_uno.ino", folder / "ports" / "uno")
    with stepped_uno(tmp_path / "build", tmp_path / "bus", folder=folder, nx=16, ny=32) as uno:
        assert uno.about.abilities == ABILITIES
        words = struct.unpack("<II", words_of(0))
        uno.ask(Kind.BEAM, BeamRequest(1, ramp=words, commit=Commit(0, 0)).pack())
        assert uno.latched() == [uno.on_bus(0)]
        assert uno.held_check(committed=1) == uno.check(0)
        assert uno.spare_bytes > 100
