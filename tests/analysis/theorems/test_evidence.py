import jax.numpy as jnp
import numpy as np
import pytest

import tbjax as tb
from tbjax.analysis.autonomous import integral
from tests.examples import sir
from tests.zoo import fixed_immunity

dots = tb.models.dots.replace(preset="new-vaccine")
huo, zeng = tb.models.incomplete_treatment, tb.models.delayed_relapse


def g(x, steady):
    return x - steady - steady * jnp.log(x / steady)


def bounded(y, p):
    return p.Lambda / p.d - sum(y)


def liu(y, p):
    return p.epsilon * y.E + (p.gamma1 + p.epsilon + p.d) * y.I


@pytest.mark.slow
def test_lius_function_falls_below_the_disease_free_s_but_not_in_the_whole_region():
    most = tb.next_generation(dots).disease_free["S"]
    passed = tb.check_lyapunov(dots, liu, region=lambda y, p: [bounded(y, p), most - y.S])
    assert passed and "not proof" in repr(passed)
    failed = tb.check_lyapunov(dots, liu, region=bounded)
    y, p = tb.Values(failed.counterexample), dots.values()
    assert not failed and bounded(y, p) >= 0 and most / 0.891984 < y.S
    assert liu(dots.vector_field(0, y), p) == pytest.approx(failed.details["derivative"])


@pytest.mark.slow
def test_a_rise_in_a_thin_sliver_is_found():
    edge = tb.next_generation(dots).disease_free["S"] / tb.r0(dots)
    assert not tb.check_lyapunov(dots, liu, region=lambda y, p: 1.0005 * edge - y.S)


def huo_function(steady, wrong=1.0):
    def function(y, p):
        b = p.delta * ((p.mu + p.gamma) * p.k + p.gamma * (1 - p.k))
        b /= p.gamma * (p.mu + p.alpha2 + p.delta)
        weights = {"S": 1, "V": 1, "E": 1, "I": wrong * (p.mu + p.gamma) / p.gamma, "T": b}
        return sum(w * (g(y[n], steady[n]) if steady[n] else y[n]) for n, w in weights.items())

    return function


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["dies-out", "threshold", "endemic"])
def test_huos_functions_pass(preset):
    found = tb.equilibria(huo, preset=preset)
    steady = (found.disease_free, *found.endemic)[-1].state
    assert tb.check_lyapunov(huo, huo_function(steady), preset=preset)
    if found.endemic:
        assert not tb.check_lyapunov(huo, huo_function(steady, wrong=1.02), preset=preset)


def incidence(S, I, p):
    return p.beta * S * I / (S + I)


def zeng_below(y, p, past):
    waiting = past.integral(lambda ago, z: incidence(z.S, z.I, p), p.tau)
    w = jnp.exp(-(p.mu + p.k) * p.tau)
    return y.I + (p.k * y.E + p.mu * w * waiting) / (p.mu + p.k) + p.delta * y.R / (p.mu + p.delta)


@pytest.mark.slow
def test_zengs_first_functional_passes_just_below_the_threshold_and_fails_just_above():
    beta = 0.9 / 2.191287
    assert tb.check_lyapunov(zeng, zeng_below, parameters={"beta": 0.999 * beta})
    assert not tb.check_lyapunov(zeng, zeng_below, parameters={"beta": 1.001 * beta})


@pytest.mark.slow
@pytest.mark.parametrize("memory", [1, 0], ids=["whole", "without its integral"])
def test_zengs_second_functional(memory):
    model = zeng.replace(parameters={"k": 0})
    e = tb.Values(tb.equilibria(model).endemic[0].state)

    def functional(y, p, past):
        steady, span = incidence(e.S, e.I, p), jnp.log(y.S / e.S)
        S = (
            y.S
            - e.S
            - integral(
                lambda u: e.S * jnp.exp(u) * steady / incidence(e.S * jnp.exp(u), e.I, p), span
            )
        )
        waiting = past.integral(lambda ago, z: g(incidence(z.S, z.I, p), steady), p.tau)
        sick = g(y.I, e.I) + p.delta / (p.mu + p.delta) * g(y.R, e.R)
        return S + jnp.exp(p.mu * p.tau) * sick + memory * waiting

    assert tb.check_lyapunov(model, functional).passed == bool(memory)


@pytest.mark.slow
def test_a_function_that_never_falls_or_is_undefined_does_not_pass():
    assert tb.check_lyapunov(sir, lambda y, p: sum(y)).status == "failed"
    assert "not finite" in tb.check_lyapunov(sir, lambda y, p: jnp.log(y.S - 10)).finding
    with pytest.raises(tb.InputError, match=r"limit - y.S"):
        tb.check_lyapunov(sir, lambda y, p: y.S, region=lambda y, p: y.S < 5)


@pytest.mark.slow
def test_a_function_is_read_anew_when_what_it_refers_to_changes():
    sign = [1.0]

    def function(y, p):
        return sign[0] * y.S

    assert tb.check_lyapunov(sir, function, samples=500)
    sign[0] = -1.0
    assert not tb.check_lyapunov(sir, function, samples=500)


def test_positivity_holds_and_a_fixed_quota_breaks_it():
    assert tb.check_positivity(sir)
    quota = tb.Model(
        "quota", lambda t, y, p: {"treated": tb.Flow("I", "R", 5.0)}, initial={"I": 9, "R": 0}
    )
    found = tb.check_positivity(quota)
    assert not found and found.counterexample["I"] == 0


@pytest.mark.slow
def test_with_a_delay_positivity_needs_a_start_that_fits_the_history():
    assert tb.check_positivity(zeng)
    assert (
        "E falls to"
        in tb.check_positivity(zeng.replace(initial={"E": 0}), parameters={"I0": 5e3}).finding
    )


@pytest.mark.slow
def test_the_invariant_region_and_one_slightly_too_small():
    assert tb.check_invariant_region(dots, bounded)
    assert not tb.check_invariant_region(dots, lambda y, p: bounded(y, p) - 1e-3 * sum(y))
    assert tb.check_invariant_region(zeng, lambda y, p: p.Lambda / p.mu - sum(y))


@pytest.mark.slow
def test_starts_converge_to_one_state_unless_there_are_two():
    model = tb.models.exogenous_reinfection
    assert tb.check_convergence(model, preset="no-reinfection")
    assert set(tb.check_convergence(model, parameters={"beta": 12}).details["reached"]) == {1}
    both = tb.check_convergence(model)
    assert both.status == "failed" and set(both.details["reached"]) == {0, 2}
    assert tb.check_convergence(model, parameters={"beta": 12}, horizon=5).status == "undecided"


@pytest.mark.slow
def test_starts_of_a_delay_model_keep_what_is_conserved():
    assert tb.check_convergence(fixed_immunity, starts=4, parameters={"tau": 0.5})


def negative_definite(matrix, found):
    form = np.diag(found.details["weights"]) @ matrix
    unit = np.sqrt(-np.diag(form))
    return np.linalg.eigvalsh((form + form.T) / unit / unit[:, None]).max() < 0


def test_volterra_lyapunov_agrees_with_the_rule_for_two_by_two():
    random = np.random.default_rng(0)
    for _ in range(60):
        a = (
            random.normal(size=(2, 2))
            * 10 ** random.uniform(-3, 3, (2, 2))
            * (random.random((2, 2)) < 0.9)
        )
        a[np.diag_indices(2)] = -np.abs(np.diag(a))
        found = tb.check_volterra_lyapunov(a)
        assert found.status == ("passed" if np.diag(a).max() < 0 < np.linalg.det(a) else "failed")
        assert not found or negative_definite(a, found)


@pytest.mark.parametrize(("gain", "status"), [(1.98, "passed"), (2.02, "failed")])
def test_volterra_lyapunov_agrees_with_the_secant_rule_for_a_feedback_loop(gain, status):
    scales = np.array([1e-4, 1, 1e5])
    a = np.array([[-1, 0, -gain], [gain, -1, 0], [0, gain, -1]]) * scales / scales[:, None]
    assert tb.check_volterra_lyapunov(a).status == status


@pytest.mark.slow
def test_volterra_lyapunov_at_equilibria():
    state = tb.equilibria(dots).disease_free
    assert negative_definite(state.jacobian, tb.check_volterra_lyapunov(state))
    assert not tb.check_volterra_lyapunov(tb.equilibria(tb.models.dots).disease_free)
    with pytest.raises(tb.InputError, match="delay model"):
        tb.check_volterra_lyapunov(tb.equilibria(zeng).endemic[0])
    with pytest.raises(tb.InputError, match="square"):
        tb.check_volterra_lyapunov([[1, 2]])


def test_volterra_lyapunov_is_more_than_stability():
    a = np.array([[0.5, 2], [-2, -2]])
    assert np.linalg.eigvals(a).real.max() < 0 and not tb.check_volterra_lyapunov(a)
