"""Running the command, in this process or as its own."""

import csv
import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from controller.cli import main

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared" / "data"
BEAMSTEER = [sys.executable, "-m", "controller"]

needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real data files are absent")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def call_main(arguments, capsys):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return Outcome(stop.value.code, *capsys.readouterr())


def start(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*BEAMSTEER, *map(str, arguments)], **pipes | options)


class Served:
    def __init__(self, *arguments):
        self.process = start(*arguments)
        line = self.process.stdout.readline()
        assert line.startswith("listening on "), line + self.process.stderr.read()
        self.link = line.split()[-1]

    def close(self):
        """Stops it, and gives what else it printed."""
        if self.process.stdout.closed:
            return "", ""
        self.process.terminate()
        return self.process.communicate(timeout=20)


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
