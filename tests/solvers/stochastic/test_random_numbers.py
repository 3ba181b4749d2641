"""The streams of random numbers, against published values and SciPy's distributions."""

import jax
import numpy as np
import pytest
from scipy import stats

from tbjax.solvers.stochastic.random_numbers import COUNTLESS, Stream, binomial, uniform

DRAWS = 100_000


def test_the_generator_is_mrg32k3a():
    """The first numbers of L'Ecuyer's RngStreams, from its default seed."""
    seed = (np.uint64(12345),) * 3
    stream, found = Stream(seed, seed), []
    for _ in range(3):
        stream, u = uniform(stream)
        found.append(u)
    np.testing.assert_allclose(found, [0.1270111220, 0.3185275654, 0.3091860156], atol=1e-10)


@jax.jit
def draws(n, p):
    first = Stream.seeded(jax.random.key(0))
    return jax.lax.scan(lambda stream, _: binomial(stream, n, p), first, length=DRAWS)[1]


@pytest.mark.parametrize(
    ("n", "mean"),
    [
        *((1, 0.3), (12, 11), (20, 10), (500, 9.9), (500, 400), (1e9, 2e7)),
        *((COUNTLESS, 0.02), (COUNTLESS, 10), (COUNTLESS, 3e9)),
    ],
)
def test_binomial_and_poisson_numbers(n, mean):
    exact = stats.poisson(mean) if n == COUNTLESS else stats.binom(int(n), mean / n)
    edges = np.unique(exact.ppf(np.linspace(0.001, 0.999, 40)))
    edges = edges[exact.sf(edges) > 0]
    seen = np.bincount(np.searchsorted(edges, draws(float(n), mean / n)))
    expected = DRAWS * np.diff([0, *exact.cdf(edges), 1])
    assert stats.chisquare(seen, expected).pvalue > 1e-3


def test_certain_outcomes():
    assert (draws(7.0, 1.0) == 7).all() and not draws(7.0, 0.0).any() and not draws(0.0, 0.5).any()
