"""A file to read, the options that settle how, and what is to be said of the reading."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from pathlib import Path

from controller.errors import InputError
from controller.files.dates import DATE_ORDERS, parse_zone
from controller.files.sheets import TitledRow, head_of

MAX_BYTES = 2 << 30


@dataclass(frozen=True)
class Options:
    """`prefix` starts the names of the first two, as the user writes them for this file.

    It is empty for a file that has no options, so that no message offers those of another file.
    """

    columns: Sequence[str] | str | None = None
    select: str | None = None
    date_order: str | None = None
    units: str | None = None
    zone: str | None = None
    prefix: str = "--"

    def __post_init__(self) -> None:
        if self.date_order not in (None, *DATE_ORDERS):
            orders = ", ".join(DATE_ORDERS)
            raise InputError(f"date_order is {self.date_order!r}. Give one of {orders}.")
        if self.units not in (None, "deg", "rad"):
            raise InputError(f"units is {self.units!r}. Give deg or rad.")
        _ = self.time_zone

    @cached_property
    def time_zone(self) -> tzinfo | None:
        try:
            return None if self.zone is None else parse_zone(self.zone)
        except ValueError as fix:
            raise InputError(f"--zone is {self.zone!r}. {fix}") from None

    @property
    def names(self) -> list[str]:
        given = self.columns.split(",") if isinstance(self.columns, str) else self.columns or ()
        return [name.strip() for name in given]


@dataclass(frozen=True)
class Source:
    path: Path
    options: Options = field(default_factory=Options)
    form: list[str] = field(default_factory=list)  # how it was read, in phrases
    left_out: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @cached_property
    def head(self) -> str:
        return head_of(self.path, MAX_BYTES)

    @property
    def columns_option(self) -> str:
        return f"{self.options.prefix}columns"

    @property
    def select_option(self) -> str:
        return f"{self.options.prefix}select"

    def warn(self, doubt: str) -> None:
        """For a reading that may well be wrong. A script that ignores notes still hears of it."""
        text = f"{self.path.name}: {doubt}"
        if f"Warning: {text}" not in self.cautions:
            self.cautions.append(f"Warning: {text}")
            warnings.warn(text, stacklevel=2)

    def notes(self, count: int | None, noun: str) -> list[str]:
        """With no count, the rows are still to come."""
        form, *details = self.form
        read = "Reading" if count is None else f"Read {count:,}"
        read += f" {noun}{'s' * (count != 1)} from {self.path.name}, as {form}"
        left_out = [f"Left out {'; '.join(self.left_out)}."] * bool(self.left_out)
        return ["; ".join([read, *details]) + ".", *left_out, *self.cautions]

    def choose(self, names: Iterable[str], where: str = "") -> str:
        """The name that `select` is, or else the only one that it is a part of."""
        known, select = list(dict.fromkeys(names)), self.options.select
        wanted = (select or "").casefold()
        found = [name for name in known if wanted and name.casefold() == wanted]
        found = found or [name for name in known if wanted in name.casefold()]
        if len(found) == 1:
            return found[0]
        if not any(known):
            raise InputError(
                f"{self.path}: has no sheets, titles or labels to choose from, so "
                f"{self.select_option} does not apply."
            )
        listed = "; ".join(name or "(no title)" for name in known[:50])
        problem = f"has {len(known)} targets"
        if wanted:
            problem = f"{select!r} fits {len(found) or 'none'} of its targets"
        raise InputError(
            f"{self.path}{where}: {problem}. Choose one with {self.select_option} NAME: {listed}"
        )

    def one_target(self, rows: Iterable[TitledRow], target: str | None) -> Iterator[TitledRow]:
        """The rows of `target`. With none given, the file must have only one."""
        rows = iter(rows)
        if target is not None:
            self.form.append(f"target {target!r}")
            yield from (row for row in rows if row[2] == target)
            return
        for row in rows:
            if target is None:
                target = row[2]
            elif row[2] != target:
                if self.options.select:  # It chose the sheet, and so cannot choose a title too.
                    raise InputError(
                        f"{self.path}, above row {row[0]}: a second target starts in this sheet. "
                        "Put each target in a sheet of its own."
                    )
                titles = [target, row[2], *dict.fromkeys(title for _, _, title in rows)]
                self.choose(titles, f", above line {row[0]}")
            yield row
