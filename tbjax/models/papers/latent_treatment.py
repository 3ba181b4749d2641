"""Treatment of latent and of active TB, neither of which leaves any immunity."""

from typing import Any

from tbjax.core.declaration.preset import Preset
from tbjax.core.flow import Flow
from tbjax.core.model import Model
from tbjax.core.values import Values
from tbjax.models.declare import deaths, divided, rate

PAPER = (
    "Castillo-Chavez and Feng (1997), as given by Egbetade and Ibrahim (2012), Research Journal "
    "of Mathematics and Statistics 4(1):14-20"
)


def flows(t: Any, y: Values, p: Values) -> dict[str, Flow]:
    force = p.sigma * divided(y.I, y.S + y.L + y.I)
    return {
        "births": Flow(None, "S", p.Lambda),
        "infection": Flow("S", "L", force * y.S, new_infection=True),
        "progression": Flow("L", "I", p.v * y.L),
        "latent_treatment": Flow("L", "S", p.r1 * y.L),
        "treatment": Flow("I", "S", p.r2 * y.I),
        "tb_death": Flow("I", None, p.mu_T * y.I),
        **deaths(y, p.mu),
    }


latent_treatment = Model(
    "latent-treatment",
    flows,
    initial={"S": 74_850, "L": 25_000, "I": 150},
    parameters={
        "Lambda": rate(1425.0, "births", unit="people per year"),
        "mu": rate(0.01425, "death from other causes", "Egbetade and Ibrahim (2012)"),
        "sigma": rate(10.0, "transmission"),
        "v": rate(0.005, "progression from latent to active TB"),
        "r1": rate(0.01, "treatment of latent TB"),
        "r2": rate(0.8, "treatment of active TB"),
        "mu_T": rate(0.1, "death from TB"),
    },
    infected=["L", "I"],
    outputs={"cases": "treatment", "incidence": "progression", "deaths": "tb_death"},
    presets={
        "endemic": Preset(description="little treatment of latent TB"),
        "dies-out": Preset({"r1": 0.1}, description="ten times as much"),
    },
    preset="endemic",
    description="The simplest: latent and active TB, each treated, with no immunity after",
    source=PAPER,
    initial_source="assumed",
    notes=["All values but mu are assumed: the model is for study, not for planning."],
)
