"""A script for an installed wheel: the console starts in an empty folder, and its page draws."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import controller

assert Path(controller.__file__).is_relative_to(sys.prefix), "beamsteer is not from a wheel"
command = [Path(sys.executable).with_name("beamsteer"), "console"]
with (
    tempfile.TemporaryDirectory() as folder,
    subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as console,
    sync_playwright() as playwright,
):
    try:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page()
        page.goto(console.stdout.readline().split()[-1])
        page.wait_for_selector("#sky[data-frames]")
        page.wait_for_selector("#headline:has-text('Pass, in simulation')")
    finally:
        console.terminate()
assert console.returncode == 0
