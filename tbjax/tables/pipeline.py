"""The reader from end to end: a source, a table, the records that are wanted, their series."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from tbjax.errors import InputError
from tbjax.runtime.garbage_collector import collector_paused
from tbjax.tables.assembly.build import SeriesBuilder
from tbjax.tables.cells.cell import Cell, require_computed, text
from tbjax.tables.cells.numbers import NumberReader, as_float
from tbjax.tables.cells.period_column import PeriodColumn, resolve_periods
from tbjax.tables.cells.periods import Period
from tbjax.tables.columns import groups, splitting
from tbjax.tables.columns.indicators import spread_indicators
from tbjax.tables.columns.roles import ColumnRoles, assign_roles, grouping_columns, numeric_columns
from tbjax.tables.evidence.patterns import nearly_unique
from tbjax.tables.failures import AmbiguousPeriodError, NoTableError
from tbjax.tables.layout.calendars import check_years, in_common_era, other_calendar
from tbjax.tables.layout.gregorian import require_gregorian
from tbjax.tables.layout.long_table import LongTable, find_name
from tbjax.tables.layout.records import to_table
from tbjax.tables.layout.regions import find_layout
from tbjax.tables.line_lists.recognition import is_line_list
from tbjax.tables.line_lists.tally import Tally, tally
from tbjax.tables.options import ReadOptions, Sought
from tbjax.tables.phrases import first_few
from tbjax.tables.publishers import who, who_provisional
from tbjax.tables.publishers.catalogue import recognise
from tbjax.tables.publishers.metadata import Metadata
from tbjax.tables.read_log import ReadLog
from tbjax.tables.series import Reading, Series
from tbjax.tables.sources.archives import unpacked_sheets
from tbjax.tables.sources.sheets import Sheet, file_bytes, load, source_name

# Picks records from a table, as a population's file is cut down to the rows that suit the cases.
RowFilter = Callable[[LongTable, ReadLog], LongTable]

_MOST_REMARKS = 20
_MANY_ROWS = 50_000  # among which a column that differs in each names patients, not groups
_LAYOUTS = {
    "long": "Periods are in {}",
    "wide": "Periods are across the top",
    "grid": "Periods are in {} and across the top",
}


@dataclass(frozen=True)
class _Opened:
    """A source's table, with its names tidied, and its counts if it is a line list."""

    table: LongTable
    metadata: Metadata
    counted: Tally | None
    origin: str
    sheet: str | None
    delimiter: str | None


def read(
    source: Any,
    options: ReadOptions,
    want: Sought | None = None,
    *,
    tolerant: bool = False,
    row_filter: RowFilter | None = None,
) -> Reading:
    """Take a source through every stage, and put its name before any error.

    `want` is None for cases. If `tolerant`, an error in some series leaves just those out.
    """
    name = source_name(source)
    try:
        return _read(source, name, options, want, tolerant, row_filter)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def _open(
    source: Any, name: str, options: ReadOptions, want: Sought | None, log: ReadLog
) -> _Opened:
    sheet, table = _open_table(source, options, log)
    about = sheet.origin, sheet.name, sheet.delimiter
    del sheet  # a long file's rows take as much memory as its columns
    metadata = recognise(table, name, options.values, want)
    if not metadata.value and not options.count_rows:
        groupings = [
            name
            for name in grouping_columns(table, numeric_columns(table))
            if len(table.rows) < _MANY_ROWS or not nearly_unique(table.columns[name])
        ]
        table = groups.unify_spellings(table, groupings)
        table = groups.fill_merged_cells(table, groupings, log)
    may_list = options.count_rows or (want is None and metadata.name is None)
    if may_list and is_line_list(table, options, log):
        return _Opened(table, Metadata(), tally(table, options, log), *about)
    return _Opened(table, metadata, None, *about)


@collector_paused()
def _open_table(source: Any, options: ReadOptions, log: ReadLog) -> tuple[Sheet, LongTable]:
    """The sheet that was asked for, or the only one with a table, and that table."""
    if isinstance(source, str | os.PathLike):
        sheets = unpacked_sheets(file_bytes(source), options, log)
    else:
        sheets = load(source, options, log)
    if options.sheet is not None:
        by_name = {sheet.name: sheet for sheet in sheets if sheet.name is not None}
        sheets = [by_name[find_name("sheet", options.sheet, by_name)]]
    if len(sheets) > 1:
        found = [sheet for sheet in sheets if not sheet.hidden and _holds_table(sheet, options)]
        if len(found) > 1:
            names = first_few(repr(sheet.name) for sheet in found)
            raise InputError(f"the sheets {names} each hold a table. Choose one with --sheet.")
        sheets = found or sheets
    if not sheets:
        raise InputError("the workbook has no sheet of cells. Give one that holds a table.")
    return sheets[0], _table(sheets[0], options, log)


def _holds_table(sheet: Sheet, options: ReadOptions) -> bool:
    try:
        table = _table(sheet, options, ReadLog())
    except NoTableError:
        return False
    except InputError:
        return True  # a faulty one
    return bool(options.count_rows or numeric_columns(table)) or table.schema.rows.repeated


def _row_range(span: str) -> range:
    """The rows that `7`, `20:25` or `20:` stands for."""
    first, colon, last = span.partition(":")
    if not colon:
        last = first
    return range(int(first), int(last) + 1 if last else sys.maxsize)


def _leading_blanks(row: list[Cell]) -> int:
    return next(j for j, cell in enumerate(row) if cell != "")


def _table(sheet: Sheet, options: ReadOptions, log: ReadLog) -> LongTable:
    for span in options.skip_rows:
        rows = _row_range(span)
        log.leave_out("--skip-rows", (number for number in sheet.row_numbers if number in rows))
        kept = [i for i, number in enumerate(sheet.row_numbers) if number not in rows]
        row_numbers = [sheet.row_numbers[i] for i in kept]
        sheet = replace(sheet, rows=[sheet.rows[i] for i in kept], row_numbers=row_numbers)
    if sheet.rows and all(row[0] == "" for row in sheet.rows):
        margin = min(map(_leading_blanks, sheet.rows))
        sheet = replace(sheet, rows=[row[margin:] for row in sheet.rows])
    if options.calendar:
        sheet = in_common_era(sheet, options.calendar, options.times, log)
    try:
        table = to_table(sheet, find_layout(sheet.rows, options.times), options, log)
    except InputError as error:
        require_computed(cell for row in sheet.rows for cell in row)  # the likelier cause
        undated = isinstance(error, NoTableError | AmbiguousPeriodError)
        if advice := other_calendar(sheet.rows, options.times, named=not undated):
            raise type(error)(advice) from None
        raise
    check_years(table, sheet, options.times)
    require_gregorian(table, options)
    return replace(table, findings=table.schema.findings)


def _read(
    source: Any,
    name: str,
    options: ReadOptions,
    want: Sought | None,
    tolerant: bool,
    row_filter: RowFilter | None,
) -> Reading:
    log = ReadLog()
    opened = _open(source, name, options, want, log)
    whole, metadata = opened.table, opened.metadata
    if opened.counted:
        whole, options = opened.counted.table, opened.counted.options
    evidence = [whole.columns[column] for column in numeric_columns(whole)]
    numbers = NumberReader(options, opened.delimiter, evidence, log)

    table = row_filter(whole, log) if row_filter else whole
    table = everywhere = _select(table, options, metadata, log)
    numeric = numeric_columns(table, want)
    if options.country is not None:
        groupings = grouping_columns(table, numeric)
        table = groups.select_country(
            table, options.country, groupings, optional=want is not None, log=log
        )
    if options.by_age:
        table = who.by_age(table, numbers, log)
        numeric = ["cases"]
        metadata = replace(metadata, value="cases")
    roles = assign_roles(table, numeric, options, metadata, want, log)
    if options.population_scale and want is not None:
        raise InputError("population_scale is for a population beside cases. Give scale.")
    table, total = splitting.without_totals(table, roles, options, log)
    roles = splitting.with_series_columns(table, roles, options, log)
    for column in whole.named([*roles.by, *options.where]):
        require_computed(dict.fromkeys(whole.columns[column]))
    options = _with_absent_days(table, roles, options, log)

    def build(part: LongTable, log: ReadLog) -> tuple[Series, ...]:
        part, periods = _periods(part, options, log)
        part = who_provisional.checked(part, log)
        reader = replace(numbers, log=log)
        builder = SeriesBuilder(
            table=part,
            everywhere=everywhere,
            roles=roles,
            metadata=metadata,
            numbers=reader,
            options=options,
            want=want,
            log=log,
            names=tuple(filter(None, (opened.sheet, name))),
        )
        return builder.series(periods)

    unread: dict[str, str] = {}
    building = ReadLog()  # kept apart, as a build that fails must leave no notes
    try:
        series = build(table, building)
    except InputError as error:
        if not tolerant:
            raise
        members = groups.group(table, roles.by, roles.codes)
        unread = _errors_by_series(
            members, error, lambda records: build(table.keep(records), ReadLog())
        )
        if len(unread) in (0, len(members)):  # the fault is the file's
            raise
        kept = [i for member, records in members.items() if member not in unread for i in records]
        table = table.keep(sorted(kept))
        building = ReadLog()
        series = build(table, building)
    log.extend(building)
    return Reading(
        source=name,
        series=series,
        layout=table.layout,
        time_columns=opened.table.time_columns,
        value_column=roles.value,
        population_column=roles.population,
        by=roles.by,
        publisher=metadata.name,
        left_out=log.left_out(),
        notes=_shortened([*_first_notes(name, opened, table, roles), *log.notes]),
        warnings=_shortened(log.all_warnings()),
        how_to_pick=_how_to_pick(table, roles, total),
        unread=unread,
        other_columns=roles.unused,
    )


def _errors_by_series(
    members: dict[str, list[int]], error: InputError, attempt: Callable[[list[int]], Any]
) -> dict[str, str]:
    """Find by bisection which of the series made `attempt` raise `error`, with their messages."""
    if len(members) == 1:
        message = str(error)
        return dict.fromkeys(members, message[0].upper() + message[1:])
    items = list(members.items())
    middle = len(items) // 2
    errors: dict[str, str] = {}
    for half in (dict(items[:middle]), dict(items[middle:])):
        try:
            attempt(sorted(i for records in half.values() for i in records))
        except InputError as error_in_half:
            errors |= _errors_by_series(half, error_in_half, attempt)
    return errors


def _select(table: LongTable, options: ReadOptions, metadata: Metadata, log: ReadLog) -> LongTable:
    """The records that `where` asks for, with a column for each quantity."""
    named = table.named([*options.where, *options.by, *options.sum_over])
    usual = {name: wanted for name, wanted in metadata.where.items() if name not in named}
    if metadata.value:
        return groups.select_rows(table, {**usual, **options.where}, log)
    table = groups.select_rows(table, options.where, log)
    return spread_indicators(table, options.values, named)


def _with_absent_days(
    table: LongTable, roles: ColumnRoles, options: ReadOptions, log: ReadLog
) -> ReadOptions:
    """Assume --absent zero for days that are to be summed, if some count is 1 but none is 0."""
    summing = options.duplicates == "sum" and options.period not in (None, "day")
    if not summing or options.absent or options.cumulative or options.year_start:
        return options
    values = {as_float(cell) for name in roles.values for cell in set(table.columns[name])}
    if 0 in values or 1 not in values or not table.schema.rows.lacks_days:
        return options
    log.warnings.append(
        "A day without a row is taken to have had no cases, as no row says 0. If such days are "
        "not known, give --absent gap."
    )
    return options.model_copy(update={"absent": "zero"})


def _periods(
    table: LongTable, options: ReadOptions, log: ReadLog
) -> tuple[LongTable, list[Period]]:
    """Each record's period, for the records in the years that are wanted."""
    rows: dict[str, int] = {}
    for cell, row in zip(table.when, table.rows, strict=True):
        rows.setdefault(cell, row)
    header = " ".join(table.time_columns)
    # With the periods across the top, their header may stand above or beside them.
    around = (*table.titles, *table.footnotes, *(table.columns if table.measures else ()))
    column = PeriodColumn(header, table.years_apart, rows, options, log, around=around)
    found = resolve_periods(column)
    table = groups.within_years(table, found, options.years, log)
    return table, [found[cell] for cell in table.when]


def _first_notes(name: str, opened: _Opened, table: LongTable, roles: ColumnRoles) -> list[str]:
    metadata = opened.metadata
    if opened.counted:
        return [f"Read {name} as {opened.origin}, with a row for each case."]
    known = f", and recognised as {metadata.name}" if metadata.name else ""
    where = _LAYOUTS[table.layout].format(" and ".join(map(repr, table.time_columns)))
    values = "" if table.measures == ("value",) else f", and values in {roles.value!r}"
    people = f"; the population is in {roles.population!r}" if roles.population else ""
    return [
        f"Read {name} as {opened.origin}{known}.",
        f"{where}{values}{people}.",
        *metadata.notes,
    ]


def _how_to_pick(table: LongTable, roles: ColumnRoles, total: str | None) -> str:
    picks = []
    for name in roles.by:
        cells = table.columns[name]
        if len(set(cells)) <= 1:
            continue
        if name in roles.countries:
            picks.append("--country NAME")
        else:
            picks.append(groups.where_option(name, text(cells[0])))
    advice = " ".join(dict.fromkeys(picks))
    return f"{advice}, or their total with {total}" if total else advice


def _shortened(sentences: list[str]) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(sentences))
    kept = distinct[:_MOST_REMARKS]
    if len(distinct) > len(kept):
        kept.append(f"There are {len(distinct) - len(kept):,} more such remarks.")
    return tuple(kept)
