"""A study made concrete: its model, its observations and what is to be estimated."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tbjax.core.model import Model
from tbjax.core.strata import split_group
from tbjax.errors import InputError
from tbjax.inference.optimise.multistart import STARTS
from tbjax.inference.priors.text import parse_prior
from tbjax.inference.problem import noise
from tbjax.inference.problem.observed import Observed
from tbjax.models.natural_history.recipe import (
    DRAWS,
    STEP,
    STEP_RTOL,
    build_country,
    is_country_model,
)
from tbjax.solvers.initial_value_problem import RTOL
from tbjax.study.chosen_model import parts_of
from tbjax.study.inputs import StudyInputs, read_inputs
from tbjax.study.schema import DataTable, Study
from tbjax.tables.series import Estimates, Population, Series

_NOISES: dict[str, Any] = {
    "normal": noise.Normal,
    "lognormal": noise.LogNormal,
    "poisson": noise.Poisson,
    "negative-binomial": noise.NegativeBinomial,
}
_FEWEST = 5
_LONGEST = 25  # years: older counts follow other definitions, and say little about today


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    model: Model
    observed: tuple[Observed, ...]  # what is fitted
    everything: tuple[Observed, ...]  # the same series, with the years outside the fit too
    estimate: dict[str, Any]
    population: Population | None = None
    estimates: Estimates | None = None
    sentences: tuple[str, ...] = ()  # how the inputs were understood
    warnings: tuple[str, ...] = ()
    step: float | None = None
    rtol: float = RTOL
    starts: int = STARTS
    draws: int = 1000  # a chain, unless the study says

    @property
    def end(self) -> float:
        """When the last fitted observation ends."""
        return max(
            float(np.max((o.times + (0 if o.period is None else o.period))[~np.isnan(o.values)]))
            for o in self.observed
        )


def _number_or_prior(given: float | str | None, of: str) -> Any:
    return parse_prior(given, of) if isinstance(given, str) else given


def _observed(
    model: Model, table: DataTable, series: Series, people: Population | None
) -> Observed:
    name = table.name or table.observe
    is_population = series.kind == "population" and table.observe != "cases"
    values = series.value if is_population else series.counts(people)
    known = np.flatnonzero(~np.isnan(values))
    rows = slice(known[0], known[-1] + 1)
    target = split_group(table.observe, model.strata)[0]
    if target == "cases" and target not in (*model.outputs, *model.flows, *model.compartments):
        raise InputError(
            f"{model.name!r} does not say which flow is reported as cases. Give it "
            f"outputs={{'cases': FLOW}}, or use --observe with one of: {', '.join(model.flows)}."
        )
    options: dict[str, Any] = {"name": name}
    times = series.time[rows]
    if model.outputs.get(target, (target,))[0] in model.flows:
        options["period"] = np.diff(series.time, append=series.time[-1] + series.period_length)[
            rows
        ]
    else:  # a level stands for the middle of its period
        times = times + series.period_length * (1 if series.year_end else 0.5)
    if table.reporting is not None:
        given = table.reporting
        options["reporting"] = given if given in model.parameters else _number_or_prior(given, name)

    if (
        table.noise is None
        and series.lower is not None
        and series.upper is not None
        and series.kind == "count"
    ):
        ends = series.lower[rows], series.upper[rows]
        return Observed.from_interval(table.observe, times, values[rows], *ends, **options)
    are_counts = series.kind == "count" and np.allclose(values[known] % 1, 0)
    family = _NOISES[table.noise or ("negative-binomial" if are_counts else "lognormal")]
    if table.spread is not None and family.argument is None:
        raise InputError(f"Poisson noise has no `spread`; leave it out for {name!r}.")
    spread = [] if family.argument is None else [_number_or_prior(table.spread, f"{name} noise")]
    options["estimated"] = table.estimated or series.estimated
    return Observed(table.observe, times, values[rows], noise=family(*spread), **options)


def _within(observed: Observed, years: str | None) -> Observed:
    first, _, last = (years or ":").partition(":")
    window = observed.between(float(first or "-inf"), float(last or "inf") + 1 - 1e-6)
    return window.between(*window.times[~np.isnan(window.values)][[0, -1]])


def _priors(study: Study, model: Model) -> dict[str, Any]:
    if study.fit.estimate:
        return {
            name: None if text == "default" else parse_prior(text, name)
            for name, text in study.fit.estimate.items()
        }
    declared = [name for name, p in model.parameters.items() if p.prior is not None]
    chosen = [name for name in model.estimate or declared if name not in study.model.parameters]
    chosen = [part for name in chosen for part in parts_of(name, study.model)]
    if not chosen:
        raise InputError(
            f"Nothing in {model.name!r} is left to estimate. Name a parameter and its prior, as in "
            "--estimate 'beta=LogNormal(0, 1)', or declare priors with tb.Parameter."
        )
    return dict.fromkeys(chosen)


def _dated(study: Study, case: Case) -> Case:
    """The case with its model's initial state at or before the data."""
    model = case.model
    first = min(float(o.times[~np.isnan(o.values)].min()) for o in case.observed)
    start = np.floor(first) if model.start is None else model.start
    warnings = []
    if study.model.start is None and not start <= first < start + 1:
        warnings.append(
            f"The initial state of {model.name!r} is that of {start:g}, but the data begin in "
            f"{first:.6g}; it is used for {np.floor(first):g}. Give --start to date it otherwise."
        )
        start = np.floor(first)
    return dataclasses.replace(
        case,
        model=model.replace(start=start),
        observed=tuple(o.between(first) for o in case.observed),
        warnings=(*case.warnings, *warnings),
    )


def _check_enough(observed: Observed, unknowns: int) -> None:
    needed = min(_FEWEST, unknowns + 2)
    if observed.count < needed:
        raise InputError(
            f"Too few data: {observed.name!r} has {observed.count} "
            f"value{'s' * (observed.count != 1)} to fit, and at least {needed} are needed."
        )


def _for_country(study: Study, case: Case) -> Case:
    if case.population is None:
        raise InputError(
            f"The model {case.model.name!r} needs the population. Give --population NUMBER or "
            "--population FILE, add a column called population, or give WHO's --estimates FILE."
        )
    if study.fit.method == "least-squares":
        raise InputError(
            f"{case.model.name!r} has more unknowns than a series has counts, so it needs its "
            "priors. Use --method laplace, which is as quick, or --model dots."
        )
    if case.observed[0].what != "cases" or case.observed[0].period is None:
        raise InputError(f"The first series of a fit of {case.model.name!r} must observe 'cases'.")
    country = build_country(
        case.model,
        case.observed[0],
        case.population,
        estimates=case.estimates,
        others=case.observed[1:],
        priors=case.estimate,
        own_noise=study.data[0].noise is not None or study.data[0].spread is not None,
    )
    return dataclasses.replace(
        case,
        model=country.model,
        observed=country.observed,
        estimate=country.estimate,
        step=STEP,
        rtol=STEP_RTOL,
        starts=1,
        draws=DRAWS,
        warnings=(*case.warnings, *country.warnings),
    )


def case_of(study: Study, inputs: StudyInputs) -> Case:
    model = inputs.model
    if model.time_unit != "year":
        raise InputError(
            f"Tables are dated in years, but the rates of {model.name!r} are per "
            f"{model.time_unit}. Write them per year, or call tb.fit from Python."
        )
    everything = tuple(
        _observed(model, table, one, inputs.population)
        for table, one in zip(study.data, inputs.series, strict=True)
    )
    by_country, years, sentences = is_country_model(model), study.fit.years, inputs.sentences
    first, last = everything[0].times[[0, -1]].astype(int)
    if by_country and years is None and model.start is None and last - first >= _LONGEST:
        years = f"{last - _LONGEST + 1}:"
        sentences += (f"Only the last {_LONGEST} years are fitted; --fit-years chooses others.",)
    observed = tuple(_within(one, years) for one in everything)
    priors = _priors(study, model) if study.fit.estimate or not by_country else {}
    _check_enough(observed[0], _FEWEST if by_country else len(priors))
    if study.fit.through is not None:
        observed = tuple(_carried_on(one, study.fit.through + 1) for one in observed)
    case = Case(
        inputs.series[0].name,
        model,
        observed,
        everything,
        priors,
        inputs.population,
        inputs.estimates,
        sentences,
        inputs.warnings,
    )
    return _for_country(study, case) if by_country else _dated(study, case)


def _carried_on(observed: Observed, horizon: float) -> Observed:
    if observed.period is None:
        return observed
    periods = np.broadcast_to(observed.period, observed.times.shape)
    last, length = observed.times[-1] + periods[-1], periods[-1]
    more = np.ones(max(round((horizon - last) / length), 0))
    return dataclasses.replace(
        observed,
        times=np.append(observed.times, last + length * np.arange(len(more))),
        values=np.append(observed.values, np.nan * more),
        period=np.append(periods, length * more),
    )


def build_case(study: Study, folder: Path) -> Case:
    """Read a study's inputs. Paths start from `folder`."""
    return case_of(study, read_inputs(study, folder))
