"""The Uno's queue, judged at the latch pin. All time is the emulator's, so runs never differ."""

import zlib

import pytest

from firmware_proto import Ability
from firmware_proto.entries import NEVER_DROP, Form, Opening, ahead_by
from firmware_proto.messages import U32, BeamRequest, Commit, Fault, Kind, Read, Stage
from tests.firmware.stepped import TIMED_RAMPS, Stream, clock_of, stepped_uno, sweep, words_of

pytestmark = pytest.mark.slow

TARGET_US = 100
CLOCK_DOUBT_US = 8  # two steps of micros()
SAFE = 999
SAFE_WORDS = U32.unpack(words_of(SAFE)[:4]) + U32.unpack(words_of(SAFE)[4:])


@pytest.fixture
def boot(build, tmp_path):
    def start(nx=1, ny=8, **settings):
        folder = build / "-".join(map(str, ["uno", nx, ny, *settings.values()]))
        return stepped_uno(folder, tmp_path / "bus", nx=nx, ny=ny, **settings)

    return start


@pytest.fixture
def uno(boot):
    with boot() as board:
        yield board


def queued(uno, dues_us, **options):
    stream = Stream(uno, **options)
    for number, due_us in enumerate(dues_us):
        stream.add(number, due_us)
    stream.fill()
    return stream


def arm_watchdog(uno, timeout_ms):
    uno.ask(Kind.BEAM, BeamRequest(1, ramp=SAFE_WORDS).pack())
    uno.ask(Kind.WATCHDOG, U32.pack(timeout_ms))


@pytest.mark.parametrize(
    ("nx", "ny", "form", "rate_hz", "count"),
    [
        (1, 8, TIMED_RAMPS, 200, 400),
        (1, 8, Form.TIMED, 200, 200),
        (1, 8, TIMED_RAMPS, 2, 4),  # longer than one turn of the alarm's timer
        (16, 16, TIMED_RAMPS, 75, 150),
        (16, 16, Form.TIMED, 10, 12),
        (16, 32, TIMED_RAMPS, 20, 30),  # the largest bank
    ],
)
def test_beams_switch_on_time_while_the_line_is_busy(boot, nx, ny, form, rate_hz, count):
    with boot(nx, ny) as uno:
        began_us = uno.now_us
        found = sweep(uno, rate_hz, count, form)
        assert clock_of(uno.now_us) < clock_of(began_us), "the clock did not wrap"
        assert uno.spare_bytes >= 32, "the stack came too near the variables"
    assert 0 <= min(found.late_us) <= max(found.late_us) <= TARGET_US
    assert max(map(abs, found.misreported_us)) <= CLOCK_DOUBT_US
    assert found.line_load > 0.4


@pytest.mark.parametrize(("nx", "ny"), [(1, 8), (16, 16)])
def test_the_queue_holds_thirty_ramps_and_their_checks(boot, nx, ny):
    with boot(nx, ny) as uno:
        start_us = uno.now_us + 300_000
        stream = queued(uno, [start_us + 20_000 * k for k in range(30)])
        assert not uno.latched()
        uno.run_until(start_us + 600_000)
        assert uno.latched() == [uno.on_bus(k) for k in range(30)]
        assert [report.check for report in stream.drain()] == [uno.check(k) for k in range(30)]


def test_clock_is_read_between_the_request_and_its_reply(uno):
    for _ in range(3):
        sent_us = uno.now_us
        (clock_us,) = U32.unpack(uno.ask(Kind.CLOCK))
        assert 1000 < ahead_by(clock_us, clock_of(sent_us)) < uno.now_us - sent_us - 1000
        uno.run(700_000)


def test_a_late_beam_reports_the_time_of_its_latch(boot):
    with boot(switch_us=3000) as uno:
        due_us = uno.now_us + 100_000
        stream = queued(uno, [uno.now_us - 5000, due_us, due_us, due_us])
        uno.run_until(due_us + 50_000)
        pins_us = uno.latch_times_us()
        for report, pin_us in zip(stream.drain(), pins_us, strict=True):
            assert abs(ahead_by(report.time_us, clock_of(pin_us))) <= CLOCK_DOUBT_US
    assert 0 <= pins_us[1] - due_us <= TARGET_US
    assert min(pins_us[2] - pins_us[1], pins_us[3] - pins_us[2]) > 3000, "no time to settle"


def test_a_beam_that_misses_its_time_while_it_is_loaded_is_dropped(uno):
    due_us = uno.now_us + 100_000
    stream = queued(uno, [due_us, due_us + 100, due_us + 20_000], drop_us=TARGET_US)
    uno.run_until(due_us + 30_000)
    assert uno.latched() == [uno.on_bus(0), uno.on_bus(2)]
    found = [(report.switched, report.check) for report in stream.drain()]
    assert found == [(True, uno.check(0)), (False, 0), (True, uno.check(2))]


def test_codes_that_are_loaded_ahead_are_not_read_back_until_they_latch(uno):
    due_us = uno.now_us + 100_000
    queued(uno, [due_us, due_us + 100_000])
    read = BeamRequest(0, read=Read(Ability.CODES | Ability.CHECK, 0, 10)).pack()
    for number, held in enumerate([bytes(6), uno.packed(0)]):
        assert uno.loaded() == uno.on_bus(number)
        assert uno.ask(Kind.BEAM, read) == held + U32.pack(zlib.crc32(held))
        uno.run_until(due_us + number * 100_000 + 10_000)
    assert uno.latched() == [uno.on_bus(0), uno.on_bus(1)]


STOPS = {
    "DISCARD": (Kind.DISCARD, b""),
    "GOODBYE": (Kind.GOODBYE, b""),
    "STAGE": (Kind.BEAM, BeamRequest(1, Stage(0, b"\xff" * 6)).pack()),
    "RAMP": (Kind.BEAM, BeamRequest(1, ramp=SAFE_WORDS).pack()),
    "COMMIT": (Kind.BEAM, BeamRequest(1, ramp=SAFE_WORDS, commit=Commit(0, 0)).pack()),
    "OPEN": (Kind.OPEN, Opening(TIMED_RAMPS, 0, 7, NEVER_DROP).pack()),
}


@pytest.mark.parametrize("stop", STOPS)
def test_a_stop_that_races_the_alarm_leaves_the_truth(uno, stop):
    """Halves its way to the instant at which the request and the armed beam meet."""

    def race(lead_us):
        before, held, due_us = len(uno.latched()), uno.held_check(), uno.now_us + 60_000
        number = before % 100
        stream = Stream(uno)
        stream.add(number, due_us)
        stream.add(number + 1, due_us + 10_000)
        stream.fill()
        assert uno.loaded().endswith(uno.on_bus(number))
        uno.run_until(due_us - lead_us)
        sent_bytes = uno.bytes_out
        uno.send(*STOPS[stop])
        while uno.bytes_out == sent_bytes:
            uno.run(20)
        latched = uno.latched()[before:]
        uno.data()
        uno.run_until(due_us + 20_000)
        assert uno.latched()[before:] == latched, "a beam latched after the reply began"

        safe = [SAFE] if stop == "COMMIT" else []
        fired = [number] if len(latched) > len(safe) else []
        assert latched == [uno.on_bus(k) for k in fired + safe]
        if stop != "GOODBYE":
            uno.ask(Kind.GOODBYE)
        uno.hello()
        assert uno.held_check() == [held, *map(uno.check, fired + safe)][-1]
        if stop != "OPEN":
            assert [report.check for report in stream.drain()] == [uno.check(k) for k in fired]
        return bool(fired)

    short_us, long_us = 0, 8192
    assert race(short_us)
    assert not race(long_us)
    while long_us - short_us > 4:
        middle_us = (short_us + long_us) // 2
        short_us, long_us = (middle_us, long_us) if race(middle_us) else (short_us, middle_us)
    assert {race(short_us + aside_us) for aside_us in range(-120, 121, 8)} == {True, False}


def test_a_stop_goes_before_a_backlog(boot):
    with boot(16, 16) as uno:
        due_us = uno.now_us + 300_000
        stream = queued(uno, [due_us] * 30)
        uno.run_until(due_us + 1000)
        uno.ask(Kind.DISCARD)
        uno.run(500_000)
        assert 1 <= len(uno.latched()) == len(stream.drain()) <= 2


@pytest.mark.parametrize(("watchdog_ms", "timeout_us"), [(0, 2_000_000), (300, 300_000)])
@pytest.mark.parametrize("after_us", [1500, 5000, 50_000])
def test_no_beam_latches_once_the_host_has_been_silent_too_long(
    uno, watchdog_ms, timeout_us, after_us
):
    arm_watchdog(uno, watchdog_ms)
    heard_us = uno.now_us + 100_000
    end_us = heard_us + timeout_us
    stream = queued(uno, [end_us - 100_000, end_us - 5000, end_us + after_us, end_us + 200_000])
    uno.run_until(heard_us - 2000)  # A PING takes about this long to arrive and be checked.
    uno.ask(Kind.PING)
    uno.run_until(end_us + 400_000)
    numbers = [0, 1, SAFE] if watchdog_ms else [0, 1]
    assert uno.latched() == [uno.on_bus(k) for k in numbers]
    assert uno.hello() == (Fault.WATCHDOG if watchdog_ms else Fault.NONE)
    assert uno.held_check() == uno.check(numbers[-1])
    assert [report.check for report in stream.drain()] == [uno.check(0), uno.check(1)]
    assert not stream.running


def test_a_beam_due_after_the_lease_switches_on_time_once_that_is_renewed(uno):
    due_us = uno.now_us + 3_000_000
    queued(uno, [due_us])
    uno.run(1_500_000)
    uno.ask(Kind.PING)
    uno.run_until(due_us + 1000)
    (pin_us,) = uno.latch_times_us()
    assert 0 <= pin_us - due_us <= TARGET_US
