from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.ending import ending
from controller.cli.help import command_named
from controller.cli.options import pacing, schedules
from controller.cli.printing import note, progress, working

if TYPE_CHECKING:
    from controller import Pace, Rig, Schedule


@command_named("run")
@options.faces_and_links
@options.frequency
@options.nulls
@schedules.schedule_or_pipe
@click.option("--codes", type=options.FILE, help="Play someone else's codes, from this file.")
@options.exact_codes
@options.results_csv
@options.junit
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
@options.watch
@options.as_json
def command(
    schedule: "Schedule",
    rig: "Rig",
    connect: options.Connect,
    codes: Path | None,
    exact_codes: bool,
    out: Path | None,
    junit: Path | None,
    record: Path | None,
    overwrite: bool,
    remarks: dict[str, str],
    resume: bool,
    pace: "Pace | None",
    skip_unreachable: bool,
    require_verified: bool,
    watch: str | None,
    as_json: bool,
) -> int:
    """Steer through SCHEDULE and verify each dwell.

    With - as SCHEDULE, rows are played from standard input as they arrive.

    \b
    Examples:
      beamsteer run paper-scan --rig paper-series --out results.csv
      beamsteer run pass.csv --rig mine.toml --link /dev/ttyUSB0 --realtime
    """
    from controller.cli.outcome import Outcome
    from controller.cli.watching import Watching
    from controller.files.output import check_outputs, check_suffix
    from controller.report.changes import Changes
    from controller.verify.foreign.dumped import dumped_codes

    check_suffix(out, ".csv")
    check_outputs([out, record, junit], [*rig.sources, *schedule.sources, codes])
    with working(f"reading {codes}"):
        dumped = dumped_codes(codes, rig, schedule, exact_codes)
    allowances = {"skip_unreachable": skip_unreachable, "require_verified": require_verified}
    note(*rig.notes())
    with ExitStack() as stack:
        watching = Watching(stack, watch)
        array = stack.enter_context(connect())
        run = array.prepare(schedule, pace, record, resume, overwrite, None, remarks, dumped)
        heading = f"{rig.name} ({rig.describe()}) on {array.link}"
        with (
            Outcome(
                heading + f", with the codes of {codes}" * bool(codes), out, as_json, junit
            ) as outcome,
            progress(None if schedule.live else len(schedule), "dwells") as advance,
            ending.gently(array.stop),
        ):
            outcome.summary.shifter_model, outcome.allowances = array.shifter_model, allowances
            outcome.keepers += [Changes(partial(click.echo, err=True)).add] * schedule.live
            outcome.keepers += watching.steered(array, None if schedule.live else len(schedule))
            for line in watching.lines:
                click.echo(line, err=as_json)
            try:
                with closing(run.results(keepers=outcome.keepers)) as played:
                    for results in played:
                        advance(len(results))
            finally:
                outcome.summary.link_counts = array.link_counts
                outcome.summary.timing = run.timing
                outcome.summary.approach_s = array.approach_s
                outcome.summary.switch_s = array.switch_s
            outcome.summary.findings = dumped.ledger.findings if dumped else ()
            if ending.causes:
                outcome.stopped = "interrupted"
                hint = " Give --resume to go on." if record and not dumped else ""
                early = f" before the end of {len(schedule):,} dwells.{hint}"
                click.echo(f"Stopped{'.' if schedule.live else early}", err=True)
                return ending.status
    return outcome.exit_status(**allowances)
