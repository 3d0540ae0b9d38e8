import subprocess
from pathlib import Path

import pytest

from tests.support.boards import require_port, require_tool


def test_the_firmware_is_never_copied_over_anything(cli):
    assert cli("firmware", "--out", "board", "--json").json == {"folder": "board"}
    Path("board/Makefile").write_text("edited")
    for name in ("board", "board/Makefile", "absent/board"):
        assert cli("firmware", "--out", name).status == 2
    assert Path("board/Makefile").read_text() == "edited"


@pytest.mark.slow
def test_a_copy_builds_inside_itself(cli):
    require_port("host")
    Path("a/b").mkdir(parents=True)
    cli("firmware", "--out", "a/b/board")
    subprocess.run([require_tool("make"), "-C", "a/b/board", "host"], check=True)
    assert Path("a/b/board/build/host").is_file()
    assert not Path("a/build").exists()
