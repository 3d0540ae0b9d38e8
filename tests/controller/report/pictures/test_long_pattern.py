import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from controller import load_rig
from controller.report.pictures.pattern import pattern_figure
from controller.report.pictures.pattern_source import predicted
from tests.support.commands import read_rows

LONGEST = [(1, 262_144), (262_144, 1), (2, 131_072), (131_072, 2), (512, 512)]
AZ, EL = -40, 60
TX, TY = np.cos(np.radians(EL)) * np.array([np.cos(np.radians(AZ)), -np.sin(np.radians(AZ))])


@pytest.fixture
def rig(tmp_path):
    def written(nx, ny, spacing=0.5):
        path = tmp_path / "rig.toml"
        path.write_text(
            f"format = 1\n[array]\nnx = {nx}\nny = {ny}\nfrequency_hz = 1e10\n"
            f"spacing_wavelengths = {spacing}\n"
        )
        return path

    return written


def uniform(count, off):
    """The field of a uniform line at half-wave spacing, `off` its beam in T."""
    return abs(np.sinc(count * off / 2) / np.sinc(off / 2))


@pytest.mark.slow
@pytest.mark.parametrize("shape", LONGEST)
def test_the_largest_arrays_give_the_closed_form_in_bounded_memory(rig, shape):
    beam = predicted(load_rig(rig(*shape)), AZ, EL)
    tracemalloc.start()
    try:
        cuts, grids = beam.cuts(), beam.map(512)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 200e6
    for name, count, aimed in zip("xy", shape, (TX, TY), strict=True):
        assert (name in cuts) == (count > 1)
        if count > 1:
            angle, level = cuts[name].T
            expected = uniform(count, np.sin(np.radians(angle)) - aimed)
            assert abs(10 ** (level / 20) - np.maximum(expected, 1e-6)).max() < 1e-5
    t = np.linspace(-1, 1, 512)
    expected = np.maximum(np.outer(uniform(shape[0], t - TX), uniform(shape[1], t - TY)), 1e-6)
    expected[np.hypot(t[:, None], t) > 1] = np.nan
    np.testing.assert_allclose(10 ** (grids["level_db"] / 20), expected, rtol=0, atol=3e-7)


@pytest.mark.parametrize("shape", [(1, 8200), (262_144, 1)])
def test_a_long_line_has_the_textbook_beamwidth_and_first_sidelobe(rig, shape):
    ((angle, level),) = (cut.T for cut in predicted(load_rig(rig(*shape)), 0, 90).cuts().values())
    lobes = np.sin(np.radians(angle)) * max(shape) / 2  # in λ / Nd
    near = abs(lobes) < 3
    power = CubicSpline(lobes[near], 10 ** (level[near] / 10))
    assert np.ptp(power.solve(0.5, extrapolate=False)) == pytest.approx(0.886, abs=0.001)
    assert 10 * np.log10(power(np.linspace(1, 2, 1001)).max()) == pytest.approx(-13.26, abs=0.01)


@pytest.mark.parametrize("shape", [(1, 8200), (8201, 1), (3, 5000), (5000, 3), (9, 14)])
def test_the_cuts_of_scattered_currents_are_the_plain_sum(rig, shape):
    random = np.random.default_rng(3)
    beam = predicted(load_rig(rig(*shape, [0.6, 1.3])), AZ, EL)
    delays, amplitudes = beam.delays + random.normal(0, 0.7, shape), random.random(shape)
    beam = replace(beam, delays=delays, amplitudes=amplitudes)
    m, n = np.indices(shape)
    for name, cut in beam.cuts().items():
        for angle, level in cut[[0, -1, cut[:, 1].argmax(), *random.integers(len(cut), size=40)]]:
            t = dict(zip("xy", beam.peak, strict=True)) | {name: np.sin(np.radians(angle))}
            phases = 2 * np.pi * (0.6 * m * t["x"] + 1.3 * n * t["y"]) - delays
            plain = abs((amplitudes * np.exp(1j * phases)).mean())
            assert 10 ** (level / 20) == pytest.approx(plain, abs=3e-7)


def test_a_thinned_cut_is_drawn_with_its_beam_and_its_grating_lobe(rig):
    upright = load_rig(rig(1, 20_000, 1.0), {"mount.tilt_deg": 90})
    figure = pattern_figure(predicted(upright, 20, 0), "cuts")
    angle, level = figure.axes[0].lines[0].get_data()
    assert len(angle) < 4100
    tops = np.unique(np.sin(np.radians(angle[level > -0.1])).round(3))
    assert tops == pytest.approx(np.sin(np.radians(20)) - np.array([1, 0]), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "coarse"), [(50, False), (8200, True)])
def test_an_svg_stays_small_and_says_when_its_map_is_too_coarse(cli, rig, count, coarse):
    assert cli("pattern", AZ, EL, "--rig", rig(1, count), "--out", "p.svg").status == 0
    svg = Path("p.svg").read_text(encoding="utf-8")
    assert len(svg) < 600_000
    assert ("finer than this map" in svg) == coarse


def test_the_angles_of_a_long_cut_stay_distinct_in_a_csv(cli, rig):
    # This beam is near the rim, so the 108,000 points of the cut along y span only 6°.
    cli("pattern", 0, 3, "--rig", rig(2, 9000), "--view", "cuts", "--out", "p.csv")
    angles = [float(row["angle_deg"]) for row in read_rows("p.csv") if row["axis"] == "y"]
    assert len(angles) == 24 * 4500
    assert (np.diff(angles) > 0).all()


@pytest.mark.parametrize(("out", "view"), [("p.png", "all"), ("p.npz", "all"), ("p.csv", "cuts")])
def test_too_long_a_cut_is_refused_before_any_link_opens(cli, rig, monkeypatch, out, view):
    monkeypatch.setattr("controller.report.pictures.pattern_source.read_back", None)
    flags = "--view", view, "--out", out, "--link", "sim"
    outcome = cli("pattern", AZ, EL, "--rig", rig(1, 7001, 100), *flags)
    assert outcome.status == 2
    assert "700,100 wavelengths" in outcome.err
    assert "--view map" in " ".join(outcome.err.split())
    assert not Path(out).exists()


@pytest.mark.parametrize(
    ("out", "view"), [("p.npz", "map"), ("p.npz", "aperture"), ("p.csv", "all")]
)
def test_a_view_with_no_cut_has_no_limit_of_length(cli, rig, out, view):
    flags = "--view", view, "--out", out, "--size", 16
    assert cli("pattern", AZ, EL, "--rig", rig(1, 7001, 100), *flags).status == 0
