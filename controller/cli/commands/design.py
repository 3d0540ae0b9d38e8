from typing import TYPE_CHECKING, Any

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.options import reading
from controller.cli.printing import note, print_json, working
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig


@command_named("design")
@options.schedule_name(required=False)
@options.rig
@options.nulls
@click.option(
    "--budget", is_flag=True, help="List what adds to the pointing error, over SCHEDULE if given."
)
@click.option(
    "--frequency", type=float, metavar="HZ", help="With --budget, judge at this frequency."
)
@options.group(reading.OPTIONS, lambda arguments: None)
@click.option(
    "--scan",
    type=options.Number("deg", 0, 90),
    default=30.0,
    help="The beam's angle from the array's normal [30].",
)
@click.option(
    "--pointing",
    type=options.Number("deg", 1e-6, 90),
    default=0.1,
    help="The largest pointing error wanted [0.1].",
)
@click.option(
    "--band",
    type=options.Number("fraction", 0, 1),
    default=0.02,
    help="The whole bandwidth over the design frequency [0.02].",
)
@options.as_json
def command(
    schedule: str | None,
    rig: "Rig",
    budget: bool,
    scan: float,
    pointing: float,
    band: float,
    as_json: bool,
    **how: Any,
) -> None:
    """Predict an array's beam, lobes, tolerances and band, and compare its feeds.

    \b
    Examples:
      beamsteer design --rig paper-parallel --scan 45
      beamsteer design paper-scan --rig paper-series --budget
    """
    from controller import design_figures, error_budget, read_schedule
    from controller.tools.design.sheet import budget_lines, sheet_lines

    if budget:
        dwells = None if schedule is None else read_schedule(schedule, **how)
        note(*(dwells.notes if dwells else ()))
        with working("simulating each error"):
            figures = error_budget(rig, dwells, scan_deg=scan, band=band)
    elif schedule is not None or click.get_current_context().params["frequency"] is not None:
        raise InputError("a schedule and --frequency are for --budget. Add it, or leave them out.")
    else:
        with working("working out the figures"):
            figures = design_figures(rig, scan_deg=scan, pointing_deg=pointing, band=band)
    if as_json:
        print_json(figures)
    else:
        lines = budget_lines(figures) if budget else sheet_lines(figures)
        click.echo("\n".join([f"{rig.name}: {rig.describe()}", *lines]))
