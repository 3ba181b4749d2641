"""The joint posterior of all the places, in variables that are about standard normal.

Centred effects suit strong data and non-centred ones weak data, and places may have either. So
each place's effects are measured from where its linearised model puts them given the
hyperparameters, in units of their width there. That is the partially non-centred form of
Papaspiliopoulos, Roberts and Sköld (2007), and changes no posterior. A place's noise comes first,
since the width of the rest depends on it.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from tbjax.inference.pooling.hierarchy import Hierarchy
from tbjax.inference.pooling.newton import take
from tbjax.inference.pooling.search import PooledSearch
from tbjax.inference.pooling.setup import PooledSetup
from tbjax.inference.pooling.stack import Stack, evaluate_stack, separate_priors
from tbjax.inference.problem.calibration import Calibration
from tbjax.inference.problem.linearisation import raw_residuals
from tbjax.inference.problem.unknowns import Role
from tbjax.inference.transport_map import whitening
from tbjax.runtime.record import record

_NUDGE = 1e-4  # of `u`, for central differences
_LEAST_CURVATURE = 1e-2  # of a separate effect: none is wider than ten priors


@record
class Linearised:
    """A place about its mode `u`. Its data count through their `slopes`, since their weights change
    with the noise; the `gradient` and `curvature` are of the noise and the separate priors."""

    u: Any
    mu: Any
    residuals: Any
    slopes: Any
    gradient: Any
    curvature: Any


def _weights(calibration: Calibration, mu: Any, spreads: Any) -> jax.Array:
    parts = zip(calibration.series, calibration.by_series(mu), spreads, strict=True)
    scales = jnp.concatenate([x.family.scales(own, spread)[0] for x, own, spread in parts])
    return jnp.where(calibration.seen, scales**-2.0, 0.0)


def _is_noise(hierarchy: Hierarchy) -> np.ndarray:
    return hierarchy.marks([x.name for x in hierarchy.unknowns.items if x.role == Role.NOISE])


def _linearised(setup: PooledSetup, stack: Stack, found: PooledSearch) -> Linearised:
    """With a row for each place of the stack."""
    u, likelihood = found.modes.u[stack.places], take(found.modes.at, stack.places)
    count, size = u.shape
    nudges = _NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    points = (u[:, None] + nudges)[..., stack.columns].reshape(-1, len(stack.columns))
    prediction = evaluate_stack(stack, np.repeat(np.arange(count), len(nudges)), points).prediction
    mu, spread = (np.asarray(x).reshape(count, len(nudges), -1) for x in prediction)
    above, below = np.split(mu[:, 1:], 2, axis=1)
    slopes = np.nan_to_num(above - below).mT / (2 * _NUDGE)

    calibrations = [setup.setups[i].calibration for i in stack.places]
    seen = np.concatenate([series.seen for series in stack.arrays.series], axis=1)
    mu = np.where(seen, mu[:, 0], 1.0)
    residuals = np.where(seen, list(map(raw_residuals, calibrations, mu, spread[:, 0])), 0.0)
    weights = np.array(
        [
            _weights(c, x, c.by_series(s))
            for c, x, s in zip(calibrations, mu, spread[:, 0], strict=True)
        ]
    )
    is_noise = _is_noise(setup.hierarchy)
    of_model = likelihood.information * np.outer(~is_noise, ~is_noise)
    is_separate = setup.hierarchy.marks(setup.hierarchy.separate)
    return Linearised(
        u=u,
        mu=mu,
        residuals=residuals,
        slopes=slopes,
        gradient=likelihood.gradient + np.einsum("pn,pni->pi", weights * residuals, slopes),
        curvature=likelihood.curvature - of_model + _LEAST_CURVATURE * np.diag(is_separate),
    )


def _effects(
    hierarchy: Hierarchy, stack: Stack, calibration: Calibration, line: Linearised, h: Any, z: Any
) -> tuple[jax.Array, jax.Array]:
    """One place's effects, and the log determinant of their derivative in `z`."""
    local, precision = hierarchy.local, hierarchy.precision(h)
    is_noise = _is_noise(hierarchy)[local]
    gap = hierarchy.placement @ h - line.u
    gradient = (line.gradient + line.curvature @ gap)[local]
    curvature = line.curvature[np.ix_(local, local)] + jnp.diag(precision)

    of_noise = jnp.where(is_noise, jnp.diag(curvature), 1.0)
    noise = jnp.where(is_noise, z / jnp.sqrt(of_noise) - gradient / of_noise, 0.0)
    values = calibration.unknowns.constrain(hierarchy.at(h, noise)[np.array(stack.columns)])
    weights = _weights(calibration, line.mu, [x.spreads(values) for x in calibration.series])

    weighted = line.slopes[:, local].T * weights[None, :]
    gradient += weighted @ (line.slopes @ gap - line.residuals)
    curvature += weighted @ line.slopes[:, local]
    root = jnp.linalg.cholesky(jnp.where(np.outer(~is_noise, ~is_noise), curvature, np.eye(len(z))))
    rest = solve_triangular(root.T, z - solve_triangular(root, gradient, lower=True))
    log_det = -jnp.sum(jnp.log(of_noise)) / 2 - jnp.sum(jnp.log(jnp.diag(root)))
    return jnp.where(is_noise, noise, rest), log_det


class PooledTarget(eqx.Module):
    """Its vector `w` is the whitened hyperparameters, then each place's standardised effects."""

    hierarchy: Hierarchy
    stacks: tuple[Stack, ...]
    lines: tuple[Linearised, ...]
    centre: Any
    axes: Any

    @classmethod
    def about(cls, found: PooledSearch, setup: PooledSetup) -> "PooledTarget":
        lines = tuple(_linearised(setup, stack, found) for stack in setup.stacks)
        return cls(
            setup.hierarchy, setup.stacks, lines, found.best.u, whitening(found.best.curvature)
        )

    @property
    def has_large_system(self) -> bool:
        return any(stack.rest.has_large_system for stack in self.stacks)

    def _each_place(self, function: Callable[..., Any], w: jax.Array) -> tuple[jax.Array, Any]:
        """`h`, and `function(stack, calibration, h, effects, log_det)` of the places in order."""
        size, order = len(self.centre), jnp.concatenate([x.places for x in self.stacks])
        h = self.centre + self.axes @ w[:size]
        z = w[size:].reshape(len(order), len(self.hierarchy.local))
        found, first = [], 0
        for stack, lines in zip(self.stacks, self.lines, strict=True):

            def one(
                arrays: Calibration, line: Linearised, z: jax.Array, stack: Stack = stack
            ) -> Any:
                calibration = eqx.combine(arrays, stack.rest)
                return function(
                    stack, calibration, h, *_effects(self.hierarchy, stack, calibration, line, h, z)
                )

            found.append(jax.vmap(one)(stack.arrays, lines, z[first : first + len(stack.places)]))
            first += len(stack.places)
        return h, jax.tree.map(lambda *parts: jnp.concatenate(parts), *found)

    def value(self, w: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The negative log density, and the worst status of the solves."""
        hierarchy = self.hierarchy

        def of_place(
            stack: Stack, calibration: Calibration, h: Any, effects: Any, log_det: Any
        ) -> Any:
            u = hierarchy.at(h, effects)[np.array(stack.columns)]
            misfit, status = calibration.value(u)
            separate, pick = separate_priors(calibration.unknowns, stack.separate)
            is_blank = ~hierarchy.is_pooled & ~np.isin(hierarchy.local, stack.columns)
            squares = (hierarchy.precision(h) + is_blank) * effects**2
            population = jnp.sum(squares - hierarchy.log_precision(h)) / 2
            return misfit + population - separate.log_prior(pick @ u) - log_det, status

        h, (values, statuses) = self._each_place(of_place, w)
        return jnp.sum(values) - hierarchy.hyper.log_prior(h), jnp.max(statuses)

    def unknowns(self, w: jax.Array) -> tuple[jax.Array, jax.Array]:
        """`h`, and `u` with a row for each place."""
        h, effects = self._each_place(lambda stack, calibration, h, effects, log_det: effects, w)
        order = jnp.argsort(jnp.concatenate([x.places for x in self.stacks]))
        return h, self.hierarchy.at(h[None], effects[order])
