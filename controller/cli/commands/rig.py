import os
from pathlib import Path
from typing import Any

import click

from controller.cli import options
from controller.cli.help import command_named
from controller.cli.printing import print_json, print_lines
from controller.errors import InputError


@command_named("rig", own="--link")
@click.argument("name", required=False)
@click.option("--new", is_flag=True, help="Write a small, commented rig from the options below.")
@click.option("--schema", is_flag=True, help="Give the JSON Schema of rig files, for an editor.")
@click.option("--size", type=(int, int), metavar="NX NY", help="Elements along x and y [8 8].")
@click.option("--frequency", metavar="HZ", help="The design frequency, as in 9.4e9 [10GHz].")
@click.option("--spacing", type=float, metavar="WAVELENGTHS", help="Between elements [0.5].")
@click.option("--lattice", metavar="KIND", help="rectangular or triangular [rectangular].")
@click.option("--tilt", type=float, metavar="DEG", help="0 faces the zenith, 90 the horizon [0].")
@click.option("--feed", metavar="KIND", help="parallel, series or hybrid [parallel].")
@click.option("--bits", type=int, metavar="N", help="The bits of each phase shifter [6].")
@click.option("--link", metavar="LINK", help="The device's port or address [sim].")
@click.option("--out", type=options.FILE, help="Write the rig or the schema to this new file.")
@options.as_json
def command(
    name: str | None, new: bool, schema: bool, out: Path | None, as_json: bool, **design: Any
) -> None:
    """Write a rig file, which describes an array, or list the shipped rigs and schedules.

    With NAME, it gives that shipped rig to edit. With --new, it makes a rig from the options, and
    --out also puts rig.schema.json beside it, by which an editor completes and checks the keys.

    \b
    Example:
      beamsteer rig --new --size 16 16 --frequency 9.4GHz --out mine.toml
      beamsteer rig bench-8 --out bench.toml
    """
    modes = {f"the name {name}": name is not None, "--new": new, "--schema": schema}
    if len(asked := [mode for mode, given in modes.items() if given]) > 1:
        raise InputError(f"{asked[0]} cannot go with {asked[1]}. Give one of them.")
    if not new and (stray := [option for option, value in design.items() if value is not None]):
        advice = "Add --new" if name is None else "Copy the rig with --out, and edit the copy"
        raise InputError(f"--{stray[0]} goes only with --new. {advice}.")
    if schema:
        _give_schema(out, as_json)
    elif new:
        _give_new(design, out, as_json)
    elif name is None and out is None:
        _list_shipped(as_json)
    else:
        _give_shipped(name, out, as_json)


def _list_shipped(as_json: bool) -> None:
    from controller.files.shipped import headline, shipped

    kinds = {"rigs": shipped(".toml"), "schedules": shipped(".csv")}
    listed = {
        kind: {k: headline(path) for k, path in found.items()} for kind, found in kinds.items()
    }
    if as_json:
        print_json(listed)
    else:
        print_lines(
            [*listed["rigs"].items(), ("", ""), ("Schedules:", ""), *listed["schedules"].items()]
        )


def _give_shipped(name: str | None, out: Path | None, as_json: bool) -> None:
    from controller.files.shipped import shipped

    if name not in (rigs := shipped(".toml")):
        raise InputError(f"give --new, or name a shipped rig: {', '.join(rigs)}.")
    text = rigs[name].read_text(encoding="utf-8")
    if out is not None:
        _check_new(out)
        out.write_text(text.replace(f"--rig {name}", f"--rig {out.name}"), encoding="utf-8")
    if as_json:
        print_json({"name": name, "text": text, "file": out and str(out)})
    else:
        click.echo(f"Wrote {out}" if out else text.rstrip())


def _give_new(design: dict[str, Any], out: Path | None, as_json: bool) -> None:
    from controller.files.frequencies import parse_hertz
    from controller.files.output import replacing
    from controller.rig.schema import FILE_NAME, write_schema
    from controller.rig.starter import starter_rig

    (nx, ny), frequency = design["size"] or (None, None), design["frequency"]
    keys = {
        "array.nx": nx,
        "array.ny": ny,
        "array.frequency_hz": None if frequency is None else parse_hertz(frequency, "--frequency"),
        "array.spacing_wavelengths": design["spacing"],
        "array.lattice": design["lattice"],
        "mount.tilt_deg": design["tilt"],
        "feed.kind": design["feed"],
        "shifter.bits": design["bits"],
        "link.url": design["link"],
    }
    _check_link(design["link"])
    text, beside = starter_rig(keys, out.name if out else None), None
    if out is not None:
        _check_new(out)
        write_schema(beside := out.with_name(FILE_NAME))
        with replacing(out) as scratch:
            scratch.write_text(text, encoding="utf-8")
    if as_json:
        files = {"file": out and str(out), "schema": beside and str(beside)}
        print_json({"name": None, "text": text, **files})
    else:
        click.echo(f"Wrote {out}, and {beside} for your editor" if out else text.rstrip())


def _give_schema(out: Path | None, as_json: bool) -> None:
    from controller.rig.schema import schema_text, write_schema

    if out is None:
        click.echo(schema_text(), nl=False)
        return
    write_schema(out)
    if as_json:
        print_json({"file": str(out)})
    else:
        click.echo(f"Wrote {out}")


def _check_new(out: Path) -> None:
    from controller.files.output import check_outputs, check_suffix

    check_suffix(out, ".toml")
    check_outputs([out], [])
    if os.path.lexists(out):
        raise InputError(f"{out}: exists, and may hold your edits. Choose another name.")


def _check_link(link: str | None) -> None:
    """Only its form, which the loader leaves until a command connects. Nothing is opened."""
    if link in (None, "sim"):
        return
    from controller.link.connect import transport_to

    if str(link).startswith(("iio://", "ip:")):
        raise InputError(
            "--link: a rig for ADAR1000s also lists its chips. Start from a shipped one, as in "
            "beamsteer rig phaser --out mine.toml."
        )
    try:
        transport_to(str(link), 115200, insecure=True)
    except InputError as error:
        raise InputError(f"--link: {str(error).removeprefix(f'link {link}: ')}") from None
