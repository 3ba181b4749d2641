"""The model, priors and noise for one place."""

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from tbjax.core.model import Model, with_initial_source
from tbjax.core.parameter import Parameter
from tbjax.core.schedules import Regular, Seasonal
from tbjax.core.sources import Source
from tbjax.errors import InputError
from tbjax.inference.problem.link import Linked
from tbjax.inference.problem.noise import LogNormal, NegativeBinomial
from tbjax.inference.problem.observed import Observed
from tbjax.models.natural_history.link import CountryLink
from tbjax.models.natural_history.model import natural_history
from tbjax.places import roughness as rough
from tbjax.places.demography import headcounts, vital_rates
from tbjax.places.random_walk import Walk
from tbjax.tables.series import Estimates, Population, Series

STEP, STEP_RTOL = 1 / 3, 5e-3
DRAWS = 800
LITERATURE = ("activation", "reactivation", "relapse", "reinfection", "self_cure", "tb_death")
FROM_DATA = (
    "population",
    "births",
    "mortality",
    "beta",
    "importation",
    "progression",
    "detection",
    "services",
)

_YEARS_AHEAD = 45  # beyond these, every rate stays level
_OTHER_EXITS = 0.35  # the yearly rate of self-cure and death, with which detection competes
_HIGHEST_RATE = 3000  # per 100,000; no country has reported half of it


class Country(NamedTuple):
    model: Model
    observed: tuple[Observed, ...]
    estimate: Linked
    warnings: tuple[str, ...]


def _yearly_counts(cases: Observed, years: np.ndarray) -> np.ndarray:
    """Each year's count, scaled up from the periods seen if they cover most of it."""
    seen = ~np.isnan(cases.values)
    periods = np.broadcast_to(cases.period, seen.shape)[seen]
    year = np.floor(cases.times[seen] + periods / 2 - 1e-6).astype(int) - years[0]
    covered, counted = (np.bincount(year, x, len(years)) for x in (periods, cases.values[seen]))
    return np.where(covered > 0.6, counted / np.maximum(covered, 0.6), np.nan)


def _walks(moves: rough.Roughness, observed_years: int, extra_bend: float) -> dict[str, Walk]:
    """Year-to-year movement is mostly detection's, and the slow trend is the risk of disease's:
    were detection free to drift, every long decline would be read as services collapsing.

    `extra_bend` is from published estimates of incidence, which then say how it moves."""
    walk, size = partial(Walk.of, observed_years=observed_years), moves.typical
    shocks = np.minimum((0.15 if extra_bend else 0.6) * moves.steps, 0.12)
    drifting = math.hypot(0.02 if extra_bend else 0.005, 0.05 * size)
    return {
        "detection": walk(0.95 * moves.steps, drifting, 0.005, spacing=1),
        "progression": walk(shocks, math.hypot(0.0095, 0.02 * size, extra_bend), -0.008, spacing=3),
        "beta": walk(np.full(len(moves.steps), 0.02), extra_bend, 0.0, spacing=5),
    }


def often_zero(estimates: np.ndarray) -> bool:
    """Lognormal noise cannot take a zero, and the other years would be the high ones."""
    return bool(np.mean(estimates == 0) > 0.1)


def _published(
    name: str, series: Series, level: float, first: int, end: float, floor: float
) -> list[Observed]:
    """WHO's estimates of one output. Their errors are much the same from year to year, so half
    of each interval's variance goes to one factor that all the years share."""
    assert series.lower is not None and series.upper is not None
    usable = (series.value > 0) & (series.lower <= series.value) & (series.value < series.upper)
    within = (series.time >= first) & (series.time + 1 <= end + 1e-6)
    if not (usable & within).any() or often_zero(series.value[within]):
        return []
    values = np.where(usable, series.value, np.nan)[within]
    ends = series.lower[within], series.upper[within]
    whole = Observed.from_interval(
        name, series.time[within], values, *ends, level=level, period=1.0
    )
    sigma = np.hypot(whole.noise.given * math.sqrt(0.5), floor)
    shared = float(np.median(whole.noise.given[~np.isnan(values)])) * math.sqrt(0.5)
    return [
        dataclasses.replace(whole, noise=LogNormal(sigma), reporting=dist.LogNormal(0.0, shared))
    ]


def _with_paths(model: Model, first: int, people: np.ndarray, walks: dict[str, Walk]) -> Model:
    births, mortality = vital_rates(people)
    paths = {name: (np.ones(len(w.mean) + 1), w.spacing, False) for name, w in walks.items()}
    paths |= {"services": (np.ones(len(births)), 1, True)}
    paths |= {"births": (births, 1, True), "mortality": (mortality, 1, True)}
    given = Source.POPULATION
    changes: dict[str, Any] = {}
    for name, (values, spacing, hold) in paths.items():
        source = given if name in ("births", "mortality") else Source.ESTIMATED
        cited = dataclasses.replace(
            model.parameters[name], source=source, assumed=False, prior=None
        )
        changes[f"{name}_path"] = dataclasses.replace(cited, value=values)
        changes[name] = dataclasses.replace(
            cited, value=Regular(first, spacing, f"{name}_path", hold=hold)
        )
    population = model.parameters["population"]
    changes["population"] = dataclasses.replace(
        population, value=people[0], source=given, assumed=False
    )
    placed = model.replace(
        parameters=changes, start=first, initial=dict.fromkeys(model.compartments, 1.0)
    )
    return with_initial_source(placed, model.initial_source)


def _first_rate(cases: Observed, people: np.ndarray, first: int) -> tuple[float, float]:
    """The notification rate of the first year, and its relative uncertainty."""
    seen = np.flatnonzero(~np.isnan(cases.values))
    periods = np.broadcast_to(cases.period, cases.times.shape)
    rates = 1e5 * cases.values / (periods * people[(cases.times - first).astype(int)])
    if np.nanmedian(rates) > _HIGHEST_RATE:
        raise InputError(
            f"The cases come to {np.nanmedian(rates):,.0f} per 100,000 people a year, more than TB "
            "gives anywhere. Check the population, which may be in thousands."
        )
    early = seen[cases.times[seen] < cases.times[seen[0]] + 2.5]
    count = cases.values[early].sum() + 0.5
    return 1e5 * count / (periods[early].sum() * people[0]), math.sqrt(0.25 + 1 / count)


def _first_detection(others: Sequence[Observed], notified: float) -> dist.Distribution:
    """Notifications alone sway this rate without truly measuring it, so the prior is then firm."""
    known = [o for o in others if o.what == "incidence" and o.period is not None]
    if not known:
        return dist.LogNormal(math.log(0.8), 0.3)
    yearly = known[0].values / known[0].period
    found = np.clip(notified / max(yearly[~np.isnan(yearly)][0], 1e-9), 0.05, 0.8)
    return dist.LogNormal(math.log(_OTHER_EXITS * found / (1 - found)), 0.6)


def is_country_model(model: Model) -> bool:
    return model.system is natural_history.system


def build_country(
    model: Model,
    cases: Observed,
    population: Population,
    *,
    estimates: Estimates | None = None,
    others: Sequence[Observed] = (),
    priors: dict[str, Any] | None = None,
    own_noise: bool = False,
) -> Country:
    """`cases` may end in gaps, which lengthen the model without changing it. `priors` replace
    those of the literature's parameters, and `own_noise` keeps the noise of `cases` as it is."""
    fixed = {name for name, p in model.parameters.items() if p.source == Source.USER}
    if model.dynamics().levels or model.varies:
        raise InputError(
            f"A fit of {model.name!r} finds its own initial state and trends: neither can be set."
        )
    if clash := sorted((fixed | set(priors or ())) & set(FROM_DATA)):
        raise InputError(
            f"In a fit of {model.name!r}, {clash[0]!r} follows from the data and the population, "
            "so it cannot be set or given a prior. Change it in a scenario, or call tb.fit."
        )
    ends = cases.times + cases.period
    end = float(ends[~np.isnan(cases.values)].max())
    first = math.floor(
        min(o.times[0] for o in (cases, *others)) if model.start is None else model.start
    )
    reach = math.ceil(max(ends.max(), *(o.times[-1] + 1 for o in others), first) - 1e-6) - first
    years = first + np.arange(15 * math.ceil((reach + _YEARS_AHEAD) / 15))
    people = headcounts(population, np.append(years, years[-1] + 1))
    rate, doubt = _first_rate(cases, people, first)
    moves = rough.roughness(years, _yearly_counts(cases, years), people[:-1])

    observed, bend = [*others], 0.0
    if estimates:
        observed += _published("incidence", estimates.incidence, estimates.level, first, end, 0.05)
        if estimates.mortality:
            observed += _published("deaths", estimates.mortality, estimates.level, first, end, 0.15)
        changes = np.diff(
            np.log(np.maximum(estimates.incidence.value[estimates.incidence.time < end], 20))
        )
        bend = 0.15 * np.clip(math.sqrt(np.nanmean(np.append(changes, 0) ** 2)), 0.001, 0.1)

    walks = _walks(moves, math.ceil(end - 1e-6) - first, bend)
    walks = {n: dataclasses.replace(w, fitted=-(-reach // w.spacing)) for n, w in walks.items()}
    hit = (years[:, None] == np.array(rough.DISRUPTED)[None, :]) & (years[:, None] < end - 1e-6)
    link = CountryLink(walks, hit * np.array([0.25, 0.25, 0.12]))
    imported = np.clip(
        2 / rate, 0.002, 0.6
    )  # about 2 per 100,000 fall ill of infection from abroad
    estimate = {
        "notification_rate": dist.LogNormal(math.log(rate), doubt),
        "first_detection": _first_detection(observed, rate * people[0] / 1e5),
        "imported_share": dist.Beta(4.0 / (1 - imported), 4.0 / imported),
        **{f"{name}_steps": dist.Normal(np.zeros(w.fitted), 1.0) for name, w in walks.items()},
        "disruption": dist.Normal(np.zeros(3), 1.0),
        **{name: model.parameters[name].prior for name in LITERATURE if name not in fixed},
    }
    if any(o.what == "deaths" for o in observed) and "treatment_death" not in fixed:
        estimate["treatment_death"] = model.parameters["treatment_death"].prior
    for name, prior in (priors or {}).items():
        known = model.parameters.get(name)
        estimate[name] = prior or (known.prior if known else estimate.get(name))

    model = _with_paths(model, first, people, walks)
    per_year = round(1 / float(np.mean(cases.period)))
    if per_year > 1:
        waves = np.zeros(min(per_year - 1, 6) + (per_year == 2) + (per_year == 4))
        model = model.replace(
            parameters={
                "season_waves": Parameter(waves, description="waves in reporting within a year"),
                "season": Parameter(Seasonal("season_waves"), description="reporting, by season"),
            }
        )
        estimate["season_waves"] = dist.Normal(waves, 0.1)
        cases = dataclasses.replace(cases, reporting="season")
    if not own_noise:
        within = moves.noise[(cases.times + cases.period / 2 - first).astype(int)] ** 2
        noise = NegativeBinomial(within if per_year == 1 else dist.LogNormal(math.log(0.005), 1.5))
        cases = dataclasses.replace(cases, values=np.round(cases.values), noise=noise)
    return Country(
        model,
        (cases, *observed),
        Linked(estimate, link),
        _warnings(population, cases, end, {o.what for o in observed}),
    )


def _warnings(
    population: Population, cases: Observed, end: float, fitted: set[Any]
) -> tuple[str, ...]:
    found = []
    if "incidence" in fitted and "deaths" not in fitted:
        found.append("No deaths were fitted, so those given rest on the literature's fatality.")
    if "incidence" not in fitted:
        found.append(
            "Notifications alone cannot tell how many cases are missed. Incidence and deaths rest "
            "on the prior that about two thirds were found at first; add WHO's --estimates if "
            "there are any."
        )
    known = population.time
    if len(known) and (known[0] > cases.times[0] + 3 or known[-1] < end - 3):
        found.append(
            f"The population is given only from {int(known[0])} to {int(known[-1])}, and is "
            "extrapolated over the other years of the data."
        )
    return tuple(found)
