import re
from pathlib import Path

import pytest

COARSE = ("--rig", "bench-8", "--set", "shifter.bits=3", "--set", "sim.readback=codes")
RAMP = '[[sim.errors]]\nkind = "ramp"\nsize_deg = 4.0\ndirection_deg = 90.0\n'


@pytest.mark.parametrize("command", [("run", "one.csv"), ("steer", 1, 0)])
def test_a_predicted_miss_names_a_remedy_that_works(cli, command):
    Path("one.csv").write_text("az_deg,el_deg\n1,0\n")
    # At 1° the line spans 22°, under half a 45° step, so the nearest codes are all equal.
    wide = ("--set", "verify.phase_tolerance_deg=2.5")
    assert "steering.rounding = pointing" in cli(*command, *COARSE, *wide).out
    assert "Warning" not in cli(*command, *COARSE, *wide, "--set", "steering.rounding=pointing").out


@pytest.mark.slow
def test_the_page_shows_the_size_and_direction_of_a_ramp(cli):
    Path("rig.toml").write_text(cli("rig", "bench-8").out + RAMP)
    ideal = ("--set", "shifter.bits=16", "--set", "sim.shifter.model=ideal")
    cli("run", "bench-sweep", "--rig", "rig.toml", *ideal, "--record", "run.db")
    cli("report", "run.db", "--out", "run.html")
    table = Path("run.html").read_text(encoding="utf-8").partition('id="worst"')[2]
    names, cells = (re.findall(r"<t[hd][^>]*>([^<]*)", row) for row in table.split("</tr>")[:2])
    worst = dict(zip(names, cells, strict=True))
    assert (float(worst["Δψ"]), float(worst["ε"])) == (4, 90)
