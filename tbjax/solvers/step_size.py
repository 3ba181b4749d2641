"""Choosing a fixed step from a model's rates and a trial run."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from tbjax.core.solver_choice import FIXED
from tbjax.solvers.initial_value_problem import InitialValueProblem
from tbjax.solvers.status import Status
from tbjax.solvers.steppers.augmented_system import AugmentedSystem
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.quick_jit import nestable_jit


@nestable_jit
def _fastest_rate(ivp: InitialValueProblem) -> jax.Array:
    start = ivp.grid.nodes[0]
    return AugmentedSystem(ivp.dynamics, ()).fastest_rate(start, ivp.dynamics.initial_state(start))


def passing_step(
    ivp: InitialValueProblem,
    trial: Callable[[InitialValueProblem], Trajectory] = InitialValueProblem.run,
    *,
    first: float = 0.25,
) -> tuple[float, Trajectory]:
    """A step at which `trial`, one run or a batch, passes its check, and that trial's result. If
    none does within `max_steps`, the last one tried. Steps are powers of two, so that nearby
    values share compiled code. The `first` tried is that multiple of the shortest time scale."""
    span = float(ivp.times[-1] - ivp.grid.nodes[0]) or 1.0
    shortest = 2.0 ** math.ceil(math.log2(span / ivp.max_steps))
    time_scale = 1 / (float(_fastest_rate(ivp)) + 1e-300)
    step = 2.0 ** math.floor(math.log2(min(span / 8, first * time_scale)))
    while True:
        step = max(step, shortest)
        run = trial(ivp.using(FIXED, step))
        inaccurate: Any = np.asarray(run.status) == Status.INACCURATE
        if step == shortest or not inaccurate.any():
            return step, run
        # The error estimate falls with the fifth power of the step.
        halvings = math.log2(min(np.max(np.asarray(run.error)[inaccurate]), 1e6)) / 5
        step /= 2 ** math.ceil(halvings)


def run_fixed(
    ivp: InitialValueProblem,
    trial: Callable[[InitialValueProblem], Trajectory] = InitialValueProblem.run,
) -> Trajectory:
    """`trial` at the step that was given, or else at one that passes."""
    if ivp.step is None:
        return passing_step(ivp, trial)[1]
    return trial(ivp.using(FIXED, float(ivp.step)))
