"""The simplest account of the errors that never change: offset, ramp, quadratic, periodic, random.

Every mixture of the first four is fitted. A mixture is enough if no larger one does clearly better,
and the one with the fewest numbers is taken. What it leaves beyond the noise is random.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from controller.antenna.columns import Floats
from controller.tools.calibration.findings import wrapped
from controller.tools.diagnosis import ripple
from controller.tools.diagnosis.following import Following
from controller.tools.diagnosis.moving import FALSE_ALARM, Estimate, Moving

_KINDS = ("offset", "ramp", "quadratic", "periodic")


class _Fit(NamedTuple):
    kinds: frozenset[str]
    names: list[str]
    values: Floats
    squares: float
    freedom: int
    frequency: Floats

    @property
    def within_noise(self) -> bool:
        return self.freedom < 1 or bool(special.chdtrc(self.freedom, self.squares) > FALSE_ALARM)


class Fixed:
    """`sizes` are in radians, by the names of `shapes`, which are those at the aperture.

    In a chain, a phase that is common to all elements is the `reference`, and is no fault.
    """

    def __init__(self, places: Floats, following: Following, moving: Moving) -> None:
        self._places, self._spans, self._following = places, np.ptp(places, axis=1), following
        count, steers = places.shape[1], self._spans > 0
        held = following.across(following.stuck.astype(float)) > 0
        self._seen = seen = following.live & ~following.erratic & ~held
        across = 2 * (places.T - places.min(axis=1))[:, steers] / self._spans[steers] - 1
        self.shapes = {
            "offset": following.feed.totals(np.ones(count)),
            **{f"ramp {'xy'[axis]}": places[axis] for axis in np.flatnonzero(steers)},
            "quadratic": np.square(across).sum(axis=1),
            "reference": np.ones(count),
        }
        self._shifters = following.between(self.shapes["offset"])[seen]
        self._weights = 1 / moving.fixed_sigma / np.sqrt(self._shifters)
        self._common_sigma = moving.common_sigma
        self._values = np.append(self._unwrapped(moving.fixed) * self._weights, 0.0)
        if not (fit := self._simplest()).within_noise:  # That doubt does not grow with the scatter.
            self._common_sigma /= (fit.squares / fit.freedom) ** 0.5
            fit = self._simplest()
        self.frequency = fit.frequency
        self.shapes["periodic"] = self._sine(fit.frequency)
        self.sizes, self.frequency_sigma = self._estimates(fit)
        self.left = np.zeros(count)  # across each stretch, of a `random` error
        left = (self._values - self._design(fit.names) @ fit.values)[:-1] / self._weights
        self.residual, self.random = float(np.sqrt(np.square(left).mean())), None
        if not fit.within_noise:
            size = moving.fixed_sigma * max(fit.squares / fit.freedom - 1, 0) ** 0.5
            self.random = Estimate(float(size), float(size / (2 * fit.freedom) ** 0.5))
            self.left[seen], self.residual = left, 0.0

    def aperture(self, *kinds: str) -> Floats:
        """What those add at each element."""
        own = (name for name in self.sizes if name.split()[0] in kinds)
        return sum((self.sizes[name].value * self.shapes[name] for name in own), 0 * self.left)

    def _unwrapped(self, fixed: Floats) -> Floats:
        """In a chain, about their mean. Those fed by the source, from neighbour to neighbour."""
        heads = (self._following.between(self.shapes["reference"]) != 0)[self._seen]
        values = fixed[self._seen]
        middle = (
            np.angle(np.exp(1j * values[~heads & (self._shifters == 1)]).sum()) * self._shifters
        )
        values = wrapped(values - middle) + middle
        if (count := int(heads.sum())) > 1:
            places, own = self._places[:, self._seen][:, heads].T, values[heads]
            apart, near = KDTree(places).query(places, min(count, 9))
            rows = np.repeat(np.arange(count), near.shape[1])
            # Neighbours that differ least are the surest guide.
            costs = (apart * (1 + np.abs(wrapped(own[near] - own[:, None])))).ravel() + 1e-9
            ends = rows.astype(np.int32), near.ravel().astype(np.int32)  # as scipy 1.13 needs
            tree = csgraph.minimum_spanning_tree(coo_array((costs, ends)))
            order, parents = csgraph.breadth_first_order(tree, 0, directed=False)
            for each in order[1:]:
                own[each] = own[parents[each]] + wrapped(own[each] - own[parents[each]])
            values[heads] = own
        return np.asarray(values)

    def _sine(self, frequency: Floats) -> Floats:
        return np.asarray(np.sin(2 * np.pi * frequency @ self._places))

    def _column(self, shape: Floats) -> Floats:
        return np.append(self._following.between(shape)[self._seen] * self._weights, 0.0)

    def _design(self, names: list[str]) -> Floats:
        """Its first column and last row are the doubt that all shifters' constants share."""
        common = np.append(self._shifters * self._weights, 1 / self._common_sigma)
        return np.column_stack([common, *(self._column(self.shapes[name]) for name in names)])

    def _names(self, kinds: frozenset[str]) -> list[str]:
        kinds |= {"reference"} if self._following.feed.chained else set()
        return [name for name in self.shapes if name.split()[0] in kinds]

    def _fitted(self, kinds: frozenset[str], frequency: Floats) -> _Fit:
        self.shapes["periodic"] = self._sine(frequency)
        design = self._design(names := self._names(kinds))
        values, _, rank, _ = np.linalg.lstsq(design, self._values, 1e-9)
        squares = float(np.square(self._values - design @ values).sum())
        numbers = rank + ("periodic" in kinds) * int((self._spans > 0).sum())
        return _Fit(kinds, names, values, squares, len(self._values) - int(numbers), frequency)

    def _with_ripple(self, fit: _Fit, starts: list[Floats]) -> _Fit:
        basis, sizes, _ = np.linalg.svd(self._design(fit.names), full_matrices=False)
        basis = basis[:, sizes > 1e-9 * sizes[0]]
        left = self._values - basis @ (basis.T @ self._values)

        def misfit(frequency: Floats) -> float:
            sine = self._column(self._sine(frequency))
            return float(
                -((left @ sine) ** 2) / (sine @ sine - np.square(basis.T @ sine).sum() + 1e-6)
            )

        return self._fitted(fit.kinds | {"periodic"}, ripple.refined(misfit, starts, self._spans))

    def _starts(self, fit: _Fit) -> list[Floats]:
        left, following = np.zeros(len(self._seen)), self._following
        left[self._seen] = (self._values - self._design(fit.names) @ fit.values)[:-1]
        # A chain shows the differences of a sine. Both they and their sums may find it.
        forms = [left]
        if following.feed.chained:
            fed = np.bincount(following.feed.parents + 1, left, len(left) + 1)[1:]
            forms = [left - fed, following.feed.totals(left)]
        return [each for form in forms for each in ripple.candidates(self._places, form)]

    def _simplest(self) -> _Fit:
        mixtures = (frozenset(each) for size in range(4) for each in combinations(_KINDS[:3], size))
        fits = [self._fitted(kinds, np.zeros(2)) for kinds in mixtures]
        if starts := [*self._starts(fits[0]), *self._starts(fits[-1])]:
            fits += [self._with_ripple(fit, starts) for fit in fits]
        fits = [fit for fit in fits if fit.freedom >= 1] or fits[:1]
        enough = [fit for fit in fits if not any(self._beats(other, fit) for other in fits)]
        most = max(fit.freedom for fit in enough)
        best = min(
            (fit for fit in enough if fit.freedom == most), key=lambda f: (len(f.kinds), f.squares)
        )
        if not (self._following.feed.chained and best.kinds & {"offset", "ramp"}):
            return best
        # An offset in a chain is a ramp but for a common phase, which alone can then decide.
        rivals = {best.kinds - {"ramp"} | {"offset"}, best.kinds - {"offset"} | {"ramp"}}
        return min((fit for fit in enough if fit.kinds in rivals), key=self._oddness, default=best)

    def _oddness(self, fit: _Fit) -> float:
        """How far the reference must be from 0, beyond its doubt. An offset is simpler."""
        reference = self._estimates(fit)[0]["reference"]
        return max(abs(reference.value) - 4 * reference.sigma, 0) + 1e-9 * ("ramp" in fit.kinds)

    def _beats(self, larger: _Fit, fit: _Fit) -> bool:
        more, gained = fit.freedom - larger.freedom, fit.squares - larger.squares
        # In a chain, a ramp holds an offset.
        holds = larger.kinds | (
            {"offset"} if "ramp" in larger.kinds and "reference" in fit.names else set()
        )
        if not fit.kinds <= holds or more < 1 or gained <= 0:
            return False
        tries = 1.0
        if "periodic" in larger.kinds - fit.kinds:
            more, tries = more - int((self._spans > 0).sum()), 4 * float(np.prod(self._spans + 1))
        if larger.within_noise and larger.freedom >= 3:
            return bool(special.chdtrc(more, gained) * tries < FALSE_ALARM)
        ratio = gained / more / max(larger.squares / larger.freedom, 1.0)
        return bool(special.fdtrc(more, larger.freedom, ratio) * tries < FALSE_ALARM)

    def _estimates(self, fit: _Fit) -> tuple[dict[str, Estimate], float]:
        """And the doubt in the ripple's frequency."""
        self.shapes["periodic"] = self._sine(fit.frequency)
        design, sizes = self._design(fit.names), dict(zip(fit.names, fit.values[1:], strict=True))
        if "periodic" in sizes:
            slope = 2 * np.pi * sizes["periodic"] * np.cos(2 * np.pi * fit.frequency @ self._places)
            design = np.column_stack([design, *(self._column(slope * x) for x in self._places)])
        scatter = 1.0 if fit.within_noise else fit.squares / fit.freedom
        sigmas = np.sqrt(np.square(np.linalg.pinv(design, 1e-9)).sum(axis=1) * scatter)[1:]
        for name in ("reference", "offset")[: 1 if "reference" in sizes else 2]:
            sizes |= {name: wrapped(sizes[name])} if name in sizes else {}
        found = zip(sizes.items(), sigmas, strict=False)
        estimates = {name: Estimate(float(size), float(sigma)) for (name, size), sigma in found}
        return estimates, float(np.linalg.norm(sigmas[len(sizes) :]))
