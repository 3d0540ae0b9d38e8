"""A calibration's report, in words."""

from typing import Any

from controller.report.wording import degrees

_LISTED = 20
_UNCHECKED = {
    "power": (
        "one probe at broadside cannot show a wrong shifter.sense, which mirrors every beam. It "
        "needs a --probe well off axis, and offsets under about 30°."
    ),
    "file": "the file has too few codes to show a wrong shifter.sense, which mirrors every beam",
}


def calibration_lines(report: dict[str, Any]) -> list[tuple[str, str]]:
    """Pairs of a heading and its text."""
    method, evidence, hertz = report["method"], report["evidence"], report["frequencies_hz"]
    how = {
        "readback": f"by readback, with {report['noise_deg'] or 0:.3f}° of noise",
        "power": f"by power, with {report['noise_db'] or 0:.3f} dB of noise",
        "file": "from the file",
    }
    lines = [("Measurements", f"{report['measurements']:,} {how[method]}")]
    if len(hertz) > 1 or report["temperatures_c"]:
        warmth = ", ".join(f"{each:g}" for each in report["temperatures_c"])
        at = ", ".join(f"{each:.9g}" for each in hertz) + " Hz" + f"; {warmth} °C" * bool(warmth)
        lines.append(("At", at))
    if count := report["confirming_readings"]:
        lines.append(
            ("Confirmed by", f"{count:,} more readings, on beams that the fit did not use")
        )
    errors = f"{degrees(report['before_deg'])} before, {degrees(report['after_deg'])}"
    if None not in (report["after_deg"], report["uncertainty_deg"]):
        errors += f" ± {degrees(report['uncertainty_deg'])}"
    lines += [
        ("Checked on", f"{report['check_directions']} directions, {evidence}"),
        (
            "Worst error",
            f"{errors} after{' (predicted, not measured)' * (evidence == 'predicted')}",
        ),
    ]
    if method in _UNCHECKED:
        sense = f"not checked: {_UNCHECKED[method]}"
        lines.append(
            ("Sense", "shifter.sense is confirmed" if report["sense"] == "confirmed" else sense)
        )
    faults = ["stuck_or_dead"] if method == "power" else ["stuck", "dead"]
    return lines + [(key.replace("_", " ").capitalize(), _listed(report[key])) for key in faults]


def _listed(elements: list[tuple[int, int]]) -> str:
    more = f" and {len(elements) - _LISTED:,} more" if len(elements) > _LISTED else ""
    return " ".join(str(list(each)) for each in elements[:_LISTED]) + more or "none"
