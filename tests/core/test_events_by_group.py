"""Events in a model with several axes of strata."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tbjax as tb

S = np.array([[100.0, 300.0], [200.0, 400.0]])  # by age and HIV
I = np.arange(1.0, 9.0).reshape(2, 2, 2)  # and by strain


def _flows(t, y, p):
    return {"infection": tb.Flow("S", "I", p.beta * y.S * y.I, new_infection=True)}


PLAIN = tb.Model("m", _flows, initial={"S": 1000, "I": 36}, parameters={"beta": 0}, infected=["I"])


def split(model):
    model = tb.stratify(model, ["child", "adult"])
    model = tb.stratify(model, ["negative", "positive"], by="hiv")
    model = tb.stratify(model, ["ds", "dr"], by="strain", strains=True, shares=[0.75, 0.25])
    return model.replace(initial={"S": S, "I": I})


@functools.cache
def crossed():
    return split(PLAIN)


def jump(model):
    """The change that the event makes in S and in I."""
    system = model.system
    moved = system.rates_and_transfers(0.0, system.state(model.initial.values()), model.values())
    change = system.change({"x": moved["x"]})
    return change.S[..., 0], change.I


def added(source, target, parameters=None, **amount):
    event = tb.Event(source, target, at=1, **amount)
    return crossed().with_events({"x": event}, parameters=parameters)


def test_a_source_names_who_moves():
    to_s, to_i = jump(added("I[adult,dr]", "S", share=0.5))
    assert_allclose(to_s, [[0, 0], [3, 4]])
    assert_allclose(to_i[1, :, 1], [-3, -4])
    assert to_i.sum() == -7


def test_a_target_names_the_group_that_people_join():
    to_s, to_i = jump(added("S[adult]", "I[dr]", number=60))
    assert_allclose(to_s, [[0, 0], [-20, -40]])
    assert_allclose(to_i, np.stack([0 * S, -to_s], -1))
    to_i = jump(added(None, "I[adult,negative,dr]", number=5))[1]
    assert to_i[1, 0, 1] == np.abs(to_i).sum() == 5


def test_people_change_group_along_one_axis():
    assert_allclose(jump(added("I[ds]", "I[dr]", share=0.5))[1], I[..., :1] * [-0.5, 0.5])
    assert_allclose(jump(added("S[adult]", "S[positive]", share=1))[0], [[0, 0], [-200, 200]])


def test_a_number_by_one_axis_is_shared_along_the_others():
    model = added("S", None, {"n": {"child": 40, "adult": 6}}, number="n")
    assert_allclose(jump(model)[0], [[-10, -30], [-2, -4]])


def test_an_event_declared_before_the_axes_is_split_by_them():
    model = split(PLAIN.with_events({"x": tb.Event(None, "I", at=1, number=8)}))
    to_i = jump(model)[1]
    assert_allclose(to_i.sum((0, 1)), [6, 2])
    assert_allclose(to_i.sum(-1), 8 * (S + I.sum(-1)) / 1036)


@pytest.mark.parametrize(
    ("source", "target", "amount", "message"),
    [
        ("S", "I", 1, r"which group by strain .* 'I\[ds\]'"),
        (None, "S", 1, r"'S\[child,negative\]'"),
        ("I", "S", [1, 2], r"in the shape \(2, 2, 2\)"),
        ("S[dr]", None, 1, "'S' is not split by strain"),
        ("S", "I[ds|dr]", 1, "one group by strain"),
        ("I", "I[adult,dr]", 1, "or change one"),
        ("R[adult]", "S", 1, "compartment in event 'x'"),
    ],
)
def test_events_that_do_not_say_who_goes_where_are_refused(source, target, amount, message):
    with pytest.raises(tb.InputError, match=message):
        added(source, target, number=amount)


@pytest.mark.slow
def test_a_run_counts_an_event_by_group_with_its_gradient():
    model = added("I[adult,ds]", "I[dr]", {"cover": 0.5}, share="cover")

    def resistant(cover):
        run = tb.simulate(model, [0, 2], parameters={"cover": cover})
        return run.total("I[dr]")[-1], run.total("x", by="hiv")[0]

    (level, counted), slope = jax.value_and_grad(resistant, has_aux=True)(0.5)
    assert_allclose([level, slope, *counted], [20 + 6, 12, 2.5, 3.5])
