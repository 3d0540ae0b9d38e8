"""Types the manual's commands, and holds what they print against what it shows."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.boards import require_port, require_tool

DECIMAL = re.compile(r"\d+\.(\d{3,})")
PROGRESS = re.compile(r"[\d,]+ of [\d,]+ dwells$")


def assert_reads_as(shown, printed):
    """The last digit of a long decimal may differ by one between processors."""
    pieces = [DECIMAL.split(piece)[::2] for piece in shown.strip().split("...")]
    pattern = ".*?".join(r"(\d+\.\d+)".join(map(re.escape, piece)) for piece in pieces)
    match = re.fullmatch(
        pattern.replace("\\\n.*?", "\\s.*?"),
        printed.strip() + "\n" * shown.strip().endswith("..."),
        re.S,
    )
    assert match, f"The manual shows\n{shown}\nbut it printed\n{printed}"
    for wanted, found in zip(DECIMAL.finditer(shown), match.groups(), strict=True):
        step = 10 ** -len(wanted[1])
        assert float(found) == pytest.approx(float(wanted[0]), abs=1.5 * step), printed


class Terminal:
    def __init__(self, stack):
        self.stack, self.addresses = stack, {}

    def real(self, text):
        """With each server's true address for the one that the manual shows."""
        if not self.addresses:
            return text
        shown = "|".join(map(re.escape, self.addresses))
        return re.sub(shown, lambda found: self.addresses[found[0]], text)

    def start(self, command, **options):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        # The flags of a make that runs the tests must not reach one that they run.
        env = {key: value for key, value in os.environ.items() if not key.startswith("MAKE")}
        process = subprocess.Popen(
            command, text=True, stdout=subprocess.PIPE, env=env | {"PATH": path}, **options
        )
        self.stack.enter_context(process)
        self.stack.callback(process.terminate)
        return process

    def enter(self, command, shown):
        command = self.real(command)
        if command.endswith("&"):
            self.serve(shlex.split(command[:-1]), shown)
            return
        exits = re.search(r"# exits (\d+)$", command)
        if "# Ctrl-C" in command:
            process = self.start(shlex.split(command, comments=True), stderr=subprocess.STDOUT)
            printed, status = self.interrupt(process), 130
        else:
            if command.startswith("wait $!"):
                process = self.server
            else:
                process = self.start(command, shell=True, stderr=subprocess.STDOUT)
            printed, status = process.stdout.read(), int(exits[1]) if exits else 0
        assert process.wait() == status, f"{command}\n{printed}"
        assert_reads_as(self.real(shown), re.sub(r"(?m)^Still .*, after \d+ s\.\n", "", printed))

    def serve(self, words, shown):
        if words[0] == "make":
            require_tool("make")
            require_port(words[-1].removeprefix("serve-"))
        words = [re.sub(r":(555[5-7]|4533|30431)$", ":0", word) for word in words]
        self.server = server = self.start(words)
        for what, address in re.findall(r"(\w+) on (\S+)", shown):
            line = server.stdout.readline()
            assert line.startswith(f"{what} on "), f"{words} printed {line!r}"
            self.addresses[address] = line.split()[-1]

    def interrupt(self, process):
        """Waits for progress, since a fixed wait could end before a slow machine had begun."""
        printed = ""
        for line in process.stdout:
            if PROGRESS.match(line):
                process.send_signal(signal.SIGINT)
                break
            printed += line
        return printed + process.stdout.read()
