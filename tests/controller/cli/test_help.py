"""What a newcomer meets first: the lists of commands and options, and completion."""

import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import pytest

from controller.cli import beamsteer, printing
from controller.cli.help import USES
from scripts.reference.commands import every_command
from tests.support.boards import require_tool


def test_every_command_is_listed_under_one_use(cli):
    listed = [name for lines in USES.values() for name in lines]
    assert sorted(listed) == sorted(beamsteer.commands)
    assert re.findall(r"^  (\w+)  ", cli("--help").out, re.M) == listed


@pytest.mark.parametrize("name", every_command())
def test_each_help_has_an_example_that_parses_and_no_long_list(name, cli):
    text, command = cli(*name.split(), "--help").out, every_command()[name]
    examples = re.findall(rf"^    (?:eval ..\()?beamsteer {name}\b([^|)\n]*)", text, re.M)
    assert examples
    for example in examples:
        command.make_context(name, shlex.split(example))
    sections = re.split(r"^\w.*:$", text, flags=re.M)[1:]
    flags = [re.findall(r"^  (--[\w-]+)", section, re.M) for section in sections]
    assert all(len(each) <= 12 for each in flags)
    own = [each.opts[0] for each in command.params if each.opts[0].startswith("--")]
    assert sorted(flag for section in flags for flag in section) == sorted(own)


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("ca", ["calibrate"]),
        ("run --re", ["--recover", "--readback-every", "--record", "--resume", "--realtime"]),
        ("run paper", ["paper.csv", "paper-scan"]),
        ("steer --rig text", ["text-dds", "text-ris"]),
        ("schedule co", ["conical", "convert"]),
    ],
)
def test_bash_completes_commands_options_and_shipped_names(typed, offered, tmp_path):
    (tmp_path / "paper.csv").touch()
    script = f"""
        PATH={Path(sys.executable).parent}:$PATH
        eval "$(beamsteer completion bash)"
        COMP_WORDS=(beamsteer {typed}) COMP_CWORD={len(typed.split())}
        $(complete -p beamsteer | sed 's/.*-F //; s/ .*//') beamsteer
        echo "${{COMPREPLY[@]}}"
    """
    done = subprocess.run([require_tool("bash"), "-c", script], cwd=tmp_path, capture_output=True)
    found = set(done.stdout.decode().split()) - {"--resample", "--require-verified"}
    assert (found, done.stderr) == (set(offered), b"")


def test_long_work_says_that_it_goes_on_and_short_work_says_nothing(monkeypatch, capsys):
    with printing.working("reading"):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(printing, "_STILL_EVERY_S", 0.01)
    with printing.working("reading"):
        while not (said := capsys.readouterr().err):
            time.sleep(0.01)
    assert said.startswith("Still reading, after ")
