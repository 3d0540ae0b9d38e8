"""An account of a face's faults: as one bank or, where that is simpler, board by board."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from controller.antenna.columns import Marks
from controller.errors import LinkError
from controller.rig.rig import Rig
from controller.tools.diagnosis.fixed import Fixed
from controller.tools.diagnosis.following import Following
from controller.tools.diagnosis.moving import FINEST, Moving
from controller.tools.diagnosis.naming import Named, Naming
from controller.tools.diagnosis.trials import Trials


class Account(NamedTuple):
    faults: list[Named]
    levels: list[Named]
    nature: Named | None
    shifter: dict[str, Any]
    wiring: list[int] | None
    residual: float
    loose: float  # the rms that only each shifter's own span and constant explain


def account_of(rig: Rig, trials: Trials, link: str) -> Account:
    if len(rig.boards) < 2:
        return _account(rig, trials, link, trials.live)
    whole = apart = None
    with suppress(LinkError):
        whole = _account(rig, trials, link, trials.live)
    try:
        apart = _by_board(rig, trials, link)
    except LinkError:
        if whole is None:
            raise
    if whole is None or (apart is not None and _is_simpler(apart, whole, trials.noise)):
        assert apart is not None
        return apart
    return whole


def _is_simpler(apart: Account, whole: Account, noise: float) -> bool:
    return (
        len(apart.faults) < len(whole.faults)
        or whole.residual > 1.05 * apart.residual + FINEST
        or whole.loose > 1.5 * apart.loose + FINEST + noise / 2
    )


def _account(rig: Rig, trials: Trials, link: str, every: Marks) -> Account:
    """`every` marks the live elements of the whole face."""
    following = Following(rig, trials, link)
    moving = Moving(rig, trials, following)
    fixed = Fixed(rig.arrangement.places, following, moving)
    naming = Naming(rig, trials, following, moving, fixed)
    return Account(
        naming.faults(),
        list(naming.levels(every)),
        naming.own_nature(),
        naming.shifter_table(),
        following.wiring(),
        math.hypot(moving.residual, fixed.residual),
        math.hypot(moving.spread * math.pi, fixed.random.value if fixed.random else 0.0),
    )


def _by_board(rig: Rig, trials: Trials, link: str) -> Account:
    count, accounts, faults = rig.aperture.count, [], []
    spans, known = np.ones(count), np.array(rig.settings.wiring.channels or range(count))
    channels, owners = known.copy(), np.zeros(count, np.intp)
    for board in rig.boards:
        own, owners[board.members] = np.isin(np.arange(count), board.members), board.place
        some = trials._replace(live=trials.live & own, dead=trials.dead & own)
        if not some.live.any():
            raise LinkError(f"{link}: no signal comes from board {board.place}.")
        accounts.append(found := _account(rig, some, f"board {board.place} of {link}", trials.live))
        faults += [_on_board(each, board.place, own) for each in found.faults]
        spans[own] = np.array(found.shifter.get("spans", spans))[own]
        channels[own] = np.array(found.wiring or known)[own]
    first = max(accounts, key=lambda each: len(each.shifter))
    nature = first.nature
    if nature is not None:
        effects = [(each.nature and each.nature.effect) for each in accounts]
        nature = nature._replace(
            effect=lambda codes: sum(
                (effect(codes) * (owners == k) for k, effect in enumerate(effects) if effect),
                np.zeros(codes.shape),
            )
        )
    return Account(
        faults,
        first.levels,
        nature,
        first.shifter | ({"spans": spans.tolist()} if "spans" in first.shifter else {}),
        None if (channels == known).all() else channels.tolist(),
        math.sqrt(np.mean([each.residual**2 for each in accounts])),
        max(each.loose for each in accounts),
    )


def _on_board(named: Named, place: int, own: Marks) -> Named:
    effect, table = named.effect, named.table
    named = named._replace(
        table=table and table | {"board": place},
        words=f"on board {place}, {named.words}",
        effect=effect and (lambda codes: effect(codes) * own),
    )
    if named.kind == "offset":
        advice = "Check that board's cable and its reference. Calibrate, which removes it."
        return named._replace(advice=advice, rival=None)
    if named.kind == "sense":
        return named._replace(advice="Check that board's firmware and the order of its bits.")
    return named
