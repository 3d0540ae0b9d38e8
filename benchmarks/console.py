"""The live page on 50 × 50, in a real browser: a drag, a watched run, and an hour's memory.

It needs Chromium, and the packages of the `test` extra. Memory is read from /proc, on Linux.
"""

import argparse
import asyncio
import json
import math
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from harness import BEAMSTEER, served
from playwright.sync_api import Browser, Page, sync_playwright
from tornado.httpclient import HTTPRequest
from tornado.websocket import WebSocketClosedError, websocket_connect

RIG = ["--rig", "paper-parallel"]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
LAPTOP = {"width": 1366, "height": 700}


@contextmanager
def console(browser: Browser) -> Iterator[tuple[Page, int]]:
    command = [*BEAMSTEER, "console", *RIG, "--safe-beam", "0", "45"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            page = browser.new_page(viewport=LAPTOP)
            page.goto(process.stdout.readline().split()[-1])
            page.wait_for_selector("#sky[data-frames]")
            yield page, process.pid
            page.close()
        finally:
            process.terminate()


def frames(page: Page) -> int:
    return int(page.get_attribute("#sky", "data-frames") or 0)


def drag(browser: Browser, seconds: float = 5.0) -> None:
    with console(browser) as (page, _):
        box, rates = page.locator("#sky").bounding_box(), []
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] * 0.35
        for _ in range(3):
            page.mouse.move(x, y)
            page.mouse.down()
            before, started_s = frames(page), time.perf_counter()
            while (taken_s := time.perf_counter() - started_s) < seconds:
                page.mouse.move(x + 60 * math.sin(3 * taken_s), y + 40 * math.cos(3 * taken_s))
            rates.append((frames(page) - before) / taken_s)
            page.mouse.up()
        assert page.inner_text("#headline").endswith("Pass, in simulation")
    ours, theirs = statistics.median(rates), replots_a_second()
    print(f"A drag: {ours:.0f} patterns a second (least {min(rates):.0f}).")
    print(
        f"A script that steers and replots in matplotlib: {theirs:.0f}. Ratio {ours / theirs:.1f}."
    )


def replots_a_second() -> float:
    """One map of as many points, in a figure that is kept, drawn off screen."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from controller import Controller
    from controller.report.pictures.pattern_source import predicted, read_back

    canvas = FigureCanvasAgg(figure := Figure((6, 5)))
    image = figure.add_subplot().imshow([[0.0]], vmin=-50, vmax=0)
    with Controller("paper-parallel") as array:
        started_s = time.perf_counter()
        for az_deg in range(40):
            pattern = read_back(array, predicted(array.rig, az_deg, 45), None)
            image.set_data(pattern.map(321)["level_db"])
            canvas.draw()
    return 40 / (time.perf_counter() - started_s)


def write_schedule(path: Path, count: int) -> Path:
    with path.open("w") as file:
        file.write("az_deg,el_deg\n")
        file.writelines(f"{i % 81 - 40},{20 + i % 59}\n" for i in range(count))
    return path


def run_s(schedule: Path, link: str, page: Page | None) -> float:
    """From when the schedule has been read until the command ends. The page loads meanwhile."""
    command = [*BEAMSTEER, "run", schedule, *RIG, "--link", link, *["--watch"] * bool(page)]
    with subprocess.Popen(command, **PIPES) as process:
        process.stderr.readline()
        started_s = time.perf_counter()
        if page:
            page.goto(process.stdout.readline().split()[-1])
        assert process.wait() == 0
    return time.perf_counter() - started_s


def watched(browser: Browser, folder: Path, rounds: int, dwells: int = 60_000) -> None:
    schedule, page = write_schedule(folder / "run.csv", dwells), browser.new_page(viewport=LAPTOP)
    print("| Bank | Unwatched, dwells a second | Watched, as a share | Pictures a second |")
    print("| --- | --- | --- | --- |")
    for name in ("embedded", "over ZeroMQ"):
        with nullcontext("sim") if name == "embedded" else served({}) as link:
            turns = []
            for _ in range(rounds):
                plain_s, watched_s = run_s(schedule, link, None), run_s(schedule, link, page)
                turns.append((dwells / plain_s, plain_s / watched_s, frames(page) / watched_s))
        rate, share, pictures = map(statistics.median, zip(*turns, strict=True))
        shares = ", ".join(f"{turn[1]:.0%}" for turn in turns)
        print(f"| {name} | {rate:,.0f} | {share:.0%} (of {shares}) | {pictures:.1f} |")
    page.close()


async def bare_tab(url: str, *, draws: bool) -> None:
    """It takes what a tab would, as if the browser were on another machine."""
    origin, _, token = url.partition("/?token=")
    address = f"ws{origin.removeprefix('http')}/{token}/live"
    socket = await websocket_connect(HTTPRequest(address, headers={"Origin": origin}))
    while (message := await socket.read_message()) is not None:
        if draws and isinstance(message, str):
            with suppress(WebSocketClosedError):
                await socket.write_message("drawn")


def lateness(browser: Browser, folder: Path) -> None:
    """200 dwells a second for 10 s, over ZeroMQ."""
    schedule, page = write_schedule(folder / "timed.csv", 2000), browser.new_page(viewport=LAPTOP)
    print("| Watched by | 99th percentile, ms: timed by the device | by the host |")
    print("| --- | --- | --- |")
    with served({}) as link, ThreadPoolExecutor(1) as thread:
        watchers = {
            "nobody": None,
            "a tab that hangs": lambda url: thread.submit(asyncio.run, bare_tab(url, draws=False)),
            "a tab elsewhere": lambda url: thread.submit(asyncio.run, bare_tab(url, draws=True)),
            "Chromium on this machine": page.goto,
        }
        for name, watch in watchers.items():
            cells = []
            for blocks in ("true", "false"):
                options = ["--link", link, "--set", f"link.blocks={blocks}", "--speed", "0.2"]
                command = [*BEAMSTEER, "run", schedule, *RIG, *options, "--json"]
                with subprocess.Popen([*command, *["--watch"] * bool(watch)], **PIPES) as process:
                    if watch:
                        watch(next(s for s in process.stderr if "watch on" in s).split()[-1])
                    summary = json.load(process.stdout)["summary"]
                cells.append(f"{1e3 * summary['lateness_s']['p99']:.2f}")
            print(f"| {name} | {' | '.join(cells)} |")
    page.close()


def memory(browser: Browser, folder: Path, dwells: int) -> None:
    """A recorded run in the console, as fast as it goes, with the page open."""
    with console(browser) as (page, pid):
        page.set_default_timeout(120_000)
        page.set_input_files("#file", write_schedule(folder / "hour.csv", dwells))
        page.wait_for_selector("#play-state:has-text('Ready')")
        page.select_option("#pace", "fast")
        page.check("#record")
        page.click("#play")
        tools = page.context.new_cdp_session(page)
        print("| Dwells | Console, MB | The page's heap, MB |\n| --- | --- | --- |")
        for share in (0.1, 0.25, 0.5, 0.75, 1.0):
            while int(page.get_attribute("#play-progress", "value")) < share * dwells:
                page.wait_for_timeout(500)
            status = Path(f"/proc/{pid}/status").read_text()
            megabytes = int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1024
            tools.send("HeapProfiler.collectGarbage")
            heap = tools.send("Runtime.getHeapUsage")["usedSize"] / 2**20
            print(f"| {share * dwells:,.0f} | {megabytes:.0f} | {heap:.1f} |", flush=True)
        with page.expect_download():  # Otherwise the console would leave its record behind.
            page.click("#takes a:text('Results')")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help="drag, watched, lateness or memory [all but memory]"
    )
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--dwells", type=int, default=3_600_000, help="an hour at 1,000 a second")
    options = parser.parse_args()
    parts = options.parts or ["drag", "watched", "lateness"]
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        if "drag" in parts:
            drag(browser)
        if "watched" in parts:
            watched(browser, Path(folder), options.rounds)
        if "lateness" in parts:
            lateness(browser, Path(folder))
        if "memory" in parts:
            memory(browser, Path(folder), options.dwells)


if __name__ == "__main__":
    main()
