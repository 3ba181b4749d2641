"""Priors that say what several data sets have in common. A plain prior means one value for all."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpyro.distributions as dist

from tbjax.errors import InputError


@dataclass(frozen=True, eq=False)
class Pooled:
    """Partial pooling: `estimate={"beta": tb.Pooled()}`. Each data set has its own value, drawn
    from a population whose mean and spread are estimated as `beta_mean` and `beta_spread`.

    The population is normal on the scale that keeps a value within its bounds and the range of
    `mean`: the logarithm of a rate, or the logit of a fraction.

    Args:
        mean: the prior of the population's mean, in the value's own unit. The mean is taken on
            that scale, so it is the median place's value. By default the declared prior.
        spread: the population's standard deviation on that scale, so that 0.2 is about 20% of a
            rate: a prior, or a number to fix it. By default HalfNormal(1) or, for a value without
            bounds, half-normal and as wide as `mean`.
    """

    mean: Any = None
    spread: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.mean, dist.Distribution | None):
            raise InputError(
                "The `mean` of tb.Pooled must be a numpyro distribution, such as "
                f"dist.LogNormal(0, 1), not {self.mean!r}."
            )
        is_number = isinstance(self.spread, Real) and 0 < float(self.spread) < math.inf
        if not (is_number or isinstance(self.spread, dist.Distribution | None)):
            raise InputError(
                "The `spread` of tb.Pooled must be a positive number or a prior, not "
                f"{self.spread!r}. A plain prior gives no spread, and tb.Separate no pooling."
            )


@dataclass(frozen=True, eq=False)
class Separate:
    """No pooling: `estimate={"I": tb.Separate(prior)}`. Each data set has its own value.

    Args:
        prior: one for all, or a dict with one for each data set. By default the declared prior.
    """

    prior: Any = None

    def __post_init__(self) -> None:
        each = self.prior.values() if isinstance(self.prior, dict) else [self.prior]
        if self.prior is not None and not all(isinstance(x, dist.Distribution) for x in each):
            raise InputError(
                "tb.Separate takes a numpyro distribution, such as dist.LogNormal(0, 1), or a "
                f"dict with one for each data set, not {self.prior!r}."
            )


def refuse_pooling(prior: Any, what: str) -> None:
    """For a fit of one data set, which has nothing to pool with."""
    if isinstance(prior, Pooled | Separate):
        raise InputError(
            f"{what} is tb.{type(prior).__name__}, which needs several data sets by name, as in "
            "tb.sample(model, {'North': north, 'South': south}, ...). Only tb.fit, tb.laplace and "
            "tb.sample take those."
        )
