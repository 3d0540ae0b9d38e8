"""The elements that a rig's `[array]` describes: where each lies, and its weight in the taper."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.antenna.columns import Floats
from controller.antenna.geometry import Geometry
from controller.antenna.grid import Grid
from controller.antenna.lattice import Lattice, places_of
from controller.antenna.scatter import Scatter
from controller.antenna.tapers import radial_weights, taper_weights
from controller.rig.complaints import Misfit
from controller.rig.files import source_of
from controller.rig.origin import Origin
from controller.rig.positions import Positions, read_positions
from controller.rig.settings import LIGHT_M_PER_S, ArraySettings, Settings

Numbers = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Arrangement:
    """With no whole rows, `shape` is elements × 1. With no lattice, so are the `sites`."""

    array: ArraySettings
    shape: tuple[int, int]
    sites: Numbers  # 2 × elements: each one's [m, n]
    positions: Positions | None = None
    files: tuple[Path, ...] = ()

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def has_rows(self) -> bool:
        return self.shape == (self.array.nx, self.array.ny)

    @property
    def places(self) -> Floats:
        """2 × elements, in spacings."""
        if self.positions is None:
            return places_of(self.sites, self.array.lattice == "triangular")
        places = self.positions.wavelengths[:2] / self.positions.spacing
        return np.asarray(places - places.min(axis=1, keepdims=True))

    @property
    def span_wavelengths(self) -> Floats:
        """Along x and y."""
        spacing = self.array.spacing if self.positions is None else self.positions.spacing
        return np.asarray(np.ptp(self.places, axis=1) * spacing)

    def describe(self) -> str:
        array = self.array
        if self.positions is not None:
            return f"{self.count:,} elements from {self.files[0].name}"
        lattice = f"{array.nx} × {array.ny}{' triangular' * (array.lattice == 'triangular')}"
        return lattice if self.has_rows else f"{self.count:,} elements of a round {lattice}"

    def geometry(self, faintest: float = 0.0) -> Geometry:
        """No weight is less than the `faintest` that can be set."""
        array, weights = self.array, self.weights()
        plain = self.has_rows and array.lattice == "rectangular" and isinstance(array.taper, str)
        geometry: Geometry
        if plain and weights.min() >= faintest:
            geometry = Grid(*self.shape, array.spacing, array.taper, array.sidelobe_db)
        else:
            geometry = self.part(np.arange(self.count), np.maximum(weights, faintest))
        lit = np.ptp(self.places[:, weights > 1e-3], axis=1) > 0
        axes = np.flatnonzero(geometry.steers).tolist()
        if (lit != geometry.steers).any() or (
            not plain and any(math.isnan(geometry.half_width(axis)) for axis in axes)
        ):
            raise Misfit(self._taper_key, "leaves too few elements lit to make a beam")
        return geometry

    def part(self, members: Numbers, weights: Floats) -> Geometry:
        """Some of the elements, as an array of their own."""
        if (positions := self.positions) is None:
            triangular = self.array.lattice == "triangular"
            return Lattice(self.sites[:, members], weights, self.array.spacing, triangular)
        heights = positions.wavelengths[2, members] / positions.spacing
        spacing, raised = (positions.spacing, positions.spacing), bool(np.ptp(heights))
        return Scatter(self.places[:, members], weights, spacing, heights if raised else None)

    def weights(self) -> Floats:
        """The taper, with the largest at 1."""
        array, own = self.array, self.positions and self.positions.weights
        if own is not None and array.taper != "uniform":
            raise Misfit("array.taper", "the positions have a weight column. Remove one of the two")
        if isinstance(array.taper, list):
            if len(array.taper) != self.count:
                raise Misfit(
                    "array.taper", f"has {len(array.taper):,} weights for {self.count:,} elements"
                )
            own = np.array(array.taper, float)
        if isinstance(own, np.ndarray):
            if not own.any():
                raise Misfit(self._taper_key, "every weight is 0")
            return np.asarray(own / own.max())
        if self.has_rows:
            x, y = (taper_weights(count, array.taper, array.sidelobe_db) for count in self.shape)
            return np.asarray(np.outer(x, y), float).ravel()
        if array.taper == "chebyshev":
            raise Misfit("array.taper", 'Chebyshev\'s design needs whole rows. Choose "taylor"')
        linear = not np.ptp(self.places, axis=1).all()
        radius = _radii(self.places)
        if radius.max() > 1:  # The ellipse grows to take in the corners.
            radius /= radius.max() * (1 + 1 / np.ptp(self.places, axis=1).max())
        return radial_weights(radius, array.taper, array.sidelobe_db, linear=linear)

    def subarrays(self, size: list[int] | None) -> Numbers:
        """Each element's delay line, numbered from 0."""
        own = self.positions and self.positions.subarrays
        if self.positions is not None and (size is not None or own is None):
            raise Misfit("subarrays", "with positions, give them a subarray column, and no size")
        if isinstance(own, np.ndarray):
            return own
        if size is None:
            raise Misfit("subarrays", "size is missing. Give each one's elements, as in [8, 8]")
        m, n = self.sites // np.array(size)[:, None]
        return np.unique(m * (n.max() + 1) + n, return_inverse=True)[1]

    @property
    def _taper_key(self) -> str:
        given = self.positions is not None and self.positions.weights is not None
        return "array.positions" if given else "array.taper"


def arrangement_of(settings: Settings, origin: Origin) -> Arrangement:
    array, mount = settings.array, settings.mount
    if array.nx is not None and array.ny is not None:
        sites = np.indices((array.nx, array.ny)).reshape(2, -1)
        if array.outline == "round":
            inside = (
                _radii(places_of(sites, array.lattice == "triangular"), (array.nx, array.ny)) <= 1
            )
            if not inside.all():
                return Arrangement(array, (int(inside.sum()), 1), sites[:, inside])
        return Arrangement(array, (array.nx, array.ny), sites)
    key = "array.positions"
    source = source_of(origin.file(key), key, array.positions_columns, array.positions_select)
    positions = read_positions(source, LIGHT_M_PER_S / array.frequency_hz)
    if positions.level and (mount.tilt_deg or mount.facing_deg % 360 or mount.roll_deg % 360):
        raise Misfit(
            "mount",
            f"{source.path.name} gives east and north, so the array lies level and faces north. "
            "Set the mount's angles to 0, or name the columns x_m and y_m",
        )
    count = positions.wavelengths.shape[1]
    sites = np.indices((count, 1)).reshape(2, -1)
    return Arrangement(array, (count, 1), sites, positions, (source.path,))


def _radii(places: Floats, widths: tuple[int, int] | None = None) -> Floats:
    """From the middle, with 1 on the ellipse that fits in the aperture.

    Unless it has other `widths`, that reaches half a spacing past the outermost elements.
    """
    middle = (places.max(axis=1) + places.min(axis=1)) / 2
    halves = (np.ptp(places, axis=1) + 1 if widths is None else np.array(widths)) / 2
    return np.asarray(np.hypot(*(places - middle[:, None]) / halves[:, None]))
