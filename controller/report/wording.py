"""Results in words, with what to do about each flag."""

from controller.verify.result import Result

EVIDENCE = {
    "simulated": "simulated phases",
    "measured": "measured phases",
    "codes": "only the codes that the device says it holds",
    "none": "nothing read back",
}
ADVICE = {
    "rounding": (
        "the codes themselves miss: too few bits, or a gap in the table; steering.rounding = "
        "pointing helps most"
    ),
    "element-pull": (
        "the element pattern pulls the beam (eq. 26); steering.element_correction removes "
        "that, short of endfire"
    ),
    "squint": "off the design frequency, the same codes point elsewhere",
    "hardware": (
        "the aperture's phases are not what the codes ask for: check any table or "
        "calibration in use, or calibrate"
    ),
    "gain": "the peak lost more than verify.max_gain_loss_db",
    "wrong-codes": "the device holds other codes than were sent",
    "invisible": "the peak nearest the target is outside visible space, so there is no error "
    "figure; far from endfire, suspect shifter.sense or a reversed wiring",
    "grating-lobe": "a secondary maximum is in view",
    "off-model": "eq. 37 does not describe the error here; trust error_deg",
    "endfire": "eq. 37 no longer applies and its limit is very wide: judge error_deg yourself",
    "late": "missed its time",
    "dropped": "too late, so not sent",
    "seam": "the first beam after a resume; a ferrite's history differs from here",
    "keep-out": "in a sector of steering.keep_out; not sent",
    "behind": "behind the array, as [mount] places it; not sent",
    "scan-limit": "past steering.max_scan_deg; not sent",
    "elevation-limit": "below steering.min_el_deg; not sent",
}
PREDICTED_MISS = (
    "predicted to miss; with few bits or a gap in the table, try steering.rounding = pointing"
)


def degrees(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.4f}°"


def describe(result: Result) -> str:
    label = f" {result.label!r}" if result.label else ""
    label += f" on {result.face}" if result.face else ""
    where = f"#{result.index}{label} at az {result.az_deg:g}°, el {result.el_deg:g}°"
    if result.error_deg is None and result.status != "fail":
        found = f"predicted {degrees(result.predicted_deg)}"
    else:
        found = f"error {degrees(result.error_deg)}, eq. 37 {degrees(result.eq37_deg)}"
    flags = f" [{result.flags}]" if result.flags else ""
    return f"{where}: {found}, limit {degrees(result.limit_deg)}{flags}"


def dwell_lines(result: Result) -> list[tuple[str, str]]:
    """One dwell in full, as pairs of a heading and its text."""
    target = f"az {result.az_deg:g}°, el {result.el_deg:g}°, scan {degrees(result.scan_deg)}"
    lines = [("Status", str(result.status)), ("Target", target)]
    if result.face:
        lines.append(("Face", result.face))
    if result.gain_loss_db is not None:
        direction = "" if result.epsilon_deg is None else f" toward ε = {result.epsilon_deg:.1f}°"
        lines += [
            ("Beam", f"az {degrees(result.beam_az_deg)}, el {degrees(result.beam_el_deg)}"),
            ("Error", degrees(result.error_deg)),
            (
                "Eq. 37",
                f"{degrees(result.eq37_deg)} for Δψ = {degrees(result.dpsi_deg)}{direction}",
            ),
            ("Gain loss", f"{result.gain_loss_db:.3f} dB"),
        ]
    if result.status != "unreachable":
        lines += [
            ("Predicted", f"{degrees(result.predicted_deg)} from the codes alone"),
            ("Limit", degrees(result.limit_deg)),
            ("Evidence", EVIDENCE[result.evidence]),
        ]
    if result.status == "unverified" and (result.predicted_deg or 0) > (result.limit_deg or 0):
        lines.append(("Warning", PREDICTED_MISS))
    return lines + [(word, ADVICE.get(word, word)) for word in result.flags.split()]
