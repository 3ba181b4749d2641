"""Which solver a model gets."""

import diffrax

from tbjax.core.model import Model
from tbjax.core.solver_choice import AUTO, FAST, FIXED, Solver, solver_name
from tbjax.errors import InputError


def first_solver(model: Model) -> Solver:
    """The solver that the model names or, for "auto", the one to try first."""
    solver, name = model.solver, solver_name(model.solver)
    if solver in (AUTO, FIXED):
        return FIXED if solver == FIXED or model.delays or model.step is not None else FAST
    if model.delays:
        raise InputError(
            f"{model.name!r} is a delay model, which needs the solver 'fixed', not {name!r}."
        )
    if isinstance(solver, str):
        if model.step is not None:
            raise InputError(
                f"A `step` was given, which needs the solver 'fixed' or one of diffrax's, not "
                f"{name!r}."
            )
    elif model.step is None and not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        raise InputError(
            f"{name} has no estimate of its error, so it cannot choose its steps. Give it a "
            f"`step`, as in model.replace(solver=diffrax.{name}(), step=0.01)."
        )
    return solver


def is_automatic(model: Model) -> bool:
    """Whether the stiff solver may take over."""
    return bool(model.solver == AUTO) and model.step is None and not model.delays
