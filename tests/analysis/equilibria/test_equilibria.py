import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy.special import lambertw

import tbjax as tb
from tbjax.analysis.equilibria.characteristic_roots import characteristic_roots
from tests.examples import decay, sir
from tests.zoo import fixed_immunity, open_sir, strains

reinfection = tb.models.exogenous_reinfection


def infectious_shares(p):
    """The endemic values of I/N in `exogenous-reinfection`, as the roots of a cubic."""
    i = Polynomial([0, 1])
    force, exit = p["beta"] * i, p["mu"] + p["r"] + p["d"]
    # Each share of N is a ratio of polynomials, and the shares add up to 1.
    (s, s_), (t, t_) = (
        (p["mu"] + p["d"] * i, p["mu"] + force),
        (p["r"] * i, p["mu"] + p["sigma"] * force),
    )
    e, e_ = exit * i, p["k"] + p["p"] * force
    roots = ((s * t_ * e_ + t * s_ * e_ + e * s_ * t_ + (i - 1) * s_ * t_ * e_) // i).roots()
    return sorted(root.real for root in roots if abs(root.imag) < 1e-12 and 0 < root.real < 1)


def shares(found):
    return sorted(e.state["I"] / sum(e.state.values()) for e in found.endemic)


@pytest.mark.slow
def test_below_one_with_reinfection_there_are_two_endemic_states_and_it_says_so():
    found = tb.equilibria(reinfection)
    assert found.r0 < 1 and found.bistable and found.status == "complete"
    assert [e.stable for e in (found.disease_free, *found.endemic)] == [True, False, True]
    assert "does not mean elimination" in repr(found)
    assert list(found.to_pandas().stability) == ["stable", "unstable", "stable"]
    assert not tb.equilibria(reinfection, preset="no-reinfection").bistable


@pytest.mark.slow
def test_every_endemic_state_is_found_on_random_parameters():
    random, counts = np.random.default_rng(0), set()
    for _ in range(30):
        p = {name: v * np.exp(0.4 * random.normal()) for name, v in reinfection.values().items()}
        p |= {"p": random.random(), "sigma": random.random(), "Lambda": 10 ** random.uniform(-2, 7)}
        expected = infectious_shares(p)
        assert_allclose(shares(tb.equilibria(reinfection, parameters=p)), expected, rtol=1e-7)
        counts.add(len(expected))
    assert counts == {0, 1, 2}


@pytest.mark.slow
@pytest.mark.parametrize("r0", [1 - 1e-6, 1, 1 + 1e-6, 1.5, 1000])
def test_the_endemic_state_from_the_threshold_to_far_above(r0):
    found = tb.equilibria(open_sir, parameters={"beta": 0.5 * r0})
    assert [e.state["I"] for e in found.endemic] == pytest.approx([40 * (1 - 1 / r0)] * (r0 > 1))
    assert (
        found.disease_free.status == {-1: "stable", 0: "marginal", 1: "unstable"}[np.sign(r0 - 1)]
    )


def test_eigenvalues_are_those_of_the_closed_form_and_a_tally_is_left_out():
    found = tb.equilibria(open_sir)
    expected = np.sort_complex([-0.02, *np.roots([1, 0.02 * 3, 0.02 * 0.5 * 2])])
    assert_allclose(np.sort_complex(found.endemic[0].eigenvalues), expected, rtol=1e-9)
    assert np.isnan(found.endemic[0].state["D"]) and "No flow depends on D" in repr(found)


@pytest.mark.slow
def test_a_closed_epidemic_has_no_endemic_state():
    assert tb.equilibria(sir).endemic == ()
    assert tb.equilibria(sir, parameters={"beta": 0.1}).disease_free.stable


@pytest.mark.slow
def test_strains_alone_and_together_in_a_closed_population():
    found = tb.equilibria(strains, parameters={"takeover": 0.8})
    states = sorted((*e.to_pandas(), e.stable) for e in found.endemic)
    expected = [(1 / 3, 2 / 3, 0, False), (4 / 9, 5 / 36, 5 / 12, True), (1 / 2, 0, 1 / 2, False)]
    assert_allclose(np.array(states, float), np.array(expected, float), atol=1e-10)
    assert found.status == "complete"


@pytest.mark.slow
def test_tied_strains_give_a_continuum_and_say_so():
    found = tb.equilibria(strains, parameters={"b": 3.0})
    assert "continuum" in repr(found)
    assert [e.state["S"] for e in found.endemic] == pytest.approx([1 / 3] * 2)


@pytest.mark.slow
def test_with_a_delay_what_is_conserved_includes_those_on_their_way():
    found = tb.equilibria(fixed_immunity)
    assert_allclose(found.endemic[0].to_pandas(), [1 / 3, 2 / 9, 4 / 9], rtol=1e-9)
    root = found.endemic[0].eigenvalues[0]
    assert abs(root**2 + 2 / 3 * (root + 1 - np.exp(-2 * root))) < 1e-9 and root.real < -1e-3
    long = tb.equilibria(fixed_immunity, parameters={"tau": 20.0})
    assert not long.endemic[0].stable and "oscillations" in repr(long)


@pytest.mark.parametrize("tau", [1e-12, 1e-5, 0.3, np.pi / 2, 4.0, 60.0])
@pytest.mark.parametrize("decay_rate", [0.0, 0.5, 10.0])
def test_the_rightmost_root_is_lamberts(decay_rate, tau):
    roots = characteristic_roots(np.array([[-decay_rate]]), -np.ones((1, 1, 1)), np.array([tau]))
    expected = lambertw(-tau * np.exp(decay_rate * tau)) / tau - decay_rate
    assert roots[0] == pytest.approx(expected, abs=1e-7)


def test_the_stability_of_a_given_state_of_any_model():
    assert_allclose(tb.stability(decay, {"x": 0}).eigenvalues, [-0.1])
    with pytest.raises(tb.InputError, match=r"no steady state.*x changes by -0.5"):
        tb.stability(decay, {"x": 5})
    with pytest.raises(tb.InputError, match="level for I"):
        tb.stability(sir, {"S": 5, "R": 0})
