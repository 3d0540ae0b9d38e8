"""Outside programs that tests need, and the C firmware on its emulated boards."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.commands import ROOT

FIRMWARE = ROOT / "firmware_proto" / "c"
# Each port's programs and files, with the Debian package of each.
TOOLS = {
    "host": {"cc": "gcc"},
    "cortex-m3": {"arm-none-eabi-gcc": "gcc-arm-none-eabi", "qemu-system-arm": "qemu-system-arm"},
    "uno": {
        "cc": "gcc",
        "avr-g++": "gcc-avr",
        "arduino-builder": "arduino-builder",
        "/usr/share/arduino/hardware/arduino/avr": "arduino-core-avr",
        "/usr/include/simavr": "libsimavr-dev",
        "/usr/include/libelf.h": "libelf-dev",
    },
}


def require_tool(name, package=None):
    """The path of a program, or of a file named in full. If it is missing, the test is skipped,
    or fails where BEAMSTEER_NO_SKIPS=1."""
    found = name if os.path.isabs(name) and Path(name).exists() else shutil.which(name)
    if found:
        return found
    reason = f"{name} is missing: install the Debian package {package or name}"
    if os.environ.get("BEAMSTEER_NO_SKIPS") == "1":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def make_command(target, build, folder=FIRMWARE, **settings):
    words = [f"{key.upper()}={value}" for key, value in ({"build": build} | settings).items()]
    return [require_tool("make"), "--no-print-directory", "-C", folder, target, *words]


def require_port(port):
    for tool, package in TOOLS[port].items():
        require_tool(tool, package)


@contextmanager
def board(port, build, **settings):
    """Builds a port in the folder `build`, and gives its pty. Settings are the Makefile's."""
    require_port(port)
    command = make_command(f"serve-{port}", build, **settings)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("listening on /dev/"), line
            yield line.split()[-1]
            assert process.poll() is None, "the firmware stopped"
        finally:
            process.terminate()


def latched_bytes(log, size=None):
    """What the shifters were sent before each latch.

    A queued beam may be sent and never latched. To allow that, give the `size` of the chain of
    registers in bytes, and get what the chain held.
    """
    *beams, rest = re.split(r"latch.*\n", Path(log).read_text())
    assert size or not rest, "bytes were sent and never latched"
    return [bytes.fromhex(beam)[-(size or 0) :] for beam in beams]


def latch_times_us(log):
    """The emulator's time of each latch, from an Uno that was served with `times=1`."""
    return [float(time) for time in re.findall(r"latch (.+)\n", Path(log).read_text())]
