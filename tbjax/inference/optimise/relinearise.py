"""Settling a search that has random walks, by linearising the model where it ended.

The steps are first measured by the linearisation at the model's own values. How large the noise
and the steps come out depends a little on that, so it is renewed at the best fit until it holds.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tbjax.inference.optimise.modes import group_starts
from tbjax.inference.optimise.multistart import MultistartResult, minimise_from, ranked
from tbjax.inference.problem.linearisation import linearised

_MOST_ROUNDS = 6
_SETTLED = 0.02  # the largest move of an unknown but the steps, in its prior's deviations


def relinearised(found: MultistartResult) -> MultistartResult:
    calibration, best = found.setup.calibration, found.best
    before = calibration.unknowns
    if before.conditional is None:
        return found
    for _ in range(_MOST_ROUNDS):
        renewed = linearised(calibration, best.u)
        # A search that did not converge has most likely run down the funnel, towards no noise.
        reset = before.is_step if best.converged else before.is_step | before.is_spread
        end = minimise_from(renewed, np.where(reset, 0.0, best.u))
        if not np.isfinite(end.evaluation.value):
            break
        moved = np.abs(end.u - best.u)[~before.is_step].max()
        calibration, best = renewed, end
        if moved < _SETTLED:
            break
    if best is found.best:
        return found

    def converted(u: Any) -> np.ndarray:
        return calibration.unknowns.without_steps(before.with_steps(u))

    ends = [
        best if agrees else minimise_from(calibration, converted(end.u))
        for end, agrees in zip(found.ends, group_starts(found).agrees, strict=True)
    ]
    return ranked(replace(found.setup, calibration=calibration), ends, converted(found.origins))
