"""The multistart search of a pooled fit: over the hyperparameters, and then within each place."""

from dataclasses import dataclass

import numpy as np

from tbjax.errors import ComputationError
from tbjax.inference.optimise.modes import Grouping, group_points
from tbjax.inference.optimise.multistart import best_first, latin_hypercube
from tbjax.inference.optimise.valleys import Evaluator, Points
from tbjax.inference.pooling.marginal import (
    EXACT,
    Conditional,
    conditional_modes,
    effect_objective,
    effects_at,
    integrated,
    marginal,
    modes_near,
)
from tbjax.inference.pooling.newton import Minima, diagonal, minimise_rows, put, take
from tbjax.inference.pooling.setup import PooledSetup
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.naming import listed
from tbjax.solvers.status import Status
from tbjax.solvers.step_size import SEARCH_HALVINGS, refined

# What may be left to gain, in log likelihood: enough to tell modes apart, and then for the best.
_ROUGH, _FINE = 1e-5, 1e-8
_MOST_SCORING_STEPS, _MOST_NEWTON_STEPS = 100, 40
_NUDGE = 0.03  # in standard deviations
_MOST_RESTARTS = 3
_RESTART_GAIN = 1e-3  # in log likelihood


@dataclass(frozen=True, eq=False)
class PooledSearch:
    """Where each start ended, best first, and where each place's own starts ended at the best."""

    setup: PooledSetup
    origins: np.ndarray  # each start's `u`: (start, place, entry)
    ends: Minima[Conditional]
    grouping: Grouping  # over the starts
    place_ends: Points  # of the effects: (place, start), best first
    place_grouping: Grouping

    @property
    def best(self) -> Points:
        return self.ends.points.take(0)

    @property
    def modes(self) -> Conditional:
        """The places at the best fit."""
        return take(self.ends.details, 0)

    @property
    def converged(self) -> bool:
        return bool(self.ends.converged[0] and self.modes.converged.all())


def _first_points(setup: PooledSetup, starts: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """`h` and the places' `u`: the models' own values, and then points spread over the priors."""
    hierarchy = setup.hierarchy
    spread = latin_hypercube(np.zeros(hierarchy.unknowns.size), starts, seed)
    u = np.repeat(spread[:, None], len(setup.keys), axis=1)
    for place, (own, columns) in enumerate(zip(setup.setups, setup.columns, strict=True)):
        u[0, place, columns] = own.guess
    is_shared = hierarchy.marks(hierarchy.shared)
    u[0, :, is_shared] = u[0].mean(axis=0)[is_shared, None]
    return u.mean(axis=1) @ hierarchy.placement, u


def _with_hessian(setup: PooledSetup, at: Points, modes: Conditional) -> Points:
    """The points with the Hessian as their curvature, by differences of the gradient. Fisher's
    information overlooks how the noise and a spread trade off where each place has few data."""
    found = at._replace(curvature=at.curvature.copy())
    for row in np.flatnonzero(np.isfinite(at.value)):
        sizes, axes = np.linalg.eigh(at.curvature[row])
        widths = 1 / np.sqrt(np.maximum(sizes, 0) + 1)
        h = at.u[row] + _NUDGE * np.vstack([(axes * widths).T, -(axes * widths).T])
        nudged = marginal(setup, h, modes_near(setup, h, take(modes, [row])))
        if np.isfinite(nudged.value).all():
            above, below = np.split(nudged.gradient, 2)
            whitened = (above - below) @ (axes * widths) / (2 * _NUDGE)
            sizes, turn = np.linalg.eigh((whitened + whitened.T) / 2)
            root = (axes / widths) @ turn
            found.curvature[row] = root * np.abs(sizes) @ root.T
    return found


def _minimise(setup: PooledSetup, h: np.ndarray, modes: Conditional) -> Minima[Conditional]:
    """Fisher scoring from each row of `h`."""

    def objective(_: np.ndarray, h: np.ndarray, known: Conditional) -> tuple[Points, Conditional]:
        modes = modes_near(setup, h, known)
        return marginal(setup, h, modes), modes

    first = marginal(setup, h, modes), modes
    if not integrated(setup).any():
        return minimise_rows(objective, first, enough=EXACT)
    return minimise_rows(objective, first, enough=_ROUGH, max_steps=_MOST_SCORING_STEPS)


def _polish(setup: PooledSetup, ends: Minima[Conditional], rows: np.ndarray) -> None:
    """Finish some of the `ends` by Newton's method, in place."""
    if not (integrated(setup).any() and setup.hierarchy.hyper.size):
        return

    def objective(_: np.ndarray, h: np.ndarray, known: Conditional) -> tuple[Points, Conditional]:
        modes = modes_near(setup, h, known)
        return _with_hessian(setup, marginal(setup, h, modes), modes), modes

    points, modes, _, steps = take(ends, rows)
    first = _with_hessian(setup, points, modes), modes
    found = minimise_rows(objective, first, enough=_FINE, damping=0.0, max_steps=_MOST_NEWTON_STEPS)
    put(ends, rows, found._replace(steps=steps + found.steps - 1))


def _grouping(points: Points, evaluator: Evaluator, objective: Objective) -> Grouping:
    if not points.u.shape[-1]:  # with nothing to choose, all starts are one
        leads = np.indices(points.value.shape)[1] == 0
        return Grouping(leads=leads, shares=leads.astype(float), agrees=np.ones_like(leads))
    return group_points(points, np.zeros(points.value.shape, dtype=bool), evaluator, objective)


def _hyper_grouping(setup: PooledSetup, ends: Minima[Conditional]) -> Grouping:
    def evaluator(_: np.ndarray, h: np.ndarray) -> Points:
        gaps = np.linalg.norm(h[:, None] - ends.points.u, axis=-1)
        nearest = np.where(np.isfinite(ends.points.value), gaps, np.inf).argmin(axis=1)
        return marginal(setup, h, modes_near(setup, h, take(ends.details, nearest)))

    return take(_grouping(take(ends.points, None), evaluator, setup.objective), 0)


def _place_ends(
    setup: PooledSetup, h: np.ndarray, modes: Conditional, origins: np.ndarray
) -> Points:
    """Each place's search from every start, at one `h`. Its present mode stands for the first."""
    starts = np.concatenate([modes.effects[None], effects_at(setup, h, origins[1:])])
    found = conditional_modes(setup, np.tile(h, (len(starts), 1)), starts)
    local = setup.hierarchy.local
    points = Points(
        u=found.effects,
        value=found.value,
        gradient=found.at.gradient[..., local] + found.precision * found.effects,
        curvature=found.at.curvature[..., local[:, None], local] + diagonal(found.precision),
    )
    order = best_first(found.value.T, found.converged.T)
    return points.take((order, np.arange(len(order))[:, None]))


def _place_grouping(
    setup: PooledSetup, h: np.ndarray, modes: Conditional, ends: Points
) -> Grouping:
    def evaluator(places: np.ndarray, effects: np.ndarray) -> Points:
        rows = np.tile(h, (len(places), 1))
        return effect_objective(setup, places, rows, modes.precision[places], effects)[0]

    return _grouping(ends, evaluator, setup.objective)


def _failure(setup: PooledSetup, modes: Conditional) -> ComputationError:
    failed = ~np.isfinite(modes.value)
    start = failed.sum(axis=1).argmin()
    places = np.flatnonzero(failed[start])
    status = Status(int(modes.at.status[start, places].max(initial=0)))
    cause = status.advice if status else "The likelihood or its gradient is not finite."
    where = f", in {listed(repr(setup.keys[i]) for i in places)}" if places.size else ""
    return ComputationError(
        f"The fit failed at all {len(failed)} starts{where}. {cause} Check the priors and initial "
        "state."
    )


def _scoring(
    setup: PooledSetup, h: np.ndarray, u: np.ndarray
) -> tuple[PooledSetup, Minima[Conditional]]:
    """Every start's end, and the setup that led there: with the stiff solver, if that is better at
    the first start or at the best end."""
    setup = setup.with_stiff_solver(u[0]) or setup
    ends = _minimise(setup, h, conditional_modes(setup, h, effects_at(setup, h, u)))
    if stiff := setup.with_stiff_solver(ends.details.u[np.argmin(ends.points.value)]):
        return _scoring(stiff, h, u)
    return setup, ends


def _needs_shorter_step(found: tuple[PooledSetup, Minima[Conditional]]) -> PooledSetup | None:
    """A step that is too long fails the first start, or stops the best short of its minimum."""
    setup, ends = found
    best = np.argmin(ends.points.value)
    is_stopped = not (ends.converged[best] and ends.details.converged[best].all())
    is_too_long = is_stopped or (ends.details.at.status[0] == Status.INACCURATE).any()
    return setup.with_half_step() if is_too_long else None


def _ranked(
    ends: Minima[Conditional], origins: np.ndarray
) -> tuple[Minima[Conditional], np.ndarray]:
    return take((ends, origins), best_first(ends.points.value, ends.converged))


def search_pooled(setup: PooledSetup, starts: int, seed: int) -> PooledSearch:
    h, u = _first_points(setup, starts, seed)
    setup, ends = refined(
        lambda x: _scoring(x, h, u), setup, _needs_shorter_step, most=SEARCH_HALVINGS
    )
    if not np.isfinite(ends.points.value).any():
        raise _failure(setup, ends.details)
    ends, origins = _ranked(ends, u)

    # No one start need find the best mode of every place, so each place tries them all.
    for restarts in range(_MOST_RESTARTS + 1):
        _polish(setup, ends, np.flatnonzero(_hyper_grouping(setup, ends).leads))
        ends, origins = _ranked(ends, origins)
        best, modes = ends.points.u[0], take(ends.details, 0)
        place_ends = _place_ends(setup, best, modes, u)
        if np.all(place_ends.value[:, 0] > modes.value - _RESTART_GAIN):
            break
        if restarts == _MOST_RESTARTS:
            ends.converged[0] = False
            break
        moved = conditional_modes(setup, best[None], place_ends.u[None, :, 0])
        put(ends, [0], _minimise(setup, best[None], moved))

    return PooledSearch(
        setup=setup,
        origins=origins,
        ends=ends,
        grouping=_hyper_grouping(setup, ends),
        place_ends=place_ends,
        place_grouping=_place_grouping(setup, best, modes, place_ends),
    )
