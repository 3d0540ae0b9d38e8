"""Runs the manual's examples, a page at a time, in an empty folder.

- A `console` block holds `$ commands` and their output, in which `...` stands for any text. A
  command ends in `# exits N` if it does not exit 0, in `&` if it is a server, or in `# Ctrl-C`
  if it is interrupted once it has made progress.
  `wait $!` gives the rest of the last server's output.
- A block whose first line is `# name.ext` is saved as that file. Other `python` blocks are run.
"""

import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support.commands import ROOT
from tests.support.terminal import Terminal

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)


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
