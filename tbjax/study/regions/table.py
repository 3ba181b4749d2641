"""A table of places as a `Panel`: their cases and population, and what else it counts."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tbjax.errors import InputError
from tbjax.inference.regions.burden import REST
from tbjax.inference.regions.panel import PARTS, Panel, at_common_rate
from tbjax.notices import Notice
from tbjax.report.regions.findings import COLUMN_WORDS, TableNotes
from tbjax.study.regions.doubts import doubts
from tbjax.tables.cells import words
from tbjax.tables.cells.cell import fold
from tbjax.tables.options import ReadOptions
from tbjax.tables.phrases import first_few
from tbjax.tables.population_file import PopulationFile, require_population
from tbjax.tables.reader import as_number, entry_for, population_of, read_with_options
from tbjax.tables.series import Population, Reading, Series

MOST_PLACES = 1000
# The headers by which a column is used unasked. The first that fits a header takes it.
_HEADERS = {
    "survey": r"^(?!.*\b(hiv|lo|hi|lower|upper|low|high)\b).*\bprevalence\b",
    "died": r"\b(died|deaths?) (on|during|in) treatment\b|^died$",
    "lost": r"^lost\b|^ltfu$",
    "hiv": r"^(cases |tb )?(with )?hiv( positive| pos| cases)?$",
    "children": r"^(cases |notifications )?(child(ren)?|0 14|under 15)( cases)?$",
}
_OF_VALUES = ("value", "count_rows", "kind", "per", "scale", "cumulative")  # the cases' own options
_USUAL_SURVEY_SD = 0.25  # on the log scale, where a survey has no interval
_MOST_ILL = 0.1  # the share of a place's people, above which its figures cannot be right
_LIKE_A_TOTAL = 0.03


@dataclass
class _Place:
    series: Series
    cases: np.ndarray
    population: np.ndarray


@dataclass
class _Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)


def _read_cases(source: Any, options: ReadOptions) -> Reading:
    """Beside the cases by age or with HIV, the column that is called just that is meant."""
    try:
        return read_with_options(source, options, tolerant=True)
    except InputError:
        if not options.value:
            with contextlib.suppress(InputError):
                plain = options.model_copy(update={"value": "cases"})
                return read_with_options(source, plain, tolerant=True)
        raise


def _years_of(series: Series) -> np.ndarray:
    """A year such as 2019/20 counts as the calendar year that holds most of it."""
    return np.ceil(series.time - 0.5).astype(int)


def _in_years(series: Series, values: np.ndarray, years: np.ndarray) -> np.ndarray:
    by_year = dict(zip(_years_of(series), values, strict=True))
    return np.array([by_year.get(year, np.nan) for year in years])


def _place(series: Series, given: Mapping[str, Population] | None, years: np.ndarray) -> _Place:
    population = population_of(series) if given is None else entry_for(series, given)
    if population is None:
        raise InputError(
            "It has no population, or one too small for its cases. Add a column of that, give "
            "--population FILE, or give --population-scale 1000 if it is in thousands."
        )
    if series.name == REST:
        raise InputError("That name is kept for the people who are in none of the places.")
    cases = _in_years(series, series.counts(population), years)
    people = population.at(years + 0.5, extend=True)
    if (cases > _MOST_ILL * people).any():
        year = np.nanargmax(cases / people)
        raise InputError(
            f"It has {cases[year]:,.0f} cases among {people[year]:,.0f} people in {years[year]}. "
            "If the population is in thousands, give --population-scale 1000."
        )
    return _Place(series, cases, people)


def _without_total(places: list[_Place], remarks: _Remarks) -> list[_Place]:
    """A row for the whole country, under its name, would count everyone twice."""
    sums = np.array([[np.nansum(x.cases), x.population.sum()] for x in places])
    largest = int(np.argmax(sums[:, 1]))
    others = sums.sum(axis=0) - sums[largest]
    if len(places) < 4 or not np.allclose(sums[largest], others, rtol=_LIKE_A_TOTAL):
        return places
    name = places[largest].series.name
    remarks.warnings.append(f"{name!r} is taken to be the total of the others, and is left out.")
    return places[:largest] + places[largest + 1 :]


def _places(
    reading: Reading, given: Mapping[str, Population] | None, years: np.ndarray, remarks: _Remarks
) -> list[_Place]:
    places = []
    remarks.left_out |= reading.unread
    for series in reading:
        try:
            places.append(_place(series, given, years))
        except InputError as error:
            remarks.left_out[series.name] = str(error)
    if len(places) < max(2, len(remarks.left_out)):
        for name, reason in remarks.left_out.items():
            raise InputError(
                f"Too few of the places can be fitted. The first is {name!r}: {reason}"
            )
        raise InputError(f"{reading.source} holds one place. Name the column of places with --by.")
    return _without_total(places, remarks)


def _columns(reading: Reading, asked: Mapping[str, str]) -> dict[str, str]:
    """The header of each further kind of figure: the one asked for, or the only one that fits."""
    found: dict[str, list[str]] = {}
    for header in set(reading.other_columns) - set(asked.values()):
        fitting = [kind for kind, pattern in _HEADERS.items() if re.search(pattern, fold(header))]
        is_of_all = words.meaning(header) == "deaths" and len(fold(header).split()) <= 2
        if is_of_all and not re.search(r"hiv|child|all|total|other", fold(header)):
            fitting.append("deaths")
        if fitting:
            found.setdefault(fitting[0], []).append(header)
    usual = {kind: headers[0] for kind, headers in found.items() if len(headers) == 1}
    chosen = usual | dict(asked)
    return {kind: chosen[kind] for kind in COLUMN_WORDS if chosen.get(kind, "none") != "none"}


def _further(kind: str, series: Series, place: _Place, years: np.ndarray) -> dict[str, np.ndarray]:
    if kind != "survey":
        counts = _in_years(series, series.counts(), years)
        if kind in PARTS and (counts > place.cases).any():
            raise InputError(f"There are more than its cases in {years[counts > place.cases][0]}.")
        return {kind: np.where(np.isnan(place.cases) & (kind in PARTS), np.nan, counts)}
    if (series.value < 1).any():
        raise InputError("A prevalence is for each 100,000 adults, and must be at least 1.")
    sd = np.full(len(series.value), np.nan)
    if series.lower is not None and series.upper is not None:
        sd = np.log(series.upper / series.value) / 1.96
    sd = np.where(sd > 0, sd, _USUAL_SURVEY_SD)
    return {
        "survey": _in_years(series, series.value, years),
        "survey_sd": _in_years(series, sd, years),
    }


def _read_further(
    source: Any,
    options: ReadOptions,
    kind: str,
    header: str,
    places: list[_Place],
    years: np.ndarray,
    remarks: _Remarks,
) -> dict[str, np.ndarray]:
    own = {"kind": "rate", "per": 1e5} if kind == "survey" else {}
    shared = options.model_dump(exclude=set(_OF_VALUES))
    asked = ReadOptions.from_mapping(shared | own | {"value": header})
    reading = read_with_options(source, asked, tolerant=True)
    by_name = {series.name: series for series in reading if not np.isnan(series.value).all()}
    found: dict[str, np.ndarray] = {}
    faults = {name: why for name, why in reading.unread.items() if name not in remarks.left_out}
    for row, place in enumerate(places):
        if (series := by_name.get(place.series.name)) is None:
            continue
        try:
            for name, values in _further(kind, series, place, years).items():
                found.setdefault(name, np.full((len(places), len(years)), np.nan))[row] = values
        except InputError as error:
            faults[series.name] = str(error)
    for name, reason in list(faults.items())[:1]:
        if not found:
            raise InputError(f"{header!r} cannot be used. In {name!r}: {reason}")
        remarks.warnings.append(f"{header!r} is not used for {first_few(faults)}. {reason}")
    if not found or not np.nansum(found[kind]) > 0:
        raise InputError(f"{header!r} has no figures above zero in the years that are fitted.")
    return found


def _fitted_years(reading: Reading, span: tuple[int | None, int | None]) -> np.ndarray:
    counted = np.concatenate([_years_of(x)[x.value > 0] for x in reading])
    kept = counted[(counted >= (span[0] or 0)) & (counted <= (span[1] or np.inf))]
    if not kept.size:
        raise InputError(f"{reading.source} has no cases in the years to fit.")
    return np.arange(kept.min(), kept.max() + 1)


def read_panel(
    source: Any,
    options: ReadOptions,
    *,
    population: Any,
    columns: Mapping[str, str],
    span: tuple[int | None, int | None],
) -> tuple[Panel, TableNotes]:
    """`columns` are the headers of further figures by their kind, and `span` the years to fit."""
    if options.period not in (None, "year"):
        raise InputError("Places are fitted year by year. Leave out --period.")
    options = options.model_copy(update={"period": "year"})
    reading = _read_cases(source, options)
    if (count := len(reading.series) + len(reading.unread)) > MOST_PLACES:
        raise InputError(
            f"{reading.source} has {count:,} places, and the most is {MOST_PLACES:,}. Fit one part "
            "of the country at a time with --where, or add them up to larger ones with --sum-over."
        )
    if as_number(population) is not None:
        raise InputError("One number cannot be the population of several places. Give a file.")
    require_population(
        options, from_file=population is not None, from_column=bool(reading.population_column)
    )
    given = None if population is None else PopulationFile(population, options).of_all()
    years = _fitted_years(reading, span)
    remarks = _Remarks(
        [x for x in reading.notes if not x.startswith("Not used")], [*reading.warnings]
    )
    remarks.notes += map(str, reading.left_out)
    places = _places(reading, given, years, remarks)

    others: dict[str, np.ndarray] = {}
    used = {}
    for kind, header in _columns(reading, columns).items():
        try:
            others |= _read_further(source, options, kind, header, places, years, remarks)
            used[kind] = header
        except InputError as error:
            if kind in columns:
                raise
            remarks.warnings.append(f"The column {header!r} is not used. {error}")

    names, cases = [x.series.name for x in places], np.array([x.cases for x in places])
    people = np.array([x.population for x in places])
    is_counted = ~np.isnan(cases).all(axis=1)
    if not at_common_rate(cases, people)[:, -1].any() or is_counted.sum() < 2:
        raise InputError(f"Too few of the places have cases up to {years[-1]}.")
    if remarks.left_out:
        name, reason = next(iter(remarks.left_out.items()))
        left = f"Left out, and counted in “{REST}”: {first_few(remarks.left_out)}."
        remarks.warnings.insert(0, Notice.warning(f"{left} {name}: {reason}"))
    panel = Panel(
        names=tuple(names),
        years=years,
        cases=cases,
        population=people,
        others=others,
        lacks_places=bool(remarks.left_out),
    )
    unfitted = {
        x.series.name: {
            int(year): float(count)
            for year, count in zip(_years_of(x.series), x.series.value, strict=True)
            if year > years[-1] and x.series.kind == "count" and not np.isnan(count)
        }
        for x in places
    }
    return panel, TableNotes(
        codes={x.series.name: tuple(x.series.codes.values()) for x in places},
        columns=used,
        unused=tuple(x for x in reading.other_columns if x not in used.values()),
        later=unfitted,
        left_out=remarks.left_out,
        notes=tuple(remarks.notes),
        warnings=(*remarks.warnings, *doubts(panel)),
    )
