"""The papers' formulas, as printed or as corrected."""

import pytest
import sympy as sp

import tbjax as tb
from tests.algebra.declared import same, written

pytestmark = pytest.mark.slow
dots = tb.models.dots


@pytest.fixture(scope="module")
def liu():
    return tb.symbolic(dots.control(dots))


def test_lius_r0_is_factored_as_printed(liu):
    exits = "(d + sigma + gamma2) * (epsilon + d + gamma1)"
    assert liu.r0 == written(f"beta*epsilon*Lambda*(k + d*(1 - p)) / (d*(k + d)*{exits})")
    assert liu.r0_derivatives["p"] == written(f"-beta*epsilon*Lambda / ((k + d)*{exits})")
    assert liu.r0_derivatives["k"] == written(f"beta*epsilon*Lambda*p / ((k + d)**2*{exits})")
    assert liu.elasticities["beta"] == 1
    assert same(liu.elasticities["d"], liu.r0.diff(sp.Symbol("d")) * sp.Symbol("d") / liu.r0)


def test_a_users_own_symbols_give_the_printed_numbers():
    found = tb.symbolic(dots, preset="stage1")
    assert float(found.r0.subs(found.values)) == pytest.approx(1.788528, abs=1e-6)
    values = {sp.Symbol(name): float(value) for name, value in dots.values().items()}
    assert float(found.r0.subs(values)) == pytest.approx(1.074071, abs=1e-6)


LIU = {
    "S": "(1 - p)*Lambda - beta*S*I + k*V - d*S",
    "V": "p*Lambda - (k + d)*V",
    "E": "beta*S*I - (gamma1 + epsilon + d)*E",
    "I": "epsilon*E - (d + sigma + gamma2)*I",
    "R": "gamma1*E + gamma2*I - d*R",
}


def test_lius_equations_and_equilibria(liu):
    assert all(same(liu.equations[name], text) for name, text in LIU.items())
    field = sp.Matrix([written(text) for text in LIU.values()])
    assert (liu.jacobian - field.jacobian(sp.symbols(list(LIU)))).expand().is_zero_matrix
    assert same(liu.disease_free["S"], "Lambda*(k + d - p*d)/(d*(k + d))")
    assert liu.F == sp.Matrix([[0, sp.Symbol("beta") * liu.disease_free["S"]], [0, 0]])  # noqa: SIM300
    assert liu.V[1, 0] == -sp.Symbol("epsilon")
    assert same(liu.endemic["I"], "d*(R0 - 1)/beta", R0=liu.r0)
    assert all(sp.cancel(change.subs(liu.endemic)) == 0 for change in field)


def test_lius_hamiltonian_controls_and_corrected_adjoints(liu):
    weighed = " + ".join(f"lambda_{name}*({text})" for name, text in LIU.items())
    assert same(liu.hamiltonian, f"A1*E + A2*I + B1/2*gamma1**2 + B2/2*gamma2**2 + {weighed}")
    adjoints = {
        "S": "(beta*I + d)*lambda_S - beta*I*lambda_E",
        "V": "-k*lambda_S + (k + d)*lambda_V",
        "E": "-A1 + (epsilon + d)*lambda_E + gamma1*(lambda_E - lambda_R) - epsilon*lambda_I",
        "I": "-A2 + beta*S*(lambda_S - lambda_E) + (d + sigma + gamma2)*lambda_I - gamma2*lambda_R",
        "R": "d*lambda_R",
    }
    assert all(same(liu.adjoints[name], text) for name, text in adjoints.items())
    assert not same(liu.adjoints["E"], adjoints["E"].replace("+ (epsilon", "- (epsilon"))
    assert liu.end_conditions == dict.fromkeys(LIU, 0)
    assert liu.controls == {
        "gamma1": written("Min(1, Max(0, (lambda_E - lambda_R)*E/B1))"),
        "gamma2": written("Min(3/4, Max(0, (lambda_I - lambda_R)*I/B2))"),
    }


def test_huo_and_feng():
    found = tb.symbolic(tb.models.incomplete_treatment)
    free = {
        "S0": written("A*(epsilon + q*mu)/(p + mu + epsilon)"),
        "V0": written("A*(p + (1 - q)*mu)/(p + mu + epsilon)"),
    }
    assert [found.disease_free[name] for name in "SV"] == list(free.values())
    assert same(
        found.r0,
        "beta*gamma*(mu + alpha2 + delta)*(S0 + sigma*V0) / ((mu + gamma)*(mu + alpha1 + xi)"
        "*(mu + alpha2 + delta) - delta*xi*((1 - k)*gamma + (mu + gamma)*k))",
        **free,
    )


def test_zhao_li_and_yuan():
    children = written("A/(d1 + m1)")
    adults = written("m1*S1/(d2 + m2)", S1=children)
    force = written("(1 - phi)*lambda1*S1 + lambda2*S2 + lambda3*m2*S2/d3", S1=children, S2=adults)
    expected = "F0*(v + p*d)*(d + eta) / ((v + d)*((d + mu + G)*(d + eta) - eta*G))"
    assert same(tb.symbolic(tb.models.age_groups).r0, expected, F0=force, G=written("gamma + xi"))


def test_zeng_and_others_with_a_delay():
    found = tb.symbolic(tb.models.delayed_relapse)
    standard = {"q": 1, "a": 0}
    assert same(
        found.r0.subs(standard),
        "(mu*exp(-(mu + k)*tau) + k)*(mu + delta)*beta"
        "/ ((mu + k)*((mu + delta)*(mu + gamma + alpha) - gamma*delta))",
    )
    then = {"St": found.symbols["S(t - tau)"], "It": found.symbols["I(t - tau)"]}
    slope = found.delayed_jacobians["tau"][2, 2].subs(standard)
    assert same(slope, "exp(-(mu + k)*tau)*beta*St**2/(St + It)**2", **then)
    levels = [float(level.subs(found.values)) for level in found.endemic.values()]
    assert levels == pytest.approx([2839.6546, 683.6479, 3382.8423, 78900.1114], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "r0"),
    [
        ("latent-treatment", "sigma*v/((mu + v + r1)*(mu + mu_T + r2))"),
        ("fast-progression", "d*beta*(rho + (1 - rho)*v/(mu + v + epsilon))/(mu + mu_T + s)"),
    ],
)
def test_egbetade_and_ibrahim(name, r0):
    assert same(tb.symbolic(tb.models.get(name)).r0, r0)
