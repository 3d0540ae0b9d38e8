import textwrap
from pathlib import Path

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json, print_table, working

_WIDTH = 80


@command_named("demo")
@click.option("--out", type=options.FILE, help="The page to write [beamsteer-demo.html].")
@options.as_json
def command(out: Path | None, as_json: bool) -> int:
    """Inject a fault into a simulated array, see the beam miss, name the fault, and calibrate.

    It exits 1 if any step does not come out as it should. Its page replaces only an earlier one of
    its own. With no --out, it goes to a temporary folder if it cannot go here.

    \b
    Example:
      beamsteer demo
    """
    from controller.report.demo import COLUMNS, OPENING, rows_of, steps_of
    from controller.report.page.demo import check_demo_output, write_demo_page
    from controller.tools import demo

    if out is not None:
        check_demo_output(out)
    click.echo(textwrap.fill(OPENING, _WIDTH), err=as_json)
    with working("simulating"):
        story = demo.play_story()
        scans, found = story.scans, [cause.description for cause in story.diagnosis.faults]
        steps = steps_of(scans, demo.OFFSET_DEG, story.agrees, found)
        report = write_demo_page(scans, steps, story.holds, out)
    for number, step in enumerate(steps, 1):
        text = textwrap.fill(
            f"{number}. {step.title}. {step.text}", _WIDTH, subsequent_indent="   "
        )
        click.echo("\n" * (number == 1) + text, err=as_json)
    if as_json:
        named = scans._asdict() | {"series": scans.faulty}
        rows = {k: [row.as_dict() for row in own] for k, own in named.items() if k != "faulty"}
        errors = story.diagnosis.errors
        print_json({"agrees": story.agrees, "report": str(report), **rows, "errors": errors})
    else:
        click.echo("\nHow far each beam is from its target, in degrees:")
        print_table(COLUMNS, rows_of(scans))
        click.echo(f"\nReport: {report}\nTo do the same by hand, run: beamsteer console")
    return 0 if story.holds else 1
