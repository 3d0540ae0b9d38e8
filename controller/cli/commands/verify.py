from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.options import reading
from controller.cli.printing import note, progress, working
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig


@command_named("verify")
@click.argument("file", type=options.FILE)
@options.rig
@click.option(
    "--phases",
    type=click.Choice(["s21", "delay"]),
    help="What columns named phase hold. S21's phase falls as the delay grows.",
)
@click.option(
    "--target", type=(float, float), metavar="AZ EL", help="Where a cut's beam was aimed."
)
@click.option(
    "--cut", type=click.Choice(["az", "el"]), help="The angle that varies along a cut [az]."
)
@click.option(
    "--frequency", type=float, metavar="HZ", help="The file was measured at this frequency."
)
@click.option("--simulated", is_flag=True, help="The file comes from a simulation.")
@options.nulls
@options.group(reading.OPTIONS, lambda arguments: None)
@options.results_csv
@options.record
@options.skip_unreachable
@options.require_verified
@options.as_json
def command(
    file: Path,
    rig: "Rig",
    phases: Literal["s21", "delay"] | None,
    target: tuple[float, float] | None,
    cut: Literal["az", "el"] | None,
    simulated: bool,
    out: Path | None,
    record: Path | None,
    overwrite: bool,
    remarks: dict[str, str],
    skip_unreachable: bool,
    require_verified: bool,
    as_json: bool,
    **how: Any,
) -> int:
    """Judge far-field levels or element phases that were measured by other means.

    FILE has levels as az_deg, el_deg, probe_az_deg, probe_el_deg and power_db; or one cut as
    angle_deg and power_db, with --target; or phases as az_deg, el_deg, s21_deg_0, s21_deg_1, ...

    \b
    Example:
      beamsteer verify cut.csv --rig bench-8 --target 20 0
    """
    from controller.cli.outcome import Outcome
    from controller.files.output import check_outputs, check_suffix
    from controller.files.source import Options, Source
    from controller.run.record import check_recordable, measurement_record
    from controller.verify.farfield.cut_file import CutFile, holds_far_field
    from controller.verify.phase_file import PhaseFile

    check_suffix(out, ".csv")
    check_outputs([out, record], [*rig.sources, file])
    check_recordable(record, overwrite, remarks)
    source = Source(file, Options(**how))
    far = target is not None or cut is not None or holds_far_field(source)
    if far and phases:
        raise InputError("--phases is for a file of element phases, and not for a cut.")
    with working(f"reading {file}"):
        measured = (
            CutFile(source, rig, target, cut or "az", simulated)
            if far
            else PhaseFile(source, rig, phases, simulated)
        )
    note(*measured.notes, *rig.notes())
    heading = f"{rig.name} ({rig.describe()}), {'levels' if far else 'phases'} from {file}"
    with ExitStack() as stack:
        kept = stack.enter_context(
            measurement_record(record, rig, measured.targets, overwrite, remarks)
        )
        outcome = stack.enter_context(Outcome(heading, out, as_json))
        advance = stack.enter_context(progress(len(measured.targets), "dwells"))
        for judged in measured.judged():
            outcome.keep(judged, kept, {})
            advance(len(judged.results))
    return outcome.exit_status(skip_unreachable=skip_unreachable, require_verified=require_verified)
