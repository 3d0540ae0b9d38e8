"""The numbers behind the page's pictures, against plain sums."""

import numpy as np
import pytest

from controller import Controller, load_rig
from controller.serve.console.pictures import Pictures
from tests.support.arrays import field, lattice, rig_of, toward
from tests.support.console import unpacked
from tests.support.drivers import Nominal
from tests.support.rigs import make_rig, ramp


def pictures_of(array, face=0):
    parts = Pictures().parts(array.rig, face, array.faces[face].latest.glimpse())
    return unpacked(parts["scene"]), unpacked(parts["beam"])


def in_db(beam, levels):
    return beam["floor_db"] * (255 - levels.astype(float)) / 254


def on_the_sky(scene, image, az_deg, el_deg):
    """Its value there, for a disc about the zenith."""
    away = (90 - el_deg) / scene["sky"]["span_deg"]
    x, y = away * np.sin(np.radians(az_deg)), away * np.cos(np.radians(az_deg))
    return image[int((1 - y) * len(image) / 2), int((1 + x) * len(image) / 2)]


@pytest.mark.parametrize("triangular", [False, True])
def test_the_maps_and_cuts_are_of_the_banks_own_currents(triangular, commits):
    shape = {"nx": 9, "ny": 6, "lattice": "triangular" if triangular else "rectangular"}
    errors = [{"kind": "random", "size_deg": 25}, {"kind": "dead", "elements": [7]}]
    with Controller(rig_of(array=shape, sim={"errors": errors})) as array:
        array.steer(70, 50)
        scene, beam = pictures_of(array)
    places, last = lattice(9, 6, triangular=triangular), commits[-1]
    currents = (last.amplitudes * np.exp(-1j * np.radians(last.delays_deg))).ravel() / 54

    def level_db(directions):
        return np.maximum(20 * np.log10(field(places, currents, directions)), beam["floor_db"])

    t = np.linspace(-1, 1, len(beam["t_plane"]))
    grid = np.stack([*np.meshgrid(t, t, indexing="ij"), np.zeros((len(t), len(t)))], -1)
    assert np.abs(in_db(beam, beam["t_plane"]) - level_db(grid)).max() < 0.3
    for az_deg, el_deg in ((70, 50), (75, 45), (60, 56)):
        shown_db = in_db(beam, on_the_sky(scene, beam["sky"], az_deg, el_deg))
        assert shown_db == pytest.approx(level_db(toward(az_deg, el_deg)), abs=0.5)
    angles_deg, read_db, predicted_db = beam["cut0"]
    wanted_db = level_db(toward(angles_deg, beam["cuts"][0]["fixed_deg"] + 0 * angles_deg))
    assert np.abs(np.maximum(read_db, beam["floor_db"]) - wanted_db).max() < 0.1
    assert predicted_db.max() > read_db.max() + 0.5
    assert np.allclose(
        scene["positions"].T - scene["positions"].T[0], places[:, :2] - places[0, :2]
    )
    assert (beam["phase_code"] == last.codes.ravel()).all()
    assert np.flatnonzero(beam["amplitude"] < -60).tolist() == [7]


def test_the_aperture_shows_a_ramp_as_its_error():
    with Controller(make_rig(5, 4, errors=[ramp(3), {"kind": "offset", "size_deg": 40}])) as array:
        array.steer(30, 40)
        errors_deg = pictures_of(array)[1]["error"].reshape(5, 4)
    assert np.allclose(errors_deg, 3 * np.arange(-2, 3)[:, None], atol=0.02)


def test_predicted_simulated_and_measured_are_told_apart():
    for how, keys, basis in (
        ({}, {}, "simulated"),
        ({}, {"sim__readback": "codes"}, "codes"),
        ({"driver": Nominal(16)}, {}, "measured"),
    ):
        with Controller(make_rig(**keys), **how) as array:
            array.steer(30, 40)
            beam = pictures_of(array)[1]
        assert (beam["basis"], beam["levels_read"]) == (basis, basis == "simulated")
    with Controller(make_rig(), driver=Nominal(16)) as array, pytest.warns(UserWarning):  # noqa: PT030
        array.steer(30, 40, frequency_hz=9e9)  # Its phases are of another frequency.
    assert pictures_of(array)[1]["basis"] == "codes"


def test_the_sky_shows_what_stands_in_the_way_and_turns_with_the_platform():
    sector = {"az_deg": [80, 100], "el_deg": [20, 60], "frame": "platform"}
    with Controller(
        make_rig(tilt=30, steering__keep_out=[sector], steering__max_scan_deg=70)
    ) as array:
        array.steer(0, 60)
        scene, _ = pictures_of(array)
        array.steer(90, 60, heading_deg=90)
        turned, beam = pictures_of(array)
    why = {(0, 60): "", (90, 40): "keep_out", (180, 40): "max_scan_deg", (180, 10): "behind"}
    for (az_deg, el_deg), word in why.items():
        for own, turn_deg in ((scene, 0), (turned, 90)):
            found = own["obstacles"][on_the_sky(own, own["reach"], az_deg + turn_deg, el_deg)]
            assert word in found
            assert bool(word) == bool(found)
    assert on_the_sky(turned, beam["sky"], 90, 60) > 250
    assert beam["marks"][1]["t"] == pytest.approx([0, 0], abs=1e-4)


def test_the_sky_of_several_faces_is_free_where_any_can_reach():
    with Controller(load_rig("four-faces")) as array:
        scene, _ = pictures_of(array)
    assert [on_the_sky(scene, scene["reach"], az_deg, 30) for az_deg in (0, 90, 225)] == [0, 0, 0]


def test_after_a_park_the_safe_beam_is_shown_and_not_a_late_row():
    with Controller(make_rig(safe__beam_deg=[120, 50])) as array:
        array.steer(0, 60)
        latest = array.faces[0].latest
        late = latest.glimpse()
        array.park()
        latest.judged(late.rig, late.plan, late.readings, None)
        (mark,) = pictures_of(array)[1]["marks"]
    assert mark["angles"] == pytest.approx([120, 50], abs=0.01)


def test_an_aperture_that_is_wholly_dead_is_drawn_with_no_beam():
    with Controller(make_rig(2, 2, errors=[{"kind": "dead", "elements": [0, 1, 2, 3]}])) as array:
        array.steer(0, 60)
        beam = pictures_of(array)[1]
    assert ([mark["kind"] for mark in beam["marks"]], beam["sky"].max()) == (["target"], 1)
