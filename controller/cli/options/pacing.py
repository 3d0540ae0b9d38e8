"""The real-time options. They reach their command as one `pace`, or None."""

from datetime import UTC, datetime
from typing import Any

import click

from controller.cli.options import SECONDS, Number, group
from controller.errors import InputError

_OPTIONS = (
    click.option("--realtime", is_flag=True, help="Keep to the schedule's times."),
    click.option(
        "--speed", type=Number("factor", 1e-9, 1e9), help="In real time, this much faster."
    ),
    click.option(
        "--start",
        metavar="UTC",
        help='In real time, start at this date and time; "schedule" takes the file\'s own.',
    ),
    click.option("--late-after", type=SECONDS, help="A dwell this far behind is late [0.001]."),
    click.option("--drop-late", is_flag=True, default=None, help="Do not send a late dwell."),
)
_FIELDS = {"speed": "speed", "start": "start", "late_after": "late_s", "drop_late": "drop_late"}


def _gather(arguments: dict[str, Any]) -> None:
    from controller.files.dates import parse_date
    from controller.run.pace import Pace

    given = {field: arguments.pop(option) for option, field in _FIELDS.items()}
    given = {field: value for field, value in given.items() if value is not None}
    if given.get("start", "schedule") != "schedule":
        try:
            given["start"] = datetime.fromtimestamp(parse_date(given["start"]), UTC)
        except (ValueError, OverflowError, OSError) as error:
            raise InputError(f"--start: {error}. Write it as 2030-01-31T18:00:00Z.") from None
    # Each of the others means nothing without real time, so it implies it.
    arguments["pace"] = Pace(**given) if arguments.pop("realtime") or given else None


pace = group(_OPTIONS, _gather)
