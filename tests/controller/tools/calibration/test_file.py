import json

import numpy as np
import pytest

from controller.errors import InputError
from controller.rig.calibration import point
from tests.support.commands import ROOT
from tests.support.rigs import make_rig

SAMPLE = ROOT / "tests" / "samples" / "calibration-format-1.json"


def load(path=SAMPLE, nx=4, **keys):
    return make_rig(nx, 1, **{"bits": 4} | keys, shifter__calibration=path)


def test_format_1_still_means_the_same():
    encoder, codes = load().encoder, np.full((1, 4), 5, np.uint16)
    common = 5 * 22.5 * 1.02 + 2
    expected = [common + 5, common - 2.5 + 45, 10, common]
    assert encoder.delays(codes).ravel() * (360 / 2**32) == pytest.approx(expected)
    assert encoder.amplitudes(codes).ravel().tolist() == [1, 1, 1, 0]


def test_a_large_table_keeps_every_nth_code(monkeypatch):
    whole = load().encoder.response
    monkeypatch.setattr(point, "MAX_ENTRIES", 16)
    thinned = load().encoder.response
    assert thinned.stride == 4
    assert (thinned.delays == whole.delays[:, ::4]).all()


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"nx": 5}, "array.nx is 4 in the file and 5 in the rig"),
        ({"bits": 5}, "shifter.bits"),
        ({"feed": "series"}, "feed.kind"),
        ({"shifter__sense": "advance"}, "shifter.sense"),
        ({"shifter__approach": "below"}, "shifter.approach"),
        ({"wiring__channels": [1, 0, 2, 3]}, "wiring.channels"),
        ({"array__spacing_wavelengths": 0.6}, "spacing"),
        ({"array__frequency_hz": 9.4e9}, "frequency_hz"),
    ],
)
def test_another_rig_is_refused(keys, named):
    with pytest.raises(InputError, match=named):
        load(**keys)


def test_another_table_is_refused(tmp_path):
    (table := tmp_path / "t.csv").write_text("code,delay_deg\n0,0\n1,170\n")
    with pytest.raises(InputError, match=r"shifter\.table is not set in the file"):
        load(shifter__table=str(table))


def test_mount_rounding_and_sim_may_differ():
    rig = load(
        tilt=30, model="latching", steering__rounding="dither", wiring__channels=[0, 1, 2, 3]
    )
    assert rig.encoder.response is not None


@pytest.mark.parametrize(
    "change",
    [
        {"format": 3},
        {"levels_db": [0.0]},
        {"attenuator_knots": [0, 1]},
        {"gain": float("nan")},
        {"knots": [15, 0]},
        {"curves_deg": [[0.0]]},
        {"bits_deg": [[0.0] * 5]},
        {"offsets_deg": [1.0]},
        {"stuck": [4]},
        {"dead": [0, 1, 2, 3]},
        {"colour": 1},
    ],
    ids=str,
)
def test_a_damaged_file_is_refused_by_its_key(change, tmp_path):
    (path := tmp_path / "c.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(InputError, match=rf"c\.json: {next(iter(change))}"):
        load(path)
