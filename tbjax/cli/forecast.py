"""`tbjax forecast`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tbjax.cli.jax_settings import start_jax
from tbjax.cli.options.model import SolverName, parse_settings
from tbjax.cli.options.result import Overwrite
from tbjax.cli.options.study import End
from tbjax.cli.output import Json, print_json, print_table, print_warnings
from tbjax.errors import InputError
from tbjax.files.jsonable import without_none


def _changes(flag: str, placeholder: str, text: str) -> Any:
    return Annotated[list[str] | None, typer.Option(flag, metavar=placeholder, help=text)]


Values: Any = _changes("--set", "NAME=VALUE", "In a scenario, a parameter's new value.")
Factors: Any = _changes("--factor", "NAME=FACTOR", "In a scenario, a factor on a parameter.")


def forecast(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    end: End = None,
    values: Values = None,
    factors: Factors = None,
    start: Annotated[
        float | None,
        typer.Option(metavar="T", help="When the scenario begins; by default, as the data end."),
    ] = None,
    scale_up: Annotated[
        float | None, typer.Option(metavar="YEARS", help="How long the scenario takes to phase in.")
    ] = None,
    solver: SolverName = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder for the forecast's page and table.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Project a fitted model against the End TB milestones.

    The scenarios are those of the folder's study.toml, and one more from --set and --factor.
    """
    changes = {"parameters": parse_settings(values), "factors": parse_settings(factors, "--factor")}
    timing = without_none(start=start, scale_up=scale_up)
    if timing and not any(changes.values()):
        raise InputError("--start and --scale-up belong to a scenario. Add --set or --factor.")
    start_jax()
    from tbjax.report.sections.forecast import (
        end_tb_table,
        forecast_headline,
        scenario_table,
        yearly_table,
    )
    from tbjax.study.forecast import forecast_folder

    scenario = changes | timing if any(changes.values()) else None
    found, document = forecast_folder(
        folder, end=end, scenario=scenario, out=out, overwrite=overwrite, solver=solver
    )
    print_warnings(document["warnings"])
    if as_json:
        print_json(document)
        return
    level = document["level"]
    if headline := forecast_headline(found, level):
        print(headline.lead, headline.detail)
    for table in (
        yearly_table(found, level),
        end_tb_table(found, level),
        scenario_table(found, level),
    ):
        if table.rows:
            print(f"\n{table.caption}")
            print_table(table.header, table.rows)
