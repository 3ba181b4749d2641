"""The reader from end to end: a source, a table, the records that are wanted, their series."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from tbjax.errors import InputError
from tbjax.tables.assembly.build import Builder
from tbjax.tables.cells import words
from tbjax.tables.cells.cell import Account, text
from tbjax.tables.cells.numbers import NumberReader
from tbjax.tables.cells.periods import Calendar, Period
from tbjax.tables.columns import ages, countries, groups
from tbjax.tables.columns import roles as columns
from tbjax.tables.columns.publishers import Publisher, cautions, recognise
from tbjax.tables.columns.roles import Roles
from tbjax.tables.layout.long_table import Table, find_name
from tbjax.tables.layout.records import to_table
from tbjax.tables.layout.regions import NoTableError, find_layout
from tbjax.tables.options import ReadOptions
from tbjax.tables.series import Reading, Series, listed
from tbjax.tables.sources.sheets import Grid, load, source_name

_LAYOUTS = {
    "long": "Periods are in {}",
    "wide": "Periods are across the top",
    "grid": "Periods are in {} and across the top",
}


def read(
    source: Any, options: ReadOptions, want: str | None = None, *, tolerant: bool = False
) -> Reading:
    """`want` is "population", "incidence" or "mortality" where cases are not what is sought."""
    name = source_name(source)
    try:
        return _read(source, name, options, want, tolerant)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def _read(
    source: Any, name: str, options: ReadOptions, want: str | None, tolerant: bool
) -> Reading:
    account = Account()
    grid, whole = _open(source, options, account)
    publisher = recognise(whole, name, options.value, want)
    evidence = [whole.columns[column] for column in columns.numeric_columns(whole)]
    numbers = NumberReader(options, grid.delimiter, evidence, account)

    table = everywhere = _select(whole, options, publisher, account)
    numeric = columns.numeric_columns(table)
    if options.country is not None:
        labels = columns.label_columns(table, numeric)
        table = groups.select_country(table, options.country, labels, want is not None, account)
    if options.by_age:
        table, numeric = ages.by_age(table, numbers, account), ["cases"]
        publisher = replace(publisher, value="cases")
    roles = columns.assign(table, numeric, options, publisher, want, account)
    table, roles, total = _split(table, roles, options, account)

    def build(part: Table, account: Account) -> tuple[Series, ...]:
        part, periods = _periods(part, options, account)
        account.warnings += cautions(part)
        reader = replace(numbers, account=account)
        builder = Builder(part, everywhere, roles, publisher, reader, options, want, account)
        return builder.series(periods)

    unread = {}
    if tolerant:
        members = groups.group(table, roles.by)
        unread = _faults(members, lambda records: build(table.keep(records), Account()))
        if len(unread) < len(members):  # else the fault is the file's, and is raised below
            kept = [i for name, own in members.items() if name not in unread for i in own]
            table = table.keep(sorted(kept))
    series = build(table, account)
    return Reading(
        name,
        series,
        table.layout,
        table.time_columns,
        roles.value,
        roles.population,
        roles.by,
        publisher.name,
        account.left_out(),
        _few([*_opening(name, grid, table, roles, publisher), *account.notes]),
        _few(account.warnings),
        _how_to_pick(table, roles, total),
        unread,
    )


def _faults(members: dict[str, list[int]], attempt: Callable[[list[int]], Any]) -> dict[str, str]:
    """The series on whose records `attempt` fails, found by halving."""
    try:
        attempt(sorted(i for records in members.values() for i in records))
    except InputError as error:
        if len(members) == 1:
            return dict.fromkeys(members, str(error)[0].upper() + str(error)[1:])
        items = list(members.items())
        halves = items[: len(items) // 2], items[len(items) // 2 :]
        return {name: why for half in halves for name, why in _faults(dict(half), attempt).items()}
    return {}


def _open(source: Any, options: ReadOptions, account: Account) -> tuple[Grid, Table]:
    grids = load(source, options, account)
    if options.sheet is not None:
        sheets = {grid.sheet: grid for grid in grids if grid.sheet is not None}
        grids = [sheets[find_name("sheet", options.sheet, sheets)]]
    if len(grids) > 1:
        found = [grid for grid in grids if not grid.hidden and _holds_table(grid, options)]
        if len(found) > 1:
            names = listed(repr(grid.sheet) for grid in found)
            raise InputError(f"the sheets {names} each hold a table. Choose one with --sheet.")
        grids = found or grids
    if not grids:
        raise InputError("the workbook has no sheet of cells. Give one that holds a table.")
    return grids[0], _table(grids[0], options, account)


def _holds_table(grid: Grid, options: ReadOptions) -> bool:
    try:
        return bool(columns.numeric_columns(_table(grid, options, Account())))
    except InputError as error:
        return not isinstance(error, NoTableError)


def _table(grid: Grid, options: ReadOptions, account: Account) -> Table:
    for span in options.skip_rows:
        first, colon, last = span.partition(":")
        rows = range(int(first), int(last or (10**9 if colon else first)) + 1)
        account.leave_out("--skip-rows", (number for number in grid.numbers if number in rows))
        kept = [i for i, number in enumerate(grid.numbers) if number not in rows]
        numbers = [grid.numbers[i] for i in kept]
        grid = replace(grid, rows=[grid.rows[i] for i in kept], numbers=numbers)
    margin = min((next(j for j, c in enumerate(row) if c != "") for row in grid.rows), default=0)
    if margin:
        grid = replace(grid, rows=[row[margin:] for row in grid.rows])
    return to_table(grid, find_layout(grid.rows, options.time), options.time, account)


def _select(table: Table, options: ReadOptions, publisher: Publisher, account: Account) -> Table:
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
    table: Table, roles: Roles, options: ReadOptions, account: Account
) -> tuple[Table, Roles, str | None]:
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


def _periods(table: Table, options: ReadOptions, account: Account) -> tuple[Table, list[Period]]:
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


def _opening(name: str, grid: Grid, table: Table, roles: Roles, publisher: Publisher) -> list[str]:
    known = f", and recognised as {publisher.name}" if publisher.name else ""
    where = _LAYOUTS[table.layout].format(" and ".join(map(repr, table.time_columns)))
    values = "" if table.measures == ("value",) else f", and values in {roles.value!r}"
    people = f"; the population is in {roles.population!r}" if roles.population else ""
    return [f"Read {name} as {grid.origin}{known}.", f"{where}{values}{people}.", *publisher.notes]


def _how_to_pick(table: Table, roles: Roles, total: str | None) -> str:
    picks = [
        "--country NAME"
        if name in roles.countries
        else groups.where_option(name, text(table.columns[name][0]))
        for name in roles.by
        if len(set(table.columns[name])) > 1
    ]
    return " ".join(dict.fromkeys(picks)) + (f", or their total with {total}" if total else "")


def _few(sentences: list[str], most: int = 20) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(sentences))
    more = [f"There are {len(distinct) - most:,} more such remarks."] * (len(distinct) > most)
    return (*distinct[:most], *more)
