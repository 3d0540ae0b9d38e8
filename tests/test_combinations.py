"""Features that are tested alone elsewhere, here together."""

import time
from dataclasses import replace

import numpy as np
import pytest

from controller import Controller, InputError, Pace, Schedule, calibrate, load_rig, read_record
from hwsim import running_bank
from tests.support.banks import wrapped
from tests.support.rigs import make_rig
from tests.support.text_devices import Novatech, on_pty

pytestmark = pytest.mark.filterwarnings("ignore:.*ms a dwell")  # A busy machine may be late.

AZ, EL = np.linspace(-60, 75, 12), np.linspace(40, 80, 12)
TRACK = Schedule.of(AZ, EL)
SPREAD = [{"kind": "random", "size_deg": 25}, {"kind": "gain", "fraction": 0.04}]
WIRING = [(5 * k + 7) % 24 for k in range(24)]
STEP_DEG = 360 / 256


def bench(**keys):
    return make_rig(6, 4, **{"bits": 8, "errors": SPREAD} | keys)


def calibrated(tmp_path, **keys):
    with Controller(bench(**keys)) as array:
        calibrate(array, tmp_path / "bank.json")
    return bench(shifter__calibration=tmp_path / "bank.json", **keys)


def off_plane_deg(delays_deg, az_deg, el_deg):
    """The worst element of a level half-wave array against a plane wave, less the common phase."""
    az, el = np.radians([az_deg, el_deg])
    m, n = np.indices(delays_deg.shape)
    plane_deg = 180 * np.cos(el) * (m * np.cos(az) - n * np.sin(az))
    off = np.exp(1j * np.radians(delays_deg - plane_deg))
    return np.abs(np.degrees(np.angle(off / off.mean()))).max()


def worst_off_plane_deg(rig):
    worst = []
    with Controller(rig) as array:

        def look(row):
            worst.append(off_plane_deg(array.read_back().delays_deg, row.az_deg, row.el_deg))

        results = array.run(TRACK, on_dwell=look)
    return max(worst), {row.status for row in results}


def interrupted_and_resumed(rig, schedule, record, after):
    with Controller(rig) as array:
        part = array.run(
            schedule, record=record, on_dwell=lambda row: row.index == after and array.stop()
        )
    assert len(part) == after + 1
    with Controller(rig) as array:
        results = array.run(schedule, record=record, resume=True)
    assert list(read_record(record)) == results
    return results


def played(rig, schedule, **options):
    with Controller(rig) as array:
        return array.run(schedule, **options)


def test_the_wiring_map_is_not_its_own_inverse():
    assert [WIRING[channel] for channel in WIRING] != list(range(24))


@pytest.mark.parametrize("feed", ["parallel", "series", "hybrid"])
@pytest.mark.parametrize("rounding", ["nearest", "pointing", "dither"])
@pytest.mark.parametrize("sense", ["delay", "advance"])
def test_calibration_with_each_feed_and_rounding_through_a_wiring_map(
    feed, rounding, sense, tmp_path
):
    keys = {
        "feed": feed,
        "steering__rounding": rounding,
        "shifter__sense": sense,
        "wiring__channels": WIRING,
    }
    assert worst_off_plane_deg(bench(**keys))[0] > 20
    worst_deg, statuses = worst_off_plane_deg(calibrated(tmp_path, **keys))
    # Either neighbouring code may be chosen, and the common phase may move by part of a step.
    assert (worst_deg < 1.5 * STEP_DEG, statuses) == (True, {"pass"}), worst_deg


def test_a_calibration_is_refused_under_another_wiring_map(tmp_path):
    calibrated(tmp_path, wiring__channels=WIRING)
    with pytest.raises(InputError, match=r"another rig: wiring\.channels"):
        bench(shifter__calibration=tmp_path / "bank.json")


def test_over_a_line_that_takes_ramps_the_bank_holds_the_calibrated_codes(tmp_path):
    rig, traffic = calibrated(tmp_path), []
    sim = {"shifter": {"model": "ideal"}, "errors": SPREAD}
    with running_bank(6, 4, bits=8, sim=sim, listen="pty") as bank:
        for each in (rig, bench()):
            with Controller(each, bank.link, trace=traffic.append) as array:
                array.run(TRACK)
            assert any("ramp" in line for line in traffic) == (each is not rig)
    assert np.array_equal([beam.codes for beam in bank.beams[:12]], rig.codes(AZ, EL))
    for beam, az, el in zip(bank.beams, AZ, EL, strict=False):
        assert off_plane_deg(beam.delays_deg, az, el) < STEP_DEG


def test_the_safe_beam_is_wired_and_calibrated(tmp_path):
    rig = calibrated(tmp_path, wiring__channels=WIRING, safe__beam_deg=[30, 50])
    sim = {"shifter": {"model": "ideal"}, "errors": SPREAD, "wiring": WIRING}
    with running_bank(6, 4, bits=8, sim=sim) as bank, Controller(rig, bank.link) as array:
        array.steer(-20, 70)
    assert off_plane_deg(bank.beams[-1].delays_deg, 30, 50) < STEP_DEG


def test_park_sets_a_safe_beam_that_is_not_set_on_exit():
    rig = bench(errors=[], safe__beam_deg=[30, 50], safe__on_exit=False)
    with (
        running_bank(6, 4, bits=8, sim={"shifter": {"model": "ideal"}}) as bank,
        Controller(rig, bank.link) as array,
    ):
        array.park()
        array.steer(-20, 70)
    parked, last = bank.beams
    assert off_plane_deg(parked.delays_deg, 30, 50) < STEP_DEG
    assert off_plane_deg(last.delays_deg, -20, 70) < STEP_DEG


@pytest.mark.slow
def test_an_approach_keeps_the_watchdog_fed_and_leads_the_safe_beam_too():
    rig = bench(shifter__approach="above", safe__beam_deg=[30, 50], safe__watchdog_s=1.0)
    with running_bank(6, 4, bits=8) as bank, Controller(rig, bank.link) as array:
        array.steer(-20, 70)
        time.sleep(1.3)
        array.steer(10, 60)
    assert None not in [beam.dwell for beam in bank.beams]
    assert [(beam.codes == 255).all() for beam in bank.beams] == [True, False] * 3
    assert np.array_equal(
        [beam.codes for beam in bank.beams[1::2]], rig.codes([-20, 10, 30], [70, 60, 50])
    )


def test_element_correction_goes_out_as_a_ramp():
    keys = {"bits": 12, "array__element": "cosine"}
    rig, traffic = make_rig(steering__element_correction=True, **keys), []
    with (
        running_bank(8, 8, bits=12, sim={"shifter": {"model": "ideal"}}, listen="pty") as bank,
        Controller(rig, bank.link, trace=traffic.append) as array,
    ):
        array.steer(0, 50)
    assert any("ramp" in line for line in traffic)
    theta = np.radians(np.arange(30, 50, 0.001))
    currents = np.exp(-1j * np.radians(bank.beams[0].delays_deg)).sum(axis=1)
    field = np.abs(np.exp(1j * np.pi * np.outer(np.sin(theta), np.arange(8))) @ currents)
    assert np.degrees(theta[np.argmax(field * np.cos(theta))]) == pytest.approx(40, abs=0.05)
    assert np.degrees(theta[np.argmax(field)]) > 40.5


@pytest.mark.slow
@pytest.mark.parametrize("feed", ["parallel", "series"])
def test_closed_loop_with_a_calibration_a_table_pointing_and_real_time(feed, tmp_path):
    delays_deg = np.arange(256) * STEP_DEG + 8 * np.sin(np.arange(256) * 2 * np.pi / 256)
    rows = "".join(f"{code},{delay_deg}\n" for code, delay_deg in enumerate(delays_deg))
    (tmp_path / "states.csv").write_text(f"code,delay_deg\n{rows}")
    # After the calibration, whose beams are all at time 0, the aperture tilts by 5° an element.
    errors = [SPREAD[0], {"kind": "ramp", "size_deg": 5, "from_s": 0.004}]
    keys = {"feed": feed, "model": "measured", "errors": errors, "steering__rounding": "pointing"}
    keys["shifter__table"] = tmp_path / "states.csv"
    track = Schedule.of(np.linspace(10, 20, 30), 60)
    open_loop = played(calibrated(tmp_path, **keys), track)
    assert [row.status for row in open_loop] == ["pass"] * 4 + ["fail"] * 26
    rig = calibrated(tmp_path, steering__closed_loop=True, **keys)
    paced = played(rig, track, pace=Pace(speed=0.2, late_s=60))
    assert paced[4].dpsi_deg == pytest.approx(5, abs=0.3)
    assert {row.status for row in paced[:4] + paced[12:]} == {"pass"}
    assert [replace(row, lateness_s=None) for row in paced] == played(rig, track)


def test_a_resumed_closed_loop_flags_where_it_began_to_learn_again(tmp_path):
    rig = bench(steering__closed_loop=True)
    results = interrupted_and_resumed(rig, TRACK, tmp_path / "run.db", after=7)
    assert [row.index for row in results if "seam" in row.flags] == [8]


def test_readback_every_keeps_its_beat_across_a_resume(tmp_path):
    rig = bench(errors=[], verify__readback_every=5)
    results = interrupted_and_resumed(rig, TRACK, tmp_path / "run.db", after=2)
    assert [row.index for row in results if row.status == "pass"] == [0, 5, 10]
    assert results == played(rig, TRACK)


FACES = {"array.nx": 6, "array.ny": 6, "shifter.bits": 12, "sim.shifter.model": "ideal"}
TURNING = Schedule.of(10.0, 90 - 54.74, heading_deg=[10, 100, 190, 280] * 2)


def test_a_turning_platform_hands_a_target_from_face_to_face_across_a_resume(tmp_path):
    rig = load_rig("four-faces", FACES)
    results = interrupted_and_resumed(rig, TURNING, tmp_path / "run.db", after=2)
    assert [row.face for row in results] == ["north", "west", "south", "east"] * 2
    assert [row.scan_deg for row in results] == pytest.approx([0] * 8, abs=1e-5)
    assert [row.beam_az_deg for row in results] == pytest.approx([10] * 8, abs=0.02)
    assert results == played(rig, TURNING)


def test_a_pitching_platform_adds_to_the_scan_of_the_faces_fore_and_aft():
    rocking = Schedule.of([0, 180], 90 - 54.74 + 5, pitch_deg=12.0)
    results = played(load_rig("four-faces", FACES), rocking)
    assert [(row.face, row.status) for row in results] == [("north", "pass"), ("south", "pass")]
    assert [row.scan_deg for row in results] == pytest.approx([7, 17])


def test_each_ferrite_face_has_its_own_seam(tmp_path):
    rig = load_rig("four-faces", FACES | {"sim.shifter.model": "latching"})
    results = interrupted_and_resumed(rig, TURNING, tmp_path / "run.db", after=2)
    assert [row.index for row in results if "seam" in row.flags] == [3, 4, 5, 6]


def test_faces_cannot_share_a_link():
    with running_bank(6, 6, bits=12) as bank, pytest.raises(InputError, match="4 faces share"):
        Controller(load_rig("four-faces", FACES | {"link.url": bank.link}))
    assert not bank.beams


def test_a_text_rig_in_real_time_with_a_wiring_map_and_a_record(tmp_path):
    channels, az_deg, device = [1, 2, 3, 0], [-30, 10, 45], Novatech()
    rig = load_rig("text-dds", {"wiring.channels": channels})
    with on_pty(device, tmp_path / "port") as port, Controller(rig, port) as array:
        schedule = Schedule.of(az_deg, 0, time_s=[0, 0.1, 0.2])
        results = array.run(schedule, pace=Pace(late_s=60), record=tmp_path / "run.db")
    assert list(read_record(tmp_path / "run.db")) == results
    assert all(row.status == "unverified" and row.lateness_s >= 0 for row in results)
    words = np.reshape([word for _, word in device.settings], (3, 4))[:, channels]
    advance_deg = 180 * np.outer(np.sin(np.radians(az_deg)), np.arange(4))
    assert np.abs(wrapped(words * 360 / 2**14 - advance_deg)).max() <= 360 / 2**15 + 1e-6


def test_switching_the_model_names_the_keys_of_the_last_one_and_a_fix_that_works(cli, tmp_path):
    rig = "[array]\nnx = 4\nny = 4\nfrequency_hz = 1e10\nspacing_wavelengths = 0.5\n"
    (tmp_path / "rig.toml").write_text(f"{rig}[sim.shifter]\nhysteresis_deg = 3\n")
    steer, ideal = ["steer", 0, 90, "--rig", "rig.toml"], ["--set", "sim.shifter.model=ideal"]
    refused = cli(*steer, *ideal)
    assert refused.status == 2
    assert "hysteresis_deg: is a key of latching and reggia-spencer, not of ideal" in refused.err
    assert "--set sim.shifter={}" in refused.err
    assert cli(*steer, "--set", "sim.shifter={}", *ideal).status == 0


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"errors": [{"kind": "thermal", "rise_c": 30}]}, "holds one temperature"),
        ({"sim__shifter__switch_s": 1e-3}, "switch at once"),
        (
            {"errors": [{"kind": "gain", "fraction": 0, "code": 3}]},
            "of stuck and attenuator-stuck, not of gain",
        ),
        ({"steering__closed_loop": True, "sim__readback": "codes"}, "needs phases"),
        ({"steering__closed_loop": True, "verify__readback_every": 2}, "must be 1"),
        ({"shifter__approach": "below", "steering__keep_out": [{}]}, "cannot honour"),
        ({"safe__beam_deg": [0, 60], "steering__keep_out": [{}]}, "beam_deg: .*unreachable"),
        ({"verify__frequency_hz": 9.5e9}, "frequency"),
    ],
)
def test_what_would_mislead_is_refused_with_its_reason(keys, reason, tmp_path):
    (table := tmp_path / "states.csv").write_text("code,delay_deg\n0,0\n1,90\n2,180\n3,270\n")
    with pytest.raises(InputError, match=reason):
        played(bench(model="measured", shifter__table=table, **keys), TRACK)


@pytest.mark.parametrize("limit", ["max_error_deg", "max_error_beamwidths", "phase_tolerance_deg"])
def test_calibration_under_each_kind_of_limit(limit, tmp_path):
    assert worst_off_plane_deg(calibrated(tmp_path, **{f"verify__{limit}": 1}))[1] == {"pass"}
