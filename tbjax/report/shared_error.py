"""Published estimates are fitted with one factor on all their years, for the error that those
share. It belongs to the estimates, so a report shows the model's values without it."""

import numpy as np
import numpyro.distributions as dist

from tbjax.inference.posterior import Posterior
from tbjax.inference.problem.observed import Observed


def has_shared_error(series: Observed) -> bool:
    return series.estimated and isinstance(series.reporting, dist.Distribution)


def own_expected(posterior: Posterior, series: Observed) -> np.ndarray:
    """Draws of what the model expects of a series, without any such factor."""
    expected = posterior.expected[series.name]
    if has_shared_error(series):
        return expected / posterior.draws[f"{series.name}_reporting"][..., None]
    return expected
