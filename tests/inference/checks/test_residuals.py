import numpy as np
import pytest

import tbjax as tb
from tbjax.inference.checks.residuals import check_residuals
from tests.inference.lines import LINE, TIMES, fit_line


def test_a_missed_curve_and_too_small_a_noise_are_warned_of():
    warnings = " ".join(fit_line(LINE + 0.3 * (TIMES - 10) ** 2).warnings)
    assert "autocorrelated" in warnings
    assert "scatter more than the noise allows" in warnings


def test_the_autocorrelation_test_keeps_its_level():
    random, series = np.random.default_rng(0), tb.Observed("x", TIMES, LINE)
    draws = random.standard_normal((4000, len(TIMES)))
    p = np.array([check_residuals(series, LINE - r, r).p_value for r in draws])
    assert np.mean(p < 0.05) == pytest.approx(0.05, abs=0.012)
