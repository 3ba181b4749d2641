"""R0 for many sets of values at once."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from tbjax.analysis.reproduction.next_generation import (
    Generations,
    generations,
    require_infection,
    warn_of_disease_free_state,
)
from tbjax.analysis.time_dependence import warn_if_frozen
from tbjax.core.drift import carried_on
from tbjax.core.dynamics import Dynamics
from tbjax.core.model import Model
from tbjax.runtime.chunks import in_chunks
from tbjax.solvers.ensemble import spread_draws
from tbjax.xla.quick_jit import QuickJit

_CHUNK = 64


@QuickJit
def _each(dynamics: Dynamics, infected: tuple[str, ...], start: Any, at: Any, values: Any) -> Any:
    # One after another: batched, the small factorisations inside gain nothing and compile slower.
    return jax.lax.map(lambda v: generations(dynamics.with_values(*v), infected, start, at), values)


def generations_many(model: Model, draws: Mapping[str, Any], at: float | None) -> Generations:
    """`generations` for each of `draws`, along a leading axis."""
    require_infection(model)
    model, draws = carried_on(model, draws, model.date(at))
    fixed = (model.dynamics(), model.infected, np.asarray(model.date()), np.asarray(model.date(at)))
    return in_chunks(lambda chunk: _each(*fixed, chunk), spread_draws(model, draws), _CHUNK, _CHUNK)


def r0_many(model: Model, draws: Mapping[str, Any], *, at: float | None = None) -> np.ndarray:
    """R0 for each entry of `draws`, whose keys are parameters or compartments; NaN where `r0`
    would raise."""
    found = generations_many(model, draws, at)
    warn_of_disease_free_state(model, found)
    warn_if_frozen(model, at)
    return np.asarray(found.r0)
