import numpy as np

import tbjax as tb
from tbjax.inference.problem.link import model_at, model_draws


class ByR0(tb.recipes.Link):
    @property
    def meanings(self):
        return {"reproduction": "R0 in each group"}

    def __call__(self, unknown, p):
        return {"beta": unknown["reproduction"] * p.gamma}, {}


def test_levels_and_single_groups_are_estimated_beside_a_link():
    model = tb.Model(
        "growth",
        lambda t, y, p: {"net": tb.Flow(None, "I", (p.beta - p.gamma) * y.I)},
        initial={"I": [1.0, 1.0]},
        parameters={"beta": [1.0, 1.0], "gamma": [0.5, 0.5]},
        strata=tb.Strata("age", ["young", "old"]),
    )
    values = {"reproduction": 3.0, "gamma[old]": 2.0, "I[young]": 7.0}
    best = model_at(model, values, ByR0())
    np.testing.assert_allclose([*best.values(), best.initial["I"]], [[1.5, 6], [0.5, 2], [7, 1]])

    draws = model_draws(model, {name: np.full(2, v) for name, v in values.items()}, ByR0(), 0)
    assert set(draws) == {"beta", "gamma[old]", "I[young]"}
    np.testing.assert_allclose(draws["beta"], [[1.5, 6], [1.5, 6]])
