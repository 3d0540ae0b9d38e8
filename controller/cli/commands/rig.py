from pathlib import Path

import click

from controller.cli import options
from controller.cli.printing import print_json, print_lines
from controller.errors import InputError


@click.command("rig")
@click.argument("name", required=False)
@click.option("--out", type=options.FILE, help="Write it to this new file.")
@options.as_json
def command(name: str | None, out: Path | None, as_json: bool) -> None:
    """List the shipped rigs and schedules, or give the commented rig NAME to edit."""
    from controller.files.output import check_outputs, check_suffix
    from controller.files.shipped import headline, shipped

    rigs = shipped(".toml")
    if name is None and out is None:
        kinds = {"rigs": rigs, "schedules": shipped(".csv")}
        listed = {
            kind: {k: headline(path) for k, path in found.items()} for kind, found in kinds.items()
        }
        if as_json:
            print_json(listed)
        else:
            print_lines(
                [
                    *listed["rigs"].items(),
                    ("", ""),
                    ("Schedules:", ""),
                    *listed["schedules"].items(),
                ]
            )
        return
    if name not in rigs:
        raise InputError(f"name a shipped rig: {', '.join(rigs)}.")
    text = rigs[name].read_text(encoding="utf-8")
    if out is not None:
        check_suffix(out, ".toml")
        check_outputs([out], [])
        if out.exists():
            raise InputError(f"{out}: exists, and may hold your edits. Choose another name.")
        out.write_text(text.replace(f"--rig {name}", f"--rig {out.name}"), encoding="utf-8")
    if as_json:
        print_json({"name": name, "text": text, "file": out and str(out)})
    else:
        click.echo(f"Wrote {out}" if out else text.rstrip())
