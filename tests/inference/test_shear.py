from types import SimpleNamespace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import tbjax as tb
from tbjax.inference import laplace
from tbjax.inference.laplace import whitening
from tbjax.inference.problem.shear import Shear, find_shear
from tests.examples import decay


@pytest.mark.parametrize("is_flat", [False, True])
def test_a_flat_top_takes_its_width_from_the_information(is_flat):
    size = 121  # too many to be sheared, so that nothing need be solved
    calibration = SimpleNamespace(is_large=True, unknowns=SimpleNamespace(size=size))
    information = np.linspace(0, 4, size)
    hessian = information + 0.8
    if is_flat:
        hessian[-1] = 0.04
    at = SimpleNamespace(information=np.diag(information))
    axes = find_shear(calibration, np.zeros(size), at, whitening(np.diag(hessian))).axes
    precision = information + 1 if is_flat else hessian
    np.testing.assert_allclose(axes @ axes.T, np.diag(1 / precision), atol=1e-12)


def test_a_shear_keeps_volume_and_its_three_forms_agree():
    random, size = np.random.default_rng(0), 5
    rank = np.arange(size)
    quadratic = random.normal(size=(size,) * 3) * (
        np.maximum.outer(rank, rank) < rank[:, None, None]
    )
    shear = Shear(random.normal(size=size), np.eye(size), quadratic + quadratic.swapaxes(1, 2))
    w, gradient = random.normal(size=(2, size))
    jacobian = np.asarray(jax.jacfwd(shear)(w))
    np.testing.assert_allclose(np.linalg.det(jacobian), 1)
    np.testing.assert_allclose(shear.rows(w[None])[0], shear(w))
    np.testing.assert_allclose(shear.pull_back(w, gradient), gradient @ jacobian)


def shear_for_zeros(monkeypatch, expected, errors, has_many_levels):
    """Zeros are observed of `expected(x)`, which is x[1:] to first order. The priors are standard
    normal."""

    def predict(calibration, rows):
        return SimpleNamespace(mu=expected(rows)), None

    monkeypatch.setattr("tbjax.inference.problem.shear.predict", predict)
    errors, size = np.array(errors), len(errors) + 1
    calibration = SimpleNamespace(
        is_large=True,
        has_many_levels=has_many_levels,
        unknowns=SimpleNamespace(size=size, conditional=None),
        departures=lambda base, mu: mu / errors,
    )
    at = SimpleNamespace(information=np.diag([0, *errors**-2]), prediction=None)
    return find_shear(calibration, np.zeros(size), at, whitening(at.information + np.eye(size)))


def test_the_bulk_of_a_funnel_lies_towards_its_wide_end(monkeypatch):
    error = 0.01
    shear = shear_for_zeros(monkeypatch, lambda x: x[:, 1:] * np.exp(x[:, :1] / 20), [error], True)

    x0 = np.linspace(-8, 8, 2001)
    marginal = np.exp(-(x0**2) / 2) / np.sqrt(error**2 + np.exp(2 * x0 / 20))
    assert shear.rows(shear.bulk)[0] == pytest.approx(np.average(x0, weights=marginal), rel=0.03)


@pytest.mark.parametrize("has_many_levels", [False, True])
def test_only_a_large_model_has_its_open_directions_moved(monkeypatch, has_many_levels):
    errors = [1.0, 0.01]  # so the data fix x2, and only narrow x1
    shear = shear_for_zeros(
        monkeypatch, lambda x: x[:, 1:] - x[:, :1] ** 2 / 10, errors, has_many_levels
    )
    along_ridge = shear.rows(np.linalg.solve(shear.axes, [1.0, 0, 0]))
    # The means of x1 and x2 given x0 = 1 are 0.05 and 0.1.
    np.testing.assert_allclose(along_ridge, [1, 0.05 * has_many_levels, 0.1], atol=1e-3)


def test_draws_that_a_shear_spreads_too_widely_are_warned_of(monkeypatch):
    observed = tb.Observed("x", [0, 1, 2], [1000, 900, 820], noise=tb.noise.Poisson())

    def is_warned():
        posterior = tb.laplace(decay, observed, estimate={"k": dist.LogNormal(-2, 1)}, draws=200)
        return any("far from normal" in text for text in posterior.warnings)

    assert not is_warned()
    monkeypatch.setattr(
        laplace, "posterior_shear", lambda mode, scale: Shear(mode.optimum.u, 6 * scale)
    )
    assert is_warned()
