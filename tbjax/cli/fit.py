"""`tbjax fit`."""

from pathlib import Path

from tbjax.cli import study_options as flags
from tbjax.cli.model_options import PresetName, Settings
from tbjax.cli.output import Json
from tbjax.cli.run import Out, Overwrite, Seed, carry_out
from tbjax.cli.table_options import TableOptions, table_options


@table_options
def fit(
    file: flags.File,
    out: Out,
    table: TableOptions,
    model: flags.ModelOption = None,
    preset: PresetName = None,
    settings: Settings = None,
    population: flags.Population = None,
    estimates: flags.Estimates = None,
    method: flags.Method = None,
    estimate: flags.Estimate = None,
    observe: flags.Observe = None,
    noise: flags.Noise = None,
    fit_years: flags.FitYears = None,
    start: flags.Start = None,
    end: flags.End = None,
    chains: flags.Chains = None,
    draws: flags.Draws = None,
    warmup: flags.Warmup = None,
    profile: flags.Profile = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit a model to case counts, and write a report and the study file that repeats it."""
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
        observe=observe,
        start=start,
        end=end,
        method=method,
        years=fit_years,
        chains=chains,
        draws=draws,
        warmup=warmup,
        profile=profile,
    )
    document["data"]["file"] = str(file)
    carry_out(validated(Study, document), Path(), out, overwrite, as_json)
