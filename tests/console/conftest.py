import tempfile
from typing import NamedTuple

import numpy as np
import pytest

from hwsim.bank import SimulatedBank
from tests.support.browser import chromium

LAPTOP = {"width": 1366, "height": 700}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))


class Commit(NamedTuple):
    bank: SimulatedBank
    dwell: int
    codes: np.ndarray
    delays_deg: np.ndarray
    amplitudes: np.ndarray


@pytest.fixture
def commits(monkeypatch):
    """Each beam that any simulated bank in this process is given, as its aperture then has it."""
    seen, radiate = [], SimulatedBank._apply

    def watched(bank, beams, given):
        count = radiate(bank, beams, given)
        for commit, *arrays in zip(*bank.radiated(given[:count])[:4], strict=True):
            seen.append(Commit(bank, commit and commit.dwell, *arrays))
        return count

    monkeypatch.setattr(SimulatedBank, "_apply", watched)
    return seen


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def tab(browser):
    """Opens a page. None may throw an error, or ask any other server for anything."""
    contexts, errors = [], []

    def open_page(url, viewport=LAPTOP, **options):
        contexts.append(browser.new_context(viewport=viewport, **options))
        page, own = contexts[-1].new_page(), url.partition("/?")[0]
        page.set_default_timeout(30_000)
        page.on("pageerror", errors.append)
        page.on("dialog", errors.append)
        page.on("request", lambda asked: own in asked.url or errors.append(asked.url))
        page.goto(url)
        page.wait_for_selector("#sky[data-frames]")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert errors == []
