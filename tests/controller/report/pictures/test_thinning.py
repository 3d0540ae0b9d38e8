import numpy as np

from controller.report.pictures.thinning import thinned


def test_a_short_curve_keeps_every_point():
    curve = np.random.default_rng(0).random((8192, 2))
    assert np.array_equal(thinned(curve), curve)


def test_a_long_curve_keeps_its_ends_and_each_lone_peak_and_null_in_order():
    y = np.random.default_rng(0).random(1_000_003)
    peaks, nulls = np.arange(1, len(y), 1000), np.arange(2, len(y) - 1, 1000)
    y[peaks], y[nulls] = 2, -2
    x, kept = thinned(np.stack([np.arange(len(y)), y], axis=1)).T
    assert len(x) < 4100
    assert (np.diff(x) > 0).all()
    assert {0, len(y) - 1, *peaks, *nulls} <= set(x)
    assert np.array_equal(kept, y[x.astype(int)])
