"""The present verdict, in words."""

from typing import Any

from controller.report.pictures.glimpsed import attitude_of
from controller.report.wording import ADVICE, PREDICTED_MISS, degrees, dwell_lines
from controller.run.glimpse import Glimpse
from controller.serve.console.asking import hertz_text
from controller.verify.result import Result, predicted_to_miss

_ON = {"simulated": ", in simulation", "measured": ", on measured phases"}


def verdict_on(glimpse: Glimpse | None) -> dict[str, Any]:
    """`word` is a dwell's status; or "parked" or "none" for a beam that has no target."""
    if glimpse is None:
        return _said("none", "No verdict yet", "No beam has been judged, or read back.")
    if (result := glimpse.result) is None:
        return _untargeted(glimpse)
    headline = result.status.capitalize() + _ON.get(result.evidence, "")
    headline += ", but marginal" * ("marginal" in result.flags)
    headline += f" ({result.face})" * bool(result.face)
    return _of_dwell(result, result.status, headline, _why(result) + _conditions(result))


def _of_dwell(result: Result, word: str, headline: str, sentence: str) -> dict[str, Any]:
    flags = result.flags.split()
    causes = [(flag, ADVICE.get(flag, flag)) for flag in flags]
    return _said(word, headline, sentence) | {
        "causes": [*[("warning", PREDICTED_MISS)] * predicted_to_miss(result), *causes],
        "lines": [line for line in dwell_lines(result) if line[0] not in (*flags, "Warning")],
        "dwell": result.as_dict(),
    }


def refusal_of(result: Result, held: dict[str, Any]) -> dict[str, Any]:
    """For a target that was not sent. `held` is the verdict on the beam that stays."""
    causes = [(flag, ADVICE.get(flag, flag)) for flag in result.flags.split()]
    where = f"Az {result.az_deg:g}°, el {result.el_deg:g}° cannot be reached."
    if dwell := held["dwell"]:
        where += f" The beam stays at az {dwell['az_deg']:g}°, el {dwell['el_deg']:g}°"
        where += f", where its status is {held['word']}."
    return _said("unreachable", "Unreachable: not sent", where) | {"causes": causes}


def _said(word: str, headline: str, sentence: str) -> dict[str, Any]:
    empty: dict[str, Any] = {"causes": [], "lines": [], "dwell": None}
    return {"word": word, "headline": headline, "sentence": sentence, **empty}


def _why(result: Result) -> str:
    error_deg, limit = result.error_deg, degrees(result.limit_deg)
    if result.evidence not in _ON:
        if result.status == "fail":
            return "No phases were read back, and what is known of the beam fails it."
        return (
            "No phases were read back, so where the beam went is not known. Its codes predict an "
            f"error of {degrees(result.predicted_deg)}."
        )
    if error_deg is None:
        return "No beam was found near the target."
    off = f"The beam is {degrees(error_deg)} from its target"
    if result.status == "unverified":
        return f"{off}, but the readback cannot prove all of the rig's limits."
    if result.limit_deg is not None and error_deg > result.limit_deg:
        return f"{off}, over the limit of {limit}."
    if result.status == "fail":
        return f"{off}, and fails for another cause."
    return f"{off}, within the limit of {limit}." if result.limit_deg else f"{off}."


def _untargeted(glimpse: Glimpse) -> dict[str, Any]:
    readings = glimpse.readings.rows(0)
    if not readings.holds_codes:
        return _said("fail", "Wrong codes", "The device holds other codes than were sent.")
    if (result := glimpse.as_parked) is None:
        return _said("none", "No verdict", "No target is known for the beam that the bank holds.")
    safe = f"The safe beam is at az {result.az_deg:g}°, el {result.el_deg:g}°."
    if result.status == "fail":
        return _of_dwell(result, "fail", "Parked, but the beam fails", f"{safe} {_why(result)}")
    held = {
        "codes": "The bank holds its codes, and reads no phases.",
        "none": "It was not read back.",
    }
    return _of_dwell(
        result, "parked", "Parked", f"{safe} {held.get(result.evidence, _why(result))}"
    )


def _conditions(result: Result) -> str:
    words = f" It is at {hertz_text(result.frequency_hz)}." if result.frequency_hz else ""
    if (attitude_deg := attitude_of(result)) is not None and attitude_deg.any():
        angles = "heading {:.1f}°, pitch {:.1f}° and roll {:.1f}°".format(*attitude_deg)
        words += f" The platform has {angles}. A beam that is set by hand takes it as level."
    return words
