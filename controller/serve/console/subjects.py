"""What a page can be a view of: a controller's faces, or a simulator's own banks."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from controller.link.readings import PHASES, Readings
from controller.rig.rig import Rig
from controller.run.controller import Controller
from controller.run.glimpse import Glimpse


class LinkState(NamedTuple):
    name: str
    up: bool
    answers: bool  # whether anything is read back, to show that the device is there
    simulates: str | None  # the shifter model, for a simulated bank
    counts: dict[str, int]


class Subject(Protocol):
    """Any thread may ask, and none of these waits for the device."""

    @property
    def rig(self) -> Rig: ...

    def glimpse(self, face: int) -> Glimpse | None:
        """The same object until there is news."""

    def link(self) -> LinkState: ...


class Steered:
    def __init__(self, array: Callable[[], Controller]) -> None:
        """The controller is asked for each time, since a console may build a new simulator."""
        self._array = array

    @property
    def rig(self) -> Rig:
        return self._array().rig

    def glimpse(self, face: int) -> Glimpse | None:
        return self._array().faces[face].latest.glimpse()

    def link(self) -> LinkState:
        array = self._array()
        answers = all(face.link.capabilities.reads != "none" for face in array.faces)
        return LinkState(
            array.link, not array.down, answers, array.shifter_model, array.link_counts
        )


class Simulated:
    """Its glimpses are of the aperture itself, and have no target."""

    def __init__(self, rig: Rig, link: str, model: str, service: Any) -> None:
        """`service` is a `hwsim.service.Service`."""
        self.rig, self._link, self._model, self._service = rig, link, model, service
        self._seen: tuple[object, Glimpse | None] = None, None

    def glimpse(self, face: int) -> Glimpse | None:
        if self._seen[0] != (changes := self._service.changes()):
            self._seen = changes, self._of(self._service.holding())
        return self._seen[1]

    def link(self) -> LinkState:
        return LinkState(self._link, True, True, self._model, {"beams": self._service.commits()})

    def _of(self, banks: Sequence[Any]) -> Glimpse:
        """A board that is served elsewhere is dark."""
        rig, count = self.rig, self.rig.aperture.count
        codes = np.zeros(rig.encoder.planes.width, np.uint16)
        delays_deg, fields = np.zeros((2, count))
        for board, tuned_hz, beam in banks:
            part = None if board is None else rig.boards[board]
            members, columns = (part.members, part.columns) if part else (slice(None),) * 2
            codes[columns] = (part or rig.encoder).planes.unpack(beam.packed)[0]
            delays_deg[members] = beam.delays_deg.ravel()
            fields[members] = (beam.amplitudes * beam.strongest).ravel()
            rig = self.rig.at(tuned_hz or self.rig.parts.design_hz).read_at(
                abs(tuned_hz) or self.rig.parts.design_hz
            )
        delays = np.rint(delays_deg * (65536 / 360)).astype(np.uint32).astype(np.uint16)
        levels = np.rint(fields * (65535 / max(fields.max(), 1e-30))).astype(np.uint16)
        readings = Readings(1, PHASES, True, True, delays[None], levels[None])
        return Glimpse(rig, rig.wiring.to_elements(codes), readings)
