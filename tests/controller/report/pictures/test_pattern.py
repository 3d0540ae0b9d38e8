from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from controller import load_rig
from controller.report.pictures.pattern import pattern_figure
from controller.report.pictures.pattern_source import predicted
from controller.run.face import Face
from tests.support.commands import read_rows

RIG = "format = 1\n[array]\nnx = 16\nny = 12\nfrequency_hz = 1e10\nspacing_wavelengths = 0.5\n"
TILTED = "[mount]\ntilt_deg = 45\n"


@pytest.fixture
def pattern(cli):
    Path("rig.toml").write_text(RIG + TILTED)
    return lambda *more: cli("pattern", -30, 40, "--rig", "rig.toml", *more)


@pytest.fixture
def radiated(monkeypatch):
    beams, radiate = [], Face._radiate
    monkeypatch.setattr(
        Face, "_radiate", lambda *given, **how: beams.append(given[1]) or radiate(*given, **how)
    )
    return beams


@pytest.mark.parametrize("sense", ["delay", "advance"])
@pytest.mark.parametrize(
    ("flags", "source"), [((), "ideal"), (("--codes",), "codes"), (("--link", "sim"), "simulated")]
)
def test_the_map_peaks_at_the_target_whatever_its_source(pattern, flags, source, sense):
    assert pattern("--out", "p.npz", "--set", f"shifter.sense={sense}", *flags).status == 0
    with np.load("p.npz") as saved:
        top = np.nanargmax(saved["level_db"])
        assert (saved["format"], saved["source"]) == (1, source)
        found = saved["az_deg"].flat[top], saved["el_deg"].flat[top]
        assert found == pytest.approx((330, 40), abs=0.3)
        assert saved["delay_deg"].shape == (16, 12)


def test_cuts_are_the_closed_form_of_a_uniform_array_times_the_element(pattern):
    pattern("--out", "p.csv", "--view", "cuts", "--set", "array.element=cosine")
    el, az = np.radians([40, 30])
    tx, ty = (np.cos(el) * np.cos(az) - np.sin(el)) / 2**0.5, np.cos(el) * np.sin(az)
    for axis, count, along, across in (("x", 16, tx, ty), ("y", 12, ty, tx)):
        rows = [(r["angle_deg"], r["level_db"]) for r in read_rows("p.csv") if r["axis"] == axis]
        angle, level = np.array(rows[10:-10], float).T
        t = np.sin(np.radians(angle))
        factor = np.sinc(count * (t - along) / 2) / np.sinc((t - along) / 2)
        expected = abs(factor) * np.sqrt(1 - t * t - across**2)
        np.testing.assert_allclose(10 ** (level / 20), expected, atol=1e-3)


def test_a_readback_off_frequency_squints_as_the_spacing_grows(pattern):
    ideal = np.array(pattern("--out", "p.npz", "--size", 16, "--json").json["peak_t"])
    detuned = "--link", "sim", "--frequency", 11e9, "--set", "sim.shifter.dispersion=0"
    found = pattern("--out", "p.npz", "--size", 16, *detuned, "--json")
    assert found.json["peak_t"] == pytest.approx(ideal / 1.1, abs=1e-3)


def test_tables_hold_the_visible_map_and_every_element(pattern):
    pattern("--out", "map.csv", "--size", 21)
    assert len(read_rows("map.csv")) == 317  # Gauss's count of lattice points within 10.
    pattern("--out", "phases.csv", "--view", "aperture")
    step = 180 * np.cos(np.radians(40)) / 2
    assert float(read_rows("phases.csv")[1]["delay_deg"]) == pytest.approx(step, abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--set", "sim.readback=codes"), "reads no phases"),
        (("--set", "steering.max_scan_deg=10"), "unreachable"),
        (("--codes",), "not both"),
        (("--out", "p.jpg"), ".png"),
        (("--out", "absent/p.png"), "does not exist"),
    ],
)
def test_a_refusal_moves_no_beam(pattern, radiated, flags, cause):
    outcome = pattern("--out", "p.png", "--link", "sim", "--safe-beam", 0, 45, *flags)
    assert (outcome.status, radiated) == (2, [])
    assert cause in outcome.err
    assert not Path("p.png").exists()


def test_the_safe_beam_follows_the_readback(pattern, radiated):
    found = pattern("--out", "p.npz", "--link", "sim", "--safe-beam", 0, 45, "--json").json
    assert found["peak_t"][1] > 0.3
    assert [beam.codes.any() for beam in radiated] == [True, False]


@pytest.mark.slow
def test_a_name_is_not_mathtext_and_the_picture_says_its_source(cli):
    Path("$x^$.toml").write_text(RIG.replace("nx = 16", "nx = 1"))
    assert cli("pattern", 0, 70, "--rig", "$x^$.toml", "--codes", "--out", "p.svg").status == 0
    assert "$x^$" in (svg := Path("p.svg").read_text(encoding="utf-8"))
    assert "predicted from the rig's codes" in svg


@pytest.mark.parametrize("tilt", [0, 45, 90])
def test_the_t_plane_is_drawn_unmirrored_and_its_labels_are_apart(tmp_path, tilt):
    (tmp_path / "rig.toml").write_text(f"{RIG}[mount]\ntilt_deg = {tilt}\n")
    beam = predicted(load_rig(tmp_path / "rig.toml"), -30, 40)
    figure = pattern_figure(beam, "t-plane", 101)
    figure.draw_without_rendering()
    (image,), labels = figure.axes[0].images, figure.axes[0].texts
    row, column = np.unravel_index(image.get_array().argmax(), (101, 101))
    assert image.origin == "lower"
    assert (column / 50 - 1, row / 50 - 1) == pytest.approx(beam.target[:2], abs=0.011)
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) >= 8
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize(("tilt", "facing"), [(0, 0), (45, 0), (90, 0), (90, 180)])
def test_the_map_and_the_cuts_peak_at_the_azimuth_and_elevation_asked_for(tilt, facing):
    keys = {"array.nx": 16, "array.ny": 12, "mount.tilt_deg": tilt, "mount.facing_deg": facing}
    figure = pattern_figure(
        predicted(load_rig("paper-parallel", keys), facing + 30, 40), "all", 256
    )
    sky, along_az, along_el = (
        axes for axes in figure.axes if axes.get_label() != "<colorbar>" and axes.lines
    )
    (mesh,) = sky.collections
    top = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    az, el = mesh.get_coordinates()[top]
    assert (np.degrees(az) if tilt == 0 else az, el) == pytest.approx((facing + 30, 40), abs=1.5)
    for axes, name, angle in ((along_az, "Azimuth", facing + 30), (along_el, "Elevation", 40)):
        angles, levels = axes.lines[0].get_data()
        assert angles[np.nanargmax(levels)] == pytest.approx(angle, abs=0.11)
        assert axes.get_xlabel().startswith(name)


@pytest.mark.slow
@pytest.mark.parametrize("link", [(), ("--link", "sim")], ids=["predicted", "read back"])
def test_raw_codes_are_drawn_with_no_target(cli, link):
    bench = "--rig", "bench-8", "--set", "sim.shifter.model=ideal", "--out", "p.png"
    done = cli("pattern", "--raw", "0,48,32,16,0,48,32,16", *bench, *link)
    assert "az 30.000°, el 0.000°" in done.out
    for bad in (("--raw", "0 64"), ("--raw", "0", 10, 0), (10,), ()):
        assert cli("pattern", *bad, *bench).status == 2
