"""Pontryagin's forward-backward sweep, with adjoints from the differentiated Hamiltonian.

It shares neither derivatives nor an optimiser with the direct method: the state is taken forward,
the continuous adjoint equations back, and the Hamiltonian is minimised at each time.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.control import costs
from tbjax.core.control.problem import ControlProblem
from tbjax.core.equations.dynamics import Dynamics
from tbjax.decisions.control.layout import ControlLayout, by_parameter
from tbjax.decisions.control.mesh import nearest
from tbjax.decisions.control.outcomes import OutcomeFunctional, Outcomes
from tbjax.decisions.control.result import Attempt
from tbjax.decisions.control.rk4 import stage_times, step
from tbjax.errors import InputError
from tbjax.xla.quick_jit import QuickJit
from tbjax.xla.speedups import merged

TOLERANCE = 1e-6
_ROUGH = 1e-3  # near enough to start another mesh from
_MEMORY = 10  # a sweep may cost more than the last, but not more than all of this many
_COST_NOISE = 1e-7  # of the cost's size: a rise that is not held against a sweep
_LEAST_SHARE = 1e-12  # of the way to the minimiser; below it the sweep has stalled
_REACH = 10  # the longest move, in a control's size
_COORDINATE_PASSES = 50  # where the Hamiltonian couples the controls


class SweepRefusedError(InputError):
    """The sweep does not apply to this problem; the direct method does."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"The sweep cannot handle {reason}. Use the method 'direct'.")
        self.reason = reason


def require_applicable(problem: ControlProblem, has_draws: bool) -> None:
    for present, reason in (
        (problem.budgeted, "a budget"),
        (problem.max_growth, "a limit on growth"),
        (problem.change_every, "controls that are held level between changes"),
        (has_draws, "draws"),
        (problem.model.events, "events"),
    ):
        if present:
            raise SweepRefusedError(reason)


class SweepResult(NamedTuple):
    cost: Any
    size: Any
    slope: Any  # of the Hamiltonian in the controls, at each row
    curvature: Any


def _sweep(
    functional: OutcomeFunctional, dynamics: Dynamics, nodes: Any, rows: Any, staged: Any, u: Any
) -> SweepResult:
    system, shapes, terminal = dynamics.system, functional.shapes, functional.terminal

    @jax.jit
    def field(t: Any, y: Any, u: Any) -> Any:
        p = dynamics.parameters(t, dynamics.varying(t) | by_parameter(shapes, u))
        rates = dynamics.rates(t, system.state(y), p)
        return tuple(system.change(rates)), rates[costs.COST]

    @jax.jit
    def hamiltonian(t: Any, y: Any, u: Any, adjoint: Any) -> Any:
        change, cost = field(t, y, u)
        return cost + sum(jnp.sum(a * b) for a, b in zip(adjoint, change, strict=True))

    lengths, times = jnp.diff(nodes), stage_times(nodes, dynamics.tick)

    def forward(y: Any, item: Any) -> Any:
        h, t, u = item
        y1, cost = step(lambda i, z: field(t[i], z[0], u[i]), (y, 0.0), h)
        return y1, (y, y1, cost)

    first = tuple(dynamics.initial_state(nodes[0]))
    last, (before, after, running) = jax.lax.scan(forward, first, (lengths, times, staged))

    def final(y: Any) -> Any:
        p = dynamics.parameters(nodes[-1])
        return costs.final_cost(terminal, dict(shapes), nodes[-1], system.state(y), p)

    def halfway(h: Any, t: Any, u: Any, y0: Any, y1: Any) -> Any:
        ends = field(t[0], y0, u[0])[0], field(t[2], y1, u[2])[0]
        return jax.tree.map(lambda a, b, p, q: (a + b) / 2 + h * (p - q) / 8, y0, y1, *ends)

    def backward(adjoint: Any, item: Any) -> Any:
        h, t, u, states = item

        def slope(i: int, adjoint: Any) -> Any:
            return jax.grad(hamiltonian, 1)(t[2 - i], states[2 - i], u[2 - i], adjoint)

        earlier = step(slope, adjoint, h)
        return earlier, earlier

    ending, closing = jax.value_and_grad(final)(last)
    states = (before, jax.vmap(halfway)(lengths, times, staged, before, after), after)
    _, adjoints = jax.lax.scan(backward, closing, (lengths, times, staged, states), reverse=True)

    at, t = rows
    y, adjoint = jax.tree.map(
        lambda a, b: jnp.concatenate([a, b[None]])[at], (before, adjoints), (last, closing)
    )

    def gradient_twice(*row: Any) -> Any:
        """Once to be differentiated again, and once to be kept."""
        gradient = jax.grad(hamiltonian, 2)(*row)
        return gradient, gradient

    curvature, slope = jax.vmap(jax.jacfwd(gradient_twice, 2, has_aux=True))(t, y, u, adjoint)
    return SweepResult(
        cost=running.sum() + ending,
        size=jnp.abs(running).sum() + jnp.abs(ending),
        slope=slope,
        curvature=curvature,
    )


@QuickJit
def _compiled_sweep(*arguments: Any) -> SweepResult:
    return merged(lambda: _sweep(*arguments))


def _minimiser(u: np.ndarray, swept: SweepResult, layout: ControlLayout) -> np.ndarray:
    """At each time, the controls within bounds that minimise the Hamiltonian's quadratic
    expansion, found one control at a time. Where it is not convex they just go downhill."""
    reach = _REACH * layout.units(u)
    lower, upper = np.maximum(layout.lower - u, -reach), np.minimum(layout.upper - u, reach)
    diagonal = np.einsum("rjj->rj", swept.curvature)
    coupled = np.count_nonzero(swept.curvature) > np.count_nonzero(diagonal)
    move = np.zeros_like(u)
    for _ in range(_COORDINATE_PASSES if coupled else 1):
        for j in np.flatnonzero(layout.free):
            slope = swept.slope[:, j] + np.sum(swept.curvature[:, j] * move, axis=1)
            divisor = np.maximum(diagonal[:, j], np.abs(slope) / (2 * reach[j]) + 1e-300)
            move[:, j] = np.clip(move[:, j] - slope / divisor, lower[:, j], upper[:, j])
    return np.clip(u + move, layout.lower, layout.upper)


class ForwardBackwardSweep:
    def __init__(self, outcomes: Outcomes) -> None:
        self.outcomes = outcomes
        self.layout = outcomes.prepared.layout
        times, nodes = outcomes.mesh.times, outcomes.nodes
        rows = nearest(nodes, times), times
        self._sweep = _compiled_sweep.given(outcomes.functional, outcomes.ivp.dynamics, nodes, rows)

    def __call__(self, u: np.ndarray) -> SweepResult:
        return SweepResult(*map(np.asarray, self._sweep(self.outcomes.staged(u), u)))

    def first_guess(self) -> np.ndarray:
        layout = self.layout
        guesses = [np.tile(guess, (self.outcomes.mesh.rows, 1)) for guess in layout.guesses()]
        trials = [self(guess) for guess in guesses]
        usable = [i for i, trial in enumerate(trials) if _is_finite(trial)]
        if not usable:
            return guesses[0]
        moved = np.any([trials[i].slope != 0 for i in usable], axis=(0, 1))
        curved = [np.einsum("rjj->rj", trials[i].curvature) > 0 for i in usable]
        straight = moved & layout.free & ~np.any(curved, axis=(0, 1))
        for key, at in layout.positions.items():
            if straight[at].any():
                raise SweepRefusedError(
                    f"a cost that is linear or concave in {key!r}, whose best value jumps"
                )
        return guesses[min(usable, key=lambda i: trials[i].cost)]

    def solve(self, u: np.ndarray | None, max_iterations: int, rough: bool = False) -> Attempt:
        """Move towards the Hamiltonian's minimiser by Barzilai and Borwein's share of the way,
        which damps the oscillation of a plain sweep."""
        u = self.first_guess() if u is None else u
        layout, shares = self.layout, self.outcomes.mesh.shares
        tolerance = _ROUGH if rough else TOLERANCE / 10
        swept = self(u)
        share = 1.0
        residual = np.inf
        count = 0
        recent = [swept.cost]
        while _is_finite(swept):
            move = _minimiser(u, swept, layout) - u
            residual = np.max(np.abs(move) / layout.units(u))
            if residual < tolerance or count >= max_iterations or share < _LEAST_SHARE:
                break
            count += 1
            trial = self(u + share * move)
            if not (_is_finite(trial) and trial.cost <= max(recent) + _COST_NOISE * swept.size):
                share /= 4
                continue
            taken = share * move
            diagonal = np.einsum("rjj->rj", np.abs(swept.curvature))
            felt = np.sum(shares * taken * (trial.slope - swept.slope))
            expected = np.sum(shares * taken**2 * diagonal)
            share = expected / felt if 0 < expected < felt else 1.0
            u = u + taken
            swept = trial
            recent = [*recent[1 - _MEMORY :], trial.cost]
        u = np.clip(u, layout.lower, layout.upper)
        estimate = np.array([[swept.cost, swept.size]])
        return Attempt(
            u,
            estimate,
            residual=float(residual),
            converged=bool(residual < TOLERANCE),
            iterations=count,
        )


def _is_finite(swept: SweepResult) -> bool:
    return all(np.isfinite(part).all() for part in swept)
