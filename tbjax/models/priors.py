"""Weak priors for the built-in models' parameters."""

import math

import numpy as np
import numpyro.distributions as dist


def around(median: float, spread: float = 1.0) -> dist.Distribution:
    """Lognormal. With the default spread, 95% of it lies within a factor of 7 of `median`."""
    return dist.LogNormal(math.log(median), spread)


def share(mean: float, weight: float = 5.0) -> dist.Distribution:
    """Beta, worth `weight` observations."""
    return dist.Beta(np.float64(mean * weight), np.float64((1 - mean) * weight))
