import cmath
import math
from pathlib import Path

import numpy as np
import pytest

from controller import InputError
from controller.antenna.words import to_words
from controller.files.source import Source
from controller.rig.shifter_table import read_shifter_table
from tests.support.commands import DATA, needs_data
from tests.support.rigs import make_rig, steer_once


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_csv(delays_deg, header="code,delay_deg"):
    Path("t.csv").write_text("\n".join([header, *(f"{k},{d}" for k, d in enumerate(delays_deg))]))
    return "t.csv"


def write_touchstone(path, delay_deg):
    """From 9 to 10 GHz the phase turns by 80°, about the given delay at 9.375 GHz."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [f"{f} 0 0 0.5 {-delay_deg - 80 * (f - 9.375)} 0.1 33 0 0" for f in (9, 10)]
    path.write_text("\n".join(["! made up", "# GHz S MA R 50", *rows]))


def read(path, count=2, frequency_hz=9.375e9):
    return read_shifter_table(Source(Path(path)), frequency_hz, count, 6)


def test_a_table_from_160_to_530_degrees_asked_for_0_picks_the_state_near_360():
    delays_deg = np.linspace(160, 530, 64)
    codes = make_rig(4, 1, bits=6, shifter__table=write_csv(delays_deg)).codes(0, 90)
    assert (codes == np.abs(delays_deg - 360).argmin()).all()


def test_the_nearest_state_is_that_of_a_plain_search_in_a_jumbled_table():
    random = np.random.default_rng(0)
    delays_deg, wanted_deg = random.uniform(-400, 400, 37), random.uniform(0, 360, 500)
    response = read(write_csv(-delays_deg, "code,s21_deg")).response()
    apart = np.abs((delays_deg - wanted_deg[:, None] + 180) % 360 - 180)
    found = response.nearest(to_words(np.radians(wanted_deg)), np.zeros(500, np.intp))
    assert np.array_equal(found, apart.argmin(axis=1))


@pytest.mark.parametrize("feed", ["parallel", "series", "hybrid"])
@pytest.mark.parametrize("sense", ["delay", "advance"])
def test_each_element_may_have_its_own_table_and_the_simulator_follows_it(feed, sense):
    random = np.random.default_rng(1)
    rows = [
        f"{e},{k},{d}"
        for e in range(12)
        for k, d in enumerate(random.permutation(60) * 6 + random.uniform(0, 6))
    ]
    Path("t.csv").write_text("\n".join(["element,code,delay_deg", *rows]))
    keys = {"bits": 6, "feed": feed, "model": "measured", "shifter__sense": sense}
    result = steer_once(make_rig(3, 4, shifter__table="t.csv", **keys), 20, 60)
    assert result.gain_loss_db < 0.012  # errors of at most 3° each
    assert result.error_deg == pytest.approx(result.predicted_deg, abs=2e-3)
    assert result.error_deg < 0.8
    assert steer_once(make_rig(3, 4, sim__shifter__table="t.csv", **keys), 20, 60).status == "fail"


@pytest.mark.parametrize(
    "names",
    [
        ["V0.5", "V2", "V10"],
        ["ps_5p8GHz-1", "ps_5p8GHz-2", "ps_5p8GHz-10"],
        ["v-2", "v-1.5", "v1"],
        ["0p5V", "2V", "10V"],
    ],
)
def test_touchstone_files_sort_by_their_number_and_are_read_at_the_rigs_frequency(names):
    for code, name in enumerate(names):
        write_touchstone(Path(f"s/{name}.s2p"), 50 * code + 60)
    table = read("s")
    assert table.delay_deg[0] == pytest.approx([60, 110, 160])
    assert table.loss_db[0] == pytest.approx([20 * math.log10(2)] * 3)
    with pytest.raises(InputError, match="frequency_hz"):
        read("s", frequency_hz=5e9)


def test_a_folder_may_hold_a_folder_for_each_element():
    for element, code in np.ndindex(2, 2):
        write_touchstone(Path(f"s/ch{9 + element}/{code}.s2p"), 10 * element + 90 * code)
    assert read("s").delay_deg == pytest.approx(np.array([[0, 90], [10, 100]]), abs=1e-9)
    with pytest.raises(InputError, match="one for all, or 8"):
        read("s", count=8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("code,phase\n0,0\n1,9", "delay_deg or s21_deg"),
        ("code,delay_deg\n0,0\n2,90", "line 3: code 1 was due"),
        ("code,delay_deg\n0,0\n1,3.14", "not radians"),
        ("code,delay_deg,loss_db\n0,0,-4\n1,90,-5", "s21_db"),
        ("code,delay_deg\n0,0\n1,x", "line 3"),
        ("element,code,delay_deg\n0,0,0\n0,1,9\n1,0,0", "code 1 of element 1"),
        ("code,delay_deg\n" + "".join(f"{k},{k}\n" for k in range(65)), "at least 7"),
    ],
)
def test_a_bad_table_is_refused(text, message):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read("t.csv")


@needs_data
def test_the_real_analog_shifter_reads_as_a_plain_parse_of_its_files():
    folder = DATA / "shifters/analog-5g8"
    table = read(folder, frequency_hz=5.8e9)
    assert table.delay_deg.shape == (1, 44)
    assert np.ptp(np.unwrap(table.delay_deg[0], period=360)) == pytest.approx(264, abs=1)
    rows = np.loadtxt(folder / "V8.s2p", comments=["!", "#"])
    s21 = complex(*(np.interp(5.8e9, rows[:, 0], rows[:, column]) for column in (3, 4)))
    assert table.delay_deg[0, 15] == pytest.approx(-math.degrees(cmath.phase(s21)), abs=0.05)
