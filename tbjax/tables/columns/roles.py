"""Which column holds the values, and which the population and the interval."""

import re
from dataclasses import dataclass

import numpy as np

from tbjax.errors import InputError
from tbjax.tables.cells import multiples, words
from tbjax.tables.cells.cell import fold, key
from tbjax.tables.cells.numbers import as_float
from tbjax.tables.cells.sampling import sample_cells
from tbjax.tables.columns.countries import country_columns
from tbjax.tables.evidence.patterns import distinct
from tbjax.tables.evidence.schema import Role, names_measure
from tbjax.tables.evidence.time_columns import only_mentions_time
from tbjax.tables.failures import NoValuesError
from tbjax.tables.layout.long_table import LongTable
from tbjax.tables.options import ReadOptions, Sought
from tbjax.tables.phrases import first_few
from tbjax.tables.publishers.metadata import Metadata
from tbjax.tables.read_log import ReadLog

_ROWS_SUMMED = 500  # enough to tell whether one column is the total of others


@dataclass(frozen=True)
class ColumnRoles:
    """What each column is for. `descriptions` are the groupings that may say what is measured.

    `values` are added up, and so are the groups in `summed`. `codes` are those of `by` that need
    not be in a series' name."""

    values: tuple[str, ...]
    population: str | None
    bounds: tuple[str, str] | None
    by: tuple[str, ...]
    numeric: list[str]
    groupings: list[str]
    countries: list[str]
    descriptions: list[str]
    summed: tuple[str, ...] = ()
    codes: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()

    @property
    def value(self) -> str:
        return " + ".join(self.values)


def assign_roles(
    table: LongTable,
    numeric: list[str],
    options: ReadOptions,
    metadata: Metadata,
    want: Sought | None,
    log: ReadLog,
) -> ColumnRoles:
    by = tuple(table.column(name) for name in options.by)
    numeric = [name for name in numeric if name not in (*by, *table.named(options.where))]
    values = tuple(map(table.column, options.values))
    values = values or (metadata.value or value_column(table, numeric, want),)
    _check_values(table, values, metadata, log)
    value = values[0]
    people = [] if words.meaning(value) == "population" else population_columns(numeric)
    if options.population_column is not None:
        people = [table.column(options.population_column)]
    if len(people) > 1:
        log.warnings.append(
            f"No population is read, as {first_few(map(repr, people))} could each be it. Choose "
            "one with --population-column."
        )
    population = people[0] if len(people) == 1 else None
    bounds = (metadata.bounds or bound_columns(numeric, value)) if len(values) == 1 else None
    unused = [name for name in numeric if name not in (*values, population, *(bounds or ()))]
    if unused and not metadata.value:
        log.notes.append(f"Not used: {first_few(map(repr, unused), 5)}; see --value.")
    findings = table.schema.findings
    groupings = grouping_columns(table, [*numeric, *values, *people])
    if not metadata.value and (codes := [name for name in groupings if findings[name].tentative]):
        log.notes.append(f"Not taken as values: {first_few(table.schema.reasons(codes), 5)}.")
    countries = country_columns(table)
    descriptions = [
        name
        for name in groupings
        if not (name in countries or words.PLACE.occurs_in(name) or findings[name].tentative)
        and findings[name].role is not Role.REMARK
    ]
    return ColumnRoles(
        values=values,
        population=population,
        bounds=bounds,
        by=by,
        numeric=numeric,
        groupings=groupings,
        countries=countries,
        descriptions=descriptions,
        unused=tuple(unused),
    )


def _check_values(
    table: LongTable, values: tuple[str, ...], metadata: Metadata, log: ReadLog
) -> None:
    """Warn of a column that seems to be no measure, and refuse columns that cannot be added."""
    for name in values:
        finding = table.schema.findings[name]
        is_backed = metadata.value or (finding.tentative and names_measure(name))
        if finding.role in (Role.CODE, Role.SERIAL, Role.AGE) and not is_backed:
            log.warnings.append(f"{name!r} is read as the values, but it {finding.because}.")
    if len(values) == 1:
        return
    if len(set(values)) < len(values):
        raise InputError("--value names a column twice. Give each once.")
    meanings = {name: words.meaning(name) for name in values}
    rates = [name for name, meaning in meanings.items() if meaning in ("rate", "incidence")]
    sorts = set(meanings.values()) - {None}
    if rates or len(sorts) > 1 or len(set(map(multiples.unit, values))) > 1:
        raise InputError(
            f"{first_few(map(repr, values))} cannot be added, as they are not counts of one thing "
            "in one unit. Give --value once."
        )
    for name in values:
        parts = [other for other in values if other != name]
        if words.is_total(name) or (len(parts) > 1 and _is_total_of(table, name, parts)):
            raise InputError(
                f"{name!r} is already a total. Give it alone as --value, or its parts."
            )
    log.notes.append("The columns are added; a period that one of them lacks is a gap.")


def numeric_columns(table: LongTable, want: Sought | None = None) -> list[str]:
    """The columns that measure something, as against those that name or number the rows."""
    schema = table.schema
    found = list(table.measures) or schema.having(Role.MEASURE)
    # With nothing else that could be the counts, they may run 1, 2, 3 or never change.
    doubted = [name for name, finding in schema.findings.items() if finding.tentative]
    if not doubted or any(words.meaning(name) in (None, "cases") for name in found):
        return found
    if schema.rows.scattered:
        return found
    if found:
        doubted = [name for name in doubted if names_measure(name) and want is None]
    doubted = [name for name in doubted if not _tells_rows_apart(table, name)]
    steady = [name for name in doubted if schema.findings[name].role is Role.CODE]
    return [name for name in table.columns if name in (*found, *(steady or doubted))]


def _tells_rows_apart(table: LongTable, name: str) -> bool:
    others = [table.columns[other] for other in grouping_columns(table, [name])]
    return distinct(table.when, *others) < distinct(table.when, *others, table.columns[name])


def grouping_columns(table: LongTable, numeric: list[str]) -> list[str]:
    """The columns that may tell one series from another."""
    roles = (Role.NAME, Role.QUANTITY, Role.AGE, Role.CODE, Role.SERIAL, Role.REMARK)
    return [name for name in table.schema.having(*roles) if name not in numeric]


def _is_total_of(table: LongTable, name: str, parts: list[str]) -> bool:
    numbers = np.array(
        [[as_float(cell) for cell in table.columns[n][:_ROWS_SUMMED]] for n in (name, *parts)]
    )
    complete = numbers[:, ~np.isnan(numbers).any(axis=0)]
    return bool(complete.any()) and np.allclose(complete[0], complete[1:].sum(axis=0))


def population_columns(numeric: list[str]) -> list[str]:
    people = [name for name in numeric if words.meaning(name) == "population"]
    whole = [n for n in people if words.TOTAL_PART.occurs_in(n) or words.POPULATION.matches(n)]
    return whole or people


def value_column(table: LongTable, numeric: list[str], want: Sought | None) -> str:
    if not numeric:
        worded = table.schema.having(Role.NAME, Role.QUANTITY, Role.NOTHING)
        if cases := next(filter(words.CASES.occurs_in, worded), None):
            return cases  # reading it will name the cell that is no number
        raise InputError(
            "no column holds counts: "
            f"{first_few(table.schema.reasons(list(table.columns))) or 'there are only periods'}. "
            "Add the counts, or name their column with --value."
        )
    people = population_columns(numeric)
    values = [
        n for n in numeric if not (words.LOWER.occurs_in(n) or words.UPPER.occurs_in(n))
    ] or numeric
    rest = [name for name in values if words.meaning(name) != "population"]
    # "Months reported" yields to any other measure, but "This month" is one.
    plain = [name for name in rest if not _is_length_of_time(name)]
    if not all(map(words.CUMULATIVE.occurs_in, plain)):
        rest = plain
    counts = [
        name
        for name in rest
        if (words.meaning(name) == "cases" or words.VALUE.matches(name) or words.is_total(name))
        and not words.CUMULATIVE.occurs_in(name)
    ]
    empty = [
        n
        for n, cells in table.columns.items()
        if words.CASES.matches(n) and not sample_cells(cells)
    ]
    if empty and not counts and want is None:
        raise NoValuesError(f"{empty[0]!r} has no values. Fill it in, or choose another --value.")
    if not any(map(words.plainly_counts, counts)):
        named = set(counts)
        counts = [name for name in rest if named and (name in named or not words.meaning(name))]
    found = counts or rest or people
    if want is Sought.POPULATION and people:
        found = people
    totals = [name for name in found if words.is_total(name) or words.TOTAL_PART.occurs_in(name)]
    if len(found) > 1 and len(totals) == 1:
        parts = [name for name in found if name != totals[0]]
        if _is_total_of(table, totals[0], parts):
            return totals[0]
    if len(found) > 1:
        raise InputError(
            f"{first_few(map(repr, found))} could each be the {want or 'counts'}. "
            f"{_how_to_choose(found, want)}"
        )
    return found[0]


def _is_length_of_time(name: str) -> bool:
    is_amount = names_measure(name) or words.TUBERCULOSIS.occurs_in(name)
    is_about_time = words.time_unit(name) and only_mentions_time(name) and not is_amount
    return bool(is_about_time) and not re.search(r"\b(this|current)\b", fold(name))


def _how_to_choose(candidates: list[str], want: Sought | None) -> str:
    """A column is suggested only if its header alone says all the cases."""
    backed = [
        name for name in candidates if words.plainly_counts(name) and words.CASES.occurs_in(name)
    ]
    if len(backed) == 1 and want is None:
        return f"Only one is called plain cases: give --value {backed[0]!r}, or choose another."
    return "Choose one with --value."


def _without(name: str, side: words.Words) -> str:
    return re.sub(r"\b(95|percent|ci|ui|bound|limit)\b| ", "", side.removed(fold(name)))


def bound_columns(numeric: list[str], value: str) -> tuple[str, str] | None:
    """The columns that bound `value`: those named after it, or else the only pair."""
    found = []
    for side in (words.LOWER, words.UPPER):
        names = [name for name in numeric if name != value and side.occurs_in(name)]
        own = [name for name in names if _without(name, side) == key(value)]
        alone = [n for n in numeric if words.meaning(n) != "population"]
        found.append(own or (names if len(alone) == 3 else []))
    lower, upper = found
    return (lower[0], upper[0]) if len(lower) == len(upper) == 1 else None
