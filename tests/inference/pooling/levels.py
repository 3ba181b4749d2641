"""Places that each hold a level, seen with normal noise: a hierarchy with a closed form."""

import numpy as np
import numpyro.distributions as dist
from scipy import stats

import tbjax as tb
from tests.inference.lines import line

level = line.replace(parameters={"a": 0.0}, start=0)
MEAN_SD, SPREAD_SD = 20.0, 5.0
POOLED = {"x": tb.Pooled(dist.Normal(0, MEAN_SD), dist.HalfNormal(SPREAD_SD))}

# The eight schools of Rubin (1981), whose spread may well be zero.
SCHOOLS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
WEAK = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
STRONG = WEAK / 1000
MIXED = np.where(np.arange(8) < 2, STRONG, WEAK)


def data_sets(errors, values=SCHOOLS):
    return {
        f"p{i}": tb.Observed("x", [1.0], [value], noise=tb.noise.Normal(error))
        for i, (value, error) in enumerate(zip(values, errors, strict=True))
    }


def exact_cdfs(errors, values=SCHOOLS):
    """The posterior's distribution functions, by quadrature over the spread."""
    spread = np.linspace(0, 8 * SPREAD_SD, 4001)[1:, None] - SPREAD_SD / 1000
    variances = errors**2 + spread**2
    of_mean = 1 / (np.sum(1 / variances, axis=1, keepdims=True) + MEAN_SD**-2)
    mean = of_mean * np.sum(values / variances, axis=1, keepdims=True)
    misfit = np.sum(np.log(variances) + values**2 / variances, axis=1, keepdims=True)
    log_weights = (np.log(of_mean) + mean**2 / of_mean - misfit - (spread / SPREAD_SD) ** 2) / 2
    weights = np.exp(log_weights - log_weights.max()).ravel()
    weights /= weights.sum()

    def mixture(centre, variance):
        return lambda x: weights @ stats.norm.cdf(x[None], centre, np.sqrt(variance))

    found = {
        "x_spread": lambda x: weights @ (spread < x[None]),
        "x_mean": mixture(mean, of_mean),
        "new": mixture(mean, of_mean + spread**2),
    }
    for i, value in enumerate(values):
        shrunk = errors[i] ** 2 / variances[:, [i]]
        centre = shrunk * mean + (1 - shrunk) * value
        found[f"x[p{i}]"] = mixture(centre, shrunk * spread**2 + shrunk**2 * of_mean)
    return found
