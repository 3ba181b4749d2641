"""The fixed step with which a fit begins. Its search and its chains halve that as they need."""

import math

from tbjax.inference.problem.calibration import Calibration
from tbjax.solvers.step_size import passing_step
from tbjax.solvers.stiffness import may_be_stiff, stiff_is_better

# A walk brings dozens of unknowns, and the usual tolerance would spend sixteen times the steps on
# digits far below its uncertainty. The error estimate is cautious: in `china-age` this leaves an
# error of 1e-7, and the second solve still checks every result.
WALK_RTOL = 1e-3
_WALK_MARGIN = 4  # by which the first, level path must pass
_LONGEST_STABLE = 2.0  # step, in the model's shortest time scale


def with_first_step(calibration: Calibration, *, loosen: bool) -> tuple[Calibration, float | None]:
    """With a fixed step that passes with room to spare, or with the stiff solver if that is better.
    To `loosen` is to check the fixed step to `WALK_RTOL`."""
    ivp = calibration.ivp
    if loosen:
        trial = calibration.with_rtol(WALK_RTOL / _WALK_MARGIN).ivp
        step, run = passing_step(trial, first=_LONGEST_STABLE)
        fixed = calibration.with_rtol(WALK_RTOL)
    else:
        passing, run = passing_step(ivp)
        step, fixed = passing / 2, calibration
    if may_be_stiff(ivp, run.status, run.steps):
        stiff = calibration.stiff()
        if stiff_is_better(ivp, run, stiff.ivp.run()):
            return stiff, None
    shortest = float(ivp.times[-1] - ivp.grid.nodes[0]) / ivp.max_steps
    step = max(step, math.nextafter(shortest, math.inf))
    return fixed.with_step(step), step
