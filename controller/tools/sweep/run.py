"""Running a tolerance study."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.files.claims import claimed
from controller.files.output import check_outputs, check_suffix
from controller.run.controller import ScheduleLike
from controller.schedule.reading import read_schedule
from controller.schedule.schedule import Schedule
from controller.tools.sweep.build import Build, Task
from controller.tools.sweep.journal import appending, journal_beside, read_journal
from controller.tools.sweep.study import Study, Vary, plan_study
from controller.tools.sweep.table import TableRow, figures_of, write_rows
from controller.tools.sweep.workers import cluster, local_cores, local_pool

File = str | os.PathLike[str]
Progress = Callable[[int], AbstractContextManager[Callable[[int], object]]]
_MAX_PANELS = 24


def run_sweep(
    rig: File,
    schedule: ScheduleLike,
    vary: Vary,
    *,
    seeds: int = 20,
    overrides: Mapping[str, Any] | None = None,
    face: str | None = None,
    skip_unreachable: bool = False,
    out: File | None = None,
    builds: File | None = None,
    plot: File | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[TableRow]:
    """Simulate `seeds` builds of each combination in `vary`, and give a row for each combination.

    With `out`, finished builds are kept beside it, and the same call goes on from them.
    `progress` is given the count of builds to run; its context gives a function to count them off.
    """
    if not isinstance(rig, str | os.PathLike):
        raise InputError("give the rig's file or name, and any changes as overrides.")
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError("give either a count of local workers, from 1, or a scheduler.")
    if scheduler is not None and not scheduler.strip():
        raise InputError("the scheduler's address is empty. Write tcp://HOST:PORT.")
    if not isinstance(schedule, Schedule):
        schedule = read_schedule(schedule)
    out, builds, plot = (None if path is None else Path(path) for path in (out, builds, plot))
    check_suffix(out, ".csv")
    check_suffix(builds, ".csv")
    check_suffix(plot, ".png", ".svg")
    study = plan_study(rig, schedule, vary, seeds, overrides or {}, face)
    journal = journal_beside(out) if out else None
    check_outputs([out, builds, plot, journal], study.sources)
    panels = {repr(list(each.values())[1:]) for each in study.combinations}
    if plot and len(panels) > _MAX_PANELS:
        raise InputError(
            f"{plot}: would need {len(panels)} panels, and {_MAX_PANELS} fit. "
            "Vary the longest list first, or leave the plot out."
        )

    with ExitStack() as claims:
        for path in filter(None, (out, builds, plot, journal)):
            claims.enter_context(claimed(path))
        finished = _finish(study, journal, workers or local_cores(), scheduler, progress)
        groups = list(zip(study.combinations, finished, strict=True))
        rows = [
            keys | {"builds": seeds} | figures_of(own, skip_unreachable) for keys, own in groups
        ]
        if out:
            write_rows(out, rows)
        if builds:
            each = [
                keys | {"seed": build.seed} | figures_of([build], skip_unreachable)
                for keys, own in groups
                for build in own
            ]
            write_rows(builds, each)
        if plot:
            from controller.tools.sweep.plot import plot_sweep

            plot_sweep(plot, study.title, list(vary), rows)
    return rows


def _finish(
    study: Study,
    journal: Path | None,
    workers: int,
    scheduler: str | None,
    progress: Progress | None,
) -> list[list[Build]]:
    """Each combination's builds in order, whichever order they finished in."""
    kept, size = read_journal(journal, study.identity, study.former_rigs) if journal else ([], 0)
    if earlier := sum(build.flags is None for build in kept):
        warnings.warn(
            f"an earlier release judged {earlier:,} builds in {journal}, with no check of lobes or "
            "of the loss at the target. Delete that file to have them judged again.",
            stacklevel=3,
        )
    done = {(build.combination, build.number): build for build in kept}
    places, numbers = range(len(study.rigs)), range(study.seeds)
    if left := [(place, n) for place in places for n in numbers if (place, n) not in done]:
        with (
            cluster(scheduler) if scheduler else local_pool(min(workers, len(left))) as run,
            appending(journal, study.identity, size, len(kept)) as keep,
            progress(len(left)) if progress else nullcontext(lambda count: None) as advance,
        ):
            for build in run(Task(place, n, study.rigs[place], study.dwells) for place, n in left):
                keep(build)
                done[build.combination, build.number] = build
                advance(1)
    return [[done[place, number] for number in numbers] for place in places]
