from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controller.cli import options
from controller.cli.ending import ending
from controller.cli.help import command_named
from controller.cli.options import reading
from controller.cli.printing import note, progress
from controller.errors import LinkError

if TYPE_CHECKING:
    from controller import Rig


@command_named("measure")
@options.schedule_name(required=False)
@options.rig_and_link
@click.option(
    "--probe", "probe_deg", type=(float, float), metavar="AZ EL", help="Where the probe stands."
)
@options.instrument
@options.nulls
@options.group(reading.OPTIONS, lambda arguments: None)
@options.results_csv
@click.option("--readings", type=options.FILE, help="Write a CSV with a row for each reading.")
@options.record
@options.skip_unreachable
@options.require_verified
@options.as_json
def command(
    schedule: str | None,
    rig: "Rig",
    connect: options.Connect,
    out: Path | None,
    readings: Path | None,
    record: Path | None,
    overwrite: bool,
    remarks: dict[str, str],
    skip_unreachable: bool,
    require_verified: bool,
    as_json: bool,
    **how: Any,
) -> int:
    """Measure the beam of each dwell of SCHEDULE in the far field, and judge it.

    A --positioner turns the array in front of the probe. With none, there is no SCHEDULE: the beam
    is aimed at the probe, and swept past it.

    \b
    Example:
      beamsteer measure --rig bench-8 --probe 20 0 --record beam.db
    """
    from controller import read_schedule
    from controller.cli.outcome import Outcome
    from controller.files.output import check_outputs, check_suffix
    from controller.report.readings_log import ReadingsLog
    from controller.run.record import check_recordable, measurement_record
    from controller.tools.bench.measuring import opened, planned

    plan = planned(rig, None if schedule is None else read_schedule(schedule, **how))
    for table in (out, readings):
        check_suffix(table, ".csv")
    check_outputs([out, readings, record], [*rig.sources, *plan.schedule.sources])
    check_recordable(record, overwrite, remarks)
    note(*plan.schedule.notes, *rig.notes())
    with ExitStack() as stack:
        array = stack.enter_context(connect())
        bench, model = stack.enter_context(opened(array, plan)), array.shifter_model
        kept = stack.enter_context(
            measurement_record(record, rig, plan.schedule, overwrite, remarks, model)
        )
        log = stack.enter_context(closing(ReadingsLog(readings)))
        heading = f"{rig.name} ({rig.describe()}) on {array.link}"
        outcome = stack.enter_context(Outcome(heading, out, as_json))
        outcome.summary.shifter_model = model
        try:
            with progress(len(plan.schedule), "beams") as advance, ending.gently(array.stop):
                for judged in bench.beams(log.add):
                    outcome.keep(judged, kept, array.link_counts)
                    advance(1)
        except (LinkError, KeyboardInterrupt) as error:
            click.echo(log.rescue(out or record), err=True, nl=bool(len(log)))
            if ending.causes and isinstance(error, LinkError):
                raise KeyboardInterrupt from None
            raise
        finally:
            outcome.summary.link_counts, outcome.summary.readings = array.link_counts, len(log)
    return outcome.exit_status(skip_unreachable=skip_unreachable, require_verified=require_verified)
