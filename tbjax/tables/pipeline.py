"""The reader from end to end: a source, a table, the records that are wanted, their series."""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from tbjax.errors import InputError
from tbjax.tables.assembly.build import SeriesBuilder
from tbjax.tables.cells import words
from tbjax.tables.cells.cell import Account, text
from tbjax.tables.cells.numbers import NumberReader
from tbjax.tables.cells.periods import Calendar, Period
from tbjax.tables.columns import ages, countries, groups
from tbjax.tables.columns import roles as columns
from tbjax.tables.columns.publishers import Publisher, cautions, recognise
from tbjax.tables.columns.roles import ColumnRoles
from tbjax.tables.failures import NoTableError
from tbjax.tables.layout.long_table import LongTable, find_name
from tbjax.tables.layout.records import to_table
from tbjax.tables.layout.regions import find_layout
from tbjax.tables.options import ReadOptions, Sought
from tbjax.tables.phrases import first_few
from tbjax.tables.series import Reading, Series
from tbjax.tables.sources.sheets import Sheet, load, source_name

_MOST_REMARKS = 20
_LAYOUTS = {
    "long": "Periods are in {}",
    "wide": "Periods are across the top",
    "grid": "Periods are in {} and across the top",
}


def read(
    source: Any, options: ReadOptions, want: Sought | None = None, *, tolerant: bool = False
) -> Reading:
    """`want` is None for cases. If `tolerant`, a fault in some series leaves just those out."""
    name = source_name(source)
    try:
        return _read(source, name, options, want, tolerant)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def _read(
    source: Any, name: str, options: ReadOptions, want: Sought | None, tolerant: bool
) -> Reading:
    account = Account()
    sheet, whole = _open(source, options, account)
    publisher = recognise(whole, name, options.value, want)
    evidence = [whole.columns[column] for column in columns.numeric_columns(whole)]
    numbers = NumberReader(options, sheet.delimiter, evidence, account)

    table = everywhere = _select(whole, options, publisher, account)
    numeric = columns.numeric_columns(table)
    if options.country is not None:
        labels = columns.label_columns(table, numeric)
        table = groups.select_country(
            table, options.country, labels, optional=want is not None, account=account
        )
    if options.by_age:
        table = ages.by_age(table, numbers, account)
        numeric = ["cases"]
        publisher = replace(publisher, value="cases")
    roles = columns.assign(table, numeric, options, publisher, want, account)
    table, roles, total = _split(table, roles, options, account)

    def build(part: LongTable, account: Account) -> tuple[Series, ...]:
        part, periods = _periods(part, options, account)
        account.warnings += cautions(part)
        reader = replace(numbers, account=account)
        builder = SeriesBuilder(
            table=part,
            everywhere=everywhere,
            roles=roles,
            publisher=publisher,
            numbers=reader,
            options=options,
            want=want,
            account=account,
        )
        return builder.series(periods)

    unread: dict[str, str] = {}
    building = Account()  # kept apart, as a build that fails must leave no notes
    try:
        series = build(table, building)
    except InputError as error:
        if not tolerant:
            raise
        members = groups.group(table, roles.by)
        unread = _faults(members, error, lambda records: build(table.keep(records), Account()))
        if len(unread) in (0, len(members)):  # the fault is the file's
            raise
        kept = [i for member, records in members.items() if member not in unread for i in records]
        table = table.keep(sorted(kept))
        building = Account()
        series = build(table, building)
    account.extend(building)
    return Reading(
        source=name,
        series=series,
        layout=table.layout,
        time_columns=table.time_columns,
        value_column=roles.value,
        population_column=roles.population,
        by=roles.by,
        publisher=publisher.name,
        left_out=account.left_out(),
        notes=_shortened([*_opening(name, sheet, table, roles, publisher), *account.notes]),
        warnings=_shortened(account.warnings),
        how_to_pick=_how_to_pick(table, roles, total),
        unread=unread,
    )


def _faults(
    members: dict[str, list[int]], error: InputError, attempt: Callable[[list[int]], Any]
) -> dict[str, str]:
    """Of series on whose records `attempt` raised `error`, those at fault, found by bisection."""
    if len(members) == 1:
        message = str(error)
        return dict.fromkeys(members, message[0].upper() + message[1:])
    items = list(members.items())
    middle = len(items) // 2
    faults: dict[str, str] = {}
    for half in (dict(items[:middle]), dict(items[middle:])):
        try:
            attempt(sorted(i for records in half.values() for i in records))
        except InputError as error_in_half:
            faults |= _faults(half, error_in_half, attempt)
    return faults


def _open(source: Any, options: ReadOptions, account: Account) -> tuple[Sheet, LongTable]:
    sheets = load(source, options, account)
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
    return sheets[0], _table(sheets[0], options, account)


def _holds_table(sheet: Sheet, options: ReadOptions) -> bool:
    try:
        return bool(columns.numeric_columns(_table(sheet, options, Account())))
    except InputError as error:
        return not isinstance(error, NoTableError)


def _row_range(span: str) -> range:
    """The rows that `7`, `20:25` or `20:` stands for."""
    first, colon, last = span.partition(":")
    if not colon:
        last = first
    return range(int(first), int(last) + 1 if last else sys.maxsize)


def _table(sheet: Sheet, options: ReadOptions, account: Account) -> LongTable:
    for span in options.skip_rows:
        rows = _row_range(span)
        account.leave_out("--skip-rows", (number for number in sheet.numbers if number in rows))
        kept = [i for i, number in enumerate(sheet.numbers) if number not in rows]
        numbers = [sheet.numbers[i] for i in kept]
        sheet = replace(sheet, rows=[sheet.rows[i] for i in kept], numbers=numbers)
    margin = min((next(j for j, c in enumerate(row) if c != "") for row in sheet.rows), default=0)
    if margin:
        sheet = replace(sheet, rows=[row[margin:] for row in sheet.rows])
    return to_table(sheet, find_layout(sheet.rows, options.time), options.time, account)


def _select(
    table: LongTable, options: ReadOptions, publisher: Publisher, account: Account
) -> LongTable:
    """The records that `where` asks for, with a column for each quantity."""
    named = table.named([*options.where, *options.by])
    usual = {name: wanted for name, wanted in publisher.where.items() if name not in named}
    if publisher.value:
        return groups.select(table, {**usual, **options.where}, account)
    labels = columns.label_columns(table, columns.numeric_columns(table))
    table = groups.fill_merged_labels(groups.unify_labels(table, labels), labels, account)
    table = groups.select(table, options.where, account)
    return columns.spread_indicators(table, options.value, named)


def _split(
    table: LongTable, roles: ColumnRoles, options: ReadOptions, account: Account
) -> tuple[LongTable, ColumnRoles, str | None]:
    """The table less its totals, the columns that tell its series apart, and how to get a total."""
    chosen = table.named(options.where)
    free = [name for name in dict.fromkeys([*roles.by, *roles.labels]) if name not in chosen]
    table, total = groups.without_totals(table, free, account)
    if options.duplicates != "sum":
        places = [*countries.country_columns(table), *filter(words.PLACE.spell, roles.labels)]
        if options.country is not None:
            places = [name for name in places if name not in roles.countries]
        labels = [name for name in dict.fromkeys([*places, *roles.labels]) if name in roles.labels]
        roles = replace(roles, by=tuple(groups.split_columns(table, roles.by, labels, places)))
    return table, roles, total


def _periods(
    table: LongTable, options: ReadOptions, account: Account
) -> tuple[LongTable, list[Period]]:
    """Each record's period, for the records in the years that are wanted."""
    rows: dict[str, int] = {}
    for cell, row in zip(table.when, table.rows, strict=True):
        rows.setdefault(cell, row)
    found = Calendar(
        " ".join(table.time_columns), table.years_apart, rows, options, account
    ).periods()
    if options.years:
        first, last = options.years.split(":")
        years = range(int(first or 0), int(last or 9999) + 1)
        records = [i for i, cell in enumerate(table.when) if found[cell].year in years]
        if not records:
            held = sorted({period.year for period in found.values()})
            raise InputError(
                f"nothing lies in --years {options.years}; the table runs from {held[0]} to "
                f"{held[-1]}."
            )
        account.notes.append(f"Only the years {options.years} are kept.")
        table = groups.narrow(table, records, "outside --years", account)
    return table, [found[cell] for cell in table.when]


def _opening(
    name: str, sheet: Sheet, table: LongTable, roles: ColumnRoles, publisher: Publisher
) -> list[str]:
    known = f", and recognised as {publisher.name}" if publisher.name else ""
    where = _LAYOUTS[table.layout].format(" and ".join(map(repr, table.time_columns)))
    values = "" if table.measures == ("value",) else f", and values in {roles.value!r}"
    people = f"; the population is in {roles.population!r}" if roles.population else ""
    return [f"Read {name} as {sheet.origin}{known}.", f"{where}{values}{people}.", *publisher.notes]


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
