"""Pooled posteriors against closed forms, and against numpyro."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import stats

import tbjax as tb
from tbjax.inference.priors.pooled import Separate
from tbjax.notices import Cause
from tests.inference.pooling.levels import (
    MIXED,
    POOLED,
    SCHOOLS,
    STRONG,
    WEAK,
    data_sets,
    exact_cdfs,
    level,
)

pytestmark = pytest.mark.slow

SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def assert_calibrated(draws, cdf, effective):
    """The draws' quantiles hold the shares that they should, to 3.5 standard errors."""
    found = cdf(np.quantile(draws, SHARES))
    assert np.all(np.abs(found - SHARES) < 3.5 * np.sqrt(SHARES * (1 - SHARES) / effective)), found


@pytest.mark.parametrize("errors", [WEAK, STRONG, MIXED], ids=["weak", "strong", "mixed"])
@pytest.mark.parametrize(
    ("method", "options"), [(tb.laplace, {"draws": 8000}), (tb.sample, {})], ids=["laplace", "nuts"]
)
def test_a_normal_hierarchy_has_its_exact_posterior(method, options, errors):
    posterior = method(level, data_sets(errors), estimate=POOLED, **options)
    assert posterior.converged
    assert (posterior.diagnostics.divergences or 0) <= 4
    drawn = posterior.entries() | {"new": posterior.new_place()["x"]}
    for name, cdf in exact_cdfs(errors).items():
        assert_calibrated(drawn[name], cdf, 1500)


def test_a_separate_noise_gives_students_tails_and_not_a_normals():
    values = np.random.default_rng(0).normal(5, 1, (2, 5))
    noise = tb.noise.Normal(Separate(dist.LogUniform(1e-3, 1e3)))
    data = {i: tb.Observed("x", np.arange(1.0, 6), y, noise=noise) for i, y in enumerate(values)}
    posterior = tb.laplace(level, data, estimate={"x": Separate(dist.Normal(0, 100))}, draws=8000)
    for i, y in enumerate(values):
        lower, upper = np.quantile(posterior.places[i].draws["x"], [0.05, 0.95])
        held = np.diff(stats.t.cdf([lower, upper], 4, y.mean(), stats.sem(y)))
        assert 0.86 < held < 0.93  # a normal at the mode holds 0.78


decay = tb.Model(
    "decay",
    lambda t, y, p: {"cases": tb.Flow("I", None, p.rate * y.I), "inflow": tb.Flow(None, "I", p.b)},
    initial={"I": 100.0},
    parameters={"rate": 0.3, "b": 10.0},
    start=0,
)
RATE, INFLOW, LEVEL = dist.LogNormal(-1.2, 0.5), dist.LogNormal(2.3, 0.5), dist.LogNormal(4.6, 0.3)
NOISE, SPREAD = dist.LogNormal(-2.3, 0.3), dist.HalfNormal(0.4)


def decayed(t, rate, b, first):
    return b / rate + (first - b / rate) * jnp.exp(-rate * t)


@pytest.fixture(scope="module")
def by_hand():
    """Five places with their own years and gaps, and the same hierarchy in numpyro."""
    random = np.random.default_rng(3)
    years = [np.arange(first, last) for first, last in [(0, 9), (2, 6), (1, 12), (4, 7), (0, 8)]]
    place = np.repeat(np.arange(5), list(map(len, years)))
    t = np.concatenate(years).astype(float)
    rates, levels = random.lognormal(-1.2, 0.3, 5), random.lognormal(4.6, 0.3, 5)
    y = np.array(decayed(t, rates[place], 10.0, levels[place])) * random.lognormal(0, 0.1, len(t))
    y[[3, 15]] = np.nan
    seen = ~np.isnan(y)

    def hierarchy():
        b = numpyro.sample("b", INFLOW)
        mean, spread = numpyro.sample("rate_mean", RATE), numpyro.sample("rate_spread", SPREAD)
        typical = numpyro.sample("I_sigma_mean", NOISE)
        with numpyro.plate("place", 5):
            rate = mean * jnp.exp(spread * numpyro.sample("z", dist.Normal()))
            numpyro.deterministic("rate", rate)
            first = numpyro.sample("I", LEVEL)
            sigma = numpyro.sample("I_sigma", dist.LogNormal(jnp.log(typical), 0.25))
        mu = decayed(t, rate[place], b, first[place])
        numpyro.sample(
            "y", dist.LogNormal(jnp.log(mu), sigma[place]).mask(seen), obs=np.where(seen, y, 1)
        )

    chain = MCMC(
        NUTS(hierarchy, target_accept_prob=0.95, dense_mass=True),
        num_warmup=600,
        num_samples=6000,
        progress_bar=False,
    )
    chain.run(jax.random.key(0))
    noise = tb.noise.LogNormal(tb.Pooled(NOISE, 0.25))
    data = {i: tb.Observed("I", t[place == i], y[place == i], noise=noise) for i in range(5)}
    return data, {name: np.asarray(x) for name, x in chain.get_samples().items() if name != "z"}


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("method", "options"), [(tb.laplace, {"draws": 4000}), (tb.sample, {})], ids=["laplace", "nuts"]
)
def test_shared_separate_and_pooled_values_agree_with_numpyro(by_hand, method, options):
    data, theirs = by_hand
    estimate = {"rate": tb.Pooled(RATE, SPREAD), "b": INFLOW, "I": Separate(LEVEL)}
    posterior = method(decay, data, estimate=estimate, **options)
    assert posterior.converged
    assert posterior.draws.keys() == theirs.keys()
    for name, reference in theirs.items():
        reference = reference.reshape(len(reference), -1)
        ours = posterior.draws[name].reshape(-1, reference.shape[1])
        for column, expected in zip(ours.T, reference.T, strict=True):
            assert_calibrated(column, lambda x, e=expected: np.mean(e[:, None] < x, axis=0), 700)


def test_laplace_owns_up_where_its_errors_add_up_over_places():
    random = np.random.default_rng(0)
    counts = random.poisson(random.lognormal(-2.5, 2.5, 100))
    data = {i: tb.Observed("x", [1.0], [y], noise=tb.noise.Poisson()) for i, y in enumerate(counts)}
    pooled = tb.Pooled(dist.LogNormal(0, 3), dist.HalfNormal(3))
    posterior = tb.laplace(level, data, estimate={"x": pooled}, starts=2)
    assert any("misplaces x_" in text for text in posterior.faults)


@pytest.mark.parametrize("method", [tb.laplace, tb.sample])
def test_a_rival_mode_in_one_place_is_a_fault_that_names_it(method):
    def square(y):
        return y.x**2

    data = {
        name: tb.Observed(square, [1.0], [9.0], noise=tb.noise.Normal(0.1)) for name in ("A", "B")
    }
    priors = {"A": dist.Normal(3.0, 0.3), "B": dist.Normal(0.0, 3.0)}
    posterior = method(level, data, estimate={"x": Separate(priors)}, draws=200)
    (missed,) = [x for x in posterior.concerns if x.cause == Cause.RIVAL_MODES]
    assert missed.startswith("In 'B': ")
    assert not posterior.converged and not posterior.places["A"].converged


def test_short_chains_are_not_converged():
    posterior = tb.sample(level, data_sets(WEAK), estimate=POOLED, chains=2, draws=25)
    assert Cause.LOW_BULK_ESS in [x.cause for x in posterior.faults]
    assert posterior.places["p3"].diagnostics.ess == {"x": posterior.diagnostics.ess["x[p3]"]}


@pytest.mark.parametrize("method", [tb.laplace, tb.sample])
def test_with_all_shared_the_data_sets_are_one(method):
    posterior = method(level, data_sets(WEAK), estimate={"x": dist.Normal(0, 20)})
    precision = np.sum(WEAK**-2) + 20.0**-2
    exact = stats.norm(np.sum(SCHOOLS / WEAK**2) / precision, precision**-0.5)
    assert_calibrated(posterior.draws["x"], exact.cdf, 500)
