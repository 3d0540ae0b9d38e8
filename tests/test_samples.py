"""The frozen samples: one for each version of each stored format, and none ever changed.

Each format's own tests open its samples. Those of the wire and of plans are opened here.
"""

import hashlib

import pytest

from controller import Controller
from controller.report.pictures import pattern_files
from controller.rig import ferrite_file, settings
from controller.rig.calibration import file as calibration_file
from controller.run import record_format
from controller.tools.sweep import journal
from firmware_proto import Device, framing
from tests.support.banks import make_bank
from tests.support.commands import ROOT

SAMPLES = ROOT / "tests" / "samples"
VERSIONS = {
    "rig-format": settings.FORMAT,
    "record-format": record_format.FORMAT,
    "calibration-format": calibration_file.FORMAT,
    "ferrite-format": ferrite_file.FORMAT,
    "sweep-format": journal.FORMAT,
    "pattern-format": pattern_files.NPZ_FORMAT,
    "wire-protocol": framing.VERSION,
}


@pytest.mark.parametrize("name", VERSIONS)
def test_every_version_of_every_format_has_a_sample(name):
    for version in range(1, VERSIONS[name] + 1):
        assert list(SAMPLES.glob(f"{name}-{version}[.-]*"))


def test_no_sample_has_changed():
    stated = dict(line.split()[::-1] for line in (SAMPLES / "SHA256SUMS").read_text().splitlines())
    paths = [*SAMPLES.glob("*-[0-9][.-]*"), *SAMPLES.glob("plans/*"), SAMPLES / "element-cut.csv"]
    found = {
        path.relative_to(SAMPLES).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in paths
        if not path.name.endswith(("-wal", "-shm"))
    }
    assert found == stated


def test_the_first_releases_requests_get_its_replies():
    """But for the handshake's, in which a device may now offer more."""
    lines = (SAMPLES / "wire-protocol-1.txt").read_text().splitlines()
    frames = [bytes.fromhex(line.partition(" ")[2]) for line in lines]
    device = Device(make_bank(max_frame=128))
    replies = [device.receive(request, 0) for request in frames[::2]]
    assert replies[1:] == frames[3::2]
    assert len(framing.Deframer().feed(b"".join(frames))) == len(frames) == 10


@pytest.mark.parametrize("suffix", ["csv", "npy", "npz", "h", "mem", "coe", "mat"])
def test_a_stored_plan_still_plays(suffix):
    plans = SAMPLES / "plans"
    with Controller("bench-8") as array:
        rows = array.run(plans / "schedule.csv", codes=plans / f"plan.{suffix}", exact_codes=True)
    assert [(row.status, row.codes_differ) for row in rows] == [("pass", 0)] * 3
