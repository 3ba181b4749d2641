"""What plans and comparisons are both asked: the years, the prices, and what else changes."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tbjax.core.names import base_name
from tbjax.decisions.planning.choices import Choices
from tbjax.decisions.planning.outlook import Cut, Outlook
from tbjax.errors import InputError
from tbjax.files.jsonable import jsonable
from tbjax.study.cuts import as_parameter, cut_of, doubts_of_share
from tbjax.study.dates import usual_start
from tbjax.study.fitted import FittedModel
from tbjax.study.schema import ControlTable

_YEARS, MOST_YEARS = 10, 30
_LATEST_START = 15  # years after the data
_DISCOUNT = 0.03
_FEWEST_DRAWS = 10
_OWN_PROBLEM = ("running_cost", "terminal_cost", "spending", "dalys")
_REPRICED = (
    "The usual costs or limits have changed since the fit. With prices set, this plan uses "
    "today's, and a plan without them uses those of the fit."
)


def _figures(choices: Choices | None) -> Any:
    return choices and jsonable(dataclasses.asdict(choices))


def choices_of(fitted: FittedModel, table: ControlTable) -> Choices | None:
    """None if the recipe offers none, or the table declares a control problem of its own."""
    if any(getattr(table, name) for name in _OWN_PROBLEM):
        return None
    if fitted.choices is not None and not table.weights:
        return fitted.choices
    choose = functools.partial(fitted.planning.choices, fitted.model, fitted.place)
    found = choose(table.weights)
    if found and fitted.choices and _figures(choose({})) != _figures(fitted.choices):
        return dataclasses.replace(found, warnings=(_REPRICED, *found.warnings))
    return found


def no_choices(fitted: FittedModel) -> InputError:
    return InputError(
        f"{fitted.model.name!r} has no interventions and costs to plan with. Fit the place with "
        "`tbjax country` or tb.fit_country, or use tb.optimal_control."
    )


def _years(table: ControlTable, data_end: float) -> np.ndarray:
    earliest = math.ceil(data_end)
    start = usual_start(data_end) if table.start is None else table.start
    last = max(start + _YEARS, (table.goal or 0) + 1)
    end = last if table.end is None else table.end
    if start % 1 or end % 1:
        raise InputError("A plan is in calendar years, so give whole years as its start and end.")
    if start < earliest:
        raise InputError(f"A plan cannot start before {earliest}, when the fitted data end.")
    if start > earliest + _LATEST_START and table.start is None:
        raise InputError(
            f"The data end in {earliest - 1}, long ago. Add newer ones, or give --start."
        )
    if not 0 < end - start <= MOST_YEARS:
        raise InputError(
            f"A plan that starts in {start:g} must end from {start + 1:g} to "
            f"{start + MOST_YEARS:g}, not in {end:g}. It ends as that year begins."
        )
    return np.arange(int(start), int(end))


def each_year(given: float | tuple[float, ...], years: int, what: str) -> np.ndarray:
    if isinstance(given, tuple) and len(given) != years:
        raise InputError(f"The plan has {years} years, but there are {len(given)} {what}.")
    return np.broadcast_to(given, years).astype(float)


def _check_draws(table: ControlTable, fitted: FittedModel) -> None:
    if table.draws is None:
        return
    if table.draws < _FEWEST_DRAWS:
        raise InputError(f"A plan needs at least {_FEWEST_DRAWS} draws.")
    for column in fitted.draws.values():
        if table.draws > len(column):
            raise InputError(
                f"The result has {len(column)} draws, so a plan cannot use {table.draws}."
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class Setting:
    """The checked settings of a `[control]` table that say what the present course is."""

    fitted: FittedModel
    choices: Choices
    years: np.ndarray
    discount: float
    draws: int | None
    parameters: dict[str, float]
    cut: Cut | None
    funded: np.ndarray | None
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, fitted: FittedModel, table: ControlTable, choices: Choices) -> "Setting":
        _check_draws(table, fitted)
        discount = _DISCOUNT if table.discount is None else table.discount
        if not 0 <= discount < 1:
            raise InputError(f"The discount is a yearly rate, such as 0.03, not {discount:g}.")
        for key in table.changes:
            if base_name(key) in [each.name for each in choices.interventions]:
                raise InputError(
                    f"A plan chooses {key} itself, and so does a scenario. Bound it with --control "
                    f"{key}=0:HIGHEST, or give it in the file of scenarios."
                )
        fitted.model.replace(parameters=table.changes)  # which checks their names and bounds
        cut, parameters = cut_of(fitted, table.cut, table.changes)
        if cut and choices.is_whole_ledger:
            parameters.pop(fitted.planning.passed_on_parameter, None)
        elif cut:
            parameters |= as_parameter(fitted, cut)
            cut = None
        years, funded = _years(table, fitted.data_end), None
        if table.funded is not None:
            funded = each_year(table.funded, len(years), "amounts funded")
            if funded.min() < 0:
                raise InputError("`funded` is all the money for a year, so it cannot be negative.")
        return cls(
            fitted=fitted,
            choices=choices,
            years=years,
            discount=discount,
            draws=table.draws,
            parameters=parameters,
            cut=cut,
            funded=funded,
            warnings=(*choices.warnings, *doubts_of_share(fitted, table.cut)),
        )

    def outlook(self, *, will_search: bool, varied: Sequence[str] = ()) -> Outlook:
        return Outlook(
            self.fitted.model,
            self.fitted.draws,
            self.choices,
            years=self.years,
            discount=self.discount,
            parameters=self.parameters,
            cut=self.cut,
            count=self.draws,
            will_search=will_search,
            varied=varied,
        )

    def costing(self, outlook: Outlook, warnings: list[str]) -> dict[str, Any]:
        """The fields of a `Costing`."""
        fitted, every = self.fitted, (*self.warnings, *outlook.warnings, *warnings)
        return {
            "title": fitted.title,
            "outlook": outlook,
            "funded": self.funded,
            "level": fitted.study.level,
            "warnings": tuple(dict.fromkeys(filter(None, every))),
            "fit_warnings": fitted.warnings,
            "fit_converged": fitted.converged,
            "editions": fitted.inputs.figures.editions,
        }
