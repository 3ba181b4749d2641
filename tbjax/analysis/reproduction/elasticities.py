"""How R0 responds to each parameter."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from tbjax.analysis.reproduction.monodromy import checked_periodic
from tbjax.analysis.reproduction.next_generation import caveats, checked_generations, generations
from tbjax.analysis.reproduction.thresholds import held_constant
from tbjax.analysis.statuses import OK
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.lookup import group_labels
from tbjax.core.model import Model
from tbjax.core.strata import Strata
from tbjax.xla.quick_jit import nestable_jit

if TYPE_CHECKING:
    import pandas as pd

TIED = "tied"

_TIE = 1e-9  # eigenvalues this near to R0, relatively, share the lead


@dataclass(frozen=True, repr=False)
class Elasticities:
    """For each parameter, ∂R0/∂θ, and the elasticity (θ/R0) ∂R0/∂θ: the percentage by which R0
    changes when the parameter rises by 1%. Groups' values are keyed as `beta[65+]`."""

    r0: float
    values: dict[str, float]
    derivatives: dict[str, float]
    elasticities: dict[str, float]
    status: str  # "ok", or "tied" where two strains share the lead and R0 has a corner
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> float:
        return self.elasticities[name]

    def __repr__(self) -> str:
        ranked = sorted(self.elasticities.items(), key=lambda item: -abs(item[1]))
        lines = [f"  {name}: {value:+.4f}" for name, value in ranked]
        return "\n".join([f"Elasticities of R0 = {self.r0:.7g}", *lines, *self.warnings])

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        columns = {"value": self.values, "derivative": self.derivatives}
        return pd.DataFrame(columns | {"elasticity": self.elasticities}).rename_axis("parameter")


@nestable_jit
def _gradient(dynamics: Dynamics, infected: tuple[str, ...], dates: Any) -> dict[str, jax.Array]:
    def r0(values: dict[str, Any]) -> jax.Array:
        return generations(dynamics.with_values(values, {}), infected, *dates).r0

    return jax.grad(r0)(dict(dynamics.constants))


def _frozen_gradient(model: Model, at: float | None) -> dict[str, jax.Array]:
    dates = np.array([model.date(), model.date(at)])
    slopes = _gradient(model.dynamics(), model.infected, dates)
    if model.dynamics().schedules:
        held = held_constant(model, model.parameters, at)
        slopes = _gradient(held.dynamics(), model.infected, dates) | slopes
    return slopes


def _entries(model: Model, name: str, array: Any) -> dict[str, float]:
    array = np.asarray(array)
    if array.ndim and (labels := group_labels(model, name)):
        return dict(zip(labels, array.ravel().tolist(), strict=True))
    groups = model.strata.groups if isinstance(model.strata, Strata) else ()

    def label(index: tuple[int, ...]) -> str:
        axes = zip(index, array.shape, strict=True)
        parts = [groups[i] if size == len(groups) else str(i) for i, size in axes]
        return f"{name}[{','.join(parts)}]" if parts else name

    return {label(index): float(value) for index, value in np.ndenumerate(array)}


def elasticities(
    model: Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
    period: float | None = None,
) -> Elasticities:
    """The exact derivatives and elasticities of R0. For a parameter that varies in time, they
    are those of its value at `at`. With `period`, as in `r0`, only constants have them."""
    model = model.replace(preset=preset, parameters=parameters, initial=initial)
    if period is None:
        found = checked_generations(model, at)
        slopes = _frozen_gradient(model, at)
    else:
        constants = dict(model.dynamics().constants)
        problem, found = checked_periodic(model, period, at, free=constants)
        slopes = jax.grad(lambda values: problem.generations(values, {}).r0)(constants)
    found = jax.device_get(found)
    values: dict[str, float] = {}
    derivatives: dict[str, float] = {}
    for name, value in model.values(at).items():
        if name in slopes:
            values |= _entries(model, name, value)
            derivatives |= _entries(model, name, slopes[name])
    r0 = float(found.r0)
    notes = caveats(model, found, at, period)
    eigenvalues = np.linalg.eigvals(np.linalg.solve(found.transitions, found.new_infections))
    largest = np.abs(eigenvalues).max()  # R0 itself or, with a period, the averaged model's
    tied = r0 > 0 and np.sum(np.abs(eigenvalues - largest) < _TIE * largest) > 1
    if tied:
        notes += (
            "Two strains or groups tie for R0, which then answers a rise and a fall differently. "
            "The derivatives lie between the two.",
        )
    relative = {key: derivatives[key] * value / (r0 or np.nan) for key, value in values.items()}
    return Elasticities(
        r0=r0,
        values=values,
        derivatives=derivatives,
        elasticities=relative,
        status=TIED if tied else OK,
        warnings=notes,
    )
