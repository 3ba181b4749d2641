"""Rates per head divide by the living. The model rests where a fifth fall ill each year."""

import numpy as np
import pytest

import tbjax as tb


def _flows(t, y, p):
    n = y.S + y.I
    return {
        "births": tb.Flow(None, "S", 0.02 * n),
        "infection": tb.Flow("S", "I", p.beta * y.S * y.I / n, new_infection=True),
        "cure": tb.Flow("I", "S", 0.98 * y.I),
        "death_S": tb.Flow("S", "D", 0.02 * y.S),
        "death_I": tb.Flow("I", "D", 0.02 * y.I),
    }


def _declare(**outputs):
    return tb.Model(
        "tallied",
        _flows,
        initial={"S": 8e5, "I": 2e5, "D": 0},
        parameters={"beta": 1.25},
        outputs={"incidence": "infection", **outputs},
        start=2010,
    )


POPULATIONS = pytest.mark.parametrize(
    ("outputs", "people"),
    [({"population": ("S", "I")}, 1e6), ({}, 1e6), ({"population": "S"}, 8e5)],
    ids=["declared", "all but the tally", "a part"],
)


@POPULATIONS
def test_a_forecast_divides_by_the_population(outputs, people):
    found = tb.forecast(_declare(**outputs), end=2035)
    np.testing.assert_allclose(found.values("population"), people, rtol=1e-6)
    np.testing.assert_allclose(found.values("incidence_per_100k"), 2e10 / people, rtol=1e-6)
    assert all(row["probability"] == 0 for row in found.end_tb())


@pytest.mark.slow
@POPULATIONS
def test_a_target_divides_by_the_population(outputs, people):
    problem = tb.ControlProblem(
        _declare(**outputs),
        controls={"beta": (1.0, 1.25)},
        running_cost=lambda t, y, p: (p.beta - 1.25) ** 2,
        end=2031,
    )
    target = tb.Target("incidence", at=2030, at_most=50_000, per=100_000)
    plan = tb.optimal_control(problem, targets=target)
    np.testing.assert_allclose(plan.score.target_ratios, 2e10 / people / 50_000, rtol=1e-5)


def test_a_population_of_flows_is_refused():
    with pytest.raises(tb.InputError, match="compartments, not flows"):
        tb.forecast(_declare(population="births"), end=2012)
