"""Fitting a country's places within its result."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tbjax.analysis.statuses import CONTRADICTED
from tbjax.decisions.forecast import POPULATION, Forecast, forecast
from tbjax.errors import ComputationError, InputError
from tbjax.files.jsonable import without_none
from tbjax.inference.regions.burden import NEEDED, PREVALENCE, share_out
from tbjax.inference.regions.panel import Panel
from tbjax.notices import gravest_first
from tbjax.report.regions import words
from tbjax.report.regions.findings import Regions
from tbjax.runtime.progress import saying
from tbjax.study.fitted import FittedModel
from tbjax.study.from_result import destination_for, tied_to
from tbjax.study.regions.folder import REGIONS_FILES, copy_of_country, stored_places
from tbjax.study.regions.geography import read_boundaries, read_neighbours
from tbjax.study.regions.table import read_panel
from tbjax.study.saved_result import open_result
from tbjax.study.schema import FitTable, validated
from tbjax.study.storage.folder import REGIONS, Document, warn_of_set_aside
from tbjax.tables.options import ReadOptions

_FEWEST_DRAWS, _ENOUGH_DRAWS = 100, 500  # of the country's; and of the places'
_LEAST_AHEAD, _MOST_AHEAD = 5, 30  # years after the table
_MOST_PEOPLE = 1.3  # against the country's


def _last_year(panel: Panel, end: int | None, usual: int) -> int:
    last = int(panel.years[-1])
    if end is not None and not last <= end <= last + _MOST_AHEAD:
        raise InputError(
            f"The forecast must end from {last} to {last + _MOST_AHEAD}, not in {end}."
        )
    return end or min(max(usual, last + _LEAST_AHEAD), last + _MOST_AHEAD)


def _national_forecast(fitted: FittedModel, panel: Panel, end: int) -> Forecast:
    if lacking := [name for name in NEEDED if name not in fitted.model.outputs]:
        raise InputError(
            f"{fitted.model.name!r} has no output {lacking[0]!r} to share among places. Give a "
            "result of `tbjax country`."
        )
    if "survey" in panel.others and PREVALENCE not in fitted.model.outputs:
        raise InputError(f"{fitted.model.name!r} has no prevalence. Give --survey none.")
    if min(map(len, fitted.draws.values()), default=0) < 2:
        raise InputError(
            "Places inherit their country's uncertainty, which least squares does not give. Fit "
            "the country with --method laplace or nuts."
        )
    assert fitted.model.start is not None
    if panel.years[0] < fitted.model.start:
        first = int(np.ceil(fitted.model.start))
        raise InputError(
            f"The table begins in {panel.years[0]}, and the country's model in {first}. Give "
            f"--fit-years {first}:"
        )
    found = forecast(fitted.model, draws=fitted.draws, end=end)
    if found.status == CONTRADICTED:
        raise ComputationError(found.warnings[0])
    people = np.median(found.values(POPULATION)[:, panel.years[-1] - found.years[0]])
    if (in_table := panel.population[:, -1].sum()) > _MOST_PEOPLE * people:
        raise InputError(
            f"The places hold {in_table:,.0f} people, and the country {people:,.0f}. Check that "
            "--within is their country, and that no row is a total of others."
        )
    return found


def regions_result(
    table: Any,
    within: str | Path,
    options: Mapping[str, Any],
    *,
    columns: Mapping[str, str],
    population: Any,
    neighbours: Any,
    boundaries: str | Path | None,
    fit_years: Any,
    end: int | None,
    seed: int | None,
    out: str | Path | None,
    overwrite: bool,
    trust: bool,
    say: Callable[[str], None],
) -> tuple[Regions, Document]:
    """All that can be refused is, before any wait."""
    destination = destination_for(out, REGIONS, REGIONS_FILES, overwrite=overwrite)
    span = validated(FitTable, without_none(years=fit_years)).year_range
    if seed is not None and seed < 0:
        raise InputError(f"A seed is a whole number from 0, not {seed}.")
    reading = ReadOptions.from_mapping(options)
    panel, notes = read_panel(table, reading, population=population, columns=columns, span=span)
    warnings = list(notes.warnings)
    if neighbours is not None:
        pairs, unknown = read_neighbours(neighbours, notes.codes)
        panel = dataclasses.replace(panel, neighbours=pairs)
        warnings += unknown
    shapes = None if boundaries is None else read_boundaries(boundaries, notes.codes)

    saved = open_result(within, trust=trust)
    country_files = copy_of_country(saved)
    fitted = saved.fitted_model()
    say("Forecasting the country")
    end = _last_year(panel, end, int(saved.results["forecast"]["year"][-1]))
    national = _national_forecast(fitted, panel, end)
    since = national.years >= panel.years[0]
    rows = np.flatnonzero(national.solved)
    if len(rows) < _FEWEST_DRAWS:
        warnings.append(f"The country's fit has only {len(rows)} draws, so intervals are rough.")
    repeats = -(-_ENOUGH_DRAWS // len(rows))
    country = {x: national.values(x)[:, since].repeat(repeats, axis=0) for x in national.outputs}

    say(f"Fitting {len(panel.names):,} places")
    seed = fitted.study.seed if seed is None else seed
    last_year = int(np.ceil(fitted.data_end)) - 1
    found = Regions(
        title=f"{fitted.title}, by place",
        burden=share_out(panel, country, last_year, seed),
        table=notes,
        boundaries=shapes,
        level=fitted.study.level,
        seed=seed,
        country_last_year=last_year,
        fit_warnings=tuple(gravest_first(fitted.warnings)),
        editions=fitted.inputs.figures.editions,
    )
    warnings += [*words.cautions(found), *national.warnings]
    found = dataclasses.replace(found, warnings=tuple(gravest_first(warnings)))
    document = tied_to(saved) | found.to_dict()
    if destination:
        say("Writing the page and the tables")
        stored = stored_places(found, document, rows.repeat(repeats), country_files)
        document = destination.write(stored)
    return found, document


def fit_regions(
    table: Any,
    within: str | Path,
    *,
    by: str | list[str] | None = None,
    out: str | Path | None = None,
    fit_years: str | None = None,
    population: Any = None,
    neighbours: Any = None,
    map: str | Path | None = None,
    deaths: str | None = None,
    hiv: str | None = None,
    children: str | None = None,
    died: str | None = None,
    lost: str | None = None,
    survey: str | None = None,
    end: int | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    trust: bool = False,
    progress: bool = False,
    **reading: Any,
) -> Regions:
    """Fit the places in a `table`, a file or a data frame, `within` their country's result folder.

    The arguments are the flags of `tbjax regions`, and `reading` are those of `read_series`.
    """
    found, document = regions_result(
        table,
        within,
        reading | {"by": by},
        columns=without_none(
            deaths=deaths, hiv=hiv, children=children, died=died, lost=lost, survey=survey
        ),
        population=population,
        neighbours=neighbours,
        boundaries=map,
        fit_years=fit_years,
        end=end,
        seed=seed,
        out=out,
        overwrite=overwrite,
        trust=trust,
        say=saying(progress),
    )
    warn_of_set_aside(document, out)
    return found
