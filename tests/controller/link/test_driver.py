"""A user's own driver gets pacing, recovery, records and verdicts, and is never taken on trust."""

import time

import numpy as np
import pytest

from controller import (
    Capabilities,
    Controller,
    Driver,
    InputError,
    LinkError,
    Pace,
    Reading,
    Schedule,
    calibrate,
    load_rig,
    read_record,
)

pytestmark = pytest.mark.usefixtures("clock")
SWEEP = Schedule.of(np.linspace(-40, 40, 6), 0, time_s=0.1 * np.arange(6))


class Board(Driver):
    """Eight perfect shifters of six bits. `faults` maps the number of a call to what it raises."""

    capabilities = Capabilities(reads="phases")

    def __init__(self, faults=None, slope_deg=0.0, answer=lambda reading: reading):
        self.faults, self.slope_deg, self.answer = faults or {}, slope_deg, answer
        self.calls, self.beams, self.times_s = [], [], []

    def called(self, name):
        self.calls.append(name)
        if fault := self.faults.get(len(self.calls)):
            raise fault

    def open(self):
        self.called("open")

    def stage(self, codes):
        self.called("stage")
        self.staged = codes.tolist()
        codes[:] = 0  # What it is given is its own.

    def commit(self):
        self.called("commit")
        self.beams.append(self.staged)
        self.times_s.append(time.perf_counter())

    def read(self):
        self.called("read")
        delays_deg = np.array(self.beams[-1]) * 360 / 64 + self.slope_deg * np.arange(8)
        return self.answer(Reading(codes=self.beams[-1], delays_deg=delays_deg))

    def close(self):
        self.called("close")


def run(board, keys=None, **options):
    with Controller(load_rig("bench-8", keys), driver=board) as array:
        return array.run(SWEEP, **options)


def codes(keys=None):
    return load_rig("bench-8", keys).codes(np.linspace(-40, 40, 6), 0)[:, 0].tolist()


def test_its_beams_are_paced_recorded_judged_and_parked(tmp_path):
    board = Board()
    rows = run(board, {"safe.beam_deg": [0, 0]}, pace=Pace(), record=tmp_path / "r.db")
    assert board.beams == [*codes(), [0] * 8]
    assert np.diff(board.times_s[:6]) == pytest.approx([0.1] * 5, abs=1e-5)
    assert {(row.status, row.evidence) for row in rows} == {("pass", "measured")}
    assert [row.error_deg for row in rows] == pytest.approx([row.predicted_deg for row in rows])
    assert read_record(tmp_path / "r.db") == rows
    assert board.calls.count("stage") == 7
    assert board.calls[-1] == "close"


def test_a_slope_of_phase_fails_by_eq_37_and_is_calibrated_away(tmp_path):
    with Controller("bench-8", driver=Board(slope_deg=4)) as array:
        row = array.steer(0, 0)
        calibrate(array, tmp_path / "c.json")
    assert (row.status, row.flags) == ("fail", "hardware")
    assert row.error_deg == pytest.approx(np.degrees(np.arcsin(4 / 180)), abs=2e-3)
    rows = run(Board(slope_deg=4), {"shifter.calibration": str(tmp_path / "c.json")})
    assert {row.status for row in rows} == {"pass"}


def test_it_is_given_codes_in_channel_order():
    board = Board(answer=lambda reading: Reading(codes=reading.codes))
    rows = run(board, {"wiring.channels": [7, 6, 5, 4, 3, 2, 1, 0]})
    assert board.beams == [beam[::-1] for beam in codes()]
    assert {(row.status, row.evidence, row.flags) for row in rows} == {("unverified", "codes", "")}


@pytest.mark.parametrize(("call", "repeats"), [(5, 0), (6, 0), (7, 1)])
def test_after_an_oserror_it_is_opened_again_and_given_the_whole_beam(call, repeats):
    board = Board({call: TimeoutError(), call + 2: FileNotFoundError()})
    assert run(board) == run(Board())
    assert board.calls[call : call + 6] == ["close", "open", "close", "open", "stage", "commit"]
    assert board.beams == codes()[: 1 + repeats] + codes()[1:]


@pytest.mark.parametrize(
    ("fault", "raised", "said"),
    [
        (OSError("no cable"), LinkError, "gave up on Board after 15 s: no cable"),
        (LinkError("too hot"), LinkError, "too hot"),
        (ZeroDivisionError("a bug"), ZeroDivisionError, "a bug"),
    ],
)
def test_lasting_trouble_ends_the_run_and_keeps_its_rows(fault, raised, said, tmp_path):
    board = Board(dict.fromkeys(range(8, 9999 if isinstance(fault, OSError) else 9), fault))
    with pytest.raises(raised, match=said):
        run(board, record=tmp_path / "r.db")
    assert read_record(tmp_path / "r.db") == run(Board())[:2]


@pytest.mark.parametrize(
    ("answer", "verdict"),
    [
        (lambda own: None, ("unverified", "none", "")),
        (lambda own: Reading(delays_deg=[9.91e37] * 8), ("unverified", "none", "")),
        (lambda own: Reading(), ("unverified", "none", "")),
        (lambda own: Reading(delays_deg=[np.nan, *own.delays_deg[1:]]), ("unverified", "none", "")),
        (
            lambda own: Reading(delays_deg=own.delays_deg, amplitudes=[np.inf] * 8),
            ("unverified", "none", ""),
        ),
        (
            lambda own: Reading(delays_deg=own.delays_deg, amplitudes=[0] * 8),
            ("fail", "measured", "gain"),
        ),
        (lambda own: Reading(codes=[99] * 8), ("fail", "codes", "hardware wrong-codes")),
    ],
    ids=["nothing", "scpi", "empty", "nan", "infinite", "no signal", "other codes"],
)
def test_a_reading_that_proves_nothing_is_never_a_pass(answer, verdict):
    assert {(row.status, row.evidence, row.flags) for row in run(Board(answer=answer))} == {verdict}


def test_phases_that_come_and_go_pass_only_the_dwells_that_have_them():
    turns = iter(range(6))
    board = Board(answer=lambda own: own if next(turns) % 2 else Reading(codes=own.codes))
    rows = run(board)
    assert [(r.status, r.evidence) for r in rows] == [
        ("unverified", "codes"),
        ("pass", "measured"),
    ] * 3
    assert rows[1::2] == run(Board())[1::2]


@pytest.mark.parametrize(
    "spoil",
    [np.radians, np.negative, lambda delays_deg: 0 * delays_deg],
    ids=["rad", "s21", "zero"],
)
def test_phases_in_the_wrong_unit_or_sign_fail(spoil):
    rows = run(Board(answer=lambda own: Reading(delays_deg=spoil(own.delays_deg))))
    assert {row.status for row in rows} == {"fail"}


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (lambda own: own.delays_deg, "gave a ndarray. Give a Reading"),
        (lambda own: Reading(delays_deg=[0] * 7), "8 real numbers as delays_deg, not 7"),
        (lambda own: Reading(delays_deg=["0"] * 8), "8 real numbers as delays_deg"),
        (lambda own: Reading(delays_deg=[1j] * 8), "8 real numbers as delays_deg"),
        (lambda own: Reading(delays_deg=[0] * 8, amplitudes=[-3] * 8), "not decibels"),
    ],
)
def test_a_reading_of_the_wrong_form_is_named(answer, said):
    with pytest.raises(LinkError, match=said):
        run(Board(answer=answer))


def test_what_a_driver_cannot_go_with_is_refused_before_it_is_opened():
    board, guarded = Board(), load_rig("bench-8", {"safe.beam_deg": [0, 0], "safe.watchdog_s": 1})
    for arguments, said in [
        (("bench-8", "sim"), "Give only the driver"),
        ((guarded,), "has no watchdog"),
        (("four-faces",), "a job for one"),
    ]:
        with pytest.raises(InputError, match=said):
            Controller(*arguments, driver=board)
    with pytest.raises(InputError, match="an instance"):
        Controller("bench-8", driver=Board)
    assert not board.calls
    with pytest.raises(LinkError, match="cannot open Board: no such port"):
        Controller("bench-8", driver=Board({1: OSError("no such port")}))


@pytest.mark.parametrize("feed", ["parallel", "series"])
def test_a_readback_of_the_wrong_sign_is_not_calibrated_into_mirrored_beams(feed, tmp_path):
    through = np.cumsum if feed == "series" else np.array
    board = Board(answer=lambda own: Reading(delays_deg=-through(own.delays_deg)))
    with (
        Controller(load_rig("bench-8", {"feed.kind": feed}), driver=board) as array,
        pytest.raises(LinkError, match="run backward"),
    ):
        calibrate(array, tmp_path / "c.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("method", "fault", "said"),
    [
        ("commit", ValueError("a bug"), r"was NOT set: ValueError\('a bug'\)"),
        ("read", TimeoutError("no analyser"), "was sent, but NOT confirmed: .*no analyser"),
    ],
)
def test_what_became_of_the_safe_beam_is_said_truly(method, fault, said):
    def fail():
        raise fault

    array = Controller(load_rig("bench-8", {"safe.beam_deg": [0, 0]}), driver=(board := Board()))
    array.steer(30, 0)
    setattr(board, method, fail)
    with pytest.raises(LinkError, match=said):
        array.close()
    assert any(board.beams[-1]) == (method == "commit")


def test_a_driver_that_claims_other_than_it_does_is_refused():
    class Modest(Board):
        capabilities = Driver.capabilities

    class Boastful(Board):
        read = Driver.read

    for kind, said in (Modest, "give it capabilities"), (Boastful, "Give it read"):
        with pytest.raises(InputError, match=said):
            Controller("bench-8", driver=kind())
