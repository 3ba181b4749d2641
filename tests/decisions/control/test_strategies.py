"""Strategies, on a problem whose every combination has a closed form."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tbjax as tb
from tbjax.report.plots.control import plot_strategies

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::tbjax.TbjaxWarning")]

# Each control u averts g·u cases a year, for r·u². A case costs 2, so the best u is g/r or its
# bound of 1. Then a averts 4 for 2, b averts 1 for 1, and c averts 6 for 4.


def flows(t, y, p):
    return {"cases": tb.Flow(None, "I", 20 - 4 * p.a - 2 * p.b - 6 * p.c)}


def effort(t, y, p):
    return 2 * p.a**2 + 4 * p.b**2 + 4 * p.c**2


model = tb.Model("toy", flows, initial={"I": 0}, parameters={"a": 0, "b": 0, "c": 0})
problem = tb.ControlProblem(
    model,
    controls=dict.fromkeys("abc", (0, 1)),
    running_cost=effort,
    terminal_cost=lambda t, y, p: 2 * y.I,
    end=1,
)


@pytest.fixture(scope="module")
def compared():
    compiled = []

    def note(event, seconds, fun_name=None, **_):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            compiled.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    found = tb.compare_strategies(problem, effect="cases")
    jax.monitoring.unregister_event_duration_listener(note)
    return found, compiled


def test_every_combination_is_ranked_and_one_compile_serves_all(compared):
    found, compiled = compared
    table = found.to_pandas()
    order = ["none", "b", "a", "a + b", "c", "b + c", "a + c", "a + b + c"]
    assert list(table.index) == order
    assert_allclose(table["averted"], [0, 1, 4, 5, 6, 7, 10, 11], rtol=1e-6)
    assert_allclose(table["cost"], [0, 1, 2, 3, 4, 5, 6, 7], rtol=1e-6)
    assert_allclose(table["acer"], [np.nan, 1, 1 / 2, 3 / 5, 2 / 3, 5 / 7, 6 / 10, 7 / 11], 1e-6)
    assert_allclose(table["icer"].dropna(), [1 / 2, 2 / 3, 1], rtol=1e-5)
    assert list(table.index[table["dominance"] == "frontier"]) == ["none", "a", "a + c", order[-1]]
    assert table.loc["a + b", ["dominance", "against"]].tolist() == ["extended", "a; a + c"]
    assert compiled.count("jit(descend)") == 1


def test_it_is_shown_as_text_in_a_notebook_and_as_a_plot(compared):
    found = compared[0]
    for shown in (repr(found), found._repr_html_()):
        assert "ICER" in shown and "0.66667" in shown and "held: a at 0, b at 0, c at 0" in shown
    frontier = plot_strategies(found).axes[0].lines[0].get_xydata()
    assert_allclose(frontier, [[0, 0], [4, 2], [10, 6], [11, 7]], rtol=1e-6)


def test_another_cost_effect_and_held_value():
    found = tb.compare_strategies(
        problem, effect="I", cost=lambda t, y, p: p.a + 9 * p.b + p.c, held_at={"a": 0.25}
    )
    assert_allclose(found["b"].plan.controls["a"], 0.25)
    # Cases averted at a steady rate make half as many person-years.
    assert (found["a"].cost, found["a"].averted) == pytest.approx((0.75, 3 / 2))
    assert (found["b"].cost, found["b"].averted) == pytest.approx((4.5, 1 / 2), rel=1e-6)
    assert found.standings["b"] == ("dominated", ("a + c",), None)


def test_spending_is_discounted_beside_a_current_practice_that_varies():
    varying = problem.replace(
        parameters={"b": tb.Linear([0, 1], [0, 1])},
        controls={"a": (0, 1), "b": (0, 1)},
        spending=lambda t, y, p: 3 * p.a + p.b,
        discount=0.1,
    )
    found = tb.compare_strategies(varying)
    annuity = -np.expm1(-0.1) / 0.1
    only_a = found["a"]
    assert list(only_a.plan.controls) == ["a"] and "b at current practice" in repr(found)
    assert (only_a.cost, only_a.averted) == pytest.approx((3 * annuity, 4))
    assert only_a.acer == pytest.approx(3 / 4)


@pytest.mark.long
def test_a_strategy_that_fails_says_so_and_is_not_ranked():
    two = problem.replace(controls={"a": (0, 1), "c": (0, 1)})
    with pytest.warns(tb.TbjaxWarning, match="The strategy 'a': No schedule"):
        found = tb.compare_strategies(two, targets=tb.Target("I", at=1, at_most=15))
    row = found.to_pandas().loc["a"]
    assert (row["status"], row["dominance"]) == ("infeasible", "not ranked")
    assert np.isnan(row["acer"]) and not found.converged and "a is not ranked" in repr(found)
    assert found.standings["a + c"].against == ("none",)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"effect": "case"}, "Did you mean 'cases'"),
        ({}, {"held_at": {"d": 0}}, "control in `held_at`"),
        ({}, {"cost": 3}, "`cost` must be a function"),
        ({"running_cost": lambda t, y, p, flows: flows.cases}, {}, "cannot be told from the rest"),
        ({}, {"draws": {"a": [0, 0.1]}}, "'a' varies or is drawn"),
        (
            {
                "parameters": {k: tb.Parameter(0) for k in "defg"},
                "controls": dict.fromkeys("abcdefg"),
            },
            {},
            "127 strategies",
        ),
    ],
)
def test_what_has_no_clear_answer_is_refused(changes, options, message):
    with pytest.raises(tb.InputError, match=message):
        tb.compare_strategies(problem.replace(**changes), **options)
