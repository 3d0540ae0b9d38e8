"""Nulls, judged by plain sums over the codes."""

import numpy as np
import pytest

from controller import Capabilities, Controller, Driver, InputError, Reading, load_rig
from tests.reference import plain_rig
from tests.support.arrays import (
    currents_of,
    field,
    lattice,
    rig_of,
    run,
    scattered,
    toward,
    write_positions,
    write_rig,
)

SQUARE, STEPS = {"nx": 16, "ny": 16}, {"bits": 6, "step_db": 0.5}
TWO = [{"az_deg": 100.0, "el_deg": 40.0}, {"az_deg": 215.0, "el_deg": 62.0}]


def random_cases(count, seed):
    """A beam within 60° of the normal, and two nulls anywhere in view outside its main lobe."""
    random = np.random.default_rng(seed)
    while count:
        az_deg = random.uniform(0, 360, 3)
        el_deg = np.degrees(np.arccos(np.sqrt(random.random(3)) * [np.sin(np.pi / 3), 1, 1]))
        beam, *nulls = toward(az_deg, el_deg)[:, :2]
        if (np.abs((nulls - beam + 1) % 2 - 1).max(axis=1) > 1 / 8).all():
            count -= 1
            yield az_deg.tolist(), el_deg.tolist()


def directivity_db(positions, currents, beam):
    """Of isotropic elements: the mean power over the sphere is a sum of sincs."""
    apart = np.linalg.norm(positions[:, None] - positions, axis=2)
    mean = (currents.conj() @ np.sinc(2 * apart) @ currents).real
    return 10 * np.log10(field(positions, currents, beam) ** 2 / mean)


def depth_db(positions, currents, beam, nulls):
    return 20 * np.log10(field(positions, currents, nulls).max() / field(positions, currents, beam))


def as_nulls(az_deg, el_deg):
    return [{"az_deg": az, "el_deg": el} for az, el in zip(az_deg, el_deg, strict=True)]


@pytest.mark.slow
def test_two_nulls_are_80_db_down_in_100_random_cases_for_little_directivity():
    path, positions = write_rig(array=SQUARE, attenuator=STEPS), lattice(16, 16)
    for az_deg, el_deg in random_cases(100, 0):
        rig = load_rig(path, {"steering.nulls": as_nulls(az_deg[1:], el_deg[1:])})
        beam, *nulls = toward(az_deg, el_deg)
        currents = currents_of(rig.planes(az_deg[0], el_deg[0]), 6, 0.5)
        depth = depth_db(positions, currents, beam, np.array(nulls))
        ideal = np.exp(-2j * np.pi * positions @ beam)
        assert depth < -80
        assert (
            directivity_db(positions, ideal, beam) - directivity_db(positions, currents, beam) < 0.5
        )
        (row,) = run(rig, az_deg[0], el_deg[0])
        assert row.status == "pass"
        assert row.error_deg < row.limit_deg / 5
        assert 10 ** (row.null_db / 20) == pytest.approx(10 ** (depth / 20), abs=1e-5)


@pytest.mark.parametrize(
    ("bits", "sense", "feed", "most_db"),
    [(6, "delay", "parallel", -80), (6, "advance", "series", -80), (4, "delay", "hybrid", -70)],
)
def test_nulls_by_phase_alone(bits, sense, feed, most_db):
    path = write_rig(array=SQUARE, shifter={"bits": bits, "sense": sense}, feed={"kind": feed})
    rig = {"shifter": {"bits": bits, "sense": sense}, "feed": {"kind": feed}, "sim": {}}
    for az_deg, el_deg in random_cases(12, 1):
        loaded = load_rig(path, {"steering.nulls": as_nulls(az_deg[1:], el_deg[1:])})
        delays_deg = plain_rig.ideal_delays_deg(rig, loaded.codes(az_deg[0], el_deg[0]).astype(int))
        beam, *nulls = toward(az_deg, el_deg)
        currents = np.exp(-1j * np.radians(delays_deg.ravel()))
        assert depth_db(lattice(16, 16), currents, beam, np.array(nulls)) < most_db
        assert run(loaded, az_deg[0], el_deg[0])[0].status == "pass"


def test_a_null_stays_on_the_ground_while_the_platform_turns():
    mount = {"tilt_deg": 20.0}
    rig = rig_of(array=SQUARE, mount=mount, steering={"nulls": TWO})
    nulls = toward([100, 215], [40, 62])
    for attitude in (0, 0, 0), (40, 5, -8), (300, -10, 3):
        named = dict(zip(("heading_deg", "pitch_deg", "roll_deg"), attitude, strict=True))
        axes, currents = (
            plain_rig.array_axes({"mount": mount}, *attitude),
            currents_of(rig.planes(5, 60, **named), 6),
        )
        assert depth_db(lattice(16, 16), currents, axes @ toward(5, 60), nulls @ axes.T) < -80
        assert run(rig, 5, 60, **named)[0].null_db < -80


def uneven_shifters():
    random = np.random.default_rng(0)
    rows = np.c_[range(64), np.arange(64) * 5.3 + random.normal(0, 1, 64), random.uniform(3, 5, 64)]
    np.savetxt("t.csv", rows, "%g", ",", header="code,delay_deg,loss_db", comments="")
    return {"shifter": {"table": "t.csv"}, "sim": {"shifter": {"model": "measured"}}}


OTHERS = {
    "round": lambda: {
        "array": SQUARE | {"lattice": "triangular", "outline": "round", "taper": "taylor"}
    },
    "heights": lambda: {"array": {"positions": write_positions(scattered(200, height=1.0))}},
    "a table": uneven_shifters,
    "a table and attenuators": lambda: uneven_shifters() | {"attenuator": STEPS},
    # A step in an uneven chain also disturbs every element after it, so the search does less.
    "a table in series": lambda: (
        uneven_shifters() | {"feed": {"kind": "hybrid"}, "verify": {"max_null_db": -45}}
    ),
    "delay lines": lambda: {"shifter": {"bits": 10, "delay_step_s": 5e-11}},
    "subarrays": lambda: {"subarrays": {"size": 4, "delay_bits": 6, "delay_step_s": 1e-9}},
    "a linear law": lambda: {
        "attenuator": {"bits": 7, "law": "linear"},
        "array": SQUARE | {"taper": "hann"},
    },
    "a pulled beam": lambda: {
        "array": SQUARE | {"element": "cosine"},
        "steering": {"element_correction": True},
    },
    "pointing": lambda: {"steering": {"rounding": "pointing"}},
    "dither": lambda: {"steering": {"rounding": "dither"}},
    "wiring": lambda: {"attenuator": STEPS, "wiring": {"channels": list(range(256))[::-1]}},
    "a large face": lambda: {"array": {"nx": 64, "ny": 64}},
}


@pytest.mark.parametrize("name", OTHERS)
def test_nulls_go_with_other_keys(name):
    tables = {"array": SQUARE, "verify": {"max_null_db": -60}} | OTHERS[name]()
    tables["steering"] = tables.get("steering", {}) | {"nulls": TWO}
    rows = run(
        rig_of(**tables),
        [5, 330, 40],
        [60, 45, 75],
        frequency_hz=[3e8, 3.1e8, 2.9e8] if "table" not in name else None,
    )
    assert [(row.status, row.flags) for row in rows] == [("pass", "")] * 3


def test_errors_fill_a_null_in_and_a_closed_loop_digs_it_again():
    tables = {
        "array": SQUARE,
        "sim": {"errors": [{"kind": "random", "size_deg": 5}]},
        "verify": {"max_null_db": -60},
    }
    with Controller(rig_of(steering={"nulls": TWO}, **tables)) as array:
        row, found = array.steer(5, 60), array.read_back()
    currents = np.exp(-1j * np.radians(found.delays_deg.ravel()))
    wanted_db = depth_db(lattice(16, 16), currents, toward(5, 60), toward([100, 215], [40, 62]))
    assert (row.status, row.flags, row.null_db) == (
        "fail",
        "null",
        pytest.approx(wanted_db, abs=0.01),
    )
    rows = run(rig_of(steering={"nulls": TWO, "closed_loop": True}, **tables), [5] * 12, 60)
    assert (rows[0].status, rows[-1].status) == ("fail", "pass")


def test_a_null_on_the_main_lobe_is_said_so_and_the_beam_is_kept(cli):
    path = write_rig(array=SQUARE, steering={"nulls": TWO[:1]})
    row = cli("steer", 5, 60, "--rig", path, "--null", 7, 61, "--json")
    assert (row.status, row.json["flags"]) == (1, "null null-in-beam")
    assert row.json["error_deg"] < 0.05
    assert row.json["null_db"] > -1
    rig = load_rig(path, {"steering.nulls": [*TWO, {"az_deg": 7, "el_deg": 61}]})
    with pytest.warns(UserWarning, match="main lobe"):
        currents = currents_of(rig.planes(5, 60), 6)
    assert depth_db(lattice(16, 16), currents, toward(5, 60), toward([100, 215], [40, 62])) < -80
    assert (
        "main lobe"
        in cli("plan", "paper-scan", "--rig", path, "--null", 0, 45, "--out", "p.npz").err
    )


def test_the_option_adds_to_the_rigs_own_nulls(cli):
    path = write_rig(array=SQUARE, steering={"nulls": TWO[:1]})
    cli("plan", "paper-scan", "--rig", path, "--null", 215, 62, "--out", "p.npz")
    currents = currents_of({"phase": np.load("p.npz")["phase"][0]}, 6)
    assert depth_db(lattice(16, 16), currents, toward(0, 45), toward([100, 215], [40, 62])) < -80


def test_a_null_on_a_grating_lobe_cannot_be_had():
    array = {"nx": 16, "ny": 16, "spacing_wavelengths": 1.0}
    (row,) = run(rig_of(array=array, steering={"nulls": [{"az_deg": 180, "el_deg": 60}]}), 0, 60)
    assert (row.status, "null-in-beam" in row.flags) == ("fail", True)


def test_a_null_behind_the_face_has_no_depth():
    rig = rig_of(array=SQUARE, steering={"nulls": [{"az_deg": 0, "el_deg": -20}]})
    (row,) = run(rig, 0, 60)
    assert (row.status, row.flags, row.null_db) == ("pass", "null-behind", None)
    (row,) = run(load_rig("rig.toml", {"verify.max_null_db": -30}), 0, 60)
    assert (row.status, row.flags) == ("unverified", "null-behind")


@pytest.mark.parametrize(("tables", "most"), [({}, 3), ({"attenuator": STEPS}, 6)])
def test_more_nulls_than_the_elements_allow_are_refused(tables, most):
    nulls = as_nulls([0] * 8, range(10, 50, 5))
    rig_of(array={"nx": 8, "ny": 1}, steering={"nulls": nulls[:most]}, **tables)
    with pytest.raises(InputError, match=f"at most {most}"):
        rig_of(array={"nx": 8, "ny": 1}, steering={"nulls": nulls[: most + 1]}, **tables)


def test_with_no_phases_a_null_has_no_depth_and_no_pass():
    tables = {"steering": {"nulls": TWO}, "verify": {"max_null_db": -60}}
    (row,) = run(rig_of(array=SQUARE, sim={"readback": "codes"}, **tables), 5, 60)
    assert (row.status, row.null_db, row.flags) == ("unverified", None, "")
    (row,) = run(
        rig_of(array=SQUARE, sim={"readback": "codes"}, shifter={"bits": 1}, **tables), 5, 60
    )
    assert (row.status, "predicted-poor" in row.flags) == ("unverified", True)


def test_a_null_is_not_passed_on_phases_alone_from_a_real_bank():
    class PhasesOnly(Driver):
        capabilities = Capabilities(reads="phases")

        def stage(self, codes):
            self.codes = codes

        def commit(self):
            pass

        def read(self):
            return Reading(delays_deg=self.codes * 360 / 64)

    rig = rig_of(array=SQUARE, steering={"nulls": TWO}, verify={"max_null_db": -60})
    with Controller(rig, driver=PhasesOnly()) as array:
        row = array.steer(5, 60)
    assert (row.status, row.flags) == ("unverified", "levels-unread")


def test_a_null_within_the_readbacks_noise_of_its_limit_is_not_passed():
    verify = {"max_null_db": -55, "phase_noise_deg": 1.0}
    (row,) = run(rig_of(array=SQUARE, steering={"nulls": TWO}, verify=verify), 5, 60)
    assert (row.status, row.flags) == ("unverified", "null-in-noise")
