import numpy as np

from tests.support.commands import ROOT


def test_a_pattern_file_still_has_every_array_of_format_1(cli):
    cli("pattern", 20, 0, "--rig", "bench-8", "--size", 32, "--out", "p.npz")
    with np.load(ROOT / "tests/samples/pattern-format-1.npz") as frozen, np.load("p.npz") as made:
        assert frozen["format"] == 1
        assert {name: made[name].shape for name in frozen} == {
            name: frozen[name].shape for name in frozen
        }
        np.testing.assert_allclose(made["level_db"], frozen["level_db"], atol=0.05)
