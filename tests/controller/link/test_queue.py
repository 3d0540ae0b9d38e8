"""Blocks and the timed queue, against devices that stall, drift, reboot and lose bytes.

Most run on the tests' own clock, and each is judged by what the bank really switched.
"""

import threading
import time
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from controller import Controller, LinkError, Pace, Schedule
from controller.link.transports.embedded import EmbeddedTransport
from controller.report.summary import Summary
from controller.verify.result import Results
from firmware_proto import Ability, Device, pack_codes
from firmware_proto.framing import Deframer
from firmware_proto.messages import Kind, Status
from firmware_proto.queue import Queue
from firmware_proto.stream import Stream
from hwsim import bank, board, running_bank
from tests.support.banks import wait_for
from tests.support.rigs import make_rig

PACES = pytest.mark.parametrize("pace", [None, Pace(late_s=99)], ids=["blocks", "timed"])


def scan(count, step_s=0.001):
    random = np.random.default_rng(3)
    angles = random.uniform(-40, 40, count), random.uniform(20, 80, count)
    return Schedule.of(*angles, time_s=np.arange(count) * step_s)


def rig_of(side=4, model="latching", **keys):
    return make_rig(side, side, bits=6, tilt=45, model=model, **keys)


def play(rig, schedule, pace=None):
    with Controller(rig) as array:
        return array.run(schedule, pace=pace), array.link_counts


def untimed(rows):
    return [replace(row, lateness_s=None) for row in rows]


def dwells(switches):
    return [dwell for dwell, _ in switches]


@contextmanager
def host_frozen(monkeypatch, clock, *spells):
    """For each (after_s, for_s), the host stands still while the built-in bank goes on."""
    wait, due = (
        EmbeddedTransport.wait,
        [(clock.now_s + after_s, for_s) for after_s, for_s in spells],
    )

    def frozen(transport, seconds):
        wait(transport, due.pop(0)[1] if due and clock.now_s > due[0][0] else seconds)

    monkeypatch.setattr(EmbeddedTransport, "wait", frozen)
    yield
    assert not due


def give_device_a_clock(monkeypatch, shown_ms, true_ms):
    class OwnClock(Device):
        def __init__(self, own, clock_ms):
            super().__init__(own, lambda: shown_ms(clock_ms()))

        def tick(self, now_ms):
            super().tick(shown_ms(now_ms))

        def _answer(self, frame, now_ms):
            return super()._answer(frame, shown_ms(now_ms))

        @property
        def due_ms(self):
            return true_ms(super().due_ms)

    monkeypatch.setattr(board, "Device", OwnClock)


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 3, 0])
@pytest.mark.parametrize("baud", [None, 115_200])
def test_blocks_give_the_rows_of_single_exchanges_in_far_fewer_requests(every, baud, clock):
    keys = {"verify__readback_every": every, "sim__wire": {"baud": baud} if baud else {}}
    rows, counts = play(rig_of(**keys), scan(1500))
    singly, many = play(rig_of(link__blocks=False, **keys), scan(1500))
    assert rows == singly
    assert counts["requests"] * 4 < 1500 < many["requests"]


@PACES
@pytest.mark.parametrize(("inbox", "outbox"), [(60, 300), (300, 80), (20, 300), (300, 20)])
def test_a_shallow_queue_or_one_too_small_changes_no_result(
    pace, inbox, outbox, monkeypatch, clock
):
    expected, _ = play(rig_of(), scan(50, 0.05))
    monkeypatch.setattr(Queue, "INBOX", inbox)
    monkeypatch.setattr(Queue, "OUTBOX", outbox)
    assert untimed(play(rig_of(), scan(50, 0.05), pace)[0]) == expected


@PACES
def test_a_beam_may_span_many_frames_and_the_counts_may_wrap(pace, monkeypatch, clock):
    expected, _ = play(rig_of(16, link__blocks=False), scan(20, 0.05))
    monkeypatch.setattr("secrets.randbits", lambda bits: 2**bits - 1000)
    clock.now_s = 2**32 / 1e6 - 0.5
    rows, _ = play(rig_of(16, sim__max_frame=64), scan(20, 0.05), pace)
    assert untimed(rows) == expected
    assert all(abs(row.lateness_s or 0) < 1e-4 for row in rows)


@pytest.mark.slow
@PACES
def test_100_000_dwells_are_each_radiated_once_on_a_wire_that_spoils_a_byte_in_1000(
    pace, clock, switches
):
    keys = {"bits": 6, "tilt": 45, "model": "latching"}
    rows, counts = play(make_rig(2, 2, sim__wire={"flip_rate": 0.001}, **keys), scan(100_000), pace)
    assert dwells(switches) == list(range(100_000))
    assert untimed(rows) == play(make_rig(2, 2, **keys), scan(100_000))[0]
    assert min(counts["damaged_requests"], counts["damaged_replies"]) > 1000


@PACES
@pytest.mark.parametrize(
    "wire",
    [{"lose_rate": 0.1}, {"double_rate": 0.3}, {"late_rate": 0.1}, {"noise_rate": 0.3}],
    ids=lambda wire: next(iter(wire)),
)
def test_frames_that_are_lost_doubled_late_or_noisy_change_nothing(pace, wire, clock, switches):
    rows, counts = play(rig_of(sim__wire=wire, sim__max_frame=200), scan(600), pace)
    assert dwells(switches) == list(range(600))
    assert untimed(rows) == play(rig_of(), scan(600))[0]
    assert len(counts) > 1


@pytest.mark.slow
def test_a_frozen_host_makes_no_beam_late(monkeypatch, clock):
    with host_frozen(monkeypatch, clock, *[(0.5 * k, 0.1) for k in range(1, 6)]):
        rows, _ = play(rig_of(), scan(3000), Pace())
    assert max(row.lateness_s for row in rows) < 1e-4


def test_a_host_frozen_past_its_lease_loses_and_repeats_no_beam(monkeypatch, clock, switches):
    with host_frozen(monkeypatch, clock, (0.5, 3.0)):
        rows, counts = play(rig_of(), scan(200, 0.01), Pace())
    assert (dwells(switches), counts["lost_sessions"]) == (list(range(200)), 1)
    late = [row.index for row in rows if "late" in row.flags]
    assert late == list(range(late[0], 200))
    assert 85 <= late[0] <= 90  # The queue held the next 0.4 s.
    assert rows[late[0]].lateness_s == pytest.approx(2.6, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.995, 1.003])
def test_a_device_clock_that_runs_fast_or_slow_is_followed(rate, monkeypatch, clock, switches):
    give_device_a_clock(monkeypatch, lambda true_ms: true_ms * rate, lambda ms: ms / rate)
    rows, _ = play(rig_of(), scan(600, 0.05), Pace(late_s=5e-4))
    times_s = np.array([time_s for _, time_s in switches]) - 0.05 * np.arange(600)
    true_s = times_s - np.median(times_s)
    assert abs(true_s[20:]).max() < 2e-5  # Untracked, it would be off by 0.1 s at the end.
    assert abs(true_s).max() > 1e-3  # The first beams were queued before its rate was known,
    assert [row.lateness_s for row in rows] == pytest.approx(true_s, abs=2e-4)  # and say so.
    assert ("early" if rate > 1 else "late") in rows[7].flags


@PACES
def test_after_a_warm_reboot_only_the_beam_that_was_lost_is_set_again(pace, clock, switches):
    wire = {"reboot_after": [70, 300], "boot_s": 0.5}
    rows, counts = play(rig_of(model="ideal", sim__wire=wire), scan(400), pace)
    assert dwells(switches) == sorted([*range(400), 69, 298])
    assert untimed(rows) == play(rig_of(model="ideal"), scan(400))[0]
    assert counts["lost_sessions"] == 2


@PACES
def test_hardware_that_forgets_its_queue_is_never_sent_a_beam_twice(
    pace, monkeypatch, clock, switches
):
    monkeypatch.setattr(Device, "reset_warm", lambda old: Device(old._bank, old._clock_ms))
    monkeypatch.setattr(bank, "_ALWAYS", bank._ALWAYS & ~Ability.SIMULATED)
    rig, sent = rig_of(8, "ideal", sim__wire={"reboot_after": [70], "baud": 921_600}), []
    apply = bank.SimulatedBank._switch
    monkeypatch.setattr(
        bank.SimulatedBank,
        "_switch",
        lambda own, beams, commits: (sent.extend(beams), apply(own, beams, commits)),
    )
    rows, _ = play(
        rig,
        Schedule.of(
            np.linspace(-60, 60, 900), np.arange(900) % 9 * 5 + 30, time_s=np.arange(900) / 200
        ),
        pace,
    )

    places = {pack_codes(rig.codes(row.az_deg, row.el_deg), 6): row.index for row in rows}
    assert len(places) == 900
    order = [places[beam] for beam in sent]
    doubted = [row.index for row in rows if row.flags == "unconfirmed"]
    assert order == sorted(order)
    assert {k for k in order if order.count(k) > 1} <= {doubted[-1]}  # It is what the bank holds.
    assert doubted == list(range(doubted[0], doubted[-1] + 1))
    assert 69 in doubted
    assert set(range(900)) - set(order) <= set(doubted)
    assert {(row.status, row.index in doubted) for row in rows} == {
        ("pass", False),
        ("unverified", True),
    }
    summary = Summary()
    summary.add(Results.of_rows(rows))
    assert summary.exit_status() == 1


@pytest.mark.slow
@PACES
def test_a_queue_that_never_switches_ends_the_run(pace, monkeypatch, clock):
    monkeypatch.setattr(Queue, "run", lambda *_: False)
    monkeypatch.setattr(Queue, "due_us", None)
    with pytest.raises(LinkError, match="gave up"):
        play(rig_of(link__recover_s=2), scan(10), pace)


@PACES
def test_a_queue_that_reports_the_wrong_beams_fails_them(pace, monkeypatch, clock):
    apply = bank.SimulatedBank.apply_block
    monkeypatch.setattr(
        bank.SimulatedBank,
        "apply_block",
        lambda own, beams, commits: apply(own, [beam[::-1] for beam in beams], commits),
    )
    rows, _ = play(rig_of(sim__readback="codes"), scan(10), pace)
    assert {(row.status, row.flags) for row in rows} == {("fail", "hardware wrong-codes")}


@pytest.mark.slow
@pytest.mark.parametrize("listen", ["tcp://127.0.0.1:0", "pty"])
@pytest.mark.parametrize("act", ["stop", "park", "close"])
def test_no_queued_beam_fires_once_the_run_is_ended(listen, act):
    rig, rows = rig_of(safe__beam_deg=[0, 45], link__baud=921_600), []
    with running_bank(4, 4, listen=listen) as running, Controller(rig, running.link) as array:
        played = array.replay(scan(100_000, 0.005), pace=Pace(late_s=99))
        runner = threading.Thread(target=lambda: rows.extend(next(played)))
        runner.start()
        runner.join()
        wait_for(lambda: len(running.beams) > 30)
        getattr(array, act)()
        count = len(running.beams)
        time.sleep(0.6)  # longer than the queue is filled ahead
        assert len(running.beams) == count
        with pytest.warns(UserWarning, match="ended the run") if act != "stop" else nullcontext():
            rows += [row for more in played for row in more]
        fired = [beam.dwell for beam in running.beams[: count - (act != "stop")]]
        assert [row.index for row in rows] == fired


def test_beams_that_fired_before_the_watchdog_tripped_have_their_rows(monkeypatch, clock, switches):
    rig, rows = rig_of(safe__beam_deg=[0, 45], safe__watchdog_s=0.5), []

    def play_on():
        with Controller(rig) as array:
            for more in array.replay(scan(200, 0.01), pace=Pace()):
                rows.extend(more)

    with host_frozen(monkeypatch, clock, (0.5, 3.0)), pytest.raises(LinkError) as failure:
        play_on()
    assert ("watchdog tripped" in str(failure.value), "NOT" in str(failure.value)) == (True, False)
    assert dwells(switches) == [*(row.index for row in rows), None]
    assert len(rows) > 80


@pytest.mark.slow
def test_a_link_too_slow_for_the_schedule_still_carries_beams_on_time(clock, switches):
    rig = rig_of(sim__readback="codes", sim__wire={"baud": 115_200})  # about 400 ramps a second
    with pytest.warns(UserWarning, match="the link takes"):
        rows, _ = play(rig, scan(10_000), Pace(drop_late=True))
    assert [row.index for row in rows if row.status != "unreachable"] == dwells(switches)
    assert all("dropped" in row.flags for row in rows if "late" in row.flags)
    assert len(switches) > 4000 / 3


def test_a_line_quicker_than_its_baud_rate_makes_no_beam_early(monkeypatch, clock):
    made = EmbeddedTransport.__init__

    def as_a_pty(own, *bank):
        made(own, *bank)
        own.byte_s = 10 / 115_200

    monkeypatch.setattr(EmbeddedTransport, "__init__", as_a_pty)
    for blocks in (False, True):
        rows, _ = play(rig_of(link__blocks=blocks), scan(20, 0.05), Pace())
        assert max(abs(row.lateness_s) for row in rows) < 1e-4


@contextmanager
def cut_off(monkeypatch, clock, when, for_s):
    """From the first request for which `when(data)` holds, the cable is out for that long."""
    send, back_s = EmbeddedTransport.send, []

    def unless_cut(transport, data):
        if not back_s and when(data):
            back_s.append(clock.now_s + for_s)
        send(transport, b"" if back_s and clock.now_s < back_s[0] else data)

    monkeypatch.setattr(EmbeddedTransport, "send", unless_cut)
    yield
    assert back_s


@PACES
@pytest.mark.parametrize("for_s", [0.5, 1.5, 1.9, 3])
def test_a_session_that_was_half_set_up_is_finished_before_any_beam(
    pace, for_s, monkeypatch, clock, switches
):
    """Left at its design frequency, this bank would pass."""
    keys = {"feed": "series", "bits": 12, "verify__frequency_hz": 9.6e9}
    rig = make_rig(4, 4, sim__wire={"reboot_after": [20]}, **keys)

    def tunes_again(data):
        return bool(switches) and any(frame.kind == Kind.TUNE for frame in Deframer().feed(data))

    with cut_off(monkeypatch, clock, tunes_again, for_s):
        rows, _ = play(rig, scan(60), pace)
    assert {(row.status, "squint" in row.flags) for row in rows} == {("fail", True)}


@PACES
def test_after_an_outage_no_older_beam_is_set_again(pace, monkeypatch, clock, switches):
    rig = rig_of(link__recover_s=1, sim__wire={"baud": 115_200})
    with cut_off(monkeypatch, clock, lambda _: len(switches) > 40, 6), Controller(rig) as array:
        with pytest.raises(LinkError, match="gave up") as failure:
            array.run(scan(500, 0.02), pace=pace)
        time.sleep(6)
        array.read_back()
    assert dwells(switches) == list(range(len(switches)))
    assert "may have been radiated" in failure.value.__notes__[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("baud", [1200, 9600, 115_200])
def test_on_a_line_that_cannot_keep_up_a_run_goes_on_and_parks_soon(baud, clock, switches):
    rig = rig_of(sim__wire={"baud": baud}, safe__beam_deg=[0, 45])
    with Controller(rig) as array:
        clock.at(30, lambda: setattr(array.owner._job, "halted", True))
        started_s = clock.now_s
        rows = array.run(scan(100_000), pace=Pace())
    assert dwells(switches)[:-1] == [row.index for row in rows] != []
    assert switches[-1][1] - started_s < 30 + 1 + 6000 / baud


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_run_that_is_joined_late_drops_the_past_and_plays_the_rest(clock, switches):
    start = datetime.fromtimestamp(time.time() - 60, UTC)
    rig = rig_of(16, sim__wire={"baud": 115_200})
    play(rig, scan(400, 0.2), Pace(start=start, drop_late=True))
    assert dwells(switches)[-98:] == list(range(302, 400))


@PACES
def test_a_queue_that_always_says_it_is_stopped_ends_the_run(pace, monkeypatch, clock):
    monkeypatch.setattr(Queue, "add", lambda queue, *_: queue.stop() or Status.INCOMPLETE)
    with pytest.raises(LinkError, match="keeps no beam"):
        play(rig_of(), scan(10), pace)


@pytest.mark.parametrize("step", ["reports", "forget"])
def test_ctrl_c_amid_the_reports_gives_no_row_another_beams_reading(step, monkeypatch, clock):
    rig, rows, calls, real = rig_of(sim__wire={"baud": 115_200}), [], [], getattr(Stream, step)
    expected, _ = play(rig, scan(200))

    def interrupted(stream, count):
        found = real(stream, count)
        if calls.append(count) or len(calls) == 2:
            raise KeyboardInterrupt
        return found

    monkeypatch.setattr(Stream, step, interrupted)
    with Controller(rig) as array, pytest.raises(KeyboardInterrupt):
        rows.extend(row for more in array.replay(scan(200)) for row in more)
    assert rows == expected[: sum(calls[: 2 if step == "reports" else 1])]


def test_a_clock_that_slips_makes_its_beams_late_in_their_rows(monkeypatch, clock, switches):
    stop_ms = clock.now_s * 1000 + 3030  # It stands still for 5 ms, as with interrupts off.
    give_device_a_clock(
        monkeypatch,
        lambda true_ms: min(true_ms, max(stop_ms, true_ms - 5)),
        lambda ms: ms + 5 * (ms > stop_ms),
    )
    rows, _ = play(rig_of(), scan(500, 0.01), Pace())
    true_s = np.array([time_s for _, time_s in switches]) - switches[0][1] - 0.01 * np.arange(500)
    assert true_s.max() > 0.004
    assert (np.array([row.lateness_s for row in rows]) > true_s - 1e-4).all()
