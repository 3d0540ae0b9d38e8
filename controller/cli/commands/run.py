from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.console import note, progress
from controller.cli.ending import ending
from controller.cli.options import pacing, schedules

if TYPE_CHECKING:
    from controller import Pace, Rig, Schedule


@click.command("run")
@options.faces_and_links
@options.frequency
@options.nulls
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
    remarks: dict[str, str],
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
    note(*rig.notes())
    with connect() as array:
        run = array.prepare(schedule, pace, record, resume, overwrite, remarks=remarks)
        with (
            Outcome(f"{rig.name} ({rig.describe()}) on {array.link}", out, as_json) as outcome,
            progress(len(schedule), "dwells") as advance,
            ending.gently(array.stop),
        ):
            outcome.summary.shifter_model = array.shifter_model
            try:
                with closing(run.results(keepers=outcome.keepers)) as played:
                    for results in played:
                        advance(len(results))
            finally:
                outcome.summary.link_counts = array.link_counts
                outcome.summary.timing = run.timing
                outcome.summary.approach_s = array.approach_s
            if ending.causes:
                outcome.stopped = "interrupted"
                hint = " Give --resume to go on." if record else ""
                click.echo(f"Stopped before the end of {len(schedule):,} dwells.{hint}", err=True)
                return ending.status
    return outcome.exit_status(skip_unreachable=skip_unreachable, require_verified=require_verified)
