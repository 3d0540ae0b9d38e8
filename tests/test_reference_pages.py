"""Holds the manual's reference pages against the code."""

import re
from importlib import import_module

import pytest

from scripts.reference import pages
from tests.support.commands import ROOT


def test_the_generated_tables_are_up_to_date():
    found = pages()
    assert {path.name for path in found} == {"commands.md", "results.md", "rig.md"}
    for path, text in found.items():
        assert path.read_text(encoding="utf-8") == text, f"run make docs, for {path.name}"


@pytest.mark.parametrize("package", ["controller", "hwsim", "firmware_proto"])
def test_every_public_name_is_documented_and_can_be_imported(package):
    module = import_module(package)
    page = re.sub(r"```.*?```", "", (ROOT / "docs/python.md").read_text("utf-8"), flags=re.S)
    named = {
        word for code in re.findall(r"`([^`]+)`", page) for word in re.findall(r"[\w.-]+", code)
    }
    assert set(module.__all__) <= named
    assert all(getattr(module, name) for name in module.__all__)
