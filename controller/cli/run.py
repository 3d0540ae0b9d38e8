from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options, schedule_options
from controller.cli.console import progress, stopping

if TYPE_CHECKING:
    from controller import Rig, Schedule


@click.command("run")
@options.rig_and_link
@schedule_options.schedule
@options.results_csv
@options.skip_unreachable
@options.require_verified
@options.as_json
def command(
    schedule: "Schedule",
    rig: "Rig",
    connect: options.Connect,
    out: Path | None,
    skip_unreachable: bool,
    require_verified: bool,
    as_json: bool,
) -> int:
    """Steer through SCHEDULE and verify each dwell."""
    from controller.cli.outcome import Outcome
    from controller.files.output import check_outputs, check_suffix

    check_suffix(out, ".csv")
    check_outputs([out], [*rig.sources, *schedule.sources])
    with (
        connect() as array,
        Outcome(f"{rig.name} ({rig.describe()}) on {array.link}", out, as_json) as outcome,
        progress(len(schedule), "dwells") as advance,
        stopping(array.stop) as signals,
    ):
        try:
            for results in array.replay(schedule):
                outcome.add(results)
                advance(len(results))
        finally:
            outcome.summary.link_counts = array.link_counts
        if signals:
            outcome.stopped = "interrupted"
            return 128 + signals[0]
    return outcome.summary.exit_status(
        skip_unreachable=skip_unreachable, require_verified=require_verified
    )
