"""Point estimates of several data sets."""

import diffrax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, stats

import tbjax as tb
from tbjax.inference.pooling import stack
from tbjax.inference.priors.pooled import Separate
from tbjax.notices import Cause
from tests.inference.lines import PRODUCT, VAGUE, line, product
from tests.inference.pooling.levels import POOLED, WEAK, data_sets, level

pytestmark = pytest.mark.slow

line = line.replace(start=0)
YEARS = [np.arange(first, last, 1.0) for first, last in [(0, 6), (2, 12), (5, 9), (1, 4), (0, 9)]]
RANDOM = np.random.default_rng(0)
SLOPES = RANDOM.normal(2, 0.5, len(YEARS))
VALUES = [10 + a * t + RANDOM.normal(0, 0.7, len(t)) for a, t in zip(SLOPES, YEARS, strict=True)]
VALUES[1][3] = np.nan


def lines(noise, values=VALUES):
    pairs = enumerate(zip(YEARS, values, strict=True))
    return {f"p{i}": tb.Observed("x", t, y, noise=noise) for i, (t, y) in pairs}


def mixed_model(first, mean, spread, sigma):
    """The log likelihood of lines with a common start and random slopes, and the best slopes."""
    total, slopes = 0.0, []
    for t, y in zip(YEARS, VALUES, strict=True):
        t, y = t[~np.isnan(y)], y[~np.isnan(y)]
        covariance = spread**2 * np.outer(t, t) + sigma**2 * np.eye(len(t))
        total += stats.multivariate_normal.logpdf(y, first + mean * t, covariance)
        slopes.append(mean + spread**2 * t @ np.linalg.solve(covariance, y - first - mean * t))
    return total, slopes


@pytest.mark.parametrize(
    ("objective", "sigma"), [("likelihood", "x_sigma"), ("least-squares", "residual_sigma")]
)
def test_a_linear_mixed_model_has_its_maximum_likelihood(objective, sigma):
    data = lines(tb.noise.Normal(dist.HalfNormal(5)))
    fit = tb.fit(line, data, estimate={"a": tb.Pooled(VAGUE), "x": VAGUE}, objective=objective)
    options = {"xatol": 1e-8, "fatol": 1e-12}
    best = optimize.minimize(
        lambda x: -mixed_model(*x)[0], [10, 2, 0.5, 0.7], method="Nelder-Mead", options=options
    )
    assert fit.converged and not fit.warnings
    found = [fit.parameters[name] for name in ("x", "a_mean", "a_spread", sigma)]
    assert found == pytest.approx(best.x, rel=2e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert fit.parameters["a"] == pytest.approx(mixed_model(*best.x)[1], rel=1e-4)


@pytest.mark.parametrize("objective", ["likelihood", "least-squares", "posterior"])
def test_with_all_separate_each_place_is_its_own_fit(objective):
    data = lines(tb.noise.Normal())
    priors = {"a": dist.LogNormal(0, 1), "x": VAGUE}
    separate = {name: Separate(prior) for name, prior in priors.items()}
    together = tb.fit(line, data, estimate=separate, objective=objective)
    assert together.converged
    for name in ("p1", "p2"):
        alone, place = (
            tb.fit(line, data[name], estimate=priors, objective=objective),
            together.places[name],
        )
        for key, value in alone.parameters.items():
            assert place.parameters[key] == pytest.approx(value, rel=1e-4)
        assert place.expected["x"] == pytest.approx(alone.expected["x"], rel=1e-5)
        if objective != "least-squares":  # whose errors have one size in all places
            errors = alone.identifiability.standard_errors
            assert place.identifiability.standard_errors == pytest.approx(errors, rel=1e-3)


def test_padding_changes_nothing_for_totals_with_noise_by_time_and_a_persistent_error():
    def totals(t):
        noise = tb.noise.LogNormal(0.05 + 0.01 * t)
        error = tb.PersistentError(level=0.1)
        values = 2 * (t - t[0] + 1) * (1 + 0.1 * np.sin(t))
        return tb.Observed(
            "arrivals", t, values, period=1, cumulative=True, noise=noise, persistent_error=error
        )

    data = {"short": totals(YEARS[2]), "long": totals(YEARS[4])}
    prior = dist.LogNormal(0, 1)
    together = tb.fit(line, data, estimate={"a": Separate(prior)}, objective="posterior")
    alone = tb.fit(line, data["short"], estimate={"a": prior}, objective="posterior")
    for name, value in alone.parameters.items():
        assert together.places["short"].parameters[name] == pytest.approx(value, rel=1e-4)
    assert together.places["short"].log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-4)


def test_a_shared_value_has_the_standard_error_of_all_the_data():
    fit = tb.fit(line, lines(tb.noise.Normal(0.7)), estimate={"a": Separate(VAGUE), "x": VAGUE})
    t, y = np.concatenate(YEARS), np.concatenate(VALUES)
    slopes = np.repeat(np.eye(5), list(map(len, YEARS)), axis=0) * t[:, None]
    design = np.column_stack([np.ones_like(t), slopes])[~np.isnan(y)]
    errors = 0.7 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    best = np.linalg.lstsq(design, y[~np.isnan(y)])[0]
    assert [fit.parameters["x"], *fit.parameters["a"]] == pytest.approx(best, rel=1e-6)
    assert fit.identifiability.standard_errors["x"] == pytest.approx(errors[0], rel=1e-5)
    own = fit.places["p2"].identifiability.standard_errors
    assert own == pytest.approx({"x": errors[0], "a": errors[3]}, rel=1e-5)


@pytest.mark.parametrize("objective", ["likelihood", "least-squares"])
def test_data_without_noise_are_fitted_exactly(objective):
    data = lines(tb.noise.Normal(), [10 + a * t for a, t in zip(SLOPES, YEARS, strict=True)])
    estimate = {"a": tb.Pooled(VAGUE), "x": VAGUE}
    fit = tb.fit(line, data, estimate=estimate, objective=objective)
    assert fit.converged
    assert fit.parameters["a"] == pytest.approx(SLOPES, rel=1e-6)
    assert fit.parameters["a_spread"] == pytest.approx(SLOPES.std(), rel=1e-3)


def test_a_spread_of_zero_is_said():
    fit = tb.fit(level, data_sets(WEAK), estimate=POOLED)
    assert fit.converged and fit.parameters["x_spread"] < 0.05
    assert any("x_spread is at its bound" in text for text in fit.warnings)


@pytest.mark.parametrize("method", [tb.laplace, tb.sample])
def test_places_keep_their_own_fixed_values_dates_and_series(method):
    models = {"A": line, "B": line.replace(initial={"x": 50}, start=3), "C": line.replace(start=-2)}
    t = np.arange(3.0, 9)
    noise = tb.noise.Normal(0.01)
    own = tb.noise.LogNormal(Separate())
    counts = tb.Observed("arrivals", [0, 1, 3], [3.3, 5.5, 3], period=[1, 2, 1], noise=own)
    data = {
        "A": tb.Observed("x", t, 10 + t, noise=noise),
        "B": tb.Observed("x", t[:3], 50 + 2 * (t[:3] - 3), noise=noise),
        "C": [
            tb.Observed("x", t, 10 + 3 * (t + 2), noise=noise),
            counts,
        ],
    }
    data = {name: data[name] for name in "ACB"}  # the odd one out lies between the others
    posterior = method(models, data, estimate={"a": tb.Pooled(dist.LogNormal(0, 1))})
    assert posterior.converged
    assert np.median(posterior.draws["a"], (0, 1)) == pytest.approx([1, 3, 2], rel=1e-3)
    assert [name for name in posterior.summary() if "sigma" in name] == ["arrivals_sigma[C]"]
    assert np.isnan(posterior.draws["arrivals_sigma"][..., ::2]).all()
    assert posterior.places["B"].expected["x"].shape == (*posterior.sample_shape, 3)


def test_more_places_of_other_lengths_compile_the_model_no_more(monkeypatch):
    traces, evaluate = [], stack.separate_priors
    monkeypatch.setattr(stack, "separate_priors", lambda *x: traces.append(1) or evaluate(*x))
    for count in (3, 40):
        years = [np.arange(1.0, 19 - i % 7) for i in range(count)]
        noise = tb.noise.Normal(1.0)
        data = {
            i: tb.Observed("x", t, 10 + (1 + i / 9) * t, noise=noise) for i, t in enumerate(years)
        }
        assert tb.fit(line, data, estimate={"a": tb.Pooled(VAGUE)}, starts=1).converged
    assert len(traces) == 1


def test_what_no_place_can_tell_apart_is_not_identifiable():
    estimate = PRODUCT | {"a": tb.Pooled(PRODUCT["a"])}
    fit = tb.fit(
        product.replace(start=0),
        lines(tb.noise.Normal(0.7)),
        estimate=estimate,
        objective="posterior",
    )
    assert set(fit.identifiability.unidentified) == {"b", "a_mean"}
    assert set(fit.places["p0"].identifiability.unidentified) == {"a", "b"}


def test_a_place_that_scatters_more_than_its_noise_is_named():
    values = [*VALUES[:4], VALUES[4] + 5 * (-1) ** YEARS[4]]
    fit = tb.fit(line, lines(tb.noise.Normal(0.7), values), estimate={"a": tb.Pooled(VAGUE)})
    (wide,) = [x for x in fit.warnings if getattr(x, "cause", None) == Cause.WIDE_SCATTER]
    assert "in x[p4] (" in wide and "p0" not in wide


def test_a_value_where_none_is_expected_is_a_fault_that_names_the_place():
    late = line.replace(parameters={"after": tb.Parameter(3.0), "a": tb.Steps([2], [0, "after"])})
    data = {
        name: tb.Observed("arrivals", [1, 2, 3], [first, 3, 4], period=1, noise=tb.noise.Poisson())
        for name, first in {"A": 0, "B": 2}.items()
    }
    fit = tb.fit(late, data, estimate={"after": dist.LogNormal(1, 1)})
    assert not fit.converged and not fit.places["A"].converged
    assert fit.warnings[0].startswith("In 'B': 'arrivals' is above zero at time 1,")


def test_a_second_solve_checks_every_place():
    def flows(t, y, p):
        return {"arrivals": tb.Flow(None, "x", p.a * (1 + jnp.cos(p.pace * t)))}

    wavy = tb.Model("wavy", flows, initial={"x": 10}, parameters={"a": 2.0, "pace": 0.0}, start=0)
    data = {name: lines(tb.noise.Normal(1.0))["p4"] for name in "AB"}
    models = {"A": wavy, "B": wavy.replace(parameters={"pace": 40.0})}
    fit = tb.fit(models, data, estimate={"a": VAGUE}, solver=diffrax.Euler(), step=0.25, starts=1)
    assert [(x.cause, x[:7]) for x in fit.concerns] == [(Cause.SOLVES_DIFFER, "In 'B':")]


def test_a_place_that_cannot_be_solved_is_named():
    def flows(t, y, p):
        return {"arrivals": tb.Flow(None, "x", p.a * jnp.sqrt(p.end - t))}

    ending = tb.Model(
        "ending", flows, initial={"x": 10}, parameters={"a": 1.0, "end": 9.5}, start=0
    )
    with pytest.raises(tb.ComputationError, match=r"failed at all 2 starts, in 'p1'\."):
        tb.fit(ending, lines(tb.noise.Normal(1.0)), estimate={"a": VAGUE}, starts=2, solver="fast")


@pytest.mark.long
def test_one_stiff_place_brings_in_the_stiff_solver():
    def flows(t, y, p):
        return {
            "there": tb.Flow("A", "B", p.k * y.A),
            "back": tb.Flow("B", "A", p.k * y.B),
            "out": tb.Flow("B", None, p.r * y.B),
        }

    model = tb.Model(
        "swap", flows, initial={"A": 100, "B": 100}, parameters={"k": 1.0, "r": 1.0}, start=0
    )
    models = {"slow": model, "fast": model.replace(parameters={"k": 1e5})}
    t = np.arange(1.0, 8)
    data = dict.fromkeys(
        models, tb.Observed("B", t, 100 * np.exp(-0.2 * t), noise=tb.noise.Normal(1))
    )
    fit = tb.fit(models, data, estimate={"r": Separate(dist.LogNormal(-1, 1))}, starts=1)
    assert fit.converged and fit.places["fast"].solver == "stiff"
    assert fit.places["fast"].parameters["r"] == pytest.approx(0.4, rel=1e-4)
