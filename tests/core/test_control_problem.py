import numpy as np
import pytest

import tbjax as tb
from tests.examples import sir

dots = tb.models.dots
problem = tb.ControlProblem(
    sir,
    controls={"gamma": (0.5, 2)},
    running_cost=lambda t, y, p: y.I + p.w,
    weights={"w": 1},
    end=14,
)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controls": {"gama": (0, 1)}}, "Did you mean 'gamma'"),
        ({"controls": {"gamma": (2, 1)}}, "from lower to upper"),
        ({"controls": {"gamma": (0, np.nan)}}, "from lower to upper"),
        ({"controls": {"gamma": 1}}, r"must be \(lower, upper\)"),
        ({"controls": {}}, "must name a parameter"),
        ({"model": dots, "controls": {"p": (0, 2)}, "start": 0}, "between 0 and 1"),
        ({"end": 0}, "must come after"),
        ({"weights": {"ww": 1}}, "Did you mean 'w'"),
        ({"running_cost": None}, "needs a `running_cost`"),
        ({"running_cost": lambda y: y.I}, r"function of \(t, y, p\)"),
        ({"running_cost": lambda t, y, p: y.J}, "Unknown compartment"),
        ({"running_cost": lambda t, y, p: y.I * np.ones(2)}, "one number"),
        ({"running_cost": lambda t, y, p: max(y.I, 1)}, "pure JAX"),
        ({"terminal_cost": lambda t, y, p: p.gamma}, "cannot depend on a control"),
        ({"changes": {"gamma": 1}}, "is a control"),
        ({"total_budget": 1}, "limits `spending`"),
        ({"yearly_budget": -1}, "cannot be negative"),
        ({"yearly_budget": [1, 2, 3]}, "one for each of the 1 years"),
        ({"max_growth": {"beta": 1}}, "Unknown control"),
        ({"discount": 3}, "write 3% as 0.03"),
        ({"change_every": 0}, "over 1,000 periods"),
        ({"run_in": True}, "needs an initial state dated"),
    ],
)
def test_a_wrong_problem_is_refused(options, message):
    with pytest.raises(tb.InputError, match=message):
        problem.replace(**options)


def test_a_delay_cannot_be_controlled_or_changed():
    model = tb.Model(
        "late",
        lambda t, y, p, past: {"loss": tb.Flow("x", None, p.k * past.tau.x)},
        initial={"x": 1},
        parameters={"k": 0.1, "tau": 1},
        delays=["tau"],
    )
    for options in (
        {"controls": {"tau": (0, 1)}},
        {"controls": {"k": None}, "changes": {"tau": 2}},
    ):
        with pytest.raises(tb.InputError, match="The delay 'tau' is constant in time"):
            problem.replace(model=model, **options)


def test_an_open_bound_is_the_parameters_own():
    assert dots.control(dots).replace(controls={"gamma1": None}).controls["gamma1"] == (0, np.inf)


def test_years_are_counted_in_the_models_unit():
    assert list(problem.replace(end=800).years) == [0, 365, 730, 800]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "swep"}, "Did you mean 'sweep'"),
        ({"tail": 0.1}, "needs `draws`"),
        ({"draws": {"beta": [1, 2]}, "tail": 10}, "is a share"),
        ({"draws": {"beta": [1, 2], "I": [1]}}, "same number"),
        ({"draws": {"beta": [1, 2]}, "held_out": {"I": [1]}}, "same names"),
        ({"draws": {"beta": [1, 2]}, "targets": tb.Target("I", at=5, at_most=1)}, "probability"),
        ({"targets": tb.Target("I", at=15, at_most=1)}, "runs from 0 to 14"),
        ({"targets": tb.Target("case", at=5, at_most=1)}, "Did you mean 'cases'"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(tb.InputError, match=message):
        tb.optimal_control(problem, **options)
