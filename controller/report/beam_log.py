"""`sim --log`: where each beam went, from the aperture alone, whoever commanded it."""

import threading
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controller.antenna.beam import find_beam
from controller.antenna.columns import Floats, Singles, across, cells, unknown, where
from controller.antenna.coupling import Embedded
from controller.antenna.elements import Isotropic
from controller.antenna.excitation import Excitation
from controller.antenna.frames import ground_angles, to_ground
from controller.antenna.loss import gain_loss_db
from controller.antenna.words import to_words
from controller.files.lines import CsvFile
from controller.files.output import as_cell
from controller.rig.rig import Rig
from firmware_proto import Commit

_COLUMNS = (
    *("index", "time_s", "beam_az_deg", "beam_el_deg", "scan_deg", "gain_loss_db", "flags"),
    "frequency_hz",
)
_NORMAL = np.array([0.0, 0.0, 1.0])


class BeamLog:
    """With no target to go by, the replica or the cone's point nearest the normal is taken."""

    def __init__(self, rig: Rig, path: Path, *, events: bool = False) -> None:
        self._rig, self._lock = rig, threading.Lock()  # Each board is served by its own thread.
        self._file = CsvFile(path, (*_COLUMNS, *["board"] * bool(rig.boards), *["event"] * events))
        self._no_event = [""] * events
        self.close = self._file.close
        weights = np.maximum(rig.aperture.weights, 1e-9)
        self._parts = [
            rig.arrangement.part(each.members, weights[each.members]) for each in rig.boards
        ]

    def add(
        self,
        commits: Sequence[Commit | None],
        delays_deg: Floats,
        amplitudes: Singles,
        tuned_hz: float,
        board: int | None = None,
        flags: Sequence[str] = (),
    ) -> None:
        """The delays are those at `tuned_hz`, or at the design frequency if that is 0.

        A `board`'s rows are of the beam that its own elements make.
        """
        design_hz = self._rig.settings.array.frequency_hz
        rig = self._rig.read_at(abs(tuned_hz) or design_hz)
        aperture, element, count = rig.observed, rig.element, len(commits)
        if board is not None:
            aperture = self._parts[board].scaled(rig.readback_hz / design_hz)
            element = Isotropic() if isinstance(element, Embedded) else element
        shape = (count, -1) if count > 1 else (-1,)  # A lone beam is quicker with no axis of beams.
        aimed, levels = np.zeros((*shape[:-1], 2)), amplitudes.reshape(shape)
        attenuated = rig.encoder.attenuator is not None
        if attenuated:
            levels = (levels / aperture.weights).astype(np.float32)
        words = to_words(np.radians(delays_deg.reshape(shape))) - aperture.delays(aimed)
        excitation = Excitation(aperture.toward(aimed), words, levels)
        beam = find_beam(excitation, aimed, aperture.direction(aimed, _NORMAL), element)
        direction = beam.direction + across(where(excitation.in_phase > 0, 0.0, np.nan))
        figures = [
            *ground_angles(to_ground(rig.mount, direction)),
            aperture.scan_deg(direction),
            gain_loss_db(
                excitation, beam.peak, np.ones_like(levels) if attenuated else None, attenuated
            ),
        ]
        marks = {
            "watchdog": [commit is None for commit in commits],
            "invisible": np.ravel(unknown(figures[2])).tolist(),
            "grating-lobe": np.ravel(aperture.grating_lobe_in_view(beam.t)).tolist(),
        }
        rows = [
            [
                *((commit.dwell, commit.time_ns / 1e9) if commit else ("", "")),
                *values,
                " ".join([*(word for word, marked in marks.items() if marked[row]), *flags]),
                abs(tuned_hz) or "",
                *[board] * (board is not None),
                *self._no_event,
            ]
            for row, (commit, *values) in enumerate(zip(commits, *cells(figures, 6), strict=True))
        ]
        with self._lock:
            self._file.add(rows)

    def event(self, time_s: float, words: str, board: int | None) -> None:
        """A row of its own, between the last beam without it and the first beam with it."""
        cells = dict.fromkeys(_COLUMNS, "") | {"time_s": time_s, "flags": "injected"}
        with self._lock:
            self._file.add([[*cells.values(), *[board] * (board is not None), as_cell(words)]])
