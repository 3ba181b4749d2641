"""Evidence of global stability: runs from many starts end at one equilibrium."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tbjax.analysis.equilibria.endemic import EquilibriumEquations
from tbjax.analysis.equilibria.equilibria import (
    COMPLETE,
    UNSTABLE,
    Equilibrium,
    equilibria,
    flat_state,
)
from tbjax.analysis.reproduction.next_generation import checked_generations
from tbjax.analysis.theorems.evidence import (
    FAILED,
    PASSED,
    UNDECIDED,
    Evidence,
    population,
    random_states,
    require_samples,
    with_frozen_notes,
)
from tbjax.analysis.theorems.initial_states import initial_vector, on_their_way, run_from
from tbjax.core.model import Model
from tbjax.core.solver_choice import Solver
from tbjax.errors import InputError

_CLAIM = "Every start leads to one equilibrium"
_E_FOLDINGS = 16  # of the slowest approach to an equilibrium, in a run of the default length
_PROJECTIONS = 200  # Newton steps that bring a start to the conserved sums


def _starts(model: Model, equations: EquilibriumEquations, count: int, seed: int) -> np.ndarray:
    """Random states with the conserved sums of the model's own initial state."""
    x0 = initial_vector(model)
    random = np.random.default_rng(seed)
    free = equations.live & ~on_their_way(model)
    x = np.tile(x0, (count, 1))
    x[:, free] = random_states(random, count, int(free.sum()), equations.population)
    sums = equations.conserved[:, free[equations.live]]
    if not sums.size:
        return x
    for _ in range(_PROJECTIONS):
        # Newton's method in the logarithms, which keeps the levels positive.
        level = x[:, free]
        gram = np.linalg.pinv(np.einsum("ai,ni,bi->nab", sums, level, sums))
        change = np.einsum("ai,nab,nb->ni", sums, gram, (x0[free] - level) @ sums.T)
        x[:, free] *= np.exp(np.clip(change, -1, 1))
    return x


def _long_enough(targets: tuple[Equilibrium, ...]) -> float:
    rates = np.abs(np.concatenate([target.eigenvalues.real for target in targets]))
    approaches = [-t.eigenvalues[0].real for t in targets if t.stable and t.eigenvalues.size]
    return _E_FOLDINGS / min(approaches or rates[rates > 1e-9 * rates.max()])


def _reached(
    equations: EquilibriumEquations,
    targets: tuple[Equilibrium, ...],
    runs: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """The equilibrium by which each run spent its last stretch, or -1."""

    def distance(target: Equilibrium) -> np.ndarray:
        if target.status == UNSTABLE:  # a run that lingers there has not arrived
            return np.full(len(runs), np.inf)
        x, infected = flat_state(equations.model, target)[equations.live], equations.infected
        # Towards the disease-free state, the infected are measured against their own peak.
        sick = x @ infected or (runs @ infected).max(1)[:, None, None] + 1e-300
        return (np.abs(runs[:, -10:] - x) / np.where(infected, sick, x.sum())).max((1, 2))

    distances = np.nan_to_num([distance(target) for target in targets], nan=np.inf)
    return np.where(distances.min(0) <= tolerance, distances.argmin(0), -1)


def check_convergence(
    model: Model,
    *,
    starts: int | Mapping[str, Any] = 32,
    horizon: float | None = None,
    tolerance: float = 1e-3,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
    solver: Solver | None = None,
) -> Evidence:
    """Whether runs from many starts all end at the same equilibrium.

    Args:
        starts: how many random positive states, or your own draws as for `simulate_many`.
        horizon: how long to run; by default, as long as the slowest eigenvalue needs.
        tolerance: how near a run must end, relative to the infected and to the whole population.

    `details` holds the `equilibria`, the index of the one that each run `reached` (or -1), and
    the runs' `times` and `states`.
    """
    model = model.replace(preset=preset, parameters=parameters, solver=solver)
    for name, value in (("horizon", horizon), ("tolerance", tolerance)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"`{name}` must be positive, not {value}.")
    if model.system.uses_time or checked_generations(model, at).imports:
        raise InputError(
            f"The flows of {model.name!r} read the time or import infection, so its runs need not "
            "end at the equilibria found without either. Hold them constant, with no imports."
        )
    return with_frozen_notes(_convergence(model, starts, horizon, tolerance, seed, at), model, at)


def _convergence(
    model: Model,
    starts: int | Mapping[str, Any],
    horizon: float | None,
    tolerance: float,
    seed: int,
    at: float | None,
) -> Evidence:
    found = equilibria(model, at=at)
    targets = (found.disease_free, *found.endemic)
    equations = EquilibriumEquations.of(model, at, population(model, at))
    if not isinstance(starts, Mapping):
        require_samples(starts, "starts")
    chosen = starts if isinstance(starts, Mapping) else _starts(model, equations, starts, seed)
    horizons = [horizon] if horizon else _long_enough(targets) * np.array([1, 3, 9])
    for length in horizons:
        times = np.linspace(0, length, 201)
        runs = run_from(model, chosen, times, at)
        reached = _reached(equations, targets, runs[..., equations.live], tolerance)
        failed = int(np.isnan(runs).any((1, 2)).sum())
        if (reached >= 0).all() or failed or not any(target.stable for target in targets):
            break

    levels = model.system.unflatten(runs.T)
    details: dict[str, Any] = {
        "equilibria": found,
        "reached": reached,
        "times": model.date() + times,
        "states": {name: level.T for name, level in levels.items()},
    }
    names = ["the disease-free state", *(f"endemic state {i}" for i in range(1, len(targets)))]
    counts = [
        f"{np.sum(reached == i)} {'had not settled' if i < 0 else 'reached ' + names[i]}"
        for i in np.unique(reached)[::-1]
    ]
    finding = f"Of {len(runs)} runs of {times[-1]:.4g} {model.time_unit}s, {' and '.join(counts)}."
    ends = set(reached.tolist()) - {-1}
    none_stable = found.status == COMPLETE and all(t.status == UNSTABLE for t in targets)
    if len(ends) > 1 or none_stable:
        rarest = min(ends, key=lambda i: np.sum(reached == i), default=-1)
        odd = int(np.argmax(reached == rarest))
        start = dict(model.system.unflatten(runs[odd, 0]))
        return Evidence(_CLAIM, FAILED, finding, len(runs), counterexample=start, details=details)
    if (reached < 0).any():
        finding += f" {failed} could not be solved." if failed else " Try a longer `horizon`."
    elif sum(target.stable for target in targets) > 1:
        finding += " Another equilibrium is stable too, so starts near it stay there."
        other = next(t for i, t in enumerate(targets) if t.stable and i not in ends)
        return Evidence(
            _CLAIM, FAILED, finding, len(runs), counterexample=other.state, details=details
        )
    status = UNDECIDED if (reached < 0).any() else PASSED
    return Evidence(_CLAIM, status, finding, len(runs), details=details)
