"""Options that several commands share. Each group reaches its command as one argument."""

import functools
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.shell_completion import CompletionItem

from controller.cli.printing import note, working

if TYPE_CHECKING:
    from controller import Controller

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

# What `rig_and_link` makes of the link's options.
Connect = Callable[..., AbstractContextManager["Controller"]]


class Number(click.FloatRange):
    """A range that also refuses NaN, which passes every comparison."""

    def __init__(self, name: str, low: float, high: float, *, low_open: bool = False) -> None:
        super().__init__(low, high, min_open=low_open)
        self.name = name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("give a number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return f"{self.min:g} to {self.max:g}"


SECONDS = Number("seconds", 0, 86400)
ANY_PORT = "127.0.0.1:0"
FILE = click.Path(path_type=Path)
# With this, an argument such as -10 is a number and not an unknown option.
NEGATIVE_ARGUMENTS = {"ignore_unknown_options": True}

as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document, and all else on stderr."
)
results_csv = click.option("--out", type=FILE, help="Write a CSV with a row for each dwell.")
frequency = click.option(
    "--frequency", type=float, metavar="HZ", help="Read phases back at this frequency."
)
carrier = click.option(
    "--carrier", type=float, metavar="HZ", help="Steer and judge the beam at this frequency."
)
nulls = click.option(
    "--null",
    "nulls",
    type=(float, float),
    multiple=True,
    metavar="AZ EL",
    help="Add a null, fixed to the ground. May be repeated.",
)
skip_unreachable = click.option(
    "--skip-unreachable", is_flag=True, help="Unreachable dwells are no failure."
)
require_verified = click.option(
    "--require-verified", is_flag=True, help="A dwell that is unverified or marginal is a failure."
)


def _withdrawn(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and not context.resilient_parsing:
        from controller.report.junit import withdraw

        withdraw(path)
    return path


junit = click.option(
    "--junit",
    type=FILE,
    callback=_withdrawn,
    is_eager=True,
    help="Write JUnit XML, with a test case for each dwell.",
)
exact_codes = click.option(
    "--exact-codes", is_flag=True, help="A dwell fails if its codes differ from beamsteer's."
)
allow = click.option("--allow", type=FILE, multiple=True, help="A client's .key file; repeatable.")


def shipped_or_files(suffix: str) -> Callable[..., list[CompletionItem]]:
    """For a shell to complete. It cannot mix names with its own files, so those are listed here."""

    def complete(
        context: click.Context, option: click.Parameter, begun: str
    ) -> list[CompletionItem]:
        from controller.files.shipped import shipped

        if not (names := [name for name in shipped(suffix) if name.startswith(begun)]):
            return [CompletionItem(begun, "file")]
        own = sorted(path.name for path in Path().iterdir() if path.name.startswith(begun))
        return [CompletionItem(name) for name in (*own, *names) if not name.startswith(".")]

    return complete


rig_name = functools.partial(
    click.option,
    "--rig",
    metavar="RIG",
    help="A TOML file, or a shipped rig's name.",
    shell_complete=shipped_or_files(".toml"),
)
schedule_name = functools.partial(
    click.argument, "schedule", shell_complete=shipped_or_files(".csv")
)
_RIG = (
    rig_name(required=True),
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override a rig key, as in feed.kind=series. May be repeated.",
    ),
    click.option("--face", metavar="NAME", help="Use only this face of a rig that has several."),
    click.option("--calibration", type=FILE, help="A file from beamsteer calibrate."),
    click.option("--temperature", type=float, metavar="CELSIUS", help="How warm the shifters are."),
)
baud = click.option("--baud", type=click.IntRange(50), help="A serial link's rate [115200].")
trace = click.option("--trace", is_flag=True, help="Print the traffic, decoded, on stderr.")
_SECURITY = (
    click.option("--curve-keys", type=FILE, help="Our .key_secret file, for CURVE."),
    click.option("--curve-server", type=FILE, help="The server's .key file, for CURVE."),
    click.option(
        "--insecure", is_flag=True, default=None, help="Allow a link beyond loopback with no keys."
    ),
)
_LINK = (
    click.option(
        "--link",
        metavar="LINK",
        help="sim, tcp://HOST:PORT, ipc://PATH, iio://HOST, a serial port or a pyserial URL.",
    ),
    baud,
    trace,
    click.option("--recover", type=SECONDS, help="Try this long to restore a failed link [15]."),
    click.option("--settle", type=SECONDS, help="Wait this long after each beam is set."),
    click.option(
        "--safe-beam",
        type=(float, float),
        metavar="AZ EL",
        help="Set this beam on exit, and on a park.",
    ),
    click.option("--watchdog", type=SECONDS, help="The bank goes safe after this much silence."),
    click.option("--clear-fault", is_flag=True, help="Clear a tripped watchdog."),
    *_SECURITY,
)
# Options that are only short ways to set a rig key.
_RIG_KEYS = {
    "calibration": "shifter.calibration",
    "temperature": "shifter.temperature_c",
    "probe_deg": "bench.probe_deg",
    "instrument": "bench.instrument",
    "query": "bench.query",
    "unit": "bench.unit",
    "positioner": "bench.positioner",
    "frequency": "verify.frequency_hz",
    "readback_every": "verify.readback_every",
    "baud": "link.baud",
    "recover": "link.recover_s",
    "settle": "link.settle_s",
    "safe_beam": "safe.beam_deg",
    "watchdog": "safe.watchdog_s",
    "curve_keys": "link.curve_keys",
    "curve_server": "link.curve_server",
    "insecure": "link.insecure",
}


def group(options: tuple[Decorator, ...], gather: Callable[[dict[str, Any]], None]) -> Decorator:
    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> Any:
            gather(arguments)
            return command(**arguments)

        decorated: Command = gathered
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


def _gather_rig(arguments: dict[str, Any], several: bool = False) -> None:
    from controller.rig.loader import load_rig, with_nulls
    from controller.rig.overrides import parse_overrides

    overrides = parse_overrides(arguments.pop("assignments"))
    for option, key in _RIG_KEYS.items():
        if (value := arguments.pop(option, None)) is not None:
            overrides[key] = value
    if added := arguments.pop("nulls", None):
        overrides = with_nulls(arguments["rig"], overrides, added)
    with working(f"loading {arguments['rig']}"):
        loaded, face = load_rig(arguments["rig"], overrides), arguments.pop("face")
    arguments["rig"] = loaded.face(face) if face else loaded
    if not several or "shifter.calibration" in overrides:
        arguments["rig"].alone()
    note(*arguments["rig"].file_notes())


def _gather_any_rig(arguments: dict[str, Any]) -> None:
    if arguments["rig"] is not None:
        _gather_rig(arguments)
    elif any([arguments.pop("assignments"), arguments.pop("face")]):
        raise click.UsageError("--set and --face need --rig.")


def _gather_rig_and_link(arguments: dict[str, Any], several: bool = False) -> None:
    from controller.cli.holding import holding

    simulated = [each for each in arguments["assignments"] if each.startswith("sim.")]
    _gather_rig(arguments, several)
    settings = arguments["rig"].settings
    links = [board.link for board in settings.boards] or [settings.link.url or "sim"]
    if simulated and any((arguments["link"] or link) != "sim" for link in links):
        note(f"Note: --set {simulated[0]} acts only where the bank is simulated.")
    arguments["connect"] = functools.partial(
        holding,
        rig=arguments["rig"],
        link=arguments.pop("link"),
        trace=functools.partial(click.echo, err=True) if arguments.pop("trace") else None,
        clear_fault=arguments.pop("clear_fault"),
    )


def _gather_playground_or_faces(arguments: dict[str, Any]) -> None:
    if arguments["rig"] is None and arguments["link"] not in (None, "sim"):
        raise click.UsageError("--link needs the --rig that describes its bank.")
    arguments["rig"] = arguments["rig"] or "playground"
    _gather_rig_and_link(arguments, several=True)


def _gather_watch(arguments: dict[str, Any]) -> None:
    arguments["watch"] = arguments.pop("watch_at") or (ANY_PORT if arguments["watch"] else None)


def _as_remarks(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    pairs = [[part.strip() for part in text.partition("=")] for text in texts]
    if not all(key and equals for key, equals, _ in pairs):
        raise click.BadParameter("write KEY=VALUE, as in Serial=A-17.")
    if len({key for key, _, _ in pairs}) < len(pairs):
        raise click.BadParameter("a key comes twice. Give each its own.")
    # Bytes that the terminal's encoding lacks could not be stored.
    return {
        key: value
        for key, _, value in ([p.encode(errors="replace").decode() for p in pair] for pair in pairs)
    }


remarks = click.option(
    "--note",
    "remarks",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_as_remarks,
    help="A line for the report, such as a serial number. May be repeated.",
)
record = group(
    (
        click.option("--record", type=FILE, help="Keep the run in an SQLite file, as it goes."),
        click.option("--overwrite", is_flag=True, help="Replace a record that exists."),
        remarks,
    ),
    lambda arguments: None,
)
instrument = group(
    (
        click.option(
            "--instrument", metavar="RESOURCE", help="Read power from this VISA resource."
        ),
        click.option("--query", metavar="TEXT", help="Asks the instrument for a level [READ?]."),
        click.option(
            "--unit",
            type=click.Choice(["dbm", "db", "w"], case_sensitive=False),
            help="The unit of the instrument's reply [dbm].",
        ),
        click.option(
            "--positioner", metavar="HOST:PORT", help="A rotctld, or sim, that turns the array."
        ),
    ),
    lambda arguments: None,
)
rig = group(_RIG, _gather_rig)
optional_rig = group((rig_name(), *_RIG[1:3]), _gather_any_rig)
rig_and_link = group(_RIG + _LINK, _gather_rig_and_link)
# For commands that can share their dwells among several faces.
faces_and_links = group(_RIG + _LINK, functools.partial(_gather_rig_and_link, several=True))
playground_or_faces = group(
    (rig_name(help="A TOML file, or a shipped rig's name [playground]."), *_RIG[1:], *_LINK),
    _gather_playground_or_faces,
)
watch = group(
    (
        click.option("--watch", is_flag=True, help="Serve a live page, with no controls."),
        click.option(
            "--watch-at", metavar="HOST:PORT", help="Serve that page there [a free local port]."
        ),
    ),
    _gather_watch,
)
security = group(_SECURITY, lambda arguments: None)
other_codes = group(
    (
        click.option(
            "--attenuators", metavar="CODES", help="The attenuators' codes [their least loss]."
        ),
        click.option(
            "--delays", metavar="CODES", help="The codes of the subarrays' delay lines [0]."
        ),
    ),
    lambda arguments: None,
)


def codes_in(text: str | None) -> list[int] | None:
    """A word that is no code is −1, which the library refuses."""
    words = (text or "").replace(",", " ").split()
    return [int(word) if word.isdecimal() else -1 for word in words] or None
