"""Today's host and devices against those of the first release, taken from the git history."""

import io
import os
import subprocess
import sys
import tarfile
from contextlib import contextmanager

import pytest

from tests.support.boards import require_port
from tests.support.commands import ROOT, read_rows

pytestmark = pytest.mark.slow

RELEASE = "8f7b89a"
RIG = ["--rig", "paper-parallel", "--set", "array.nx=8", "--set", "array.ny=8"]
RUN = ["run", "sector-search", *RIG]
PACES = pytest.mark.parametrize("pace", [[], ["--late-after", "99"]], ids=["unpaced", "paced"])
MEASURED = ("error_deg", "eq37_deg", "dpsi_deg", "gain_loss_db", "predicted_deg", "limit_deg")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    try:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this is no clone with the commit {RELEASE}")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def released(release, *arguments):
    command = [sys.executable, "-m", "controller", *map(str, arguments)]
    return {"args": command, "env": os.environ | {"PYTHONPATH": str(release)}}


@contextmanager
def listening(**how):
    with subprocess.Popen(**how, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()


def assert_alike(name, other):
    ours, theirs = read_rows(name), read_rows(other)
    assert len(ours) == len(theirs) > 50
    for new, old in zip(ours, theirs, strict=True):
        assert (new["status"], new["evidence"]) == (old["status"], old["evidence"])
        for column in MEASURED:
            assert float(new[column] or 0) == pytest.approx(float(old[column] or 0), abs=1e-5)


@PACES
@pytest.mark.parametrize("listen", ["tcp://127.0.0.1:0", "pty"])
def test_either_host_runs_on_the_other_bank(release, cli, serve, listen, pace):
    link = serve("sim", *RIG, "--listen", listen).link
    old = subprocess.run(**released(release, *RUN, *pace, "--link", link, "--out", "old.csv"))
    with listening(**released(release, "sim", *RIG, "--listen", listen)) as link:
        new = cli(*RUN, *pace, "--link", link, "--out", "new.csv", "--json")
    assert (new.status, old.returncode) == (0, 0)
    assert new.json["summary"]["timed_by"] == ("host" if pace else None)
    assert_alike("new.csv", "old.csv")


@PACES
@pytest.mark.parametrize("port", ["host", "uno"])
def test_the_new_host_drives_the_released_firmware(release, cli, port, pace):
    require_port(port)
    make = ["make", "-s", "--no-print-directory", "-C", release / "firmware_proto/c"]
    with listening(
        args=[*make, f"serve-{port}", f"BUILD={release}/{port}", "NX=8", "NY=8"]
    ) as link:
        new = cli(*RUN, *pace, "--link", link, "--out", "new.csv")
        subprocess.run(**released(release, *RUN, "--link", link, "--out", "old.csv"), check=True)
    assert (new.status, "the device has no timed queue" in new.out) == (0, bool(pace))
    assert {row["evidence"] for row in read_rows("new.csv")} == {"codes"}
    assert_alike("new.csv", "old.csv")


def test_the_released_host_sends_nothing_to_a_bank_with_attenuators(release, cli, serve):
    more = ["--set", "attenuator={bits=6, step_db=0.5}", "--log", "beams.csv"]
    link = serve("sim", *RIG, *more, "--listen", "tcp://127.0.0.1:0").link
    old = subprocess.run(**released(release, *RUN, "--link", link), capture_output=True, text=True)
    assert old.returncode in (2, 3)
    assert "bits is 134" in old.stderr
    assert not read_rows("beams.csv")
