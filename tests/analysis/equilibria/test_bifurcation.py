import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

import tbjax as tb
from tests.analysis.equilibria.test_equilibria import infectious_shares
from tests.zoo import fixed_immunity, open_sir, strains

pytestmark = pytest.mark.slow
reinfection = tb.models.exogenous_reinfection


def test_a_backward_bifurcation_is_followed_through_its_fold():
    found = tb.bifurcation(reinfection, "beta", (4, 12))
    assert found.backward and found.status == "complete" and len(found.branches) == 2
    assert "does not mean elimination" in repr(found)
    fold, crossing = found.points
    assert (fold.kind, crossing.kind) == ("fold", "backward")
    assert crossing.value == pytest.approx(0.021 * 2.116 / 0.005, rel=1e-10)

    values = dict(reinfection.values())
    edge = brentq(lambda b: len(infectious_shares(values | {"beta": b})) - 1, 4, 8, xtol=1e-10)
    assert fold.value == pytest.approx(edge, rel=1e-8)
    free, endemic = found.branches
    assert (free.stable == (free.r0 < 1 - 1e-12)).all()
    assert (endemic.stable == (endemic.states["I"] > fold.state["I"])).all()
    shares = endemic.states["I"] / sum(endemic.states.values())
    for beta, share in zip(endemic.values[5::20], shares[5::20], strict=True):
        expected = infectious_shares(values | {"beta": beta})
        assert min(abs(share / root - 1) for root in expected) < 1e-4


@pytest.mark.parametrize(("change", "kind"), [(-0.01, "forward"), (0.01, "backward")])
def test_the_direction_turns_where_the_closed_form_says(change, kind):
    def leans(p):
        """Whether a small endemic state lies just above the threshold."""
        values = dict(reinfection.values()) | {"p": p}
        beta = 0.021 * 2.116 / 0.005 * (1 + 1e-7)
        return min(infectious_shares(values | {"beta": beta})) < 1e-5

    critical = brentq(lambda p: leans(p) - 0.5, 0.1, 0.5, xtol=1e-5)
    found = tb.bifurcation(reinfection, "beta", (4, 12), parameters={"p": critical + change})
    assert found.points[-1].kind == kind and found.backward == (kind == "backward")


def test_a_forward_bifurcation_in_a_parameter_that_lowers_r0_from_zero():
    found = tb.bifurcation(open_sir, "nu", (0, 0.1))
    assert [(p.kind, p.value) for p in found.points] == [("forward", pytest.approx(0.04))]
    table = found.to_pandas().query("kind == 'endemic'")
    assert table.value.min() == 0 and table.stable.all() and not found.backward
    assert_allclose(table.I, (20 - (0.02 + table.value) * 1000 / 3) / 0.5, atol=1e-7)


def test_a_second_strain_invades_and_then_takes_over():
    found = tb.bifurcation(strains, "takeover", (0, 2))
    assert_allclose([p.value for p in found.points], [0.5, 1.0], rtol=1e-7)
    assert [p.kind for p in found.points] == ["branch"] * 2 and len(found.branches) == 4


def test_a_delay_sets_off_oscillations_where_the_characteristic_equation_says():
    found = tb.bifurcation(fixed_immunity, "tau", (1, 12))
    (hopf,) = found.points
    force = 2 / (1 + hopf.value)

    def residual(w):
        return abs(-(w**2) + force * (1j * w + 1 - np.exp(-1j * w * hopf.value)))

    assert hopf.kind == "hopf"
    assert minimize_scalar(residual, bounds=(0.4, 1.2), options={"xatol": 1e-12}).fun < 1e-7
