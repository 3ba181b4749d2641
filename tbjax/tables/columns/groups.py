"""Which records are wanted, and which series each belongs to."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from unicodedata import normalize

from tbjax.errors import InputError, unknown_name
from tbjax.files.safe_text import printable
from tbjax.tables.cells import words
from tbjax.tables.cells.cell import Account, Cell, fill_down, text
from tbjax.tables.columns import countries
from tbjax.tables.layout.long_table import LongTable, matching

# A column splits a table into series if it multiplies the distinct records by this much. A column
# of remarks must do more.
_GROUPING_GAIN = 1.25
_REMARK_GAIN = 1.5


def narrow(table: LongTable, records: list[int], reason: str, account: Account) -> LongTable:
    kept = table.keep(records)
    account.leave_out(reason, set(table.rows) - set(kept.rows))
    return kept


def unify_spellings(table: LongTable, groupings: list[str]) -> LongTable:
    """Give a name one spelling where it differs only in letter case, spaces or Unicode form."""
    columns = dict(table.columns)
    for name in groupings:
        first: dict[str, Cell] = {}
        spelt = {
            cell: first.setdefault(" ".join(normalize("NFKC", text(cell)).casefold().split()), cell)
            for cell in dict.fromkeys(columns[name])
        }
        if len(first) < len(spelt):
            columns[name] = [spelt[cell] for cell in columns[name]]
    return replace(table, columns=columns)


def fill_merged_cells(table: LongTable, groupings: list[str], account: Account) -> LongTable:
    """Carry a group's name down its block of rows, where it is written only in the first."""
    columns = dict(table.columns)
    for name in groupings:
        cells = columns[name]
        if cells[0] == "" or "" not in cells:
            continue
        by_row = dict(zip(table.rows, cells, strict=True))
        named = [cell for cell in by_row.values() if cell != ""]
        if len(named) < 2 or 2 * len(named) > len(by_row) or len(set(named)) < len(named):
            continue
        by_row = dict(zip(by_row, fill_down(by_row.values()), strict=True))
        carried = [by_row[row] for row in table.rows]
        others = [columns[other] for other in groupings if other != name]
        before = len(set(zip(table.when, cells, *others, strict=True)))
        if before < len(set(zip(table.when, carried, *others, strict=True))) == len(cells):
            columns[name] = carried
            account.notes.append(f"A blank in {name!r} takes the name above it.")
    return replace(table, columns=columns)


def select_rows(
    table: LongTable, where: Mapping[str, str | Sequence[str]], account: Account
) -> LongTable:
    for given, wanted in where.items():
        if matching(given, table.time_columns):
            raise InputError(f"{given!r} is the period. Use --years FIRST:LAST to keep some years.")
        name = table.column(given)
        cells = [text(cell) for cell in table.columns[name]]
        levels = dict.fromkeys(cells)
        chosen: set[str] = set()
        for each in [wanted] if isinstance(wanted, str) else wanted:
            found = matching(each, levels)
            if len({level.casefold() for level in found}) != 1:
                raise unknown_name(f"{name!r} value", each, map(printable, found or levels))
            chosen.update(found)
        reason = f"{name!r} is not {' or '.join(map(repr, sorted(chosen)))}"
        table = narrow(
            table, [i for i, cell in enumerate(cells) if cell in chosen], reason, account
        )
    return table


def select_country(
    table: LongTable, country: str, groupings: list[str], optional: bool, account: Account
) -> LongTable:
    """`optional` lets a table that names no countries pass as the country's own."""
    columns = countries.country_columns(table)
    if not columns:
        columns = [name for name in groupings if _holds_countries(table.columns[name], country)]
    if columns:
        records = countries.records_of(table, columns, country)
        return narrow(table, records, f"not {printable(country)}", account)
    if not optional:
        raise InputError(
            "no column names countries. Leave out --country, or use --where COL=VALUE."
        )
    return table


def _holds_countries(cells: Sequence[Cell], country: str) -> bool:
    levels = [text(cell) for cell in set(cells)]
    codes = set(map(countries.iso3, levels)) - {None}
    return bool(matching(country, levels)) or countries.iso3(country) in codes or len(codes) > 1


def where_option(column: str, wanted: str) -> str:
    return f"--where {f'{column}={wanted}'!r}"


def without_totals(
    table: LongTable, groupings: list[str], account: Account
) -> tuple[LongTable, str | None]:
    """The table without the rows that add up the others, and the option that would read those."""
    option = None
    for name in groupings:
        levels = set(table.columns[name])
        totals = {cell for cell in levels if words.is_total(cell)}
        if totals and len(levels - totals) > 1:
            option = where_option(name, min(map(text, totals)))
            records = [i for i, cell in enumerate(table.columns[name]) if cell not in totals]
            table = narrow(table, records, f"a total, which {option} reads", account)
    return table, option


def split_columns(
    table: LongTable, by: Sequence[str], groupings: list[str], places: list[str]
) -> list[str]:
    """`by`, and whichever other columns it takes to give each period once in a series."""

    def count(names: list[str], *more: Sequence[object]) -> int:
        return len(set(zip(*(table.columns[name] for name in names), *more, strict=True)))

    by = list(by)
    varying = [name for name in groupings if name not in by and count([name]) > 1]
    # Two places are never one series, even where their years do not overlap.
    place = next((name for name in varying if name in places), None)
    if place is not None and set(by).isdisjoint(places) and count([*by, place]) > max(count(by), 1):
        by.append(place)
    records = len(table.rows)
    while (distinct := count(by, table.when)) < records:
        gains = {name: count([*by, name], table.when) for name in varying if name not in by}
        if table.layout != "wide":
            # A remark that differs between two repeated rows does not make two series.
            gains = {
                name: gain
                for name, gain in gains.items()
                if gain
                >= (_REMARK_GAIN if words.REMARK.within(name) else _GROUPING_GAIN) * distinct
                and (count([*by, name]) < records or distinct == 1)
            }
        if not gains or max(gains.values()) == distinct:
            break
        by.append(max(gains, key=lambda name: (gains[name], not words.IDENTIFIER.spell(name))))
    return by


def group(table: LongTable, by: Sequence[str]) -> dict[str, list[int]]:
    """Each series' name and records, in the file's order."""
    if not by:
        return {"": list(range(len(table.rows)))}
    records: dict[tuple[Cell, ...], list[int]] = {}
    for i, cells in enumerate(zip(*(table.columns[name] for name in by), strict=True)):
        records.setdefault(cells, []).append(i)
    groups = {}
    # A code is part of a name only where it tells two of the same name apart.
    worded = [j for j, name in enumerate(by) if j == 0 or not words.COUNTRY_NUMBER.spell(name)]
    short = {cells: name_of(cells[j] for j in worded) for cells in records}
    uses = Counter(short.values())
    taken: Counter[str] = Counter()
    for cells, members in records.items():
        name = short[cells] if uses[short[cells]] == 1 else name_of(cells)
        taken[name] += 1
        groups[name if taken[name] == 1 else f"{name} (row {table.rows[members[0]]})"] = members
    return groups


def name_of(cells: Iterable[Cell]) -> str:
    return " / ".join(
        " ".join(normalize("NFC", printable(text(cell))).split()) or "(blank)" for cell in cells
    )
