"""A leaky vaccine, and treatment that can fail."""

from dataclasses import replace
from typing import Any

from tbjax.core.declaration.preset import Preset
from tbjax.core.flow import Flow
from tbjax.core.model import Model
from tbjax.core.values import Values
from tbjax.models.declare import deaths, fraction, rate

PAPER = "Huo and Feng (2012), doi:10.1155/2012/530267"


def flows(t: Any, y: Values, p: Values) -> dict[str, Flow]:
    return {
        "unvaccinated_births": Flow(None, "S", p.q * p.mu * p.A),
        "vaccinated_births": Flow(None, "V", (1 - p.q) * p.mu * p.A),
        "vaccination": Flow("S", "V", p.p * y.S),
        "waning": Flow("V", "S", p.epsilon * y.V),
        "infection": Flow("S", "E", p.beta * y.S * y.I, new_infection=True),
        "breakthrough": Flow("V", "E", p.beta * p.sigma * y.V * y.I, new_infection=True),
        "progression": Flow("E", "I", p.gamma * y.E),
        "treatment": Flow("I", "T", p.xi * y.I),
        "failure": Flow("T", "I", p.k * p.delta * y.T),
        "return_to_latency": Flow("T", "E", (1 - p.k) * p.delta * y.T),
        "tb_death": Flow("I", None, p.alpha1 * y.I),
        "tb_death_on_treatment": Flow("T", None, p.alpha2 * y.T),
        **deaths(y, p.mu),
    }


_PARAMETERS = {
    "A": rate(55.496, "the population without TB", PAPER, unit="people, on the paper's scale"),
    "mu": rate(0.0143, "birth, and death from other causes", PAPER),
    "q": fraction(0.6, "share of newborns left unvaccinated", PAPER),
    "p": rate(0.05, "vaccination after birth", PAPER),
    "epsilon": rate(0.03, "waning of vaccine protection", PAPER),
    "sigma": fraction(0.2, "susceptibility of the vaccinated, relative", PAPER),
    "beta": rate(0.05, "transmission", PAPER, unit="per person per year"),
    "gamma": rate(0.00368, "progression from latent to active TB", PAPER),
    "xi": rate(0.9, "start of treatment", PAPER),
    "delta": rate(1.5, "end of treatment", PAPER),
    "k": fraction(0.3, "share of treatments that fail", PAPER),
    "alpha1": rate(0.3, "death from untreated TB", PAPER),
    "alpha2": rate(0.05, "death from TB on treatment", PAPER),
}

_RESCALED = replace(
    _PARAMETERS["beta"],
    value=0.12255,
    assumed=True,
    source="2.45 times the printed value, which brings R0 near the three that the paper prints",
)


def _case(xi: float, k: float, description: str, **others: Any) -> Preset:
    return Preset({"xi": xi, "k": k, **others}, description=description, source=PAPER)


incomplete_treatment = Model(
    "incomplete-treatment",
    flows,
    initial={"S": 20.0, "V": 25.0, "E": 10.0, "I": 0.3, "T": 0.196},
    parameters=_PARAMETERS,
    infected=["E", "I", "T"],
    outputs={
        "cases": "treatment",
        "incidence": "progression",
        "deaths": ["tb_death", "tb_death_on_treatment"],
    },
    presets={
        "example1": _case(0.9, 0.3, "the paper's first example, as printed"),
        "example2": _case(0.8, 0.36, "its second example, as printed"),
        "example3": _case(0.6, 0.5, "its third example, as printed"),
        "dies-out": _case(0.9, 0.3, "the first example with beta rescaled", beta=_RESCALED),
        "threshold": _case(0.8, 0.36, "the second with beta rescaled", beta=_RESCALED),
        "endemic": _case(0.6, 0.5, "the third with beta rescaled", beta=_RESCALED),
    },
    preset="example1",
    description="A leaky vaccine, and treatment that fails or leaves people latently infected",
    source=PAPER,
    initial_source="assumed",
    notes=[
        "The paper's printed R0s are about 2.45 times what its formula and values give. The "
        "presets dies-out, threshold and endemic rescale beta to show its three regimes."
    ],
)
