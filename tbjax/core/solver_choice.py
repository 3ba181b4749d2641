"""What a user may give as a model's `solver` and `step`."""

import math
import typing
from typing import TYPE_CHECKING, Any, Union

from tbjax.errors import InputError, unknown_name

if TYPE_CHECKING:
    import diffrax

Solver = Union[str, "diffrax.AbstractSolver"]

AUTO, FAST, FIXED, ADAPTIVE, STIFF = SOLVERS = ("auto", "fast", "fixed", "adaptive", "stiff")
# diffrax's methods with an error estimate, which need no more than their names.
_DIFFRAX_NAMES = (
    *("Heun", "Midpoint", "Ralston", "Bosh3", "Tsit5", "Dopri5", "Dopri8", "ReversibleHeun"),
    *("ImplicitEuler", "Kvaerno3", "Kvaerno4", "Kvaerno5", "Sil3"),
    *("KenCarp3", "KenCarp4", "KenCarp5"),
)


def solver_name(solver: Solver) -> str:
    return solver if isinstance(solver, str) else type(solver).__name__


def splits_its_terms(solver: "diffrax.AbstractSolver") -> bool:
    """Whether it is an IMEX method, which takes an explicit and an implicit term."""
    import diffrax

    pair = tuple[diffrax.AbstractTerm, diffrax.AbstractTerm]
    return typing.get_args(solver.term_structure) == (pair,)


def checked_solver(solver: Any) -> Solver:
    if isinstance(solver, str) and solver in SOLVERS:
        return solver
    import diffrax  # slow to import, and a model alone does not need it

    if isinstance(solver, str):
        if solver not in _DIFFRAX_NAMES:
            raise unknown_name("solver", solver, (*SOLVERS, *_DIFFRAX_NAMES))
        return getattr(diffrax, solver)()  # type: ignore[no-any-return]
    if isinstance(solver, type) and issubclass(solver, diffrax.AbstractSolver):
        raise InputError(f"`solver` takes an object, not its class: write {solver.__name__}().")
    if not isinstance(solver, diffrax.AbstractSolver):
        raise InputError(
            f"`solver` must be one of {', '.join(map(repr, SOLVERS))}, or a diffrax solver such "
            f"as diffrax.Dopri8(), not {solver!r}."
        )
    one_term = solver.term_structure in (diffrax.AbstractTerm, diffrax.ODETerm)
    if not (one_term or splits_its_terms(solver)):
        raise InputError(
            f"{solver_name(solver)} solves stochastic or partitioned equations, and a model is one "
            "ordinary differential equation. Use a solver such as diffrax.Dopri8(), or 'stiff'."
        )
    try:
        hash(solver)
    except TypeError:
        raise InputError(
            f"The settings of {solver_name(solver)} must be plain Python numbers, not arrays."
        ) from None
    return solver


def storable_name(solver: Solver) -> str:
    """The name from which `checked_solver` makes this solver again."""
    name = solver_name(checked_solver(solver))
    if name not in (*SOLVERS, *_DIFFRAX_NAMES) or checked_solver(name) != checked_solver(solver):
        raise InputError(
            f"A study stores its solver by name, and no name gives this {name}. Declare it in a "
            "model file, with tb.Model(..., solver=...)."
        )
    return name


def checked_step(step: Any) -> float:
    if isinstance(step, str) or not 0 < step < math.inf:
        raise InputError(f"`step` must be positive, not {step}.")
    return float(step)
