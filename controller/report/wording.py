"""Results in words, with what to do about each flag."""

from controller.verify.result import Result, predicted_to_miss

EVIDENCE = {
    "simulated": "simulated phases",
    "measured": "measured phases",
    "codes": "only the codes that the device says it holds",
    "none": "nothing read back",
    "far-field": "power in the far field",
}
ADVICE = {
    "rounding": (
        "the codes themselves miss: the shifters have too few bits, or their table has a gap; try "
        "steering.rounding = pointing"
    ),
    "element-pull": (
        "the elements' own pattern draws the beam toward its peak; steering.element_correction "
        "makes up for that, except near a scan of 90°"
    ),
    "squint": (
        "the phases were read at another frequency than the codes are for, and there the beam "
        "points elsewhere"
    ),
    "hardware": (
        "the bank did not do what its codes ask, or a table or calibration in use is out of date; "
        "calibrate it. If it reads its phases back, beamsteer diagnose names the fault, and "
        "verify.phase_noise_deg allows for their noise"
    ),
    "attitude": (
        "the heading, pitch and roll that steered were stale or wrong; cut their delay, or their "
        "error"
    ),
    "codes": "the other controller's codes miss, or lose too much, even on a perfect bank",
    "missing": "no beam came for the dwell",
    "repeated": "its dwell number came more than once",
    "extra": (
        "a beam came that should not have: for an unreachable dwell; or, next to this one, with a "
        "number that the schedule lacks"
    ),
    "hurried": (
        "its time is nearer to the last beam's than the shifters take to switch; space the dwells "
        "out, or check the unit of their times"
    ),
    "one-way": ("the dwell receives, and the device reads phases only on transmit"),
    "reset": "two beams went before it, at the top code and at 0, to learn the ferrites' state",
    "state-lost": (
        "after a reboot or a beam that was dropped, its codes may have been chosen for another "
        "state than the ferrites had"
    ),
    "mistuned": "the controller had tuned the bank to another frequency than the dwell's",
    "out-of-order": "it came after a later dwell",
    "noise": (
        "the measurement's own noise can explain the miss; raise verify.average, or take more "
        "readings"
    ),
    "gain": (
        "the peak lost more than verify.max_gain_loss_db, to scattered phases, to weak or dead "
        "elements, or to levels that do not follow array.taper; beamsteer diagnose says which"
    ),
    "off-target": (
        "the target lies so far down the beam's side that the loss there is over "
        "verify.max_gain_loss_db"
    ),
    "sidelobe": (
        "another lobe is over verify.max_sidelobe_db; or, with none set, is 1 dB above the beam, "
        "or is one that the design lacks and within 6 dB of it"
    ),
    "element-loss": "the element pattern is verify.max_element_loss_db or more down at the target",
    "null": "a null is shallower than verify.max_null_db, or could not be made at all",
    "null-in-beam": (
        "a null lies on the main lobe or on a grating lobe, so it was left out to keep the beam"
    ),
    "null-behind": "a null is behind the face, where nothing is known of the pattern",
    "null-in-noise": (
        "the readback's noise could hide a null that is over its limit; average more readbacks"
    ),
    "levels-unread": (
        "a limit on nulls or sidelobes rests on amplitudes, and the device reads none back"
    ),
    "untuned": "the device reads phases only at the design frequency, and not at this dwell's",
    "image": "one-bit codes make a second, equal beam, and it is in view",
    "marginal": (
        "the error is within its uncertainty of the limit, so the verdict could go either way; "
        "take more readings, or for a coarse cut state bench.noise_db"
    ),
    "predicted-poor": "the codes are predicted to lose too much, or to raise a lobe",
    "past-cut": (
        "the element's pattern was not given for this frequency, or toward the target, a null or "
        "a lobe that is judged, so the verdict rests on a guess"
    ),
    "wrong-codes": "the device holds other codes than were sent; or, with --exact-codes, than ours",
    "invisible": (
        "the phases put the peak in no real direction, so there is no error figure; unless the "
        "scan is near 90°, suspect shifter.sense or a reversed wiring"
    ),
    "grating-lobe": ("the elements' spacing makes a second full beam, and it is in view"),
    "off-model": (
        "eq. 37, which holds for a small, even tilt of the phases, does not describe the error "
        "here; trust error_deg"
    ),
    "endfire": (
        "the beam is so near the array's plane that eq. 37 gives a very wide limit; set "
        "verify.max_error_deg"
    ),
    "mirrored": (
        "the beam is at the target's mirror image. Change shifter.sense; or, if the elements are "
        "in reverse order, wiring.channels. First check which way the measured angle runs"
    ),
    "no-signal": (
        "the levels show no beam; check the source and the supply, that the meter is tuned and "
        "not overloaded, and the unit of the angles"
    ),
    "edge": "the level is highest at an end of what was measured, so the peak was not seen",
    "one-plane": (
        "one cut says nothing of the other plane, so error_deg is only the part along it; add the "
        "other cut, or sweep the beam past a fixed probe"
    ),
    "narrow": "the lobe is too narrow to be this array's beam; check the unit of the angles",
    "lobes-unseen": (
        "the rig sets verify.max_sidelobe_db, and the samples leave room for a lobe to hide: they "
        "do not cover the view, or the receiver's floor or a wild sample is over that limit"
    ),
    "null-unseen": (
        "the rig sets verify.max_null_db, and no sample shows a null's depth; use a positioner"
    ),
    "swept": (
        "the beam was swept past the probe, so the codes of nearby beams stood in for its own"
    ),
    "mirror-unseen": (
        "a probe at broadside cannot show a wrong shifter.sense or a reversed wiring, which "
        "mirror every other beam; measure again with it well off axis"
    ),
    "simulated": "the levels come from a simulation, and say nothing of any hardware",
    "late": ("the beam switched after its time"),
    "early": "switched before its time; the device's clock may be unsteady, or over 1 % off",
    "dropped": "too late, so not sent",
    "unconfirmed": (
        "the device lost its memory before it reported this beam, so it may or may not have been "
        "radiated; with link.blocks = false, such a beam is sent again"
    ),
    "split": "the boards never all held this beam at once: one was lost, or fell behind",
    "seam": (
        "the first beam after a resume, where ferrites or a closed loop lack the history that an "
        "unbroken run would have given them"
    ),
    "keep-out": "in a sector of steering.keep_out; not sent",
    "behind": "behind the array, as [mount] places it; not sent",
    "scan-limit": "past steering.max_scan_deg; not sent",
    "elevation-limit": "below steering.min_el_deg; not sent",
    "delay-range": "needs more delay than the delay lines have; not sent",
}
LOSSES = {
    "gain_loss_db": "at the peak",
    "pointing_loss_db": "more at the target",
    "element_loss_db": "in the element",
}
MOTIONS = {
    "attitude_error_deg": ("Attitude", "from steering on another attitude than the true one"),
    "held_error_deg": ("Held", "from a moving target, by the time that the next beam is set"),
}
PREDICTED_MISS = (
    "predicted to miss; for a pointing error from few bits or a gap in the table, try "
    "steering.rounding = pointing"
)


def degrees(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.4f}°"


def bank_line(shifter_model: str) -> tuple[str, str]:
    return "Bank", f"simulated, with the shifter model {shifter_model}"


def switching_text(switch_s: float, turnarounds: int) -> str:
    text = f"{switch_s * 1e6:,.6g} µs for each beam"
    text = text if switch_s else "taken to be at once, unless shifter.switch_s says otherwise"
    return text + f"; {turnarounds:,} turns between transmit and receive" * bool(turnarounds)


def describe(result: Result) -> str:
    label = f" {result.label!r}" if result.label else ""
    label += f" on {result.face}" if result.face else ""
    where = f"#{result.index}{label} at az {result.az_deg:g}°, el {result.el_deg:g}°"
    if result.evidence == "far-field":
        found = f"error {degrees(result.error_deg)}"
        found += "" if result.uncertainty_deg is None else f" ± {degrees(result.uncertainty_deg)}"
    elif result.evidence == "none" and result.status == "fail":
        return f"{where}: [{result.flags}]"
    elif result.error_deg is None and result.status != "fail":
        found = f"predicted {degrees(result.predicted_deg)}"
    else:
        found = f"error {degrees(result.error_deg)}, eq. 37 {degrees(result.eq37_deg)}"
    flags = f" [{result.flags}]" if result.flags else ""
    return f"{where}: {found}, limit {degrees(result.limit_deg)}{flags}"


def dwell_lines(result: Result, shifter_model: str | None = None) -> list[tuple[str, str]]:
    """One dwell in full, as pairs of a heading and its text."""
    target = f"az {result.az_deg:g}°, el {result.el_deg:g}°, scan {degrees(result.scan_deg)}"
    lines = [("Status", str(result.status)), ("Target", target)]
    if result.face:
        lines.append(("Face", result.face))
    if result.frequency_hz:
        lines.append(("Frequency", f"{result.frequency_hz:.9g} Hz"))
    if result.tx_rx == "rx":
        lines.append(("Way", "receive"))
    if result.gain_loss_db is not None:
        direction = (
            "" if result.epsilon_deg is None else f", toward ε = {result.epsilon_deg:.1f}° from x"
        )
        doubt = "" if result.uncertainty_deg is None else f" ± {degrees(result.uncertainty_deg)}"
        lines += [
            ("Beam", f"az {degrees(result.beam_az_deg)}, el {degrees(result.beam_el_deg)}"),
            ("Error", degrees(result.error_deg) + doubt),
            (
                "Eq. 37",
                f"{degrees(result.eq37_deg)}, from a phase tilt Δψ of {degrees(result.dpsi_deg)} "
                f"an element{direction}",
            ),
            ("Gain loss", f"{result.gain_loss_db:.3f} dB"),
        ]
    if result.pointing_loss_db is not None:
        lobe = "none is high enough to fail; for a figure, set verify.max_sidelobe_db"
        if result.sidelobe_db is not None:
            lobe = f"{result.sidelobe_db:.2f} dB against the beam"
        lines += [
            ("Off peak", f"{result.pointing_loss_db:.3f} dB of pointing loss at the target"),
            ("Sidelobe", lobe),
        ]
    if result.null_db is not None:
        lines.append(("Null", f"{result.null_db:.1f} dB against the beam, at the shallowest"))
    if result.element_loss_db:
        lines.append(("Element", f"{result.element_loss_db:.3f} dB of element loss at the target"))
    if result.status != "unreachable":
        lines += [
            ("Predicted", f"{degrees(result.predicted_deg)} from the codes alone"),
            ("Limit", degrees(result.limit_deg)),
            ("Evidence", EVIDENCE[result.evidence]),
        ]
        if result.skew_s is not None:
            lines.append(("Skew", f"{result.skew_s * 1e3:.3f} ms between the boards"))
        if shifter_model:
            lines.append(bank_line(shifter_model))
    if predicted_to_miss(result):
        lines.append(("Warning", PREDICTED_MISS))
    return lines + [(word, ADVICE.get(word, word)) for word in result.flags.split()]
