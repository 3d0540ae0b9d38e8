"""Each job of the page, in a real browser, held against the bank's own log of commits."""

import math
import re
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import zmq

from controller import load_rig, read_record
from tests.support.arrays import field, lattice, toward, write_rig
from tests.support.banks import wait_for
from tests.support.commands import read_rows, start
from tests.support.console import hosted
from tests.support.text_devices import Novatech, on_socket

pytestmark = pytest.mark.slow

ANY = "tcp://127.0.0.1:0"
TABLET = {"width": 820, "height": 1180}
SAFE = (200.0, 80.0)
LEVEL = {
    "array": {"nx": 12, "ny": 12},
    "shifter": {"bits": 10},
    "safe": {"beam_deg": SAFE},
    "steering": {"keep_out": [{"az_deg": [260, 280], "el_deg": [20, 50]}], "max_scan_deg": 75},
}
SCAN = "time_s,az_deg,el_deg\n" + "".join(f"{k / 10},{10 * k % 200},50\n" for k in range(400))


def says(page, selector, text):
    """Waits for it."""
    page.locator(selector).filter(has_text=text).wait_for()


def type_angles(page, az, el):
    page.fill("#az", str(az))
    page.fill("#el", str(el))
    page.press("#el", "Enter")


def on_the_sky(page, az_deg, el_deg):
    """For a level array: a disc with the zenith in the middle, north up and east to the right."""
    box = page.locator("#sky").bounding_box()
    height = box["height"] - 28
    radius = (min(box["width"], height) / 2 - 14) * (90 - el_deg) / 90
    az = math.radians(az_deg)
    return box["x"] + box["width"] / 2 + radius * math.sin(az), box[
        "y"
    ] + height / 2 - radius * math.cos(az)


def colour_at(page, az_deg, el_deg):
    script = """([x, y]) => {
        const sky = document.getElementById("sky"), box = sky.getBoundingClientRect();
        return [...sky.getContext("2d").getImageData(x - box.x, y - box.y, 1, 1).data];
    }"""
    return page.evaluate(script, on_the_sky(page, az_deg, el_deg))[:3]


class Bench:
    """`beamsteer sim` and `beamsteer console`, each in its own process."""

    def __init__(self, serve, *options, **tables):
        rig = write_rig(**LEVEL | tables)
        self.sim = serve("sim", "--rig", rig, "--listen", ANY, "--control", ANY, "--log", "log.csv")
        control = self.sim.process.stdout.readline().split()[-1]
        link = ["--link", self.sim.link, "--control", control]
        self.console = serve("console", "--rig", rig, *link, *options)
        self.url = self.console.link

    @property
    def beams(self):
        rows = (row for row in read_rows("log.csv") if row["beam_az_deg"])
        return [(float(row["beam_az_deg"]), float(row["beam_el_deg"])) for row in rows]

    @property
    def events(self):
        return [row["event"] for row in read_rows("log.csv") if row["event"]]

    def points_at(self, az_deg, el_deg, within_deg=0.05):
        def there():
            last = self.beams[-1:]
            return last and toward(*last[0]) @ toward(az_deg, el_deg) > math.cos(
                math.radians(within_deg)
            )

        return wait_for(there, 20)


def test_steering_by_click_drag_fields_and_keys(serve, tab):
    bench = Bench(serve)
    page = tab(bench.url)
    says(page, "#headline", "No verdict")
    assert bench.beams == []

    page.mouse.click(*on_the_sky(page, 60, 45))
    assert bench.points_at(60, 45, 0.7)
    says(page, "#headline", "✓ Pass, in simulation")
    page.wait_for_function("() => document.getElementById('el').value > 44")
    wait_for(lambda: min(colour_at(page, 60, 47.5)[:2]) > 180)  # The main lobe is drawn yellow,
    assert max(colour_at(page, 170, 45)) < 160  # and far sidelobes are dark.

    page.mouse.down()
    for az_deg in (90, 120, 150):
        page.mouse.move(*on_the_sky(page, az_deg, 45))
        assert bench.points_at(az_deg, 45, 0.7)
    page.mouse.up()

    type_angles(page, 20, 50)
    assert bench.points_at(20, 50)
    page.wait_for_selector("#lines:has-text('az 20°, el 50°')", state="attached")
    page.focus("#sky")
    for key in ("ArrowRight", "ArrowRight", "ArrowUp", "Shift+ArrowDown", "ArrowLeft"):
        page.keyboard.press(key)
    assert bench.points_at(21, 50.9)

    count = len(bench.beams)
    page.mouse.click(*on_the_sky(page, 270, 35))
    says(page, "#headline", "Unreachable: not sent")
    says(page, "#causes", "steering.keep_out")
    says(page, "#sky-readout", "Unreachable: it is in a sector of steering.keep_out")
    type_angles(page, "north", 50)
    says(page, "#steer-said", "az_deg: 'north' is not a valid float.")
    type_angles(page, 10, 200)
    says(page, "#steer-said", "el_deg must be from -90 to 90")
    assert len(bench.beams) == count

    page.click("#park")
    assert bench.points_at(*SAFE)
    says(page, "#headline", "Parked")


def test_nulls_taper_rounding_and_frequency_reach_the_bank(tab, commits):
    places = lattice(12, 12)

    def level_db(az_deg, el_deg, ratio=1.0):
        last = commits[-1]
        currents = (last.amplitudes * np.exp(-1j * np.radians(last.delays_deg))).ravel()
        found = abs(field(places * ratio, currents, toward(az_deg, el_deg)))
        return 20 * math.log10(found / last.amplitudes.sum())

    tables = {"attenuator": {"bits": 7, "step_db": 0.25}, "shifter": {"bits": 8}}
    with hosted(load_rig(write_rig(**LEVEL | tables))) as console:
        page = tab(console.url)
        type_angles(page, 0, 60)
        assert wait_for(lambda: level_db(0, 60) > -0.1)
        assert min(level_db(0, 75.5), level_db(0, 30)) > -26
        page.click("#add-null")
        page.get_by_label("Null 1: elevation").fill("75.5")
        page.keyboard.press("Enter")
        assert wait_for(lambda: level_db(0, 75.5) < -50)

        wait_for(lambda: console.controls["nulls"] == [[0, 75.5]])
        page.wait_for_timeout(500)
        page.mouse.move(*on_the_sky(page, 0, 75.5))
        page.mouse.down()
        page.mouse.move(*on_the_sky(page, 0, 30))
        page.mouse.up()
        wait_for(lambda: console.controls["nulls"][0][1] < 31)
        assert wait_for(lambda: level_db(*console.controls["nulls"][0]) < -50)
        assert level_db(0, 60) > -0.5
        page.get_by_label("Remove null 1").click()
        assert wait_for(lambda: level_db(0, 30) > -26)

        page.select_option("#taper", "hamming")
        hamming = np.outer(*[np.hamming(12) / np.hamming(12).max()] * 2)
        assert wait_for(lambda: np.abs(commits[-1].amplitudes - hamming).max() < 0.03)
        page.select_option("#taper", "chebyshev")
        page.fill("#sidelobes", "-25")
        page.keyboard.press("Enter")
        says(page, "#taper-said", "array.sidelobe_db: counts dB below the peak, so write 25.")
        page.select_option("#taper", "uniform")

        type_angles(page, 33, 47)
        wait_for(lambda: level_db(33, 47) > -0.1)
        nearest = commits[-1].codes
        page.select_option("#rounding", "dither")
        assert wait_for(lambda: (commits[-1].codes != nearest).any())

        page.fill("#frequency", "330 MHz")
        page.keyboard.press("Enter")
        assert wait_for(lambda: commits[-1].bank.tuned_hz == 330_000_000)
        assert wait_for(lambda: level_db(33, 47, 330e6 / 299_792_458) > -0.1)
        assert level_db(33, 47) < -1


def test_playing_pausing_stepping_and_recording(serve, tab):
    bench = Bench(serve)
    page = tab(bench.url)
    Path("scan.csv").write_text(SCAN)
    page.set_input_files("#file", "scan.csv")
    says(page, "#play-state", "Ready: 400 dwells")
    page.check("#record")
    page.click("#step")
    says(page, "#play-state", "Paused: 1 of 400")
    assert bench.points_at(0, 50)
    page.click("#play")
    wait_for(lambda: len(bench.beams) > 3)
    type_angles(page, 100, 20)
    says(page, "#steer-said", "a schedule is playing")
    page.click("#pause")
    says(page, "#play-state", "Paused")
    time.sleep(0.5)  # longer than the device's queue reaches ahead
    says(page, "#play-state", f"Paused: {(count := len(bench.beams))} of 400")
    page.click("#step")
    says(page, "#play-state", f"Paused: {count + 1} of 400")
    page.select_option("#pace", "fast")
    page.click("#play")
    says(page, "#play-state", "Simulation only: 400 of 400 dwells within the limit")
    wanted = [toward(10 * k % 200, 50) for k in range(400)]
    assert np.allclose([toward(*beam) for beam in bench.beams], wanted, atol=1e-3)

    for words in ("Results", "Report", "Record"):
        with page.expect_download() as download:
            page.get_by_label(f"{words} of run-1").click()
        download.value.save_as(download.value.suggested_filename)
    assert [row["index"] for row in read_rows("run-1.csv")] == list(map(str, range(400)))
    assert {(row.status, row.el_deg) for row in read_record("run-1.db")} == {("pass", 50)}
    assert "Simulation only: 400 of 400" in Path("run-1.html").read_text(encoding="utf-8")

    page.select_option("#shipped", "paper-scan")
    says(page, "#play-state", "Ready: 8 dwells")
    page.check("#record")
    page.click("#step")
    assert bench.points_at(0, 45)
    page.click("#rewind")
    says(page, "#takes", "Unfinished: 1 of 8 dwells done")
    assert "not downloaded are in" in bench.console.close()[1]
    assert bench.console.process.returncode == 0
    assert bench.points_at(*SAFE)
    says(page, "#alarm", "beamsteer has finished")
    says(page, "#headline", "Stale. It was: Parked")


def test_park_ends_a_run_and_a_drag_at_once(serve, tab):
    bench = Bench(serve)
    page, other = tab(bench.url), tab(bench.url, TABLET, has_touch=True)
    Path("scan.csv").write_text(SCAN)
    page.set_input_files("#file", "scan.csv")
    page.click("#play")
    wait_for(lambda: len(bench.beams) > 2)
    other.mouse.wheel(0, 3000)
    other.wait_for_function("() => scrollY > 300")
    box = other.locator("#park").bounding_box()
    assert 0 <= box["y"] < 60
    other.touchscreen.tap(box["x"] + 10, box["y"] + 10)
    says(page, "#headline", "Parked")
    says(page, "#play-state", "Paused")

    page.mouse.move(*on_the_sky(page, 40, 40))
    page.mouse.down()
    assert bench.points_at(40, 40, 0.7)
    other.keyboard.press("Escape")
    says(page, "#headline", "Parked")
    page.mouse.move(*on_the_sky(page, 80, 40))
    says(page, "#steer-said", "parked meanwhile")
    page.mouse.up()
    time.sleep(0.5)
    assert bench.points_at(*SAFE)
    assert sum(el_deg > 79 for _, el_deg in bench.beams) == 2


def test_breaking_diagnosing_and_calibrating(serve, tab):
    bench = Bench(serve, steering={})
    page = tab(bench.url)
    type_angles(page, 0, 90)
    assert bench.points_at(0, 90)
    page.click("#break-tab")
    page.select_option("#kind", "ramp")
    page.get_by_label("size_deg").fill("much")
    page.click("text=Add fault")
    says(page, "#fault-said", "ramp size_deg: input should be a valid number")
    page.get_by_label("size_deg").fill("9")
    page.click("text=Add fault")
    # A slope of 9° an element, at half a wavelength, turns the beam by arcsin(9 / 180).
    miss_deg = math.degrees(math.asin(9 / 180))
    assert bench.points_at(0, 90 - miss_deg)
    says(page, "#headline", "✕ Fail")
    assert float(page.inner_text("#error")[:-1]) == pytest.approx(miss_deg, abs=0.002)
    assert float(page.inner_text("#eq37")[:-1]) == pytest.approx(math.degrees(9 / 180), abs=0.002)

    page.click("#mend-tab")
    page.click("#diagnose")
    says(page, "#found", re.compile(r"grows by (9\.00|8\.99)"))
    assert len(read_rows("log.csv")) > 100
    assert bench.points_at(0, 90 - miss_deg)
    page.click("#calibrate")
    says(page, "#headline", "✓ Pass")
    assert bench.points_at(0, 90)
    says(page, "#rig-words", "calibrated")
    page.click("#calibrated")
    assert bench.points_at(0, 90 - miss_deg)
    with page.expect_download() as download:
        page.click("#calibration-file")
    download.value.save_as("calibration.json")
    assert load_rig("rig.toml", {"shifter.calibration": "calibration.json"}).parts.calibration

    page.click("#break-tab")
    page.get_by_label("Remove kind=ramp").click()
    assert bench.points_at(0, 90)
    assert bench.events == ["kind=ramp size_deg=9", "remove kind=ramp size_deg=9"]


def test_elements_stick_and_die_and_a_series_feed_adds_an_offset_up(tab, commits):
    with hosted(load_rig(write_rig(**LEVEL))) as console:
        page = tab(console.url)
        type_angles(page, 30, 40)
        wait_for(lambda: commits[-1].codes.any())
        page.click("#break-tab")
        box = page.locator("#aperture").bounding_box()
        spot = {"x": box["width"] * 0.62, "y": (box["height"] - 28) * 0.3}
        page.hover("#aperture", position=spot)
        says(page, "#aperture-readout", re.compile("code [1-9]"))
        m, n, code = map(int, re.findall(r"\d+", page.inner_text("#aperture-readout"))[1:4])
        assert min(m, n) > 5  # x runs to the right, and y upward.
        assert commits[-1].codes[m, n] == code != 0

        def delay_deg():
            return (commits[-1].delays_deg[m, n] + 180) % 360 - 180

        page.click("#aperture", position=spot)
        assert wait_for(lambda: abs(delay_deg()) < 1e-3)
        page.click("#aperture", position=spot)
        assert wait_for(lambda: abs(delay_deg()) > 0.3)
        page.select_option("#tool", "dead")
        page.click("#aperture", position=spot)
        assert wait_for(lambda: np.argwhere(commits[-1].amplitudes == 0).tolist() == [[m, n]])
        says(page, "#aperture-readout", "dark")
        page.click("#remove-faults")
        assert wait_for(lambda: commits[-1].amplitudes.all())

        type_angles(page, 0, 90)
        wait_for(lambda: not commits[-1].codes.any())
        page.click("text=Add fault")
        assert wait_for(lambda: np.allclose(commits[-1].delays_deg, 2, atol=1e-3))
        says(page, "#headline", "✓ Pass")
        page.select_option("#feed", "series")
        says(page, "#headline", "✕ Fail")
        for axis in (0, 1):
            assert np.allclose(np.diff(commits[-1].delays_deg, axis=axis), 2, atol=1e-3)
        says(page, "#faults", "kind=offset size_deg=2")


def test_a_second_tab_and_a_reload_show_the_same_and_text_stays_text(tab, commits):
    markup = "<img src=x onerror=alert(1)>"
    Path("scan.csv").write_text(f"az_deg,el_deg,label\n10,50,{markup}\n20,50,{markup}\n")
    Path("bad.csv").write_text(f"az_deg,el_deg\n10,50\n{markup},50\n20,50\n")
    faulty = {"sim": {"errors": [{"kind": "ramp", "size_deg": 3}]}}
    with hosted(load_rig(write_rig(f"{markup}.toml", **LEVEL | faulty))) as console:
        page = tab(console.url)
        page.set_input_files("#file", "bad.csv")
        says(page, "#load-said", re.compile(r"^Error: bad\.csv, line 3.*<img"))
        page.set_input_files("#file", "scan.csv")
        page.click("#step")
        page.click("#add-null")
        page.get_by_label("Null 1: azimuth").wait_for()
        count, other = len(commits), tab(console.url)
        page.reload()
        for each in (page, other):
            each.click("#more summary")
            says(each, "#last-failure", markup)
            says(each, "#rig-name", markup)
            says(each, "#play-state", "Paused: 1 of 2")
            says(each, "#break-tab", "Break (1)")
            assert (each.input_value("#az"), each.locator("#nulls li").count()) == ("10", 1)
            assert each.locator("img").count() == 0
        assert len(commits) == count


def test_a_lost_link_and_a_lost_server_grey_the_page(serve, tab):
    bench = Bench(serve)
    page = tab(bench.url)
    type_angles(page, 20, 50)
    says(page, "#headline", "✓ Pass")
    for process, words in (
        (bench.console, "The server does not answer"),
        (bench.sim, "Link lost"),
    ):
        process.process.send_signal(signal.SIGSTOP)
        try:
            says(page, "#alarm", words)
            says(page, "#headline", "Stale. It was: Pass")
            assert (
                page.eval_on_selector("#sky-panel", "node => getComputedStyle(node).opacity") < "1"
            )
            if process is bench.sim:
                type_angles(page, 70, 50)
                says(page, "#steer-said", "the link is down, so this was not sent")
                page.click("#park")
                says(page, "#alarm", "The safe beam is NOT yet set")
        finally:
            process.process.send_signal(signal.SIGCONT)
        page.wait_for_selector("body:not(.stale)")
    says(page, "#headline", "■ Parked")
    assert bench.points_at(*SAFE)
    assert not any(abs(az_deg - 70) < 1 for az_deg, _ in bench.beams)


def test_every_job_by_keyboard_alone(tab, commits):
    def reach(page, wanted):
        for _ in range(60):
            page.keyboard.press("Tab")
            if page.evaluate("(wanted) => document.activeElement.matches(wanted)", wanted):
                return
        raise AssertionError(f"Tab never came to {wanted}")

    def press(page, wanted, *keys):
        reach(page, wanted)
        for key in keys:
            page.keyboard.press(key)

    with hosted(load_rig(write_rig(**LEVEL))) as console:
        page = tab(console.url)
        page.keyboard.press("ArrowDown")
        assert wait_for(lambda: console.dwell["el_deg"] == 89)
        press(page, "#add-null", "Enter")
        assert wait_for(lambda: console.controls["nulls"])
        press(page, "#shipped", "ArrowDown")
        says(page, "#play-state", "Ready")
        press(page, "#step", "Space")
        says(page, "#play-state", "Paused: 1 of")
        press(page, "#play-tab", "ArrowRight")
        press(page, "#aperture", "ArrowRight", "ArrowRight", "ArrowUp", "Enter")
        says(page, "#faults", "kind=stuck elements=[13]")
        press(page, "#break-tab", "ArrowRight")
        press(page, "#diagnose", "Enter")
        says(page, "#found", "[1, 1]")
        press(page, "#park", "Enter")
        says(page, "#headline", "Parked")
        assert commits[-1].dwell > 2**31
        unnamed = """[...document.querySelectorAll("button, input, select, canvas, progress")]
            .filter((e) => !(e.ariaLabel || e.labels?.length))
            .filter((e) => !(e.matches("button") && e.textContent))
            .map((e) => e.outerHTML)"""
        assert page.evaluate(unnamed) == []


@pytest.mark.parametrize(
    ("rig", "target", "banks"),
    [("linear-series", (0, 20), 1), ("tiled-face", (20, 30), 16), ("four-faces", (100, 20), 1)],
)
def test_other_arrays_at_both_widths(rig, target, banks, tab, commits):
    with hosted(load_rig(rig)) as console:
        page, before = tab(console.url), len(commits)
        type_angles(page, *target)
        says(page, "#tally", "2: 2 pass")
        assert len({commit.bank for commit in commits[before:]}) == banks
        assert page.inner_text("#sky-panel .basis") == "Simulated"
        assert page.evaluate("document.documentElement.scrollHeight") <= 700
        page.set_viewport_size(TABLET)
        assert page.evaluate("document.documentElement.scrollWidth") <= TABLET["width"]
        if rig == "four-faces":
            says(page, "#headline", "(east)")
            page.select_option("#face", "north")
            says(page, "#headline", "(north)")


def test_a_text_device_that_reads_nothing_is_only_ever_predicted(tab):
    with on_socket(device := Novatech()) as link, hosted(load_rig("text-dds"), link) as console:
        page = tab(console.url)
        says(page, "#headline", "No verdict yet")
        type_angles(page, 30, 0)
        says(page, "#headline", "? Unverified")
        # A quarter of a turn from each element to the next, as an advance of 14 bits.
        assert device.outputs[-1] == [0, 4096, 8192, 12288]
        says(page, "#sky-panel .basis", "Predicted")
        assert set(page.locator(".basis").all_inner_texts()) == {"Predicted"}
        assert page.inner_text("#error-name") == "Predicted"
        assert page.is_disabled("#taper")
        page.click("#park")
        says(page, "#alarm", "The rig has no safe beam")


def test_a_watched_run_has_no_controls_and_tells_of_earlier_failures(tab):
    faulty = {"sim": {"errors": [{"kind": "ramp", "size_deg": 3, "until_s": 0.5}]}}
    rig = write_rig(**LEVEL | faulty)
    with start("run", "-", "--rig", rig, "--watch", stdin=-1) as run:
        run.stdin.write("time_s,az_deg,el_deg\n0,10,50\n1,20,50\n")
        run.stdin.flush()
        page = tab(run.stdout.readline().removeprefix("watch on ").strip())
        says(page, "#headline", "✓ Pass")
        says(page, "#failures", "Failed so far: 1")
        assert page.locator("button, #controls").count() == 0
        run.stdin.close()
        says(page, "#alarm", "beamsteer has finished. Dwells 2: 1 fail, 1 pass.")
        assert run.wait() == 1


def test_a_server_and_its_simulator_can_each_be_watched(serve, tab):
    rig = write_rig(**LEVEL)
    sim = serve("sim", "--rig", rig, "--listen", ANY, "--log", "log.csv", "--watch")
    server = serve("serve", "--rig", rig, "--link", sim.link, "--requests", ANY, "--watch")
    of_sim, of_server = (tab(each.process.stdout.readline().split()[-1]) for each in (sim, server))
    with zmq.Context() as context, context.socket(zmq.REQ) as client:
        client.connect(server.link)
        client.send_json({"az_deg": 40, "el_deg": 55})
        assert client.recv_json()["status"] == "pass"
    says(of_server, "#headline", "✓ Pass")
    (row,) = wait_for(lambda: read_rows("log.csv")) and read_rows("log.csv")
    beam = float(row["beam_az_deg"]), float(row["beam_el_deg"])
    says(of_sim, "#peak", "az {:.2f}°, el {:.2f}°".format(*beam))
    assert of_sim.inner_text("#headline") == "– No verdict"
