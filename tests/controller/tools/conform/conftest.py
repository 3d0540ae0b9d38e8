import pytest

from controller.tools.conform import (
    clock,
    frame_rules,
    probe,
    queues,
    silences,
    suite,
    timing_rules,
)
from tests.controller.tools.conform.bench import Clock, Wire


@pytest.fixture
def check(monkeypatch):
    """Tests a device on a scripted clock, by every rule or by `only` one."""
    scripted, rules = Clock(), suite.RULES
    for module in (clock, frame_rules, probe, queues, silences, timing_rules):
        monkeypatch.setattr(module, "time", scripted)

    def run(device, rate=1.0, only=None, **line):
        monkeypatch.setattr(suite, "RULES", {only: rules[only]} if only else rules)
        return suite.check_device(Wire(device, scripted, rate, **line), stream=True)

    return run
