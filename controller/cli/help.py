"""How `--help` is laid out: commands by their use, and options under headings."""

import re
from collections.abc import Callable
from typing import Any

import click

# Each command's line in the list is here, since the first words of its own help are too many.
USES: dict[str, dict[str, str]] = {
    "Start here": {
        "demo": "Watch a fault be injected, named and calibrated away.",
        "console": "Steer, break and mend an array on a live page.",
        "rig": "Write a rig file, which describes an array, or list the shipped ones.",
    },
    "Steer, and replay schedules": {
        "steer": "Set one beam, and verify it.",
        "run": "Play a schedule of directions, and verify each beam.",
        "serve": "Steer for another program: a satellite tracker, or your own.",
        "schedule": "Generate a scan or a satellite pass, or convert a file.",
        "plan": "Write a schedule's codes to a file, with no device.",
    },
    "Simulate, with hardware or software in the loop": {
        "sim": "Serve a simulated bank of shifters, or judge your controller.",
        "inject": "Add a fault to a simulated bank while it runs.",
        "sweep": "Simulate many builds of a rig, as a tolerance study.",
    },
    "Work on a bench": {
        "codes": "Set raw codes, and read the bank back.",
        "walk": "Take one shifter through its codes.",
        "diagnose": "Name a bank's faults, with their sizes.",
        "calibrate": "Measure a bank's errors, so that steering makes up for them.",
        "fit": "Fit a model to a ferrite's curve and hysteresis.",
        "measure": "Measure beams in the far field, and judge them.",
        "verify": "Judge cuts or phases that were measured by other means.",
    },
    "Report": {
        "report": "Make a page of a recorded run.",
        "compare": "Say what changed between two recorded runs.",
        "pattern": "Draw a beam.",
    },
    "Design an array": {
        "design": "Predict beamwidth, lobes, tolerances and bandwidth.",
        "coverage": "Find the sky that several faces cover, and their best tilt.",
    },
    "Build a device, and set up": {
        "firmware": "Copy out the C firmware.",
        "conform": "Test a device against the wire protocol.",
        "keys": "Make a key pair, to encrypt a ZeroMQ link.",
        "completion": "Print the script that makes your shell complete these commands.",
    },
}
# Options that several commands share. One that is not listed comes first, with its command's own.
HEADINGS = {
    "The rig": "--rig --set --face --calibration --temperature --null",
    "The link": "--link --baud --trace --recover --settle",
    "Safety": "--safe-beam --watchdog --clear-fault",
    "Real time": "--realtime --speed --start --late-after --drop-late",
    "The instrument": "--probe --instrument --query --unit --positioner",
    "What fails": "--skip-unreachable --require-verified --exact-codes",
    "Output": "--out --record --overwrite --resume --note --junit --json --watch --watch-at",
    "Which dwells to take": "--from --until --max-gap --resample --pass-gap",
    "A moving platform": (
        "--attitude --attitude-columns --attitude-select --attitude-offset --attitude-gap "
        "--attitude-delay --true-attitude --heading --pitch --roll"
    ),
    "How to read the file": "--columns --select --date-order --units --zone",
    "Beyond this machine": "--curve-keys --curve-server --allow --insecure",
}
_HEADING_OF = {flag: heading for heading, flags in HEADINGS.items() for flag in flags.split()}
_WIDE_RANGE = re.compile(r"(; )?(x>=\d+|\d+<=x<=\d{9,}|[\d.e-]+ to (86400|1e\+09))(; )?")
_OWN = "Options"
_FEW = 8  # So many options read better as one list.


def described(option: click.Option, ctx: click.Context) -> tuple[str, str]:
    """Its flags and its help, without a range that only rules out nonsense."""
    flags, text = option.get_help_record(ctx) or ("", "")
    return flags.replace("INTEGER RANGE", "N"), _WIDE_RANGE.sub("", text).removesuffix("  []")


class Command(click.Command):
    def __init__(self, *arguments: Any, own: str = "", **keywords: Any) -> None:
        """`own` lists flags that mean something else here than under their heading."""
        super().__init__(*arguments, **keywords)
        self._own = own.split()

    def heading_of(self, option: click.Option) -> str:
        flag = option.opts[0]
        return _OWN if flag in self._own else _HEADING_OF.get(flag, _OWN)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [each for each in self.params if isinstance(each, click.Option)]
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in (_OWN, *HEADINGS)}
        for option in options:
            heading = self.heading_of(option) if len(options) > _FEW else _OWN
            sections[heading].append(described(option, ctx))
        for heading in filter(sections.get, sections):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])


class Group(click.Group):
    command_class = Command


class Commands(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for use, lines in USES.items():
            with formatter.section(use):
                formatter.write_dl([(name.ljust(width), line) for name, line in lines.items()])


def command_named(name: str, **settings: Any) -> Callable[[Callable[..., Any]], click.Command]:
    line = next(lines[name] for lines in USES.values() if name in lines)
    return click.command(name, cls=Command, short_help=line, **settings)
