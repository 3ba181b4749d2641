"""The direct method: descent on the discretised controls, with gradients through the solver."""

import dataclasses
from typing import Any

import numpy as np

from tbjax.decisions.control.criteria import Criteria
from tbjax.decisions.control.outcomes import COST, SIZE, Outcomes
from tbjax.decisions.control.quasi_newton import FEASIBLE, TOLERANCE, Programme, descend
from tbjax.decisions.control.result import Attempt

_REFOCUS = 8


class Direct:
    def __init__(self, outcomes: Outcomes, criteria: Criteria) -> None:
        self.outcomes, self.criteria, self.mesh = outcomes, criteria, outcomes.mesh
        self.columns = outcomes.setting.columns
        self.correction: Any = 0.0  # the exact outcomes less the stepped ones, near the answer
        self._last: dict[str, Any] = {}
        self._count, self._least_size = 0, 0.0
        width = criteria.first_target + criteria.limits.shape[1]
        self._basis = np.delete(np.eye(width), SIZE, axis=0)  # the outcomes that have derivatives
        rows = (self.mesh.rows, 1)
        self.lower, self.upper = (
            np.tile(self.columns.lower, rows),
            np.tile(self.columns.upper, rows),
        )
        self._rises, self._allowed = self._limit_growth()
        self._open = np.ones(len(criteria.amounts), bool)  # the budgets left to the optimiser

    def _limit_growth(self) -> tuple[np.ndarray, np.ndarray]:
        """Each rise from one row to the next, as a table of coefficients, and its limit."""
        mesh, columns = self.mesh, self.columns
        limited = np.flatnonzero(np.isfinite(columns.growth) & columns.free)
        lengths = np.diff(mesh.knots)
        gaps = mesh.gather(0 * lengths, lengths)  # the time that each row has had to grow in
        if mesh.is_level:
            gaps[:] = self.outcomes.setting.problem.change_every
        self._gaps = gaps
        first = columns.current[limited] + gaps[0] * columns.growth[limited]
        self.upper[0, limited] = np.minimum(self.upper[0, limited], first)
        if not limited.size:
            return np.empty((0, *self.upper.shape)), np.empty(0)
        units = columns.units(columns.current[None])
        picks = (np.eye(len(units)) / units)[limited]
        rises = np.einsum("ir,jc->ijrc", np.diff(np.eye(mesh.rows), axis=0), picks)
        allowed = np.outer(gaps[1:], (columns.growth / units)[limited])
        return rises.reshape(-1, *self.upper.shape), allowed.ravel()

    def admissible(self, u: np.ndarray) -> np.ndarray:
        """`u` within its bounds, and cut down wherever it grows too fast."""
        u = np.clip(u, self.lower, self.upper)
        limited = np.isfinite(self.columns.growth)
        for row in range(1, len(u) * bool(limited.any())):
            most = u[row - 1, limited] + self._gaps[row] * self.columns.growth[limited]
            u[row, limited] = np.minimum(u[row, limited], most)
        return u

    def _at(self, u: np.ndarray) -> dict[str, Any]:
        """The stepped outcomes. One run gives its derivatives in the same compiled code."""
        if self._last.get("u") != (point := u.tobytes()):
            self._last = {"u": point}
            if self.outcomes.setting.count > 1:
                self._last["outcomes"] = self.outcomes.stepped(u)
            else:
                found = self.outcomes.gradients(u, self._basis[:, None])
                self._last["outcomes"], self._last["jacobian"] = found
        return self._last

    def estimate(self, u: np.ndarray) -> np.ndarray:
        return self._at(u)["outcomes"] + self.correction

    def _values(self, u: np.ndarray) -> np.ndarray:
        rises = self._rises.reshape(-1, u.size) @ u.ravel() - self._allowed
        return np.concatenate([self.criteria(self.estimate(u))[0], rises])

    def _slopes(self, u: np.ndarray) -> np.ndarray:
        known, weights = self._at(u), self.criteria(self.estimate(u))[1]
        if "jacobian" in known:
            slopes = np.einsum("ij,jrc->irc", weights[:, 0] @ self._basis.T, known["jacobian"])
        else:
            if not np.array_equal(known.get("weights", ()), weights):
                known.update(weights=weights, slopes=self.outcomes.gradients(u, weights)[1])
            slopes = known["slopes"]
        return np.concatenate([slopes, self._rises])

    def _programme(self) -> Programme:
        shut = 1 + np.flatnonzero(~self._open)

        def kept(rows: np.ndarray) -> np.ndarray:
            return np.delete(rows, shut, axis=0) if shut.size else rows

        return Programme(
            lambda u: kept(self._values(u)),
            lambda u: kept(self._slopes(u)),
            lambda u: max(float(self.estimate(u)[:, SIZE].mean()), self._least_size) or 1.0,
            self.columns.units,
            self.lower,
            self.upper,
            self.mesh.shares,
        )

    def _descend(self, programme: Programme, u: np.ndarray) -> tuple[np.ndarray, float]:
        u, residual, taken = descend(programme, u, max(self._most - self._count, 1), self._rough)
        self._count += taken
        return u, residual

    def first_guess(self) -> np.ndarray:
        """The cheapest of a few level schedules, among those that break the limits least."""
        criteria = self.criteria
        guesses = [self.admissible(np.tile(g, (self.mesh.rows, 1))) for g in self.columns.guesses()]
        trials = [self.estimate(guess) for guess in guesses]
        usable = [i for i, trial in enumerate(trials) if np.isfinite(trial).all()]
        spent = [np.abs(criteria.spent(trials[i])).max(initial=0) for i in usable]
        criteria.money = max(spent, default=0.0) or 1.0

        def rank(i: int) -> tuple[float, float, float]:
            overspend = criteria.overspend(trials[i]).max(initial=0)
            return overspend, max(criteria.miss(trials[i]), 0), trials[i][:, COST].mean()

        return guesses[min(usable, key=rank, default=0)]

    def _pin_unfunded(self, u: np.ndarray) -> np.ndarray:
        """A budget of nothing leaves no room to move in, and an optimiser needs some. So the
        controls that would spend it are fixed where they spend least."""
        criteria = self.criteria
        empty = np.flatnonzero((criteria.amounts == 0) & self._open)
        if not empty.size:
            return u
        edges = self.outcomes.setting.problem.years
        inside = criteria.covers[empty].sum(axis=0)[np.searchsorted(edges, self.mesh.times) - 1] > 0
        probe = np.tile(self.columns.guesses()[3] + 0.0123 * self.columns.units(u), (len(u), 1))
        slopes = self._slopes(np.clip(probe, self.lower, self.upper))
        paid = inside[:, None] & (slopes[1 + empty] != 0).any(axis=0)
        thrift = dataclasses.replace(
            self._programme(),
            values=lambda u: self._values(u)[1 + empty].sum(keepdims=True),
            slopes=lambda u: self._slopes(u)[1 + empty].sum(axis=0, keepdims=True),
            size=lambda u: 1.0,
            lower=np.where(paid, self.lower, u),
            upper=np.where(paid, self.upper, u),
        )
        least = self._descend(thrift, u)[0]
        for bound in (self.lower, self.upper):
            near = paid & (np.abs(least - bound) < 1e-4 * self.columns.units(u))
            snapped = np.where(near, bound, least)
            least = snapped if thrift.values(snapped) <= thrift.values(least) else least
        if np.abs(self._values(least)[1 + empty]).max() > FEASIBLE:
            return u
        self.lower, self.upper = (
            np.where(paid, least, self.lower),
            np.where(paid, least, self.upper),
        )
        self._open[empty] = False
        return self.admissible(least)

    def _approach(self, u: np.ndarray, eased: slice, dropped: slice) -> tuple[np.ndarray, float]:
        """Minimise the worst of the constraints `eased`, until they hold with a little to spare.
        The worst value is one more variable, in a row of its own."""
        base = self._programme()
        first = base.values(u)
        is_eased, kept = np.zeros(len(first)), np.arange(len(first)) > 0
        is_eased[eased], kept[dropped] = 1.0, False
        corner = np.eye(1, u.shape[1])

        def values(v: np.ndarray) -> np.ndarray:
            return np.append(v[-1, 0], (base.values(v[:-1]) - is_eased * v[-1, 0])[kept])

        def slopes(v: np.ndarray) -> np.ndarray:
            slopes = np.concatenate([base.slopes(v[:-1]), -is_eased[:, None, None] * corner], 1)
            return np.concatenate([np.vstack([0 * u, corner])[None], slopes[kept]])

        programme = Programme(
            values,
            slopes,
            lambda v: max(v[-1, 0], 1.0),
            lambda v: np.vstack([base.units(v[:-1]) + 0 * u, max(v[-1, 0], 1.0) + 0 * corner]),
            np.vstack([base.lower, -0.01 * corner]),
            np.vstack([base.upper, np.where(corner, np.inf, 0.0)]),
            np.vstack([base.shares, [[1.0]]]),
        )
        v, residual = self._descend(programme, np.vstack([u, first[eased].max() * corner]))
        return v[:-1], residual

    def _once(self, u: np.ndarray) -> tuple[np.ndarray, float, str]:
        criteria, budgets = self.criteria, 1 + int(self._open.sum())
        targets = slice(budgets, budgets + len(criteria.watched[0]))
        stages = (("budget", slice(1, budgets), targets), ("targets", targets, slice(0)))
        for name, eased, dropped in stages:
            # The optimiser mends a small breach by itself.
            if self._programme().values(u)[eased].max(initial=0) > 1e-3:
                u, residual = self._approach(u, eased, dropped)
                if self._programme().values(u)[eased].max() > FEASIBLE:
                    return u, residual, name
        u, residual = self._descend(self._programme(), u)
        for name, eased, dropped in stages:
            if self._programme().values(u)[eased].max(initial=0) > 10 * FEASIBLE:
                u, residual = self._approach(u, eased, dropped)
                if self._programme().values(u)[eased].max() > FEASIBLE:
                    return u, residual, name
                u, residual = self._descend(self._programme(), u)
        return u, residual, ""

    def solve(self, u: np.ndarray | None, max_iterations: int, rough: bool = False) -> Attempt:
        self._count, self._most, self._rough = 0, max_iterations, rough
        u = self.first_guess() if u is None else self.admissible(u)
        if not np.isfinite(self.estimate(u)).all():
            return Attempt(u, self.estimate(u), np.inf, False, 0)
        self._least_size = self._least_size or 1e-6 * float(self.estimate(u)[:, SIZE].mean())
        self.criteria.focus(self.estimate(u))
        u = self._pin_unfunded(u)
        for _ in range(_REFOCUS):
            u, residual, unmet = self._once(u)
            if settled := not self.criteria.focus(self.estimate(u)):
                break
        u = self.admissible(u)
        converged = residual < TOLERANCE and (
            settled or self.criteria.miss(self.estimate(u)) < 1e-7
        )
        return Attempt(u, self.estimate(u), residual, converged, self._count, unmet)
