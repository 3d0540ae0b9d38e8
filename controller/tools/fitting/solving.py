"""From a sweep to a model: its terms, its parts, and its error on samples that it never saw."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from controller.antenna.columns import Floats, Marks
from controller.rig.ferrite_file import FerriteModel
from controller.rig.rig import Rig
from controller.tools.fitting.samples import Run, Sweep
from controller.tools.fitting.shape import POINTS, Fit, Problem, Series, splines

SAME_C = 5.0  # Temperatures within this of each other give no slope worth having.
_MOST_FITTED = 6000  # samples, in the search for the shape
_CLEARLY = 0.7  # of the cost, for a trace to be kept
_WILD_DEG, _MOST_WILD = 20.0, 0.01
STAGES = 4


class Solution(NamedTuple):
    """Arrays have a value for each sample of the sweep."""

    model: FerriteModel
    fitted_deg: Floats
    held_out: Marks
    errors_deg: Floats  # of those held out, by a fit to the others; and of the rest, by the model
    static_errors_deg: Floats  # the same, for the best table with no memory
    midline_deg: Floats
    wild: Marks  # These, and the first of each run, have NaN as their error.


class _Terms:
    """Those of the curve that the sweep can tell, each scaled from −1 to 1."""

    def __init__(self, sweep: Sweep) -> None:
        self.warmth_c, self.hertz = (
            None if np.isnan(each).all() else [float(np.nanmin(each)), float(np.nanmax(each))]
            for each in (sweep.joined("temperatures_c"), sweep.joined("frequency_hz"))
        )
        self.half_c, self.half_hz = (
            np.ptp(each or 0.0) / 2 for each in (self.warmth_c, self.hertz)
        )
        self.units: dict[str, float] = {}  # of each term's scale
        if 2 * self.half_c > SAME_C:
            self.units["delay_deg_per_c"] = self.half_c
            if (np.abs(self._warmth(sweep.joined("temperatures_c"))) < 0.6).sum() >= 16:
                self.units["delay_deg_per_c2"] = self.half_c**2
        if self.half_hz:
            self.units["delay_deg_per_ghz"] = self.half_hz / 1e9

    def series(self, run: Run) -> Series:
        ones, warmth = np.ones(len(run.drives)), self._warmth(run.temperatures_c)
        detuning = np.nan_to_num(
            (run.frequency_hz - np.mean(self.hertz or 0.0)) / (self.half_hz or 1)
        )
        scales = {"c": warmth, "c2": warmth**2, "ghz": ones * detuning}
        own = np.column_stack([ones, *(scales[name.rpartition("_")[2]] for name in self.units)])
        return Series(run.drives, run.delays_deg, own, warmth, ones, run.first)

    def _warmth(self, temperatures_c: Floats) -> Floats:
        if "delay_deg_per_c" not in self.units:
            return np.zeros(len(temperatures_c))
        return np.asarray((temperatures_c - np.mean(self.warmth_c or 0.0)) / self.half_c)


class _Parts:
    """Each part's span and offset, against a fit of their mean."""

    def __init__(self, sweep: Sweep) -> None:
        names = np.concatenate([[run.part] * len(run.drives) for run in sweep.runs])
        self._which = np.unique(names, return_inverse=True)[1]
        self.spans, self.offsets_deg = (
            np.ones(self._which.max() + 1),
            np.zeros(self._which.max() + 1),
        )
        self._delays_deg, self._middle_deg = sweep.joined("delays_deg"), 0.0

    def learn(self, mean_deg: Floats, used: Marks) -> None:
        self._middle_deg = float(mean_deg.mean())
        for part in range(len(self.spans)):
            own = used & (self._which == part)
            arms_deg, apart_deg = (
                mean_deg[own] - self._middle_deg,
                (self._delays_deg - mean_deg)[own],
            )
            # A part that was hardly swept keeps the mean's span.
            design = np.vstack([np.column_stack([arms_deg, np.ones(own.sum())]), [10.0, 0.0]])
            growth, offset_deg = np.linalg.lstsq(design, np.append(apart_deg, 0.0))[0]
            self.spans[part], self.offsets_deg[part] = 1 + growth, offset_deg
        self.spans /= self.spans.mean()
        self.offsets_deg -= self.offsets_deg.mean()

    def as_mean(self) -> Floats:
        spans, offsets_deg = self.spans[self._which], self.offsets_deg[self._which]
        return np.asarray(
            (self._delays_deg - offsets_deg - self._middle_deg) / spans + self._middle_deg
        )

    def as_each(self, mean_deg: Floats) -> Floats:
        spans, offsets_deg = self.spans[self._which], self.offsets_deg[self._which]
        return np.asarray((mean_deg - self._middle_deg) * spans + self._middle_deg + offsets_deg)


def solve(sweep: Sweep, rig: Rig, remembers: bool, done: Callable[[int], object]) -> Solution:
    """A few wild readings are left out. `done` is told of each of the `STAGES`."""
    wild = np.concatenate(list(map(_far_from_neighbours, sweep.runs)))
    wild &= wild.sum() <= (most := 1 + _MOST_WILD * len(wild))
    while True:
        found = _solved(sweep, rig, remembers, wild, done)
        sizes_deg = np.nan_to_num(np.abs(found.errors_deg))
        more = sizes_deg > max(_WILD_DEG, 8 * float(np.median(sizes_deg)), sizes_deg.max() / 3)
        if not more.any() or (wild | more).sum() > most:
            return found
        wild = wild | more


def _far_from_neighbours(run: Run) -> Marks:
    """Along the drive. In a sparse sweep, a fit would bend to such a reading, and hide it."""
    order, apart_deg = np.argsort(run.drives, kind="stable"), np.empty(len(run.drives))
    own_deg = run.delays_deg[order]
    apart_deg[order] = np.abs(own_deg - ndimage.median_filter(own_deg, 5, mode="mirror"))
    return np.asarray(apart_deg > 2 * _WILD_DEG + 2 * np.quantile(apart_deg, 0.9))


def _solved(
    sweep: Sweep, rig: Rig, remembers: bool, wild: Marks, done: Callable[[int], object]
) -> Solution:
    terms, parts, delays_deg = _Terms(sweep), _Parts(sweep), sweep.joined("delays_deg")
    series = [terms.series(run) for run in sweep.runs]
    starts = np.cumsum([0, *(len(each.drives) for each in series[:-1])])
    unknown = wild | np.isin(np.arange(len(wild)), starts)  # Nobody knows what went before a run.
    counts = np.split(np.where(unknown, 1e-6, 1.0), starts[1:])
    series = [each._replace(counts=own) for each, own in zip(series, counts, strict=True)]
    held_out = np.concatenate([_held_out(each) for each in series]) & ~unknown

    def problem(every: bool) -> Problem:
        merged = _merged(series, parts.as_mean())
        return Problem(merged, None if every else ~np.concatenate(list(map(_held_out, merged))))

    parts.learn(problem(False).static().delays_deg(series), ~held_out & ~unknown)
    fit = static = problem(False).static()
    static_deg, traces = parts.as_each(static.delays_deg(series)), False
    done(1)
    if remembers:
        fit = problem(False).searched(traces=False)
        parts.learn(fit.delays_deg(series), ~held_out & ~unknown)
        done(2)
        fit = problem(False).refined(fit.numbers, traces=False)
        other = problem(False).searched(traces=True)
        traces = other.cost < _CLEARLY * fit.cost
        fit = other if traces else fit
    done(3)
    unseen_deg = parts.as_each(fit.delays_deg(series))
    parts.learn(fit.delays_deg(series), ~unknown)
    fit = problem(True).refined(fit.numbers, traces=traces) if remembers else problem(True).static()
    done(4)
    fitted_deg = parts.as_each(fit.delays_deg(series))
    errors_deg = delays_deg - np.where(unknown, np.nan, np.where(held_out, unseen_deg, fitted_deg))
    several = len(parts.spans) > 1
    keys: dict[str, Any] = _keys(fit, terms) | {
        "bits": None if sweep.drive_range else rig.settings.shifter.bits,
        "frequency_range_hz": terms.hertz or [rig.parts.design_hz] * 2,
        "drive_range": sweep.drive_range,
        "loss_db": _loss_db(sweep, fit.shape.magnetisations(series)[0]),
        "span_spread": round(float(parts.spans.std(ddof=1)), 6) if several else 0.0,
        "offset_spread_deg": round(float(parts.offsets_deg.std(ddof=1)), 3) if several else 0.0,
        "held_out_rms_deg": round(float(np.sqrt(np.square(errors_deg[held_out]).mean())), 4),
    }
    # It is checked once the fit is known to be worth keeping.
    model = FerriteModel.model_construct(**keys)
    midline_deg = parts.as_each(np.concatenate([_midline_deg(model, run) for run in sweep.runs]))
    return Solution(
        model, fitted_deg, held_out, errors_deg, delays_deg - static_deg, midline_deg, wild
    )


def _midline_deg(model: FerriteModel, run: Run) -> Floats:
    midline = model.at(9, run.frequency_hz, float(run.temperatures_c.mean())).midline
    return np.asarray(360 * np.interp(run.drives, np.linspace(0, 1, len(midline)), midline))


def _held_out(series: Series) -> Marks:
    """A fifth. In a long run they go in fours, so that no neighbour gives one away."""
    places = np.arange(len(series.drives))
    return np.asarray(places // (4 if len(places) >= 150 else 1) % 5 == 2)


def _merged(series: list[Series], delays_deg: Floats) -> list[Series]:
    """Parts that were driven alike are as one. Of a great many samples, the first are enough."""
    alike: dict[bytes, list[Series]] = {}
    ends = np.cumsum([len(each.drives) for each in series])
    for each, own_deg in zip(series, np.split(delays_deg, ends[:-1]), strict=True):
        key = each.drives.tobytes() + each.scales.tobytes() + bytes([each.first])
        alike.setdefault(key, []).append(each._replace(delays_deg=own_deg))
    longest = max(200, _MOST_FITTED // len(alike))
    groups = list(alike.values())
    if (most := 4 * _MOST_FITTED // min(longest, int(np.diff([0, *ends]).max()))) < len(groups):
        groups = [
            groups[place] for place in np.random.default_rng(0).permutation(len(groups))[:most]
        ]
    return [
        Series(
            own[0].drives[:longest],
            np.average(
                [each.delays_deg[:longest] for each in own],
                0,
                [each.counts[:longest] for each in own],
            ),
            own[0].scales[:longest],
            own[0].warmth[:longest],
            np.sum([each.counts[:longest] for each in own], axis=0),
            own[0].first,
        )
        for own in groups
    ]


def _keys(fit: Fit, terms: _Terms) -> dict[str, Any]:
    def listed(values: Floats, places: int) -> list[float]:
        rounded: list[float] = (values.round(places) + 0.0).tolist()
        return rounded

    shape, (curve_deg, *others_deg) = fit.shape, fit.curves_deg()
    keys = {
        "format": 1,
        "made_utc": datetime.now(UTC).isoformat(timespec="seconds"),
        "temperature_range_c": terms.warmth_c,
        "fields": listed(shape.fields[0], 7),
        "radii": listed(shape.radii[0], 7),
        "weights": listed(shape.weights[0], 7),
        "trace": round(float(shape.trace[0]), 7),
        "delay_deg": listed(curve_deg, 4),
    }
    for (name, unit), own_deg in zip(terms.units.items(), others_deg, strict=True):
        keys[name] = listed(own_deg / unit, 8)
    if "delay_deg_per_c" in keys:
        keys["weights_per_c"] = listed(shape.weights_per_warmth[0] / terms.half_c, 9)
    return keys


def _loss_db(sweep: Sweep, magnetisations: Floats) -> list[float]:
    losses_db = sweep.joined("losses_db")
    if not (known := ~np.isnan(losses_db)).any():
        return []
    design = np.vstack([splines(magnetisations[known], 8), 0.3 * np.diff(np.eye(8), 2, axis=0)])
    coefficients = np.linalg.lstsq(design, np.append(losses_db[known], np.zeros(6)))[0]
    curve_db: list[float] = (splines(np.linspace(0, 1, POINTS), 8) @ coefficients).round(4).tolist()
    return curve_db
