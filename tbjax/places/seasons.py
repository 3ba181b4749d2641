"""Seasons in the reporting of counts that come more often than yearly, as a Fourier series."""

import numpy as np
import numpyro.distributions as dist

from tbjax.core.model import Model
from tbjax.core.parameter import Parameter
from tbjax.core.schedules import Seasonal
from tbjax.inference.problem.observed import Observed

SEASON = "season"  # the parameter that multiplies what is reported
WAVES = "season_waves"  # its amplitudes

# Both are assumed.
_MOST_WAVES = 6  # a cosine and a sine for each of three harmonics
_AMPLITUDE_SD = 0.1


def periods_per_year(cases: Observed) -> int:
    return round(1 / float(np.mean(cases.period)))


def _wave_count(per_year: int) -> int:
    if per_year in (2, 4):
        # The last cosine adds up to nothing over every half or quarter, so its sine is needed.
        return per_year
    return min(per_year - 1, _MOST_WAVES)


def with_seasons(model: Model, per_year: int) -> tuple[Model, dist.Distribution]:
    """The model with the parameters `SEASON` and `WAVES`, and the prior of the latter."""
    amplitudes = np.zeros(_wave_count(per_year))
    added = {
        WAVES: Parameter(amplitudes, description="waves in reporting within a year"),
        SEASON: Parameter(Seasonal(WAVES), description="reporting, by season"),
    }
    return model.replace(parameters=added), dist.Normal(amplitudes, _AMPLITUDE_SD)
