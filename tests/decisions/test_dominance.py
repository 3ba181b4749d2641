"""Dominance, against a worked example and against a search over prices."""

import numpy as np
import pytest

from tbjax.decisions.dominance import standings


def test_a_worked_example():
    costs = {"none": 0, "A": 100, "B": 300, "C": 400, "D": 450, "E": 900}
    effects = {"none": 0, "A": 10, "B": 12, "C": 20, "D": 18, "E": 25}
    found = standings(costs, effects)
    assert found["none"] == ("frontier", (), None)
    assert found["A"] == ("frontier", ("none",), 10)
    assert found["B"] == ("extended", ("A", "C"), None)
    assert found["C"] == ("frontier", ("A",), 30)
    assert found["D"] == ("dominated", ("C",), None)
    assert found["E"] == ("frontier", ("C",), 100)


def test_twins_share_a_standing_and_a_saving_dominates_doing_nothing():
    found = standings({"none": 0, "A": -5, "twin": -5}, {"none": 0, "A": 1, "twin": 1})
    assert found["A"] == found["twin"] == ("frontier", (), None)
    assert found["none"] == ("dominated", ("A",), None)


@pytest.mark.parametrize("seed", range(20))
def test_the_frontier_is_what_is_best_at_some_price(seed):
    costs, effects = np.random.default_rng(seed).normal(size=(2, 8))
    names = list("ABCDEFGH")
    prices = np.geomspace(1e-6, 1e6, 20_000)[:, None]
    best = {names[row] for row in np.argmax(prices * effects - costs, axis=1)}
    found = standings(dict(zip(names, costs, strict=True)), dict(zip(names, effects, strict=True)))
    assert {name for name in names if found[name].status == "frontier"} == best


def test_options_that_differ_only_by_noise_have_no_icer_between_them():
    costs, effects = {"none": 0, "A": 100, "twin": 100.0001}, {"none": 0, "A": 10, "twin": 10.00001}
    assert standings(costs, effects, tolerance=1e-5)["twin"] == ("frontier", ("none",), 10)
    assert standings(costs, {**effects, "twin": 10.000001})["twin"].against == ("A",)
