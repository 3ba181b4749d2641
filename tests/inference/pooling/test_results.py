"""What a pooled posterior offers, by place and as a whole."""

import numpy as np
import numpyro.distributions as dist
import pytest

import tbjax as tb
from tbjax.inference.priors.pooled import Separate
from tests.zoo import open_sir

pytestmark = pytest.mark.slow

SIZES = {"North": 1e3, "South": 2e4, "Capital": 5e5}
BETAS = {"North": 1.2, "South": 1.5, "Capital": 1.9}
MODELS = {
    name: open_sir.replace(
        initial={"S": 0.9 * n, "I": 0.01 * n}, parameters={"births": 0.02 * n}, start=2000
    )
    for name, n in SIZES.items()
}


@pytest.fixture(scope="module")
def posterior():
    random, data = np.random.default_rng(0), {}
    for count, (name, model) in zip((6, 8, 10), MODELS.items(), strict=True):
        edges = 2000.0 + np.arange(11)
        expected = tb.simulate(model, edges, parameters={"beta": BETAS[name]})["infection"][:count]
        values = np.asarray(expected) * random.lognormal(0, 0.05, count)
        values[2] = np.nan
        data[name] = tb.Observed(
            "infection", edges[:count], values, period=1, noise=tb.noise.LogNormal()
        )
    levels = {name: dist.LogNormal(np.log(0.01 * n), 0.5) for name, n in SIZES.items()}
    estimate = {
        "beta": tb.Pooled(dist.LogNormal(0, 1)),
        "gamma": dist.LogNormal(-1, 1),
        "I": Separate(levels),
    }
    return tb.laplace(MODELS, data, estimate=estimate, draws=600)


def test_estimates_are_named_by_place(posterior):
    assert posterior.converged
    own = [f"{name}[{place}]" for name in ("beta", "I") for place in SIZES]
    table = posterior.to_pandas(level=0.99)
    assert list(table.index) == ["gamma", "infection_sigma", "beta_mean", "beta_spread", *own]
    assert list(posterior.fit.to_pandas().index) == list(table.index)
    for place, beta in BETAS.items():
        assert table.lower[f"beta[{place}]"] < beta < table.upper[f"beta[{place}]"] < 1.15 * beta
    assert "3 data sets" in repr(posterior) and "beta[South] = 1." in repr(posterior.fit)


def test_a_place_is_an_ordinary_posterior_of_its_own_model(posterior):
    south = posterior.places["South"]
    assert np.array_equal(south.draws["beta"], posterior.draws["beta"][..., 1])
    assert np.array_equal(south.draws["gamma"], posterior.draws["gamma"])
    assert south.r0() == pytest.approx(south.draws["beta"] / (south.draws["gamma"] + 0.02))
    assert tb.r0(south.model) == pytest.approx(3.0, rel=0.1)
    forecast = tb.forecast(south, end=2012).draws["baseline"]["infection"]
    exact = np.asarray(south.simulate(2000.0 + np.arange(9), rtol=1e-11)["infection"])
    assert south.expected["infection"][0] == pytest.approx(exact, rel=1e-6)
    assert np.median(forecast[:, :8], axis=0) == pytest.approx(np.median(exact, axis=0), rel=1e-4)
    assert tb.posterior_predictive(south).status == "consistent"


def test_new_observations_are_independent_between_places(posterior):
    north, south = (posterior.places[name] for name in ("North", "South"))
    first = [
        np.log(x.predictive["infection"] / x.expected["infection"]).ravel()[:3000]
        for x in (north, south)
    ]
    assert abs(np.corrcoef(*first)[0, 1]) < 0.1


def test_a_new_place_is_wider_than_any_and_needs_its_own_separate_prior(posterior):
    with pytest.raises(tb.InputError, match="prior of 'I' differs by data set"):
        posterior.new_place()
    with pytest.raises(tb.InputError, match="Unknown separate value 'beta'"):
        posterior.new_place({"beta": dist.LogNormal(0, 1)})
    drawn = posterior.new_place({"I": dist.Uniform(5, 6)})
    assert drawn.keys() == {"beta", "gamma", "I"}
    assert drawn["gamma"] == pytest.approx(posterior.draws["gamma"][0])
    assert drawn["beta"].std() > 3 * posterior.draws["beta"].std(axis=1).max()
    assert np.all((drawn["I"] > 5) & (drawn["I"] < 6))


def test_arviz_gets_places_and_every_observation_once(posterior):
    r0 = np.stack([place.r0() for place in posterior.places.values()], axis=-1)
    data = posterior.to_arviz({"r0": r0})
    for name, values in {"beta": posterior.draws["beta"], "r0": r0}.items():
        assert np.array_equal(data.posterior[name].sel(place="Capital"), values[..., 2])
    scores = data.log_likelihood["infection"]
    assert scores.shape == (1, 600, 21) and np.isfinite(scores).all()
    assert list(scores.infection_time[scores.infection_place == "North"]) == [
        2000,
        2001,
        2003,
        2004,
        2005,
    ]


def test_plots_take_a_place_and_pairs_the_whole(posterior):
    (points,) = [
        x
        for x in tb.plots.plot_fit(posterior.places["North"]).axes[0].lines
        if x.get_label() == "Observed"
    ]
    assert len(points.get_xdata()) == 6
    pairs = tb.plots.plot_pairs(posterior, ["beta_spread", "beta[North]"])
    assert pairs.axes[2].get_ylabel() == "beta[North]"


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (tb.forecast, r"Choose one of them, as in result.places\[NAME\]"),
        (tb.r0, "Choose one of them"),
        (lambda x: tb.plots.plot_fit(x), "Choose one of them"),
        (tb.posterior_predictive, "one of its `places`"),
        (lambda x: x.places["Nort"], "Did you mean 'North'"),
        (lambda x: tb.profile(x, "beta"), "profile cannot be had for several"),
        (lambda x: tb.profile(x.places["North"], "beta"), "'North', which was fitted together"),
        (lambda x: tb.compare_models({"a": x, "b": x}), "comparison of models cannot"),
        (lambda x: tb.compare_models(dict(x.places)), "'North', which was fitted together"),
        (lambda x: x.fit.places["North"].aic, "'North', which was fitted together"),
    ],
)
def test_what_needs_one_data_set_refuses(posterior, use, message):
    with pytest.raises(tb.InputError, match=message):
        use(posterior)


def test_each_group_of_a_parameter_has_its_own_population():
    model = tb.Model(
        "groups",
        lambda t, y, p: {"arrivals": tb.Flow(None, "x", p.a)},
        initial={"x": [0.0, 0.0]},
        parameters={"a": [1.0, 1.0]},
        strata=tb.Strata("age", ["young", "old"]),
        start=0,
    )
    rates = np.column_stack([2 + 0.05 * np.linspace(-1, 1, 6), 9 + 3 * np.linspace(-1, 1, 6)])
    noise = tb.noise.Normal(0.001)
    data = {
        i: [
            tb.Observed(f"x[{g}]", [1], [x], noise=noise)
            for g, x in zip(("young", "old"), row, strict=True)
        ]
        for i, row in enumerate(rates)
    }
    estimate = {"a": tb.Pooled(dist.Normal(0, 10))}
    fit = tb.fit(model, data, estimate=estimate, starts=2)
    assert fit.parameters["a_spread"] == pytest.approx(rates.std(axis=0), rel=1e-3)
    posterior = tb.laplace(model, data, estimate=estimate, starts=2, draws=400)
    summary = posterior.summary()
    assert summary["a[old][5]"]["estimate"] == pytest.approx(12, abs=0.01)
    assert summary["a[young]_mean"]["estimate"] == pytest.approx(2, abs=0.02)
    assert posterior.to_xarray()["posterior"]["a"].dims == ("chain", "draw", "place", "age")
