import numpy as np
import pytest

from controller.errors import InputError
from controller.schedule.dwells import Dwells
from controller.schedule.schedule import Schedule
from controller.schedule.shaping import shape_schedule

NEW_YEAR_S = 1735689600.0  # 2025-01-01
TIMES = np.array([0, 2, 4, 100.5, 102.5, 105])


@pytest.fixture(params=[1, 2, 3, 6])
def passes(request):
    az = np.array([358.0, 2, 6, 90, 88, 83])
    whole = Dwells(az, 0 * az, TIMES, np.array(list("aaabbb"), object), None, NEW_YEAR_S + TIMES)
    return Schedule(whole[row : row + request.param] for row in range(0, 6, request.param))


def column(schedule, name="time_s"):
    return np.concatenate([getattr(block, name) for block in schedule.blocks()]).tolist()


def test_window_keeps_both_ends_in_seconds_or_dates(passes):
    shaped = shape_schedule(passes, start="2025-01-01T00:00:02Z", until="100.5")
    assert column(shaped) == [2, 4, 100.5]
    assert len(shaped.notes) == 1


def test_capping_gaps_keeps_the_dates(passes):
    shaped = shape_schedule(passes, max_gap_s=3)
    assert column(shaped) == [0, 2, 4, 7, 9, 11.5]
    assert column(shaped, "utc_s") == (NEW_YEAR_S + TIMES).tolist()
    assert column(shape_schedule(shaped, start="2025-01-01T00:00:50Z")) == [7, 9, 11.5]
    assert column(shape_schedule(shaped, until="2025-01-01T00:00:50Z")) == [0, 2, 4]


def test_resampling_crosses_north_but_no_gap(passes):
    shaped = shape_schedule(passes, resample_s=1.5)
    assert column(shaped) == [0, 1.5, 3, 4, 100.5, 102, 103.5, 105]
    assert column(shaped, "az_deg") == pytest.approx([358, 1, 4, 6, 90, 88.5, 86, 83])
    assert "".join(column(shaped, "label")) == "aaaabbbb"
    assert column(shaped, "utc_s") == [NEW_YEAR_S + time for time in column(shaped)]
    assert len(shape_schedule(passes, resample_s=1, pass_gap_s=100)) == 106


def test_window_between_two_samples_is_resampled(passes):
    assert column(shape_schedule(passes, resample_s=0.1, start=2.3, until=2.5)) == [2.3, 2.4, 2.5]


def test_flipped_pass_goes_over_the_top():
    shaped = shape_schedule(Schedule.of(10, [70, 130], time_s=[0, 2]), resample_s=1)
    assert column(shaped, "az_deg") == pytest.approx([10, 190, 10])
    assert column(shaped, "el_deg") == pytest.approx([70, 80, 130])


def test_untimed_schedule_takes_the_dwell_time():
    untimed = Schedule.of([1, 2, 3], 0)
    assert column(shape_schedule(untimed, start=0.5, dwell_s=0.5), "az_deg") == [2, 3]
    with pytest.raises(InputError, match="no times"):
        shape_schedule(untimed, start=0.5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": 5, "until": 6}, "no dwell"),
        ({"start": 6, "until": 5}, "later"),
        ({"start": "nan"}, "--from"),
        ({"start": "2025-01-01T00:00:00Z"}, "no dates"),
        ({"resample_s": 1e-6}, "past the limit"),
        ({"max_gap_s": -1}, "max_gap_s"),
        ({"attitude_offset_s": 1}, "--attitude"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        shape_schedule(Schedule.of([1, 2], 0, time_s=[0, 100]), **options)
