"""Setting beams by hand."""

import time
from typing import Any

import numpy as np

from controller.antenna.frames import ground_angles, ground_vector, to_array, to_ground
from controller.antenna.geometry import within
from controller.report.pictures.pattern_source import lengths_wavelengths
from controller.serve.console.recorder import Recorder
from controller.serve.console.setup import Setup
from controller.serve.console.view import View
from controller.verify.result import Result, Results

_NORMAL = np.array([0.0, 0.0, 1.0])
_LOBES_ASIDE = 3.5


class Hand:
    """A simulated bank's time is that since the console started."""

    def __init__(self, setup: Setup, view: View, recorder: Recorder) -> None:
        self._setup, self._view, self._recorder = setup, view, recorder
        self._started_s = time.perf_counter()
        self.frequency_hz: float | None = None
        self.parked = False  # From a park, nothing moves the beam until the user steers again.

    def steer(self, az_deg: float, el_deg: float, *, follow: bool = True, **more: Any) -> None:
        array, time_s = self._setup.array, round(time.perf_counter() - self._started_s, 6)
        more = {"frequency_hz": self.frequency_hz} | more
        results = Results.of_rows([array.steer(az_deg, el_deg, time_s=time_s, **more)])
        self._view.add(results, follow=follow)
        self._view.news.set()
        self._recorder.add(array, results)

    def ahead(self) -> None:
        """A first beam, along the normal."""
        az_deg, el_deg = ground_angles(to_ground(self._setup.array.faces[0].rig.mount, _NORMAL))
        self.steer(round(az_deg, 6), round(el_deg, 6))

    def beside_the_beam(self, count: int) -> tuple[float, float]:
        """Where a new null starts, after `count` others: toward the normal, off the main lobe."""
        rig, dwell = self._setup.array.faces[self._view.face].rig, self.held()[-1:]
        toward = (
            to_array(rig.mount, ground_vector(dwell[0].az_deg, dwell[0].el_deg))
            if dwell
            else _NORMAL
        )
        lengths = lengths_wavelengths(rig.aperture)
        step = np.clip(_LOBES_ASIDE / lengths.max(), 0.2, 0.5) * (1 + count / 2)
        t, axis = toward[:2].copy(), int(lengths.argmax())
        t[axis] -= np.copysign(step, t[axis])
        t = within(t, 0.98)
        az_deg, el_deg = ground_angles(to_ground(rig.mount, np.append(t, np.sqrt(1 - t @ t))))
        return round(float(az_deg), 1), round(float(el_deg), 1)

    def held(self) -> list[Result]:
        """The dwell that each face holds, with that of the face that is shown last."""
        faces = self._setup.array.faces
        order = sorted(range(len(faces)), key=lambda place: place == self._view.face)
        seen = (faces[place].latest.glimpse() for place in order)
        return [each.result for each in seen if each and each.result]

    def again(self, held: list[Result], **changed: Any) -> None:
        """Set those dwells anew, as the rig and the bank now are."""
        for dwell in () if self.parked else held:
            names = ("heading_deg", "pitch_deg", "roll_deg")
            own = {name: getattr(dwell, name) or 0.0 for name in names}
            own |= {name: getattr(dwell, name) for name in ("frequency_hz", "tx_rx", "label")}
            self.steer(dwell.az_deg, dwell.el_deg, follow=False, **own | changed)

    def tune(self, frequency_hz: float | None) -> None:
        for face in self._setup.array.faces if frequency_hz else ():
            face.tuner.admit(frequency_hz or 0.0)
        self.again(self.held(), frequency_hz=frequency_hz)
        self.frequency_hz = frequency_hz
