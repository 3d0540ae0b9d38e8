"""Keys that are each fine, and do not fit together."""

from collections.abc import Iterator

from controller.rig.complaints import Key, Misfit
from controller.rig.rig import Rig
from controller.rig.settings import Settings
from controller.steering.nulls import most_nulls


def clashes(settings: Settings) -> Iterator[tuple[Key, str]]:
    """Those that show before any file is read."""
    texts = [settings.link.text, *(board.text for board in settings.boards)]
    if settings.safe.watchdog_s and any(texts):
        yield ("safe", "watchdog_s"), "a text device has no watchdog. Remove the key"
    if settings.shifter.approach != "direct" and settings.steering.keep_out:
        yield (
            ("shifter", "approach"),
            "radiates an extra beam on the way to each dwell's, so it cannot honour "
            'steering.keep_out. Set it to "direct"',
        )
    shifter = settings.shifter
    rivals = {
        "table": shifter.table,
        "delay_step_s": shifter.delay_step_s,
        "approach": shifter.approach != "direct",
    }
    for key in (key for key, given in rivals.items() if given and shifter.model):
        yield ("shifter", key), "cannot go with shifter.model, which takes its place. Remove one"
    if shifter.delay_step_s and not shifter.reciprocal:
        yield ("shifter", "reciprocal"), "a delay line is the same both ways. Remove the key"
    if settings.steering.closed_loop and settings.verify.readback_every != 1:
        yield ("verify", "readback_every"), "must be 1 with steering.closed_loop"
    for place, face in enumerate(settings.faces):
        if "steering.dwell_s" in face.changes():
            yield ("faces", place, "overrides"), "faces share one dwell_s. Set it under [steering]"
    names = [face.name for face in settings.faces]
    if len(set(names)) < len(names):
        yield ("faces",), "two faces have one name. Give each its own"
    if readback_hz := settings.verify.frequency_hz:
        if not 0.5 <= readback_hz / settings.array.frequency_hz <= 2:
            yield (
                ("verify", "frequency_hz"),
                "is in hertz, as in 9.4e9, and from half to twice the design's",
            )
        if settings.steering.closed_loop and readback_hz != settings.array.frequency_hz:
            yield (
                ("verify", "frequency_hz"),
                "cannot go with steering.closed_loop, which needs phases at the design frequency",
            )


def check_array(rig: Rig) -> None:
    """Those that show once the elements are known."""
    settings, arrangement = rig.settings, rig.arrangement
    if settings.feed.kind != "parallel" and not arrangement.has_rows:
        what = "positions have none" if arrangement.positions else "a round outline cuts them"
        raise Misfit("feed.kind", f'a chain needs whole rows, and {what}. Set it to "parallel"')
    if why := too_many_nulls(rig, 0):
        raise Misfit("steering.nulls", why)


def too_many_nulls(rig: Rig, more: int) -> str | None:
    """Why the rig cannot make its own nulls, and so many more."""
    count, levelled = len(rig.settings.steering.nulls) + more, rig.settings.attenuator is not None
    if count <= (most := most_nulls(rig.aperture, levelled)):
        return None
    return (
        f"there are {count}, and {rig.arrangement.count:,} elements can keep their beam and make "
        f"at most {most} {'with attenuators' if levelled else 'by phase alone'}"
    )
