from pathlib import Path

from controller import load_rig


def test_a_shipped_rig_is_copied_with_its_comments_and_never_over_a_file(cli):
    assert "level line" in cli("rig", "--json").json["rigs"]["bench-8"]
    assert cli("rig", "bench-8", "--out", "mine.toml").status == 0
    assert load_rig("mine.toml").settings == load_rig("bench-8").settings
    assert "# Try: beamsteer run bench-sweep --rig mine.toml" in Path("mine.toml").read_text()
    assert cli("rig", "large-100", "--out", "mine.toml").status == 2
    assert load_rig("mine.toml").shape == (1, 8)
