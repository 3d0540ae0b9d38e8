"""Whether a rig, or one of its boards, can be the ADAR1000s that it names."""

from controller.errors import InputError
from controller.rig.boards import Board
from controller.rig.chip_settings import Adar1000Settings
from controller.rig.rig import Rig
from firmware_proto.adar1000 import BITS


def chips_of(rig: Rig, board: Board | None) -> Adar1000Settings:
    """A rig that is changed for a study need not fit them, so this waits for an iio:// link."""
    settings, planes = rig.settings, board.planes if board else rig.encoder.planes
    if (chips := settings.link.adar1000) is None:
        raise InputError(
            f"{rig.path}: an iio:// link needs [link.adar1000.chips], as the rig phaser has."
        )
    levels = settings.attenuator
    needs = {
        f"link.adar1000.chips for {planes.elements} elements, and not {chips.count}": (
            chips.count == planes.elements
        ),
        f"shifter.bits = {BITS}": planes.bits == BITS,
        f'an [attenuator] with bits = {BITS}, and law = "linear"': (
            levels and levels.bits == BITS and (levels.law == "linear" or levels.table)
        ),
        "a parallel feed": not rig.feed.chained,
        "no delay lines": not (planes.delay_lines or settings.shifter.delay_step_s),
        "no safe.watchdog_s, since they have no watchdog": not settings.safe.watchdog_s,
    }
    if lacks := [need for need, met in needs.items() if not met]:
        raise InputError(f"{rig.path}: ADAR1000s need {'; '.join(lacks)}.")
    return chips
