"""`sim --log`: where each beam went, from the aperture alone, whoever commanded it."""

import csv
import math
from pathlib import Path

import numpy as np

from controller.antenna.beam import find_beam
from controller.antenna.excitation import Excitation, Singles, to_words
from controller.antenna.frames import Floats, ground_angles, to_ground
from controller.antenna.slope import gain_loss_db
from controller.rig.rig import Rig
from firmware_proto import Commit

_COLUMNS = ("index", "time_s", "beam_az_deg", "beam_el_deg", "scan_deg", "gain_loss_db", "flags")
_NORMAL = np.array([[0.0, 0.0, 1.0]])


class BeamLog:
    """With no target to go by, the replica or the cone's point nearest the normal is taken."""

    def __init__(self, rig: Rig, path: Path) -> None:
        self._rig = rig
        self._file = path.open("w", buffering=1, newline="")
        self._writer = csv.writer(self._file, lineterminator="\n")
        self._writer.writerow(_COLUMNS)

    def add(self, commit: Commit | None, delays_deg: Floats, amplitudes: Singles) -> None:
        rig = self._rig
        excitation = Excitation(
            rig.aperture, to_words(np.radians(delays_deg))[None], amplitudes[None]
        )
        beam = find_beam(excitation, np.zeros((1, 2)), _NORMAL, rig.element)
        direction = beam.direction if amplitudes.any() else beam.direction * np.nan
        numbers = (
            *ground_angles(to_ground(rig.mount, direction)),
            rig.aperture.scan_deg(direction),
            gain_loss_db(excitation, beam.peak),
        )
        marks = {
            "watchdog": commit is None,
            "invisible": np.isnan(direction).any(),
            "grating-lobe": rig.aperture.grating_lobe_in_view(beam.t)[0],
        }
        self._writer.writerow(
            [
                *((commit.dwell, commit.time_ns / 1e9) if commit else ("", "")),
                *("" if math.isnan(value[0]) else round(float(value[0]), 6) for value in numbers),
                " ".join(word for word, marked in marks.items() if marked),
            ]
        )

    def close(self) -> None:
        self._file.close()
