from pathlib import Path

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json, print_lines, working


@command_named("compare")
@click.argument("a", type=options.FILE)
@click.argument("b", type=options.FILE)
@click.option("--out", type=options.FILE, help="Write an HTML page too.")
@click.option(
    "--tolerance",
    type=options.Number("degrees", 0, 180),
    help="An error that grows by more is worse [each dwell's limit].",
)
@options.as_json
def command(a: Path, b: Path, out: Path | None, tolerance: float | None, as_json: bool) -> int:
    """Say what changed from the run record A to B. Exits 1 if B is worse.

    \b
    Example:
      beamsteer compare before.db after.db --out changes.html
    """
    from controller import compare_records
    from controller.report.comparison import comparison_lines

    with working("comparing"):
        found = compare_records(a, b, out, tolerance_deg=tolerance)
    print_lines([*comparison_lines(found), *[("Page", str(out))] * bool(out)], err=as_json)
    if as_json:
        print_json(found)
    return int(found["worse"])
