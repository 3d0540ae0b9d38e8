from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.console import progress, stopping, warnings_shown
from controller.cli.options import pacing, schedules

if TYPE_CHECKING:
    from controller import Pace, Rig, Schedule


@click.command("run")
@options.faces_and_links
@options.frequency
@schedules.schedule
@options.results_csv
@click.option(
    "--readback-every",
    type=click.IntRange(0),
    metavar="N",
    help="Read back only every Nth dwell; 0 for none.",
)
@options.record
@click.option("--resume", is_flag=True, help="Finish the run in the record.")
@pacing.pace
@options.skip_unreachable
@options.require_verified
@options.as_json
def command(
    schedule: "Schedule",
    rig: "Rig",
    connect: options.Connect,
    out: Path | None,
    record: Path | None,
    overwrite: bool,
    resume: bool,
    pace: "Pace | None",
    skip_unreachable: bool,
    require_verified: bool,
    as_json: bool,
) -> int:
    """Steer through SCHEDULE and verify each dwell."""
    from controller.cli.outcome import Outcome
    from controller.files.output import check_outputs, check_suffix

    check_suffix(out, ".csv")
    check_outputs([out, record], [*rig.sources, *schedule.sources])
    with connect() as array:
        with warnings_shown():
            played = array.replay(
                schedule, pace=pace, record=record, resume=resume, overwrite=overwrite
            )
        with (
            Outcome(f"{rig.name} ({rig.describe()}) on {array.link}", out, as_json) as outcome,
            progress(len(schedule), "dwells") as advance,
            stopping(array.stop) as signals,
        ):
            try:
                for results in played:
                    outcome.add(results)
                    advance(len(results))
            finally:
                outcome.summary.link_counts = array.link_counts
                outcome.summary.approach_s = array.approach_s
            if signals:
                outcome.stopped = "interrupted"
                hint = " Give --resume to go on." if record else ""
                click.echo(f"Stopped before the end of {len(schedule):,} dwells.{hint}", err=True)
                return 128 + signals[0]
    statuses = outcome.summary.statuses
    if require_verified and statuses["unverified"]:
        click.echo("Failed, because of --require-verified.", err=True)
    if statuses["unreachable"] and not skip_unreachable:
        click.echo("Failed, because dwells were unreachable; see --skip-unreachable.", err=True)
    return outcome.summary.exit_status(
        skip_unreachable=skip_unreachable, require_verified=require_verified
    )
