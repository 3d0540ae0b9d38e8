from pathlib import Path

import click

from controller.cli import options
from controller.cli.printing import print_json


@click.command("report")
@click.argument("record", type=options.FILE)
@click.option("--out", type=options.FILE, required=True, help="The HTML page to write.")
@options.remarks
@options.as_json
def command(record: Path, out: Path, remarks: dict[str, str], as_json: bool) -> None:
    """Write a run record as one page that works offline.

    RECORD is from the --record of run, measure, verify or serve. Exits 0 once the page is written,
    whatever its verdict.
    """
    from controller import write_report

    written = write_report(record, out, remarks=remarks)
    lines = [written["headline"], *written["caveats"], f"Report: {out}"]
    click.echo("\n".join(lines), err=as_json)
    if as_json:
        print_json(written)
