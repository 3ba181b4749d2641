"""`tbjax batch`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tbjax.cli import study_options as flags
from tbjax.cli.jax_settings import start_jax
from tbjax.cli.model_options import PresetName, Settings
from tbjax.cli.output import Json, print_json, print_warnings
from tbjax.cli.run import Seed
from tbjax.cli.table_options import TableOptions, table_options
from tbjax.errors import InputError

File = Annotated[Path, typer.Argument(metavar="FILE", help="A table of series, or a study file.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write or resume.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Start again instead of resuming.")]
Method: Any = flags.flag(str, "least-squares|laplace|nuts", "How to estimate; by default laplace.")
Population: Any = flags.flag(str, "FILE", "Each series' population, unless it is in the table.")
Draws: Any = flags.flag(int, "N", "Draws; by default 512, or for NUTS as in `tbjax fit`.")
Scheduler: Any = flags.flag(str, "ADDRESS", "Run on this Dask scheduler.")
Device: Any = flags.flag(str, "cpu|gpu[:N]", "By default, all the devices that JAX prefers.")
Workers: Any = flags.flag(int, "N", "Local processes; by default one a core.")
_SHOWN = 10


@table_options
def batch(
    file: File,
    out: Out,
    table: TableOptions,
    model: flags.ModelOption = None,
    preset: PresetName = None,
    settings: Settings = None,
    population: Population = None,
    estimates: flags.Estimates = None,
    method: Method = None,
    estimate: flags.Estimate = None,
    observe: flags.Observe = None,
    noise: flags.Noise = None,
    fit_years: flags.FitYears = None,
    start: flags.Start = None,
    end: flags.End = None,
    chains: flags.Chains = None,
    draws: Draws = None,
    warmup: flags.Warmup = None,
    seed: Seed = None,
    scheduler: Scheduler = None,
    device: Device = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit every series of a table. The same command resumes a batch that was stopped."""
    start_jax()
    from tbjax.files.safe_text import printable
    from tbjax.study.batch.run import require_finished, run_batch
    from tbjax.study.schema import Study, read_study, validated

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
    )
    if file.suffix != ".toml":
        document["data"]["file"] = str(file)
        study, folder = validated(Study, document), Path()
    elif seed is None and not any(document.values()):
        study, folder = read_study(file)
    else:
        raise InputError("A study file holds all the settings. Write the others there too.")

    running: dict[str, Any] = {"client": scheduler, "device": device, "workers": workers}
    found = run_batch(study, folder, out, overwrite=overwrite, **running)
    print_warnings(found.warnings)
    if as_json:
        print_json(found.to_dict())
    else:
        print(
            f"{len(found.rows):,} series:", ", ".join(f"{n:,} {s}" for s, n in found.counts.items())
        )
        troubled = [row for row in found.rows if row["status"] != "converged"]
        for row in troubled[:_SHOWN]:
            print(printable(f"  {row['name']}: {row['status']}. {row['reason']}"))
        if len(troubled) > _SHOWN:
            print(f"  and {len(troubled) - _SHOWN:,} more")
        print(f"The index is {out / 'index.html'}")
    require_finished(found)
