"""How `programme` is fitted to a place. docs/programme.md has the method."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import numpyro.distributions as dist

from tbjax.core.model import Model
from tbjax.core.schedules import Geometric
from tbjax.core.sources import Source
from tbjax.errors import InputError
from tbjax.inference.priors.gaussian_path import GaussianPath
from tbjax.inference.priors.generalised_gamma import GeneralisedGamma
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.observed import Observed
from tbjax.models.country.paths import Path, with_paths
from tbjax.models.country.programme.fitting import drivers, trends
from tbjax.models.country.programme.fitting.link import ProgrammeLink
from tbjax.models.country.programme.fitting.observations import Figures, notifications, other_series
from tbjax.models.country.programme.fitting.other_surveys import BY_OTHER_SURVEYS, by_other_surveys
from tbjax.models.country.programme.fitting.selection import Selection, select
from tbjax.models.country.programme.fitting.today import with_todays_services
from tbjax.models.country.programme.interventions.parameters import COVERAGES, EFFECTS
from tbjax.models.country.programme.interventions.risk_groups import with_risk_groups
from tbjax.models.declare import around
from tbjax.notices import Notice
from tbjax.places.databook.fallbacks import FallbackRule
from tbjax.places.recipe import Place, PlaceSetup, Request
from tbjax.places.volatility import DISRUPTED, disruption_loadings, incidence_slope_sd, volatility

_STEP = 0.5  # years; a draw that needs shorter steps is given them
_STEP_RTOL = 0.05  # a guard for the smallest group: totals are good to far better than this
_STEP_ATOL = 1e-8  # of the population. Before HIV, some groups hold a thousandth of a person
_DRAWS = {"nuts": 300, "laplace": 256}  # in a chain
_MOST_DRAWS = 2500
_WARMUP = 150  # the sampler's change of variables leaves little to tune
_DATABOOK = "the place's databook"

# These are assumed.
# Estimates or surveys are to set the level, so the share notified must not pull it. But an
# estimate's error reaches far below the notifications, and few of those can be false diagnoses.
_NOTIFIED, _NOTIFIED_WITH_ESTIMATES = around(0.6, 0.7), GeneralisedGamma(1.05, 0.6, 6.0)
# A ceiling on every year damps the walk of that share. Where notifications are steadier than the
# wide walk that estimates need, a fit would be drawn up to it.
_MOST_NOTIFIED, _MOST_NOTIFIED_WITH_ESTIMATES = 1.4, np.inf
_GUESSED_NOTIFIED = 0.7
_UNTREATED, _UNTREATED_WITH_ESTIMATES = around(0.18, 1.1), around(0.3, 1.1)
_CHILDREN_NOTIFIED = around(0.5, 1.0)
_CHILDREN_NOTIFIED_UNCOUNTED = around(0.5, 0.4)
_SECOND_LINE_ODDS = around(1.0, 0.7)
# The first incidence is guessed from the first figures, and may be far from the guess.
_CASES_PER_HIV = 15  # relative to anyone else's
_INCIDENCE_RANGE = (1e-6, 0.008)
_INCIDENCE_SD = 0.9
# Above this incidence, infection abroad is taken to play a small part.
_ENDEMIC_INCIDENCE, _ENDEMIC_IMPORTATION_SD = 33e-5, 0.3
# WHO's incidence rests on a country's survey, and other countries' surveys are scaled by its
# notifications. So that neither counts twice, what a survey confirms is then left this free.
_LOOSE_CONFIRMED_SD = 0.35

_LEFT_OUT = {"surveys": "Prevalence surveys", "estimates": "Estimates of incidence and deaths"}


def set_up(
    model: Model, place: Place, request: Request, quickest: Callable[[Model], Model]
) -> PlaceSetup:
    """The series, the priors and the model for one place, from its databook. `quickest` gives the
    simplest model that has another's present course."""
    _check(model, request)
    chosen = select(place, request)
    inputs, run_in = chosen.inputs, chosen.first - chosen.start
    assert place.databook is not None
    figures = Figures(inputs, chosen.rows, place.databook.months)
    drifting = slice(run_in, -1)
    counts, people = (inputs.value[name][drifting] for name in ("notifications", "population"))
    moves = volatility(chosen.years, counts, people)
    # Laplace's normal takes its width from the peak, which heavy tails make narrow. It is given the
    # normal errors that have the same 95% intervals.
    others = other_series(figures, heavy_tails=request.method == "nuts")
    observed = (notifications(figures, moves), *others)
    recent = _recent_year(chosen)

    fitted = {series.name for series in observed}
    has_estimates, has_survey = "incidence" in fitted, "prevalence_adult_per_100k" in fitted
    if not (has_estimates or has_survey):
        observed += (by_other_surveys(figures, recent, place.databook.iso3),)
    walks = trends.random_walks(
        moves,
        observed_years=chosen.last + 1 - chosen.first,
        fitted_years=len(chosen.rows),
        incidence_sd=incidence_slope_sd(figures["incidence"]) if has_estimates else 0.0,
        by_age="children_in_cases" in fitted,
    )
    given = drivers.demography(inputs) | drivers.hiv(inputs) | drivers.treatment(inputs)
    paths = {name: Path(values, chosen.start, _DATABOOK) for name, values in given.items()}
    link = ProgrammeLink(
        walks=walks,
        disrupted=disruption_loadings(inputs.years[run_in:], chosen.last + 1),
        severity=drivers.hiv_severity(given["hiv_prevalence"], given["art_coverage"]),
        given_weight=np.asarray(trends.GIVEN_WEIGHT),
        force_with_progression=np.asarray(float(has_estimates)),
        most_notified=np.asarray(
            _MOST_NOTIFIED_WITH_ESTIMATES if has_estimates else _MOST_NOTIFIED
        ),
        run_in=run_in,
        second_line=given["second_line"],
        recent=np.asarray(recent - chosen.first),
        end=np.asarray(chosen.last + 1 - chosen.start),
        effects=_uncertain_effects(model),
        quickest=quickest,
    )
    priors = _priors(model, walks, _guessed_incidence(figures))
    if has_estimates:
        priors |= {"notified": _NOTIFIED_WITH_ESTIMATES, "untreated": _UNTREATED_WITH_ESTIMATES}
    if "children_in_cases" not in fitted:
        priors["children_notified"] = _CHILDREN_NOTIFIED_UNCOUNTED
    if has_estimates == has_survey and "confirmed_share" in priors:
        usual = float(model.parameters["confirmed_share"].value)
        priors["confirmed_share"] = around(usual, _LOOSE_CONFIRMED_SD)
    placed = with_paths(model, paths | _estimated_paths(chosen, walks))
    placed = with_todays_services(placed, inputs, chosen.last, _DATABOOK)
    placed = with_risk_groups(placed, place.databook, _DATABOOK)
    return PlaceSetup(
        model=placed.replace(start=chosen.start),
        observed=observed,
        priors=priors,
        link=link,
        warnings=_caveats(chosen, request, observed),
        step=_STEP,
        rtol=_STEP_RTOL,
        atol=_STEP_ATOL * float(people[0]),
        starts=1,
        draws=_DRAWS[request.method],
        most_draws=_MOST_DRAWS,
        warmup=_WARMUP,
    )


def _check(model: Model, request: Request) -> None:
    if request.method == Objective.LEAST_SQUARES:
        raise InputError(
            f"{model.name!r} has many unknowns that the data leave open, so it needs its priors. "
            "Use --method laplace."
        )
    for name in COVERAGES:
        if model.parameters[name].source == Source.USER or name in request.priors:
            raise InputError(
                f"A fit takes services as they are, so {name!r} cannot be set in it. Change it in "
                "a scenario, with `tbjax forecast`, or correct today's figure in the databook."
            )
    dynamics = model.dynamics()
    if dynamics.initial_values or dynamics.schedules or model.start is not None:
        raise InputError(
            f"A fit of {model.name!r} finds its own start, initial state and trends: none can be "
            "set. --fit-years chooses the years, and a scenario changes the future."
        )


def _recent_year(chosen: Selection) -> int:
    """The last with notifications before the pandemic, or else after it, or else during it."""
    inputs = chosen.inputs
    is_counted = np.isin(inputs.years, chosen.rows) & ~np.isnan(inputs.value["notifications"])
    counted = inputs.years[is_counted]
    return int(max(counted, key=lambda year: (year < DISRUPTED[0], year not in DISRUPTED, year)))


def _uncertain_effects(model: Model) -> tuple[str, ...]:
    return tuple(
        name
        for name, effect in EFFECTS.items()
        if effect.prior is not None and model.parameters[name].source != Source.USER
    )


def _guessed_incidence(figures: Figures) -> float:
    """For each person in a year, before HIV."""
    ill = figures["incidence"]
    first_years = 5
    if np.isnan(ill).all():  # and early counts are the least complete
        ill, first_years = figures["notifications"] / _GUESSED_NOTIFIED, len(ill)
    at_risk = figures["population"] * (1 + _CASES_PER_HIV * figures["hiv_15_49_percent"] / 100)
    rates = (ill / at_risk)[~np.isnan(ill)]
    return float(np.clip(np.mean(rates[:first_years]), *_INCIDENCE_RANGE))


def _priors(model: Model, walks: Mapping[str, GaussianPath], incidence: float) -> dict[str, Any]:
    priors: dict[str, Any] = {
        "first_incidence": around(incidence, _INCIDENCE_SD),
        "notified": _NOTIFIED,
        "untreated": _UNTREATED,
        "children_notified": _CHILDREN_NOTIFIED,
        "second_line_odds": _SECOND_LINE_ODDS,
    }
    for name, walk in walks.items():
        priors[f"{name}_steps"] = dist.Normal(np.zeros(walk.fitted), 1.0)
    priors["disruption"] = dist.Normal(np.zeros(len(DISRUPTED)), 1.0)
    declared = {
        name: parameter.prior for name, parameter in model.parameters.items() if name not in EFFECTS
    }
    if incidence > _ENDEMIC_INCIDENCE and model.parameters["importation"].source != Source.USER:
        usual = float(model.parameters["importation"].value)
        declared["importation"] = around(usual, _ENDEMIC_IMPORTATION_SD)
    for name, prior in declared.items():
        if prior is not None and model.parameters[name].source != Source.USER:
            priors[name] = prior
    if not model.parameters["clearance"].value:  # as where infection is lifelong
        priors.pop("clearance", None)
    return priors


def _estimated_paths(chosen: Selection, walks: Mapping[str, GaussianPath]) -> dict[str, Path]:
    """The paths of the parameters that drift. Their knots are ones, until the link fills them
    in."""

    def of_walk(name: str, first: float) -> Path:
        walk = walks[name]
        return Path(np.ones(len(walk.mean) + 1), first, Source.ESTIMATED, walk.spacing)

    mid_years = of_walk("detection", chosen.first + 0.5)
    every_year = Path(np.ones(len(chosen.inputs.years)), chosen.start, Source.ESTIMATED)
    return {
        "detection": mid_years._replace(kind=Geometric),
        "reported_share": mid_years,
        "child_reporting": of_walk(
            "child_reporting", chosen.last + 0.5 - trends.CHILD_REPORTING_YEARS
        ),
        "second_line": every_year,
        "progression": every_year,
        "given_force": every_year,
        "beta": Path(np.ones(2 * len(every_year.knots) - 1), chosen.start, Source.ESTIMATED, 0.5),
        "hiv_severity": every_year,
    }


def _left_out_caveats(request: Request) -> list[str]:
    found = [
        f"{_LEFT_OUT[kind]} were left out of the fit, and are only a check."
        for kind in sorted(request.without)
    ]
    if request.years[1] is not None:
        found.append(
            f"TB data after {request.years[1]} are only shown. The population, HIV and ART of "
            "later years are still used, so this is not a forecast that could have been made then."
        )
    return found


def _burden_caveats(chosen: Selection, fitted: set[str]) -> list[str]:
    rows = np.isin(chosen.inputs.years, chosen.rows)
    given = [n for n in ("incidence", "deaths") if np.isfinite(chosen.inputs.value[n][rows]).any()]
    found = []
    if unfitted := [name for name in given if name not in fitted]:
        found.append(
            f"The estimates of {' and '.join(unfitted)} are not fitted: they are often zero."
        )
    if BY_OTHER_SURVEYS in fitted:
        found.append(
            "Notifications alone cannot tell how many cases are missed. Incidence and deaths rest "
            "on what surveys have found in other countries."
        )
    elif "deaths" not in fitted:
        found.append("No deaths were fitted, so those given rest on the literature's fatality.")
    if not fitted & {"rr_in_new", "rr_in_retreated", "rr_in_incidence"}:
        found.append("No figure of resistance was fitted, so resistant TB rests on the priors.")
    return found


def _hiv_caveats(chosen: Selection) -> list[str]:
    rules = {each.rule for each in chosen.inputs.fallbacks if each.input == "hiv_15_49_percent"}
    if FallbackRule.NO_HIV in rules:
        return ["The databook has no figure for HIV, so the model has next to none."]
    return []


def _caveats(chosen: Selection, request: Request, observed: Sequence[Observed]) -> list[str]:
    """What a user must know of how their databook was used."""
    fitted = {series.name for series in observed}
    return [
        *map(Notice.caveat, [*_left_out_caveats(request), *_burden_caveats(chosen, fitted)]),
        *_hiv_caveats(chosen),
    ]
