"""The state that a population settles in without infection."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.autonomous import AutonomousSystem, earlier, susceptible_pools
from tbjax.core.dependence import counters
from tbjax.core.dynamics import Dynamics
from tbjax.core.values import Values
from tbjax.solvers.steady_state import Steady, steady_state


def _uninfected(autonomous: AutonomousSystem, y: Values) -> jax.Array:
    """The population of `y` with the infected and the recovered put back among the susceptible."""
    levels = dict(y)
    for name, pools in susceptible_pools(autonomous.system, autonomous.infected_names).items():
        levels[name] = jnp.zeros_like(y[name])
        by_group = all(y[pool].shape == y[name].shape for pool in pools)
        # Empty pools share equally. The floor is a choice, not a sum, to keep derivatives finite.
        size = sum(y[pool] if by_group else jnp.sum(y[pool]) for pool in pools)
        weights = [jnp.where(size > 0, y[pool], 1.0) for pool in pools]
        total = sum(weight if by_group else jnp.sum(weight) for weight in weights)
        for pool, weight in zip(pools, weights, strict=True):
            levels[pool] += (y[name] if by_group else jnp.sum(y[name])) * (weight / total)
    return autonomous.system.flatten(autonomous.system.state(levels.values()))


def disease_free_state(autonomous: AutonomousSystem, dynamics: Dynamics, start: Any) -> Steady:
    """The state that the initial population settles in without infection. If none is steady, it
    is that population itself."""
    x0 = _uninfected(autonomous, dynamics.initial_state(start))
    counting = np.isin(autonomous.system.owners, list(counters(autonomous.system, autonomous.p)))
    free = np.flatnonzero(~autonomous.infected & ~counting)  # a count of deaths never comes to rest
    if free.size == 0:
        return Steady(x0, jnp.asarray(True), jnp.asarray(0))

    def field(z: jax.Array) -> jax.Array:
        return autonomous.field(x0.at[free].set(z))[free]

    if autonomous.system.delays:
        history = earlier(dynamics, start)
        drift = autonomous.drift(x0, lambda ago: _uninfected(autonomous, history(ago)))
        steady = steady_state(field, x0[free], lambda z: drift(x0.at[free].set(z))[free])
    else:
        steady = steady_state(field, x0[free])
    settled = jnp.where(steady.found, steady.state, x0[free])
    return steady._replace(state=x0.at[free].set(settled))
