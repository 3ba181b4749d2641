"""Solving with the checked fixed step.

The steps are known beforehand, so they are a `scan`, which JAX differentiates in any mode and
which makes this the solver for reverse-mode gradients over many parameters.
"""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core import runge_kutta
from tbjax.core.counting import Counted, Solved
from tbjax.core.grid import Path, inside
from tbjax.core.merged import merged
from tbjax.core.runge_kutta import STAGE_TIMES, Leaves
from tbjax.core.status import Status
from tbjax.core.together import together
from tbjax.core.values import Values


def stage_inputs(counted: Counted, path: Path) -> tuple[jax.Array, dict[str, jax.Array]]:
    """The time of every stage of every step, and the varying parameters there. Evaluating
    schedules all at once keeps them out of the loop."""
    t0, t1 = path.nodes[:-1, None], path.nodes[1:, None]
    times = inside(t0 + STAGE_TIMES[None, :] * (t1 - t0), t0, t1, counted.dynamics.tick)
    return times, jax.vmap(jax.vmap(counted.dynamics.varying))(times)


def judged(ends: Leaves, ratios: jax.Array) -> Solved:
    # An unstable step overflows in the end, so the first step to fail names the cause.
    first = ratios[jnp.argmax(ratios > 1)]
    failure = jnp.where(jnp.isfinite(first), Status.INACCURATE, Status.NOT_FINITE)
    status = jnp.where(first > 1, failure, Status.OK).astype(int)
    return Solved(ends, status, jnp.asarray(len(ratios)), jnp.max(ratios))


def _slope(counted: Counted, t: Any, z: Leaves, varying: Any) -> Leaves:
    """One kernel for the slope, and one for its transpose."""
    constants, t, z, varying = together((counted.dynamics.constants, t, z, varying), forward=False)
    counted = eqx.tree_at(lambda c: c.dynamics.constants, counted, constants)
    return together(counted.slope(t, z, varying))


def _looped(counted: Counted, y0: Values, items: Any, rtol: Any, atol: Any) -> tuple[Any, Any]:
    z0 = counted.flat(counted.begin(y0))
    is_counter = np.arange(len(z0)) >= len(counted.dynamics.system.owners)

    @partial(jax.checkpoint, prevent_cse=False)
    def slope(given: Any, z: jax.Array) -> jax.Array:
        return counted.flat(_slope(counted, given[0], counted.leaves(z), given[1]))

    def advance(z: jax.Array, item: Any) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        h, reset, *inputs = item
        z = jnp.where(reset & is_counter, 0.0, z)
        z1, error = runge_kutta.looped_step(slope, z, h, inputs)
        return z1, (z1, runge_kutta.error_ratio((z,), (z1,), (error,), rtol, atol))

    return jax.lax.scan(advance, z0, items)[1]


def _unrolled(counted: Counted, y0: Values, items: Any, rtol: Any, atol: Any) -> tuple[Any, Any]:
    n, traced_once = counted.checked, jax.jit(partial(_slope, counted))

    # Recomputing a step in the backward pass is cheaper than storing all of its stages.
    @partial(jax.checkpoint, prevent_cse=False)
    def advance(z: Leaves, item: Any) -> tuple[Leaves, tuple[Leaves, jax.Array]]:
        h, reset, times, varying = item
        z = counted.reset(z, reset)

        def slope(i: int, z: Leaves) -> Leaves:
            return traced_once(times[i], z, {name: v[i] for name, v in varying.items()})

        z1, error, _ = runge_kutta.step(slope, z, h)
        return z1, (z1, runge_kutta.error_ratio(z[:n], z1[:n], error[:n], rtol, atol))

    return jax.lax.scan(advance, counted.begin(y0), items)[1]


def solve_fixed(counted: Counted, y0: Values, path: Path, *, rtol: Any, atol: Any) -> Solved:
    items = (jnp.diff(path.nodes), path.resets, *stage_inputs(counted, path))
    if counted.is_small:
        return judged(*_unrolled(counted, y0, items, rtol, atol))
    ends, ratios = merged(lambda: _looped(counted, y0, items, rtol, atol))
    return judged(counted.leaves(ends), ratios)
