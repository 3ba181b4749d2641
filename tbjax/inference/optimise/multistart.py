"""The multistart search behind every fit."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from tbjax.core.arrays import whole_number
from tbjax.errors import ComputationError
from tbjax.inference.optimise.levenberg_marquardt import Descent, State, descend, first_state
from tbjax.inference.problem.calibration import Calibration, Local
from tbjax.inference.problem.setup import Setup
from tbjax.solvers.status import Status
from tbjax.xla.quick_jit import QuickJit

STARTS = 8
_ADAM_STEPS = 15
_MAX_STEPS = 400
_REFINEMENTS = 3


@QuickJit
def _descend(calibration: Calibration, state: State, steps: Any) -> Descent:
    adam_steps, max_steps = steps
    return descend(calibration, state, adam_steps, max_steps, pause=max_steps).best


def step_counts(*, explore: bool) -> tuple[np.ndarray, np.ndarray]:
    """How many steps Adam takes, and the most in all."""
    return np.asarray(_ADAM_STEPS if explore else 0), np.asarray(_MAX_STEPS)


def _run(calibration: Calibration, u0: np.ndarray, steps: tuple[np.ndarray, np.ndarray]) -> Descent:
    state = first_state(calibration, np.asarray(u0, dtype=float))
    return jax.device_get(_descend(calibration, state, steps))


def descend_from(calibration: Calibration, u0: np.ndarray, *, explore: bool = False) -> Descent:
    return _run(calibration, u0, step_counts(explore=explore))


def evaluate(calibration: Calibration, u: np.ndarray) -> Local:
    """The objective about `u`, by the code that the search compiled. Infinite where it fails."""
    return _run(calibration, u, (np.asarray(0), np.asarray(1))).at


@dataclass(frozen=True, eq=False)
class Search:
    setup: Setup  # with a shorter step than it came with, if that was needed
    ends: tuple[Descent, ...]  # best first
    origins: np.ndarray  # where each began
    hindered: bool = False  # whether a fixed step was too long for a start that matters

    def checked(self) -> "Search":
        if not np.isfinite(self.ends[0].at.value):
            status = Status(int(self.ends[0].at.status))
            cause = status.advice if status else "The likelihood or its gradient is not finite."
            raise ComputationError(
                f"The fit failed at all {len(self.ends)} starts. {cause} Check the priors and "
                "initial state."
            )
        return self


def refined(setup: Setup) -> Setup | None:
    """The setup with half its fixed step, unless that would be too short."""
    ivp = setup.calibration.ivp
    if setup.step is None or 2 * len(ivp.grid.nodes) > ivp.max_steps:
        return None
    step = setup.step / 2
    return dataclasses.replace(setup, step=step, calibration=setup.calibration.with_step(step))


def first_points(setup: Setup, starts: int, seed: int) -> np.ndarray:
    """The model's own values, then a Latin hypercube over the bulk of the priors."""
    starts, seed = whole_number("starts", starts, 1), whole_number("seed", seed, 0)
    random, size = np.random.default_rng(seed), len(setup.guess)
    cells = random.permuted(np.tile(np.arange(starts - 1.0), (size, 1)), axis=1).T
    spread = (cells + random.random(cells.shape)) / max(starts - 1, 1)
    return np.vstack([setup.guess, 3.5 * (spread - 0.5)])


def best_first(values: np.ndarray, converged: np.ndarray) -> np.ndarray:
    """The order of starts along the last axis. Among those that ended level with the best, one
    that converged speaks for them; and roundoff does not choose between two."""
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(values - values.min(axis=-1, keepdims=True), posinf=np.inf)
    return np.lexsort((np.where(gaps < 1e-10, 0, gaps), ~(converged & (gaps < 1e-6))))


def ranked(setup: Setup, ends: list[Descent], origins: np.ndarray) -> Search:
    order = best_first(np.array([e.at.value for e in ends]), np.array([e.converged for e in ends]))
    hindered = any(end.blocked and not end.converged for end in (ends[order[0]], ends[0]))
    return Search(setup, tuple(ends[i] for i in order), origins[order], hindered)


def search(setup: Setup, starts: int, seed: int, *, lenient: bool = False) -> Search:
    """Unless `lenient`, a search that fails at every start raises an error."""
    origins = first_points(setup, starts, seed)
    for remaining in reversed(range(_REFINEMENTS + 1)):
        ends = [descend_from(setup.calibration, u0, explore=starts > 1) for u0 in origins]
        found = ranked(setup, ends, origins)
        if not (remaining and found.hindered and (finer := refined(setup))):
            break
        setup = finer
    return found if lenient else found.checked()
