"""What the platform's and the target's motion add to a beam's error."""

from collections.abc import Callable

from controller.antenna.columns import Column, Floats, Rows, picked
from controller.antenna.frames import arc_deg, to_array
from controller.rig.aim import Aim
from controller.rig.rig import Rig
from controller.schedule.schedule import Batch
from controller.verify.measure import Prediction


class Motion:
    """For some of a batch's dwells. Its `aim` is the true one, which may be the `believed`."""

    def __init__(
        self,
        rig: Rig,
        batch: Batch,
        rows: Rows | int,
        believed: Aim,
        predict: Callable[[], Prediction],
    ) -> None:
        """`predict` gives what the controller expects of its codes, for the believed aim."""
        self._rig, self._believed, self._predict = rig, believed, predict
        self._ahead: Floats | None = picked(batch.ahead, rows)
        self.aim, dwells = believed, batch.dwells
        self.attitude_error_deg: Column = 0.0
        if dwells.actual_deg is not None:
            angles = (dwells.az_deg, dwells.el_deg, dwells.actual_deg)
            self.aim = rig.aim(*(picked(each, rows) for each in angles))
            self.attitude_error_deg = self._miss_deg(believed.target, self.aim.target)

    def as_believed(self, prediction: Prediction) -> tuple[Aim, Prediction]:
        """`prediction` is that for the true aim."""
        return self._believed, prediction if self.aim is self._believed else self._predict()

    def figures(self, beam: Floats) -> dict[str, Column]:
        """The columns that apply, for beams in those directions."""
        figures = {}
        if self.aim is not self._believed:
            figures["attitude_error_deg"] = self.attitude_error_deg
        if self._ahead is not None:
            figures["held_error_deg"] = self._miss_deg(beam, to_array(self._rig.mount, self._ahead))
        return figures

    def _miss_deg(self, beam: Floats, target: Floats) -> Column:
        """A line's beam is a cone, whose point nearest the target counts."""
        if (aperture := self._rig.aperture).linear:
            beam = aperture.direction(aperture.t_plane(beam), target)
        return arc_deg(beam, target)
