"""What a worker does with a few series. It reads and writes none of the batch's files."""

import math
import tempfile
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from tbjax.analysis.intervals import interval
from tbjax.core.model import Model
from tbjax.errors import TbjaxError
from tbjax.inference.fit import summarise
from tbjax.inference.optimise.multistart import MultistartResult
from tbjax.inference.optimise.restarts import restart_from_bounds
from tbjax.inference.optimise.vectorised import search_many
from tbjax.inference.problem.setup import Setup
from tbjax.models.natural_history.recipe import is_country_model
from tbjax.report.series_page import series_page, sketch_of
from tbjax.runtime.devices import devices_of
from tbjax.study.backtest import named_seed
from tbjax.study.case import Case, case_of
from tbjax.study.chosen_model import chosen_model
from tbjax.study.inputs import StudyInputs
from tbjax.study.model_file import load_model
from tbjax.study.run import StudyResult, conclude, draw_from, setup_of
from tbjax.study.schema import Study
from tbjax.study.store import result_files
from tbjax.tables.series import Estimates, Population, Series

FAILED = "failed"
FAULTS = (TbjaxError, ArithmeticError, ValueError)  # what a series can bring on itself
_SPAN = 25  # years: natural-history has unknowns for each, so its series are carried on to one span


@dataclass(frozen=True)
class Job:
    """What all the series share. `study` names its files as seen from a series' folder."""

    study: Study
    model_name: str
    sources: Mapping[str, bytes]  # a user's model file and the neighbours that it imports
    hashes: Mapping[str, str]
    device: str | None


@dataclass(frozen=True)
class Member:
    series: Series
    population: Population | None
    estimates: Estimates | None


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    files: dict[str, bytes]


def failure(name: str, cause: str | Exception) -> Outcome:
    reason = str(cause)
    if not isinstance(cause, str | TbjaxError):
        reason = f"The arithmetic broke down on these values ({type(cause).__name__}: {cause})."
    return Outcome({"name": name, "status": FAILED, "reason": reason}, {})


_models: dict[Any, tuple[Model, Any]] = {}
_loading = threading.Lock()


def model_of(job: Job) -> Model:
    """Loaded once in a process, since compiled code belongs to one loading of a model."""
    key = job.model_name, tuple(job.sources.items())
    with _loading:
        if key not in _models:
            folder = tempfile.TemporaryDirectory(prefix="tbjax-")
            for name, source in job.sources.items():
                (path := Path(folder.name, name)).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(source)
            _models[key] = load_model(job.model_name, folder=Path(folder.name)), folder
    return chosen_model(_models[key][0], job.study.model)


def prepared(job: Job, model: Model, member: Member) -> tuple[Study, Case, Setup]:
    series, study = member.series, job.study
    lacking = study.place.estimates and not member.estimates
    cautions = [f"There are no estimates for {series.name}."] * bool(lacking)
    inputs = StudyInputs(
        model, (series,), member.population, member.estimates, (series.describe(),), (*cautions,)
    )
    fit, case = study.fit, case_of(study, inputs)
    if is_country_model(model):
        first = int(case.model.start)
        through = first + _SPAN * math.ceil((case.end - first) / _SPAN - 1e-6) - 1
        fit = fit.model_copy(update={"through": through})
    study = study.model_copy(
        update={
            "title": f"{study.title or 'Tuberculosis'}: {series.name}",
            "seed": named_seed(study.seed, series.name),
            "data": (study.data[0].model_copy(update={"series": series.name}),),
            "fit": fit,
        }
    )
    case = case_of(study, inputs) if fit.through else case
    return study, case, setup_of(study, case, padded=True)


def _summary(name: str, result: StudyResult) -> dict[str, Any]:
    found, cases = result.findings, result.case.observed[0]
    seen = cases.times[~np.isnan(cases.values)]
    reason = " ".join(found.posterior.faults)
    row: dict[str, Any] = {"name": name, "status": result.status, "reason": reason}
    row |= {"first": float(seen.min()), "last": float(seen.max()), "observations": cases.count}
    estimates = {"r0": found.r0.interval} if found.r0 else {}
    if (forecast := found.forecast) and "incidence_per_100k" in forecast.outputs:
        year = np.clip(int(found.data_end - 1e-6) - forecast.years[0], 0, len(forecast.years) - 1)
        rates = forecast.values("incidence_per_100k")[:, year]
        estimates["incidence_per_100k"] = interval(rates, found.level)
    for key, ends in (estimates | found.scalars).items():
        key += "_parameter" * (key in row)
        row |= {key: ends["estimate"], f"{key}_lower": ends["lower"], f"{key}_upper": ends["upper"]}
    checks = found.posterior.diagnostics
    if found.posterior.method == "nuts":
        row |= {key: getattr(checks, key) for key in ("max_rhat", "min_ess", "divergences")}
    return row | {"level": found.level, "warnings": len(found.warnings), "sketch": sketch_of(found)}


def _finished(job: Job, name: str, study: Study, case: Case, found: MultistartResult) -> Outcome:
    mode = summarise(restart_from_bounds(found))
    result = conclude(study, case, draw_from(study, case, mode), brief=True)
    files = result_files(result, study, job.hashes, lambda made: series_page(result.findings))[1]
    return Outcome(_summary(name, result), files)


def fit_members(job: Job, members: Sequence[Member]) -> list[Outcome]:
    """An outcome for each member. Errors other than `FAULTS` are raised."""
    model, devices, outcomes, ready = model_of(job), devices_of(job.device), {}, {}
    with jax.default_device(devices[0]):
        for member in members:
            try:
                ready[member.series.name] = prepared(job, model, member)
            except FAULTS as error:
                outcomes[member.series.name] = failure(member.series.name, error)
        if ready:
            studies, cases, setups = zip(*ready.values(), strict=True)
            starts = job.study.fit.starts or cases[0].starts
            searches = search_many(setups, starts, [study.seed for study in studies], devices)
            for name, study, case, found in zip(ready, studies, cases, searches, strict=True):
                try:
                    if isinstance(found, TbjaxError):
                        raise found
                    outcomes[name] = _finished(job, name, study, case, found)
                except FAULTS as error:
                    outcomes[name] = failure(name, error)
    return [outcomes[member.series.name] for member in members]
