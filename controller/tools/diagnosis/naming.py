"""From the fits to faults: each as a table of `[[sim.errors]]`, in words, and as what it adds."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.rig.rig import Rig
from controller.steering.response import States
from controller.tools.calibration.findings import wrapped
from controller.tools.diagnosis.fixed import Fixed
from controller.tools.diagnosis.following import Following
from controller.tools.diagnosis.moving import Estimate, Moving
from controller.tools.diagnosis.trials import Trials

_UNEVEN_DB, _LISTED = 0.3, 12
_CALIBRATE = "Calibrate, which removes it."

Effect = Callable[[States], Floats]  # from beams of phase codes, to radians at each element


class Named(NamedTuple):
    """`doubts` are two standard deviations of the table's keys. A cause that is no error of the
    simulator's has no table."""

    kind: str
    table: dict[str, Any] | None
    doubts: dict[str, float]
    words: str
    advice: str
    effect: Effect | None = None
    rival: str | None = None


class Naming:
    def __init__(
        self, rig: Rig, trials: Trials, following: Following, moving: Moving, fixed: Fixed
    ) -> None:
        self._rig, self._trials, self._feed = rig, trials, rig.feed
        self._following, self._moving, self._fixed = following, moving, fixed
        self._left = fixed.left.copy()
        self._held = self._stuck_codes()

    def faults(self) -> list[Named]:
        return [*self._gross(), *self._of_the_shifters(), *self._of_the_aperture()]

    def own_nature(self) -> Named | None:
        """What healthy ferrites do too."""
        moving, gain = self._moving, self._moving.gain.value if self._moving.gain else 0.0
        phrases, advice = [], []
        if (memory := moving.memory) is not None:
            phrases.append(
                f"{memory.hysteresis_deg:.2f}° of hysteresis, like the {memory.model} model's"
            )
            if self._rig.parts.model is not None:
                advice.append("For the hysteresis, fit shifter.model again.")
            elif self._rig.settings.shifter.approach == "direct":
                advice.append("For the hysteresis, set shifter.approach.")
        if moving.spread:
            phrases.append(f"the shifters' phase ranges differ by {moving.spread:.2%} rms")
            advice.append("Calibrate, which removes the difference in range.")
        if not phrases:
            return None

        def effect(codes: States) -> Floats:
            own = (moving.gains - gain) * moving.travel(codes) + moving.by_history(codes)
            return self._feed.totals(own)

        return Named(
            "shifters", None, {}, ", and ".join(phrases), " ".join(advice) or _CALIBRATE, effect
        )

    def shifter_table(self) -> dict[str, Any]:
        """For `[sim.shifter]`."""
        moving, rig = self._moving, self._rig
        if rig.table is not None:
            return {"model": "measured"}
        if rig.parts.model is not None:
            spans = np.clip(1 + moving.gains - (moving.gain.value if moving.gain else 0.0), 0, 4)
            return {"model": "fitted", "spans": spans.round(5).tolist(), "offset_spread_deg": 0.0}
        if rig.settings.shifter.delay_step_s or not (moving.memory or moving.spread):
            return {"model": "ideal"}
        table: dict[str, Any] = {"model": "latching", "hysteresis_deg": 0.0}
        if moving.memory is not None:
            model, width_deg, saturation_deg, _ = moving.memory
            table = {"model": model, "hysteresis_deg": round(width_deg, 3)}
            table["saturation_deg"] = round(saturation_deg, 1)
        spans = 1 + moving.gains - (moving.gain.value if moving.gain else 0.0)
        if not self._fixed.random:  # Then a stuck shifter's span is what its code leaves.
            far = np.abs(travel := moving.travel(self._held)) > 1
            spans[far] += self._left[far] / travel[far]
        spans = np.clip(spans, 0, 4)
        table["span_spread"] = round(min(moving.spread, 0.2), 5)
        table |= {"spans": spans.round(5).tolist()} if moving.spread else {}
        return table | {"loss_ripple_db": 0.0, "loss_spread_db": 0.0}

    def _gross(self) -> Iterator[Named]:
        following, totals, nominal = self._following, self._feed.totals, self._following.nominal
        if following.way < 0:
            other = "advance" if self._rig.encoder.sense == "delay" else "delay"
            yield Named(
                "sense",
                {"kind": "sense"},
                {},
                "the phases run backward as the codes rise, which mirrors every beam",
                f'Set shifter.sense = "{other}", or turn the sign of any shifter.table.',
                lambda codes: totals(-2 * nominal(codes)),
                "A readback that gives S21's phase, which is the negative of the delay, looks the "
                "same. Check with a source off axis.",
            )
        if len(moved := np.flatnonzero(following.source != self._feed.shifters)):
            advice = "Two shifters get one channel's codes. Look for a short or a shared address."
            if (wiring := following.wiring()) is not None:
                listed = f"= {wiring}" if len(wiring) <= 64 else "to the wiring that --json gives"
                advice = f"Rewire them, or set wiring.channels {listed}."
            yield Named(
                "wiring",
                None,
                {},
                f"the codes of other elements reach {self._listed(moved)}",
                advice,
                lambda codes: totals(nominal(codes[:, following.source]) - nominal(codes)),
            )
        for code in np.unique(self._held[following.stuck]).tolist():
            yield self._stuck(code, following.stuck & (self._held == code))
        if len(dead := np.flatnonzero(self._trials.dead)):
            yield Named(
                "dead",
                {"kind": "dead", "elements": self._sites(dead)},
                {},
                f"no signal comes from {self._listed(dead)}",
                "Repair that. It costs gain and raises sidelobes; a calibration allows for it.",
            )
        if len(erratic := np.flatnonzero(following.erratic)):
            words = f"the phase follows no channel's codes at {self._listed(erratic)}"
            yield Named("erratic", None, {}, words, "Try each with beamsteer walk.")

    def _stuck(self, code: int, marks: np.ndarray) -> Named:
        nominal, elements = self._following.nominal, np.flatnonzero(marks)
        steps = round(self._code_doubt(code) * self._rig.encoder.states / 2 / np.pi)
        return Named(
            "stuck",
            {"kind": "stuck", "elements": self._sites(elements), "code": code},
            {"code": steps},
            f"code {code}{f' ± {steps}' * bool(steps)} is held by {self._listed(elements)}",
            "Repair that. Until then calibrate, so that the other shifters make up for it.",
            lambda codes: self._feed.totals((nominal(0 * codes + code) - nominal(codes)) * marks),
        )

    def _stuck_codes(self) -> States:
        """That which gives each the delay that it holds; or one for all, if that is near enough."""
        following, moving, held = self._following, self._moving, np.zeros(len(self._left), np.intp)
        codes, unseen = np.arange(self._rig.encoder.states), following.stuck.copy()
        kinds, misses = ("offset", "ramp", "quadratic", "periodic"), {}
        delays = moving.fixed - following.between(self._fixed.aperture(*kinds))
        settled = moving.by_history(np.outer([0, 1, 1, 1], codes))[-1] + moving.by_code(codes)
        for element in np.flatnonzero(
            following.live & (following.across(unseen.astype(float)) > 0)
        ):
            for shifter in (each for each in following.stretch(int(element)) if unseen[each]):
                own = following.way * following.nominal(codes, np.array(shifter)) + settled
                own += moving.gains[shifter] * moving.travel(codes)
                misses[shifter], unseen[shifter] = wrapped(delays[element] - own), False
        if misses:
            table = np.array(list(misses.values()))
            common = int(np.square(table).sum(axis=0).argmin())
            shared = np.abs(table[:, common]).max() < 2 * self._code_doubt(common) + np.pi / len(
                codes
            )
            held[list(misses)] = common if shared else np.abs(table).argmin(axis=1)
            self._left[list(misses)] = [miss[held[shifter]] for shifter, miss in misses.items()]
        return held

    def _code_doubt(self, code: int) -> float:
        """In radians. A shifter that never moves cannot show its own span, or its own offset."""
        random, travel = self._fixed.random, float(self._moving.travel(np.array(code)))
        return 2 * math.hypot(self._moving.spread * travel, random.value if random else 0.0)

    def _of_the_shifters(self) -> Iterator[Named]:
        moving, totals = self._moving, self._feed.totals
        if (gain := moving.gain) is not None:
            yield Named(
                "gain",
                {"kind": "gain", "fraction": round(float(np.clip(gain.value, -1, 1)), 6)},
                {"fraction": round(2 * gain.sigma, 6)},
                f"every code turns the phase {abs(gain.value):.2%} ± {2 * gain.sigma:.2%} too "
                + ("far" if gain.value > 0 else "little"),
                f"Check the drivers' supply, the temperature and the frequency. {_CALIBRATE}",
                lambda codes: totals(gain.value * moving.travel(codes)),
                "With one bit, a bad bit looks the same."
                if self._rig.encoder.states == 2
                else None,
            )
        for bit, size in moving.bits.items():
            yield self._bit(bit, size)
        if moving.bends:
            codes = np.arange(self._rig.encoder.states)
            bent = moving.by_code(codes) - sum(
                s.value * (codes >> k & 1) for k, s in moving.bits.items()
            )
            words = f"the phase against the code bends by {np.degrees(np.ptp(bent)):.2f}° in all"
            yield Named("curve", None, {}, words, _CALIBRATE, lambda codes: totals(bent[codes]))
        if (drift := moving.drift) is not None:
            span_s = float(self._trials.times_s[-1])
            yield _sized(
                "drift",
                "rate_deg_per_s",
                drift,
                f"every shifter's delay grows by {{}} a second, here for {span_s:.3g} s",
                "Let the bank warm up, or set steering.closed_loop. No calibration holds it.",
                lambda codes: totals(np.full(codes.shape, drift.value * span_s)),
                None
                if self._feed.chained
                else "A drift of the readback's reference looks the same.",
            )
        if (size_of := self._fixed.random) is not None:
            named = _sized(
                "random",
                "size_deg",
                size_of,
                "each shifter has its own fixed delay, of {} rms",
                _CALIBRATE,
                lambda codes: totals(self._left + 0 * codes),
            )
            assert named.table is not None
            named.table["values_deg"] = (np.degrees(self._left).round(3) + 0.0).tolist()
            yield named

    def _bit(self, bit: int, size: Estimate) -> Named:
        return _sized(
            "bit",
            "size_deg",
            size,
            f"bit {bit} of every shifter adds {{}} too much delay",
            f"Check that bit's line. {_CALIBRATE}",
            lambda codes: self._feed.totals(size.value * (codes >> bit & 1)),
            bit=bit,
        )

    def _of_the_aperture(self) -> Iterator[Named]:
        fixed, sizes, feed = self._fixed, self._fixed.sizes, self._feed

        def effect(kind: str) -> Effect:
            return lambda codes: fixed.aperture(kind) + 0 * codes

        alike = f"In a {feed.kind} feed, an offset cannot be told from a ramp"
        if "offset" in sizes:
            rival = "It cannot be told from the phase of the readback's reference."
            if feed.chained:
                steps = np.array([feed.kind == "series" and feed.shape[0] > 1, feed.shape[1] > 1])
                size_deg, toward_deg = _polar(steps * math.degrees(sizes["offset"].value))
                rival = f"{alike} of {size_deg:.2f}° for each element, {_direction(toward_deg)}."
            advice = _CALIBRATE if feed.chained else "In a parallel feed it moves no beam."
            words = "every shifter adds {} too much delay"
            yield _sized(
                "offset", "size_deg", sizes["offset"], words, advice, effect("offset"), rival
            )
        if slopes := [
            sizes.get(f"ramp {axis}", Estimate(0, 0))
            for axis in "xy"
            if "ramp x" in sizes or "ramp y" in sizes
        ]:
            size, toward_deg = _polar(np.array([each.value for each in slopes]))
            ramp = Estimate(size, max(each.sigma for each in slopes))
            yield _sized(
                "ramp",
                "size_deg",
                ramp,
                f"the delay grows by {{}} for each element, {_direction(toward_deg)}",
                f"Check the mount's angles, and the lengths of the feed's lines. {_CALIBRATE}",
                effect("ramp"),
                f"{alike}, so this one includes any offset." if feed.chained else None,
                direction_deg=round(toward_deg, 3) % 360,
            )
        if "quadratic" in sizes:
            words = "the middle of an edge has {} more delay than the centre"
            advice = f"Check that the face is flat, and any source in the far field. {_CALIBRATE}"
            yield _sized(
                "quadratic", "size_deg", sizes["quadratic"], words, advice, effect("quadratic")
            )
        if "periodic" in sizes:
            way = math.copysign(1, sizes["periodic"].value)
            frequency, toward_deg = _polar(way * fixed.frequency)
            named = _sized(
                "periodic",
                "size_deg",
                sizes["periodic"]._replace(value=way * sizes["periodic"].value),
                f"a ripple of {{}}, every {1 / frequency:.2f} elements, {_direction(toward_deg)}",
                f"It raises a pair of lobes. Look for a part with that period. {_CALIBRATE}",
                effect("periodic"),
                period_elements=round(1 / frequency, 5),
                direction_deg=round(toward_deg, 3) % 360,
            )
            named.doubts["period_elements"] = round(2 * fixed.frequency_sigma / frequency**2, 5)
            yield named

    def levels(self, live: np.ndarray) -> Iterator[Named]:
        levels_db = self._trials.levels_db
        # In a chain, each shifter's small loss adds to those of the shifters before it.
        depth = float(self._feed.totals(np.ones(len(live))).max())
        if (
            levels_db is not None
            and (size_db := float(levels_db[live].std())) > _UNEVEN_DB + 0.03 * (depth - 1) ** 0.5
        ):
            table = {"kind": "level", "size_db": round(min(size_db, 20), 3)}
            table["values_db"] = (levels_db.round(2) + 0.0).tolist()
            yield Named(
                "level",
                table,
                {"size_db": round(size_db * (2 / live.sum()) ** 0.5, 3)},
                f"the elements' levels differ by {size_db:.2f} dB rms",
                "It raises sidelobes. With attenuators, a calibration evens them.",
            )

    def _sites(self, elements: np.ndarray) -> list[list[int]]:
        sites: list[list[int]] = self._rig.arrangement.sites.T[elements].tolist()
        return sites

    def _listed(self, elements: np.ndarray) -> str:
        more = f" and {len(elements) - _LISTED:,} more" * (len(elements) > _LISTED)
        sites = " ".join(map(str, self._sites(elements[:_LISTED])))
        return f"element{'s' * (len(elements) > 1)} {sites}{more}"


def _polar(vector: Floats) -> tuple[float, float]:
    return float(np.hypot(*vector)), math.degrees(math.atan2(vector[1], vector[0])) % 360


def _direction(toward_deg: float) -> str:
    """Across the face, for an angle from x toward y."""
    angle_deg = round((toward_deg + 180) % 360 - 180, 1)
    if angle_deg % 90 == 0:
        return f"along {('+x', '+y', '−x', '−y')[int(angle_deg // 90)]}"
    return f"at {abs(angle_deg):.1f}° from +x toward {'+y' if angle_deg > 0 else '−y'}"


def _sized(
    kind: str,
    key: str,
    size: Estimate,
    words: str,
    advice: str,
    effect: Effect,
    rival: str | None = None,
    **keys: float,
) -> Named:
    """For a fault whose size is in radians. `words` have a place for it."""
    value, doubt = math.degrees(size.value), 2 * math.degrees(size.sigma)
    table = {"kind": kind, **keys, key: round(value, 5)}
    places = max(2, 1 - math.floor(math.log10(max(doubt, 1e-4))))
    shown = f"{value:.{places}f}° ± {doubt:.{places}f}°"
    return Named(kind, table, {key: round(doubt, 5)}, words.format(shown), advice, effect, rival)
