"""The errors that change from beam to beam: with the code, with the history, and with time.

Each shifter has its own constant and its own gain. What is left of the errors is fitted by terms
that all shifters share, of which only those that stand clear of the noise are kept.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from controller.antenna.columns import Floats
from controller.rig.rig import Rig
from controller.steering.response import States
from controller.tools.diagnosis.following import Following
from controller.tools.diagnosis.memory import USUAL, Memory
from controller.tools.diagnosis.trials import Trials

FALSE_ALARM = 1e-4  # the odds that one test takes noise for a fault
_CLEAR = float(special.ndtri(1 - FALSE_ALARM / 2))
# A model is never exact, so smaller errors than these are not named, however little the noise.
FINEST, _FINEST_GAIN = np.radians(0.05), 5e-4
_MOST_FITTED, _BENDS = 128, (2, 3, 4)


class Estimate(NamedTuple):
    value: float
    sigma: float


class _Fit(NamedTuple):
    terms: list[str]
    values: Floats
    covariance: Floats
    squares: float

    def of(self, term: str) -> Estimate:
        place = self.terms.index(term)
        return Estimate(float(self.values[place]), float(self.covariance[place, place] ** 0.5))


class Moving:
    """Sizes are in radians. `fixed` is what each stretch is left with, at code 0 and time 0."""

    def __init__(self, rig: Rig, trials: Trials, following: Following) -> None:
        self._rig, self._trials, self._following = rig, trials, following
        self._sign = following.way * (1 if rig.encoder.sense == "delay" else -1)
        good = np.flatnonzero(following.good)
        self._some = some = good[:: 1 + len(good) // (_MOST_FITTED + 1)]
        codes = following.codes[:, some]
        self._travel = self.travel(codes) - self.travel(codes).mean(axis=0)
        self._errors = self._rest(following.errors[:, some])
        self._raw = {f"bit {k}": (codes >> k & 1) * 1.0 for k in range(len(trials.bit_phases))}
        self._raw["drift"] = np.outer(trials.times_s, np.ones(len(some)))
        if rig.encoder.states >= 16:
            self._raw |= {f"bend {degree}": self._bend(codes, degree) for degree in _BENDS}
        self._terms = {name: self._rest(term) for name, term in self._raw.items()}
        self.memory = self._remembered()
        shared = self._chosen()
        self.bits = {
            int(term.split()[1]): shared.of(term) for term in shared.terms if "bit" in term
        }
        self.bends = [shared.of(term).value for term in shared.terms if "bend" in term]
        self.drift = shared.of("drift") if "drift" in shared.terms else None
        self._settle(shared)

    def travel(self, codes: States) -> Floats:
        """The signed delay that each code asks for, of which a gain error is a fraction."""
        step_s, states = self._rig.settings.shifter.delay_step_s, 1 << self._rig.encoder.bits
        turns = 1 / states if step_s is None else step_s * self._rig.carrier_hz
        return np.asarray(codes * (2 * np.pi * turns * self._sign))

    def by_code(self, codes: States) -> Floats:
        """What the bits and any bend add."""
        added = np.zeros(codes.shape)
        for bit, size in self.bits.items():
            added += size.value * (codes >> bit & 1)
        for degree, bend in zip(_BENDS, self.bends, strict=False):
            added += bend * self._bend(codes, degree)
        return added

    def by_history(self, history: States, memory: Memory | None = None) -> Floats:
        """For beams × shifters, in the order sent."""
        if (memory := memory or self.memory) is None:
            return np.zeros(history.shape)
        asked_deg = history.astype(float) * (360 / (1 << self._rig.encoder.bits))
        side = self._rig.settings.shifter.approach
        if side != "direct":
            asked_deg = asked_deg.repeat(2, axis=0)
            asked_deg[::2] = (side == "above") * (360 - 360 / (1 << self._rig.encoder.bits))
        added_deg = memory.added_deg(asked_deg)
        return np.asarray(
            self._sign * np.radians(added_deg if side == "direct" else added_deg[1::2])
        )

    def _bend(self, codes: States, degree: int) -> Floats:
        curve = legendre.Legendre.basis(degree, domain=[0, self._rig.encoder.states - 1])
        return np.asarray(curve(codes) - curve(0))

    def _slopes(self, values: Floats) -> Floats:
        squares = np.maximum(np.square(self._travel).sum(axis=0), 1e-30)
        return np.asarray((values * self._travel).sum(axis=0) / squares)

    def _rest(self, values: Floats) -> Floats:
        """With each shifter's own constant and gain taken out; flat."""
        return np.ravel(values - values.mean(axis=0) - self._slopes(values) * self._travel)

    def _fit(self, terms: Collection[str]) -> _Fit:
        design = np.array([self._terms[term] for term in terms]).reshape(-1, len(self._errors))
        inverse = np.linalg.pinv(design @ design.T, 1e-11, hermitian=True)
        values = inverse @ (design @ self._errors)
        squares = float(np.square(self._errors - values @ design).sum())
        return _Fit([*terms], values, inverse * self._variance(squares), squares)

    def _variance(self, squares: float) -> float:
        return max(squares / (len(self._errors) - 2 * len(self._some)), float(FINEST) ** 2)

    def _history_term(self, memory: Memory) -> Floats:
        history = self._trials.history[:, self._following.source[self._some]]
        return self.by_history(history, memory)[-len(self._trials.codes) :]

    def _remembered(self) -> Memory | None:
        """Of the two laws, the one that fits better, if either does; as the term "memory"."""
        if self._rig.settings.shifter.delay_step_s:
            return None
        others, tried = list(self._terms), []
        for memory in USUAL:
            for turn in range(4):
                term = self._history_term(memory)
                wider = memory._replace(saturation_deg=1.05 * memory.saturation_deg)
                self._terms["memory"] = self._rest(term)
                self._terms["wider"] = self._rest(self._history_term(wider) - term) / 0.05
                fit = self._fit([*others, "memory", "wider"])
                size, more = fit.of("memory"), fit.of("wider")
                width_deg = size.value * memory.hysteresis_deg
                if size.value < _CLEAR * size.sigma or width_deg < np.degrees(FINEST):
                    break
                growth = np.clip(more.value / size.value, -0.2, 0.5) * (
                    abs(more.value) > 4 * more.sigma
                )
                saturation_deg = float(np.clip(memory.saturation_deg * (1 + growth), 380, 3600))
                memory = memory._replace(
                    hysteresis_deg=min(width_deg, 60), saturation_deg=saturation_deg
                )
                if turn == 3 or (abs(size.value - 1) < 0.02 and abs(growth) < 0.01):
                    tried.append((fit.squares, memory))
                    break
        self._terms = {name: self._terms[name] for name in others}
        if not tried:
            return None
        memory = min(tried, key=lambda pair: pair[0])[1]
        self._raw["memory"] = self._history_term(memory)
        self._terms["memory"] = self._rest(self._raw["memory"])
        return memory

    def _chosen(self) -> _Fit:
        """Terms come in one by one, the strongest first; and go if later ones do better."""
        always = [term for term in ("drift", "memory") if term in self._terms]
        groups = [[term] for term in self._terms if "bit" in term]
        groups += filter(None, [[term for term in self._terms if "bend" in term]])
        kept: list[list[str]] = []

        def fit_of(some: list[list[str]]) -> _Fit:
            return self._fit([*always, *(term for group in some for term in group)])

        def worth(group: list[str], without: _Fit, within: _Fit) -> float:
            gained = (without.squares - within.squares) / self._variance(within.squares)
            size = max(abs(within.of(term).value) for term in group)
            return float(gained - special.chdtri(len(group), FALSE_ALARM)) if size > FINEST else -1

        while others := [group for group in groups if group not in kept]:
            before = fit_of(kept)
            fits = [fit_of([*kept, group]) for group in others]
            worths = np.array([worth(g, before, fit) for g, fit in zip(others, fits, strict=True)])
            if worths.max() <= 0:
                break
            # Of two bits, either can stand in for the other and a gain. Less gain is simpler.
            equals = np.flatnonzero(worths >= worths.max() - 1e-3 * worths.max())
            kept.append(others[min(equals, key=lambda k: abs(self._mean_gain(fits[k])))])
        for group in kept.copy():
            rest = [each for each in kept if each is not group]
            kept = rest if worth(group, fit_of(rest), fit_of(kept)) <= 0 else kept
        if not self._drifts(fit := fit_of(kept)):
            always.remove("drift")
            fit = fit_of(kept)
        return fit

    def _mean_gain(self, fit: _Fit) -> float:
        shared = sum(v * self._raw[term] for term, v in zip(fit.terms, fit.values, strict=True))
        return float(self._slopes(self._following.errors[:, self._some] - shared).mean())

    def _drifts(self, fit: _Fit) -> bool:
        """A reference that jitters moves all phases together, so each beam counts only once."""
        times_s, rate = self._trials.times_s, fit.of("drift")
        left = self._errors - fit.values @ np.array([self._terms[term] for term in fit.terms])
        by_beam = left.reshape(len(times_s), -1).mean(axis=1)
        sigma = max(by_beam.std() / max(times_s.std(), 1e-30) / len(times_s) ** 0.5, rate.sigma)
        return bool(abs(rate.value) > _CLEAR * sigma and abs(rate.value) * np.ptp(times_s) > FINEST)

    def _settle(self, shared: _Fit) -> None:
        """Each shifter's own gain, and then what is fixed."""
        trials, following, good = self._trials, self._following, self._following.good
        if self.memory is not None:
            width_deg = shared.of("memory").value * self.memory.hysteresis_deg
            self.memory = self.memory._replace(hysteresis_deg=float(np.clip(width_deg, 0, 60)))
        codes, moves = following.codes, ~following.stuck
        past = self.by_history(trials.history[:, following.source])[-len(codes) :]
        added = (self.by_code(codes) + past) * moves
        added += trials.times_s[:, None] * (self.drift.value if self.drift else 0.0)
        errors, travel = following.errors - following.across(added), self.travel(codes) * moves
        arms = travel - travel.mean(axis=0)
        gains = (errors * arms).sum(axis=0) / np.maximum(np.square(arms).sum(axis=0), 1e-30)
        sigma, count = self._variance(shared.squares) ** 0.5, int(good.sum())
        own_sigma = sigma / float(np.sqrt(np.square(arms[:, good]).sum(axis=0).mean()))
        ratio = float(gains[good].var() * count / own_sigma**2)
        spreads = count > 1 and special.chdtrc(count - 1, ratio) < 10 * FALSE_ALARM
        self.spread = float(gains[good].std(ddof=1)) if spreads else 0.0
        slopes = np.array([self._slopes(self._raw[term]).mean() for term in shared.terms])
        doubt = max(self.spread, own_sigma) ** 2 / count + slopes @ shared.covariance @ slopes
        mean = Estimate(float(gains[good].mean()), float(doubt) ** 0.5)
        clear = special.stdtrit(count - 1, 1 - FALSE_ALARM / 2) if spreads else _CLEAR
        self.gain = mean if abs(mean.value) > max(clear * mean.sigma, _FINEST_GAIN) else None
        self.gains = np.where(good & spreads, gains, mean.value)
        seen = following.live & ~following.erratic
        for element in np.flatnonzero(seen & ~following.alone & spreads).tolist():
            shifters = [each for each in following.stretch(element) if moves[each]]
            centred = errors[:, element] - errors[:, element].mean()
            self.gains[shifters] = np.linalg.lstsq(arms[:, shifters], centred)[0]
        # A spread that is too small to show would otherwise pass for a pattern in the constants.
        errors -= following.across(np.where(good, gains, self.gains) * travel)
        self.fixed = errors.mean(axis=0)
        # Across a stretch that starts at an element, the noise of two phases adds.
        phases = 1 + (following.between(np.ones(len(moves))) == 0)
        self.residual = float(np.sqrt((errors.var(axis=0) / phases)[seen].mean()))
        lever = abs(float(travel[:, good].mean())) * own_sigma
        self.fixed_sigma = max(1.15 * np.hypot(sigma / len(codes) ** 0.5, lever), FINEST / 4)
        starts = np.array([self._raw[term].mean() for term in shared.terms])
        starts = starts - slopes * float(travel[:, self._some].mean())
        self.common_sigma = float(
            np.sqrt(starts @ shared.covariance @ starts + lever**2 / count + (FINEST / 4) ** 2)
        )
