"""Faults that begin while a bank runs."""

import json
from typing import get_args

import numpy as np
import pytest

from controller import Controller, Schedule, load_rig
from hwsim import running_bank
from hwsim.bank import SimulatedBank
from hwsim.errors import AnyError
from hwsim.injection import Injector
from hwsim.server import Server
from tests.support.commands import read_rows
from tests.support.rigs import make_rig

ANY = "tcp://127.0.0.1:0"
EVERY = {
    "offset": {"size_deg": 3},
    "gain": {"fraction": 0.05},
    "bit": {"bit": 4, "size_deg": 5},
    "sense": {},
    "random": {"size_deg": 5},
    "drift": {"rate_deg_per_s": 500},
    "thermal": {"rise_c": 30},
    "stuck": {"elements": [3], "code": 9},
    "dead": {"elements": [[1, 1]]},
    "ramp": {"size_deg": 2},
    "quadratic": {"size_deg": 9},
    "periodic": {"size_deg": 9, "period_elements": 3},
    "level": {"size_db": 1},
    "attenuator-gain": {"fraction": 0.3},
    "attenuator-phase": {"deg_per_db": 2},
    "attenuator-stuck": {"elements": [0], "code": 0},
}


@pytest.mark.parametrize(
    "kind",
    [get_args(each.model_fields["kind"].annotation)[0] for each in get_args(get_args(AnyError)[0])],
)
def test_an_injected_error_acts_as_one_in_the_rig_does_until_it_is_cleared(kind):
    keys = {"bits": 6, "feed": "series", "model": "latching", "array__taper": "hamming"}
    keys["attenuator"] = {"bits": 6, "step_db": 0.5}
    healthy, schedule = make_rig(4, 4, **keys), Schedule.of([0, 30, 60], 60)
    with Controller(make_rig(4, 4, errors=[{"kind": kind, **EVERY[kind]}], **keys)) as array:
        wanted = array.run(schedule)
    with running_bank(rig=healthy) as bank, Controller(healthy, bank.link) as array:
        before = array.run(schedule)
        bank.inject(kind=kind, **EVERY[kind])
        during = array.run(schedule)
        bank.clear()
        assert (during == wanted != before, array.run(schedule) == before) == (True, True)
    assert [(count, words.split()[0]) for count, words in bank.events] == [
        (3, f"kind={kind}"),
        (6, "clear"),
    ]


def test_an_element_that_dies_is_seen_on_a_bank_that_had_nothing_to_show():
    with (
        running_bank(1, 8, sim={"shifter": {"model": "ideal"}}) as bank,
        Controller("bench-8", bank.link) as array,
    ):
        assert array.steer(0, 0).status == "pass"
        bank.inject({"kind": "dead", "elements": [0, 1, 2]})
        assert array.steer(0, 0).gain_loss_db == pytest.approx(-20 * np.log10(5 / 8), abs=0.01)
    assert bank.beams[-1].amplitudes.tolist() == [[0, 0, 0, 1, 1, 1, 1, 1]]


def test_a_drift_starts_from_nothing_when_it_is_injected():
    rig = make_rig(1, 8, feed="series")
    with running_bank(rig=rig) as bank, Controller(rig, bank.link) as array:
        array.steer(0, 90, time_s=100)
        bank.inject(kind="drift", rate_deg_per_s=0.5)
        assert array.steer(0, 90, time_s=104).dpsi_deg == pytest.approx(2, abs=0.01)


@pytest.mark.slow
def test_a_spoiled_wire_and_a_reboot_are_ridden_out():
    with running_bank(1, 8) as bank, Controller("bench-8", bank.link) as array:
        rows = [array.steer(0, 0)]
        bank.inject(kind="reboot", boot_s=0.1)
        rows.append(array.steer(10, 0))
        bank.inject(kind="wire", lose_rate=0.3)
        rows += [array.steer(az_deg, 0) for az_deg in range(8)]
        bank.clear()
        trouble = {name for name, count in array.link_counts.items() if count} - {"requests"}
    assert ({row.status for row in rows}, "lost_sessions" in trouble, len(trouble) > 1) == (
        {"pass"},
        True,
        True,
    )


@pytest.mark.slow
def test_the_command_breaks_a_served_bank_and_its_log_says_when(serve, cli):
    sim = serve("sim", "--rig", "bench-8", "--listen", ANY, "--control", ANY, "--log", "log.csv")
    second = sim.process.stdout.readline().split()
    assert second[:2] == ["control", "on"]

    def steered():
        return cli("steer", 0, 0, "--rig", "bench-8", "--link", sim.link).status

    def inject(*words):
        return cli("inject", "--control", second[2], *words)

    statuses = [steered(), inject("kind=ramp", "size_deg=4", "direction_deg=90").status, steered()]
    assert [*statuses, inject("--clear").status, steered()] == [0, 0, 1, 0, 0]
    for words, why in {
        "kind=rump": "one of offset",
        "kind=ramp": "needs size_deg",
        "kind=ramp size=2": "has no key size",
        "kind=dead elements=[8]": "no element 8",
        "kind=wire lose_rate=2": "lose_rate",
        "kind=reboot board=1": "no board 1",
        "ramp": "give either keys",
    }.items():
        done = inject(*words.split())
        assert (done.status, why in done.err) == (2, True), words
    assert cli("inject", "--control", sim.link, "--clear").status == 3
    sim.close()
    assert [(row["index"], row["event"]) for row in read_rows("log.csv")] == [
        ("0", ""),
        ("", "kind=ramp size_deg=4 direction_deg=90"),
        ("0", ""),
        ("", "clear"),
        ("0", ""),
    ]


def test_a_request_that_is_sent_twice_is_carried_out_once():
    server = Server(SimulatedBank(load_rig("bench-8").bank_spec), ANY)
    events, injector = [], Injector([server])
    server.bank.on_event = lambda time_s, words: events.append(words)
    for number in (1, 1, 2):
        assert b"done" in injector.answer(
            json.dumps({"kind": "offset", "size_deg": 1, "id": number}).encode()
        )
    assert (b"error" in injector.answer(b"\xff"), len(events)) == (True, 2)
    server.close()


def test_an_empty_request_is_not_taken_for_a_repeat():
    assert json.loads(Injector([]).answer(b"")).keys() == {"error"}


def test_heat_that_would_change_nothing_is_refused():
    with running_bank(rig=make_rig()) as bank, pytest.raises(ValueError, match="feel no heat"):
        bank.inject(kind="thermal", rise_c=20)


def test_the_control_port_stays_on_loopback(cli):
    done = cli("sim", "--rig", "bench-8", "--listen", ANY, "--control", "tcp://0.0.0.0:0")
    assert (done.status, "beyond this machine" in done.err) == (2, True)


def test_heat_in_a_rig_that_would_change_nothing_is_warned_of():
    with pytest.warns(UserWarning, match="sim.errors.0 changes nothing: ideal shifters"):
        make_rig(errors=[{"kind": "thermal", "rise_c": 30}])
