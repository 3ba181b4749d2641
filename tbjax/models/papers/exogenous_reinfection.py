"""Reinfection that turns latent TB active, and so lets TB persist where R0 is below 1."""

from typing import Any

from tbjax.core.declaration.preset import Preset
from tbjax.core.flow import Flow
from tbjax.core.model import Model
from tbjax.core.values import Values
from tbjax.models.declare import deaths, divided, fraction, rate

PAPER = "after Feng, Castillo-Chavez and Capurro (2000), Theoretical Population Biology 57:235-247"


def flows(t: Any, y: Values, p: Values) -> dict[str, Flow]:
    force = p.beta * divided(y.I, y.S + y.E + y.I + y.T)
    return {
        "births": Flow(None, "S", p.Lambda),
        "infection": Flow("S", "E", force * y.S, new_infection=True),
        "reinfection": Flow("E", "I", p.p * force * y.E, new_infection=True),
        "infection_after_treatment": Flow("T", "E", p.sigma * force * y.T, new_infection=True),
        "progression": Flow("E", "I", p.k * y.E),
        "treatment": Flow("I", "T", p.r * y.I),
        "tb_death": Flow("I", None, p.d * y.I),
        **deaths(y, p.mu),
    }


exogenous_reinfection = Model(
    "exogenous-reinfection",
    flows,
    initial={"S": 13_000, "E": 10_000, "I": 500, "T": 1_500},
    parameters={
        "Lambda": rate(400.0, "births", unit="people per year"),
        "mu": rate(0.016, "death from other causes"),
        "beta": rate(8.0, "transmission"),
        "p": fraction(0.4, "risk of active TB by reinfection, relative to that of infection"),
        "sigma": fraction(0.9, "susceptibility of the treated, relative"),
        "k": rate(0.005, "reactivation of latent TB"),
        "r": rate(2.0, "treatment of active TB"),
        "d": rate(0.1, "death from TB"),
    },
    infected=["E", "I"],
    outputs={
        "cases": "treatment",
        "incidence": ["progression", "reinfection"],
        "deaths": "tb_death",
    },
    presets={
        "bistable": Preset(description="R0 is below 1, yet established TB persists"),
        "no-reinfection": Preset({"p": 0.0}, description="the same R0, and TB dies out"),
    },
    preset="bistable",
    description="Reinfection of the latently infected, with a backward bifurcation",
    source=PAPER,
    initial_source="assumed",
    notes=["The values are assumed, to show the bifurcation; they describe no country."],
)
