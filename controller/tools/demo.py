"""The demonstration: a fault is injected, the beam misses, the fault is named and calibrated away.

The fault is that of the paper's section V, to which only a series feed is sensitive.
"""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.files.shipped import shipped
from controller.report.demo import Scans
from controller.rig.loader import load_rig
from controller.run.controller import Controller
from controller.tools.calibration.procedure import calibrate
from controller.tools.diagnosis.procedure import Diagnosis, diagnose
from controller.verify.result import Result

OFFSET_DEG = 2.0
# Eq. 37 is first order, and a parallel feed's errors are near the readback's own rounding.
AGREEMENT_SHARE, AGREEMENT_DEG = 0.02, 0.001


@dataclass(frozen=True)
class Story:
    scans: Scans
    diagnosis: Diagnosis

    @property
    def agrees(self) -> bool:
        return all(
            row.error_deg is not None
            and row.eq37_deg is not None
            and abs(row.error_deg - row.eq37_deg)
            <= max(AGREEMENT_SHARE * row.eq37_deg, AGREEMENT_DEG)
            for row in (*self.scans.faulty, *self.scans.parallel)
        )

    @property
    def holds(self) -> bool:
        """Whether every step came out as the story tells it."""
        passes = {
            row.status
            for row in (*self.scans.healthy, *self.scans.parallel, *self.scans.calibrated)
        }
        named = [cause.kind for cause in self.diagnosis.faults] == ["offset"]
        misses = {row.status for row in self.scans.faulty} == {"fail"}
        return self.agrees and named and misses and passes == {"pass"}


def play_story() -> Story:
    fault = {"sim.errors": [{"kind": "offset", "size_deg": OFFSET_DEG}]}
    with TemporaryDirectory() as folder, _array("series", fault) as array:
        faulty, diagnosis = _scan(array), diagnose(array)
        calibrate(array, path := Path(folder) / "calibration.json")
        with _array("series", fault | {"shifter.calibration": path}) as mended:
            calibrated = _scan(mended)
    with _array("series", {}) as healthy, _array("parallel", fault) as parallel:
        return Story(Scans(_scan(healthy), faulty, _scan(parallel), calibrated), diagnosis)


def _array(feed: str, keys: dict[str, Any]) -> Controller:
    rig = load_rig(shipped(".toml")[f"paper-{feed}"], {"shifter.bits": 12} | keys)
    return Controller(rig, "sim")


def _scan(array: Controller) -> list[Result]:
    return array.run(shipped(".csv")["paper-scan"])
