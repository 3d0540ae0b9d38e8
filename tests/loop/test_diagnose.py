"""`diagnose`, on banks whose faults it is never told."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from benchmarks.diagnosis import SIZES, trial
from controller import (
    Capabilities,
    Controller,
    Driver,
    LinkError,
    Reading,
    Schedule,
    diagnose,
    load_rig,
)
from tests.support.bench import write_table
from tests.support.rigs import make_rig, ramp

NOISY = {"bits": 6, "sim__readback_noise_deg": 0.3}


def found_in(*shape, out=None, **keys):
    with Controller(make_rig(*shape, **NOISY | keys)) as array:
        return diagnose(array, out)


def kinds(found):
    return sorted(cause.kind for cause in found.faults)


class Bank(Driver):
    """Eight real shifters, whose delays in degrees a function gives."""

    capabilities = Capabilities(reads="phases")

    def __init__(self, delays_of):
        self._delays_of, self.random = delays_of, np.random.default_rng(0)

    def stage(self, codes):
        self._codes = codes.astype(float)

    def commit(self):
        pass

    def read(self):
        return Reading(delays_deg=self._delays_of(self._codes, self.random))


def found_on(delays_of):
    with Controller("bench-8", driver=Bank(delays_of)) as array:
        return diagnose(array)


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 20])
def test_faults_are_named_with_their_sizes_and_a_twin_points_as_its_bank(first):
    named, sized, miss = np.array([trial(seed, ".") for seed in range(first, first + 20)]).T
    assert (named.mean() >= 0.95, sized.mean() >= 0.95, miss.max() <= 0.1) == (True, True, True)


@pytest.mark.slow
def test_nothing_is_invented_for_a_healthy_bank():
    assert all(trial(seed, ".", healthy=True)[0] for seed in range(18))


@pytest.mark.parametrize("noise_deg", [0.0, 0.3, 5.0])
@pytest.mark.parametrize("model", ["ideal", "latching", "reggia-spencer"])
@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        ((1, 2), {"bits": 2}),
        ((1, 8), {"feed": "series", "bits": 10, "shifter__sense": "advance"}),
        ((3, 3), {"feed": "hybrid", "bits": 3}),
        ((6, 6), {"array__lattice": "triangular", "array__outline": "round"}),
    ],
)
def test_nor_for_one_of_any_kind(shape, keys, model, noise_deg):
    found = found_in(*shape, model=model, sim__readback_noise_deg=noise_deg, **keys)
    assert (found.errors, found.wiring, found.faults) == ([], None, [])
    assert found.residual_deg == pytest.approx(noise_deg, rel=0.2, abs=0.05)


def test_hysteresis_that_is_always_met_from_below_is_an_offset_of_half_the_loop():
    found = found_in(3, 3, feed="hybrid", model="latching", shifter__approach="below")
    assert found.errors == [{"kind": "offset", "size_deg": pytest.approx(-0.5, abs=0.1)}]
    assert any("same side" in note for note in found.notes)


def test_a_ramps_share_is_that_of_eq_37():
    (fault,) = found_in(1, 16, errors=[ramp(3, 90)]).faults
    sines = np.sin(np.radians(45)) * np.linspace(-1, 1, 1001)
    rms_deg = 3 / np.pi * np.sqrt(np.mean(1 / (1 - sines**2)))
    assert (fault.eq37_deg, fault.share) == pytest.approx((rms_deg, 1), rel=0.01)


@pytest.mark.parametrize("shape", [(1, 8), (6, 6)])
@pytest.mark.parametrize("kind", ["offset", "ramp"])
def test_it_says_that_an_offset_and_a_ramp_are_alike_in_series(shape, kind):
    error = (
        ramp(3, 90 if shape[0] == 1 else 45) if kind == "ramp" else {"kind": kind, "size_deg": 3}
    )
    (fault,) = found_in(*shape, feed="series", errors=[error]).faults
    assert (fault.kind, "offset cannot be told from a ramp" in fault.ambiguity) == (kind, True)


@pytest.mark.parametrize(
    ("direction_deg", "words"),
    [
        (0, "along +x"),
        (-0.0002, "along +x"),
        (90, "along +y"),
        (180, "along −x"),
        (270, "along −y"),
        (30, "at 30.0° from +x toward +y"),
        (300, "at 60.0° from +x toward −y"),
    ],
)
def test_a_ramps_direction_is_in_plain_words(direction_deg, words):
    found = found_in(6, 6, sim__readback_noise_deg=0.0, errors=[ramp(4, direction_deg)])
    assert found.faults[0].description.endswith(words)
    assert 0 <= found.errors[0]["direction_deg"] < 360


def test_it_advises_no_rounding_that_the_rig_has_already():
    assert "Try" in found_in(4, 4).others[-1].advice
    assert "Try" not in found_in(4, 4, steering__rounding="pointing").others[-1].advice


def test_the_map_that_it_gives_mends_the_wiring():
    true, believed = np.random.default_rng(0).permutation(16).tolist(), list(range(16))[::-1]
    found = found_in(4, 4, sim__wiring=true, wiring__channels=believed)
    assert (found.wiring, found.errors, str(true) in found.faults[0].advice) == (true, [], True)


def test_a_top_bit_that_never_switches_is_a_bad_bit():
    (error,) = found_in(1, 8, errors=[{"kind": "bit", "bit": 5, "size_deg": -179.0}]).errors
    assert (error["bit"], error["size_deg"] % 360) == (5, pytest.approx(181, abs=0.2))


def test_a_stuck_shifter_behind_a_dead_element_is_found():
    errors = [
        {"kind": "stuck", "elements": [[2, 0]], "code": 9},
        {"kind": "dead", "elements": [[2, 0]]},
    ]
    assert found_in(4, 4, feed="series", errors=errors).errors == errors


def test_uneven_levels_are_named():
    (error,) = found_in(errors=[{"kind": "level", "size_db": 1.0}]).errors
    assert (error["kind"], error["size_db"]) == ("level", pytest.approx(1, rel=0.2))


def test_a_fault_that_comes_and_goes_is_said_to_be_unexplained():
    found = found_in(errors=[ramp(2) | {"from_s": 3.0, "until_s": 6.0}])
    assert any("fits none" in note for note in found.notes)


@pytest.mark.slow
def test_a_bank_that_states_the_other_sense_is_diagnosed_and_has_a_twin(cli, serve):
    sim = serve(
        "sim", "--rig", "bench-8", "--set", "shifter.sense=advance", "--listen", "tcp://127.0.0.1:0"
    )
    done = cli("diagnose", "--rig", "bench-8", "--link", sim.link, "--json", "--out", "twin.toml")
    assert (done.status, done.json["errors"], done.json["wiring"]) == (0, [{"kind": "sense"}], None)
    assert cli("steer", 20, 0, "--rig", "twin.toml", "--json").json["beam_az_deg"] == pytest.approx(
        340, abs=0.3
    )


def test_a_twin_in_another_folder_finds_the_rigs_files():
    write_table("states.csv", code=np.arange(64), delay_deg=np.arange(64) * 5.5 + np.arange(64) % 3)
    Path("far").mkdir()
    keys = {"shifter__table": "states.csv", "model": "measured", "link__url": "sim"}
    assert kinds(found_in(errors=[ramp(2)], out="far/twin.toml", **keys)) == ["ramp"]
    assert tomllib.loads(Path("far/twin.toml").read_text())["shifter"]["table"] == "../states.csv"
    with Controller(load_rig("far/twin.toml")) as array:
        assert array.run(Schedule.of(0, 90))[0].dpsi_deg == pytest.approx(2, abs=0.05)


def test_a_real_bank_with_a_bent_curve_and_a_jittery_reference():
    def delays_deg(codes, random):
        bend = 4 * np.sin(np.pi * codes / 63)
        return codes * 5.625 + bend + random.normal(0, 2) + random.normal(0, 0.2, 8)

    found = found_on(delays_deg)
    assert (found.evidence, set(kinds(found)) - {"offset"}) == ("measured", {"curve"})


def test_an_element_that_reads_only_noise_is_dead_though_no_amplitudes_are_read():
    def delays_deg(codes, random):
        return np.where(np.arange(8) == 5, random.uniform(0, 360, 8), codes * 5.625)

    assert found_on(delays_deg).errors == [{"kind": "dead", "elements": [[0, 5]]}]


@pytest.mark.parametrize(
    ("delays_of", "why"),
    [
        (lambda codes, random: random.uniform(0, 360, 8), "only noise"),
        (lambda codes, random: 0 * codes + 17, "do not follow"),
        (lambda codes, random: np.radians(codes * 5.625), "do not follow"),
    ],
    ids=["no signal", "frozen", "radians"],
)
def test_a_readback_that_says_nothing_gives_no_diagnosis(delays_of, why):
    with pytest.raises(LinkError, match=why):
        found_on(delays_of)


@pytest.mark.parametrize(
    ("key", "why"),
    [
        ("sim.readback=power", "reads back no phases"),
        ("steering.keep_out=[{az_deg=[0.0,9.0],el_deg=[0.0,9.0]}]", "keep_out"),
    ],
)
def test_what_cannot_be_diagnosed_moves_no_beam(cli, switches, key, why):
    done = cli("diagnose", "--rig", "bench-8", "--set", key)
    assert (done.status, why in done.err, switches) == (2, True, [])


def test_a_failed_run_points_to_it(cli):
    done = cli(
        "run",
        "bench-sweep",
        "--rig",
        "bench-8",
        "--set",
        "sim.errors=[{kind='ramp',size_deg=4,direction_deg=90}]",
    )
    assert (done.status, "beamsteer diagnose" in done.out) == (1, True)


BOARDS = [{"rows": [0, 2]}, {"rows": [3, 5]}]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ideal", "latching"])
@pytest.mark.parametrize(
    "error",
    [
        {"kind": "offset", "size_deg": 20.0, "board": 1},
        {"kind": "gain", "fraction": 0.05, "board": 0},
        {"kind": "bit", "bit": 5, "size_deg": 10.0, "board": 1},
        {"kind": "sense", "board": 0},
        {"kind": "drift", "rate_deg_per_s": 1.0, "board": 1},
        {"kind": "gain", "fraction": 0.05},
        {"kind": "quadratic", "size_deg": 12.0},
    ],
    ids=str,
)
def test_a_fault_of_one_board_is_put_to_that_board_and_one_of_the_face_to_none(error, model):
    keys = {"boards": BOARDS, "model": model, "errors": [error]}
    sizes = {key: pytest.approx(size, rel=0.1) for key, size in error.items() if key in SIZES}
    assert found_in(6, 8, out="twin.toml", **keys).errors == [error | sizes]
    with Controller("twin.toml") as twin, Controller(make_rig(6, 8, bits=6, **keys)) as bank:
        own, true = (each.steer(30, 60).error_deg for each in (twin, bank))
    assert own == pytest.approx(true, rel=0.1, abs=0.01)


def test_healthy_boards_have_no_fault():
    assert found_in(6, 8, boards=BOARDS, model="latching").faults == []
