"""The columns of a result, in the code's order, and every flag in the words that a summary uses."""

from controller.report.wording import ADVICE
from controller.verify.result import COLUMNS
from scripts.reference.markdown import table

MEANINGS = {
    "index": "The dwell's number, counted from 0",
    "time_s": "The dwell's time in the schedule",
    "label": "The dwell's label in the schedule",
    "az_deg": "The target's azimuth",
    "el_deg": "The target's elevation",
    "scan_deg": "The target's angle from the array's normal; for a line, from its broadside plane",
    "beam_az_deg": "The azimuth that the beam went to, from 0 up to 360",
    "beam_el_deg": "The elevation that the beam went to",
    "error_deg": "The angle between the target and the beam",
    "dpsi_deg": "Δψ: how much the phase error tilts from one element to the next",
    "epsilon_deg": "ε: the direction of that tilt on the array, from x toward y",
    "eq37_deg": "The pointing error that eq. 37 predicts from that tilt",
    "limit_deg": "The largest `error_deg` that passes; see [limits](#limits)",
    "gain_loss_db": "How far the peak is below a perfect beam's; see [the method](#method)",
    "predicted_deg": "The error that the codes alone should give, before any readback",
    "evidence": "What was read: `simulated` or `measured` phases, `far-field`, `codes` or `none`",
    "status": "The [verdict](#statuses)",
    "flags": "The [flags](#flags) that apply, with spaces between",
    "lateness_s": "In [real time](replay.md), how long after its time the beam switched",
    "face": "Which of [several faces](arrays.md#several-faces) took the dwell",
    "element_loss_db": "How far the rig's element pattern is down at the target",
    "pointing_loss_db": "How far the level at the target is below the beam's peak",
    "sidelobe_db": "The highest other lobe in view, against the beam, if lobes were searched",
    "uncertainty_deg": "Two standard deviations of `error_deg`, from [noise](#a-noisy-readback)",
    "utc": "The dwell's date and time, if the schedule has them",
    "heading_deg": "The platform's heading, as it was used to steer",
    "pitch_deg": "The platform's pitch, as it was used to steer",
    "roll_deg": "The platform's roll, as it was used to steer",
    "frequency_hz": "The dwell's frequency, if the schedule has one",
    "null_db": "The level in the shallowest [null](beams.md#nulls), against the beam",
    "skew_s": "The time from the switch of a face's first [board](links.md) to that of its last",
    "beamwidth_deg": "The half-power width in the far field; of a plane's two, the narrower",
    "codes_differ": "How many of [another controller's](own-controller.md) codes differ",
    "attitude_error_deg": "How far a stale or wrong attitude alone moves the beam",
    "held_error_deg": "The angle from the beam to a moving target, just before the next dwell",
    "actual_heading_deg": "The true heading, where that is not the one that steered",
    "actual_pitch_deg": "The true pitch, likewise",
    "actual_roll_deg": "The true roll, likewise",
    "tx_rx": "Whether the dwell transmits or receives, if the schedule says",
}


def blocks() -> dict[str, str]:
    flags = (
        (f"`{flag}`", f"{words[0].upper()}{words[1:]}.") for flag, words in sorted(ADVICE.items())
    )
    return {
        "columns": table(
            ("Column", "Meaning"), ((f"`{name}`", MEANINGS[name]) for name in COLUMNS)
        ),
        "flags": table(("Flag", "Meaning, and what to do"), flags),
    }
