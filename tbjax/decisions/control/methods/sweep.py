"""Pontryagin's forward-backward sweep, with adjoints from the differentiated Hamiltonian.

It shares neither derivatives nor an optimiser with the direct method: the state is taken forward,
the continuous adjoint equations back, and the Hamiltonian is minimised at each time.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from tbjax.core.control import costs
from tbjax.core.control.problem import ControlProblem
from tbjax.decisions.control.layout import ControlLayout, by_parameter
from tbjax.decisions.control.mesh import nearest
from tbjax.decisions.control.outcomes import Outcomes, SteppedOutcomes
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
        (problem.model.delays, "delays"),
    ):
        if present:
            raise SweepRefusedError(reason)


class SweepResult(NamedTuple):
    cost: Any
    size: Any
    slope: Any  # of the Hamiltonian in the controls, at each row
    curvature: Any

    @property
    def diagonal(self) -> jax.Array:
        return jnp.sum(self.curvature * np.eye(self.slope.shape[1])[None], axis=2)

    def is_finite(self) -> jax.Array:
        return jnp.isfinite(sum(jnp.sum(part) for part in self))


def _sweep(stepped: SteppedOutcomes, rows: Any, u: Any) -> SweepResult:
    """`rows` are the node and the time of each row of `u`."""
    nodes, staged = stepped.ivp.grid.nodes, stepped.stages(u)
    dynamics = stepped.ivp.dynamics.with_values(*jax.tree.map(lambda x: x[0], stepped.values))
    system, shapes, terminal = dynamics.system, stepped.layout.shapes, stepped.functional.terminal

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


def _minimiser(u: jax.Array, swept: SweepResult, layout: ControlLayout) -> jax.Array:
    """At each time, the controls within bounds that minimise the Hamiltonian's quadratic
    expansion, found one control at a time. Where it is not convex they just go downhill."""
    reach, count = _REACH * layout.units(u), u.shape[1]
    least, most = layout.lower[None], layout.upper[None]
    lower, upper = jnp.maximum(least - u, -reach[None]), jnp.minimum(most - u, reach[None])
    diagonal = swept.diagonal
    coupled = jnp.count_nonzero(swept.curvature) > jnp.count_nonzero(diagonal)

    def improve(turn: Any, move: jax.Array) -> jax.Array:
        j = turn % count
        slope = swept.slope[:, j] + jnp.sum(swept.curvature[:, j] * move, axis=1)
        divisor = jnp.maximum(diagonal[:, j], jnp.abs(slope) / (2 * reach[j]) + 1e-300)
        moved = jnp.clip(move[:, j] - slope / divisor, lower[:, j], upper[:, j])
        return jnp.where(jnp.arange(count)[None] == j, moved[:, None], move)

    turns = count * jnp.where(coupled, _COORDINATE_PASSES, 1)
    return jnp.clip(u + jax.lax.fori_loop(0, turns, improve, jnp.zeros_like(u)), least, most)


class _Progress(NamedTuple):
    u: Any  # the last schedule accepted
    swept: SweepResult
    move: Any  # from there to the Hamiltonian's minimiser
    share: Any  # of that move, for the next sweep to try
    recent: Any  # costs
    count: Any


def iterate(
    stepped: SteppedOutcomes, rows: Any, u: Any, max_iterations: Any, rough: Any
) -> Attempt:
    """Move towards the Hamiltonian's minimiser by Barzilai and Borwein's share of the way, which
    damps the oscillation of a plain sweep. All the fields of the answer are arrays."""
    layout, shares = stepped.layout, stepped.shares

    def residual(at: _Progress) -> jax.Array:
        found = jnp.max(jnp.abs(at.move) / layout.units(at.u)[None])
        return jnp.where(at.swept.is_finite(), found, jnp.inf)

    def goes_on(at: _Progress) -> jax.Array:
        is_far = residual(at) >= jnp.where(rough, _ROUGH, TOLERANCE / 10)
        may_move = at.swept.is_finite() & (at.share >= _LEAST_SHARE) & (at.count < max_iterations)
        return (at.count < 0) | (is_far & may_move)

    def advance(at: _Progress) -> _Progress:
        taken = at.share * at.move
        u = at.u + taken
        trial = merged(lambda: _sweep(stepped, rows, u))
        is_cheap = trial.cost <= at.recent.max() + _COST_NOISE * at.swept.size
        felt = jnp.sum(shares * taken * (trial.slope - at.swept.slope))
        expected = jnp.sum(shares * taken**2 * jnp.abs(at.swept.diagonal))
        onwards = _Progress(
            u=u,
            swept=trial,
            move=_minimiser(u, trial, layout) - u,
            share=jnp.where((expected > 0) & (expected < felt), expected / felt, 1.0),
            recent=jnp.append(at.recent[1:], trial.cost),
            count=at.count + 1,
        )
        back = at._replace(share=at.share / 4, count=at.count + 1)
        return optax.tree.where((at.count < 0) | (trial.is_finite() & is_cheap), onwards, back)

    # The first pass moves nothing and is not counted, so that the sweep is compiled only once.
    zero, still = jnp.zeros(()), jnp.zeros_like(u)
    blank = SweepResult(zero, zero, still, jnp.zeros((*u.shape, u.shape[1])))
    first = _Progress(u, blank, still, zero, jnp.full(_MEMORY, -jnp.inf), jnp.full((), -1, int))
    last = jax.lax.while_loop(goes_on, advance, first)
    return Attempt(
        u=jnp.clip(last.u, layout.lower[None], layout.upper[None]),
        estimate=jnp.array([[last.swept.cost, last.swept.size]]),
        residual=residual(last),
        converged=residual(last) < TOLERANCE,
        iterations=last.count,
    )


def first_guess(stepped: SteppedOutcomes, rows: Any, guesses: Any) -> tuple[jax.Array, jax.Array]:
    """The cheapest of `guesses`, and the controls in which the cost never curves upwards."""
    trials = jax.lax.map(lambda u: merged(lambda: _sweep(stepped, rows, u)), guesses)
    usable = jax.vmap(SweepResult.is_finite)(trials)
    diagonals = jax.vmap(lambda trial: trial.diagonal)(trials)
    moved, curved = (
        jnp.any(marks & usable[:, None, None], axis=(0, 1))
        for marks in (trials.slope != 0, diagonals > 0)
    )
    cheapest = jnp.argmin(jnp.where(usable, trials.cost, jnp.inf))
    return jnp.asarray(guesses)[cheapest], moved & stepped.layout.free & ~curved


def rows_of(outcomes: Outcomes) -> tuple[np.ndarray, np.ndarray]:
    return nearest(outcomes.nodes, outcomes.mesh.times), outcomes.mesh.times


_iterate_now, _first_guess_now = QuickJit(iterate), QuickJit(first_guess)


class ForwardBackwardSweep:
    """`iterate` on one mesh, for a caller that is not compiled."""

    def __init__(self, outcomes: Outcomes) -> None:
        self.outcomes = outcomes
        self._given = outcomes.stepped_outcomes, rows_of(outcomes)

    def _first_guess(self) -> np.ndarray:
        u, straight = jax.device_get(_first_guess_now(*self._given, self.outcomes.guesses()))
        for key, at in self.outcomes.prepared.layout.positions.items():
            if straight[at].any():
                raise SweepRefusedError(
                    f"a cost that is linear or concave in {key!r}, whose best value jumps"
                )
        return u

    def solve(self, u: np.ndarray | None, max_iterations: int, rough: bool = False) -> Attempt:
        u = self._first_guess() if u is None else u
        limits = np.asarray(max_iterations), np.asarray(rough)
        return _iterate_now(*self._given, u, *limits).on_host()
