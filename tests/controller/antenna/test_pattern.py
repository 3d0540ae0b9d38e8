import numpy as np
import pytest

from controller.antenna.excitation import Excitation
from controller.antenna.grid import Grid
from controller.antenna.pattern import array_factor, currents_of
from controller.antenna.peak import highest_peak
from controller.antenna.words import to_words


@pytest.mark.parametrize("shape", [(50, 50), (7, 3), (1, 9), (4096, 1)])
def test_the_array_factor_is_the_plain_sum(shape):
    random, aperture = np.random.default_rng(1), Grid(*shape, (0.5, 0.7))
    delays, amplitudes = random.uniform(0, 7, shape), random.uniform(0, 1, shape)
    tx, ty = random.uniform(-1, 1, 5), random.uniform(-1, 1, 4)
    m, n = np.indices(shape)
    m = m - (shape[0] - 1) / 2
    plain = [
        [(amplitudes * np.exp(1j * (np.pi * (m * x + 1.4 * n * y) - delays))).mean() for y in ty]
        for x in tx
    ]
    found = array_factor(aperture, currents_of(aperture, delays, amplitudes), tx, ty)
    assert found.dtype == np.complex64
    np.testing.assert_allclose(found, plain, atol=3e-7)


@pytest.mark.parametrize(
    ("shape", "t"), [((12, 9), (0.31, -0.62)), ((20, 1), (-0.8, 0)), ((1, 5), (0, 0.9))]
)
def test_the_peak_is_where_eq_8_steers_and_not_its_mirror_or_replica(shape, t):
    aperture, (m, n) = Grid(*shape, (0.9, 1.2), "chebyshev"), np.indices(shape)
    delays, near = 2 * np.pi * (0.9 * m * t[0] + 1.2 * n * t[1]), np.array(t) * 0.9
    currents = currents_of(aperture, delays)
    peak = highest_peak(Excitation(aperture, to_words(delays.ravel()) - aperture.delays(near)))
    assert near + peak.swing * aperture.t_per_swing == pytest.approx(t, abs=2e-4)
    assert abs(array_factor(aperture, currents, *np.array(t)[:, None])) == pytest.approx(1, 1e-5)


def test_a_spacing_of_one_wavelength_gives_the_beams_of_section_two():
    aperture = Grid(8, 8, (1.0, 1.0))
    assert aperture.replicas(np.zeros(2), 1).tolist() == [[-1, 0], [0, -1], [0, 1], [1, 0]]
    others = aperture.replicas(np.array([0.5, 0.5]), 1)
    assert np.degrees(np.arcsin(np.hypot(*others.T))) == pytest.approx([45] * 3)
    assert Grid(8, 1, (1.0, 1.0)).replicas(np.zeros(2), 1).tolist() == [[-1, 0], [1, 0]]


@pytest.mark.parametrize("shape", [(1, 9001), (9000, 1), (4, 9000), (9001, 3)])
def test_a_long_array_keeps_the_plain_sum_and_its_phase(shape):
    random, aperture = np.random.default_rng(1), Grid(*shape, (0.5, 0.7))
    delays, (tx, ty) = random.uniform(0, 7, shape), random.uniform(-1, 1, (2, 300))
    along_x = np.exp(1j * np.pi * np.outer(tx, np.arange(shape[0]) - (shape[0] - 1) / 2))
    along_y = np.exp(1.4j * np.pi * np.outer(np.arange(shape[1]), ty))
    plain = along_x @ np.exp(-1j * delays) @ along_y / delays.size
    found = array_factor(aperture, currents_of(aperture, delays), tx, ty)
    assert found.dtype == np.complex64
    np.testing.assert_allclose(found, plain, atol=3e-7)
