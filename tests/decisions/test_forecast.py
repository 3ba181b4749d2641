"""Forecasts of a model whose cases are 1000·exp(-k·t) a year, in closed form."""

import numpy as np
import pytest

import tbjax as tb
from tbjax.decisions.backtest import crps, damped_trend, score_origin


def flows(t, y, p):
    return {"fading": tb.Flow("I", "S", p.k * y.I), "onset": tb.Flow(None, None, p.share * y.I)}


model = tb.Model(
    "fading",
    flows,
    initial={"S": 99_000, "I": 1000},
    parameters={"k": 0.1, "share": tb.Parameter(1.0, bounds=(0, 1))},
    outputs={"incidence": "onset", "deaths": "onset"},
    start=2015,
)
RATES = np.array([0.02, 0.05, 0.1, 0.2])


def test_years_rates_and_milestones():
    found = tb.forecast(model, draws={"k": RATES})
    k = RATES[:, None]
    exact = 1000 * np.exp(-k * np.arange(21)) * (1 - np.exp(-k)) / k
    np.testing.assert_allclose(found.values("incidence_per_100k"), exact, rtol=1e-6)
    met = {(row["indicator"], row["year"]): row["probability"] for row in found.end_tb()}
    assert [met["incidence", year] for year in (2020, 2025, 2030, 2035)] == [0.75, 0.5, 0.25, 0.25]
    assert met["deaths", 2020] == 0.5


@pytest.mark.slow
def test_scenarios_are_paired_and_phased_in():
    scenarios = [
        tb.Scenario("sudden", start=2020.5, factors={"share": 0.25}),
        tb.Scenario("gradual", start=2020, scale_up=4, parameters={"share": 0}),
        tb.Scenario("same", start=2020, factors={"k": 1}),
    ]
    found = tb.forecast(model, draws={"k": RATES}, scenarios=scenarios, end=2029)

    def left(t):
        return 1000 * np.exp(-RATES * t) / RATES

    np.testing.assert_allclose(
        found.averted("deaths", "sudden"), 0.75 * (left(5.5) - left(15)), 1e-6
    )
    gradual = (left(5) - left(9)) / (4 * RATES) - left(15)
    np.testing.assert_allclose(found.averted("deaths", "gradual"), gradual, rtol=1e-6)
    assert found.warnings == ("Scenario 'same' has no effect on 'fading'.",)


def test_a_scenario_reaches_a_constant_inside_a_schedule():
    varying = model.replace(parameters={"base": tb.Parameter(0.5), "share": lambda t, p: p.base})
    found = tb.forecast(varying, scenarios=[tb.Scenario("s", start=2016, factors={"base": 2})])
    ratio = found.values("deaths", "s") / found.values("deaths")
    np.testing.assert_allclose(ratio[0, :3], [1, 2, 2], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 2020, "factors": {"share": 2}}, "In scenario 's'.*between 0 and 1"),
        ({"start": 2020, "factors": {"shar": 2}}, "Did you mean 'share'"),
        ({"start": 2050, "factors": {"k": 2}}, "must start from 2015 to 2035"),
        ({"start": 2020}, "changes nothing"),
    ],
)
def test_wrong_scenarios_are_refused(options, message):
    with pytest.raises(tb.InputError, match=message):
        tb.forecast(model, scenarios=[tb.Scenario("s", **options)])


def test_crps_meets_its_definition():
    draws = np.random.default_rng(0).normal(size=200)
    by_pairs = np.abs(draws - 0.3).mean() - np.abs(draws[:, None] - draws).mean() / 2
    assert crps(draws, 0.3) == pytest.approx(by_pairs)


def test_the_rivals_on_steady_growth():
    logs = 5 + 0.1 * np.arange(10.0)
    assert damped_trend(logs, 3) == pytest.approx(5.9 + 0.07 * (1 + 0.8 + 0.64))
    future = np.exp([6.0, np.nan])
    rows = score_origin("x", 2009, np.exp(logs), future, future, np.ones((9, 2)))
    assert [row.log_error for row in rows] == pytest.approx([0, 0.1, 0.03])
    assert [row.covered for row in rows] == [False, True, True]
