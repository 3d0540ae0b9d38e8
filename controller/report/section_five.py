"""The demonstration: one systematic error, in a series and in a parallel feed (section V)."""

import math
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from controller.files.shipped import shipped
from controller.rig.loader import load_rig
from controller.run.controller import Controller
from controller.verify.result import Result

OFFSET_DEG = 2.0
BITS = 12
# Eq. 37 is first order, and a parallel feed's errors are near the readback's own rounding.
AGREEMENT_SHARE = 0.02
AGREEMENT_DEG = 0.001


@dataclass(frozen=True)
class Trial:
    feed: str
    results: list[Result]

    @property
    def expected_dpsi_deg(self) -> float:
        """In series the offset adds to both ψx and ψy; in parallel it is common to all."""
        return math.sqrt(2) * OFFSET_DEG if self.feed == "series" else 0.0

    @property
    def mean_dpsi_deg(self) -> float:
        return fmean(result.dpsi_deg or 0.0 for result in self.results)

    @property
    def worst_error_deg(self) -> float:
        return max(result.error_deg or 0.0 for result in self.results)

    @property
    def agrees(self) -> bool:
        return all(
            result.error_deg is not None
            and result.eq37_deg is not None
            and abs(result.error_deg - result.eq37_deg)
            <= max(AGREEMENT_SHARE * result.eq37_deg, AGREEMENT_DEG)
            for result in self.results
        )


def faulty_array(feed: str) -> Controller:
    overrides = {"shifter.bits": BITS, "sim.errors": [{"kind": "offset", "size_deg": OFFSET_DEG}]}
    return Controller(load_rig(shipped(".toml")[f"paper-{feed}"], overrides), "sim")


def run_trial(feed: str, record: Path | None = None) -> Trial:
    with faulty_array(feed) as array:
        return Trial(feed, array.run(shipped(".csv")["paper-scan"], record=record))
