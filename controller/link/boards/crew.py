"""Doing one thing on every board at once, and saying which of them failed."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from controller.errors import InputError, LinkError

_T = TypeVar("_T")


class Crew:
    """A thread for each board, which does that board's jobs in the order that they were given.

    So a job that was interrupted in its wait can never finish after a later one.
    """

    def __init__(self, count: int, name: str) -> None:
        self._threads = [ThreadPoolExecutor(1, f"beamsteer {name} {k}") for k in range(count)]

    def start(
        self, job: Callable[[int], _T], boards: Iterable[int] | None = None
    ) -> dict[int, Future[_T]]:
        boards = range(len(self._threads)) if boards is None else boards
        return {board: self._threads[board].submit(job, board) for board in boards}

    def each(self, job: Callable[[int], _T]) -> list[_T]:
        """It waits for all, even if one fails."""
        jobs = self.start(job)
        if failures := failures_of(jobs):
            raise named(failures)
        return [each.result() for each in jobs.values()]

    def close(self) -> None:
        for thread in self._threads:
            thread.shutdown(wait=False)


def failures_of(jobs: dict[int, Future[Any]]) -> dict[int, BaseException]:
    """Once they have all ended."""
    return {board: error for board, job in jobs.items() if (error := job.exception()) is not None}


def named(failures: dict[int, BaseException], more: Sequence[str] = ()) -> BaseException:
    """One error of the first one's kind, which names each board."""
    for error in failures.values():
        if not isinstance(error, LinkError | InputError):
            return error
    lines = [f"board {board}: {error}" for board, error in failures.items()]
    first = next(iter(failures.values()))
    error = type(first)("\n".join([*lines, *more]))
    error.__cause__ = first
    return error
