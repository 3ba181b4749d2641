"""Reading what a study names: its tables, its population and its model."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from tbjax.core.model import Model
from tbjax.errors import InputError
from tbjax.study.chosen_model import chosen_model
from tbjax.study.model_file import load_model
from tbjax.study.places import places
from tbjax.study.schema import DataTable, Study
from tbjax.tables.bundled import locate
from tbjax.tables.reader import (
    Estimates,
    Population,
    Reading,
    Series,
    population_of,
    read_estimates,
    read_population,
    read_with_options,
)


@dataclass(frozen=True, eq=False)
class Inputs:
    model: Model
    series: tuple[Series, ...]  # one for each of the study's data tables
    population: Population | None
    estimates: Estimates | None = None
    sentences: tuple[str, ...] = ()  # how they were understood
    warnings: tuple[str, ...] = ()


def study_model(study: Study, folder: Path) -> Model:
    return chosen_model(load_model(study.model.name, folder=folder), study.model)


def _place(
    study: Study, folder: Path, series: Series
) -> tuple[Population | None, Estimates | None]:
    place, country = study.place, series.iso3 or study.data[0].country
    population, estimates = population_of(series), None
    if place.population is not None:
        given = place.population
        source = locate(given, folder) if isinstance(given, str) else given
        population = read_population(source, country=country)
    if place.estimates is not None:
        path = locate(place.estimates, folder)
        try:
            estimates = read_estimates(path, country=country)
        except InputError as error:
            # WHO gives some countries a population but no estimates. Any other fault recurs here.
            alone = read_population(path, country=country)
            if not (country and "no values" in str(error)):
                raise
            return population or alone, None
        population = population or estimates.population
    return population, estimates


def _chosen(table: DataTable, reading: Reading) -> Series:
    if table.series in reading.unread:
        raise InputError(f"{reading.source}: {reading.unread[table.series]}")
    return reading[table.series] if table.series else reading.one()


def read_inputs(study: Study, folder: Path) -> Inputs:
    model = study_model(study, folder)
    readings = [
        read_with_options(locate(table.file, folder), table.reading, tolerant=bool(table.series))
        for table in study.data
    ]
    series = tuple(map(_chosen, study.data, readings))
    if study.data[0].series:
        population, estimates = places(study, folder, readings[0])(series[0])
        readings[0] = dataclasses.replace(readings[0], series=series[:1])
    else:
        population, estimates = _place(study, folder, series[0])
    sentences = [
        text
        for table, reading in zip(study.data, readings, strict=True)
        for text in (*reading.sentences, *filter(None, [table.source]))
    ]
    sentences += [text for part in (population, estimates) if part for text in part.sentences]
    warnings = [text for reading in readings for text in reading.warnings]
    if study.place.estimates and estimates is None:
        warnings.append(
            f"There are no estimates for {series[0].name}: only its population is used."
        )
    unique = (tuple(dict.fromkeys(texts)) for texts in (sentences, warnings))
    return Inputs(model, series, population, estimates, *unique)
