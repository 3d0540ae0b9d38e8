"""A ferrite's fit, in words."""

from typing import Any


def fit_lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    """Pairs of a heading and its text."""
    parts = f"{found['parts']:,} part{'s' * (found['parts'] > 1)}"
    if known := found["temperature_range_c"]:
        parts += f", at {' to '.join(dict.fromkeys(f'{each:g}' for each in known))} °C"
    lines = [
        ("Samples", f"{found['samples']:,} of {parts}"),
        ("Curve", f"spans {found['span_deg']:.1f}°, with a loop {found['loop_deg']:.1f}° wide"),
    ]
    if drives := found["drive_range"]:
        lines.append(("Drive", "taken as {:g} at code 0, and {:g} at the top code".format(*drives)))
    if found["parts"] > 1:
        lines.append(("Spread", f"{found['span_spread']:.2%} of the span, between parts"))
    errors = f"{found['rms_deg']:.2f}° rms, and at worst {found['worst_deg']:.2f}°"
    lines += [
        ("Error", f"{errors}, on {found['held_out']:,} samples that were held out"),
        ("Table", f"{found['static_rms_deg']:.2f}° rms on those samples, by the best fixed table"),
    ]
    return lines + [("Caveats" * (not place), text) for place, text in enumerate(found["caveats"])]
