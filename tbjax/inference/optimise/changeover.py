"""Changing a fit over to the stiff solver, where its search or its draws need that."""

import dataclasses
from typing import Any

import jax
import numpy as np

from tbjax.inference.problem.calibration import Calibration, Evaluation
from tbjax.inference.problem.setup import Setup
from tbjax.solvers.status import Status
from tbjax.solvers.stiffness import may_be_stiff, stiff_is_better
from tbjax.solvers.trajectory import Trajectory
from tbjax.xla.quick_jit import QuickJit


@QuickJit
def _trial(calibration: Calibration, u: jax.Array) -> Trajectory:
    return calibration.solve(u)[1]


def nearly_ran_out(calibration: Calibration, at: Evaluation) -> Any:
    """Whether a search or a chain that stopped here may have been stopped by the solver."""
    return (at.status == Status.TOO_MANY_STEPS) | (at.steps > calibration.ivp.max_steps // 2)


def with_stiff_solver(setup: Setup) -> Setup:
    calibration = setup.calibration.with_rtol(setup.rtol).stiff()
    return dataclasses.replace(setup, calibration=calibration, step=None)


def stiff_setup(setup: Setup, u: Any, at: Evaluation) -> Setup | None:
    """The setup with the stiff solver, if that is better at `u`, where the present one gave `at`.
    Nothing is compiled unless that solve was slow or ran out of steps."""
    ivp = setup.calibration.ivp
    if not may_be_stiff(ivp, at.status, at.steps):
        return None
    stiff = with_stiff_solver(setup)
    trial = _trial(stiff.calibration, np.asarray(u, dtype=float))
    return stiff if stiff_is_better(ivp, at, trial) else None
