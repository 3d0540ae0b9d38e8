"""A diagnosis, in words."""

from typing import Any

from controller.report.wording import degrees


def diagnosis_lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    """Pairs of a heading and its text."""
    count = len(found["faults"])
    noise = f"{found['noise_deg']:.3f}° of noise; the fit leaves {found['residual_deg']:.3f}°"
    lines = [
        ("Readbacks", f"{found['readbacks']:,} of {found['evidence']} phases, with {noise}"),
        ("Faults", f"{count}, the largest first" if count > 1 else str(count or "none found")),
    ]
    for cause in found["faults"]:
        lines += [(cause["kind"], cause["description"]), ("", pointing_of(cause))]
        lines += [("", text) for text in (cause["ambiguity"], cause["advice"]) if text]
    for cause in found["others"]:
        heading = cause["kind"].capitalize()
        lines += [(heading, cause["description"]), ("", pointing_of(cause))]
        lines += [("", cause["advice"])] * ((cause["share"] or 0.0) > 0.25)
    return [*lines, *(("Note", note) for note in found["notes"])]


def pointing_of(cause: dict[str, Any]) -> str:
    if cause["eq37_deg"] is None:
        return "Its pointing error is not known."
    size = f"{degrees(cause['eq37_deg'])} rms by eq. 37"
    return f"Pointing error {size}: {cause['share']:.0%} of the whole."
