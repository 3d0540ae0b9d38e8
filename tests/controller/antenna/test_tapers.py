import numpy as np
import pytest

from controller.antenna.tapers import taper_weights


@pytest.mark.parametrize(("taper", "slack_db"), [("chebyshev", 0.01), ("taylor", 0.5)])
@pytest.mark.parametrize("level_db", [25, 40, 55])
def test_a_taper_holds_its_sidelobe_level(taper, slack_db, level_db):
    pattern = np.abs(np.fft.rfft(taper_weights(100, taper, level_db), 1 << 16))
    first_null = np.argmax(np.diff(pattern) > 0)
    highest_db = 20 * np.log10(pattern[first_null:].max() / pattern[0])
    assert highest_db == pytest.approx(-level_db, abs=slack_db)
