"""Making any of diffrax's methods ready for a model's equations."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix

from tbjax.core.solver_choice import STIFF, Solver, splits_its_terms

_DEFAULT_FINDER = diffrax.Kvaerno5().root_finder
_UNSET = _DEFAULT_FINDER.rtol  # marks a setting that is left to the caller


def is_implicit(solver: Solver) -> bool:
    """Whether its steps may be far longer than the model's fastest time scale."""
    if isinstance(solver, str):
        return solver == STIFF
    return isinstance(solver, diffrax.AbstractImplicitSolver)


class _Opaque(diffrax.AbstractAdaptiveSolver):
    """A wrapper such as `HalfSolver` passes for the solver inside it, whose fields `diffeqsolve`
    then looks for in vain. This one passes for nothing else."""

    method: diffrax.AbstractSolver

    @property
    def term_structure(self) -> Any:  # type: ignore[override]
        return self.method.term_structure

    @property
    def interpolation_cls(self) -> Any:  # type: ignore[override]
        return self.method.interpolation_cls

    def order(self, terms: Any) -> Any:
        return self.method.order(terms)

    def error_order(self, terms: Any) -> Any:
        return self.method.error_order(terms)

    def init(self, *args: Any, **kwargs: Any) -> Any:
        return self.method.init(*args, **kwargs)

    def step(self, *args: Any, **kwargs: Any) -> Any:
        return self.method.step(*args, **kwargs)

    def func(self, *args: Any, **kwargs: Any) -> Any:
        return self.method.func(*args, **kwargs)


def completed(method: Any, rtol: Any, atol: Any) -> diffrax.AbstractSolver:
    """The method with what `diffeqsolve` fills in only for some callers: the tolerances of its
    root finder, and a loop over stages that forward mode can differentiate."""
    if isinstance(method, diffrax.AbstractWrappedSolver):
        inner = completed(method.solver, rtol, atol)
        return _Opaque(eqx.tree_at(lambda m: m.solver, method, inner))
    if isinstance(method, diffrax.AbstractRungeKutta) and method.scan_kind is None:
        method = eqx.tree_at(lambda m: m.scan_kind, method, "lax", is_leaf=lambda x: x is None)
    if isinstance(method, diffrax.AbstractImplicitSolver):
        if eqx.tree_equal(method.root_finder, _DEFAULT_FINDER):
            # The default often reports failure at tight tolerances, and most steps are rejected.
            chord: Any = optimistix.Chord(rtol, atol)
            method = eqx.tree_at(lambda m: m.root_finder, method, chord)
        for name, value in (("rtol", rtol), ("atol", atol), ("norm", optimistix.max_norm)):
            if getattr(method.root_finder, name) is _UNSET:
                method = eqx.tree_at(attrgetter(f"root_finder.{name}"), method, value)
    return method  # type: ignore[no-any-return]


def terms_for(method: diffrax.AbstractSolver, slope: Callable[..., jax.Array]) -> Any:
    """Nobody has said which flows are stiff, so an IMEX method takes them all implicitly."""
    whole = diffrax.ODETerm(slope)
    if splits_its_terms(method):
        return diffrax.MultiTerm(diffrax.ODETerm(lambda t, z, args: jnp.zeros_like(z)), whole)
    return whole
