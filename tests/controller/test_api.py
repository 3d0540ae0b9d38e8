import numpy as np
import pytest

from controller import Controller, InputError, Schedule, load_rig


def test_overrides_take_tuples_and_numpy_values():
    rig = load_rig("bench-8", {"array.ny": np.int64(4), "array.spacing_wavelengths": (0.5, 0.6)})
    assert (rig.shape, rig.aperture.spacing_wavelengths) == ((1, 4), (0.5, 0.6))


def test_a_stop_between_runs_does_not_empty_the_next():
    with Controller("bench-8") as array:
        array.stop()
        assert len(array.run(Schedule.of([1, 2], 0))) == 2


def test_slips_are_told_the_call_that_works():
    with Controller("bench-8") as array:
        for slip in (lambda: array.steer([1, 2], 0), lambda: array.run([(0, 40)])):
            with pytest.raises(InputError, match=r"Schedule\.of"):
                slip()
