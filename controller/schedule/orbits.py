"""A satellite's passes over a site, from its orbital elements."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from controller.antenna.columns import Floats
from controller.errors import InputError
from controller.files.dates import iso_utc, parse_date
from controller.schedule.arcs import BLOCK, check_count
from controller.schedule.dwells import Dwells
from controller.schedule.element_sets import read_element_sets
from controller.schedule.schedule import Schedule

_FRESH_DAYS = 14
_DAY_S = 86400


def satellite_passes(
    path: Path,
    select: str | None,
    site: tuple[float, float, float],
    *,
    start: str | None,
    hours: float,
    passes: int,
    min_el_deg: float,
    step_s: float,
) -> Schedule:
    """Geometric angles from a WGS 84 site: degrees north, degrees east and metres up."""
    try:
        from skyfield.api import EarthSatellite, load, wgs84
    except ImportError:
        raise InputError("a pass needs skyfield: pip install 'beamsteer[orbits]'") from None
    try:
        asked_s = None if start is None else parse_date(start)
    except ValueError:
        raise InputError(f"--start is {start!r}. Give a date like 2025-03-01T12:00:00Z.") from None
    sets = read_element_sets(path, select)
    for damaged in (each for each in sets if np.isnan(each.epoch_s)):
        damaged.model()
    start_s = max(each.epoch_s for each in sets) if asked_s is None else asked_s
    # Of two with one epoch, the later in the file is the correction.
    elements = min(reversed(sets), key=lambda each: abs(each.epoch_s - start_s))
    timescale, epoch_s = load.timescale(builtin=True), elements.epoch_s
    satellite = EarthSatellite.from_satrec(elements.model(), timescale)
    end_s, observer = start_s + hours * 3600, wgs84.latlon(*site)

    def moments(utc_s: Floats) -> Any:
        days, seconds = np.divmod(utc_s, _DAY_S)  # Seconds since 1970 leave out leap seconds.
        return timescale.utc(1970, 1, 1 + days.astype(int), 0, 0, seconds)

    def angles(utc_s: Floats) -> tuple[Floats, Floats]:
        position = (satellite - observer).at(moments(utc_s))
        for why in filter(None, position.message):
            raise InputError(
                f"{path}: {elements.name}: {why}. Give elements from nearer that date."
            )
        el, az, _ = position.altaz()
        return az.degrees, el.degrees

    ends = np.array([start_s, end_s])
    is_up = angles(ends)[1][0] >= min_el_deg
    times, events = satellite.find_events(observer, *moments(ends), min_el_deg)
    spans, rise_s = [], start_s if is_up else None
    for time, event in zip(times, events, strict=True):
        if event == 0:
            rise_s = time.utc_datetime().timestamp()
        elif event == 2 and rise_s is not None:
            spans.append((rise_s, time.utc_datetime().timestamp()))
            rise_s = None
    spans = [*spans, *([] if rise_s is None else [(rise_s, end_s)])][:passes]
    check_count(sum(down - up for up, down in spans) / step_s, "Choose a longer --step.")

    def blocks() -> Iterator[Dwells]:
        zero_s, size = None, BLOCK // 16  # Skyfield's nutation series takes 20 kB a dwell.
        for up, down in spans:
            first_s = np.ceil(up)
            count = int((down - first_s) // step_s) + 1
            for row in range(0, count, size):
                after_s = np.arange(row, min(row + size, count)) * step_s
                az, el = angles(first_s + after_s)
                if (high := el >= min_el_deg).any():
                    zero_s = zero_s or (first_s, after_s[high][0])
                    time_s = np.round(first_s - zero_s[0] + after_s - zero_s[1], 9)
                    yield Dwells(az, el, time_s, utc_s=first_s + after_s)[high]

    notes = [f"{elements.name}: a pass from {' to '.join(iso_utc(np.round(s)))}." for s in spans]
    if len(sets) > 1:
        which = "the latest" if start is None else "the nearest to --start"
        epoch = iso_utc(np.round([epoch_s]))[0]
        notes.insert(0, f"Of {len(sets):,} sets of elements, took {which}, of {epoch}.")
    if spans and spans[-1][1] == end_s:
        notes.append(
            "The satellite is still up when the search ends. Give more --hours for the rest."
        )
    if 0 < len(spans) < passes:
        notes.append(f"Only {len(spans)} of {passes} passes are within {hours:g} --hours.")
    if (days := np.abs(np.array(spans or ends) - epoch_s).max() / _DAY_S) > _FRESH_DAYS:
        notes.append(
            f"Warning: the pass is {days:,.0f} days from the elements' epoch. Get elements from "
            "nearer its date."
        )
    schedule = Schedule(blocks(), notes, [path])
    if not len(schedule):
        raise InputError(
            f"{elements.name} does not rise above {min_el_deg:g}° within {hours:g} hours of "
            f"{iso_utc(np.round(ends))[0]}. Give more --hours, or check --site."
        )
    return schedule
