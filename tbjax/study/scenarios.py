"""A study's forecast and its scenarios, with any cut in funding worked out for its place."""

import math
from dataclasses import replace
from typing import Any

from tbjax.decisions.forecast import Forecast, forecast
from tbjax.decisions.scenario import Scenario
from tbjax.errors import InputError, unknown_name
from tbjax.study.case import Case
from tbjax.study.schema import ForecastTable, ScenarioTable

FORECAST_DRAWS = 1024
_LAST_MILESTONE = 2035
_FEWEST_YEARS_AHEAD = 4

CUT = "funding_cut"
PASSED_ON = "funding_passed_on"


def _share_lost(case: Case, cut: float | str) -> float:
    if CUT not in case.model.parameters:
        raise InputError(
            f"{case.model.name!r} does not link money to services, so it takes no cut. Use "
            "`tbjax country`, or scale a rate with --factor."
        )
    if not isinstance(cut, str):
        if not 0 < cut <= 1:
            raise InputError(f"A cut is a share of the budget, such as 0.3, not {cut:g}.")
        return cut
    funders = case.recipe.funders(case.place)
    if not funders:
        raise InputError(
            f"The funders of {case.place.name} are not known. Give the cut as a share, such as "
            "0.3, or fill in the databook's columns of funding."
        )
    name = "-".join(cut.lower().replace("_", " ").split())
    if name not in funders:
        raise unknown_name("funder", cut, funders)
    return funders[name]


def _scenario(case: Case, table: ScenarioTable) -> Scenario:
    given = table.model_dump(exclude={"cut"})
    if table.cut is not None:
        if CUT in table.parameters:
            raise InputError(f"Scenario {table.name!r} gives both a cut and {CUT}. Keep one.")
        given["parameters"] |= {CUT: _share_lost(case, table.cut)}
    return Scenario(**given)


def scenarios_of(case: Case, table: ForecastTable) -> list[Scenario]:
    return [_scenario(case, each) for each in table.scenarios]


def assumptions_of_cuts(case: Case, scenarios: tuple[Scenario, ...]) -> list[str]:
    """What links money to services, for each scenario that cuts funding."""
    sentences = []
    for scenario in scenarios:
        cut = scenario.parameters.get(CUT)
        if cut is not None and PASSED_ON in case.model.parameters:
            usual = float(case.model.parameters[PASSED_ON].value)
            passed_on = scenario.parameters.get(
                PASSED_ON, usual * scenario.factors.get(PASSED_ON, 1)
            )
            sentences.append(
                f"The forecast assumes that losing {cut:.0%} of the TB budget lowers the rate at "
                f"which the ill start treatment by {cut * passed_on:.0%}, in private care too, "
                f"and changes nothing else. Set {PASSED_ON} to change that."
            )
    return sentences


def forecast_arguments(case: Case, table: ForecastTable) -> dict[str, Any]:
    """The arguments of the study's forecast."""
    end = table.end or max(_LAST_MILESTONE, math.ceil(case.end) + _FEWEST_YEARS_AHEAD)
    return {"end": end, "scenarios": scenarios_of(case, table), "outputs": table.outputs or ()}


def project(case: Case, model: Any, draws: dict[str, Any], table: ForecastTable) -> Forecast:
    found = forecast(model, draws=draws, **forecast_arguments(case, table))
    return replace(found, warnings=(*found.warnings, *assumptions_of_cuts(case, found.scenarios)))
