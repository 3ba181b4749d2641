"""Running a batch: reading its table, handing out its series, and storing them as they finish."""

import contextlib
import dataclasses
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tbjax.core.arrays import whole_number
from tbjax.core.model import Model
from tbjax.core.solver_choice import Solver, storable_name
from tbjax.errors import ComputationError, InputError
from tbjax.files.safe_text import file_names, write_csv
from tbjax.files.unfinished import whole_file
from tbjax.inference.posterior import Method
from tbjax.places.recipe import Place, Recipe
from tbjax.report.batch_index import batch_index
from tbjax.report.study_report import METHODS
from tbjax.runtime.devices import devices_of
from tbjax.runtime.progress import progress_bar
from tbjax.runtime.threads import cores
from tbjax.study.batch import pools
from tbjax.study.batch.folder import (
    opened_for_writing,
    read_summary,
    store_series,
    version_to_write,
)
from tbjax.study.batch.result import UNFINISHED, Batch, open_batch
from tbjax.study.batch.work import FAULTS, Job, Member, failure, fit_members, loaded_model, prepared
from tbjax.study.case import Case
from tbjax.study.copies import INPUTS_FOLDER, Copies, file_hash
from tbjax.study.document import study_document, study_of_source
from tbjax.study.model_file import model_sources
from tbjax.study.place_lookup import PlaceLookup
from tbjax.study.preparation.chosen_model import chosen_model
from tbjax.study.preparation.recipe_calls import recipe_of
from tbjax.study.preparation.unused import settle_unused
from tbjax.study.schema import Study
from tbjax.tables.bundled import locate
from tbjax.tables.reader import read_with_options
from tbjax.tables.series import Reading

_DRAWS = 512
_TASK = 8  # series, whose 8 starts each fill one narrow chunk of lanes
_FROM_SERIES = f"../../{INPUTS_FOLDER}"  # the copies, as seen from a series' folder


def _with_defaults(study: Study) -> Study:
    if len(study.data) > 1 or study.control or study.data[0].series:
        raise InputError("A batch takes one [data] table of many series, and no [control].")
    chosen = study.fit.model_fields_set
    if "method" not in chosen:
        study = study.with_fit(method=Method.LAPLACE.value)
    if study.fit.method == Method.NUTS:
        return study
    chains = study.fit.chains if "chains" in chosen else 1
    return study.with_fit(draws=study.fit.draws or _DRAWS, chains=chains)


def _members(study: Study, folder: Path, reading: Reading) -> dict[str, Member | str]:
    """Each series with its place, or why it cannot be fitted."""
    lookup = PlaceLookup(study, folder, reading)
    members: dict[str, Member | str] = {}
    for series in reading.series:
        try:
            members[series.name] = Member(series, *lookup.find(series))
        except InputError as error:
            members[series.name] = str(error)
    return members | reading.unread


def _one_case(job: Job, model: Model, members: Mapping[str, Member | str]) -> Case:
    """A fault that stops every series lies in the command, and is refused as such."""
    reasons = []
    for member in members.values():
        try:
            if not isinstance(member, str):
                return prepared(job, model, member).case
            reasons.append(member)
        except FAULTS as error:
            reasons.append(str(error))
    raise InputError(f"No series can be fitted. {reasons[0]}")


def _tasks(recipe: Recipe, members: Sequence[Member], size: int) -> list[list[Member]]:
    """Kept together, the few series of an unusual shape are compiled for by few workers."""

    def group(member: Member) -> str:
        name = member.series.name
        place = Place(name=name, population=member.population, estimates=member.estimates)
        return recipe.batch_group(place)

    ordered = sorted(members, key=group)
    return [ordered[first : first + size] for first in range(0, len(ordered), size)]


def _task_size(study: Study, client: Any, device: str | None) -> int:
    if study.fit.method == Method.NUTS:
        return 1
    return _TASK if client else _TASK * len(devices_of(device))


def _manifest(
    copies: Copies, job: Job, folders: Mapping[str, str], warnings: Sequence[str]
) -> dict[str, Any]:
    """What `batch.json` holds. The model's file is known by its contents, not by where it lies."""
    settings = copies.study().model_dump(mode="json", exclude={"model": {"name"}})
    hashes = copies.hashes()
    data = {name: hashes[name] for name in copies.sources}
    code = {name: file_hash(source) for name, source in job.sources.items()}
    return {
        "format_version": job.study.format_version,
        "settings": settings | {"name": job.model_name},
        "inputs": data | code,
        "series": folders,
        "warnings": warnings,
    }


def _store_inputs(copies: Copies, out: Path) -> None:
    for name, path in copies.sources.items():
        if not (out / name).exists():
            with whole_file(out / name) as partial:
                shutil.copyfile(path, partial)
    with whole_file(out / "study.toml") as partial:
        partial.write_text(copies.study().to_toml(), encoding="utf-8")


def _local_pool(workers: int | None, device: str | None, tasks: int) -> Any:
    devices = devices_of(device)
    alone = len(devices) > 1 or devices[0].platform != "cpu"  # then JAX spreads the work itself
    count = min(workers or (1 if alone else cores()), tasks)
    return pools.processes(count) if count > 1 else pools.here()


def _write_index(found: Batch, study: Study, model: str) -> None:
    write_csv(found.to_pandas(), found.folder / "summary.csv")
    with whole_file(found.folder / "index.html") as partial:
        method = f"The {model} model, fitted by {METHODS[study.fit.method]}."
        partial.write_text(batch_index(found.rows, found.warnings, study.title, method), "utf-8")


def run_batch(
    study: Study,
    folder: Path,
    out: Path,
    *,
    client: Any = None,
    device: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Batch:
    """Paths in `study` start from `folder`."""
    study, out = _with_defaults(study), out.expanduser()
    workers = None if workers is None else whole_number("workers", workers, 1)
    table = study.data[0]
    reading = read_with_options(locate(table.file, folder), table.reading, tolerant=True)
    model_name, sources = model_sources(study.model.name, folder)
    model = chosen_model(loaded_model(model_name, sources), study)
    recipe = recipe_of(study, model)
    study, unused = settle_unused(study, model, recipe.needs, reading.series)
    members = _members(study, folder, reading)
    copies = Copies(study, folder)
    job = Job(
        study=copies.study(_FROM_SERIES),
        model_name=model_name,
        sources=sources,
        hashes=copies.hashes(_FROM_SERIES),
        device=device,
        unused=unused,
    )
    notices = list(_one_case(job, model, members).notices)
    if workers is not None and client is not None:
        notices.append("The number of `workers` is not used: the cluster has its own.")
    if overwrite and any(out.resolve() in path.parents for path in copies.sources.values()):
        raise InputError(f"--overwrite would remove the inputs in {out}. Choose another --out.")

    names = file_names(sorted(members))
    manifest = _manifest(copies, job, {name: names[name] for name in members}, reading.warnings)
    size = _task_size(study, client, device)
    reasons = {}
    with contextlib.ExitStack() as stack:
        # A scheduler that does not answer is refused before anything is written.
        pool = stack.enter_context(pools.cluster(client)) if client is not None else None
        stack.enter_context(opened_for_writing(out, manifest, overwrite=overwrite))
        _store_inputs(copies, out)

        left = []
        for name, member in members.items():
            if isinstance(member, str):
                store_series(out, names[name], failure(name, member).summary, {})
            elif read_summary(out, names[name]) is None:
                left.append(member)
        tasks = _tasks(recipe, left, size)
        pool = pool or stack.enter_context(_local_pool(workers, device, len(tasks)))
        advance = stack.enter_context(progress_bar("Fitting", len(left), progress))
        for member, outcome in pools.run_tasks(pool, fit_members, job, tasks):
            if isinstance(outcome, Exception):  # not the series' fault, so it is left to be done
                words = str(outcome).strip().partition("\n")[0]
                reasons[member.series.name] = f"{type(outcome).__name__}: {words}"
            else:
                store_series(out, names[member.series.name], outcome.summary, outcome.files)
            advance(1)

        found = open_batch(out)
        rows = (row | {"reason": reasons.get(row["name"], row["reason"])} for row in found.rows)
        found = dataclasses.replace(found, rows=tuple(rows), warnings=(*notices, *found.warnings))
        _write_index(found, study, model.name)
    return found


def require_finished(found: Batch) -> None:
    if left := [row for row in found.rows if row["status"] == UNFINISHED]:
        raise ComputationError(
            f"{len(left)} series could not be finished ({left[0]['reason']}). The same command "
            "tries them again."
        )


def batch(
    source: Any,
    *,
    out: str | Path,
    by: str | Sequence[str] | None = None,
    model: str | None = None,
    method: str | None = None,
    estimate: Mapping[str, str] | Sequence[str] | None = None,
    population: str | Path | None = None,
    estimates: str | Path | None = None,
    follow_population: bool | Mapping[str, str] | None = None,
    draws: int | None = None,
    seed: int | None = None,
    solver: Solver | None = None,
    client: Any = None,
    device: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **reading: Any,
) -> Batch:
    """Fit a model to every series of a table, or resume doing so, and store all in `out`.

    Args:
        source: a table's file, a pandas DataFrame, or a study file, which then holds the settings.
        by: the columns that tell the series apart.
        model: a built-in name or `file.py:name`; by default natural-history.
        method: "laplace", the default; "least-squares"; or "nuts".
        estimate: names, or names with priors written as in a study file.
        population, estimates: files with a part for each series.
        solver: as in `simulate`; by default the model's own.
        client: a Dask client, or a scheduler's address, to run on.
        device: such as "cpu" or "gpu:0"; by default all that JAX prefers.
        workers: how many local processes; by default one a core.
        reading: the other options of `read_series`.
    """
    if not isinstance(model, str | None):
        raise InputError("A batch stores its model's name, so give it as 'dots' or 'file.py:name'.")
    document = study_document(
        {"by": by, **reading},
        model=model,
        method=method,
        estimate=estimate,
        population=population,
        estimates=estimates,
        follow_population=follow_population,
        draws=draws,
        seed=seed,
        solver=None if solver is None else storable_name(solver),
    )
    version = version_to_write(Path(out), overwrite=overwrite)
    with tempfile.TemporaryDirectory() as scratch:
        if hasattr(source, "to_csv"):
            frame, source = source, Path(scratch, "table.csv")
            frame.to_csv(source, index=any(frame.index.names))
        return run_batch(
            *study_of_source(str(source), document, version),
            Path(out),
            client=client,
            device=device,
            workers=workers,
            overwrite=overwrite,
            progress=progress,
        )
