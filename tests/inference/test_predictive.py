import numpy as np
import numpyro.distributions as dist
import pytest

import tbjax as tb
from tbjax.inference.predictive import posterior_predictive, prior_predictive
from tests.inference.lines import LINE, TIMES, VAGUE, line

SEEN = tb.Observed("x", TIMES, LINE, noise=tb.noise.Normal(1))
BOTH = {"a": VAGUE, "x": VAGUE}


def test_prior_replicates_have_the_closed_form_spread():
    estimate = {"a": dist.Normal(2, 0.5), "x": dist.Normal(10, 3)}
    check = prior_predictive(line, SEEN, estimate=estimate, draws=4000)
    np.testing.assert_allclose(check.draws["x"].std(0), np.sqrt(10 + TIMES**2 / 4), rtol=0.05)
    assert check.status == "consistent"
    wrong = prior_predictive(line, SEEN, estimate=estimate | {"a": dist.Normal(9, 0.5)}, draws=4000)
    assert wrong.status == "inconsistent"
    assert "trend" in wrong.warnings[0]


def test_a_prior_is_cut_to_its_bounds():
    model = line.replace(parameters={"a": tb.Parameter(1.0, bounds=(0, np.inf))})
    check = prior_predictive(model, SEEN, estimate={"a": dist.Normal(0, 1)}, draws=4000)
    assert (check.draws["x"][:, -1].mean() - 10) / 19 == pytest.approx(np.sqrt(2 / np.pi), rel=0.04)


def test_a_posterior_check_passes_the_truth_and_fails_a_zigzag():
    assert posterior_predictive(tb.laplace(line, SEEN, estimate=BOTH)).status == "consistent"
    zigzag = tb.Observed("x", TIMES, LINE + 3 * (-1) ** TIMES, noise=tb.noise.Normal(1))
    check = posterior_predictive(tb.laplace(line, zigzag, estimate=BOTH))
    assert check.p_values["x"]["roughness"] < 0.005
    assert check.coverage["x"] < 0.5
