"""Finding the period of each record."""

import re
from collections.abc import Callable
from typing import NamedTuple

from tbjax.errors import InputError
from tbjax.tables.cells import words
from tbjax.tables.cells.cell import Account, Cell, fill_down, normalised, text
from tbjax.tables.cells.labels import label, part, part_text
from tbjax.tables.cells.numbers import is_number, rough
from tbjax.tables.cells.periods import serial_date
from tbjax.tables.failures import NoTableError
from tbjax.tables.layout.headers import is_unnamed, without_position
from tbjax.tables.layout.long_table import (
    QUICK_SAMPLE,
    LongTable,
    NamedColumns,
    find_name,
    sample_cells,
)
from tbjax.tables.phrases import first_few

# The share of a column's cells that must be periods for it to date the rows, by whether its header
# names a time. Five-digit serial dates look like counts, so more of those are needed.
_PERIODS_IF_NAMED = 0.3
_PERIODS_IF_NOT = 0.6
_SERIAL_DATES = 0.8


class _Rank(NamedTuple):
    """What speaks for a column as the period, the weightiest first."""

    plausible: bool
    varies: bool
    named_or_worded: bool
    finer_than_years: bool
    marks_start: bool
    plainly_named: bool


def share_of_cells(cells: list[Cell], test: Callable[[Cell], object]) -> float:
    cells = [cell for cell in cells if not words.is_total(cell)]
    return sum(bool(test(cell)) for cell in cells) / max(len(cells), 1)


def _is_year(cell: Cell) -> bool:
    return (found := label(cell)) is not None and found.form == "year"


def part_column(columns: NamedColumns) -> tuple[str, list[str]] | None:
    """The column of months, quarters or weeks without a year, the shortest if there are several."""
    found = {}
    for name, cells in columns.items():
        unit = words.time_unit(name)
        held = sample_cells(cells, QUICK_SAMPLE)
        if share_of_cells(held, part) > 0.5:
            written_unit, _ = next(filter(None, map(part, held)))
            found[written_unit] = name
        elif unit not in (None, "year", "day") and words.meaning(name) in (None, "cases"):
            counted = words.CASES.within(name) or words.TUBERCULOSIS.within(name)
            if not counted and share_of_cells([part_text(cell, unit) for cell in held], part) > 0.5:
                found[str(unit)] = name
    for unit in words.TIME_UNITS:
        if unit in found:
            cells = columns[found[unit]]
            spelt = {cell: part_text(cell, unit) for cell in set(cells)}
            return found[unit], [spelt[cell] for cell in cells]
    return None


def period_column(columns: NamedColumns, time: str | None, account: Account) -> str:
    if time is not None:
        return find_name("column", time, columns)
    ranks = {}
    for name, cells in columns.items():
        held = sample_cells(cells, QUICK_SAMPLE)
        named = words.names_time(name) and not words.CASES.within(name)
        serials = (
            named and share_of_cells(held, lambda cell: serial_date(text(cell))) > _SERIAL_DATES
        )
        enough = _PERIODS_IF_NAMED if named else _PERIODS_IF_NOT
        if serials or share_of_cells(held, label) >= enough:
            years = share_of_cells(held, _is_year) > 0.5
            counts = not named and (words.meaning(name) or words.VALUE.spell(name))
            ranks[name] = _Rank(
                plausible=not counts and not words.NOT_TIME.within(name),
                varies=len(set(held)) > 1,
                named_or_worded=named or not share_of_cells(held, is_number),
                finer_than_years=not years and len(set(held)) > 1,
                marks_start=not words.ENDING.within(name),
                plainly_named=words.is_time_word(without_position(name)),
            )
    if not ranks:
        raise NoTableError("no column holds years or dates. Add one, or name it with --time.")
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    distinct = {tuple(map(label, columns[name])) for name in best} if len(best) > 1 else ()
    if len(distinct) > 1 and (ranks[best[0]].named_or_worded or not is_unnamed(best[0])):
        raise InputError(
            f"{first_few(map(repr, best))} could each be the period. Choose one with --time."
        )
    for name in [name for name in ranks if name != best[0] and words.names_time(name)]:
        account.notes.append(f"Column {name!r} is not used as the period; --time changes that.")
    return best[0]


def row_periods(
    columns: NamedColumns, time: str | None, account: Account
) -> tuple[tuple[str, ...], list[str]]:
    """The columns that date the rows, and each row's period as one text."""
    for name, cells in columns.items():
        held = [cell for cell in cells[:QUICK_SAMPLE] if cell != "" and not words.is_total(cell)]
        if held and _is_year(held[0]) and share_of_cells(held, part) > 0.5:
            # A pivot table's outline: each year, and then its months in the same column.
            years = fill_down([cell if _is_year(cell) else "" for cell in cells])
            pairs = zip(years, cells, strict=True)
            return (name,), [
                joined_period(y, text(cell)) if part(cell) else text(cell) for y, cell in pairs
            ]
    parts = part_column(columns)
    if parts and time is not None and find_name("column", time, columns) == parts[0]:
        time = None
    name = period_column(columns, time, account)
    held = sample_cells(columns[name], QUICK_SAMPLE)
    if not parts or share_of_cells(held, _is_year) <= 0.5:
        return (name,), [text(cell) for cell in columns[name]]
    years = fill_down(columns[name])  # a year is often written only beside its first month
    when = [joined_period(year, nth) for year, nth in zip(years, parts[1], strict=True)]
    day = next((each for each in columns if words.TIME_UNITS["day"].spell(each)), None)
    if day is None:
        return (name, parts[0]), when
    for i, cell in enumerate(columns[day]):
        if (found := label(when[i])) and found.form == "month" and is_number(cell):
            when[i] = "{}-{}-{:g}".format(*found.numbers, rough(cell))
    return (name, parts[0], day), when


def joined_period(year: Cell, nth: str) -> str:
    if words.is_total(nth) or words.UNDATED.within(nth) or words.SUMMARY.within(nth):
        return nth
    found = label(year)
    if found is None:
        return text(year)
    return f"{found.numbers[0] if found.form == 'year' else text(year)} {nth}".strip()


def _ends_in_sum(table: LongTable) -> bool:
    """Whether the last record adds up the others in some column."""
    return len(table.rows) > 2 and any(
        0 < rough(cells[-1]) == sum(rough(cell) for cell in cells[:-1] if is_number(cell))
        for cells in table.columns.values()
    )


def dated_only(table: LongTable, account: Account) -> LongTable:
    """Without the records that name no period and plainly are not meant to."""
    reasons: dict[str, str | None] = {}
    distinct = set(table.when)
    for cell in distinct:
        ends = re.fullmatch(r"(\d{4}) ?(?:-|to|a) ?(\d{4})", normalised(cell))
        if ends and distinct.issuperset(ends.groups()):
            reasons[cell] = "a figure for several years"
        elif label(cell) or serial_date(cell):
            continue
        elif words.is_total(cell) or words.TOTAL_PART.within(cell):
            reasons[cell] = "a total"
        elif words.SUMMARY.within(cell):
            reasons[cell] = "a summary"
        else:
            reasons[cell] = "no known date" if words.UNDATED.within(cell) else None
    if not reasons:
        return table
    kept = []
    for i, cell in enumerate(table.when):
        reason = reasons.get(cell)
        if cell in reasons and reason is None:
            held = [table.columns[name][i] for name in table.measures or table.columns]
            named = any(words.is_total(cells[i]) for cells in table.columns.values())
            if named or (cell == "" and i == len(table.when) - 1 and _ends_in_sum(table)):
                reason = "a total"
            elif not any(map(is_number, held)):
                reason = "a note"
        if reason:
            account.leave_out(reason, [table.rows[i]])
        else:
            kept.append(i)
    if not kept:
        raise NoTableError("no row has a year or date. Name the column of periods with --time.")
    return table.keep(kept)
