"""`tbjax backtest`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from tbjax.cli import study_options as flags
from tbjax.cli.jax_settings import start_jax
from tbjax.cli.model_options import PresetName, Settings
from tbjax.cli.output import Json, print_json, print_table, print_warnings
from tbjax.cli.run import Seed
from tbjax.cli.table_options import TableOptions, table_options
from tbjax.errors import InputError

_NAMES = {"model": "model", "naive": "last value", "damped_trend": "damped trend"}


def _years(text: str) -> range:
    match = re.fullmatch(r"(\d{4})(?::(\d{4}))?", text)
    if not match or not (years := range(int(match[1]), int(match[2] or match[1]) + 1)):
        raise InputError(f"--origins takes a year or FIRST:LAST, such as 2010:2016, not {text!r}.")
    return years


@table_options
def backtest(
    file: flags.File,
    origins: Annotated[
        str, typer.Option(metavar="FIRST:LAST", help="The last years that fits see.")
    ],
    table: TableOptions,
    horizon: Annotated[int, typer.Option(metavar="YEARS", help="How far to forecast.")] = 3,
    model: flags.ModelOption = None,
    preset: PresetName = None,
    settings: Settings = None,
    population: flags.Population = None,
    estimates: Annotated[
        str | None, typer.Option(metavar="FILE", help="WHO's burden file, for its population only.")
    ] = None,
    estimate: flags.Estimate = None,
    noise: flags.Noise = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Score forecasts on years held out, against the last value and a damped trend."""
    years = _years(origins)
    start_jax()
    from tbjax.study.backtest import run_backtest
    from tbjax.study.schema import Study, validated

    document = flags.study_document(
        table,
        model=model,
        preset=preset,
        settings=settings,
        population=population,
        estimates=estimates,
        estimate=estimate,
        noise=noise,
        seed=seed,
    )
    document["data"]["file"] = str(file)
    result = run_backtest(validated(Study, document), Path(), years, horizon)
    print_warnings(result.warnings)
    if as_json:
        print_json(result.to_dict())
        return
    print(f"{len(result.rows) // len(_NAMES)} forecasts, 1 to {horizon} years ahead.\n")
    print_table(
        ["method", "mean absolute log error", "CRPS", "within the 90% interval"],
        [
            [_NAMES[method], f"{x['log_mae']:.4f}", f"{x['crps']:.4f}", f"{x['coverage_90']:.0%}"]
            for method, x in result.scores.items()
        ],
    )
