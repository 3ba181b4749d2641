"""Events, against the closed form of a population that decays between them."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import tbjax as tb

pytestmark = pytest.mark.filterwarnings("error::tbjax.TbjaxWarning")
YEARS = np.arange(2000, 2011)


def flows(t, y, p):
    return {"death": tb.Flow("S", None, p.mu * y.S), "waning": tb.Flow("V", None, 0.3 * y.V)}


def model(**events):
    parameters = {"mu": 0.1, "date": 2004.3, "cover": 0.4, "doses": 100.0}
    initial = {"S": 1000, "V": 0}
    outputs = {"cases": list(events)} if events else {}
    return tb.Model(
        "m",
        flows,
        initial=initial,
        parameters=parameters,
        events=events,
        outputs=outputs,
        start=2000,
    )


CAMPAIGN = model(jab=tb.Event("S", "V", at="date", share="cover"))


def vaccinated(date, cover, t=2010):
    return cover * 1000 * jnp.exp(-0.1 * (date - 2000) - 0.3 * (t - date))


SOLVERS = [{}, {"step": 0.05}, pytest.param({"solver": "stiff"}, marks=pytest.mark.slow)]


@pytest.mark.parametrize("options", SOLVERS)
@pytest.mark.parametrize("date", [2004.3, 2004.0, 2000.0])
def test_a_share_moves_and_its_gradients_are_exact(date, options):
    def last(date, cover):
        given = {"date": date, "cover": cover}
        return tb.simulate(CAMPAIGN, YEARS, parameters=given, **options)["V"][-1]

    found = jax.value_and_grad(last, (0, 1))(date, 0.4)
    right = jax.value_and_grad(vaccinated, (0, 1))(date, 0.4)
    assert_allclose(jax.tree.leaves(found), jax.tree.leaves(right), rtol=1e-6)


def test_a_level_is_saved_before_the_event_which_counts_in_the_year_that_it_opens():
    dates = np.array([1999, 2000, 2004, 2009.5, 2010, 2012])
    runs = tb.simulate_many(CAMPAIGN, YEARS, {"date": dates})
    right = np.where(
        np.floor(dates)[:, None] == YEARS[:-1], vaccinated(dates, 0.4, dates)[:, None], 0
    )
    assert_allclose(runs["jab"], right, rtol=1e-6)
    assert runs["V"][2, 4] == 0


def test_arrivals_repeat_until_their_last_date():
    arrivals = model(boat=tb.Event(None, "V", at=1990.5, every=2, until=2006.5, number="doses"))
    runs = tb.simulate_many(arrivals, YEARS, {"doses": np.array([100.0])})
    assert_allclose(runs["boat"][0], [100, 0, 100, 0, 100, 0, 100, 0, 0, 0])
    assert runs["V"][0, -1] == pytest.approx(100 * np.exp(-0.3 * np.arange(3.5, 10, 2)).sum())


def test_each_interval_gets_one_repeat_in_spite_of_roundoff():
    tenths = model(jab=tb.Event("S", "V", at=2000, every=0.1, number=1))
    assert_allclose(tb.simulate(tenths, np.linspace(2000, 2010, 101))["jab"], 1)


def test_events_on_one_date_happen_in_their_order():
    both = model(
        first=tb.Event("S", "V", at=[2000], share=0.5),
        second=tb.Event("V", None, at=2000, number=lambda t, y, p: jnp.minimum(y.V, 900)),
    )
    run = tb.simulate_many(both, [2000, 2001], {"mu": np.array([0.1])})
    assert (run["first"][0, 0], run["second"][0, 0]) == pytest.approx((500, 500))


@pytest.mark.slow
def test_an_event_echoes_through_a_delay():
    def delayed(t, y, p, past):
        return {"echo": tb.Flow(None, "B", past.tau.A)}

    events = {"start": tb.Event(None, "A", at="date", number=3)}
    lagging = tb.Model(
        "m",
        delayed,
        initial={"A": 0, "B": 0},
        parameters={"tau": 1.5, "date": 1.2},
        delays=["tau"],
        events=events,
    )

    def last(date):
        return tb.simulate(lagging, [0, 5], parameters={"date": date}, step=0.25)["B"][-1]

    assert_allclose(jax.value_and_grad(last)(1.2), (3 * (5 - 1.5 - 1.2), -3), rtol=1e-9)


def test_events_are_added_to_a_built_in_model_and_outlast_a_preset():
    screening = {"screening": tb.Event("E", "R", at="when", share=1)}
    screened = tb.models.dots.with_events(screening, parameters={"when": 2005})
    for each in (screened, screened.replace(preset=next(iter(screened.presets)))):
        start = each.date()
        run = tb.simulate(each, [start, start + 1], parameters={"when": start})
        assert run["screening"][0] == pytest.approx(float(each.initial["E"]), rel=1e-9)


@pytest.mark.slow
def test_idle_strata_add_up_to_a_model_with_events():
    plain = model(
        jab=tb.Event("S", "V", at="date", share="cover"),
        drive=tb.Event("S", "V", at=2002, number=50),
        boat=tb.Event(None, "V", at=2001, number="doses"),
    )
    whole = tb.simulate(plain, YEARS)
    split = tb.simulate(tb.stratify(plain, ["a", "b"], shares=[0.2, 0.8]), YEARS)
    for name in ("S", "V", "jab", "drive", "boat"):
        assert_allclose(split.total(name), whole[name], rtol=1e-6)


@pytest.mark.slow
def test_the_date_and_the_share_are_fitted_and_forecast():
    times = YEARS[5:]
    observed = [
        tb.Observed("V", times, vaccinated(2003.6, 0.55, times), noise=tb.noise.Normal(1)),
        tb.Observed("S", times, 450 * np.exp(-0.1 * (times - 2000)), noise=tb.noise.Normal(1)),
    ]
    estimate = {"date": dist.Uniform(2001, 2005), "cover": dist.Beta(2, 2)}
    found = tb.fit(CAMPAIGN, observed, estimate=estimate, starts=2)
    assert found.converged
    assert_allclose(list(found.parameters.values()), [2003.6, 0.55], atol=1e-4)
    counts = tb.forecast(found.model, end=2005).values("cases")[0]
    assert_allclose(counts, [0, 0, 0, vaccinated(2003.6, 0.55, 2003.6), 0, 0], rtol=1e-4)


@pytest.mark.slow
def test_a_plan_chooses_the_share_of_a_campaign():
    problem = tb.ControlProblem(
        CAMPAIGN,
        controls={"cover": (0, 1)},
        running_cost=lambda t, y, p: y.S + 400 * p.cover**2,
        start=2000,
        end=2010,
        change_every=10,
    )

    def cost(cover):
        at_risk = 1e4 * (1 - np.exp(-1) - cover * (np.exp(-0.43) - np.exp(-1)))
        return at_risk + 4000 * cover**2

    plan = tb.optimal_control(problem)
    assert plan.converged
    assert plan.controls["cover"][0] == pytest.approx(minimize_scalar(cost).x, rel=1e-4)
    with pytest.raises(tb.InputError, match="cannot handle events"):
        tb.optimal_control(problem.replace(change_every=None), method="sweep")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": 1}, "either a `share` or a `number`"),
        ({"at": 1, "share": 0.1, "number": 2}, "either a `share` or a `number`"),
        ({"at": 1, "share": 30}, "a share from 0 to 1"),
        ({"at": 1, "number": -1}, "at least 0"),
        ({"at": [], "number": 1}, "one or more dates"),
        ({"at": np.nan, "number": 1}, "must be finite"),
        ({"at": 1, "number": 1, "until": 3}, "needs `every`"),
        ({"at": 1, "number": 1, "every": 0}, "must be positive"),
        ({"at": [1, 2], "number": 1, "every": 1}, "takes one date"),
        ({"at": 5, "number": 1, "every": 1, "until": 3}, "from 5 until 3"),
        ({"at": "dte", "number": 1}, "must name a parameter"),
        ({"at": 1, "number": "dose"}, "doses"),
    ],
)
def test_a_wrong_event_is_refused(options, message):
    with pytest.raises(tb.InputError, match=message):
        model(jab=tb.Event("S", "V", **options))


def test_a_share_above_one_is_refused_when_it_is_a_parameter():
    with pytest.raises(tb.InputError, match=r"share moved by jab\) must be between 0 and 1"):
        tb.simulate(CAMPAIGN, YEARS, parameters={"cover": 40})
    with pytest.raises(tb.InputError, match="Event 'jab' must move a share from 0 to 1"):
        tb.simulate(CAMPAIGN, YEARS, parameters={"cover": tb.Parameter(40, bounds=(0, 100))})


@pytest.mark.parametrize(
    "campaign", [CAMPAIGN, model().with_events({"jab": tb.Event("S", "V", at=2004, share="cover")})]
)
def test_no_draw_scenario_or_control_takes_a_share_beyond_its_bounds(campaign):
    refused = {"expected_exception": tb.InputError, "match": "must be between 0 and 1"}
    with pytest.raises(**refused):
        tb.simulate_many(campaign, YEARS, {"cover": [0.5, -0.5]})
    with pytest.raises(**refused):
        tripled = tb.Scenario("more", start=2001, factors={"cover": 3})
        tb.forecast(campaign, end=2005, scenarios=[tripled])
    problem = tb.ControlProblem(
        campaign, controls={"cover": None}, running_cost=lambda t, y, p: y.S, end=2005
    )
    assert problem.controls["cover"] == (0, 1)


def test_an_event_cannot_cut_short_a_stage_of_fixed_length():
    def staged(t, y, p, past):
        return {"in": tb.Flow("S", "E", y.S), "onset": tb.Flow("E", "I", past.tau.S)}

    initial = {"S": 1, "E": 1, "I": 0}
    latent = tb.Model("latent", staged, initial=initial, parameters={"tau": 1}, delays=["tau"])
    with pytest.raises(tb.InputError, match="'onset' would take them out again"):
        latent.with_events({"treat": tb.Event("E", "S", at=1, share=0.5)})
    with pytest.warns(tb.TbjaxWarning, match="never leave by 'onset'"):
        latent.with_events({"arrive": tb.Event(None, "E", at=1, number=5)})
    assert "cure" in latent.with_events({"cure": tb.Event("I", "S", at=1, share=0.5)}).events


@pytest.mark.parametrize("instant", [lambda t: t == 2004, lambda t: t % 1 == 0])
def test_a_comparison_that_never_fires_is_warned_of(instant):
    with pytest.warns(tb.TbjaxWarning, match="use tb.Event"):
        tb.simulate(model(), YEARS, parameters={"mu": lambda t: jnp.where(instant(t), 5.0, 0.1)})


def test_a_comparison_of_the_year_is_not():
    run = tb.simulate(model(), YEARS, parameters={"mu": lambda t: 1.0 * (jnp.floor(t) == 2004)})
    assert run["S"][-1] == pytest.approx(1000 / np.e, rel=1e-6)
