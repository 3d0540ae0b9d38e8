"""From a bank to its diagnosis."""

import math
import os
from dataclasses import asdict, dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.files.output import check_outputs, check_suffix
from controller.rig.rig import Rig
from controller.run.controller import Controller
from controller.tools.calibration.findings import Progress
from controller.tools.diagnosis.accounts import account_of
from controller.tools.diagnosis.naming import Named
from controller.tools.diagnosis.shares import Shares
from controller.tools.diagnosis.trials import Trials, take_trials
from controller.tools.diagnosis.twin import write_twin

_LONGEST_S = 86400


@dataclass(frozen=True)
class Cause:
    """docs/faults.md defines each field."""

    kind: str
    description: str
    uncertainty: dict[str, float]
    eq37_deg: float | None
    share: float | None
    advice: str
    ambiguity: str | None


@dataclass(frozen=True)
class Diagnosis:
    """docs/faults.md defines each field."""

    errors: list[dict[str, Any]]
    wiring: list[int] | None
    residual_deg: float
    noise_deg: float
    faults: list[Cause]
    others: list[Cause]
    shifter: dict[str, Any]
    readbacks: int
    evidence: str
    notes: list[str]

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def diagnose(
    array: Controller,
    out: str | os.PathLike[str] | None = None,
    *,
    duration_s: float | None = None,
    on_progress: Progress | None = None,
) -> Diagnosis:
    """Name the bank's faults, from a few hundred readbacks; and write any twin to `out`.

    `duration_s` spreads them over that long, to show a slow drift.
    """
    return diagnose_against(array.rig, array, out, duration_s, on_progress)


def check_diagnosable(rig: Rig, out: Path | None, duration_s: float | None) -> None:
    if rig.alone().settings.steering.keep_out:
        raise InputError(
            f"{rig.path}: a diagnosis radiates in all directions, so it cannot honour "
            "steering.keep_out. Where that is safe, add --set 'steering.keep_out=[]'."
        )
    if rig.detuning:
        raise InputError(
            f"{rig.path}: diagnose at the design frequency. Remove verify.frequency_hz."
        )
    if duration_s is not None and not (
        isinstance(duration_s, Real) and 0.1 <= duration_s <= _LONGEST_S
    ):
        raise InputError(f"the duration is from 0.1 to {_LONGEST_S:,} seconds.")
    check_suffix(out, ".toml")
    check_outputs([out], rig.sources)


def diagnose_against(
    rig: Rig,
    array: Controller,
    out: str | os.PathLike[str] | None,
    duration_s: float | None,
    on_progress: Progress | None,
) -> Diagnosis:
    """`rig` may differ from the controller's own in its sense."""
    check_diagnosable(rig, path := None if out is None else Path(out), duration_s)
    if not array.reads_phases:
        raise InputError(
            f"{array.link} reads back no phases, so there is nothing to diagnose. With a power "
            "meter, try calibrate --method power."
        )
    raw = rig.calibrated_by(None)
    with array.measuring() as station:
        trials = take_trials(station, raw, duration_s, on_progress or (lambda done, planned: None))
    account = account_of(raw, trials, array.link)
    named, nature = [*account.faults, *account.levels], account.nature
    causes = _causes(raw, [*named, *filter(None, [nature])])
    residual_deg = math.degrees(account.residual)
    found = Diagnosis(
        [each.table for each in named if each.table is not None],
        account.wiring,
        round(residual_deg, 4),
        round(math.degrees(trials.noise), 4),
        sorted(causes[: len(named)], key=lambda cause: -(cause.eq37_deg or 0.0)),
        causes[len(named) :],
        account.shifter,
        len(trials.history),
        "simulated" if array.shifter_model else "measured",
        _notes(rig, trials, [*named, *filter(None, [nature])], residual_deg),
    )
    if path is not None:
        sim = {"shifter": found.shifter, "errors": found.errors, "wiring": found.wiring}
        write_twin(path, rig, {key: value for key, value in sim.items() if value})
    return found


def _causes(rig: Rig, named: list[Named]) -> list[Cause]:
    """And last the rounding of the codes. Each has its share of the sum of the squares."""
    shares, words = Shares(rig), f"the codes have {rig.encoder.bits} bits"
    sizes_deg = [*(shares.eq37_deg(each.effect) for each in named), shares.rounding_deg()]
    advice = 'Try steering.rounding = "pointing".'
    if rig.settings.steering.rounding == "pointing":
        advice = "The rig already rounds for pointing. More bits would reduce the error."
    rounding = Named("rounding", None, {}, words, advice)
    whole = sum((each or 0.0) ** 2 for each in sizes_deg)
    return [
        Cause(
            each.kind,
            each.words,
            each.doubts,
            size_deg,
            None if size_deg is None else round(size_deg**2 / (whole or 1.0), 4),
            each.advice,
            each.rival,
        )
        for each, size_deg in zip([*named, rounding], sizes_deg, strict=True)
    ]


def _notes(rig: Rig, trials: Trials, named: list[Named], residual_deg: float) -> list[str]:
    noise_deg, kinds = math.degrees(trials.noise), {each.kind for each in named}
    left_deg = math.sqrt(max(residual_deg**2 - noise_deg**2, 0))
    # The noise of a few elements is itself known only roughly.
    unexplained = residual_deg > noise_deg * (1.15 + 1.2 / trials.live.sum() ** 0.5) + 0.1
    lacked = kinds & {"curve", "erratic", *["shifters"] * (rig.table is not None)}
    notes = {
        f"{left_deg:.2f}° rms in each phase is beyond the noise, and fits none of the simulator's "
        "errors. It may be a warm-up, a fault that comes and goes, or each shifter's own bits. "
        "Diagnose again once the bank has settled, or calibrate.": unexplained,
        "With shifter.approach, or with one bit, a code is always reached from the same side. "
        "Hysteresis then shows as an offset or a gain.": (
            rig.settings.shifter.approach != "direct" or rig.encoder.states == 2
        )
        and kinds & {"offset", "gain", "random", "curve"},
        f"The simulator, and so any twin rig, cannot model: {', '.join(sorted(lacked))}.": lacked,
        "This is the bank by itself: the rig's calibration is left out.": rig.parts.calibration,
        "Attenuators and delay lines were left at rest, and are not checked.": (
            rig.encoder.planes.several
        ),
        "The bank reads no amplitudes, so an element that is weak or dead may not show.": (
            trials.levels_db is None
        ),
    }
    return [note for note, holds in notes.items() if holds]
