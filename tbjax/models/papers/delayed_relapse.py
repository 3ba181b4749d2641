"""General incidence, a latent period of fixed length, and relapse: a delay equation."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.control.problem import ControlProblem
from tbjax.core.declaration.preset import Preset
from tbjax.core.flow import Flow
from tbjax.core.model import Model
from tbjax.core.parameter import RATE, Parameter
from tbjax.core.sources import Source
from tbjax.core.values import Values
from tbjax.errors import InputError
from tbjax.models.declare import around, deaths, divided, fraction, rate

PAPER = "Zeng, Wang, Yan and Gou (2016), doi:10.13718/j.cnki.xdzk.2016.03.015"

Incidence = Callable[[Any, Any, Values], Any]

_PARAMETERS = {
    "Lambda": rate(1430.0, "births", unit="people per year"),
    "mu": rate(0.0143, "death from other causes"),
    "beta": rate(0.9, "transmission"),
    "tau": rate(0.5, "the latent period", unit="years", prior=around(0.5, 0.5)),
    "k": rate(0.05, "progression before the latent period ends"),
    "gamma": rate(0.8, "recovery"),
    "alpha": rate(0.06, "death from TB"),
    "delta": rate(0.02, "relapse"),
    "S0": rate(90_000.0, "S up to the start", unit="people"),
    "I0": rate(500.0, "I up to the start", unit="people"),
}


_WEIGHTS = {
    "A": (1.0, "cost of a year of active TB"),
    "B1": (500.0, "cost of effort in treating active TB"),
    "B2": (2e5, "cost of effort in preventing relapse"),
}
_MOST_RECOVERY = 2.0  # a year: the six months of treatment, begun at once


def running_cost(t: Any, y: Values, p: Values) -> Any:
    effort = p.B1 / 2 * (p.gamma - p.gamma0) ** 2 + p.B2 / 2 * (p.delta0 - p.delta) ** 2
    return p.A * y.I + effort


def default_control(model: Model) -> ControlProblem:
    """Quicker treatment and less relapse for 20 years, each paid for by the square of its distance
    from current practice. The paper has no control problem, so this one is ours."""
    today = model.values()
    gamma, delta = np.asarray(today.gamma), np.asarray(today.delta)
    weights = {
        name: Parameter(value, bounds=RATE, source=Source.ILLUSTRATIVE, description=meaning)
        for name, (value, meaning) in _WEIGHTS.items()
    }
    weights["gamma0"] = Parameter(gamma, bounds=RATE, description="recovery without effort")
    weights["delta0"] = Parameter(delta, bounds=RATE, description="relapse without effort")
    return ControlProblem(
        model,
        controls={"gamma": (gamma, np.maximum(2 * gamma, _MOST_RECOVERY)), "delta": (0.0, delta)},
        running_cost=running_cost,
        end=model.date() + 20,
        weights=weights,
        description="Quicker treatment of active TB, and prevention of relapse",
    )


def _build(name: str, f: Incidence, parameters: Mapping[str, Any], **options: Any) -> Model:
    def flows(t: Any, y: Values, p: Values, past: Values) -> dict[str, Flow]:
        still_latent = jnp.exp(-(p.mu + p.k) * p.tau) * f(past.tau.S, past.tau.I, p)
        return {
            "births": Flow(None, "S", p.Lambda),
            "infection": Flow("S", "E", f(y.S, y.I, p), new_infection=True),
            "end_of_latency": Flow("E", "I", still_latent, new_infection=True),
            "early_progression": Flow("E", "I", p.k * y.E),
            "recovery": Flow("I", "R", p.gamma * y.I),
            "relapse": Flow("R", "I", p.delta * y.R),
            "tb_death": Flow("I", None, p.alpha * y.I),
            **deaths(y, p.mu),
        }

    def initial(p: Values) -> dict[str, Any]:
        # E holds those infected in the last tau who are still alive and latent.
        leaving = p.mu + p.k
        stay = jnp.where(leaving == 0, p.tau, divided(-jnp.expm1(-leaving * p.tau), leaving))
        return {"S": p.S0, "E": f(p.S0, p.I0, p) * stay, "I": p.I0, "R": 2000.0}

    onset = ["end_of_latency", "early_progression", "relapse"]
    return Model(
        name,
        flows,
        initial=initial,
        history=lambda t, p: {"S": p.S0, "I": p.I0},
        delays=["tau"],
        parameters=_PARAMETERS | dict(parameters),
        infected=["E", "I", "R"],
        outputs={"cases": onset, "incidence": onset, "deaths": "tb_death"},
        control=default_control,
        description="A latent period of fixed length, relapse, and a choice of incidence",
        source=PAPER,
        initial_source="assumed; E is what the constant history S0, I0 leaves in it",
        notes=[
            "The paper prints no numbers, so every value is assumed.",
            "To start elsewhere set S0 and I0, which keep the history and E in step.",
        ],
        **options,
    )


def _family(S: Any, I: Any, p: Values) -> Any:
    return p.beta * divided(S * I, 1 - p.q + p.q * (S + I) + p.a * I)


_SATURATION = rate(0.0, "saturation of incidence in I", unit="per person", prior=None)
_MASS_ACTION = {"q": 0.0, "beta": rate(9e-6, "transmission", unit="per person per year")}

delayed_relapse = _build(
    "delayed-relapse",
    _family,
    {"q": fraction(1.0, "1 for standard incidence, 0 for mass action"), "a": _SATURATION},
    presets={
        "standard": Preset(description="incidence beta S I / (S + I)"),
        "bilinear": Preset(_MASS_ACTION, description="incidence beta S I"),
        "saturating": Preset(
            _MASS_ACTION | {"a": replace(_SATURATION, value=1e-3, prior=around(1e-3))},
            description="incidence beta S I / (1 + a I)",
        ),
    },
    preset="standard",
)


def delayed_relapse_with(
    incidence: Incidence,
    *,
    parameters: Mapping[str, Any] | None = None,
    name: str = "delayed-relapse",
) -> Model:
    """`delayed-relapse` with your own `incidence(S, I, p)`, and any parameters that it needs.

    The paper's conditions on it are checked on a grid of states, at these parameters' values.
    """
    if not callable(incidence):
        raise InputError(
            "`incidence` must be a function of (S, I, p). The standard, bilinear and saturating "
            "forms are presets of tb.models.delayed_relapse."
        )
    model = _build(name, incidence, parameters or {})
    _check_incidence(incidence, model.values())
    return model


def _check_incidence(incidence: Incidence, p: Values) -> None:
    population = max(float(p.S0 + p.I0), float(p.Lambda / p.mu) if p.mu > 0 else 0.0)
    sizes = population * np.unique([0, *np.geomspace(1e-8, 1, 33), *np.linspace(0, 1, 101)])
    S, I = (axis.ravel()[1:] for axis in np.meshgrid(sizes, sizes))  # 0/0 is allowed at (0, 0)
    slopes = jax.value_and_grad(lambda S, I: incidence(S, I, p) * 1.0, (0, 1))
    f, (by_S, by_I) = jax.device_get(jax.jit(jax.vmap(slopes))(S, I))
    inside, slack = (S > 0) & (I > 0), 1e-9 * np.abs(f)
    with np.errstate(invalid="ignore"):
        broken = {
            "be finite": ~np.isfinite(f),
            "vanish at S = 0 and at I = 0": ~inside & (f != 0),
            "rise with S": inside & ~((f > 0) & (S * by_S >= -slack)),
            "not fall as I rises": inside & (I * by_I < -slack),
            "grow no faster than I does (I ∂f/∂I ≤ f)": inside & (I * by_I > f + slack),
        }
    for rule, where in broken.items():
        if where.any():
            at = int(np.argmax(where))
            raise InputError(
                f"The incidence must {rule}, which fails at S = {S[at]:.6g}, I = {I[at]:.6g}. For "
                "an incidence outside the paper's conditions, declare your own tb.Model."
            )
