"""Running plans in a country's places, each as an epidemic of its own.

A place is run at the country's size, by the country's compiled code, and then scaled down: its
people and money by its population, and its cases and deaths to those that its fit gives it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import jax
import numpy as np

from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.schedules import constant_behind
from tbjax.core.values import Values
from tbjax.decisions.planning.outlook import Outlook
from tbjax.decisions.planning.present_course import balanced_sample
from tbjax.decisions.planning.projection import Projection
from tbjax.decisions.planning.valuation import Outcomes
from tbjax.runtime.threads import in_parallel
from tbjax.solvers.initial_value_problem import Drawn
from tbjax.xla.quick_jit import QuickJit

_BY_SERVICE = ("eligible", "reached", "spending")  # the outcomes that have an axis for that
_FURTHEST = 12.0  # the factor from the country's rates beyond which a place is only scaled


class Shares(NamedTuple):
    """Each place's share of the country's, by draw and place."""

    people: np.ndarray
    incidence: np.ndarray
    cases: np.ndarray
    deaths: np.ndarray
    prevalence: np.ndarray
    loss_factor: np.ndarray  # no share: its loss to follow-up, against the usual


class Places(NamedTuple):
    names: tuple[str, ...]
    is_planned: np.ndarray  # all are, but the rest of the country
    shares: Shares
    rows: np.ndarray  # of the country's draws, one for each of the shares'
    year: int  # for which the shares are forecast

    @property
    def planned(self) -> list[str]:
        return list(compress(self.names, self.is_planned))

    def planned_shares(self, name: str) -> np.ndarray:
        """One of the `shares`, as each planned place's mean part of all of theirs."""
        shares = getattr(self.shares, name).mean(axis=0)[self.is_planned]
        return shares / shares.sum()


class Relative(NamedTuple):
    """A place's rates for each head, and its loss to follow-up, as multiples of the country's."""

    incidence: Any
    cases: Any
    prevalence: Any
    loss: Any


InAPlace = Callable[[Values, Values, Relative], tuple[dict, dict]]


def _times(outcomes: Outcomes, weights: Outcomes) -> Outcomes:
    return jax.tree.map(np.multiply, outcomes, weights)


def _rows(tree: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda column: column[rows], tree)


class PlaceProjection(Projection):
    """Runs plans on one place's `draws`, and multiplies their outcomes by its `weights`."""

    def __init__(self, country: Projection, draws: Drawn, weights: Outcomes | None = None) -> None:
        self.plan_years, self.years = country.plan_years, country.years
        self.discounting, self.valuation = country.discounting, country.valuation
        self.runner, self.draws = country.runner, draws
        none = np.zeros((len(self.runner.names), self.plan_years))
        self.unscaled = super().run(none)
        self._last = none, self.unscaled
        self.scale_by(weights or jax.tree.map(np.ones_like, self.unscaled))

    def scale_by(self, weights: Outcomes) -> None:
        self.weights, self.unchanged = weights, _times(self.unscaled, weights)

    def run(self, added: np.ndarray) -> Outcomes:
        """The last plan's outcomes are kept, as a search and its caller both ask for them."""
        if not np.array_equal(added, self._last[0]):
            self._last = added.copy(), super().run(added)
        return _times(self._last[1], self.weights)

    def second_solve(self, added: np.ndarray) -> Outcomes | None:
        found = super().second_solve(added)
        return found and _times(found, _rows(self.weights, np.array(0)))

    def gradient(self, added: np.ndarray, weights: Outcomes) -> np.ndarray:
        return super().gradient(added, _times(weights, self.weights))

    @cached_property
    def indirect_slopes(self) -> np.ndarray:
        return super().indirect_slopes * self.weights.population.mean()

    def sampled(self, count: int) -> "PlaceProjection":
        """On a few draws that stand for all, scaled so that their means without a plan are the
        same."""
        numbers = [column for column in self.draws[0].values() if column.ndim == 1]
        dalys = self.unchanged.dalys.sum(axis=1)
        rows = balanced_sample(dalys, numbers, min(count, len(dalys)))[0]
        few = PlaceProjection(self, _rows(self.draws, rows), _rows(self.weights, rows))

        def correction(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
            whole, part = whole.mean(axis=0), part.mean(axis=0)
            return np.divide(whole, part, out=np.ones_like(part), where=part != 0)

        factors = jax.tree.map(correction, self.unchanged, few.unchanged)
        few.scale_by(
            _times(few.weights, factors._replace(**dict.fromkeys(_BY_SERVICE, factors.eligible)))
        )
        return few


@QuickJit
def _in_a_place(
    change: InAPlace, dynamics: Dynamics, start: Any, draws: Drawn, against: Relative
) -> Drawn:
    def one(parameters: dict, levels: dict, against: Relative) -> Drawn:
        p = dynamics.with_values(parameters, {}).parameters(start)
        factors, levels = change(Values(levels), p, against)
        keys = {constant_behind(name, parameters): factor for name, factor in factors.items()}
        return parameters | {key: parameters[key] * factor for key, factor in keys.items()}, levels

    return jax.vmap(one)(*draws, against)


def place_projections(outlook: Outlook, places: Places, change: InAPlace) -> list[PlaceProjection]:
    """One for each place that is planned for, on the draws of the country's outlook."""
    country, present = outlook.projection, outlook.present
    drawn = np.flatnonzero(outlook.forecast.solved)[outlook.course.sample]
    shares = _rows(
        places.shares, np.minimum(np.searchsorted(places.rows, drawn), len(places.rows) - 1)
    )

    def projection(place: int) -> PlaceProjection:
        own = Shares(*(each[:, place] for each in shares))
        rates = np.array([own.incidence, own.cases, own.prevalence]) / own.people
        rates *= np.clip(rates[0], 1 / _FURTHEST, _FURTHEST) / rates[0]
        against = Relative._make([*rates, own.loss_factor])
        ivp = country.runner.ivp
        draws = _in_a_place(change, ivp.dynamics, ivp.times[0], country.draws, against)
        found = PlaceProjection(country, jax.device_get(draws))
        ill = own.incidence[:, None] * present.incidence / found.unscaled.incidence
        dying = own.deaths[:, None] * present.deaths / found.unscaled.deaths
        by_people = jax.tree.map(lambda x: own.people[0] * x, found.weights)
        found.scale_by(
            by_people._replace(incidence=ill, dalys_after_illness=ill, deaths=dying, dalys=dying)
        )
        return found

    return in_parallel(projection, np.flatnonzero(places.is_planned).tolist())


class Together(Projection):
    """Several places as one projection. Its interventions are those of each place in turn, and its
    other outcomes are their sums."""

    def __init__(self, places: Sequence[PlaceProjection]) -> None:
        self.places, first = places, places[0]
        self.plan_years, self.years, self.discounting = (
            first.plan_years,
            first.years,
            first.discounting,
        )
        self.valuation = first.valuation.repeated(len(places))
        self.unchanged = self._joined([place.unchanged for place in places])

    @staticmethod
    def _joined(parts: Sequence[Outcomes]) -> Outcomes:
        summed = jax.tree.map(lambda *each: np.sum(each, axis=0), *parts)
        return summed._replace(
            **{name: np.hstack([getattr(part, name) for part in parts]) for name in _BY_SERVICE}
        )

    def by_place(self, array: np.ndarray, axis: int = 0) -> list[np.ndarray]:
        """Along the axis of interventions."""
        return np.split(array, len(self.places), axis=axis)

    def run_each(self, added: np.ndarray) -> list[Outcomes]:
        plans = list(zip(self.places, self.by_place(added), strict=True))
        return in_parallel(lambda each: each[0].run(each[1]), plans)

    def run(self, added: np.ndarray) -> Outcomes:
        return self._joined(self.run_each(added))

    def gradient(self, added: np.ndarray, weights: Outcomes) -> np.ndarray:
        plans = self.by_place(added)
        parts = {name: self.by_place(getattr(weights, name), axis=1) for name in _BY_SERVICE}

        def of_place(k: int) -> np.ndarray:
            own = weights._replace(**{name: each[k] for name, each in parts.items()})
            return self.places[k].gradient(plans[k], own)

        return np.vstack(in_parallel(of_place, range(len(plans))))

    @cached_property
    def indirect_slopes(self) -> np.ndarray:
        return np.hstack(in_parallel(lambda place: place.indirect_slopes, self.places))
