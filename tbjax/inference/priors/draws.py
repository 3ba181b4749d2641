"""Draws from a prior. The usual families are drawn by NumPy, which has nothing to compile."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from tbjax.inference.priors.generalised_gamma import GeneralisedGamma
from tbjax.inference.priors.pytree import PriorTree
from tbjax.xla.quick_jit import nestable_jit

_DRAWS_A_PART = 64
_BY_NUMPY: dict[type, Callable[[np.random.Generator, Any, tuple[int, ...]], np.ndarray]] = {
    dist.Beta: lambda random, d, size: random.beta(d.concentration1, d.concentration0, size),
    dist.Exponential: lambda random, d, size: random.exponential(1 / d.rate, size),
    dist.Gamma: lambda random, d, size: random.gamma(d.concentration, 1 / d.rate, size),
    dist.HalfNormal: lambda random, d, size: np.abs(random.normal(0, d.scale, size)),
    dist.LogNormal: lambda random, d, size: random.lognormal(d.loc, d.scale, size),
    dist.Normal: lambda random, d, size: random.normal(d.loc, d.scale, size),
    dist.StudentT: lambda random, d, size: d.loc + d.scale * random.standard_t(d.df, size),
    dist.Uniform: lambda random, d, size: random.uniform(d.low, d.high, size),
    GeneralisedGamma: lambda random, d, size: (
        d.scale * random.gamma(d.shape_of_rise / d.power, size=size) ** (1 / d.power)
    ),
}


@nestable_jit
def _by_numpyro(tree: PriorTree, seed: Any, size: tuple[int, ...]) -> jax.Array:
    prior = tree.distribution
    return prior.sample(jax.random.key(seed, impl="rbg"), size[:1] if prior.shape() else size)


def draw_prior(tree: PriorTree, random: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
    """`size` is the number of draws, followed by the shape of one."""
    if by_numpy := _BY_NUMPY.get(type(tree.distribution)):
        return by_numpy(random, tree.distribution, size)
    return np.asarray(_by_numpyro(tree, random.integers(2**32, dtype=np.uint32), size))


def stratified_draws(tree: PriorTree, random: np.random.Generator, count: int) -> np.ndarray:
    """Draws of one number, in random order, from each of `count` equally likely parts of its prior.
    Their mean is far nearer the prior's than that of independent draws."""
    many = np.sort(draw_prior(tree, random, (count * _DRAWS_A_PART,)))
    chosen = _DRAWS_A_PART * np.arange(count) + random.integers(_DRAWS_A_PART, size=count)
    return random.permutation(many[chosen])


def median_and_spread(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median and the spread along the first axis, ignoring NaN. The spread is half the central
    68% interval: the standard deviation of a normal distribution, but finite for any tails."""
    low, median, high = np.nanpercentile(draws, [16, 50, 84], axis=0)
    return median, (high - low) / 2
