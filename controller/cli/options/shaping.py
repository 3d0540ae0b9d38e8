"""Options that choose what to play of a schedule."""

from typing import TYPE_CHECKING, Any

import click

from controller.cli.options import FILE, Number

if TYPE_CHECKING:
    from controller import Schedule

_STEP = Number("seconds", 1e-6, 1e9)
_OPTIONS: dict[str, tuple[str, Any, str, str]] = {
    "start": ("--from", str, "T", "Leave out dwells before this time: seconds, or a date."),
    "until": ("--until", str, "T", "Leave out dwells after this time."),
    "max_gap_s": ("--max-gap", _STEP, "S", "Shorten longer waits between dwells to this."),
    "resample_s": ("--resample", _STEP, "S", "Make a dwell this often, along the arc."),
    "pass_gap_s": ("--pass-gap", _STEP, "S", "Resample no longer step [5 usual steps]."),
    "attitude": (
        "--attitude",
        FILE,
        "FILE",
        "The platform's heading, pitch and roll: CSV or NMEA.",
    ),
    "attitude_columns": ("--attitude-columns", str, "NAMES", "As --columns, for that log."),
    "attitude_select": ("--attitude-select", str, "NAME", "As --select, for that log."),
    "attitude_offset_s": (
        "--attitude-offset",
        float,
        "S",
        "Look each dwell up this much later in the attitude log.",
    ),
    "attitude_gap_s": ("--attitude-gap", _STEP, "S", "Bridge holes in that log up to this long."),
    "attitude_delay_s": (
        "--attitude-delay",
        float,
        "S",
        "Steer on the attitude of so long before.",
    ),
    "true_attitude": ("--true-attitude", FILE, "FILE", "Judge on this log's attitude."),
}
# The prefix keeps these apart from a command's own arguments.
OPTIONS = tuple(
    click.option(flag, f"shape_{name}", type=kind, metavar=metavar, help=text)
    for name, (flag, kind, metavar, text) in _OPTIONS.items()
)


def taken(arguments: dict[str, Any]) -> list[str]:
    """Takes these options out of a command's arguments, and gives the flags of those in use."""
    given = {flag: arguments.pop(f"shape_{name}") for name, (flag, *_) in _OPTIONS.items()}
    return [flag for flag, value in given.items() if value is not None]


def shape(schedule: "Schedule", arguments: dict[str, Any], **reading: Any) -> "Schedule":
    """Takes its own options out of a command's arguments."""
    given = {name: arguments.pop(f"shape_{name}") for name in _OPTIONS}
    if all(value is None for value in given.values()):
        return schedule
    from controller.schedule.shaping import shape_schedule

    dwell_s = arguments["rig"].settings.steering.dwell_s if "rig" in arguments else None
    return shape_schedule(schedule, dwell_s=dwell_s, **given, **reading)
