"""The peak, the slope and the loss need only a `Geometry`, and a `Grid` is just a quick one."""

import numpy as np
import pytest
from scipy.optimize import minimize

from controller.antenna.columns import parts
from controller.antenna.excitation import Excitation
from controller.antenna.grid import Grid
from controller.antenna.loss import gain_loss_db
from controller.antenna.peak import highest_peak
from controller.antenna.scatter import Scatter
from controller.antenna.slope import slope_error
from controller.antenna.words import to_words


class Plain:
    """A flat array's sums, term by term in double precision."""

    def __init__(self, geometry):
        self.places, self.d_r = geometry.places, geometry.d_r
        x, y = self.across = geometry.places / geometry.extent[:, None]
        self.basis = np.array([x * 0 + 1, x, y, x * x, y * y, x * y]) * geometry.weights

    def delays(self, t):
        return to_words(t * self.d_r @ (self.places - self.places[:, :1]))

    def plane(self, swing, centre):
        return to_words(swing @ self.across + np.expand_dims(centre, -1))

    def weigh(self, values):
        return parts((values @ self.basis.T).reshape(*values.shape[:-2], -1))

    def moments(self, currents, swing):
        terms = (currents[..., 0, :] + 1j * currents[..., 1, :]) * np.exp(1j * swing @ self.across)
        return self.weigh(np.stack([terms.real, terms.imag], axis=-2))


@pytest.mark.parametrize("shape", [(9, 7), (1, 12), (30, 40), (700, 1)])
def test_a_grid_gives_the_plain_sums(shape):
    grid, random = Grid(*shape, taper="taylor"), np.random.default_rng(0)
    plain = Plain(grid)
    currents = random.normal(size=(3, 2, grid.count)).astype(np.float32)
    swing, t = random.normal(0, 9, (3, 2)), random.uniform(-0.7, 0.7, (3, 2))
    for name, more in ("weigh", ()), ("moments", (swing,)):
        ours, theirs = (getattr(each, name)(currents, *more) for each in (grid, plain))
        assert np.array(ours) == pytest.approx(np.array(theirs), abs=1e-4)
    for name, arguments in ("delays", (t,)), ("plane", (swing, t[:, 0])):
        ours, theirs = (getattr(each, name)(*arguments) for each in (grid, plain))
        assert abs((ours - theirs).view(np.int32)).max() <= sum(shape)


@pytest.mark.parametrize("slope", [0.0, 0.02, 0.5])
@pytest.mark.parametrize("scatter", [0.01, 0.1, 0.4])
@pytest.mark.parametrize("kind", ["scattered", "small grid", "large grid"])
def test_the_peak_slope_and_loss_are_those_of_plain_searches(kind, scatter, slope):
    random = np.random.default_rng(1)
    geometry = {
        "scattered": Scatter(
            random.uniform(-6, 6, (2, 90)), random.uniform(0.5, 1, 90), (0.5, 0.5)
        ),
        "small grid": Grid(9, 7, taper="chebyshev"),
        "large grid": Grid(40, 30),
    }[kind]
    places, weights = geometry.places, geometry.weights
    errors = random.normal(1, scatter, geometry.count) + slope * (places[0] - places[1] / 2)

    def level(swing):
        return (
            abs(weights @ np.exp(1j * (swing / geometry.extent @ places - errors))) / weights.sum()
        )

    start = np.array([slope, -slope / 2]) * geometry.extent
    best = minimize(lambda at: -level(at), start, method="Nelder-Mead", tol=1e-9)
    excitation = Excitation(geometry, to_words(errors))
    peak = highest_peak(excitation)
    assert peak.swing == pytest.approx(best.x, abs=1e-5)
    assert gain_loss_db(excitation, peak) == pytest.approx(-20 * np.log10(-best.fun), abs=1e-5)
    rows = np.column_stack([*places, np.ones(geometry.count)]) * np.sqrt(weights)[:, None]
    fitted = np.linalg.lstsq(rows, errors * np.sqrt(weights))[0]
    assert slope_error(excitation, peak) == pytest.approx(fitted[:2], abs=1e-6)
