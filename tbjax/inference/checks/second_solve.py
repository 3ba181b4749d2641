"""Solving the model again at an estimate, in an independent way, to see that it gives the curve
that was fitted."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from tbjax.core.equations.dynamics import Dynamics
from tbjax.inference.problem.calibration import Calibration
from tbjax.inference.problem.observation_model import ObservationModel
from tbjax.inference.problem.position import constrained
from tbjax.inference.problem.setup import Setup
from tbjax.notices import Notice, first_of_each_cause
from tbjax.solvers.checks.runs import UNCONFIRMED, contradiction, negative_compartments
from tbjax.solvers.checks.second_solve import solve_again
from tbjax.solvers.jumps.breaks import may_hide_pulses
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.quick_jit import QuickJit

_dynamics = QuickJit(Calibration.dynamics)  # a link can be slow to run uncompiled


@QuickJit
def _expected(
    series: tuple[ObservationModel, ...],
    run: Trajectory,
    dynamics: Dynamics,
    unknown: Mapping[str, Any],
) -> list[jax.Array]:
    return [one.expected(run, dynamics, unknown) for one in series]


def _confirm_at(setup: Setup, u: np.ndarray, mu: np.ndarray) -> list[Notice]:
    calibration = setup.calibration
    unknown = {name: np.asarray(value) for name, value in constrained(setup.unknowns, u).items()}
    dynamics = (
        _dynamics(calibration, unknown) if calibration.link else calibration.dynamics(unknown)
    )
    run = solve_again(calibration.ivp, dynamics)
    if run is None:
        return [UNCONFIRMED]
    found = negative_compartments(setup.model, run)
    again = _expected(calibration.series, run, dynamics, unknown)
    both = setup.by_series(np.stack([mu, np.concatenate(again)]))
    for series, (first, second) in zip(setup.observed, both, strict=True):
        largest = np.abs(np.nan_to_num(series.values)).max()
        found += contradiction(
            series.name, series.times, first, second, rtol=calibration.ivp.rtol, least_scale=largest
        )
    return found


def confirm(
    setup: Setup, u: Iterable[Any], mu: Iterable[Any], known: Sequence[Notice] = ()
) -> list[Notice]:
    """What a second solve finds at points `u`, where `mu` was expected, beyond what is `known`."""
    points = [(np.asarray(a), b) for a, b in zip(u, mu, strict=True) if np.isfinite(b).all()]
    found = first_of_each_cause(notice for point in points for notice in _confirm_at(setup, *point))
    return [each for each in found if all(each.cause != other.cause for other in known)]


def rows_to_confirm(setup: Setup, u: Any) -> list[int]:
    """The rows of `u` to solve again: the least typical of many estimates or draws and, where a
    pulse may hide, also the first, the middle and the last."""
    if len(u) == 0:
        return []
    distances = np.abs(u - u.mean(axis=0)) / (u.std(axis=0) + 1e-300)
    rows = {int(np.argmax(distances.sum(axis=1)))}
    if may_hide_pulses(setup.calibration.ivp.dynamics):
        rows |= {0, len(u) // 2, len(u) - 1}
    return sorted(rows)
