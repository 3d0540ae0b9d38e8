"""The command, over real links and in real time."""

import dataclasses
import json

import pytest

from firmware_proto import Device
from firmware_proto.messages import Status
from tests.controller.tools.conform.bench import TOO_ROOMY
from tests.support.banks import make_bank, serving
from tests.support.commands import start


def quick_bank(**changes):
    bank = make_bank(2, 4)
    bank.description = dataclasses.replace(bank.description, lease_ms=500, **changes)
    return bank


@pytest.mark.slow
def test_the_python_device_passes_on_every_link():
    with serving(quick_bank()) as zeromq, serving(quick_bank(), "pty") as pty:
        runs = [start("conform", "--link", link, "--json") for link in (zeromq, pty, "sim")]
        printed = [run.communicate(timeout=90) for run in runs]
    for run, (out, err), split in zip(runs, printed, ({"frame-split"}, set(), set()), strict=True):
        assert run.returncode == 0, out + err
        assert "moves the beam" in err
        document = json.loads(out)
        others = {rule["rule"] for rule in document["rules"] if rule["result"] != "passed"}
        assert {rule for rule in others if not rule.startswith("tune")} == split | TOO_ROOMY
        assert document["restored"]


@pytest.mark.slow
def test_a_broken_rule_is_named_and_exits_1(cli, monkeypatch):
    monkeypatch.setattr(Device, "_check", lambda device, request: Status.OK)
    with serving(quick_bank(abilities=0)) as link:
        monkeypatch.setattr(Device, "_read", lambda device, read: b"")
        monkeypatch.setattr(Device, "_advance", lambda device, request: Status.OK)
        outcome = cli("conform", "--link", link, "--trace")
    assert outcome.status == 1
    assert "stage-gap: a STAGE that leaves a gap: expected INCOMPLETE; saw OK" in outcome.out
    assert "HELLO" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (("--link", "./absent"), 3, "no such port"),
        (("--link", "sim", "--curve-keys", "ours.key_secret"), 2, "--curve-server"),
    ],
)
def test_a_wrong_link_is_explained(cli, arguments, status, words):
    outcome = cli("conform", *arguments)
    assert outcome.status == status
    assert words in outcome.err
