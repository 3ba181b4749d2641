import jax
import numpy as np
from scipy import stats

from tbjax.inference.priors.draws import draw_prior
from tbjax.inference.priors.generalised_gamma import GeneralisedGamma
from tbjax.inference.priors.pytree import PriorTree


def test_its_density_and_its_draws_are_scipys():
    ours, theirs = GeneralisedGamma(1.05, 0.6, 6.0), stats.gengamma(0.1, 6.0, scale=1.05)
    points = np.array([0.01, 0.5, 1.0, 1.4])
    np.testing.assert_allclose(ours.log_prob(points), theirs.logpdf(points), rtol=1e-10)
    by_numpy = draw_prior(PriorTree(ours), np.random.default_rng(0), (4000,))
    for draws in (by_numpy, ours.sample(jax.random.key(0), (4000,))):
        assert stats.kstest(draws, theirs.cdf).pvalue > 0.01
