"""What a record does and does not show, in words."""

from dataclasses import dataclass

from controller.report.summary import Summary


@dataclass(frozen=True)
class Verdict:
    """`word` is `pass` only if every dwell passed on a real measurement, and none is missing."""

    word: str
    headline: str
    caveats: list[str]


def verdict_of(
    summary: Summary, scheduled: int | None, format_1_rows: int = 0, resumable: bool = True
) -> Verdict:
    """`scheduled` is the schedule's length, or None if a client chose the dwells."""
    counts, total = summary.statuses, summary.statuses.total()
    missing = max(0, (scheduled or 0) - total)
    simulated, far = (
        summary.evidence["simulated"] + summary.flags["simulated"],
        summary.evidence["far-field"],
    )
    caveats = []
    if missing:
        caveats.append(
            f"The run is unfinished: the record holds {total:,} of {scheduled:,} dwells."
            + " If it has stopped, finish it with run --resume." * resumable
        )
    if counts["unverified"] and far:
        caveats.append(
            f"The measurement leaves {_dwells(counts['unverified'])} unproved. The flags say why."
        )
    elif counts["unverified"]:
        caveats.append(
            f"No phases were read back for {_dwells(counts['unverified'])}, or none precise "
            f"enough, so where the beam went is unverified. Of those, "
            f"{summary.predicted_misses:,} are predicted to miss."
        )
    if summary.flags["unconfirmed"]:
        caveats.append(
            f"Unconfirmed, and perhaps never radiated: {_dwells(summary.flags['unconfirmed'])}."
        )
    if counts["unreachable"]:
        caveats.append(f"Unreachable, and never sent: {_dwells(counts['unreachable'])}.")
    if simulated:
        caveats.append(
            f"The {'levels' if far else 'phases'} of {_dwells(simulated)} are simulated. They say "
            "nothing of any hardware."
        )
    if format_1_rows:
        caveats.append(
            f"An earlier release judged {_dwells(format_1_rows)}, with no check of lobes or of the "
            "loss at the target. Run them again to have those checked."
        )
    if summary.flags["marginal"]:
        caveats.append(
            f"Marginal: {_dwells(summary.flags['marginal'])}. The noise of the measurement is "
            "enough to put each on the other side of its limit."
        )
    if summary.flags["swept"]:
        caveats.append(
            f"Measured by sweeping the beam past a fixed probe: {_dwells(summary.flags['swept'])}. "
            "The element's own pull on the beam is then the rig's figure, and is not measured."
        )
    if far:
        caveats.append(
            "Levels are against each beam's own peak, so the gain itself is not checked."
        )
    if summary.flags["late"]:
        caveats.append(f"Late: {_dwells(summary.flags['late'])}. Lateness does not fail a dwell.")
    if summary.flags["early"]:
        caveats.append(f"Early: {_dwells(summary.flags['early'])}. That does not fail a dwell.")
    if summary.flags["endfire"]:
        caveats.append(
            f"Near endfire, where the limit is very wide: {_dwells(summary.flags['endfire'])}."
        )
    caveats += summary.caveats()
    if scheduled is None:
        caveats.append("A client chose the dwells, so the record cannot tell if any are missing.")

    of_all, passed = f"of {_dwells(total)}", f"{counts['pass']:,}"
    where = " in simulation" if simulated else ""
    if not total:
        word, headline = "empty", "Empty: the record holds no dwells"
    elif counts["fail"]:
        word, headline = "fail", f"Fail: {counts['fail']:,} {of_all} failed{where}"
    elif missing:
        word, headline = "unfinished", f"Unfinished: {total:,} of {_dwells(total + missing)} done"
    elif counts["unverified"]:
        word, headline = (
            "unverified",
            f"Unverified: {counts['unverified']:,} {of_all} not {'proved' if far else 'checked'}",
        )
    elif counts["unreachable"]:
        word, headline = "unreachable", f"Unreachable: {counts['unreachable']:,} {of_all} not sent"
    elif simulated or summary.evidence["measured"] + far < total:
        word, headline = "simulated", f"Simulation only: {passed} {of_all} within the limit"
    else:
        how = "measured in the far field" if far else "on measured phases"
        word, headline = "pass", f"Pass: {passed} {of_all} within the limit, {how}"
    return Verdict(word, headline, caveats)


def _dwells(count: int) -> str:
    return f"{count:,} dwell{'' if count == 1 else 's'}"
