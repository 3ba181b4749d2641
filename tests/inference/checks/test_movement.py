import numpyro.distributions as dist
import pytest

import tbjax as tb
from tests.inference.lines import LINE, TIMES, line


def test_movement_is_that_of_the_conjugate_posterior():
    estimate = {"a": dist.Normal(0, 0.5), "x": dist.Normal(10, 0.01)}
    observed = tb.Observed("x", TIMES, LINE, noise=tb.noise.Normal(1))
    found = tb.laplace(line, observed, estimate=estimate)
    assert found.movement["a"].width == pytest.approx((4 + TIMES @ TIMES) ** -0.5 / 0.5, rel=0.15)
    assert found.movement["a"].conflict
    assert not found.movement["x"].moved
    (text,) = (text for text in found.warnings if "barely moved the prior of x" in text)
    assert "pull a more than 3" in text
