import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

import tbjax as tb
from tbjax.analysis.equilibria.centre_manifold import normal_form
from tbjax.analysis.equilibria.endemic import EquilibriumEquations
from tbjax.analysis.reproduction.thresholds import VariedParameter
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


@pytest.mark.parametrize(("p", "kind"), [(0.4, "backward"), (0.1, "forward")])
def test_the_coefficients_of_castillo_chavez_and_song(p, kind):
    crossing = tb.bifurcation(reinfection, "beta", (4, 12), parameters={"p": p}).points[-1]
    mu, k, r, sigma, people = 0.016, 0.005, 2.0, 0.9, 25_000
    latent, active = mu + k, mu + r + 0.1
    beta = latent * active / k
    w_E, w_I = active / (active + k), k / (active + k)
    w_T = r * w_I / mu
    v_E, v_I = np.array([k, latent]) / (k * w_E + latent * w_I)
    # To second order, infection is βI - βI(E + I + (1 - σ)T)/N, and reinfection pβIE/N.
    lost = w_E + w_I + (1 - sigma) * w_T
    a = 2 * beta * w_I / people * (p * w_E * (v_I - v_E) - v_E * lost)
    assert (crossing.a, crossing.b) == pytest.approx((a, v_E * w_I), rel=1e-8)
    assert crossing.kind == kind and (a > 0) == (kind == "backward")


def test_b_follows_a_disease_free_state_that_moves():
    diagram = tb.bifurcation(open_sir, "nu", (0, 0.1))
    # The leading eigenvalue is βμ/(μ + ν) - γ - μ, and I = 1000(0.04 - ν)/1.5 on the branch.
    b = -1.5 * 0.02 / 0.06**2
    assert (diagram.points[0].a, diagram.points[0].b) == pytest.approx(
        (2 * b * 1.5e-3, b), rel=1e-8
    )
    assert "a = -0.025, b = -8.33333" in repr(diagram)


def test_the_coefficients_where_people_are_conserved_through_a_delay():
    model = fixed_immunity.replace(initial={"S": 1.0, "I": 0.0})
    (crossing,) = (p for p in tb.bifurcation(model, "beta", (0.5, 1.5)).points if p.a)
    # Near the crossing S = 1 - (1 + γτ)I, so I' = (β - γ)I - 3βI².
    assert (crossing.a, crossing.b) == pytest.approx((-6, 1), rel=1e-8)


def test_two_strains_that_cross_together_have_no_coefficients():
    for b, expected in ((0.5, (-6, -1)), (3.0, None)):
        varied = VariedParameter.of(strains.replace(parameters={"b": b}), "gamma", None)
        equations = EquilibriumEquations.of(varied.model, None, 1.0)
        assert normal_form(equations, varied, 3.0, (1, 5)) == pytest.approx(expected)
