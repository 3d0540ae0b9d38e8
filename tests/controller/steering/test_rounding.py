from dataclasses import replace

import numpy as np
import pytest

from benchmarks import rounding as bench
from controller.antenna.feed import Feed
from controller.antenna.grid import Grid
from controller.antenna.words import RADIANS_PER_WORD, to_words
from controller.steering.encoder import Encoder
from controller.steering.response import Response
from controller.steering.wanted import Wanted
from firmware_proto.ramp import ramp_words
from tests.support.commands import DATA, needs_data

BOTH = ("nearest", "pointing")
FEEDS = ("parallel", "series", "hybrid")


def table(delays_deg, gains=None, **more):
    gains = None if gains is None else np.atleast_2d(gains).astype(np.float32)
    return Response(to_words(np.radians(np.atleast_2d(delays_deg))), gains, **more)


def flawed(shape, states=64):
    """Jumbled, with gain errors of 3 %, offsets, a stride, and one stuck and one dead."""
    random, count = np.random.default_rng(0), shape[0] * shape[1]
    delays = random.permutation(states) * 360 / states * random.uniform(0.97, 1.03, (count, 1))
    gains = np.ones(delays.shape)
    delays[3], gains[-2] = 70, 0
    return table(delays, gains, offsets=to_words(random.normal(0, 0.2, count)), stride=4)


def slopes(aperture, count):
    return to_words(np.random.default_rng(1).uniform(-1.9, 1.9, (count, 2)) * aperture.steers)


def encoder_of(grid, bits, feed, *more):
    return Encoder(grid, bits, Feed(feed, grid.shape), *more)


def codes_of(encoder, psi, trim=None):
    """Flat, for rows of phase words."""
    t = psi.view(np.int32) * RADIANS_PER_WORD / encoder.geometry.d_r
    return encoder.codes(Wanted.of(encoder.geometry, t), trim)


def errors(encoder, psi, trim=None):
    wanted = ramp_words(psi, *encoder.geometry.shape).reshape(len(psi), -1)
    wanted += 0 if trim is None else trim
    return (encoder.delays(codes_of(encoder, psi, trim)) - wanted).view(np.int32) * RADIANS_PER_WORD


def beams(encoder, psi, trim=None):
    """Each beam's error in degrees and its level in dB, by a plain search of eq. 1."""
    aperture, gains = encoder.geometry, encoder.amplitudes(codes_of(encoder, psi, trim))
    field = np.exp(-1j * errors(encoder, psi, trim)) * aperture.weights
    field = (field * (1 if gains is None else gains)).reshape(-1, *aperture.shape)
    shift, grid = np.zeros((len(psi), 2)), np.linspace(-1, 1, 9)
    for span in 0.25 ** np.arange(12) * 4 / max(aperture.shape):
        tried = shift[:, :, None] + span * grid * aperture.steers[:, None]
        x, y = (np.exp(1j * tried[:, k, :, None] * np.arange(aperture.shape[k])) for k in (0, 1))
        levels = np.abs(x @ field @ y.swapaxes(1, 2)).reshape(len(psi), -1)
        shift += span * grid[np.column_stack(np.divmod(levels.argmax(1), 9))] * aperture.steers
    t = psi.view(np.int32) * RADIANS_PER_WORD / np.pi
    a, b = (np.column_stack([u, np.sqrt(1 - (u**2).sum(1))]) for u in (t, t + shift / np.pi))
    return np.degrees(np.linalg.norm(a - b, axis=1)), 20 * np.log10(levels.max(1))


@pytest.mark.parametrize("bits", [3, 4, 6])
def test_a_line_points_a_hundred_times_better_for_little_loss(bits):
    cosines = bench.line_cosines(64, bits, 600)
    old, new = (bench.worst(bench.rig_of(64, 1, bits, r), cosines) for r in BOTH)
    assert new[0] <= old[0] / 100
    assert new[1] <= old[1] + 0.2


def test_a_plane_points_25_times_better():
    old, new = (
        bench.worst(bench.rig_of(16, 16, 4, r), bench.plane_cosines(16, 4, 600)) for r in BOTH
    )
    assert new[0] <= old[0] / 25


def test_a_series_line_points_as_well_as_a_parallel_one():
    rigs = (bench.rig_of(64, 1, 6, r, {"feed.kind": "series"}) for r in BOTH)
    old, new = (bench.worst(rig, bench.line_cosines(64, 6, 600))[0] for rig in rigs)
    assert old == pytest.approx(1.8, abs=0.2)
    assert new < 0.0005


def test_dither_lowers_the_worst_lobe_by_15_db():
    old, new = (
        bench.worst_lobe_db(bench.rig_of(100, 100, 4, r), bench.LOBE_HARD)
        for r in ("nearest", "dither")
    )
    # Errors that alternate by half a step, 11.25°, raise a lobe of tan 5.625°.
    assert old == pytest.approx(20 * np.log10(np.tan(np.radians(5.625))), abs=0.2)
    assert new <= old - 15


@pytest.mark.slow
@needs_data
def test_eight_real_analog_shifters_point_within_half_a_degree():
    linear, _, (error_deg, loss_db) = bench.analog(DATA / "shifters/analog-5g8", 181)
    assert linear[0] > 2
    assert error_deg < 0.5
    assert loss_db < 1.5


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("shape", [(3, 1), (1, 8), (2, 2), (5, 7)])
@pytest.mark.parametrize("kind", ["nominal", "lossy gap"])
def test_pointing_is_never_worse_than_nearest_and_its_loss_is_bounded(feed, shape, kind):
    gap = table(np.linspace(0, 290, 16), np.linspace(1, 0.9, 16)) if kind != "nominal" else None
    nearest = encoder_of(Grid(*shape), 4, feed, "delay", "nearest", gap)
    psi = slopes(nearest.geometry, 80)
    old, new = beams(nearest, psi), beams(replace(nearest, rounding="pointing"), psi)
    assert (new[0] <= old[0] + 1e-4).all()
    if shape != (3, 1):  # The slope of three is that of its ends, which are already the nearest.
        assert new[0].mean() < old[0].mean()
    # Equal codes in a chain lose nothing, where rounded totals lose up to 0.17 dB at 4 bits.
    assert (old[1] - new[1]).max() < 0.5 + 0.17 * (feed != "parallel" and gap is None)


@pytest.mark.parametrize("bits", [1, 2])
@pytest.mark.parametrize("shape", [(4, 1), (16, 1), (6, 6)])
def test_pointing_is_never_worse_with_the_coarsest_shifters(bits, shape):
    nearest = encoder_of(Grid(*shape), bits, "parallel", "delay")
    psi = slopes(nearest.geometry, 300)
    old, new = (beams(replace(nearest, rounding=r), psi)[0] for r in BOTH)
    assert (new <= old + 1e-4).all()


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("sense", ["delay", "advance"])
@pytest.mark.parametrize("taper", ["chebyshev", "taylor"])
def test_pointing_follows_the_taper_the_sense_and_a_trim(feed, sense, taper):
    nearest = encoder_of(Grid(12, 14, taper=taper), 4, feed, sense)
    psi, trim = slopes(nearest.geometry, 60), to_words(np.sin(np.arange(168.0)))
    old, new = (beams(replace(nearest, rounding=r), psi, trim)[0].max() for r in BOTH)
    assert new < old / 10


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("shape", [(32, 1), (8, 8)])
def test_pointing_makes_up_for_a_stuck_and_a_dead_shifter(feed, shape):
    nearest = encoder_of(Grid(*shape), 8, feed, "delay", "nearest", flawed(shape))
    psi = slopes(nearest.geometry, 60)
    old, new = (beams(replace(nearest, rounding=r), psi)[0].max() for r in BOTH)
    assert new < old / 10


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("rounding", [*BOTH, "dither"])
@pytest.mark.parametrize(("shape", "measured"), [((13, 11), False), ((9, 1), True), ((3, 5), True)])
def test_a_dwell_has_the_same_codes_alone_as_in_a_batch(feed, rounding, shape, measured):
    encoder = encoder_of(
        Grid(*shape), 8, feed, "delay", rounding, flawed(shape) if measured else None
    )
    psi = slopes(encoder.geometry, 20)
    assert np.array_equal(codes_of(encoder, psi), [codes_of(encoder, one[None])[0] for one in psi])
    assert codes_of(encoder, psi[:0]).shape == (0, shape[0] * shape[1])


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize("response", [None, table([0, 50, 80, 130, 190, 230, 260, 310])])
def test_dither_is_unbiased_between_the_states(feed, response):
    encoder = encoder_of(Grid(3, 3), 3, feed, "advance", "dither", response)
    # One direction, to within 0.001°, with other words each time.
    psi = to_words(np.radians([10.0, 31.0])) + np.arange(10_000, dtype=np.uint32).reshape(-1, 2)
    assert np.abs(np.degrees(errors(encoder, psi).mean(0))).max() < 4 * 30 / np.sqrt(len(psi))


@pytest.mark.parametrize("rounding", [*BOTH, "dither"])
def test_the_common_phase_avoids_the_gap_and_the_lossy_states(rounding):
    delays_deg = np.arange(20, 280, 2)
    response = table(delays_deg, np.where(delays_deg < 150, 0.5, 1))
    encoder = encoder_of(Grid(8, 1), 8, "parallel", "delay", rounding, response)
    (chosen,) = delays_deg[codes_of(encoder, to_words(np.radians([[-15.0, 0]])))]
    assert chosen.min() >= 150
    assert np.diff(chosen) == pytest.approx(-15, abs=4)


@pytest.mark.parametrize("rounding", [*BOTH, "dither"])
def test_a_table_that_covers_the_circle_has_no_common_phase(rounding):
    delays_deg = np.linspace(160, 530, 64)
    encoder = encoder_of(Grid(4, 1), 6, "parallel", "delay", rounding, table(delays_deg))
    assert delays_deg[codes_of(encoder, np.zeros((1, 2), np.uint32))] == pytest.approx(360, abs=5.9)
