"""The SCHEDULE argument with all its options. It reaches its command read, checked and shaped."""

from functools import partial
from typing import Any

import click

from controller.cli.options import group, reading, schedule_name, shaping, shipped_or_files
from controller.cli.printing import note, working
from controller.errors import InputError


def _gather(arguments: dict[str, Any], name: str = "schedule", piped: bool = False) -> None:
    from controller.files.source import Options
    from controller.schedule.live import LiveSchedule
    from controller.schedule.reading import read_schedule
    from controller.schedule.schedule import Schedule

    given, file = reading.taken(arguments), arguments[name]
    schedule: Schedule | None
    if file is None or (piped and file == "-"):
        own = given if file is None else {"select": given["select"]}
        if flags := [*shaping.taken(arguments), *(f"--{k}" for k, v in own.items() if v)]:
            needs = "--expect SCHEDULE" if file is None else "a schedule in a file, and not -"
            raise InputError(f"{flags[0].replace('_', '-')} needs {needs}.")
        schedule = None if file is None else LiveSchedule(0, Options(**given))
    else:
        shared = {name: given[name] for name in reading.OF_EVERY_FILE}
        with working(f"reading {file}"):
            schedule = shaping.shape(read_schedule(file, **given), arguments, **shared)
    note(*(schedule.notes if schedule else ()))
    arguments[name] = schedule


_HOW = (*reading.OPTIONS, *shaping.OPTIONS)
_EXPECT = click.option(
    "--expect",
    metavar="SCHEDULE",
    shell_complete=shipped_or_files(".csv"),
    help="Judge the controller's beams against this, and then end.",
)
schedule = group((schedule_name(), *_HOW), _gather)
schedule_or_pipe = group((schedule_name(), *_HOW), partial(_gather, piped=True))
expected = group((_EXPECT, *_HOW), partial(_gather, name="expect"))
