"""Runs the manual's examples, a page at a time, in an empty folder.

- A `console` block holds `$ commands` and their output, in which `...` stands for any text. A
  command ends in `# exits N` if it does not exit 0, or in `&` if it is a server.
- A block whose first line is `# name.ext` is saved as that file. Other `python` blocks are run.
"""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.commands import ROOT, Served

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
DECIMAL = re.compile(r"\d+\.(\d{3,})")


def blocks_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)


def assert_reads_as(shown, printed):
    """The last digit of a long decimal may differ by one between processors."""
    pieces = [DECIMAL.split(piece)[::2] for piece in shown.strip().split("...")]
    pattern = ".*?".join(r"(\d+\.\d+)".join(map(re.escape, piece)) for piece in pieces)
    match = re.fullmatch(
        pattern.replace("\\\n.*?", "\\s.*?"),
        printed.strip() + "\n" * shown.strip().endswith("..."),
        re.S,
    )
    assert match, f"The manual shows\n{shown}\nbut it printed\n{printed}"
    for wanted, found in zip(DECIMAL.finditer(shown), match.groups(), strict=True):
        assert float(found) == pytest.approx(float(wanted[0]), abs=1.5 * 10 ** -len(wanted[1]))


class Terminal:
    def __init__(self, stack):
        self.stack, self.addresses = stack, {}
        self.path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def real(self, text):
        for shown, real in self.addresses.items():
            text = text.replace(shown, real)
        return text

    def enter(self, command, shown):
        if command.endswith("&"):
            words = shlex.split(self.real(command[:-1]))[1:]
            server = Served(*[re.sub(r":(5555|4533)$", ":0", word) for word in words])
            self.stack.callback(server.close)
            self.addresses[shown.split()[2]] = server.link
            return
        done = subprocess.run(
            self.real(command),
            shell=True,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"PATH": self.path},
        )
        status = re.search(r"# exits (\d+)$", command)
        assert done.returncode == (int(status[1]) if status else 0), f"{command}\n{done.stdout}"
        assert_reads_as(self.real(shown), done.stdout)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"console", "python"} & {kind for kind, _ in blocks_of(page)}],
    ids=lambda page: page.name,
)
def test_the_examples_run_as_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:
        terminal = Terminal(stack)
        for kind, text in blocks_of(page):
            if name := re.match(r"# ([\w-]+\.\w+)\n", text):
                Path(name[1]).write_text(text)
            elif kind == "python":
                subprocess.run([sys.executable, "-c", terminal.real(text)], check=True)
            elif kind == "console":
                for entry in re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.M)[1:]:
                    terminal.enter(*entry.split("\n", 1))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)[#)]", re.sub(r"`+[^`]*`+", "", page.read_text())):
        assert (page.parent / target).exists(), target
