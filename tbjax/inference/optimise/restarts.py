"""A second chance for unknowns that a search left at a bound.

On the unbounded scale such an unknown has no slope, so it stays there even if, once the others have
settled, the fit would gain by its return.
"""

from dataclasses import replace

import numpy as np

from tbjax.inference.optimise.multistart import Search, descend_from
from tbjax.inference.problem.position import position

_MOST_TRIES = 6
_GAIN = 1e-3


def released(found: Search) -> Search:
    """The search with one more start, if setting an unknown back at its prior's median helps."""
    calibration = found.setup.calibration
    if calibration.objective == "posterior":  # the priors keep every unknown off its bounds
        return found
    at = position(calibration.unknowns, found.ends[0].u)
    stuck = ~np.isnan(at.bound) & ~at.is_noise & (np.diag(found.ends[0].at.information) < 1e-2)
    for entry in np.flatnonzero(stuck)[:_MOST_TRIES]:
        origin = np.where(np.arange(len(stuck)) == entry, 0.0, found.ends[0].u)
        end = descend_from(calibration, origin)
        if end.at.value < found.ends[0].at.value - _GAIN:
            found = replace(
                found, ends=(end, *found.ends), origins=np.vstack([origin, found.origins])
            )
    return found
