from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.options import reading
from controller.cli.printing import Bars, note, notes, print_json, print_lines
from controller.errors import InputError

if TYPE_CHECKING:
    from controller import Rig


@command_named("fit")
@click.argument("files", nargs=-1, type=options.FILE, metavar="[FILE]...")
@options.rig_and_link
@click.option("--out", type=options.FILE, help="The .json model to write.")
@click.option("--plot", type=options.FILE, help="The picture to draw [a .png beside the model].")
@click.option("--plan", type=options.FILE, help="Only write a .csv sweep that is worth measuring.")
@click.option(
    "--drive-range",
    type=(float, float),
    metavar="LOW HIGH",
    help="The drives at code 0 and at the top code [the sweep's least and most].",
)
@options.group(reading.OPTIONS[:2], lambda arguments: None)
@options.as_json
def command(
    files: tuple[Path, ...],
    rig: "Rig",
    connect: options.Connect,
    out: Path | None,
    plot: Path | None,
    plan: Path | None,
    drive_range: tuple[float, float] | None,
    as_json: bool,
    **how: Any,
) -> None:
    """Fit a ferrite's curve and hysteresis to the sweep in FILE, for shifter.model.

    With no FILE, it first measures a sweep over the link, and keeps that beside the model.

    \b
    Example:
      beamsteer fit --rig bench-8 --out ferrite.json
    """
    from controller import fit_ferrite, measure_ferrite
    from controller.report.ferrite import fit_lines
    from controller.tools.fitting.planning import check_sweepable, write_plan
    from controller.tools.fitting.procedure import check_fittable

    if (plan is None) == (out is None) or (plan and (files or plot)):
        raise InputError("give either --out MODEL.json, to fit; or only --plan FILE.csv.")
    if plan is not None or out is None:
        assert plan is not None
        steps = write_plan(rig, plan, drive_range)
        click.echo(f"Wrote {steps} steps to {plan}. Add s21_deg or delay_deg to each.", err=as_json)
        if as_json:
            print_json({"plan": str(plan), "steps": steps})
        return
    plot, written = plot or out.with_suffix(".png"), []
    check_fittable(rig, out, plot, list(files), drive_range)
    if files and click.get_current_context().params["link"]:
        raise InputError("a sweep comes either from FILE or over --link. Leave one out.")
    if not files:
        if drive_range or any(how.values()):
            raise InputError("--drive-range, --columns and --select are for a FILE.")
        names = (out.with_suffix(f".sweep-{number}.csv") for number in count(1))
        check_sweepable(rig, measured := next(name for name in names if not name.exists()))
        with connect() as array, ExitStack() as bars:
            measure_ferrite(array, measured, on_progress=Bars(bars).show)
        simulated = ", which is simulated" * bool(array.shifter_model)
        note(f"Measured {measured} on {array.link}{simulated}.")
        files, written = (measured,), [measured]
    with ExitStack() as bars:
        show = Bars(bars, "stages").show
        found = fit_ferrite(
            files, rig, out, plot=plot, drive_range=drive_range, on_progress=show, **how
        )
    note(*found.notes)
    lines = [*fit_lines(found.as_dict()), ("Wrote", ", ".join(map(str, [out, plot, *written])))]
    print_lines(lines, err=as_json)
    if as_json:
        print_json(found.as_dict() | {"notes": notes})
