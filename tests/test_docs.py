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


@pytest.mark.slow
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


def anchors_of(page):
    """As GitHub makes them."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`+[^`]*`+", "", page.read_text())
    broken = [
        f"{name}#{anchor}"
        for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", prose)
        for target in [page.parent / name if name else page]
        if not target.exists() or (anchor and anchor not in anchors_of(target))
    ]
    assert broken == []


def test_every_page_is_in_the_readmes_table():
    linked = re.findall(
        r"\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text().partition("## Manual")[2]
    )
    assert set(linked) == {page.name for page in PAGES[1:]}


def test_the_pages_that_the_source_names_exist():
    for folder in ("controller", "hwsim", "firmware_proto", "config", "benchmarks", "tests"):
        for path in (ROOT / folder).rglob("*"):
            if path.suffix in (".py", ".c", ".h", ".ino", ".toml") and "samples" not in path.parts:
                for name in re.findall(r"docs/[\w-]+\.md", path.read_text(encoding="utf-8")):
                    assert (ROOT / name).exists(), f"{path} names {name}"
