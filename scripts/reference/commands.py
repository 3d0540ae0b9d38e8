"""Every command and option, as `--help` has them."""

import inspect
from collections import Counter

import click

from controller.cli import beamsteer
from controller.cli.help import USES, Command, described
from scripts.reference.markdown import table

Record = tuple[str, str, str]  # a heading, an option's flags, and its help


def every_command() -> dict[str, Command]:
    found = {}
    for name in (name for lines in USES.values() for name in lines):
        command = beamsteer.commands[name]
        inner = getattr(command, "commands", {"": command})
        found |= {f"{name} {word}".strip(): each for word, each in inner.items()}
    return found


def blocks() -> dict[str, str]:
    """An option that several commands share is listed once, and they name its heading."""
    records = {name: _records(command) for name, command in every_command().items()}
    counts = Counter(record for own in records.values() for record in own)
    shared = [each for each, count in counts.items() if count > 2 and each[0] != "Options"]
    uses = [
        (use * (not place), f"[`{name}`](#{_anchor(name, records)})", line)
        for use, lines in USES.items()
        for place, (name, line) in enumerate(lines.items())
    ]
    sections = (
        _section(name, each, records[name], shared) for name, each in every_command().items()
    )
    groups = (
        f"### {heading}\n\n{_options([each for each in shared if each[0] == heading])}"
        for heading in dict.fromkeys(heading for heading, _, _ in shared)
    )
    return {
        "uses": table(("Use", "Command", "Job"), uses),
        "commands": "\n\n".join(sections),
        "shared options": "\n\n".join(groups),
    }


def _anchor(name: str, records: dict[str, list[Record]]) -> str:
    return next(each for each in records if each.split()[0] == name).replace(" ", "-")


def _records(command: Command) -> list[Record]:
    context = click.Context(command)
    return [
        (command.heading_of(option), *described(option, context))
        for option in command.params
        if isinstance(option, click.Option)
    ]


def _section(name: str, command: Command, records: list[Record], shared: list[Record]) -> str:
    words, _, examples = inspect.cleandoc(command.help or "").partition("\b")
    usage = " ".join(command.collect_usage_pieces(click.Context(command)))
    lines = [f"beamsteer {name} {usage}", *(each.strip() for each in examples.split("\n")[2:])]
    parts = [f"### {name}", words.strip(), "\n".join(["```sh", f"# {lines[0]}", *lines[1:], "```"])]
    if own := [record for record in records if record not in shared]:
        parts.append(_options(own))
    if flags := [f"`{record[1].split()[0]}`" for record in records if record in shared]:
        parts.append(f"[Shared options](#shared-options): {', '.join(flags)}.")
    return "\n\n".join(parts)


def _options(records: list[Record]) -> str:
    rows = ((f"`{flags}`", " ".join(text.split())) for _, flags, text in records)
    return table(("Option", "Meaning"), rows)
