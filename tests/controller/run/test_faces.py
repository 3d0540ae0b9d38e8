from contextlib import ExitStack

import numpy as np
import pytest

from controller import Controller, InputError, Pace, Schedule, load_rig
from hwsim import running_bank
from tests.support.commands import read_rows


def test_each_dwell_goes_to_the_face_that_scans_least_over_its_own_link():
    az = [10, 80, 100, 200, 44, 46, 300, 0]
    with ExitStack() as stack:
        banks = [stack.enter_context(running_bank(16, 16)) for _ in range(4)]
        links = {f"faces.{place}.link": bank.link for place, bank in enumerate(banks)}
        rig = load_rig("four-faces", links)
        with Controller(rig) as array:
            results = array.run(Schedule.of(az, [30] * 7 + [-60]), pace=Pace(late_s=60))
    names = ["north", "east", "east", "south", "north", "east", "west", None]
    assert [(row.index, row.face) for row in results] == list(enumerate(names))
    assert [row.status for row in results] == ["pass"] * 7 + ["unreachable"]
    assert [[beam.dwell for beam in bank.beams] for bank in banks] == [[0, 4], [1, 2, 5], [3], [6]]
    assert np.array_equal(banks[3].beams[0].codes, rig.face("west").codes(300, 30))


def test_faces_turn_with_their_platform():
    with Controller("four-faces") as array:
        results = array.run(Schedule.of(0, 30, heading_deg=[0, 90, 180, 270], roll_deg=5))
    assert [(row.face, row.status) for row in results] == [
        (name, "pass") for name in ("north", "west", "south", "east")
    ]


def test_a_face_may_override_any_key():
    fault = {"sim.errors": [{"kind": "ramp", "size_deg": 3}]}
    with Controller(load_rig("four-faces", {"faces.1.overrides": fault})) as array:
        assert [array.steer(az, 30).status for az in (0, 90)] == ["pass", "fail"]


def test_a_job_for_one_face_asks_which(cli):
    plan = ["plan", "paper-scan", "--rig", "four-faces", "--out", "p.csv", "--skip-unreachable"]
    for command in (
        plan,
        ["codes", 0, "--rig", "four-faces"],
        ["run", "paper-scan", "--rig", "four-faces", "--link", "./port"],
    ):
        outcome = cli(*command)
        assert (outcome.status, "--face" in outcome.err) == (2, True)
    assert cli(*plan, "--face", "north").status == 0
    assert len(read_rows("p.csv")) == 8
    assert "north, east" in cli(*plan, "--face", "up").err
    with pytest.raises(InputError, match="two faces"):
        load_rig("four-faces", {"faces.1.name": "north"})


def test_what_faces_cannot_share_or_differ_in_is_refused(cli, tmp_path):
    with pytest.raises(InputError, match="dwell_s"):
        load_rig("four-faces", {"faces.0.overrides": {"steering.dwell_s": 1}})
    assert (
        cli("calibrate", "--rig", "four-faces", "--face", "east", "--out", "east.cal").status == 0
    )
    text = cli("rig", "four-faces").out
    (tmp_path / "own.toml").write_text(text.replace('"east"', '"east"\ncalibration = "east.cal"'))
    (tmp_path / "all.toml").write_text(text + '[shifter]\ncalibration = "east.cal"')
    assert cli("steer", 90, 30, "--rig", "own.toml").status == 0
    assert "one bank" in cli("steer", 90, 30, "--rig", "all.toml").err


def test_an_unquoted_key_in_a_faces_overrides_drops_no_limit(cli, tmp_path):
    text = cli("rig", "four-faces").out + "\n[verify]\nmax_sidelobe_db = -30\n[shifter]\nbits = 5\n"

    def east(key):
        line = f'"east"\noverrides = {{ {key} = 0.1 }}'
        (path := tmp_path / "mine.toml").write_text(text.replace('"east"', line))
        return load_rig(path).face("east").settings

    for key in ('"verify.max_error_deg"', "verify.max_error_deg"):
        assert (east(key).verify.max_sidelobe_db, east(key).verify.max_error_deg) == (-30, 0.1)
    with pytest.warns(UserWarning, match=r"the face east loses shifter\.bits, because"):
        east("shifter.switch_s")
