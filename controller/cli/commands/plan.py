from pathlib import Path
from typing import TYPE_CHECKING

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.options import schedules
from controller.cli.printing import note, notes, print_json, progress, working
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig, Schedule


@command_named("plan")
@options.rig
@options.nulls
@schedules.schedule
@click.option(
    "--out",
    type=options.FILE,
    required=True,
    help="A .csv, .npy, .npz, .h, .mem, .coe or .mat file.",
)
@options.skip_unreachable
@options.as_json
def command(
    schedule: "Schedule", rig: "Rig", out: Path, skip_unreachable: bool, as_json: bool
) -> int:
    """Write the codes for SCHEDULE, with no device.

    \b
    Example:
      beamsteer plan bench-sweep --rig bench-8 --out sweep.h
    """
    from controller.files.output import check_outputs
    from controller.report.wording import ADVICE, PREDICTED_MISS
    from controller.tools.export.planning import plan_files, survey, write_plan

    shifter = rig.settings.shifter
    if rig.settings.steering.closed_loop or shifter.model or shifter.approach != "direct":
        raise InputError(
            f"{rig.path}: a plan cannot hold what steering.closed_loop, shifter.model or "
            "shifter.approach does in a run. Turn it off with --set."
        )
    files = plan_files(rig, out, skip_unreachable)
    check_outputs(files, [*rig.sources, *schedule.sources])
    note(*rig.notes())
    with progress(len(schedule), "dwells") as advance:
        reach = survey(rig, schedule, advance)
    if not reach.kept or (reach.unreachable and not skip_unreachable):
        files = []
        fix = " Give --skip-unreachable to leave them out." if reach.kept else ""
        click.echo(
            f"Nothing written: {reach.unreachable:,} of {len(schedule):,} dwells are unreachable. "
            f"The first is {reach.first_unreachable}.{fix}",
            err=True,
        )
    else:
        with working(f"writing {out}"):
            write_plan(rig, schedule, reach.kept, files)
        names = " and ".join(map(str, files))
        click.echo(f"Wrote {reach.kept:,} of {len(schedule):,} dwells to {names}", err=as_json)
        if reach.nulls_left_out:
            note(f"Warning: in {reach.nulls_left_out:,} dwells {ADVICE['null-in-beam']}.")
        if reach.predicted_misses:
            note(
                f"Warning: {reach.predicted_misses:,} of {reach.kept:,} dwells are "
                f"{PREDICTED_MISS}. The worst is {reach.worst}."
            )
    if as_json:
        counts = {"dwells": len(schedule), "kept": reach.kept, "unreachable": reach.unreachable}
        counts["predicted_misses"] = reach.predicted_misses
        print_json({**counts, "files": [str(path) for path in files], "notes": notes})
    return 0 if files else 1
