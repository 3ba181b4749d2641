"""The control problem of Liu, Bi and Liu (2020): treatment for 20 years, beside a new vaccine."""

from typing import Any

import numpy as np

from tbjax.core.control.problem import ControlProblem
from tbjax.core.model import Model
from tbjax.core.parameter import RATE, Parameter
from tbjax.core.values import Values

_WEIGHTS = {
    "A1": (1.0, "cost of a year of latent TB"),
    "A2": (1e3, "cost of a year of active TB"),
    "B1": (1e3, "cost of effort in treating latent TB"),
    "B2": (1e6, "cost of effort in treating active TB"),
}


def running_cost(t: Any, y: Values, p: Values) -> Any:
    return p.A1 * y.E + p.A2 * y.I + p.B1 / 2 * p.gamma1**2 + p.B2 / 2 * p.gamma2**2


def default_control(model: Model) -> ControlProblem:
    """The paper's problem, with `model` as current practice.

    The paper's own stage 2 starts from the state that it prints for 2020. A model with any other
    values, fitted ones for instance, starts from the state that it reaches by then.
    """
    vaccine = model.presets["new-vaccine"]
    start = max(model.date(vaccine.start), model.date())
    origin = f"the model's own state in {start:g}"
    if _same_values(model, model.replace(preset="stage2")):
        model = model.replace(initial=vaccine.initial, start=start)
        origin = f"the paper's state in {start:g}"
    return ControlProblem(
        model,
        controls={"gamma1": (0.0, 1.0), "gamma2": (0.0, 0.75)},
        running_cost=running_cost,
        start=start,
        end=start + 20,
        run_in=True,
        changes=vaccine.parameters,
        weights={
            name: Parameter(value, bounds=RATE, source=model.source, description=meaning)
            for name, (value, meaning) in _WEIGHTS.items()
        },
        description=f"Treatment of latent and active TB beside a new vaccine, from {origin}",
    )


def _same_values(model: Model, other: Model) -> bool:
    if model.varies or model.start != other.start:
        return False
    pairs = [(model.parameters[name].value, p.value) for name, p in other.parameters.items()]
    pairs += zip(model.initial.values(), other.initial.values(), strict=True)
    return all(np.array_equal(a, b) for a, b in pairs)
