"""Options that choose what to play of a schedule."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controller import Schedule

OPTIONS = ()


def shape(schedule: "Schedule", arguments: dict[str, Any]) -> "Schedule":
    """Takes its own options out of a command's arguments."""
    return schedule
