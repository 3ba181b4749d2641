"""The direct method under any constraints, driven from Python by SciPy's L-BFGS-B or SLSQP.

`DirectMethod` writes a control problem as a `NonlinearProgram` in a table of controls, and
`descend` solves that. Costs of 1e9 and controls of 1e-10 are usual, and one control may matter a
million times more than another. So every entry is first scaled by its own curvature.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from threadpoolctl import ThreadpoolController

from tbjax.decisions.control.criteria import FEASIBLE, WATCHED, Criteria
from tbjax.decisions.control.methods import optimality
from tbjax.decisions.control.outcomes import COST, SIZE, Outcomes
from tbjax.decisions.control.result import Attempt, Limit

_ACTIVE = 1e-6  # a constraint or bound this near is taken to bind
_ROUNDS = 6  # the most times that the entries are scaled
_FIRST_ITERATIONS = 40  # of the first round; each later one may take twice as many
_WALL = 10.0  # the scaled value that stands for one that is not finite

_REFOCUS = 8  # the most solves, each watching the draws that the last left nearest to a miss
_SMALL_BREACH = 1e-3  # of a limit; the optimiser mends this much by itself
_SPARE = 0.01  # the share by which a search for a feasible schedule tries to clear the limits
_OFF_CENTRE = 0.0123  # of a control's size: no round number, where a slope might happen to vanish
_NEAR_BOUND = 1e-4  # of a control's size
_TARGET_SLACK = 1e-7  # a miss that is accepted while the watched draws still change


class DescentResult(NamedTuple):
    u: np.ndarray
    residual: float
    iterations: int


@dataclass(frozen=True, eq=False)
class NonlinearProgram:
    """Minimise `values(u)[0]` within bounds, keeping the other values at or below zero."""

    values: Callable[[np.ndarray], np.ndarray]
    slopes: Callable[[np.ndarray], np.ndarray]  # a table like u for each value
    size: Callable[[np.ndarray], float]  # of the objective
    units: Callable[[np.ndarray], np.ndarray]  # of the entries
    lower: np.ndarray
    upper: np.ndarray
    shares: np.ndarray  # of the horizon, for each row

    @property
    def free(self) -> np.ndarray:
        return self.lower < self.upper

    def multipliers(self, u: np.ndarray) -> np.ndarray:
        """The weights of the objective and the constraints that come nearest to stationarity."""
        values = self.values(u)
        free = self.free
        units = self.units(u)
        weights = np.eye(1, len(values))[0]
        active = 1 + np.flatnonzero(values[1:] > -_ACTIVE)
        if active.size and free.any() and np.isfinite(self.slopes(u)).all():
            slopes = (self.slopes(u) * (units / np.sqrt(self.shares)))[:, free]
            at_lower = (np.abs(u - self.lower) < _ACTIVE * units)[free]
            at_upper = (np.abs(u - self.upper) < _ACTIVE * units)[free]
            identity = np.eye(free.sum())
            size = self.size(u)
            normals = np.concatenate([slopes[active], -identity[at_lower], identity[at_upper]])
            lengths = np.linalg.norm(normals, axis=1) + 1e-300
            fitted, _ = optimize.nnls(
                normals.T / lengths, -slopes[0] / size, maxiter=30 * len(lengths)
            )
            weights[active] = (size * fitted / lengths)[: active.size]
        return weights

    def residual(self, u: np.ndarray) -> float:
        slope = np.tensordot(self.multipliers(u), self.slopes(u), 1)
        bounds = self.lower, self.upper
        residual = optimality.residual(u, slope, bounds, self.units(u), self.shares, self.size(u))
        return float(residual) if np.isfinite(residual + self.values(u)[0]) else np.inf

    def scales(self, u: np.ndarray) -> np.ndarray:
        """For each entry, the change that its curvature turns into about the whole cost."""
        weights = self.multipliers(u)
        units = self.units(u)
        size = self.size(u)
        slopes = self.slopes(u)
        if len(weights) > 1 and not weights[1:].any():  # constraints that will bind curve too
            reach = np.abs(slopes * units).sum(axis=(1, 2))
            felt = (self.values(u) + reach > 0) & (reach > 0)
            weights[1:] = (felt * reach[0] / (reach + 1e-300) / max(felt[1:].sum(), 1))[1:]
        slope = np.tensordot(weights, slopes, 1)
        nudges = optimality.nudges(u, self.lower, self.upper, units)
        nudges = nudges[np.repeat(self.free.any(axis=0), 2)]
        changes = [np.tensordot(weights, self.slopes(u + nudge), 1) - slope for nudge in nudges]
        curvature = optimality.own_curvature(nudges, np.array(changes))
        return np.sqrt(size / optimality.floored(curvature, slope, units, self.shares, size))


@functools.cache
def _libraries() -> ThreadpoolController:
    """BLAS's threads gain nothing on matrices this small, and spin on the cores that XLA needs."""
    return ThreadpoolController()


def _round(
    program: NonlinearProgram, u: np.ndarray, iterations: int, rough: bool
) -> tuple[np.ndarray, int]:
    """One run of the optimiser in scaled entries `z`: the point reached, and its iterations."""
    free = program.free
    size = program.size(u)
    first = program.values(u)
    scale = program.scales(u)[free]
    if not np.isfinite(scale).all():
        return u, 0

    @functools.lru_cache(maxsize=1)  # the optimisers ask for several things at each point
    def table(point: bytes) -> np.ndarray:
        moved = u.copy()
        moved[free] += scale * np.frombuffer(point)
        return np.clip(moved, program.lower, program.upper)

    def values(z: np.ndarray) -> np.ndarray:
        found = program.values(table(z.tobytes()))
        if not np.isfinite(found).all():  # a finite wall, from which a line search backs away
            return np.append(_WALL, np.abs(first[1:]) + _WALL)
        return np.append((found[0] - first[0]) / size, found[1:])

    def slopes(z: np.ndarray) -> np.ndarray:
        # SLSQP reads a gradient's memory in order, whatever its strides.
        found = np.ascontiguousarray(program.slopes(table(z.tobytes()))[:, free] * scale)
        found[0] /= size
        return np.where(np.isfinite(found), found, 0.0)

    ends = [(bound - u)[free] / scale for bound in (program.lower, program.upper)]
    options: dict[str, float] = {"maxiter": iterations}
    if len(first) == 1:
        options |= {"ftol": 1e-15, "gtol": 1e-5 if rough else 1e-8}
        method = {"method": "L-BFGS-B", "options": options}
    else:
        held = {"type": "ineq", "fun": lambda z: -values(z)[1:], "jac": lambda z: -slopes(z)[1:]}
        method = {"method": "SLSQP", "constraints": held, "options": options | {"ftol": 1e-11}}
    with _libraries().limit(limits=1, user_api="blas"):
        found = optimize.minimize(
            lambda z: values(z)[0],
            np.zeros(len(scale)),
            jac=lambda z: slopes(z)[0],
            bounds=optimize.Bounds(*ends),
            **method,
        )
    result = table(found.x.tobytes())
    for bound in (program.lower, program.upper):
        result = np.where(np.abs(result - bound) < 1e-12 * program.units(u), bound, result)
    return (result if np.isfinite(program.values(result)).all() else u), int(found.nit)


def descend(
    program: NonlinearProgram, u: np.ndarray, max_iterations: int, rough: bool
) -> DescentResult:
    """Minimise by L-BFGS-B or SLSQP. While the residual is large, scale again at the point reached
    and go on. A `rough` answer is only a start for another mesh."""
    if not program.free.any():
        return DescentResult(u, residual=0.0, iterations=0)
    count = 0
    for attempt in range(_ROUNDS):
        before = u
        size = program.size(u)
        allowed = min(max_iterations - count, _FIRST_ITERATIONS * 2**attempt)
        u, taken = _round(program, u, allowed, rough)
        count += taken
        residual = program.residual(u)
        feasible = program.values(u)[1:].max(initial=0) < FEASIBLE
        close = residual < optimality.aim(rough)
        settled = close and feasible and program.size(u) > size / 100
        if settled or count >= max_iterations or np.array_equal(u, before):
            break
    return DescentResult(u, residual, count)


@dataclass
class _Evaluation:
    """What has been computed at one schedule, since the optimiser asks for it repeatedly."""

    key: bytes
    outcomes: np.ndarray
    jacobian: np.ndarray | None = None  # of all outcomes, where there is one draw
    weights: np.ndarray | None = None  # with many draws, the sums of outcomes last asked for
    slopes: Any = None  # and their gradients


class DirectMethod:
    """Direct single shooting on one mesh. `u` is a table of controls, a row for each time."""

    def __init__(self, outcomes: Outcomes, criteria: Criteria) -> None:
        self.outcomes = outcomes
        self.criteria = criteria
        self.mesh = outcomes.mesh
        self.layout = outcomes.prepared.layout
        self.correction: Any = 0.0  # the exact outcomes less the stepped ones, near the answer
        self._last: _Evaluation | None = None
        self._iterations = 0
        self._least_size = 0.0
        width = criteria.first_target + criteria.limits.shape[1]
        self._basis = np.delete(np.eye(width), SIZE, axis=0)  # the outcomes that have derivatives
        self.lower = np.tile(self.layout.lower, (self.mesh.rows, 1))
        self.upper = np.tile(self.layout.upper, (self.mesh.rows, 1))
        self._rises, self._allowed = self._limit_growth()
        self._open = np.ones(len(criteria.amounts), bool)  # the budgets left to the optimiser

    def _limit_growth(self) -> tuple[np.ndarray, np.ndarray]:
        """Each rise from one row to the next, as a table of coefficients, and its limit."""
        mesh, layout = self.mesh, self.layout
        limited = np.flatnonzero(np.isfinite(layout.growth) & layout.free)
        lengths = np.diff(mesh.knots)
        gaps = mesh.gather(0 * lengths, lengths)  # the time that each row has had to grow in
        if mesh.is_piecewise_constant:
            gaps[:] = self.outcomes.prepared.problem.change_every
        self._gaps = gaps
        first = layout.current[limited] + gaps[0] * layout.growth[limited]
        self.upper[0, limited] = np.minimum(self.upper[0, limited], first)
        if not limited.size:
            return np.empty((0, *self.upper.shape)), np.empty(0)
        units = layout.units(layout.current[None])
        picks = (np.eye(len(units)) / units)[limited]
        rises = np.einsum("ir,jc->ijrc", np.diff(np.eye(mesh.rows), axis=0), picks)
        allowed = np.outer(gaps[1:], (layout.growth / units)[limited])
        return rises.reshape(-1, *self.upper.shape), allowed.ravel()

    def admissible(self, u: np.ndarray) -> np.ndarray:
        """`u` within its bounds, and cut down wherever it grows too fast."""
        u = np.clip(u, self.lower, self.upper)
        limited = np.isfinite(self.layout.growth)
        if not limited.any():
            return u
        for row in range(1, len(u)):
            most = u[row - 1, limited] + self._gaps[row] * self.layout.growth[limited]
            u[row, limited] = np.minimum(u[row, limited], most)
        return u

    def _at(self, u: np.ndarray) -> _Evaluation:
        """The stepped outcomes. One run gives its derivatives in the same compiled code."""
        key = u.tobytes()
        if self._last is None or self._last.key != key:
            if self.outcomes.prepared.count > 1:
                self._last = _Evaluation(key, self.outcomes.stepped(u))
            else:
                outcomes, jacobian = self.outcomes.gradients(u, self._basis[:, None])
                self._last = _Evaluation(key, outcomes, jacobian)
        return self._last

    def estimate(self, u: np.ndarray) -> np.ndarray:
        return self._at(u).outcomes + self.correction

    def _values(self, u: np.ndarray) -> np.ndarray:
        rises = self._rises.reshape(-1, u.size) @ u.ravel() - self._allowed
        return np.concatenate([self.criteria(self.estimate(u))[0], rises])

    def _slopes(self, u: np.ndarray) -> np.ndarray:
        known = self._at(u)
        _, weights = self.criteria(self.estimate(u))
        if known.jacobian is not None:
            slopes = np.tensordot(np.delete(weights[:, 0], SIZE, axis=1), known.jacobian, 1)
        else:
            if known.weights is None or not np.array_equal(known.weights, weights):
                known.slopes = self._gradients_over_draws(u, weights)
                known.weights = weights
            slopes = known.slopes
        return np.concatenate([slopes, self._rises])

    def _gradients_over_draws(self, u: np.ndarray, weights: np.ndarray) -> np.ndarray:
        draws, _ = self.criteria.watched
        if len(draws) <= WATCHED:  # too few to be worth compiling apart
            return self.outcomes.gradients(u, weights)[1]
        shared, own = np.split(weights, [len(weights) - len(draws)])
        each = self.outcomes.gradients_by_draw(u, draws, own[np.arange(len(draws)), draws])
        return np.concatenate([self.outcomes.gradients(u, shared)[1], each])

    def _program(self) -> NonlinearProgram:
        shut = 1 + np.flatnonzero(~self._open)

        def kept(rows: np.ndarray) -> np.ndarray:
            return np.delete(rows, shut, axis=0) if shut.size else rows

        def size(u: np.ndarray) -> float:
            return max(float(self.estimate(u)[:, SIZE].mean()), self._least_size) or 1.0

        return NonlinearProgram(
            values=lambda u: kept(self._values(u)),
            slopes=lambda u: kept(self._slopes(u)),
            size=size,
            units=self.layout.units,
            lower=self.lower,
            upper=self.upper,
            shares=self.mesh.shares,
        )

    def multipliers(self, attempt: Attempt) -> np.ndarray:
        """Those of the objective, the budgets, the watched targets and the limits on growth."""
        self.correction = attempt.estimate - self._at(attempt.u).outcomes
        return self._program().multipliers(attempt.u)

    def _descend(self, program: NonlinearProgram, u: np.ndarray) -> tuple[np.ndarray, float]:
        left = max(self._max_iterations - self._iterations, 1)
        u, residual, taken = descend(program, u, left, self._rough)
        self._iterations += taken
        return u, residual

    def first_guess(self) -> np.ndarray:
        """The cheapest of a few level schedules, among those that break the limits least."""
        criteria = self.criteria
        guesses = [self.admissible(guess) for guess in self.outcomes.guesses()]
        trials = [self.estimate(guess) for guess in guesses]
        usable = [i for i, trial in enumerate(trials) if np.isfinite(trial).all()]
        spent = [np.abs(criteria.budgets.spent(trials[i])).max(initial=0) for i in usable]
        criteria.money = max(spent, default=0.0) or 1.0

        def rank(i: int) -> tuple[float, float, float]:
            overspend = criteria.budgets.overspend(trials[i]).max(initial=0)
            return overspend, max(criteria.miss(trials[i]), 0), trials[i][:, COST].mean()

        return guesses[min(usable, key=rank, default=0)]

    def _pin_unfunded(self, u: np.ndarray) -> np.ndarray:
        """A budget of nothing leaves no room to move in, and an optimiser needs some. So the
        controls that would spend it are fixed where they spend least."""
        criteria = self.criteria
        empty = np.flatnonzero((criteria.amounts == 0) & self._open)
        if not empty.size:
            return u
        edges = self.outcomes.prepared.problem.years
        inside = criteria.covers[empty].sum(axis=0)[np.searchsorted(edges, self.mesh.times) - 1] > 0
        middle = self.layout.across_bounds(0.5)
        probe = np.tile(middle + _OFF_CENTRE * self.layout.units(u), (len(u), 1))
        slopes = self._slopes(np.clip(probe, self.lower, self.upper))
        paid = inside[:, None] & (slopes[1 + empty] != 0).any(axis=0)
        thrift = replace(
            self._program(),
            values=lambda u: self._values(u)[1 + empty].sum(keepdims=True),
            slopes=lambda u: self._slopes(u)[1 + empty].sum(axis=0, keepdims=True),
            size=lambda u: 1.0,
            lower=np.where(paid, self.lower, u),
            upper=np.where(paid, self.upper, u),
        )
        least = self._descend(thrift, u)[0]
        for bound in (self.lower, self.upper):
            near = paid & (np.abs(least - bound) < _NEAR_BOUND * self.layout.units(u))
            snapped = np.where(near, bound, least)
            least = snapped if thrift.values(snapped) <= thrift.values(least) else least
        if np.abs(self._values(least)[1 + empty]).max() > FEASIBLE:
            return u
        self.lower = np.where(paid, least, self.lower)
        self.upper = np.where(paid, least, self.upper)
        self._open[empty] = False
        return self.admissible(least)

    def _approach(self, u: np.ndarray, eased: slice, dropped: slice) -> tuple[np.ndarray, float]:
        """Minimise the worst of the constraints `eased`, until they hold with a little to spare.
        The worst value is one more variable, in a row of its own."""
        base = self._program()
        first = base.values(u)
        is_eased = np.zeros(len(first))
        is_eased[eased] = 1.0
        kept = np.arange(len(first)) > 0  # all but the objective
        kept[dropped] = False
        corner = np.eye(1, u.shape[1])

        def values(v: np.ndarray) -> np.ndarray:
            return np.append(v[-1, 0], (base.values(v[:-1]) - is_eased * v[-1, 0])[kept])

        def slopes(v: np.ndarray) -> np.ndarray:
            slopes = np.concatenate([base.slopes(v[:-1]), -is_eased[:, None, None] * corner], 1)
            return np.concatenate([np.vstack([0 * u, corner])[None], slopes[kept]])

        def size(v: np.ndarray) -> float:
            return max(v[-1, 0], 1.0)

        program = NonlinearProgram(
            values=values,
            slopes=slopes,
            size=size,
            units=lambda v: np.vstack([base.units(v[:-1]) + 0 * u, size(v) + 0 * corner]),
            lower=np.vstack([base.lower, -_SPARE * corner]),
            upper=np.vstack([base.upper, np.where(corner, np.inf, 0.0)]),
            shares=np.vstack([base.shares, [[1.0]]]),
        )
        v, residual = self._descend(program, np.vstack([u, first[eased].max() * corner]))
        return v[:-1], residual

    def _breach(self, u: np.ndarray, constraints: slice) -> float:
        return self._program().values(u)[constraints].max(initial=0)

    def _once(self, u: np.ndarray) -> tuple[np.ndarray, float, Limit | None]:
        """Reach the budgets, then the targets, then descend. Says which could not be reached."""
        first_target = 1 + int(self._open.sum())
        budgets = slice(1, first_target)
        targets = slice(first_target, first_target + len(self.criteria.watched[0]))
        stages = ((Limit.BUDGET, budgets, targets), (Limit.TARGETS, targets, slice(0)))
        for limit, eased, dropped in stages:
            if self._breach(u, eased) > _SMALL_BREACH:
                u, residual = self._approach(u, eased, dropped)
                if self._breach(u, eased) > FEASIBLE:
                    return u, residual, limit
        u, residual = self._descend(self._program(), u)
        for limit, eased, dropped in stages:
            if self._breach(u, eased) > 10 * FEASIBLE:
                u, residual = self._approach(u, eased, dropped)
                if self._breach(u, eased) > FEASIBLE:
                    return u, residual, limit
                u, residual = self._descend(self._program(), u)
        return u, residual, None

    def solve(self, u: np.ndarray | None, max_iterations: int, rough: bool = False) -> Attempt:
        self._iterations = 0
        self._max_iterations = max_iterations
        self._rough = rough
        u = self.first_guess() if u is None else self.admissible(u)
        if not np.isfinite(self.estimate(u)).all():
            return Attempt(u, self.estimate(u), residual=np.inf, converged=False, iterations=0)
        if not self._least_size:
            self._least_size = optimality.LEAST_SIZE * float(self.estimate(u)[:, SIZE].mean())
        self.criteria.focus(self.estimate(u))
        u = self._pin_unfunded(u)
        for _ in range(_REFOCUS):
            u, residual, unmet = self._once(u)
            settled = not self.criteria.focus(self.estimate(u))
            if settled:
                break
        u = self.admissible(u)
        estimate = self.estimate(u)
        converged = residual < optimality.TOLERANCE and (
            settled or self.criteria.miss(estimate) < _TARGET_SLACK
        )
        return Attempt(
            u=u,
            estimate=estimate,
            residual=residual,
            converged=converged,
            iterations=self._iterations,
            unmet=unmet,
        )
