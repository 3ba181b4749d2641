import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import tbjax as tb
from tbjax.inference.comparison import compare_models
from tests.inference.lines import LINE, TIMES, VAGUE, fit_line, line

SEEN = tb.Observed("x", TIMES, LINE, noise=tb.noise.Normal(1))
BOTH = {"a": VAGUE, "x": VAGUE}


def test_aic_and_bic_are_those_of_a_regression():
    residuals = LINE - np.polyval(np.polyfit(TIMES, LINE, 1), TIMES)
    deviance = -2 * stats.norm.logpdf(residuals, 0, residuals.std()).sum()
    best = fit_line(objective="least-squares")
    assert (best.aic, best.bic) == pytest.approx((deviance + 6, deviance + 3 * np.log(20)))
    found = compare_models({"narrow": fit_line(sigma=0.3), "right": best}, criterion="bic")
    assert (found.best, found.status) == ("right", "clear")
    with pytest.raises(tb.InputError, match="maximum of the likelihood"):
        _ = fit_line(objective="posterior").aic


def test_loo_meets_exact_cross_validation():
    design = np.stack([np.ones_like(TIMES), TIMES], axis=1)
    hat = design @ np.linalg.solve(design.T @ design + 1e-4 * np.eye(2), design.T)
    left = 1 - np.diag(hat)
    exact = stats.norm.logpdf((LINE - hat @ LINE) / left, 0, left**-0.5).sum()
    posteriors = {
        "wrong": tb.laplace(line, SEEN, estimate=BOTH | {"a": dist.Normal(1, 0.01)}, draws=4000),
        "right": tb.laplace(line, SEEN, estimate=BOTH, draws=4000),
    }
    found = compare_models(posteriors)
    assert (found.criterion, found.best, found.status) == ("loo", "right", "clear")
    assert found.to_pandas().loo["right"] == pytest.approx(exact, abs=0.15)


def test_fits_of_different_data_are_not_compared():
    with pytest.raises(tb.InputError, match="different observations"):
        compare_models({"a": fit_line(), "b": fit_line(LINE + 1)})
