"""The flags that describe a study, for the commands that fit."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tbjax.cli.jax_settings import start_jax
from tbjax.cli.model_options import parse_settings, split_settings
from tbjax.cli.table_options import TableOptions
from tbjax.errors import InputError
from tbjax.files.jsonable import given


def flag(kind: Any, placeholder: str, text: str) -> Any:
    return Annotated[kind | None, typer.Option(metavar=placeholder, help=text, show_default=False)]


File = Annotated[Path, typer.Argument(metavar="FILE", help="A table of case counts.")]
ModelOption: Any = flag(str, "M", "A built-in name or file.py:name; by default natural-history.")
Population: Any = flag(str, "NUMBER|FILE", "The population, unless the table has a column of it.")
Estimates: Any = flag(str, "FILE", "WHO's burden file: population, incidence and mortality.")
Method: Any = flag(str, "least-squares|laplace|nuts", "How to estimate; by default nuts.")
Estimate: Any = flag(list[str], "NAME[=PRIOR]", "What to estimate: 'beta=LogNormal(0, 1)'.")
Observe: Any = flag(str, "NAME", "The output, flow or compartment observed; by default cases.")
Noise: Any = flag(str, "NAME", "normal, lognormal, poisson or negative-binomial.")
FitYears: Any = flag(str, "FIRST:LAST", "Fit these years, and show the others as a check.")
Start: Any = flag(float, "T", "The date of the model's initial state.")
End: Any = flag(int, "YEAR", "The forecast's last year; by default 2035.")
Chains: Any = flag(int, "N", "Chains; by default 4.")
Draws: Any = flag(int, "N", "Draws a chain; by default 1,000, or 800 for natural-history.")
Warmup: Any = flag(int, "N", "Warm-up steps a chain; by default 300.")
Profile: Any = flag(list[str], "NAME", "Profile the likelihood of a parameter, or of r0.")


def _place_table(population: str | None, estimates: str | None) -> dict[str, Any]:
    from tbjax.tables.reader import read_population

    is_number = population is not None and not set(population) - set("0123456789.,eE+- _")
    people = float(read_population(population).value[0]) if is_number else population
    return given(population=people, estimates=estimates)


def _model_table(
    name: str | None, preset: str | None, settings: list[str] | None
) -> dict[str, Any]:
    table = given(name=name, preset=preset)
    if values := parse_settings(settings):
        start_jax()
        from tbjax.study.model_file import load_model
        from tbjax.study.schema import ModelTable

        model = load_model(name or ModelTable().name)
        table["parameters"], table["initial"] = split_settings(model, values)
    return table


def _priors_table(estimate: list[str] | None) -> dict[str, str]:
    priors = {}
    for entry in estimate or ():
        names, _, prior = entry.partition("=")
        for name in map(str.strip, names.split(",")):
            if name in priors:
                raise InputError(f"--estimate gives {name!r} twice.")
            priors[name] = prior.strip() or "default"
    return priors


def study_document(
    table: TableOptions,
    *,
    model: str | None,
    preset: str | None,
    settings: list[str] | None,
    population: str | None,
    estimates: str | None,
    estimate: list[str] | None,
    noise: str | None,
    seed: int | None,
    observe: str | None = None,
    start: float | None = None,
    end: int | None = None,
    **fit: Any,
) -> dict[str, Any]:
    """The flags that were given, as a study file would hold them, less the data's file."""
    from tbjax.tables.options import ReadOptions

    ReadOptions.from_mapping(table)  # its errors name the flags
    return given(seed=seed) | {
        "model": _model_table(model, preset, settings) | given(start=start),
        "data": table | given(observe=observe, noise=noise),
        "place": _place_table(population, estimates),
        "fit": given(estimate=_priors_table(estimate) or None, **fit),
        "forecast": given(end=end),
    }
