"""A second chance for unknowns that a search left at a bound.

On the unbounded scale such an unknown has no slope, so it stays there even if, once the others have
settled, the fit would gain by its return.
"""

from dataclasses import replace

import numpy as np

from tbjax.inference.optimise.multistart import MultistartResult, minimise_from
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.position import position

_MOST_TRIES = 6
_GAIN = 1e-3  # in log likelihood: the least for which a new start is kept
_FLAT = 1e-2  # information on `u` under which an unknown has no slope to follow


def restart_from_bounds(found: MultistartResult) -> MultistartResult:
    """The search with one more start, if setting an unknown back at its prior's median helps."""
    calibration = found.setup.calibration
    if calibration.objective == Objective.POSTERIOR:  # the priors keep every unknown off its bounds
        return found
    at = position(calibration.unknowns, found.best.u)
    flat = np.diag(found.best.evaluation.information) < _FLAT
    stuck = ~np.isnan(at.bound) & ~at.is_noise & flat
    for entry in np.flatnonzero(stuck)[:_MOST_TRIES]:
        origin = np.where(np.arange(len(stuck)) == entry, 0.0, found.best.u)
        end = minimise_from(calibration, origin)
        if end.evaluation.value < found.best.evaluation.value - _GAIN:
            found = replace(
                found, ends=(end, *found.ends), origins=np.vstack([origin, found.origins])
            )
    return found
