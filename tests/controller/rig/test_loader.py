import pytest

from controller import InputError, load_rig
from tests.support.commands import ROOT

GOOD = "[array]\nnx = 4\nny = 4\nfrequency_hz = 1e10\nspacing_wavelengths = 0.5\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("# nothing\n", "array: is missing"),
        (GOOD + "[mount]\ntilt = 3\n", "line 7: mount.tilt: unknown key. Did you mean tilt_deg?"),
        (GOOD + "bits = 3\n", r"line 6: array.bits: .*belongs under \[shifter\]"),
        (GOOD + "[shifer]\n", "line 6: shifer: unknown key. Did you mean shifter?"),
        (GOOD + "[shifter]\nbits = 17\n", "line 7: shifter.bits: is 17; .* 16"),
        (GOOD + "[shifter]\nbits = true\n", "whole number"),
        (GOOD + "[mount]\ntilt_deg = nan\n", "line 7: mount.tilt_deg: is NaN"),
        (GOOD + '[mount]\ntilt_deg = "3"\n', "no quotes"),
        (GOOD + '[feed]\nkind = "serial"\n', "'parallel', 'series' or 'hybrid'"),
        (GOOD + "[feed]\nkind = “series”\n", "line 7.*curly"),
        (GOOD + '[link]\nframing = "8n1"\n', 'link.framing: .*the parity .*"8N1"'),
        (GOOD + '[[faces]]\nname = "a/b"\n', "faces.0.name: .*use letters"),
        (GOOD + '[[faces]]\nname = "a"\noverrides = 1\n', "overrides: is 1; write a table"),
        (GOOD + "[safe]\nbeam_deg = [0]\n", "safe.beam_deg: .*at least 2 items, not 1"),
        (GOOD + "spacing_m = 0.01\n", "exactly one"),
        (GOOD.replace("0.5", "-1"), "line 5: array.spacing_wavelengths: is -1"),
        (GOOD.replace("= 4", "= 1"), "at least two"),
        (GOOD.replace("= 4", "= 100000"), "past the limit of 262,144"),
        ("format = 2\n" + GOOD, "later beamsteer"),
        (GOOD + '[[sim.errors]]\nkind = "rump"\n', "line 6: sim.errors.0: .*'ramp'"),
        (
            GOOD + '[[sim.errors]]\nkind = "ramp"\nsize = 1\n',
            "line 8: sim.errors.0.size: .*size_deg",
        ),
        (GOOD + '[[sim.errors]]\nkind = "dead"\nelements = [[4, 0]]\n', r"no element \[4, 0\]"),
        (GOOD + '[[sim.errors]]\nkind = "bit"\nbit = 6\nsize_deg = 1\n', "from 0 to 5"),
    ],
)
def test_a_bad_rig_names_the_file_the_place_and_the_fix(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load_rig(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_rig_reads_the_same_however_it_is_saved(tmp_path, encoding, newline):
    (clean := tmp_path / "a.toml").write_text(GOOD)
    (saved := tmp_path / "b.toml").write_text("# 45°\n" + GOOD, encoding, newline=newline)
    assert load_rig(saved).settings == load_rig(clean).settings


def test_spacing_in_metres_uses_the_frequency():
    rig = load_rig("bench-8", {"array.spacing_m": [0.03, 0.015], "array.frequency_hz": 9993081933})
    assert rig.aperture.spacing_wavelengths == pytest.approx((1.0, 0.5))


def test_a_misspelt_name_suggests_the_shipped_rig():
    with pytest.raises(InputError, match="Did you mean paper-series"):
        load_rig("paper-serie")


def test_the_frozen_sample_of_format_1_opens():
    assert (
        load_rig(ROOT / "tests/samples/rig-format-1.toml").describe()
        == "50 × 50, 12 bits, series feed"
    )
