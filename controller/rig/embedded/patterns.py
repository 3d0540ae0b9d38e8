"""From the files that a rig names to `Embedded` patterns in the array's frame."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from controller.antenna.columns import Complexes, Floats
from controller.antenna.coupling import Embedded, Surface
from controller.antenna.geometry import Geometry
from controller.antenna.surfaces import Arc, Sphere
from controller.errors import InputError
from controller.files.source import Source
from controller.rig.embedded.ffd import read_ffd
from controller.rig.embedded.nec import is_nec, read_nec
from controller.rig.embedded.samples import Samples
from controller.rig.embedded.table import read_table
from controller.rig.files import NEAR, at_frequency, by_number, entries_of, source_of
from controller.rig.origin import Origin
from controller.rig.settings import ArraySettings

KEY = "array.element_patterns"
# By the file's axis that is the normal: rows of the array's x, y and z in the file's frame.
_AXES = {
    "z": [(1, 0, 0), (0, 1, 0), (0, 0, 1)],
    "-z": [(1, 0, 0), (0, -1, 0), (0, 0, -1)],
    "y": [(1, 0, 0), (0, 0, -1), (0, 1, 0)],
    "-y": [(1, 0, 0), (0, 0, 1), (0, -1, 0)],
    "x": [(0, 0, -1), (0, 1, 0), (1, 0, 0)],
    "-x": [(0, 0, 1), (0, 1, 0), (-1, 0, 0)],
}
_ALIKE = 0.6  # Once their places are taken out, real elements' patterns correlate far better.
_BETTER = 1.15  # A pattern that fits another element's place by so much more is that element's.
_LEAST_ANGLES, _MOST_CHECKED = 4, 2003
_SOLVERS = (".ffd", ".out", ".txt")


class Patterns:
    """Those of the nearest frequency in the files serve for each of the rig's."""

    def __init__(self, array: ArraySettings, origin: Origin, geometry: Geometry) -> None:
        named = origin.files(KEY)
        how = array.element_patterns_columns, array.element_patterns_select
        source = source_of(named[0], KEY, *how)
        self.files = _in_folder(named[0]) if len(named) == 1 and named[0].is_dir() else named
        self._path, self._geometry, self._design_hz = named[0], geometry, array.frequency_hz
        self._samples: dict[float, list[Samples]] = {}
        for file in self.files:
            for each in _read(source if file == named[0] else Source(file, source.options)):
                self._samples.setdefault(each.frequency_hz or array.frequency_hz, []).append(each)
        self._hertz, self._made = np.array(list(self._samples)), dict[float, Embedded]()
        source.form[:] = source.form or ["a field solver's output"]
        kept = at_frequency(source, self._hertz, array.frequency_hz, each_dwell=True)
        nearest = float(self._hertz[kept][0])
        first, self._normal = self._samples[nearest][0], array.element_patterns_normal or "z"
        if (
            geometry.linear
            and not array.element_patterns_normal
            and (abs(first.theta_deg) == 90).all()
        ):
            self._normal = "y" if geometry.steers[0] else "x"  # The only cut lies in its x-y plane.
        source.form.append(f"the normal along its {self._normal} axis")
        self.at(nearest)
        self.notes = source.notes(geometry.count, "embedded pattern")

    def covers(self, frequency_hz: float) -> bool:
        return bool(np.abs(self._hertz / frequency_hz - 1).min() <= NEAR)

    def at(self, frequency_hz: float) -> Embedded:
        nearest = float(self._hertz[np.abs(self._hertz - frequency_hz).argmin()])
        if nearest not in self._made:
            self._made[nearest] = self._embedded(self._samples[nearest], nearest / self._design_hz)
        return self._made[nearest]

    def _embedded(self, elements: list[Samples], ratio: float) -> Embedded:
        geometry, axes = self._geometry.scaled(ratio), np.array(_AXES[self._normal], float)
        if len(elements) != geometry.count:
            raise InputError(
                f"{self._path}: has {len(elements):,} patterns at {ratio * self._design_hz:.6g} "
                f"Hz, and the array has {geometry.count:,} elements. Give one for each."
            )
        theta, phi, fields = _on_common_angles(elements)
        if 0 < np.degrees(max(np.ptp(theta), np.ptp(phi))) < 6.3:
            raise InputError(
                f"{self._path}: its angles span less than 6.3°. Give degrees, or put _rad in the "
                "headings."
            )
        own = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], 1)
        directions = own @ axes.T
        front = directions[:, 2] > -1e-9
        if not np.abs(fields[front]).any():
            raise self._askew("has no field in front of the array")
        copolar = fields[..., 0] if fields.shape[-1] == 1 else _copolar(theta, phi, fields, axes)
        waves = np.exp(2j * np.pi * directions @ geometry.positions)
        self._check_places(copolar[front], waves[front])
        patterns = Embedded(copolar / waves, self._surface(own, directions, axes))
        normal = np.array([0.0, 0.0, 1.0])
        if patterns.lacks(normal) or patterns.field(normal) < 0.1:
            raise self._askew("has little or no field along the array's normal")
        return patterns

    def _check_places(self, fields: Complexes, waves: Complexes) -> None:
        """With its place taken out, each pattern should be like the others."""
        some = slice(None, None, 1 + len(fields) // _MOST_CHECKED)
        fields, waves = fields[some], waves[some]
        fit, unplaced, reversed_ = map(_likeness, (fields / waves, fields, fields * waves))
        why = "List them in element order, and check the spacing, the frequency and the axes"
        if unplaced > max(_ALIKE, reversed_, fit + 1e-3):
            why = "Each seems to be referred to its own element: refer all to one origin"
        elif reversed_ > max(_ALIKE, fit + 1e-3):
            why = (
                "Either they are listed in reverse, or a delay is a positive phase in them, where "
                "it must be a negative one"
            )
        elif fit >= _ALIKE:
            common = np.linalg.svd(fields / waves, full_matrices=False)[0][:, :1]
            fits = np.abs((fields * common.conj()).T @ waves.conj())  # patterns × places
            if not len(astray := np.flatnonzero(fits.max(axis=1) > _BETTER * fits.diagonal())):
                return
            why = f"Pattern {astray[0]} fits element {fits[astray[0]].argmax()}. {why}"
        raise InputError(f"{self._path}: its phases do not fit the elements' places. {why}.")

    def _surface(
        self, own: Floats, directions: Floats, axes: Floats
    ) -> Callable[[Floats], Surface]:
        geometry, front = self._geometry, np.flatnonzero(directions[:, 2] > -1e-9)
        axis = int(geometry.steers.argmax())
        if geometry.linear and np.abs(directions[front, 1 - axis]).max() < 1e-6:
            angles = np.degrees(np.arctan2(directions[front, axis], np.abs(directions[front, 2])))
            angles, rows = np.unique(angles.round(5), return_index=True)
            if len(angles) >= _LEAST_ANGLES:
                return partial(Arc, axis, angles, front[rows])
        # Behind a ground plane the field is cut off, and a spline through that edge would ring.
        kept = front if self._normal.endswith("z") else np.arange(len(own))
        x, y, z = own[kept].T
        theta_deg = np.degrees(np.arctan2(np.hypot(x, y), z)).round(4)
        phi_deg, pole = np.degrees(np.arctan2(y, x)).round(4) % 360, theta_deg % 180 == 0
        thetas, phis = np.unique(theta_deg), np.unique(phi_deg[~pole])
        if min(len(thetas), len(phis)) >= _LEAST_ANGLES and len(thetas) * len(phis) < 9 * len(kept):
            rows, down = np.full((len(thetas), len(phis)), -1), np.searchsorted(thetas, theta_deg)
            rows[down[~pole], np.searchsorted(phis, phi_deg[~pole])] = kept[~pole]
            rows[down[pole]] = kept[pole, None]
            if (rows >= 0).all():
                return partial(Sphere, axes, thetas, phis, rows)
        cut = ", or else lie in one cut through the line and its normal" * geometry.linear
        raise InputError(
            f"{self._path}: its directions must fill a grid of at least {_LEAST_ANGLES} values of "
            f"θ by {_LEAST_ANGLES} of φ, in degrees{cut}."
        )

    def _askew(self, what: str) -> InputError:
        return InputError(
            f"{self._path}: {what}, with the file's {self._normal} axis taken as the normal. "
            f"Name the right axis in {KEY}_normal."
        )


def _in_folder(folder: Path) -> list[Path]:
    for suffix in _SOLVERS:
        if files := [each for each in entries_of(folder) if each.suffix.lower() == suffix]:
            return by_number(files)
    raise InputError(f"{folder}: needs an .ffd file, or NEC's .out, for each element.")


def _read(source: Source) -> list[Samples]:
    if source.path.suffix.lower() == ".ffd":
        return read_ffd(source.path)
    return read_nec(source.path) if is_nec(source.head) else read_table(source)


def _on_common_angles(elements: list[Samples]) -> tuple[Floats, Floats, Complexes]:
    """θ and φ in radians, and the fields as directions × elements × components."""
    angles, fields = [], []
    for each in elements:
        order = np.lexsort((each.phi_deg.round(4), each.theta_deg.round(4)))
        angles.append(np.array([each.theta_deg[order], each.phi_deg[order]]))
        fields.append(each.fields[order])
        if fields[-1].shape != fields[0].shape or np.abs(angles[-1] - angles[0]).max() > 1e-3:
            raise InputError(
                f"{each.where}: has other directions than the first element, {len(order):,} "
                f"against {len(fields[0]):,}. Give every element the same ones."
            )
    repeated = ~np.diff(angles[0].round(4)).any(axis=0)
    every = np.stack(fields, axis=1)
    if (np.abs(np.diff(every, axis=0)[repeated]) > 1e-3 * np.abs(every).max()).any():
        raise InputError(
            f"{elements[0].where}: a direction comes twice, with different fields. Give one "
            "polarisation, and a column frequency_hz if there are several frequencies."
        )
    return np.radians(angles[0][0]), np.radians(angles[0][1]), every


def _copolar(theta: Floats, phi: Floats, fields: Complexes, axes: Floats) -> Complexes:
    """By Ludwig's third definition, in the polarisation that is strongest toward the normal."""
    sine, cosine = np.sin(theta), np.cos(theta)
    units = [
        [cosine * np.cos(phi), cosine * np.sin(phi), -sine],
        [-np.sin(phi), np.cos(phi), 0 * phi],
        [sine * np.cos(phi), sine * np.sin(phi), cosine],
    ]
    down, around, out = np.einsum("ij,kjd->kdi", axes, units)
    vectors = fields[..., :1] * down[:, None] + fields[..., 1:] * around[:, None]
    # These are the parts along x and y, once the direction has been turned back to the normal.
    tilt = out[:, :2] / np.maximum(1 + out[:, 2:], 1e-9)
    parts = vectors[..., :2] - vectors[..., 2:] * tilt[:, None]
    near = (parts * np.maximum(out[:, 2], 0)[:, None, None] ** 4).reshape(-1, 2)
    return np.asarray(parts @ np.linalg.eigh(near.T @ near.conj())[1][:, -1].conj())


def _likeness(fields: Complexes) -> float:
    """The mean correlation of each element's pattern with that of the strongest: 1 if alike."""
    sizes = np.linalg.norm(fields, axis=0)
    strongest = fields[:, sizes.argmax()]
    others = np.abs(strongest.conj() @ fields).sum() - sizes.max() ** 2
    return float(others / ((sizes.sum() - sizes.max()) * sizes.max() + 1e-300))
