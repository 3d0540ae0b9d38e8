"""One dwell's beam as its codes should make it, which measured levels are set against."""

from functools import cached_property

import numpy as np

from controller.antenna.columns import Column, Floats, picked
from controller.antenna.excitation import Excitation
from controller.antenna.frames import ground_angles, ground_vector, to_array, to_ground
from controller.antenna.sidelobes import radiator
from controller.rig.plan import Plan
from controller.rig.rig import Rig
from controller.steering.encoder import Codes
from controller.verify.limits import allowed_deg
from controller.verify.measure import predict


class Expected:
    """For a plan of one reachable dwell. Directions are in the array's frame.

    A **place** is a direction's T, less the target's, in the design's half-widths.
    """

    def __init__(self, rig: Rig, plan: Plan) -> None:
        self.rig, self.plan, self.aim, self.codes = rig, plan, plan.aim.rows(0), plan.codes[0]
        self.geometry = geometry = rig.observed
        self.prediction = predict(
            rig, self.aim, plan.wanted.delays[0], self.codes, picked(plan.allowed_for, 0)
        )
        self.limit_deg = float(allowed_deg(rig, self.aim.scan_deg))
        self.target_deg = float(plan.batch.dwells.az_deg[0]), float(plan.batch.dwells.el_deg[0])
        widths = [geometry.half_width(axis) if geometry.steers[axis] else 1.0 for axis in (0, 1)]
        self.half_t = np.nan_to_num(widths, nan=1.0)
        self._source = radiator(geometry, rig.element, self.aim.target)

    def direction(self, az_deg: Column, el_deg: Column) -> Floats:
        return to_array(self.aim.matrix, ground_vector(*np.broadcast_arrays(az_deg, el_deg)))

    def angles(self, direction: Floats) -> tuple[Column, Column]:
        return ground_angles(to_ground(self.aim.matrix, direction))

    def place(self, direction: Floats) -> Floats:
        t_plane = self.geometry.t_plane
        return np.asarray((t_plane(direction) - t_plane(self.aim.target)) / self.half_t)

    def direction_at(self, place: Floats) -> Floats:
        """NaN outside visible space."""
        t = self.geometry.t_plane(self.aim.target) + place * self.half_t
        return self.geometry.direction(t, self.aim.target)

    def level_db(self, directions: Floats) -> Floats:
        """Against its peak."""
        element = np.maximum(self.rig.element.field(directions), 1e-12)
        return np.asarray(
            self.factor_db(self.place(directions)) + 20 * np.log10(element / self._peak)
        )

    def factor_db(self, places: Floats, codes: Codes | None = None) -> Floats:
        """Eq. 1 alone, in view or not. Other `codes` than its own may be given."""
        excitation, reader = self.prediction.excitation, self.rig.reader
        if codes is not None:
            errors = reader.delays(codes) - self.prediction.wanted
            excitation = Excitation(excitation.geometry, errors, reader.amplitudes(codes))
        t = self.geometry.t_plane(self.aim.target) + places * self.half_t
        factor = self._source.factor(self._source.terms(excitation.currents), self.aim.t, t)
        return np.asarray(20 * np.log10(np.maximum(factor, 1e-12)))

    @cached_property
    def _peak(self) -> float:
        beam = self.prediction.beam.direction
        toward = np.array([self.aim.target, beam if np.isfinite(beam).all() else self.aim.target])
        fields = 10 ** (self.factor_db(self.place(toward)) / 20) * self.rig.element.field(toward)
        return max(float(fields.max()), 1e-12)
