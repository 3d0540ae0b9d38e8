import os
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from hwsim.bank import SimulatedBank
from tests.support.clock import Clock
from tests.support.commands import Served, call_main

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: call_main(arguments, capsys)


@pytest.fixture
def serve():
    """Starts a serving command, such as `sim`, as its own process."""
    started = []

    def start(*arguments):
        started.append(Served(*arguments))
        return started[-1]

    yield start
    for process in reversed(started):
        process.close()


@pytest.fixture
def clock(monkeypatch):
    """Time passes only as the code sleeps, so the machine's speed plays no part."""
    return Clock(monkeypatch)


@pytest.fixture
def switches(monkeypatch):
    """The dwell of each beam that any simulated bank in this process switches, and when."""
    seen, radiate = [], SimulatedBank._apply

    def watched(bank, beams, commits):
        count = radiate(bank, beams, commits)
        seen.extend((commit and commit.dwell, time.perf_counter()) for commit in commits[:count])
        return count

    monkeypatch.setattr(SimulatedBank, "_apply", watched)
    return seen
