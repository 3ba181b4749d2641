"""Running a batch: reading its table, handing out its series, and storing them as they finish."""

import contextlib
import dataclasses
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tbjax.core.arrays import whole_number
from tbjax.errors import ComputationError, InputError
from tbjax.files.jsonable import given
from tbjax.files.safe_text import file_names, whole_file, write_csv
from tbjax.models.natural_history.recipe import often_zero
from tbjax.report.batch_index import batch_index
from tbjax.report.study_report import METHODS
from tbjax.runtime.devices import devices_of
from tbjax.runtime.progress import progress_bar
from tbjax.runtime.threads import cores
from tbjax.study.batch import pools
from tbjax.study.batch.folder import opened_for_writing, read_summary, store_series
from tbjax.study.batch.result import UNFINISHED, Batch, open_batch
from tbjax.study.batch.work import FAULTS, Job, Member, failure, fit_members, model_of, prepared
from tbjax.study.model_file import model_sources
from tbjax.study.place_lookup import PlaceLookup
from tbjax.study.schema import ModelTable, Study, read_study, validated
from tbjax.study.store import file_hash, with_copies
from tbjax.tables.bundled import locate
from tbjax.tables.reader import read_with_options

_DRAWS = 512
_TASK = 8  # series, whose 8 starts each fill one narrow chunk of lanes


def _with_defaults(study: Study) -> Study:
    if len(study.data) > 1 or study.control or study.data[0].series:
        raise InputError("A batch takes one [data] table of many series, and no [control].")
    fit = study.fit
    changes: dict[str, Any] = {} if "method" in fit.model_fields_set else {"method": "laplace"}
    if changes.get("method", fit.method) != "nuts":
        changes |= {"draws": fit.draws or _DRAWS}
        changes |= {} if "chains" in fit.model_fields_set else {"chains": 1}
    return study.model_copy(update={"fit": fit.model_copy(update=changes)})


def _members(study: Study, folder: Path) -> tuple[dict[str, Member | str], tuple[str, ...]]:
    """Each series with its place, or why it cannot be fitted; and the reader's warnings."""
    table = study.data[0]
    reading = read_with_options(locate(table.file, folder), table.reading, tolerant=True)
    lookup = PlaceLookup(study, folder, reading)
    members: dict[str, Member | str] = {}
    for series in reading.series:
        try:
            members[series.name] = Member(series, *lookup.find(series))
        except InputError as error:
            members[series.name] = str(error)
    return members | reading.unread, reading.warnings


def _require_one_fit(job: Job, members: Mapping[str, Member | str]) -> None:
    """A fault that stops every series lies in the command, and is refused as such."""
    model, reasons = model_of(job), []
    for member in members.values():
        try:
            if not isinstance(member, str):
                prepared(job, model, member)
                return
            reasons.append(member)
        except FAULTS as error:
            reasons.append(str(error))
    raise InputError(f"No series can be fitted. {reasons[0]}")


def _likely_shape(member: Member) -> list[bool]:
    """Kept together, the few series that lack some estimate are compiled for by few workers."""
    known = member.estimates
    each = (known.incidence, known.mortality) if known else (None, None)
    return [series is not None and not often_zero(series.value) for series in each]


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
    members, cautions = _members(study, folder)
    own, copies, hashes = with_copies(study, folder, "inputs/")
    inner, _, inner_hashes = with_copies(study, folder, "../../inputs/")
    job = Job(inner, *model_sources(study.model.name, folder), inner_hashes, device)
    _require_one_fit(job, members)
    if overwrite and any(out.resolve() in path.parents for path in copies.values()):
        raise InputError(f"--overwrite would remove the inputs in {out}. Choose another --out.")

    names = file_names(sorted(members))
    manifest = {
        "settings": own.model_dump(mode="json", exclude={"model": {"name"}})
        | {"name": job.model_name},
        "inputs": {name: hashes[name] for name in copies}
        | {name: file_hash(source) for name, source in job.sources.items()},
        "series": {name: names[name] for name in members},
        "warnings": cautions,
    }
    size = 1 if study.fit.method == "nuts" else _TASK * (1 if client else len(devices_of(device)))
    reasons = {}
    with contextlib.ExitStack() as stack:
        # A scheduler that does not answer is refused before anything is written.
        pool = stack.enter_context(pools.cluster(client)) if client is not None else None
        stack.enter_context(opened_for_writing(out, manifest, overwrite=overwrite))
        for name, path in copies.items():
            if not (out / name).exists():
                with whole_file(out / name) as partial:
                    shutil.copyfile(path, partial)
        with whole_file(out / "study.toml") as partial:
            partial.write_text(own.to_toml(), encoding="utf-8")

        left = []
        for name, member in members.items():
            if isinstance(member, str):
                store_series(out, names[name], failure(name, member).summary, {})
            elif read_summary(out, names[name]) is None:
                left.append(member)
        left.sort(key=_likely_shape)
        tasks = [left[first : first + size] for first in range(0, len(left), size)]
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
        found = dataclasses.replace(found, rows=tuple(rows))
        _write_index(found, study, model_of(job).name)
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
    draws: int | None = None,
    seed: int | None = None,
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
        client: a Dask client, or a scheduler's address, to run on.
        device: such as "cpu" or "gpu:0"; by default all that JAX prefers.
        workers: how many local processes; by default one a core.
        reading: the other options of `read_series`.
    """
    if not isinstance(model, str | None):
        raise InputError("A batch stores its model's name, so give it as 'dots' or 'file.py:name'.")
    document = given(seed=seed) | {
        "model": given(name=model or ModelTable().name),
        "data": given(by=by, **reading),
        "place": given(population=population, estimates=estimates),
        "fit": given(method=method, estimate=estimate, draws=draws),
    }
    running: dict[str, Any] = {"client": client, "device": device, "workers": workers}
    running |= {"overwrite": overwrite, "progress": progress}
    if isinstance(source, str | Path) and Path(source).suffix == ".toml":
        if model or seed is not None or any(document[key] for key in ("data", "place", "fit")):
            raise InputError("A study file holds all the settings. Write the others there too.")
        return run_batch(*read_study(source), Path(out), **running)
    with tempfile.TemporaryDirectory() as folder:
        if hasattr(source, "to_csv"):
            frame, source = source, Path(folder, "table.csv")
            frame.to_csv(source, index=any(frame.index.names))
        document["data"] |= {"file": str(source)}
        return run_batch(validated(Study, document), Path(), Path(out), **running)
