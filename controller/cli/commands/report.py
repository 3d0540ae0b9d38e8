from pathlib import Path

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json, working


@command_named("report")
@click.argument("record", type=options.FILE)
@click.option("--out", type=options.FILE, required=True, help="The HTML page to write.")
@options.remarks
@options.as_json
def command(record: Path, out: Path, remarks: dict[str, str], as_json: bool) -> None:
    """Write a run record as one page that works offline.

    RECORD is from the --record of run, measure, verify or serve. Exits 0 once the page is written,
    whatever its verdict.

    \b
    Example:
      beamsteer report run.db --out run.html --note Serial=A-17
    """
    from controller import write_report

    with working(f"writing {out}"):
        written = write_report(record, out, remarks=remarks)
    lines = [written["headline"], *written["caveats"], f"Report: {out}"]
    click.echo("\n".join(lines), err=as_json)
    if as_json:
        print_json(written)
