"""Reading a bank again while nobody steers it."""

from contextlib import suppress

import numpy as np

from controller.errors import LinkError
from controller.run.face import Face
from controller.run.glimpse import Glimpse
from controller.run.loop import Played
from controller.steering.encoder import Codes

_READ_AFRESH = ("read", "simulated", "holds_codes", "delays", "amplitudes", "noise_deg")


def look_at(face: Face) -> None:
    """Read the beam that is set, and judge it afresh. No beam is sent, unless the bank lost it."""
    face.link.confirm()
    seen, capable = face.latest.glimpse(), face.link.capabilities.reads != "none"
    if not (capable and face.rig.settings.verify.readback_every):
        return
    plan = seen.plan if seen and seen.plan and face.holds(seen.plan) else None
    if (new := face.read_again(plan)) is None:
        return
    if seen is not None and plan is not None:
        readings = seen.readings._replace(**{name: getattr(new, name) for name in _READ_AFRESH})
        (played := Played(face, plan, readings)).show(played.judged())
    elif seen is not None and seen.plan is None and new.holds_codes:
        face.latest.raw = Glimpse(face.rig, seen.codes, new, safe=seen.safe)
    else:
        face.latest.raw = Glimpse(face.rig, _held_codes(face), new)


def _held_codes(face: Face) -> Codes | None:
    """A bank that has never been steered may hold values that are no codes."""
    names = face.rig.encoder.planes.named
    with suppress(LinkError):
        if (held := face.link.held_codes()).keys() == names.keys():
            return face.rig.wiring.to_elements(np.concatenate([held[name] for name in names]))
    return None
