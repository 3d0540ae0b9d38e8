"""The demonstration, in words. Every figure in them is one that it has just found."""

from typing import NamedTuple

from controller.report.wording import degrees
from controller.verify.result import Result

OPENING = (
    "A simulated array of 50 × 50 ferrite phase shifters is steered to 8 directions. Its feed is "
    "in series: each shifter passes the signal on to the next."
)
COLUMNS = ("az", "el", "healthy", "faulty", "eq. 37", "calibrated", "limit")


class Step(NamedTuple):
    title: str
    text: str


class Scans(NamedTuple):
    """All but `parallel` are of the array with a series feed."""

    healthy: list[Result]
    faulty: list[Result]
    parallel: list[Result]
    calibrated: list[Result]


def steps_of(scans: Scans, offset_deg: float, agrees: bool, found: list[str]) -> list[Step]:
    """`found` is what the diagnosis says of each fault."""
    worst = _worst(scans.faulty)
    return [
        Step("Healthy", f"{_outcome(scans.healthy)}."),
        Step(
            "A fault is injected",
            f"Every shifter now adds {offset_deg:g}° too much delay, which piles up along the "
            f"feed. {_outcome(scans.faulty)}. In a parallel feed, the same fault moves no beam by "
            f"more than {degrees(_worst(scans.parallel).error_deg)}.",
        ),
        Step(
            "Eq. 37 predicts the miss" if agrees else "Eq. 37 does NOT predict the miss",
            f"In the worst beam, the phases tilt by {worst.dpsi_deg or 0:.2f}° too much from one "
            f"element to the next. For that tilt, the equation gives {degrees(worst.eq37_deg)}.",
        ),
        Step(
            "The fault is named",
            f"From the readbacks alone: {'; '.join(found) or 'no fault is found'}.",
        ),
        Step("After calibration", f"The fault is still there. {_outcome(scans.calibrated)}."),
    ]


def rows_of(scans: Scans) -> list[list[str]]:
    """Under COLUMNS: each direction's pointing errors, in degrees."""
    return [
        [
            f"{faulty.az_deg:g}",
            f"{faulty.el_deg:g}",
            *(
                "none" if value is None else f"{value:.4f}"
                for value in (
                    *(healthy.error_deg, faulty.error_deg, faulty.eq37_deg),
                    *(calibrated.error_deg, faulty.limit_deg),
                )
            ),
        ]
        for healthy, faulty, _, calibrated in zip(*scans, strict=True)
    ]


def _worst(rows: list[Result]) -> Result:
    return max(rows, key=lambda row: 180 if row.error_deg is None else row.error_deg)


def _outcome(rows: list[Result]) -> str:
    passed, miss = sum(row.status == "pass" for row in rows), degrees(_worst(rows).error_deg)
    count = f"All {len(rows)}" if passed in (0, len(rows)) else f"{passed} of {len(rows)}"
    return f"{count} beams {'pass' if passed else 'fail'}, and the worst is {miss} off its target"
