"""A comparison of two records, in words."""

import json
from typing import Any

from controller.report.wording import EVIDENCE, degrees

_LISTED, _LONGEST = 12, 100
_STATUSES = ("pass", "fail", "unverified", "unreachable")


def headline_of(found: dict[str, Any]) -> str:
    worse, better = found["worse_dwells"], found["better_dwells"]
    mended = f", and {better:,} now pass{'es' * (better == 1)}" * bool(better)
    if worse:
        return f"B is worse in {_dwells(worse)}{mended}"
    if better:
        return f"B is better: no dwell is worse{mended}"
    return "B is no worse" + ("" if found["transitions"] else ": no dwell changed its status")


def written(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text[:_LONGEST] + "…" * (len(text) > _LONGEST)


def record_lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    lines = []
    for name in "ab":
        own = found[name]
        counts = ", ".join(f"{own[status]:,} {status}" for status in _STATUSES if own[status])
        kinds = " and ".join(EVIDENCE[kind] for kind in own["evidence"])
        text = f"{own['file']}: {counts or 'no dwells'}" + f", on {kinds}" * bool(kinds)
        if own["worst_error_deg"] is not None:
            worst, rms = degrees(own["worst_error_deg"]), degrees(own["rms_error_deg"])
            text += f"; worst error {worst}, rms {rms}"
        lines.append((name.upper(), text))
    return lines


def movement_lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    lines = []
    for change in found["transitions"]:
        pair = change["a"], change["b"]
        dwells = [d["index"] for d in found["changed"] if (d["a_status"], d["b_status"]) == pair]
        listed = ", ".join(map(str, dwells[:_LISTED])) + ", …" * (change["dwells"] > _LISTED)
        lines.append((f"{pair[0]} → {pair[1]}", f"{_dwells(change['dwells'])}: {listed}"))
    if (moves := found["error_change_deg"]) is None:
        return [*lines, ("Errors", "no dwell has one in both")]
    text = f"moved by {degrees(moves['rms'])} rms, and {moves['mean']:+.4f}° on average"
    lines.append(("Errors", f"{text}, over {_dwells(moves['dwells'])}"))
    if found["grown_dwells"]:
        lines.append(
            ("", f"They grew by more than the tolerance in {_dwells(found['grown_dwells'])}.")
        )
    for pair in found["moved_most"][:1]:
        errors = f"from {degrees(pair['a_error_deg'])} to {degrees(pair['b_error_deg'])}"
        lines.append(
            (
                "Moved most",
                f"#{pair['index']} at az {pair['az_deg']:g}°, el {pair['el_deg']:g}°: {errors}",
            )
        )
    return lines


def comparison_lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    """Pairs of a heading and its text."""
    changes = [f"{c['key']}: {written(c['a'])} → {written(c['b'])}" for c in found["rig_changes"]]
    changed = [
        ("Changed" * (not k), text) for k, text in enumerate(changes or ["nothing in the rig"])
    ]
    return [*record_lines(found), *changed, *movement_lines(found), ("Verdict", headline_of(found))]


def _dwells(count: int) -> str:
    return f"{count:,} dwell{'s' * (count != 1)}"
