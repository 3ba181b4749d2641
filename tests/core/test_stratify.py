import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tbjax as tb
from tbjax.core.equations.dependence import pipelines
from tests.examples import reference, sir
from tests.zoo import fixed_immunity, open_sir

GROUPS = ["young", "middle", "old"]
SHARES = np.array([0.2, 0.5, 0.3])
CONTACTS = np.array([[1.0, 0.3, 0.1], [0.2, 0.8, 0.4], [0.0, 0.5, 0.6]])
STATE = np.random.default_rng(0).uniform(10, 100, (5, 3))


def rates(model, state, past=None):
    def evaluate(y, past):
        past = past and tb.Values({"tau": past})
        return model.system.rates(0.0, y, model.values(), past)

    levels = [None if s is None else model.system.state(s) for s in (state, past)]
    return jax.jit(evaluate)(*levels)


@pytest.mark.slow
def test_ageing_contacts_and_rates_by_group_agree_with_scipy():
    gamma, ageing, mu = (
        np.array([0.3, 0.5, 0.9]),
        np.array([0.07, 0.02, 0]),
        np.array([1, 2, 9]) / 100,
    )
    model = tb.stratify(
        open_sir,
        GROUPS,
        shares=SHARES,
        parameters={"gamma": dict(zip(GROUPS, gamma, strict=True)), "mu": mu},
        contacts=CONTACTS,
        ageing=ageing[:2],
        initial={"I": [0, 0, 5]},
    )

    def field(t, flat):
        S, I, _ = y = flat.reshape(3, 3)
        infection = 1.5 * S * (CONTACTS @ (I / y.sum(0)))
        change = np.array([[20, 0, 0] - infection, infection - gamma * I, gamma * I]) - mu * y
        return (change - ageing * y + np.roll(ageing * y, 1, axis=1)).ravel()

    times = np.arange(0, 31.0, 10)
    run = tb.simulate(model, times, flows=["infection"])
    expected = reference(field, [*900 * SHARES, 0, 0, 5, 0, 0, 0], times).reshape(3, 3, -1)
    assert_allclose(run["I"], expected[1].T, rtol=1e-5)
    assert_allclose(run["S[old]"], expected[0, 2], rtol=1e-5)
    assert_allclose(run.total("R"), expected[2].sum(0), rtol=1e-5)
    assert {"infection", "infection[young]"} <= set(run.to_pandas())

    leave = np.diag(mu + ageing) - np.diag(ageing[:2], -1)
    people = np.linalg.solve(leave, [20, 0, 0])
    matrix = 1.5 * people[:, None] * CONTACTS / people @ np.linalg.inv(leave + np.diag(gamma))
    assert tb.r0(model) == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in tb.models.names() if not tb.models.get(n).strata])
def test_groups_that_differ_in_nothing_add_up_to_the_model(name):
    model = tb.models.get(name)
    model = model.replace(preset="saturating") if model.delays else model
    random = np.random.default_rng(1)
    state, past = random.uniform(10, 1000, (2, len(model.compartments), 3))
    past = past if model.delays else None
    split = rates(tb.stratify(model, GROUPS, shares=SHARES), state, past)
    whole = rates(model, state.sum(1), None if past is None else past.sum(1))
    for flow, rate in whole.items():
        assert split[flow].sum() == pytest.approx(float(rate), rel=1e-12), flow


def test_density_dependence_with_two_infections_and_an_empty_source():
    S, V, _, I, _ = state = STATE * [[1, 0, 1], [0, 1, 1], [1, 1, 1], [1, 1, 0], [1, 1, 1]]
    sigma, weights = np.array([0.1, 0.2, 0.4]), np.array([0.5, 1, 2])
    options = {"contacts": CONTACTS, "parameters": {"sigma": sigma}, "infectiousness": weights}
    found = rates(tb.stratify(tb.models.incomplete_treatment, GROUPS, **options), state)
    force = 0.05 * CONTACTS @ (weights * I)
    assert_allclose(found["infection"], force * S, rtol=1e-12)
    assert_allclose(found["breakthrough"], sigma * force * V, rtol=1e-12)


@pytest.mark.slow
def test_frequency_dependence_from_empty_classes_and_an_empty_group_with_its_jacobian():
    model = tb.stratify(tb.models.exogenous_reinfection, GROUPS, contacts=CONTACTS)

    def by_hand(y, groups=slice(None)):
        force = 8 * CONTACTS[:, groups] @ (y[2] / y.sum(0))[groups]
        return force * y[0], 0.4 * force * y[1], 0.9 * force * y[3]

    def automatic(y):
        found = rates(model, y)
        return found["infection"], found["reinfection"], found["infection_after_treatment"]

    y = STATE[:4] * [[0, 1, 1], [1, 0, 1e-12], [1, 1, 1], [0, 0, 0]]
    assert_allclose(automatic(y), by_hand(y), rtol=1e-11)
    assert_allclose(
        *(jax.jit(jax.jacfwd(f))(y) for f in (automatic, by_hand)), rtol=1e-7, atol=1e-10
    )
    y[:, 2] = 0
    with np.errstate(invalid="ignore"):
        assert_allclose(automatic(y), by_hand(y, slice(2)), rtol=1e-11, atol=1e-50)


def _awkward_flows(t, y, p):
    n = y.S + y.L + y.I
    force = p.beta * (y.I + p.weak * y.L) / p.size
    return {
        "births": tb.Flow(None, "S", 0.02 * n),
        "crowding": tb.Flow("S", None, 1e-5 * n * y.S),
        "infection": tb.Flow("S", "L", (force + 0.01) * y.S, new_infection=True),
        "onset": tb.Flow("L", "I", (0.1 + p.again * p.beta * y.I / p.size) * y.L),
    }


awkward = tb.Model(
    "awkward",
    _awkward_flows,
    initial=lambda p: {"S": p.size - 1, "L": 0, "I": 1},
    parameters={"beta": 2.0, "weak": 0.1, "again": 0.0, "size": 300.0},
    infected=["L", "I"],
)


def test_unmarked_reinfection_backgrounds_crowding_and_the_infectors_parameters():
    size, weak = np.array([100, 200, 400]), np.array([0, 0.1, 0.3])
    model = tb.stratify(
        awkward,
        GROUPS,
        contacts=CONTACTS,
        ageing=0.1,
        parameters={"size": size, "weak": weak},
        infector_parameters=["size", "weak"],
    ).replace(parameters={"again": 0.5})
    S, L, I = y = STATE[:3]
    found = rates(model, y)
    assert_allclose(found["infection"], S * (0.01 + 2 * CONTACTS @ ((I + weak * L) / size)))
    assert_allclose(found["onset"], L * (0.1 + CONTACTS @ (I / size)))
    assert_allclose(found["births"], [0.02 * y.sum(), 0, 0])
    assert_allclose(found["crowding"], 1e-5 * y.sum() * S)
    assert_allclose(model.initial["S"], (size - 1) / 3)


def test_a_delayed_infection_mixes_the_groups_as_they_were():
    model = tb.stratify(tb.models.delayed_relapse, GROUPS, contacts=CONTACTS, shares=SHARES)
    S, _, I, _ = past = STATE[1:]
    expected = np.exp(-0.0643 / 2) * 0.9 * S * (CONTACTS @ (I / (S + I)))
    assert_allclose(rates(model, STATE[:4], past)["end_of_latency"], expected)
    assert_allclose(model.history(-0.1, model.values())["I"], 500 * SHARES)
    assert pipelines(model.system, model.values()) == {"E"}


def test_a_wrapped_vector_field_is_mixed_through_its_named_infections():
    model = tb.Model.from_vector_field(
        "wrapped",
        lambda t, y, p: [3 - y.S * y.I / 50, y.S * y.I / 50 - y.I],
        flows=lambda t, y, p: {"new": tb.Flow("S", "I", y.S * y.I / 50, new_infection=True)},
        initial={"S": 99, "I": 1},
        infected=["I"],
    )
    S, I = STATE[:2]
    change = jax.jit(tb.stratify(model, GROUPS, contacts=CONTACTS).vector_field)(
        0.0, {"S": S, "I": I}
    )
    assert_allclose(change["I"], S * (CONTACTS @ I) / 50 - I)
    assert change["S"].sum() == pytest.approx(3 - S @ CONTACTS @ I / 50)
    with pytest.raises(tb.InputError, match=r"births.*hidden"):
        tb.stratify(model, GROUPS, ageing=0.1)


def test_births_by_group_need_their_shares_stated():
    dots, by_group = tb.models.dots, {"p": [0.9, 0.5, 0.1]}
    with pytest.raises(tb.InputError, match="Give `entry`"):
        tb.stratify(dots, GROUPS, parameters=by_group)
    found = rates(tb.stratify(dots, GROUPS, parameters=by_group, entry=SHARES), STATE)
    assert_allclose(found["vaccinated_births"], 1.6e7 * SHARES * by_group["p"])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (sir, {"shares": [0.5, 0.5, 0.5]}, "add up to 1"),
        (sir, {"contacts": np.ones((2, 2))}, "a row and a column for each of the 3"),
        (sir, {"contacts": -CONTACTS}, "cannot be negative"),
        (sir, {"parameters": {"gama": [1, 2, 3]}}, "Did you mean 'gamma'"),
        (sir, {"parameters": {"gamma": {"young": 1}}}, "no value for middle, old"),
        (sir, {"infectiousness": [1, 2, 3]}, "need `contacts`"),
        (fixed_immunity, {"ageing": 0.1}, "cannot age in 'R'"),
        (tb.models.age_split, {}, "already has strata"),
    ],
)
def test_bad_strata_are_refused(model, options, message):
    with pytest.raises(tb.InputError, match=message):
        tb.stratify(model, GROUPS, **options)


def test_the_program_does_not_grow_with_the_number_of_groups():
    def length(count):
        groups = [f"g{i}" for i in range(count)]
        model = tb.stratify(tb.models.dots, groups, contacts=np.eye(count), ageing=0.2)
        return len(jax.make_jaxpr(model.vector_field)(0.0, model.initial).eqns)

    assert length(16) <= 1.05 * length(4)
