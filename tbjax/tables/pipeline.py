"""The reader from end to end: a source, a table, the records that are wanted, their series."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from tbjax.errors import InputError
from tbjax.tables.assembly.build import SeriesBuilder
from tbjax.tables.cells import words
from tbjax.tables.cells.cell import Account, text
from tbjax.tables.cells.numbers import NumberReader
from tbjax.tables.cells.period_column import PeriodColumn
from tbjax.tables.cells.periods import Period
from tbjax.tables.cells.settling import settle_periods
from tbjax.tables.columns import ages, countries, groups
from tbjax.tables.columns.indicators import spread_indicators
from tbjax.tables.columns.publishers import Publisher, cautions, recognise
from tbjax.tables.columns.roles import ColumnRoles, assign_roles, grouping_columns, numeric_columns
from tbjax.tables.layout.long_table import LongTable
from tbjax.tables.opening import open_table
from tbjax.tables.options import ReadOptions, Sought
from tbjax.tables.series import Reading, Series
from tbjax.tables.sources.sheets import Sheet, source_name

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
    sheet, whole = open_table(source, options, account)
    publisher = recognise(whole, name, options.value, want)
    evidence = [whole.columns[column] for column in numeric_columns(whole)]
    numbers = NumberReader(options, sheet.delimiter, evidence, account)

    table = everywhere = _select(whole, options, publisher, account)
    numeric = numeric_columns(table)
    if options.country is not None:
        groupings = grouping_columns(table, numeric)
        table = groups.select_country(
            table, options.country, groupings, optional=want is not None, account=account
        )
    if options.by_age:
        table = ages.by_age(table, numbers, account)
        numeric = ["cases"]
        publisher = replace(publisher, value="cases")
    roles = assign_roles(table, numeric, options, publisher, want, account)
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
        notes=_shortened([*_first_notes(name, sheet, table, roles, publisher), *account.notes]),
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


def _select(
    table: LongTable, options: ReadOptions, publisher: Publisher, account: Account
) -> LongTable:
    """The records that `where` asks for, with a column for each quantity."""
    named = table.named([*options.where, *options.by])
    usual = {name: wanted for name, wanted in publisher.where.items() if name not in named}
    if publisher.value:
        return groups.select_rows(table, {**usual, **options.where}, account)
    groupings = grouping_columns(table, numeric_columns(table))
    table = groups.fill_merged_cells(groups.unify_spellings(table, groupings), groupings, account)
    table = groups.select_rows(table, options.where, account)
    return spread_indicators(table, options.value, named)


def _split(
    table: LongTable, roles: ColumnRoles, options: ReadOptions, account: Account
) -> tuple[LongTable, ColumnRoles, str | None]:
    """The table less its totals, the columns that tell its series apart, and how to get a total."""
    chosen = table.named(options.where)
    free = [name for name in dict.fromkeys([*roles.by, *roles.groupings]) if name not in chosen]
    table, total = groups.without_totals(table, free, account)
    if options.duplicates != "sum":
        places = [*countries.country_columns(table), *filter(words.PLACE.spell, roles.groupings)]
        if options.country is not None:
            places = [name for name in places if name not in roles.countries]
        groupings = [
            name for name in dict.fromkeys([*places, *roles.groupings]) if name in roles.groupings
        ]
        roles = replace(roles, by=tuple(groups.split_columns(table, roles.by, groupings, places)))
    return table, roles, total


def _periods(
    table: LongTable, options: ReadOptions, account: Account
) -> tuple[LongTable, list[Period]]:
    """Each record's period, for the records in the years that are wanted."""
    rows: dict[str, int] = {}
    for cell, row in zip(table.when, table.rows, strict=True):
        rows.setdefault(cell, row)
    header = " ".join(table.time_columns)
    found = settle_periods(PeriodColumn(header, table.years_apart, rows, options, account))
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


def _first_notes(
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
