"""The usual bugs of a beam-steering computer, and which of them would give someone's codes.

Each suspect is a way to go wrong before the rounding. It fits **exactly** if, with one of the usual
roundings, it gives nearly every code; and **loosely** if its beams are theirs, but for a common
phase and about as much as rounding leaves.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from controller.antenna.columns import Floats
from controller.antenna.feed import Feed
from controller.antenna.frames import ground_vector, mount_matrix, platform_matrix, to_array
from controller.antenna.scatter import Scatter
from controller.antenna.words import RADIANS_PER_WORD
from controller.rig.plan import plan_of, tunings_of
from controller.rig.rig import Rig
from controller.schedule.dwells import Dwells, joined
from controller.schedule.schedule import Batch, Schedule
from controller.steering.encoder import Codes
from firmware_proto.description import FEEDS

_EXACT, _FUZZ = 0.985, 1e-6  # the share of the codes; and, in steps, what arithmetic may be off
_NEAREST, _SPREAD, _MOST_NAMED = 64, 512, 3  # elements, for the coarse search and the fine
_ROUNDINGS: dict[str, Callable[[Floats], Floats]] = {
    "": lambda steps: np.floor(steps + 0.5),
    "each code is truncated, and not rounded to the nearest": np.floor,
    "each code is truncated toward zero, and not rounded to the nearest": np.trunc,
    "each code is rounded up, and not to the nearest": np.ceil,
}
_STEP_FIRST = "the step between neighbours is made a whole code before it is multiplied"
_CENTRED = (
    "the phase counts from the array's centre, and not its first element, which moves no beam"
)


class _Suspect(NamedTuple):
    words: str
    toward: Floats  # each dwell's direction in the array's frame, times its frequency's ratio
    undo: Callable[[Codes], Codes] = np.asarray  # from their phase codes to what it would make
    feed: Feed | None = None


class _Knob(NamedTuple):
    """A suspect with a number to find."""

    words: str
    tried: Floats
    toward: Callable[[float], Floats]


def suspects_of(
    rig: Rig, schedule: Schedule, dwells: Sequence[int], theirs: Codes, loosely: bool
) -> list[str]:
    """Sentences on the codes of those dwells, which rise. There are none if nothing fits."""
    case = _Case(rig, schedule, dwells, theirs)
    if len(theirs) > 2 and (theirs == theirs[0]).all() and (case.ours != case.ours[0]).any():
        return ["Every dwell has the same codes."]
    plain = list(case.suspects())
    found = case.exact(plain[:1]) or case.exact(plain)
    if not found:
        fitted = [case.fitted(knob) for knob in case.knobs()] if len(dwells) > 2 else []
        found = case.exact(fitted)
        if loosely and not found:
            found = case.loose(plain[:1]) or case.loose([*plain, *fitted])
    first, *others = [*dict.fromkeys(found)][:_MOST_NAMED] or [""]
    return [f"They fit this: {first}."] * bool(first) + [
        f"They fit this equally: {each}." for each in others
    ]


class _Case:
    def __init__(self, rig: Rig, schedule: Schedule, dwells: Sequence[int], theirs: Codes) -> None:
        self._rig, self._theirs, count = rig, theirs, rig.aperture.count
        self._around = {way: _dwells_at(schedule, np.add(dwells, way)) for way in (0, -1, 1)}
        self._dwells = own = self._around[0]
        self._ratios = self._ratios_of(own)
        self.ours = plan_of(rig, Batch(0, np.zeros(len(own)), own)).codes
        aperture = rig.aperture
        places = (aperture.places.T * aperture.spacing_wavelengths).T
        places = np.vstack([places, np.zeros(count)])
        places = aperture.positions if isinstance(aperture, Scatter) else places
        self._places = places - places[:, :1]
        self._sign = 1 if rig.encoder.sense == "delay" else -1
        # What rounding leaves of a phase. In a chain of equal codes, it adds up.
        step = 2 * np.pi / 2**rig.encoder.bits
        depth = float(rig.feed.totals(np.ones(count)).std()) if rig.feed.chained else 1.0
        left = self._variance(self._phasors(self.ours), self._toward(own))
        self._allowed = 1.5 * max(left, (step * max(depth, 1.0)) ** 2 / 12)

    def suspects(self) -> Iterator[_Suspect]:
        """The first is no bug at all."""
        rig, own, toward = self._rig, self._dwells, self._toward(self._dwells)
        az, el, (nx, ny), bits = own.az_deg, own.el_deg, rig.shape, rig.encoder.bits
        yield _Suspect("", toward)
        yield _Suspect("the sign of the phase is flipped, as by the other shifter.sense", -toward)
        if not rig.aperture.linear:
            yield _Suspect("the sign of the phase along x is flipped", toward * (-1, 1, 1))
            yield _Suspect("the sign of the phase along y is flipped", toward * (1, -1, 1))
        yield _Suspect("the axes x and y are swapped", toward[:, [1, 0, 2]])
        angles = {
            "azimuth runs anticlockwise": (-az, el),
            "azimuth and elevation are swapped": (el, az),
            "elevation is taken as the angle from the zenith": (az, 90 - el),
            "degrees are taken as radians": (np.degrees(az), np.degrees(el)),
            "azimuth counts from east, anticlockwise": (90 - az, el),
        }
        for words, pair in angles.items():
            yield _Suspect(words, self._toward(own, ground_vector(*pair)))
        for way, words in ((-1, "late"), (1, "early")):
            which = "before" if way < 0 else "after"
            said = f"each dwell has the codes of the one {which} it: they come one {words}"
            yield _Suspect(said, self._toward(self._around[way]))
        level = Dwells(az, el, frequency_hz=own.frequency_hz, receives=own.receives)
        yield _Suspect("the platform's attitude is left out", self._toward(level))
        yield _Suspect("each dwell's own frequency is left out", toward / np.abs(self._ratios))
        yield _Suspect(
            "the codes to transmit are sent to receive too", toward * np.sign(self._ratios)
        )
        orders: dict[str, Callable[[Codes], Codes]] = {
            "the elements are in reverse order": lambda codes: codes[:, ::-1],
            "the elements are in column order, and not in row order": (
                lambda codes: codes.reshape(-1, ny, nx).swapaxes(1, 2).reshape(codes.shape)
            ),
            "wiring.channels is left out": (
                lambda codes: rig.wiring.to_channels(rig.encoder.with_rest(codes))[:, : nx * ny]
            ),
            "the bits of each code are in reverse order": lambda codes: np.asarray(
                sum((codes >> bit & 1) << bits - 1 - bit for bit in range(bits))
            ),
        }
        for words, undo in orders.items():
            yield _Suspect(words, toward, undo)
        for kind in FEEDS if rig.arrangement.has_rows else ():
            yield _Suspect(f"the codes are for a {kind} feed", toward, feed=Feed(kind, rig.shape))

    def knobs(self) -> Iterator[_Knob]:
        mount, design_hz = self._rig.settings.mount, self._rig.settings.array.frequency_hz
        angles = {"tilt": mount.tilt_deg, "facing": mount.facing_deg, "roll": mount.roll_deg}

        def turned(name: str, angle_deg: float) -> Floats:
            matrix = mount_matrix(*(angles | {name: angle_deg}).values())
            return self._toward(self._dwells, mount=matrix)

        def tuned(hertz: float) -> Floats:
            return self._toward(self._dwells) * hertz / design_hz

        words = f"the frequency is taken as {{:.6g}} Hz, and not {design_hz:.6g} Hz"
        tried = design_hz * np.geomspace(0.2, 5, 1600)
        yield _Knob(f"{words}; or the spacing is off by as much", tried, tuned)
        for name, angle_deg in angles.items():
            words = f"the {name} is taken as {{:g}}°, and not {angle_deg:g}°"
            # Of angles that fit alike, the one nearest the rig's is found first.
            tried = angle_deg + np.array(sorted(np.arange(-180, 180, 0.5), key=abs))
            yield _Knob(words, tried, partial(turned, name))

    def fitted(self, knob: _Knob) -> _Suspect:
        """With the roundest number among those that fit best."""
        phasors, by_distance = self._phasors(self._theirs), np.argsort(np.hypot(*self._places[:2]))
        tried, best = knob.tried, 0.0
        spread = by_distance[:: 1 + len(by_distance) // _SPREAD]
        for elements in (by_distance[:_NEAREST], spread, spread):
            left = [self._variance(phasors, knob.toward(each), elements) for each in tried]
            best = float(tried[np.argmin(np.round(left, 12))])
            tried = best + np.linspace(-2, 2, 41) * np.sort(np.abs(tried - best))[1]
        rounder = (float(f"{best:.{digits}g}") for digits in range(1, 7))
        near = [round(best), *rounder] if abs(best) < 1e3 else list(rounder)
        suspects = [_Suspect(knob.words.format(each), knob.toward(each)) for each in near]
        least = self._variance(phasors, knob.toward(best))
        close = (each for each in suspects if self._variance(phasors, each.toward) < 1.03 * least)
        return next((each for each in suspects if self.exact([each])), next(close, suspects[-1]))

    def exact(self, suspects: Sequence[_Suspect]) -> list[str]:
        """Those that fit, of those that need the fewest words."""
        found = []
        for suspect in suspects:
            theirs = suspect.undo(self._theirs[:, : self._rig.aperture.count])
            for words, steps, rounding in self._roundings(suspect):
                either = (
                    (rounding(steps + fuzz) - theirs) % (1 << self._rig.encoder.bits) == 0
                    for fuzz in (-_FUZZ, _FUZZ)
                )
                matches = np.logical_or(*either)
                if self._explains(matches, suspect):
                    found.append([*filter(None, [suspect.words, *words])])
                    break
        fewest = min(map(len, found), default=0)
        return ["; and ".join(each) or self._plain() for each in found if len(each) == fewest]

    def loose(self, suspects: Sequence[_Suspect]) -> list[str]:
        found = []
        for suspect in (each for each in suspects if each.feed is None):
            codes, count = self._theirs.copy(), self._rig.aperture.count
            codes[:, :count] = np.minimum(
                suspect.undo(codes[:, :count]), self._rig.encoder.states - 1
            )
            if self._variance(self._phasors(codes), suspect.toward) <= min(self._allowed, 0.4):
                found.append(
                    suspect.words or "their beams are ours, but for rounding or a common phase"
                )
        return found

    def _explains(self, matches: np.ndarray, suspect: _Suspect) -> bool:
        """It must give the codes that are not ours, however few those are."""
        count = self._rig.aperture.count
        odd = self._theirs[:, :count] != self.ours[:, :count]
        # A dwell at either end of the schedule has no neighbour to be mistaken for.
        rows = slice(1, -1) if "codes of the one" in suspect.words and len(odd) > 3 else slice(None)
        matches, odd = matches[rows], odd[rows]
        return bool(odd.any() and matches.mean() >= _EXACT and matches[odd].mean() >= 0.9)

    def _roundings(
        self, suspect: _Suspect
    ) -> Iterator[tuple[list[str], Floats, Callable[[Floats], Floats]]]:
        """Its words; each shifter's share, in steps; and how that is made whole."""
        rig = self._rig
        feed, scale = suspect.feed or rig.feed, self._sign * 2.0**rig.encoder.bits
        steps = suspect.toward @ self._places * scale

        def shares(totals: Floats) -> Floats:
            return np.asarray(totals - totals[:, feed.parents] * feed.follows)

        starts = {"": steps, _CENTRED: steps - steps.mean(axis=1, keepdims=True)}
        for (start, totals), (words, rounding) in product(starts.items(), _ROUNDINGS.items()):
            yield [*filter(None, [start, words])], shares(totals), rounding
        spacing = np.array(rig.aperture.spacing_wavelengths)
        for rounding in _ROUNDINGS.values():
            each = rounding(suspect.toward[:, :2] * spacing * scale + _FUZZ)
            yield [_STEP_FIRST], shares(each @ (self._places[:2] / spacing[:, None])), np.rint

    def _plain(self) -> str:
        """For codes that are just the nearest."""
        settings = self._rig.settings
        unheeded = {
            "steering.nulls": settings.steering.nulls,
            "steering.rounding": settings.steering.rounding != "nearest",
            "steering.element_correction": settings.steering.element_correction,
            "shifter.table": settings.shifter.table,
            "shifter.calibration": settings.shifter.calibration,
            "[subarrays]": settings.subarrays,
        }
        if keys := " and ".join(key for key, used in unheeded.items() if used):
            return f"they are the nearest nominal codes, which leave out {keys}"
        return "they differ only at ties, halfway between two codes, where we round up"

    def _ratios_of(self, dwells: Dwells) -> Floats:
        """Of each one's frequency to the design's; negative where its codes turn the other way."""
        if (hertz := tunings_of(self._rig, dwells)) is None:
            return np.ones((len(dwells), 1))
        hertz = np.abs(hertz) if self._rig.settings.shifter.reciprocal else hertz
        return hertz[:, None] / self._rig.parts.design_hz

    def _toward(
        self, dwells: Dwells, ground: Floats | None = None, mount: Floats | None = None
    ) -> Floats:
        ground = ground_vector(dwells.az_deg, dwells.el_deg) if ground is None else ground
        if dwells.attitude_deg is not None:
            ground = to_array(platform_matrix(dwells.attitude_deg), ground)
        return ground @ (self._rig.mount if mount is None else mount).T * self._ratios_of(dwells)

    def _phasors(self, codes: Codes) -> np.ndarray:
        design_hz = self._rig.settings.array.frequency_hz
        delays = [
            self._rig.at(design_hz * abs(ratio)).encoder.delays(beam)
            for (ratio,), beam in zip(self._ratios.tolist(), codes, strict=True)
        ]
        return np.asarray(np.exp(1j * RADIANS_PER_WORD * np.array(delays)))

    def _variance(
        self, phasors: np.ndarray, toward: Floats, elements: np.ndarray | slice = slice(None)
    ) -> float:
        """Of the phases against those for these directions, about each dwell's common phase."""
        left = phasors[:, elements] * np.exp(-2j * np.pi * (toward @ self._places[:, elements]))
        return float(-2 * np.log(np.abs(left.mean(axis=1)).mean() + 1e-12))


def _dwells_at(schedule: Schedule, numbers: np.ndarray) -> Dwells:
    """For numbers that rise. One past either end stands for the dwell at that end."""
    numbers, first, found = np.clip(numbers, 0, len(schedule) - 1), 0, []
    for block in schedule.blocks():
        found.append(block[numbers[(first <= numbers) & (numbers < first + len(block))] - first])
        first += len(block)
    return reduce(joined, filter(len, found))
