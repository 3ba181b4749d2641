"""The population and WHO's estimates for each series of a table, from files that are read once."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tbjax.errors import InputError
from tbjax.study.schema import Study
from tbjax.tables.bundled import locate
from tbjax.tables.reader import (
    Estimates,
    Population,
    Reading,
    Series,
    population_of,
    read_all_estimates,
    read_population,
    read_populations,
)

Place = tuple[Population | None, Estimates | None]


def _find(table: Mapping[str, Any], series: Series) -> Any:
    return table.get(series.iso3 or "") or table.get(series.name)


def _populations(study: Study, folder: Path, many: bool) -> Callable[[Series], Population | None]:
    given, table = study.place.population, study.data[0]
    if given is None and study.place.estimates is None:
        return population_of
    given = study.place.estimates if given is None else given
    source = locate(given, folder) if isinstance(given, str) else given
    if not many:
        read = functools.cache(lambda country: read_population(source, country=country))
        return lambda series: read(series.iso3 or table.country)
    if not isinstance(source, Path):
        raise InputError("One number cannot be the population of several series. Give a file.")
    found: dict[str, Population] = {}
    with contextlib.suppress(InputError):  # it may name its places in other columns
        found = read_populations(source, table.by)
    found = found or read_populations(source, ())

    def population(series: Series) -> Population:
        if not (people := _find(found, series) or population_of(series)):
            raise InputError(f"{source.name} has no population for {series.name!r}.")
        return people

    return population


def places(
    study: Study, folder: Path, reading: Reading, *, estimates: bool = True
) -> Callable[[Series], Place]:
    many = len(reading.series) + len(reading.unread) > 1
    population, known = _populations(study, folder, many), {}
    if estimates and study.place.estimates:
        known = read_all_estimates(locate(study.place.estimates, folder))
    return lambda series: (population(series), _find(known, series))
