"""`tbjax regions`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tbjax.cli.jax_settings import start_jax
from tbjax.cli.options.result import Out, Overwrite, Seed, Trust
from tbjax.cli.options.study import FLAGS, flag
from tbjax.cli.options.table import TableOptions, table_options
from tbjax.cli.output import (
    Json,
    print_blocks,
    print_json,
    print_main_warnings,
    print_set_aside,
    print_warnings,
)
from tbjax.files.jsonable import without_none
from tbjax.runtime.progress import say

Places = Annotated[
    Path, typer.Argument(metavar="TABLE", help="Places, years, cases and population.")
]
Within = Annotated[
    Path, typer.Option("--within", metavar="DIR", help="The result of `tbjax country`.")
]
FitYears: Any = FLAGS["fit_years"]
End: Any = flag(int, "YEAR", "The forecast's last year; by default the country's.")
Population: Any = flag(Path, "FILE", "Each place's population, unless it is in the table.")
Neighbours: Any = flag(Path, "FILE", "Two columns: the pairs of places that touch.")
Map: Any = flag(Path, "FILE", "The places' boundaries, in GeoJSON.")
Deaths: Any = flag(str, "COL|none", "The column of TB deaths.")
Hiv: Any = flag(str, "COL|none", "The column of cases with HIV.")
Children: Any = flag(str, "COL|none", "The column of cases under 15.")
Died: Any = flag(str, "COL|none", "The column of patients who died on treatment.")
Lost: Any = flag(str, "COL|none", "The column of patients lost to follow-up.")
Survey: Any = flag(str, "COL|none", "The column of a survey's prevalence per 100,000 adults.")
_SHOWN = 10


@table_options
def regions(
    file: Places,
    within: Within,
    out: Out,
    table: TableOptions,
    fit_years: FitYears = None,
    end: End = None,
    population: Population = None,
    neighbours: Neighbours = None,
    map: Map = None,
    deaths: Deaths = None,
    hiv: Hiv = None,
    children: Children = None,
    died: Died = None,
    lost: Lost = None,
    survey: Survey = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
    trust: Trust = False,
    as_json: Json = False,
) -> None:
    """Fit a country's provinces or districts together, and find where most are missed.

    Columns with plain headers, such as "deaths" or "hiv_positive", are used without their flags.
    """
    start_jax()
    from tbjax.report.regions import words
    from tbjax.study.regions.fit import regions_result

    found, document = regions_result(
        file,
        within,
        table,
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
        say=say,
    )
    print_set_aside(document, out)
    if as_json:
        print_warnings(document["warnings"])
        print_json(document)
        return
    print_blocks([found.title, *words.headlines(found), words.places_table(found, _SHOWN)])
    print(f"The page, with all {len(found.order):,} places, is {out / 'regions.html'}")
    print_main_warnings(document["warnings"], all_in=out / "regions.html")
