"""From a table's series to what a model is compared with."""

import dataclasses
from typing import Any

import numpy as np

from tbjax.core.model import Model
from tbjax.core.strata import split_group
from tbjax.errors import InputError
from tbjax.inference.priors.text import parse_prior
from tbjax.inference.problem import noise
from tbjax.inference.problem.observed import Observed
from tbjax.places.periods import INSTANT
from tbjax.study.schema import DataTable
from tbjax.tables.series import Population, Series

_NOISES: dict[str, Any] = {
    "normal": noise.Normal,
    "lognormal": noise.LogNormal,
    "poisson": noise.Poisson,
    "negative-binomial": noise.NegativeBinomial,
}


def _number_or_prior(given: float | str | None, of: str) -> Any:
    return parse_prior(given, of) if isinstance(given, str) else given


def _is_flow(model: Model, observe: str) -> bool:
    target = split_group(observe, model.strata)[0]
    if target == "cases" and target not in (*model.outputs, *model.flows, *model.compartments):
        raise InputError(
            f"{model.name!r} does not say which flow is reported as cases. Give it "
            f"outputs={{'cases': FLOW}}, or use --observe with one of: {', '.join(model.flows)}."
        )
    return model.outputs.get(target, (target,))[0] in model.flows


def _noise(table: DataTable, name: str, *, are_counts: bool) -> noise.Noise:
    usual = "negative-binomial" if are_counts else "lognormal"
    family = _NOISES[table.noise or usual]
    if family.argument is not None:
        return family(_number_or_prior(table.spread, f"{name} noise"))
    if table.spread is not None:
        raise InputError(f"Poisson noise has no `spread`; leave it out for {name!r}.")
    return family()


def has_own_noise(table: DataTable, series: Series) -> bool:
    """Whether the series' intervals give its noise."""
    has_intervals = series.lower is not None and series.upper is not None
    return series.kind == "count" and has_intervals and table.noise is None


def observed_of(
    model: Model, table: DataTable, series: Series, people: Population | None
) -> Observed:
    """The series from its first value to its last."""
    name = table.name or table.observe
    is_population = series.kind == "population" and table.observe != "cases"
    values = series.value if is_population else series.counts(people)
    known = np.flatnonzero(~np.isnan(values))
    rows = slice(known[0], known[-1] + 1)
    options: dict[str, Any] = {"name": name}
    times = series.time[rows]
    if _is_flow(model, table.observe):
        periods = np.diff(series.time, append=series.time[-1] + series.period_length)
        options["period"] = periods[rows]
    elif series.year_end:
        times = times + series.period_length
    else:  # a level stands for the middle of its period
        times = times + series.period_length / 2
    if table.reporting in model.parameters:
        options["reporting"] = table.reporting
    elif table.reporting is not None:
        options["reporting"] = _number_or_prior(table.reporting, name)

    if has_own_noise(table, series):
        assert series.lower is not None and series.upper is not None
        return Observed.from_interval(
            table.observe, times, values[rows], series.lower[rows], series.upper[rows], **options
        )
    are_counts = series.kind == "count" and np.allclose(values[known] % 1, 0)
    return Observed(
        table.observe,
        times,
        values[rows],
        noise=_noise(table, name, are_counts=are_counts),
        estimated=table.estimated or series.estimated,
        **options,
    )


def within_years(observed: Observed, years: str | None) -> Observed:
    """`years` is FIRST:LAST, and either may be left out. Gaps at the ends are dropped."""
    first, _, last = (years or ":").partition(":")
    window = observed.between(float(first or "-inf"), float(last or "inf") + 1 - INSTANT)
    seen = window.times[~np.isnan(window.values)]
    return window.between(seen[0], seen[-1])


def with_gaps_until(observed: Observed, horizon: float) -> Observed:
    """A series of counts, with gaps added up to the date `horizon`."""
    if observed.period is None:
        return observed
    periods = np.broadcast_to(observed.period, observed.times.shape)
    length = periods[-1]
    end = observed.times[-1] + length
    count = max(round((horizon - end) / length), 0)
    return dataclasses.replace(
        observed,
        times=np.append(observed.times, end + length * np.arange(count)),
        values=np.append(observed.values, np.full(count, np.nan)),
        period=np.append(periods, np.full(count, length)),
    )
