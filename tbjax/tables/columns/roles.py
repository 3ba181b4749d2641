"""Which column holds the values, and which the population and the interval."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tbjax.errors import InputError
from tbjax.tables.cells import words
from tbjax.tables.cells.cell import Account, Cell, fold, key
from tbjax.tables.cells.labels import label
from tbjax.tables.cells.numbers import is_number, rough
from tbjax.tables.columns.countries import country_columns
from tbjax.tables.columns.publishers import Publisher
from tbjax.tables.failures import NoValuesError
from tbjax.tables.layout.long_table import QUICK_SAMPLE, LongTable, sample_cells
from tbjax.tables.options import ReadOptions, Sought
from tbjax.tables.phrases import first_few

_ROWS_SUMMED = 500  # enough to tell whether one column is the total of others


@dataclass(frozen=True)
class ColumnRoles:
    """What each column is for. `descriptions` are the groupings that may say what is measured."""

    value: str
    population: str | None
    bounds: tuple[str, str] | None
    by: tuple[str, ...]
    numeric: list[str]
    groupings: list[str]
    countries: list[str]
    descriptions: list[str]


def assign_roles(
    table: LongTable,
    numeric: list[str],
    options: ReadOptions,
    publisher: Publisher,
    want: Sought | None,
    account: Account,
) -> ColumnRoles:
    by = tuple(table.column(name) for name in options.by)
    numeric = [name for name in numeric if name not in (*by, *table.named(options.where))]
    if options.value is not None:
        value = table.column(options.value)
    else:
        value = publisher.value or value_column(table, numeric, want)
    people = [] if words.meaning(value) == "population" else population_columns(numeric)
    if options.population_column is not None:
        people = [table.column(options.population_column)]
    if len(people) > 1:
        account.warnings.append(
            f"No population is read, as {first_few(map(repr, people))} could each be it. Choose "
            "one with --population-column."
        )
    population = people[0] if len(people) == 1 else None
    bounds = publisher.bounds or bound_columns(numeric, value)
    unused = [name for name in numeric if name not in (value, population, *(bounds or ()))]
    if unused and not publisher.value:
        account.notes.append(f"Not used: {first_few(map(repr, unused), 5)}; see --value.")
    groupings = grouping_columns(table, [*numeric, value])
    countries = country_columns(table)
    descriptions = [
        name
        for name in groupings
        if not (name in countries or words.PLACE.within(name) or words.REMARK.within(name))
    ]
    return ColumnRoles(
        value=value,
        population=population,
        bounds=bounds,
        by=by,
        numeric=numeric,
        groupings=groupings,
        countries=countries,
        descriptions=descriptions,
    )


def numeric_columns(table: LongTable) -> list[str]:
    """The columns that measure something, as against those that name or number the rows."""
    if table.measures:
        return list(table.measures)
    found = []
    for name, cells in table.columns.items():
        held = sample_cells(cells, QUICK_SAMPLE)
        numbers = sum(map(is_number, held))
        counts = words.CASES.within(name) or words.VALUE.spell(name)
        if _identifies(name) or (counts and not numbers):
            continue
        holds_times = words.names_time(name) and (all(map(label, held)) or not words.meaning(name))
        if holds_times and not counts:
            continue
        if numbers and (counts or 2 * numbers >= len(held)):
            found.append(name)
    return [name for name in found if not _counts_rows(name, table.columns[name])] or found


def _identifies(name: str) -> bool:
    return words.IDENTIFIER.spell(name) or words.PLACE.spell(name) or words.COUNTRY.spell(name)


def _counts_rows(name: str, cells: Sequence[Cell]) -> bool:
    start = rough(cells[0])
    running = start in (0, 1) and all(rough(cell) == start + i for i, cell in enumerate(cells))
    return running and not words.CASES.within(name)


def grouping_columns(table: LongTable, numeric: list[str]) -> list[str]:
    """The columns that may tell one series from another."""
    measuring = set(numeric)
    return [
        name
        for name, cells in table.columns.items()
        if name not in measuring
        and (held := sample_cells(cells, QUICK_SAMPLE))
        and (table.measures or _identifies(name) or not all(map(is_number, held)))
        and not words.is_total(name)
        and not all(map(label, held))
    ]


def _is_total_of(table: LongTable, name: str, parts: list[str]) -> bool:
    numbers = np.array(
        [[rough(cell) for cell in table.columns[n][:_ROWS_SUMMED]] for n in (name, *parts)]
    )
    complete = numbers[:, ~np.isnan(numbers).any(axis=0)]
    return bool(complete.size) and np.allclose(complete[0], complete[1:].sum(axis=0))


def population_columns(numeric: list[str]) -> list[str]:
    people = [name for name in numeric if words.meaning(name) == "population"]
    whole = [n for n in people if words.TOTAL_PART.within(n) or words.POPULATION.spell(n)]
    return whole or people


def value_column(table: LongTable, numeric: list[str], want: Sought | None) -> str:
    if not numeric:
        if cases := next(filter(words.CASES.within, table.columns), None):
            return cases  # reading it will name the cell that is no number
        raise InputError(
            f"no column holds numbers. Name the counts with --value: {first_few(table.columns)}."
        )
    people = population_columns(numeric)
    values = [n for n in numeric if not (words.LOWER.within(n) or words.UPPER.within(n))] or numeric
    rest = [name for name in values if words.meaning(name) != "population"]
    counts = [
        name
        for name in rest
        if (words.meaning(name) == "cases" or words.VALUE.spell(name) or words.is_total(name))
        and not words.CUMULATIVE.within(name)
    ]
    empty = [
        n for n, cells in table.columns.items() if words.CASES.spell(n) and not sample_cells(cells)
    ]
    if empty and not counts and want is None:
        raise NoValuesError(f"{empty[0]!r} has no values. Fill it in, or choose another --value.")
    if not any(map(words.plainly_counts, counts)):
        named = set(counts)
        counts = [name for name in rest if named and (name in named or not words.meaning(name))]
    found = counts or rest or people
    if want is Sought.POPULATION and people:
        found = people
    totals = [name for name in found if words.is_total(name) or words.TOTAL_PART.within(name)]
    if len(found) > 1 and len(totals) == 1:
        parts = [name for name in found if name != totals[0]]
        if _is_total_of(table, totals[0], parts):
            return totals[0]
    if len(found) > 1:
        raise InputError(
            f"{first_few(map(repr, found))} could each be the {want or 'counts'}. Choose one, "
            f"as with --value {found[0]!r}."
        )
    return found[0]


def _without(name: str, side: words.Words) -> str:
    return re.sub(r"\b(95|percent|ci|ui|bound|limit)\b| ", "", side.removed(fold(name)))


def bound_columns(numeric: list[str], value: str) -> tuple[str, str] | None:
    """The columns that bound `value`: those named after it, or else the only pair."""
    found = []
    for side in (words.LOWER, words.UPPER):
        names = [name for name in numeric if name != value and side.within(name)]
        own = [name for name in names if _without(name, side) == key(value)]
        alone = [n for n in numeric if words.meaning(n) != "population"]
        found.append(own or (names if len(alone) == 3 else []))
    lower, upper = found
    return (lower[0], upper[0]) if len(lower) == len(upper) == 1 else None
