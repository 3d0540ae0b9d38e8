from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from controller.cli import options
from controller.cli.ending import ending
from controller.cli.help import command_named
from controller.cli.options import schedules
from controller.cli.printing import note, notes, print_json, progress

if TYPE_CHECKING:
    from controller import Schedule

_SHOWN = (
    "error_p50_deg",
    "error_p95_deg",
    "eq37_p95_deg",
    "pointing_loss_max_db",
    "sidelobe_max_db",
    "builds_pass_share",
)
_ASIDE = {
    "off_target": "failed because the target lies too far down the beam's side",
    "high_sidelobe": "failed on a lobe",
    "marginal": "are within their uncertainty of the limit",
    "no_figure": "failed with no error figure; they rank worst, and are not in the rms",
    "unverified": "were not read back, so they do not pass",
    "unreachable": "were unreachable; they count against a build unless --skip-unreachable",
}


@command_named("sweep")
@options.rig_name(required=True)
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=VALUES",
    help="A rig key with a list or START:STOP:STEP. KEY+KEY move together. May be repeated.",
)
@click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Override a key throughout."
)
@click.option("--face", metavar="NAME", help="Use only this face of a rig that has several.")
@click.option(
    "--seeds",
    type=click.IntRange(1),
    default=20,
    metavar="N",
    help="Random builds of each combination [20].",
)
@click.option(
    "--out", type=options.FILE, required=True, help="Write a CSV with a row for each combination."
)
@click.option("--builds", type=options.FILE, help="Write a CSV with a row for each build.")
@click.option("--plot", type=options.FILE, help="Draw the table, as PNG or SVG.")
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Local processes [all cores].")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@schedules.schedule
@options.skip_unreachable
@options.as_json
def command(
    schedule: "Schedule",
    rig: str,
    vary: tuple[str, ...],
    assignments: tuple[str, ...],
    out: Path,
    as_json: bool,
    **more: Any,
) -> int:
    """Simulate many builds of a rig over SCHEDULE: a tolerance study.

    \b
    Example:
      beamsteer sweep bench-sweep --rig bench-8 --vary shifter.bits=3,4,6 --out bits.csv
    """
    from controller.rig.overrides import parse_overrides
    from controller.tools.sweep.axes import parse_axes
    from controller.tools.sweep.run import run_sweep
    from controller.tools.sweep.table import text_of

    axes = parse_axes(vary)
    try:
        rows = run_sweep(
            rig,
            schedule,
            axes,
            overrides=parse_overrides(assignments),
            out=out,
            progress=lambda total: progress(total, "builds"),
            **more,
        )
    except KeyboardInterrupt:
        click.echo("Stopped. Give the same command to go on.", err=True)
        return ending.status
    for column, words in _ASIDE.items():
        if count := sum(row[column] or 0 for row in rows):
            note(f"Note: {count:,} dwells {words}.")
    if as_json:
        print_json({"evidence": "simulated", "rows": rows, "notes": notes})
        return 0
    shown = [name for name in _SHOWN if name != "sidelobe_max_db" or any(row[name] for row in rows)]
    lines = [[*axes, *shown]] + [
        [text_of(row[key]) for key in axes]
        + ["-" if row[name] is None else f"{row[name]:.4f}" for name in shown]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(map(str.rjust, line, widths)))
    models = " or ".join(dict.fromkeys(filter(None, (row["shifter_model"] for row in rows))))
    with_model = f", with the shifter model {models}" if models else ""
    click.echo(
        f"Simulated {rows[0]['builds']:,} builds of each{with_model}. The whole table is in {out}."
    )
    return 0
