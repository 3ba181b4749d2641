"""Checking a user's model, observations and priors, and building their `Calibration`."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np
import numpyro.distributions as dist

from tbjax.core.groups.entries import entries_of
from tbjax.core.labels import named_choices
from tbjax.core.lookup import group_labels, labelled_prior
from tbjax.core.model import Model
from tbjax.core.names import base_name, has_group
from tbjax.core.optimiser_choice import checked_optimiser
from tbjax.core.parameter import RATE
from tbjax.core.solver_choice import FIXED
from tbjax.core.sources import Source
from tbjax.core.strata import split_group
from tbjax.errors import InputError, unknown_name
from tbjax.inference.priors.pooled import refuse_pooling
from tbjax.inference.problem.calibration import FORWARD_MODE_LIMIT, Calibration, Objective
from tbjax.inference.problem.drift import DriftLink, with_drift
from tbjax.inference.problem.linearisation import linearised
from tbjax.inference.problem.link import Link, Linked, model_at, model_draws
from tbjax.inference.problem.observation_model import ObservationModel, counted_name, solve_times
from tbjax.inference.problem.observed import Observed
from tbjax.inference.problem.padding import padded_ivp, padded_series
from tbjax.inference.problem.unknowns import Role, Unknown, Unknowns
from tbjax.solvers.checks.plausibility import check_values
from tbjax.solvers.initial_value_problem import RTOL, InitialValueProblem
from tbjax.solvers.step_size import passing_step
from tbjax.solvers.stiffness import may_be_stiff, stiff_is_better

Estimate = Mapping[str, Any] | Sequence[str]

# A walk brings dozens of unknowns, and the usual tolerance would spend sixteen times the steps on
# digits far below its uncertainty. The error estimate is cautious: in `china-age` this leaves an
# error of 1e-7, and the second solve still checks every result.
_WALK_RTOL = 1e-3
_WALK_MARGIN = 4  # by which the first, level path must pass
_LONGEST_STABLE = 2.0  # step, in the model's shortest time scale


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem that is ready to fit: its `Calibration`, and what is needed to report on it in the
    user's terms."""

    model: Model  # dated, with the fixed values in place
    observed: tuple[Observed, ...]
    calibration: Calibration
    guess: np.ndarray  # the first start, as `u`
    rtol: float  # given or default, before any loosening for a fixed step
    place: str | None = None  # its name, if it is one of several data sets fitted together
    common: frozenset[str] = frozenset()  # the unknowns that it shares or pools with the others

    @property
    def unknowns(self) -> Unknowns:
        return self.calibration.unknowns

    @property
    def step(self) -> float | None:
        """The length of the fixed step; None for any other solver."""
        ivp = self.calibration.ivp
        return float(ivp.step) if ivp.solver == FIXED else None

    def by_series(self, flat: Any) -> list[Any]:
        """As the calibration's, without the padding that gives several data sets one shape."""
        parts = zip(self.calibration.by_series(flat), self.observed, strict=True)
        return [part[..., : len(series.times)] for part, series in parts]

    def require_alone(self, what: str) -> None:
        """Refuse `what`, which would leave out the other data sets, if there are any."""
        if self.place is not None:
            raise InputError(
                f"{what} cannot be had for {self.place!r}, which was fitted together with other "
                "data sets. Fit it alone."
            )

    def model_at(self, values: Mapping[str, Any]) -> Model:
        """The model with values of the unknowns in place."""
        return model_at(self.model, self._own(values), self.calibration.link)

    def model_draws(self, draws: Mapping[str, np.ndarray], seed: int) -> dict[str, np.ndarray]:
        """Draws of the unknowns, along one axis, as draws of the model's own values."""
        return model_draws(self.model, self._own(draws), self.calibration.link, seed)

    def reported(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The `values` to show: all but the steps of random walks, which mean something only as a
        path."""
        return {x.name: values[x.name] for x in self.unknowns.items if not x.step_size}

    def _own(self, values: Mapping[str, Any]) -> dict[str, Any]:
        own = (Role.PARAMETER, Role.INITIAL, Role.LINKED)
        return {x.name: values[x.name] for x in self.unknowns.items if x.role in own}


def _priors(model: Model, estimate: Estimate) -> dict[str, Any]:
    given = named_choices(estimate, "`estimate`")
    names = list(given)
    if isinstance(estimate, Linked):
        return {name: estimate[name] for name in names if name not in estimate.link.names}
    if not names:
        raise InputError("`estimate` must name at least one parameter.")
    priors = {}
    for key in names:
        name = split_group(key, model.strata)[0]
        if name not in model.parameters and name not in model.compartments:
            raise unknown_name("parameter", name, [*model.parameters, *model.compartments])
        if name != key and name in names:
            raise InputError(f"{name!r} is to be estimated both whole and as {key!r}.")
        prior = given[key]
        if prior is None and name in model.parameters:
            prior = model.parameters[name].prior
        if prior is None:
            raise InputError(
                f"{key!r} has no prior. Give one, as in estimate={{{key!r}: dist.LogNormal(0, 1)}}."
            )
        refuse_pooling(prior, repr(key))
        priors[key] = prior
    labels = [label for key in names for label in group_labels(model, key)]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"{twice[0]!r} is to be estimated under two names. Keep one.")
    return priors


def _model_unknown(model: Model, key: str, prior: Any) -> tuple[Unknown, np.ndarray]:
    """An unknown of the model, and its present value."""
    name = split_group(key, model.strata)[0]
    if name in model.parameters:
        role = Role.PARAMETER
        value = model.parameters[name].value
        bounds = model.parameters[name].bounds
        if callable(value):
            raise InputError(
                f"{name!r} varies in time, so it has no one value to estimate. Estimate constants "
                "that its schedule names, as in tb.Steps(['change'], ['before', 'after'])."
            )
    else:
        role = Role.INITIAL
        value = model.initial[name]
        bounds = RATE if model.infected else None
    value = np.asarray(value)[entries_of(key, np.shape(value), model.strata).where]
    prior = labelled_prior(model, key, prior)
    return Unknown.declare(key, role, value.shape, prior, bounds), value


def _linked_unknown(link: Link, name: str, prior: Any) -> Unknown:
    step_size = link.step_sizes.get(name) if isinstance(link, DriftLink) else None
    unknown = Unknown.declare(name, Role.LINKED, prior.shape(), prior)
    return dataclasses.replace(unknown, step_size=step_size)


def _series_unknowns(
    observed: Observed, series: ObservationModel, objective: Objective
) -> list[Unknown]:
    found = []
    if series.spread_from and objective != Objective.LEAST_SQUARES:
        prior = observed.noise.spread(observed.values)
        found.append(Unknown.declare(series.spread_from, Role.NOISE, (), prior, RATE))
    if isinstance(observed.reporting, dist.Distribution) and series.reporting_from:
        found.append(
            Unknown.declare(series.reporting_from, Role.REPORTING, (), observed.reporting, RATE)
        )
    if error := observed.persistent_error:
        prior = error.prior
        found.append(Unknown.declare(observed.error_name, Role.ERROR, prior.shape(), prior))
    return found


def _first_start(model: Model, unknowns: Unknowns, values: Mapping[str, Any]) -> np.ndarray:
    """The model's own values, or the prior's median where a value is not inside the prior."""
    for item in unknowns.items:
        parameter = model.parameters.get(split_group(item.name, model.strata)[0])
        if item.role == Role.PARAMETER and parameter and parameter.source == Source.USER:
            value = values[item.name]
            if np.any((value < item.lower) | (value > item.upper)):
                raise InputError(
                    f"The start {item.name} = {value} lies outside its prior, which runs from "
                    f"{np.min(item.lower):g} to {np.max(item.upper):g}. Change one of them."
                )
    return np.nan_to_num(unknowns.free(values), nan=0.0, posinf=0.0, neginf=0.0)


def with_first_step(calibration: Calibration, *, loosen: bool) -> Calibration:
    """The problem with the fixed step that its fit begins with, which passes with a margin; or with
    the stiff solver, if that is better. To `loosen` is to check the step to `_WALK_RTOL`."""
    ivp = calibration.ivp
    if loosen:
        trial = calibration.with_rtol(_WALK_RTOL / _WALK_MARGIN).ivp
        step, run = passing_step(trial, first=_LONGEST_STABLE)
        fixed = calibration.with_rtol(_WALK_RTOL)
    else:
        passing, run = passing_step(ivp)
        step, fixed = passing / 2, calibration
    if may_be_stiff(ivp, run.status, run.steps):
        stiff = calibration.stiff()
        if stiff_is_better(ivp, run, stiff.ivp.run()):
            return stiff
    shortest = float(ivp.times[-1] - ivp.grid.nodes[0]) / ivp.max_steps
    step = max(step, math.nextafter(shortest, math.inf))
    return fixed.with_step(step)


def checked_objective(objective: str) -> Objective:
    objectives = [each.value for each in Objective]
    if objective not in objectives:
        raise unknown_name("objective", objective, objectives)
    return Objective(objective)


def checked_series(observed: Observed | Sequence[Observed]) -> tuple[Observed, ...]:
    if isinstance(observed, Mapping):
        raise InputError(
            "The observations must be a list of one or more tb.Observed. Only tb.fit, tb.laplace "
            "and tb.sample take several data sets by name."
        )
    observed = tuple(observed) if isinstance(observed, Iterable) else (observed,)
    if not observed or not all(isinstance(series, Observed) for series in observed):
        raise InputError("The observations must be a list of one or more tb.Observed.")
    names = [series.name for series in observed]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two series are called {twice[0]!r}. Give each its own `name`.")
    return observed


def prepare(
    model: Model,
    observed: Observed | Sequence[Observed],
    estimate: Estimate,
    *,
    objective: str,
    step: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    padded: bool = False,
    optimiser: Any = None,
    place: str | None = None,
) -> Setup:
    """Check the arguments of `fit`, and join them as a `Setup`.

    A `step` or an `rtol` that is None is chosen here. With `padded`, data sets of similar length
    get one shape, and so share compiled code. A `place` is one of several data sets, for which the
    step, and whether there are data enough, are settled together afterwards.
    """
    objective = checked_objective(objective)
    observed = checked_series(observed)
    for one in observed:
        refuse_pooling(one.noise.given, f"The noise of {one.name!r}")
        refuse_pooling(one.reporting, f"The reporting of {one.name!r}")

    observed = padded_series(observed) if padded else observed
    flows = [name for series in observed if (name := counted_name(model, series))]
    times = solve_times(observed, model.start)
    model = model.replace(start=times[0]) if model.start is None else model
    model, estimate = with_drift(model, observed, estimate)
    pairs = [_model_unknown(model, key, prior) for key, prior in _priors(model, estimate).items()]
    values = {item.name: value for item, value in pairs}
    # One group of a level is estimated within the whole level, so that must be there to change.
    partial = {base_name(x.name) for x, _ in pairs if x.role == Role.INITIAL and has_group(x.name)}
    absent = partial - model.dynamics().initial_values.keys()
    free = {base_name(x.name) for x, _ in pairs if x.role == Role.PARAMETER}
    stepped = model.replace(step=step)
    may_loosen = rtol is None
    rtol = RTOL if rtol is None else rtol
    ivp = InitialValueProblem.prepare(stepped, times, free=free, flows=flows, rtol=rtol, atol=atol)
    check_values(model, ivp.dynamics, model.start, times[-1])
    if absent:
        blank = {name: np.full(model.system.shapes[name], np.nan) for name in absent}
        ivp = eqx.tree_at(lambda p: p.dynamics, ivp, ivp.dynamics.with_values({}, blank))

    series = tuple(ObservationModel.from_observed(one, model, times) for one in observed)
    items = [item for item, _ in pairs]
    link = estimate.link if isinstance(estimate, Linked) else None
    if link:
        assert isinstance(estimate, Mapping)
        items[:0] = [_linked_unknown(link, name, estimate[name]) for name in link.names]
    in_model = sum(item.size for item in items)
    for one, observation_model in zip(observed, series, strict=True):
        items += _series_unknowns(one, observation_model, objective)
    if len({item.name for item in items}) < len(items):
        raise InputError("A series' noise has the name of a parameter. Give the series a `name`.")
    unknowns = Unknowns.standardise(items, values)
    calibration = Calibration(ivp, series, unknowns, objective, link, checked_optimiser(optimiser))
    if not isinstance(model.solver, str):
        model = stepped  # one of diffrax's solvers needs its step in all that follows a fit
    if place is not None:
        guess = _first_start(model, unknowns, values)
        return Setup(model, observed, calibration, guess, rtol, place)
    count = sum(one.count for one in observed)
    if objective != Objective.POSTERIOR and count < unknowns.size:
        raise InputError(
            f"Too few data: {count} observed for {unknowns.size} unknowns "
            f"({', '.join(item.name for item in items)}). Estimate fewer, or add data."
        )

    # Reverse mode needs the fixed step, which cannot locate a switch on the state.
    in_reverse = in_model > FORWARD_MODE_LIMIT and ivp.is_automatic and not ivp.dynamics.switches
    if (ivp.solver == FIXED and ivp.step is None) or in_reverse:
        loosen = may_loosen and unknowns.is_step.any()
        calibration = with_first_step(calibration, loosen=bool(loosen))
    if padded:
        calibration = dataclasses.replace(calibration, ivp=padded_ivp(calibration.ivp))
    guess = _first_start(model, unknowns, values)
    if unknowns.is_step.any() and unknowns.is_spread.any():
        calibration = linearised(calibration, guess, centred=False)
    return Setup(model, observed, calibration, guess, rtol)
