"""A plan that shares a budget among the places of a stored fit."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tbjax.decisions.planning.feasible import FeasibleSet
from tbjax.decisions.planning.places import Places, place_projections
from tbjax.decisions.planning.planner import Answer, Planner
from tbjax.decisions.planning.sharing import share_budget
from tbjax.errors import InputError, unknown_name
from tbjax.notices import gravest_first
from tbjax.report.plan import words
from tbjax.report.regions.plan import RegionalPlan
from tbjax.study.control.plan_request import PlanRequest, plan_request
from tbjax.study.control.setting import no_choices
from tbjax.study.control.solve import Advice, changed_table
from tbjax.study.from_result import require_own_folder, tied_to
from tbjax.study.regions.folder import open_places
from tbjax.study.schema import ControlTable
from tbjax.study.storage.folder import Destination, Document

Floors = float | Mapping[str, float] | None
EVERY_PLACE = "every place"  # as a key among floors
MOST_PLACES = 200
_DRAWS = 100  # each of which is run in every place
_OF_THE_COUNTRY = {
    "reallocate": "today's spending in each place is not known",
    "cut": "today's spending in each place is not known",
    "least": "a floor of money takes its place: give --floor",
    "goal": "End TB's goals are the country's",
    "budgets": "it solves one budget",
    "method": "there is one method",
}


def _require_budget(options: Mapping[str, Any], places: Places, folder: Path) -> None:
    for name, reason in _OF_THE_COUNTRY.items():
        if name in options:
            raise InputError(
                f"A plan across places takes no --{name}, as {reason}. For a plan of the whole "
                f"country, give {folder}."
            )
    if np.sum(options.get("yearly_budget", options.get("total_budget", 0.0))) <= 0:
        raise InputError("Give the money to share among the places: --yearly-budget AMOUNT.")
    if (count := places.is_planned.sum()) > MOST_PLACES:
        raise InputError(
            f"A plan can share money among {MOST_PLACES} places, and these are {count:,}. Fit "
            "larger ones, or one part of the country."
        )


def _floors(given: Floors, places: Places, budget: float, years: int) -> np.ndarray:
    """What each place must get over the whole plan. A figure up to 1 is a share of its part of the
    `budget` by population, and any larger one is an amount a year."""
    names = places.planned
    given = given if isinstance(given, Mapping) else {EVERY_PLACE: given or 0.0}
    for name, figure in given.items():
        if name not in (*names, EVERY_PLACE):
            raise unknown_name("place", name, names)
        if not 0 <= figure < np.inf:
            raise InputError(
                f"A floor is a share from 0 to 1, or an amount a year; not {figure:g}."
            )
    figures = np.array([given.get(name, given.get(EVERY_PLACE, 0.0)) for name in names])
    by_people = budget * places.planned_shares("people")
    floors = np.where(figures > 1, figures * years, figures * by_people)
    if floors.sum() > budget * (1 + 1e-9):
        raise InputError(
            f"The floors come to {floors.sum() / years:,.0f} a year, and the budget is "
            f"{budget / years:,.0f}. Lower them."
        )
    return floors


def _solved(
    request: PlanRequest, places: Places, floors: np.ndarray, say: Callable[[str], None]
) -> dict[str, Any]:
    """The fields of a `RegionalPlan` that the search gives."""
    setting, fitted = request.setting, request.setting.fitted
    assert request.chosen is not None
    say("Forecasting the present course, and ranking the interventions")
    outlook = setting.outlook(will_search=True, varied=fitted.planning.place_parameters)
    feasible = FeasibleSet.of(
        setting.choices.interventions, outlook.today, setting.years, request.rules
    )
    planner = Planner(outlook, feasible, fitted.study.seed)
    projections = place_projections(outlook, places, fitted.planning.in_a_place)
    shared = share_budget(planner, projections, places, request.chosen, floors, say)
    best = Answer(
        plan=shared.best.national,
        effects=shared.best.effects,
        status=shared.status,
        budget=request.chosen,
    )
    return {
        "planner": planner,
        "best": best,
        "curve": (best,),
        "shared": shared,
        "meanings": {name: each.description for name, each in fitted.model.parameters.items()},
    } | setting.costing(outlook, [words.fault(best), *shared.warnings])


def plan_places(
    folder: str | Path,
    options: Mapping[str, Any],
    values: Mapping[str, float],
    floor: Floors,
    *,
    say: Callable[[str], None],
    trust: bool,
    destination: Destination | None,
) -> tuple[Advice, Document]:
    stored = open_places(folder, trust=trust)
    require_own_folder(destination, stored.country)
    _require_budget(options, stored.places, stored.country.folder)
    fitted = stored.country.fitted_model()
    # Of the country's own question, only its prices hold for the places'.
    prices = ControlTable(weights=(stored.country.study.control or ControlTable()).weights)
    enough = {"draws": _DRAWS} if min(map(len, fitted.draws.values())) >= _DRAWS else {}
    table = changed_table(fitted, prices, {**enough, **options}, values)
    request = plan_request(fitted, table)
    if request is None or not fitted.planning.place_parameters:
        raise no_choices(fitted)
    assert request.chosen is not None
    floors = _floors(floor, stored.places, request.chosen.sum(), len(request.setting.years))
    fields = _solved(request, stored.places, floors, say)
    of_the_fits = tuple(gravest_first((*stored.warnings, *fitted.warnings)))
    fields.update(title=stored.title, fit_warnings=of_the_fits)
    found = RegionalPlan(
        **fields,
        goal=None,
        sweep=None,
        places=stored.places,
        floors=floors,
    )
    advice = Advice(
        found, table, found.title, tuple(gravest_first((*found.warnings, *of_the_fits)))
    )
    asked = {"options": dict(options), "values": dict(values), "floor": floor}
    return advice, tied_to(stored.country) | {
        "places_id": stored.shares_id,
        "asked": asked,
    } | advice.to_dict()
