"""The boards of one face: which elements each holds, and the link to it."""

from typing import NamedTuple

import numpy as np

from controller.rig.arrangement import Arrangement, Numbers
from controller.rig.complaints import Misfit
from controller.rig.settings import BoardSettings, LinkSettings, Settings
from controller.steering.encoder import Encoder
from firmware_proto.planes import Planes


class Board(NamedTuple):
    """A bank of its own, whose elements are its `members`, in that order."""

    place: int  # among the rig's boards
    members: Numbers
    shape: tuple[int, int]
    planes: Planes
    columns: Numbers  # where its codes lie in a beam of the whole face
    link: LinkSettings


def boards_of(settings: Settings, arrangement: Arrangement, encoder: Encoder) -> list[Board]:
    if not settings.boards:
        return []
    if settings.feed.kind != "parallel":
        why = f"in a {settings.feed.kind} feed a shifter feeds others, which no board can know of"
        raise Misfit("boards", f"{why}. Use a parallel feed, or one link")
    if settings.link.url not in (None, "sim"):
        raise Misfit("link.url", "each of the boards has its own link. Remove this one")
    members = [_members(place, each, arrangement) for place, each in enumerate(settings.boards)]
    _check_cover(members, arrangement)
    links = [board.link for board in settings.boards]
    for place, link in enumerate(links):
        if link != "sim" and not link.endswith(":0") and link in links[:place]:
            raise Misfit(f"boards.{place}.link", f"is board {links.index(link)}'s too")
    boards = [
        _board(settings, place, own, arrangement, encoder) for place, own in enumerate(members)
    ]
    if sum(board.planes.delay_lines for board in boards) > encoder.planes.delay_lines:
        raise Misfit("subarrays", "a subarray lies on two boards, and its line can be on only one")
    check_wiring("wiring.channels", settings.wiring.channels, boards)
    return boards


def check_channels(key: str, channels: list[int] | None, count: int) -> None:
    if channels is not None and sorted(channels) != list(range(count)):
        raise Misfit(key, f"list each of 0 to {count - 1} once, even if the device counts from 1")


def check_wiring(key: str, channels: list[int] | None, boards: list[Board]) -> None:
    if channels is not None and boards:
        owners = np.empty(len(channels), np.intp)
        for place, board in enumerate(boards):
            owners[board.members] = place
        for element in np.flatnonzero(owners[channels] != owners)[:1]:
            raise Misfit(
                key,
                f"element {element} is on board {owners[element]}, and its channel on board "
                f"{owners[channels[element]]}. Move the element to that board instead",
            )


def _members(place: int, board: BoardSettings, arrangement: Arrangement) -> Numbers:
    if board.elements is not None:
        key, count = f"boards.{place}.elements", arrangement.count
        if max(board.elements) >= count:
            raise Misfit(key, f"has {max(board.elements)}, and they run from 0 to {count - 1}")
        if len(set(board.elements)) < len(board.elements):
            raise Misfit(key, "lists an element twice")
        return np.array(board.elements)
    array, inside = arrangement.array, np.ones(arrangement.count, np.bool_)
    sizes = (array.nx or arrangement.count, array.ny or 1)
    for name, indices, size in zip(("rows", "columns"), arrangement.sites, sizes, strict=True):
        first, last = getattr(board, name) or (0, size - 1)
        if last >= size:
            raise Misfit(
                f"boards.{place}.{name}", f"ends at {last}, and they run from 0 to {size - 1}"
            )
        inside &= (indices >= first) & (indices <= last)
    if not inside.any():
        raise Misfit(f"boards.{place}", "lies wholly outside the outline. Remove it")
    return np.flatnonzero(inside)


def _check_cover(members: list[Numbers], arrangement: Arrangement) -> None:
    def named(elements: Numbers) -> str:
        site = "" if arrangement.positions else f", at {arrangement.sites[:, elements[0]].tolist()}"
        more = f", and {len(elements) - 1:,} more" if len(elements) > 1 else ""
        return f"element {elements[0]}{site}{more}"

    owners = np.full(arrangement.count, -1)
    for place, own in enumerate(members):
        if len(taken := own[owners[own] >= 0]):
            raise Misfit(
                f"boards.{place}",
                f"overlaps board {owners[taken[0]]} in {named(taken)}. Ranges include both ends",
            )
        owners[own] = place
    if len(gap := np.flatnonzero(owners < 0)):
        raise Misfit("boards", f"leave a gap: no board has {named(gap)}")


def _board(
    settings: Settings,
    place: int,
    members: Numbers,
    arrangement: Arrangement,
    encoder: Encoder,
) -> Board:
    board, whole, sites = settings.boards[place], encoder.planes, arrangement.sites[:, members]
    rows, columns = (np.ptp(sites, axis=1) + 1).tolist()
    filled = board.elements is None and rows * columns == len(members)
    lines = np.unique(encoder.subarrays.lines[members]) if encoder.subarrays else members[:0]
    planes = Planes(len(members), whole.bits, whole.attenuator_bits, len(lines), whole.delay_bits)
    places = [
        plane.start + (lines if name == "delay" else members) for name, plane in whole.named.items()
    ]
    # The rig's own command set is for those of its boards that can be text devices.
    shared = (
        None
        if board.link == "sim" or board.link.startswith(("tcp:", "ipc:", "iio:"))
        else settings.link.text
    )
    own = {
        "url": board.link,
        "baud": board.baud or settings.link.baud,
        "text": board.text or shared,
    }
    shape = (rows, columns) if filled else (len(members), 1)
    return Board(
        place, members, shape, planes, np.concatenate(places), settings.link.model_copy(update=own)
    )
