"""A model, its observations and its unknowns as one pytree: what optimisers and samplers see.

Data, priors and fixed values are leaves, so one compilation serves every data set of a shape.
"""

import dataclasses
import enum
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.groups.entries import with_entries
from tbjax.core.solver_choice import FIXED, STIFF
from tbjax.core.strata import split_group
from tbjax.errors import InputError
from tbjax.inference.problem.link import Link
from tbjax.inference.problem.observation_model import ObservationModel
from tbjax.inference.problem.unknowns import Role, Unknowns
from tbjax.solvers.initial_value_problem import InitialValueProblem
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.speedups import merged

# Beyond this many unknowns a reverse-mode gradient, which needs the fixed step, is the cheaper.
FORWARD_MODE_LIMIT = 12
_NUDGE = 1e-7  # of `u`, for forward differences


class Objective(enum.StrEnum):
    LIKELIHOOD = "likelihood"
    LEAST_SQUARES = "least-squares"
    POSTERIOR = "posterior"


class Prediction(NamedTuple):
    """A flat array for all the series, one after another."""

    mu: jax.Array
    spread: jax.Array


class Evaluation(NamedTuple):
    """An objective about one point. The value is in units of log likelihood, to be minimised."""

    value: jax.Array
    log_likelihood: jax.Array  # for least squares, up to a constant
    gradient: jax.Array
    curvature: jax.Array  # Fisher's information, with the prior's for a posterior
    information: jax.Array  # the data's part of it
    prediction: Prediction
    status: jax.Array  # of the solve
    steps: jax.Array  # that it took
    exact: jax.Array  # whether the curvature is the Hessian itself, and positive definite


class Calibration(eqx.Module):
    """The objective of a fit, with its derivatives, as a function of the vector `u`."""

    ivp: InitialValueProblem
    series: tuple[ObservationModel, ...]
    unknowns: Unknowns
    objective: Objective = eqx.field(static=True)
    link: Link | None = None
    optimiser: Any = eqx.field(static=True, default=None)  # optax's; None is Levenberg-Marquardt

    def __check_init__(self) -> None:
        if self.objective != Objective.POSTERIOR and self.unknowns.is_step.any():
            raise InputError(
                f"A random walk is a prior, and a fit by {self.objective} uses none: the path "
                "would pass through every observation. Use objective='posterior', Laplace or "
                "NUTS, and compare models by 'loo'."
            )

    def with_step(self, step: float) -> "Calibration":
        return dataclasses.replace(self, ivp=self.ivp.using(FIXED, step))

    def with_rtol(self, rtol: float) -> "Calibration":
        return dataclasses.replace(
            self, ivp=dataclasses.replace(self.ivp, rtol=np.asarray(float(rtol)))
        )

    def stiff(self) -> "Calibration":
        return dataclasses.replace(self, ivp=self.ivp.using(STIFF))

    def dynamics(self, unknown: Mapping[str, Any]) -> Dynamics:
        """The model's dynamics with the unknowns' values in place."""
        dynamics, system = self.ivp.dynamics, self.ivp.dynamics.system
        tables: dict[Role, dict[str, Any]] = {Role.PARAMETER: {}, Role.INITIAL: {}}
        for item in self.unknowns.items:
            if item.role in tables:
                table, value = tables[item.role], unknown[item.name]
                name = split_group(item.name, system.strata)[0]
                if item.role == Role.PARAMETER:
                    whole = dynamics.constants[name]
                else:
                    whole = dynamics.initial_values.get(name, np.zeros(system.shapes[name]))
                table[name] = with_entries(table.get(name, whole), item.name, value, system.strata)
        dynamics = dynamics.with_values(tables[Role.PARAMETER], tables[Role.INITIAL])
        return (
            dynamics.with_values(*self.link(unknown, dynamics.constants)) if self.link else dynamics
        )

    def solve(self, u: jax.Array) -> tuple[Prediction, Trajectory]:
        """What the model expects of each observation at `u`, and the run that gave that."""
        unknown = self.unknowns.constrain(u)
        dynamics = self.dynamics(unknown)
        run = dataclasses.replace(self.ivp, dynamics=dynamics).run()
        mu = jnp.concatenate([series.expected(run, dynamics, unknown) for series in self.series])
        return Prediction(mu, jnp.concatenate([s.spreads(unknown) for s in self.series])), run

    @property
    def seen(self) -> jax.Array:
        return jnp.concatenate([series.seen for series in self.series])

    def by_series(self, flat: Any) -> list[Any]:
        """An array whose last axis runs over all observations, cut into one for each series."""
        parts, at = [], 0
        for series in self.series:
            parts.append(flat[..., at : at + series.values.shape[-1]])
            at += series.values.shape[-1]
        return parts

    def _each(self, prediction: Prediction) -> list[tuple[ObservationModel, Any, Any]]:
        return list(zip(self.series, *map(self.by_series, prediction), strict=True))

    def pointwise(self, prediction: Prediction) -> jax.Array:
        """Each observation's log likelihood; zero at gaps."""
        each, parts = self._each(prediction), {}
        # A family's density is slow to compile, so all its series share one call.
        for family in dict.fromkeys(series.family for series in self.series):
            members = [
                (series.values, jnp.where(series.seen, mu, 1.0), spread)
                for series, mu, spread in each
                if series.family is family
            ]
            density = family.log_density(*map(jnp.concatenate, zip(*members, strict=True)))
            parts[family] = iter(jax.lax.split(density, [len(values) for values, _, _ in members]))
        densities = [next(parts[series.family]) for series in self.series]
        return jnp.where(self.seen, jnp.concatenate(densities), 0.0)

    def _squares(self, prediction: Prediction) -> jax.Array:
        values = jnp.where(self.seen, jnp.concatenate([s.values for s in self.series]), 0.0)
        misfit = jnp.where(self.seen, values - prediction.mu, 0.0)
        # The floor keeps the logarithm finite for a perfect fit.
        return jnp.sum(misfit**2) + 1e-24 * jnp.sum(values**2) + 1e-300

    def _misfit(self, prediction: Prediction) -> jax.Array:
        if self.objective == Objective.LEAST_SQUARES:
            # The normal likelihood with its sigma profiled out: the same minimum, free of units.
            return 0.5 * jnp.sum(self.seen) * jnp.log(self._squares(prediction))
        return -jnp.sum(self.pointwise(prediction))

    def _penalty(self, u: jax.Array) -> jax.Array:
        return (
            -self.unknowns.log_prior(u) if self.objective == Objective.POSTERIOR else jnp.zeros(())
        )

    def value(self, u: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The objective, and the status of its solve."""
        prediction, run = self.solve(u)
        return self._misfit(prediction) + self._penalty(u), run.status

    @property
    def has_many_unknowns(self) -> bool:
        """Whether it is a posterior, solved in fixed steps, with too many unknowns for forward-mode
        derivatives."""
        many = self.unknowns.size > FORWARD_MODE_LIMIT
        return many and self.objective == Objective.POSTERIOR and bool(self.ivp.solver == FIXED)

    @property
    def has_large_system(self) -> bool:
        """Whether gradients are expensive. If so, the Hessian costs more to compile and run than it
        saves in steps, and the search makes do with Gauss-Newton's curvature."""
        return self.ivp.dynamics.system.is_large

    @property
    def has_many_weak_priors(self) -> bool:
        """Whether the data are expected to narrow few of the unknowns, so that the posterior bends
        in many directions and its mode lies to one side of its draws.

        The system's size stands in for this: it tells `programme`, of which it is true, from
        `natural-history`. It chooses the transport map, which changes no exact posterior.
        """
        return self.has_large_system

    def evaluate(self, u: jax.Array) -> Evaluation:
        """The objective about `u`: its value, its gradient and its curvature."""
        if self.has_many_unknowns and not self.has_large_system:
            return self._evaluate_by_differences(u)

        def predict(u: jax.Array) -> tuple[Prediction, Any]:
            prediction, run = self.solve(u)
            return prediction, (prediction, run.status, run.steps)

        jacobian = (
            _jacobian_by_differences
            if self.has_many_unknowns
            else partial(jax.jacfwd, has_aux=True)
        )
        slopes, (prediction, status, steps) = jacobian(predict)(u)
        misfit, pulls = jax.value_and_grad(self._misfit)(prediction)
        value = misfit
        gradient = pulls.mu @ slopes.mu + pulls.spread @ slopes.spread
        curvature = information = self._information(slopes, prediction)
        if self.objective == Objective.POSTERIOR:
            penalty, pull, bend = prior_penalty(self.unknowns, u)
            value, gradient, curvature = value + penalty, gradient + pull, information + bend
        return Evaluation(
            value=value,
            log_likelihood=-misfit,
            gradient=gradient,
            curvature=curvature,
            information=information,
            prediction=prediction,
            status=status,
            steps=steps,
            exact=jnp.asarray(False),
        )

    def _evaluate_by_differences(self, u: jax.Array) -> Evaluation:
        """One exact gradient at a time, at `u` and a nudge along each axis. That compiles far
        sooner than a Jacobian of many columns, and gives the Hessian as well."""

        def objective(u: jax.Array) -> tuple[jax.Array, Any]:
            prediction, run = self.solve(u)
            return self._misfit(prediction), (prediction, run.status)

        def at(u: jax.Array) -> tuple[Any, ...]:
            (misfit, (prediction, status)), pull = jax.value_and_grad(objective, has_aux=True)(u)
            penalty, prior_pull = jax.value_and_grad(self._penalty)(u)
            return (misfit + penalty, -misfit), status, (pull + prior_pull, prior_pull, prediction)

        (values, log_likelihoods), statuses, tables = jax.lax.map(
            lambda point: merged(lambda: at(point)), _nudged(u)
        )
        gradient, _, prediction = jax.tree.map(lambda rows: rows[0], tables)
        hessian, prior_hessian, slopes = jax.tree.map(_differences, tables)
        hessian = (hessian + hessian.T) / 2
        information = self._information(slopes, prediction)
        exact = jnp.isfinite(jnp.linalg.cholesky(hessian)).all()
        curvature = jnp.where(
            exact, hessian, information + _convex((prior_hessian + prior_hessian.T) / 2)
        )
        return Evaluation(
            value=values[0],
            log_likelihood=log_likelihoods[0],
            gradient=gradient,
            curvature=curvature,
            information=information,
            prediction=prediction,
            status=statuses.max(),
            steps=jnp.asarray(len(self.ivp.grid.nodes) - 1),
            exact=exact,
        )

    def _information(self, slopes: Prediction, prediction: Prediction) -> jax.Array:
        whitened = jnp.concatenate(
            [
                jnp.where(self.seen[:, None], slope / scale[:, None], 0.0)
                for slope, scale in zip(slopes, self._scales(prediction), strict=True)
            ]
        )
        return whitened.T @ whitened

    def departures(self, base: Prediction, mu: Any) -> np.ndarray:
        """How far rows of expected values lie from `base`, in standard errors; zero at gaps."""
        parts = []
        for (series, centre, spread), rows in zip(
            self._each(base), self.by_series(mu), strict=True
        ):
            moved = centre * np.log(rows / centre) if series.family.positive else rows - centre
            parts.append(np.where(series.seen, moved / series.family.scales(centre, spread)[0], 0))
        return np.concatenate(parts, axis=-1)

    def _scales(self, prediction: Prediction) -> list[jax.Array]:
        if self.objective == Objective.LEAST_SQUARES:
            sigma = jnp.sqrt(self._squares(prediction) / jnp.sum(self.seen))
            return [jnp.full(prediction.mu.shape, sigma)] * 2
        pairs = [series.family.scales(mu, spread) for series, mu, spread in self._each(prediction)]
        return [jnp.concatenate(side) for side in zip(*pairs, strict=True)]


def prior_penalty(unknowns: Unknowns, u: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The priors' negative log density at `u`, with its gradient and its curvature."""

    def penalty(u: jax.Array) -> jax.Array:
        return -unknowns.log_prior(u)

    return *jax.value_and_grad(penalty)(u), _convex(jax.hessian(penalty)(u))


def _nudged(u: jax.Array) -> jax.Array:
    """`u`, and then a nudge from it along each axis."""
    return u[None, :] + _NUDGE * jnp.eye(len(u) + 1, len(u), -1)


def _differences(rows: jax.Array) -> jax.Array:
    """The Jacobian of what was found at the points `_nudged`."""
    return (rows[1:] - rows[:1]).T / _NUDGE


def _jacobian_by_differences(function: Callable[[jax.Array], Any]) -> Callable[[jax.Array], Any]:
    """As `jax.jacfwd` with `has_aux`, but it compiles the function alone. A fixed step makes a
    solve smooth to roundoff, so the differences are good to about seven digits."""

    def jacobian(u: jax.Array) -> tuple[Any, Any]:
        values, others = jax.lax.map(lambda point: merged(lambda: function(point)), _nudged(u))
        return jax.tree.map(_differences, values), jax.tree.map(lambda rows: rows[0], others)

    return jacobian


def _convex(hessian: jax.Array) -> jax.Array:
    """A heavy-tailed prior bends the wrong way far out, which would turn a step uphill."""
    return hessian - 2 * jnp.diag(jnp.minimum(jnp.diag(hessian), 0.0))
