"""Axes of strata at one state, with no solving: partial axes, strains, moves, keys and refusals."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tbjax as tb
from tbjax.core.groups.shapes import add_up
from tbjax.decisions.control.terms import parse_terms
from tests.core.crossed import AGES, HIV, STRAINS, by_age, by_strain, crossed, plain
from tests.random_models import random_design
from tests.zoo import jit_once

TWO = ["a", "b"]


@pytest.fixture(scope="module")
def aged():
    return by_age(plain)


def some_state(model):
    random = np.random.default_rng(0)
    return {name: random.uniform(100, 1000, shape) for name, shape in model.system.shapes.items()}


def evaluated(model, state, t=0.0):
    """The rates of flows and of outputs, and the derivatives."""

    def evaluate(levels):
        y = model.system.state(levels[name] for name in model.compartments)
        rates = model.system.rates(t, y, model.values(t))
        counts = {n: parts for n, parts in model.outputs.items() if parts[0] in rates}
        outputs = {n: add_up([rates[part] for part in parts]) for n, parts in counts.items()}
        return rates | outputs | dict(model.system.change(rates))

    return jax.device_get(jit_once(evaluate)(state))


def totals(state):
    return {name: level.sum() for name, level in state.items()}


@pytest.mark.parametrize(
    "model",
    [
        tb.models.natural_history,
        tb.models.exogenous_reinfection,
        *(random_design(seed).closed_and_steady().model() for seed in (0, 6, 7)),
    ],
    ids=lambda model: model.name,
)
@pytest.mark.slow
def test_idle_axes_of_every_kind_add_up_in_any_state(model):
    split = tb.stratify(model, STRAINS, by="strain", strains=True, entry=[0.9, 0.1])
    split = tb.stratify(split, TWO, by="hiv", moves=[tb.Move("a", "b", share=0.8)])
    split = tb.stratify(split, ["x", "y"], by="smear", compartments=["I"], shares=[0.3, 0.7])
    state = some_state(split)
    found, whole = evaluated(split, state), evaluated(model, totals(state))
    for name in (*model.flows, *model.compartments):
        assert found[name].sum() == pytest.approx(whole[name], rel=1e-10), name


def test_the_order_of_the_axes_changes_nothing():
    first, second = by_strain(by_age(plain)), by_age(by_strain(plain))
    state = some_state(first)
    one, other = evaluated(first, state), evaluated(second, {n: x.T for n, x in state.items()})
    for name in plain.compartments:
        assert_allclose(one[name], other[name].T, rtol=1e-11)


def test_an_axis_on_the_infectious_alone():
    model = tb.stratify(
        plain,
        ["positive", "negative"],
        by="smear",
        compartments=["I"],
        shares=[0.6, 0.4],
        infectiousness=[1, 0.25],
        parameters={"detection": [1.0, 0.5]},
    )
    assert model.initial["S"].shape == ()
    assert_allclose(model.initial["I"], [180, 120])
    state = some_state(model)
    found, (S, L, I, T, _) = evaluated(model, state), state.values()
    force = 9 * (I @ [1, 0.25] + 0.1 * T) / (S + L + I.sum() + T)
    onset = (0.01 + 0.02 * force) * L + 0.2 * T
    assert_allclose(found["infection"], force * S)
    assert_allclose(found["I"], onset * np.array([0.6, 0.4]) - np.array([1.22, 0.72]) * I)
    assert_allclose(found["T"], I @ [1, 0.5] - 2.22 * T)


def test_strains_share_a_force_that_saturates():
    def flows(t, y, p):
        return {"new": tb.Flow("S", "I", p.beta * y.S * y.I / (500 + y.I), new_infection=True)}

    model = tb.Model("m", flows, initial={"S": 9, "I": 1}, parameters={"beta": 1}, infected=["I"])
    model = tb.stratify(model, STRAINS, by="strain", strains=True, parameters={"beta": [2, 3]})
    state = some_state(model)
    S, I = state.values()
    assert_allclose(evaluated(model, state)["new"], [2, 3] * I * S / (500 + I.sum()))


def test_births_that_make_up_for_deaths_by_group_add_up():
    model = tb.models.natural_history
    death = model.values().tb_death
    split = tb.stratify(model, TWO, parameters={"tb_death": [death, death]}, entry=[1, 0])
    state = some_state(split)
    whole = evaluated(model, totals(state))["vaccinated_births"]
    assert_allclose(evaluated(split, state)["vaccinated_births"], [whole, 0])


def test_totals_and_shares_close_their_gaps_whatever_else_happens():
    older = tb.Move("child", "adult", total=1.2e4, lag=0.5)
    model = tb.stratify(plain, AGES[:2], parameters={"mu": [0.01, 0.03]}, moves=[older])
    wanted = {"child": 0.6, "adult": tb.Linear([0, 2], [0.5, 0.9])}
    model = tb.stratify(model, TWO, by="hiv", moves=[tb.Move("a", "b", share=wanted)])
    state = some_state(model) | {"S": np.array([[4e4, 4e4], [3e3, 3e3]])}
    found = evaluated(model, state, t=1.0)
    people, change = (sum(table[name] for name in "SLIT") for table in (state, found))
    assert change[1].sum() == pytest.approx((1.2e4 - people[1].sum()) / 0.5)
    share = people[:, 1] / people.sum(1)
    slope = (change[:, 1] - share * change.sum(1)) / people.sum(1)
    assert_allclose(slope, ([0.6, 0.7] - share) / 0.1)


def test_values_by_two_axes_and_in_time_keep_their_axes():
    nested = {"child": {"a": 0.1, "b": 0.2}, "adult": {"a": 0.3, "b": 0.4}}
    model = tb.stratify(plain, AGES[:2], parameters={"failure": tb.Steps([1], [[0, 0], [1, 2]])})
    model = tb.stratify(
        model, TWO, by="hiv", parameters={"detection": nested}, outputs={"late": "failing[adult]"}
    )
    state = some_state(model)
    found = evaluated(model, state, t=2.0)
    assert_allclose(found["treatment"], [[0.1, 0.2], [0.3, 0.4]] * state["I"])
    assert_allclose(found["failing"], [[1], [2]] * state["T"])
    assert_allclose(found["late"], 2 * state["T"][1].sum())
    changes = {"failure": lambda t: t * jnp.array([3.0, 4.0]), "detection[b]": [5, 6]}
    values = model.replace(parameters=changes).values(1.0)
    assert_allclose(values.failure, [[3], [4]])
    assert_allclose(values.detection, [[0.1, 5], [0.3, 6]])


def test_an_initial_state_that_is_a_function_follows_every_axis():
    model = plain.replace(initial=lambda p: dict.fromkeys("SLITD", p.detection))
    model = tb.stratify(model, TWO, parameters={"detection": [1, 2]}, shares=[0.25, 0.75])
    model = tb.stratify(model, STRAINS, by="strain", strains=True, initial={"L[b,dr]": 7})
    assert_allclose(model.initial["S"], [[0.25], [1.5]])
    assert_allclose(model.initial["L"], [[0.125, 0.125], [0.75, 7]])


def test_cost_terms_select_and_multiply_by_axis():
    model = crossed()
    y, p = model.system.state(some_state(model).values()), model.values()
    terms = parse_terms({"mu * I[untreated|art,dr]": 2.0}, model, "running_cost")
    assert terms(0.0, y, p) == pytest.approx(2 * p.mu.ravel() @ y.I[:, 1:, 1].sum(1))


def test_groups_of_one_name_are_told_apart_by_their_axes():
    model = tb.stratify(tb.stratify(plain, ["no", "yes"], by="bcg"), ["no", "yes"], by="hiv")
    assert model.replace(initial={"I[hiv=yes, bcg=no]": 1}).initial["I"][0, 1] == 1
    assert model.system.labels[1] == "S[bcg=no,hiv=yes]"
    with pytest.raises(tb.InputError, match="Write bcg=yes or hiv=yes"):
        model.replace(initial={"I[yes]": 1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mu[art]": 1}, "'mu' is not split by hiv"),
        ({"mu[child,old]": 1}, "names the axis 'age' twice"),
        ({"mu[age=olde]": 1}, "Did you mean 'old'"),
        ({"mu": [1, 2]}, r"must have shape \(3,\)"),
        ({"mu": {"child": 1, "old": 2}}, "no value for adult"),
        ({"mu": dict.fromkeys(HIV, 1)}, "must have shape"),
    ],
)
def test_bad_keys_and_values_are_refused(changes, message):
    with pytest.raises(tb.InputError, match=message):
        crossed().replace(parameters=changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "age"}, "already has strata by age"),
        ({"parameters": {"mu": [1, 2]}}, "differs by age already"),
        ({"strains": True, "compartments": ["I"]}, "Add 'L'"),
        ({"strains": True, "contacts": np.eye(2)}, "can have no `contacts`"),
        ({"strains": True, "factors": {"mu": [1, 2]}}, "'death_S' uses it"),
        ({"compartments": ["S"], "infectiousness": [1, 2]}, "No infectious compartment"),
        ({"moves": [tb.Move("a", "c", rate=1)]}, "group 'c'"),
        ({"moves": [tb.Move("a", "b", share=2)]}, "between 0 and 1"),
        ({"moves": [tb.Move("a", "b", rate=[1, 2])]}, "earlier axes"),
        ({"moves": [tb.Move("a", "b", flow="death_I", fraction=1)]}, "leads to nothing split"),
        ({"outputs": {"few": "I[a]"}}, "flow or count"),
    ],
)
def test_splits_without_meaning_are_refused(aged, options, message):
    with pytest.raises(tb.InputError, match=message):
        tb.stratify(aged, TWO, **{"by": "other"} | options)


def test_the_program_does_not_grow_with_the_groups_of_several_axes():
    def length(count):
        model = tb.stratify(plain, [*AGES, *range(count)], contacts=1.0, ageing=0.2)
        model = by_strain(tb.stratify(model, TWO, by="hiv", moves=[tb.Move("a", "b", share=0.1)]))
        return len(jax.make_jaxpr(model.vector_field)(0.0, model.initial).eqns)

    assert length(20) == length(0)


def test_flows_written_for_several_axes_move_people_between_groups():
    def declare(**options):
        return tb.Model(
            "own",
            lambda t, y, p: {"x": tb.Flow("S", "I", y.S * p.k, **options)},
            strata=[tb.Strata("age", AGES[:2]), tb.Strata("strain", STRAINS)],
            initial={"S": {"child": 1, "adult": 2}, "I": np.zeros((2, 2))},
            parameters={"k": {"ds": 1, "dr": 10}},
        )

    model = declare(to_groups={"ds": "dr"})
    change = model.vector_field(0.0, model.initial)
    assert_allclose(change["S"], [[-1], [-2]])
    assert_allclose(change["I"], [[0, 1], [0, 2]])
    with pytest.raises(tb.InputError, match="must be split by that"):
        declare(from_group="ds")


def test_a_split_model_is_given_presets_and_a_recipe_of_its_own(aged):
    recipe, presets = object(), {"quick": tb.Preset({"detection": 2.0, "mu[old]": 0.1})}
    model = aged.replace(initial={"I[child]": 7}).redeclare(
        name="country", presets=presets, recipe=recipe, outputs={"deaths": "tb_death"}
    )
    quick = model.redeclare(estimate=["beta"]).replace(preset="quick")
    assert (quick.name, quick.recipe, quick.estimate) == ("country", recipe, ("beta",))
    assert quick.system is aged.system
    assert dict(quick.outputs) == {**aged.outputs, "deaths": ("tb_death",)}
    assert_allclose(quick.values().mu, [0.005, 0.008, 0.1])
    assert quick.initial["I"][0] == 7
    with pytest.raises(tb.InputError, match="Did you mean 'detection'"):
        aged.redeclare(presets={"slow": tb.Preset({"detecton": 0.1})})
    with pytest.raises(tb.InputError, match="Did you mean 'tb_death'"):
        aged.redeclare(outputs={"deaths": "tb_deaths"})
