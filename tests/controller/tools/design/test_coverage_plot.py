from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("flags", "ringed"),
    [(("--faces", 1), True), (("--faces", 4, "--tilt", 80, "--max-scan", 20), False)],
)
def test_the_sky_has_a_ring_only_if_the_zenith_is_covered(cli, flags, ringed):
    assert cli("coverage", *flags, "--out", "sky.svg").status == 0
    assert ("All covered above" in Path("sky.svg").read_text(encoding="utf-8")) == ringed
