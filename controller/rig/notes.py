"""What a verdict on a rig takes on trust, and what in the rig is likely to be a mistake."""

import math
from collections.abc import Iterator

from controller.rig.arrangement import Arrangement
from controller.rig.boards import Board
from controller.rig.parts import Parts
from controller.rig.settings import Settings


def notes_on(
    settings: Settings, arrangement: Arrangement, parts: Parts, boards: list[Board]
) -> Iterator[str]:
    yield from _on_the_taper(settings, arrangement, parts)
    limits = settings.verify
    if limits.limits_the_error and limits.limits_the_slope:
        yield (
            "The rig gives verify.phase_tolerance_deg beside another limit on the pointing "
            "error, so each dwell is held to the tighter."
        )
    if parts.table is not None and (span_deg := parts.table.narrow_span_deg()) is not None:
        yield (
            f"Warning: the states of shifter.table span only {span_deg:.0f}° of the 360° that "
            "steering needs. Check that it has a row or a file for each state of one shifter."
        )
    for caveat in parts.model.caveats if parts.model else ():
        yield f"Of shifter.model: {caveat}"
    if limits.max_null_db is not None and not settings.steering.nulls:
        yield "Warning: verify.max_null_db is set, and there is no null for it to judge."
    for place, board in enumerate(boards):
        if board.link.text is not None and not board.link.text.commit:
            yield (
                f"Board {place} has no commit command, so it cannot stage a beam: its elements "
                "move one command at a time, as the other boards commit."
            )


def _on_the_taper(settings: Settings, arrangement: Arrangement, parts: Parts) -> Iterator[str]:
    array, weights = settings.array, arrangement.weights()
    if (attenuator := parts.attenuator(array.frequency_hz)) is not None:
        if short := int((weights < attenuator.faintest * 0.999).sum()):
            yield (
                f"The taper asks {short:,} elements for more than the attenuators' "
                f"{-20 * math.log10(attenuator.faintest):.3g} dB, and they are held there."
            )
    elif array.taper != "uniform" or weights.min() < 1:
        name = (
            f"{array.taper} " if isinstance(array.taper, str) and array.taper != "uniform" else ""
        )
        level = f"{array.sidelobe_db:g} dB " * (array.taper in ("chebyshev", "taylor"))
        yield (
            f"The {level}{name}taper is taken to be built into the feed: no code sets it, and any "
            "levels that are measured are judged against it."
        )
