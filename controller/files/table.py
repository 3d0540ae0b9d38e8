"""The one way to read a table: which column is which, in what unit, and which rows are wanted.

A kind of table is a `Layout`. All kinds have the same headings, units, dates, options and notes.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from controller.errors import InputError
from controller.files.bare_angles import BareAngles
from controller.files.cells import count_numbers, plain_name
from controller.files.columns import Block, Column, Floats
from controller.files.delimited import IsHeader, Row
from controller.files.headings import (
    ANGLE,
    TIME_MEANINGS,
    Heading,
    Role,
    hints,
    resembles,
    understand,
)
from controller.files.sheets import Lines, Sheet, TitledRow, open_sheets
from controller.files.source import MAX_BYTES, Source
from controller.files.times import Times, by_content, settle_counts

_ROWS, _CELLS = 4096, 1 << 18  # at most, in a block
_MOST_LABELS = 100_000
# Columns that would change the meaning of another, such as an angle's seconds of arc.
_QUALIFIER = re.compile(r"(?:\w+_)?units?|(?:time_?)?zone|tz|utc_offset|(?:az|el)\w*_(?:arc)?secs?")
TIMES = tuple(TIME_MEANINGS)


class Headerless(NamedTuple):
    """A program's output that is known by its rows."""

    form: str
    matches: Callable[[list[Row]], bool]
    columns: Sequence[str]
    open_ended: bool = False  # Any number of cells may follow those columns.


@dataclass(frozen=True)
class Layout:
    """A header has a role from each group in `needs`. Of a group, the first that it has is used."""

    example: str
    roles: tuple[Role, ...]
    needs: tuple[tuple[str, ...], ...]
    one_of: tuple[str, ...] = ()  # roles of which two would contradict each other
    together: bool = False  # whether all the roles that it has of the first group are used
    timed: bool = False
    sampled: bool = False  # It is a sensor's log, with short steps of time.
    titled: bool = False  # Titles between its rows start other targets.
    # Whether angles that look like radians stop the reading, since nothing later would show them.
    strict: bool = True
    may_be_empty: tuple[tuple[str, ...], ...] = ()  # groups of columns that are empty together
    headerless: tuple[Headerless, ...] = ()

    def understand(self, text: str) -> Heading | None:
        return understand(text, self.roles, self.timed)

    def is_header(self, cells: list[str]) -> bool:
        return not self.lacking(cells)

    def lacking(self, cells: list[str]) -> list[tuple[str, ...]]:
        """The groups of `needs` that none of these headings names."""
        roles = {heading.role for heading in map(self.understand, cells) if heading}
        return [group for group in self.needs if not roles.intersection(group)]

    def meaning(self, role: str) -> str:
        return (
            next((each.meaning for each in self.roles if each.name == role), None)
            or TIME_MEANINGS[role]
        )


class Table:
    """`plan` gives the column of each role, and `series` the columns of a role that is numbered.

    `rivals` chooses among several columns of one role. Without it, they are an error.
    A table that is `arriving` is in no file, and each of its blocks is one row.
    """

    def __init__(
        self,
        source: Source,
        layout: Layout,
        rivals: Callable[[str, list[Column]], Column | None] = lambda role, columns: None,
        arriving: Callable[[IsHeader], Sheet] | None = None,
    ) -> None:
        self.source, self._layout, self._arriving = source, layout, arriving
        self._sheet, self._select = self._open()
        source.form.append(self._sheet.form)
        self.names = self._column_names()
        self.plan: dict[str, Column] = {}
        self.series: dict[str, list[Column]] = {}
        self._lay_out(rivals)
        self._check_none_is_misnamed()
        self._times = Times(source, self.plan, self._sheet.preamble)
        self._bare = BareAngles(source, self.plan, self.series)
        self._unfilled: list[Column] = []

    def blocks(self, together: int = 1) -> Iterator[Block]:
        """Every row, in blocks of a multiple of `together`. That completes the source's notes."""
        sheet, rows = self._sheet, self._rows()
        size = max(1, min(_ROWS, _CELLS // len(self.names)) // together) * together
        count = 0
        while some := list(islice(rows, 1 if self._arriving else size)):
            block = Block(self.source, some, self.plan, self.series, sheet.unit, sheet.decimal)
            if not count:
                self._drop_unfilled(block)
                settle_counts(block, self.plan, self._layout.sampled)
            self._watch(block)
            count += len(block)
            yield block
        if not count:
            raise InputError(
                f"{self.source.path}: has no rows. Add some under {self._layout.example}."
            )
        for phase in (False, True):
            kin = {role.name for role in self._layout.roles if role.phase == phase}
            self._bare.doubt(kin, self._layout.strict)
        self.describe()

    def whole(self) -> Block:
        """For a table that is small."""
        blocks = list(self.blocks())
        return blocks[0].with_rows(row for block in blocks for row in block.rows)

    def times(self, block: Block) -> tuple[Floats | None, Floats | None]:
        return self._times.of(block)

    def unread(self) -> list[str]:
        """The headings of the columns that have no role."""
        used = {column.place for column in self._columns()}
        return [name for at, name in enumerate(self._sheet.header or ()) if name and at not in used]

    def spend_select(self) -> str | None:
        """`select`, unless it chose a sheet, for a reader that chooses by it in its own way."""
        select, self._select = self._select, None
        return select

    @property
    def _fix(self) -> str:
        if not self.source.options.prefix:
            return f"Give the file a header such as {self._layout.example}."
        option = self.source.columns_option
        return (
            f"Name every column in order, as in {option} {self._layout.example} (a dash skips "
            f"one), or rename some, as in {option} OLD=NEW."
        )

    def _open(self) -> tuple[Sheet, str | None]:
        """The table to read, and `select` unless it was spent on choosing that."""
        source, layout = self.source, self._layout
        renamed = self._renamed()

        def is_header(cells: list[str]) -> bool:
            return layout.is_header([renamed.get(plain_name(cell), cell) for cell in cells])

        if self._arriving is not None:
            return self._arriving(is_header), None
        sheets = open_sheets(source.path, source.head, MAX_BYTES, is_header)
        select = source.options.select
        if not sheets:
            raise InputError(
                f"{source.path}: has no table. Give rows under {layout.example}, "
                "or JSON with no comment or other text around it."
            )
        if len(sheets) == 1 and select != sheets[0].name:
            return sheets[0], select
        name = source.choose(sheet.name for sheet in sheets)
        return next(sheet for sheet in sheets if sheet.name == name), None

    def _renamed(self) -> dict[str, str]:
        pairs = (name.rpartition("=") for name in self.source.options.names if "=" in name)
        return {plain_name(old): new.strip() for old, _, new in pairs}

    def _column_names(self) -> Sequence[str]:
        source, sheet, header = self.source, self._sheet, self._sheet.header
        given, renamed, option = source.options.names, self._renamed(), source.columns_option
        for name in renamed.values() if renamed else given:
            heading = self._layout.understand(name)
            if plain_name(name) and not (heading and heading.clear):
                raise InputError(
                    f"{option}: {name!r} is unknown. Use names such as {self._layout.example}, "
                    "with the file's own units, or a dash."
                )
        if given and not renamed:
            if header and len(given) != len(header):
                raise InputError(
                    f"{source.path}: {option} names {len(given)} columns, and the file has "
                    f"{len(header)}: {', '.join(header)[:300]}. A dash skips one."
                )
            return given
        if header:
            for old in renamed.keys() - map(plain_name, header):
                raise InputError(f"{source.path}: has no column {old!r} for {option} to rename.")
            if len(renamed) < len(given):
                raise InputError(f"{option}: either name every column, or write each as OLD=NEW.")
            return [renamed.get(plain_name(name), name) for name in header]
        for known in self._layout.headerless:
            if known.matches(sheet.sample):
                source.form[0], sheet.open_ended = known.form, known.open_ended
                return known.columns
        raise self._no_header()

    def _no_header(self) -> InputError:
        sheet, layout = self._sheet, self._layout
        worded = [row for row in sheet.above if any(map(plain_name, row[1]))]
        line, cells = worded[-1] if worded else sheet.sample[0]
        words = {word for cell in cells for word in plain_name(cell).split("_")}
        lacking = layout.lacking(cells) or layout.needs
        wanted = " and the ".join(layout.meaning(group[0]) for group in lacking)
        shown = ", ".join(cell.strip() for cell in cells)[:200]
        if words & {"ra", "dec", "ascension", "declination"}:
            return InputError(
                f"{sheet.where(line)}: has right ascension and declination, not the {wanted}. "
                f"Export those for your site. If only the headings are wrong, give "
                f"{self.source.columns_option}."
            )
        return InputError(
            f"{sheet.where(line)}: no header names the {wanted}: {shown}. " + self._fix
        )

    def _lay_out(self, rivals: Callable[[str, list[Column]], Column | None]) -> None:
        path, layout = self.source.path, self._layout
        found, numbered, doubts = self._read_headings()
        present = found.keys() | numbered.keys()
        for role, name in doubts.items():
            groups = (*layout.needs, layout.one_of, TIMES)
            kin = next((kin for kin in groups if role in kin), (role,))
            if not present & set(kin):
                raise InputError(
                    f"{path}: {name!r} may be the {layout.meaning(role)}, "
                    f"but its meaning or unit is unclear. {self._fix}"
                )
        kinds = [
            found.get(role) or [numbered[role][0][1]] for role in layout.one_of if role in present
        ]
        if len(kinds) > 1:
            raise InputError(
                f"{path}: has both {kinds[0][0].name} and {kinds[1][0].name}. Keep one kind, or "
                f"skip the other with a dash in {self.source.columns_option}."
            )
        if any(column.zone == "UTC" or column.unit for column in found.get("utc", ())):
            # Local times say nothing more than the dates beside them.
            for role in found.keys() & TIMES:
                if kept := [column for column in found.pop(role) if column.zone != "local"]:
                    found[role] = kept
        if "date" in found:
            found.setdefault("utc", found.pop("date"))
        for group in (group for group in layout.needs if group != TIMES):
            if not (held := [role for role in group if role in present]):
                raise InputError(
                    f"{path}: no column is the {layout.meaning(group[0])}. {self._fix}"
                )
            for role in () if layout.together and group == layout.needs[0] else held[1:]:
                found.pop(role, None)
                numbered.pop(role, None)
        if TIMES in layout.needs and not present & set(TIMES):
            raise InputError(f"{path}: no column is the time. {self._fix}")
        for role, columns in found.items():
            chosen = columns[0] if len(columns) == 1 else rivals(role, columns)
            if chosen is None and role == "label":
                chosen = min(columns, key=lambda column: column.name.lower() != "label")
            if chosen is None:
                both = " and ".join(repr(column.name) for column in columns[:4])
                raise InputError(
                    f"{path}: {both} could each be the {layout.meaning(role)}. {self._fix}"
                )
            self.plan[role] = chosen
        for role, pairs in numbered.items():
            pairs.sort()
            self.series[role] = [column for _, column in pairs]
            if [number for number, _ in pairs] != list(range(len(pairs))):
                raise InputError(
                    f"{path}: its {len(pairs)} columns from {pairs[0][1].name} to "
                    f"{pairs[-1][1].name} must be numbered 0 to {len(pairs) - 1}, once each."
                )

    def _check_none_is_misnamed(self) -> None:
        """Wary roles come as a set, of which an absent one counts as 0."""
        wary = [role for role in self._layout.roles if role.wary]
        absent = [role for role in wary if role.name not in self.plan]
        used = {column.place for column in self._columns()}
        for role in absent if absent != wary else ():
            for place, name in enumerate(self.names):
                if place not in used and resembles(name, role):
                    rename = f"{self.source.columns_option} {name}="
                    raise InputError(
                        f"{self.source.path}: no column is the {role.meaning}, but {name!r} may "
                        f"be. If it is, check its sign and give {rename}{role.name}_deg, or _rad. "
                        f"If not, give {rename}-, and the {role.meaning} is taken as 0."
                    )

    def _read_headings(
        self,
    ) -> tuple[dict[str, list[Column]], dict[str, list[tuple[int, Column]]], dict[str, str]]:
        """The plain and the numbered columns of each role; and a heading that may have a role."""
        layout, header = self._layout, self._sheet.header
        angles = {role.name for role in layout.roles if role.units is ANGLE}
        first = next((cells for _, cells in self._sheet.sample if count_numbers(cells)), [])
        found: dict[str, list[Column]] = {}
        numbered: dict[str, list[tuple[int, Column]]] = {}
        doubts: dict[str, str] = {}
        for place, name in enumerate(self.names):
            if (heading := layout.understand(name)) is None:
                doubts = dict.fromkeys(hints(name, layout.roles, layout.timed), name) | doubts
                continue
            if not heading.clear:
                doubts[heading.role] = name
                continue
            # A name that the user gives is no statement of a zone, but the file's own is.
            own = layout.understand(header[place]) if header else None
            heading = by_content(heading, "".join(first[place : place + 1]))
            zone = heading.zone if heading.zone not in ("", "UTC") else own.zone if own else ""
            column = Column(place, name, heading.unit, heading.role in angles, zone)
            if heading.number is None:
                found.setdefault(heading.role, []).append(column)
            else:
                numbered.setdefault(heading.role, []).append((heading.number, column))
        return found, numbered, doubts

    def _rows(self) -> Iterator[TitledRow]:
        source, sheet, label = self.source, self._sheet, self.plan.get("label")
        width = len(self.names)
        needed = 1 + max(column.place for column in self._columns())
        target, others = None, Lines()
        if self._select:
            titles, labels = dict[str, None](), dict[str, None]()
            for _, cells, title in self._open()[0].rows(width, needed):
                titles[title] = None
                if label and len(labels) < _MOST_LABELS:
                    labels[cells[label.place].strip()] = None
            target = source.choose([*filter(None, titles), *labels] or [""])
            if label and target not in titles:
                source.form.append(f"only the label {target!r}")
                for row in sheet.rows(width, needed):
                    if row[1][label.place].strip() == target:
                        yield row
                    else:
                        others.add(row[0])
                source.left_out.extend(others.told("of other labels", sheet.unit))
                return
        rows = sheet.rows(width, needed)
        yield from source.one_target(rows, target) if target or self._layout.titled else rows

    def _columns(self) -> list[Column]:
        return [*self.plan.values(), *(each for some in self.series.values() for each in some)]

    def _drop_unfilled(self, block: Block) -> None:
        """A results file leaves the columns that do not apply empty, from top to bottom."""
        dates = [("utc",)] * ("time" in block)
        for group in (*self._layout.may_be_empty, *dates):
            roles = [role for role in group if role in block]
            if not any("".join(block.cells(role)).strip() for role in roles):
                self._unfilled += [self.plan.pop(role) for role in roles]

    def _watch(self, block: Block) -> None:
        for column in self._unfilled:
            for row in (
                row for row, (_, cells, _) in enumerate(block.rows) if cells[column.place].strip()
            ):
                raise InputError(
                    f"{block.where(row)}: {column.name} has a value, and is empty in the rows "
                    "above. Fill it in every row, or in none."
                )
        self._bare.watch(block)

    def describe(self) -> None:
        """Put how it is read into the source's notes."""
        source, sheet, layout = self.source, self._sheet, self._layout
        spans = {role: f"{some[0].name} to {some[-1].name}" for role, some in self.series.items()}
        firsts = self.plan | {role: some[0] for role, some in self.series.items()}
        phrases = []
        for role, column in sorted(firsts.items(), key=lambda pair: pair[1].place):
            unit = (
                f" {'as' if role in self._bare.roles else 'in'} {column.unit.name}"
                if column.unit
                else ""
            )
            told = f"{layout.meaning(role)} from {spans.get(role, column.name)}{unit}"
            phrases.append(self._times.phrase(role) if role in TIMES else told)
        if layout.timed and not self.plan.keys() & TIMES:
            phrases.append("no times")
        source.form[1:1] = phrases
        if unused := self.unread():
            for name in filter(_QUALIFIER.fullmatch, map(plain_name, unused)):
                source.warn(
                    f"the column {name} is not read. Check the units and the zone that were taken."
                )
            more = f" and {len(unused) - 20} more" if len(unused) > 20 else ""
            source.left_out.insert(
                0, f"column{'s' * (len(unused) > 1)} {', '.join(unused[:20])}{more}"
            )
        source.left_out.extend(sheet.left_out)
