"""The times at which controls are chosen, and the solver's steps between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.control.problem import ControlProblem
from tbjax.core.schedules import Schedule
from tbjax.core.values import Values

_SEARCH_FROM = 512  # inner knots; for fewer, counting them all is plainer to XLA than a search is


class Piecewise(Schedule):
    """A straight line from `left[i]` to `right[i]` between `times[i]` and `times[i + 1]`, so
    that it may jump. It is level before and after them."""

    times: Any
    left: Any
    right: Any

    def __call__(self, t: Any, p: Values | None = None) -> jax.Array:
        times, left, right = map(jnp.asarray, (self.times, self.left, self.right))
        inner = times[1:-1]
        if len(inner) < _SEARCH_FROM:
            i = jnp.sum(t >= inner)
        else:
            i = jnp.searchsorted(inner, t, side="right")
        passed = jnp.clip((t - times[i]) / (times[i + 1] - times[i]), 0.0, 1.0)
        passed = passed.reshape(passed.shape + (1,) * (left.ndim - 1))
        return left[i] + passed * (right[i] - left[i])

    def breaks(self, p: Values) -> list[Any]:
        return [self.times]

    def levels(self, p: Values) -> list[Any]:
        return [self.left, self.right]


def union_of_times(times: np.ndarray, others: Any) -> np.ndarray:
    """`times` and those of `others` between them that differ by more than roundoff."""
    gap = 1e-9 * (times[-1] - times[0])
    others = np.unique(others)
    others = others[(others > times[0]) & (others < times[-1])]
    others = others[np.diff(others, prepend=-np.inf) > gap]
    return np.union1d(times, others[np.abs(others - times[nearest(times, others)]) > gap])


def nearest(times: np.ndarray, wanted: Any) -> np.ndarray:
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)


def equidistribute(
    fixed: np.ndarray, count: int, times: np.ndarray, effort: np.ndarray
) -> np.ndarray:
    """`count` intervals that keep the `fixed` times and share equally the `effort`, which is
    given as its running total at `times`."""
    marks = np.interp(fixed, times, effort)
    share = np.diff(marks) / (marks[-1] - marks[0])
    spare = count - len(fixed) + 1  # after one interval between each two fixed times
    wanted = np.maximum(share * count - 1, 1e-9)
    pieces = 1 + np.diff(np.round(np.cumsum(wanted) / wanted.sum() * spare), prepend=0).astype(int)
    first = np.append(0, np.cumsum(pieces))
    result = np.interp(np.interp(np.arange(count + 1), first, marks), effort, times)
    result[first] = fixed
    return result


class Stages(NamedTuple):
    """Interpolates a table of controls at the start, middle and end of each step."""

    left: Any
    right: Any
    passed: Any  # the share of the way from the one row to the other

    def __call__(self, u: jax.Array) -> jax.Array:
        left, right = u[self.left][:, None], u[self.right][:, None]
        return left + self.passed[:, :, None] * (right - left)


@dataclass(frozen=True, eq=False)
class Mesh:
    """The knots of a schedule. Controls are a table with a column for each, and between knots i and
    i + 1 they run from row `left[i]` to row `right[i]`: the same row if they are constant."""

    knots: np.ndarray
    left: np.ndarray
    right: np.ndarray
    fixed: np.ndarray  # the knots that never move

    @classmethod
    def piecewise_constant(cls, periods: np.ndarray, fixed: np.ndarray) -> "Mesh":
        knots = union_of_times(fixed, periods)
        rows = np.searchsorted(periods, (knots[1:] + knots[:-1]) / 2) - 1
        return cls(knots=knots, left=rows, right=rows, fixed=knots)

    @classmethod
    def piecewise_linear(cls, knots: np.ndarray, fixed: np.ndarray, jumps: np.ndarray) -> "Mesh":
        jumping = np.isin(np.arange(len(knots) - 1), nearest(knots, jumps))
        left = np.arange(len(knots) - 1) + np.cumsum(jumping) - jumping[0]
        return cls(knots=knots, left=left, right=left + 1, fixed=fixed)

    @property
    def is_piecewise_constant(self) -> bool:
        return bool(self.left[0] == self.right[0])

    @property
    def rows(self) -> int:
        return int(self.right[-1]) + 1

    @property
    def jumps(self) -> np.ndarray:
        """The knots at which the controls may jump."""
        return self.knots[1:-1][self.left[1:] != self.right[:-1]]

    def gather(self, at_left: np.ndarray, at_right: np.ndarray) -> np.ndarray:
        """For each row, the sum of what the intervals hold at the ends where it stands."""
        total = np.zeros((self.rows, *at_left.shape[1:]))
        np.add.at(total, self.left, at_left)
        np.add.at(total, self.right, at_right)
        return total

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of the horizon that each row governs, as a column."""
        half = np.diff(self.knots)[:, None] / (2 * np.ptp(self.knots))
        return self.gather(half, half)

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each row, moved by a hair to its own side of a jump."""
        hair = 1e-6 * np.diff(self.knots) + 8 * np.spacing(np.abs(self.knots).max())
        times = np.empty(self.rows)
        times[self.right] = self.knots[1:] - hair
        times[self.left] = self.knots[:-1] + hair
        return times

    def sample(self, u: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The controls at any times."""
        i = np.searchsorted(self.knots[1:-1], times, side="right")
        passed = np.clip((times - self.knots[i]) / np.diff(self.knots)[i], 0, 1)[:, None]
        return u[self.left[i]] + passed * (u[self.right[i]] - u[self.left[i]])

    def stages(self, nodes: np.ndarray) -> Stages:
        i = np.searchsorted(self.knots[1:-1], (nodes[1:] + nodes[:-1]) / 2)
        times = nodes[:-1, None] + np.diff(nodes)[:, None] * [0.0, 0.5, 1.0]
        passed = (times - self.knots[i, None]) / np.diff(self.knots)[i, None]
        return Stages(self.left[i], self.right[i], passed)

    def adapted(self, u: np.ndarray) -> "Mesh":
        """A mesh with as many knots, half of them drawn to where the controls `u`, each of size 1,
        bend. The shapes stay, and so does the compiled code."""
        lengths = np.diff(self.knots)
        joined = self.left[1:] == self.right[:-1]
        slopes = (u[self.right] - u[self.left]) / lengths[:, None]
        turns = np.pad(np.abs(np.diff(slopes, axis=0)).max(axis=1) * joined, 1)
        effort = np.sqrt(np.maximum(turns[1:], turns[:-1]) * lengths)
        effort = effort / max(effort.sum(), 1.0) + lengths / lengths.sum()
        knots = equidistribute(
            self.fixed, len(lengths), self.knots, np.append(0, np.cumsum(effort))
        )
        return Mesh.piecewise_linear(knots, self.fixed, self.jumps)


def as_points(problem: ControlProblem, mesh: Mesh, u: Any) -> tuple[np.ndarray, Any]:
    """The times and the rows of a schedule, as a plan gives them."""
    if problem.change_every is not None:
        return problem.every(problem.change_every), u[np.append(np.arange(len(u)), -1)]
    times = np.empty(mesh.rows)
    # The row before a jump stands a hair early, so that the times increase.
    hair = np.minimum(1e-8 * np.ptp(mesh.knots), np.diff(mesh.knots) / 2)
    times[mesh.right] = mesh.knots[1:] - hair
    times[mesh.left] = mesh.knots[:-1]
    times[-1] = mesh.knots[-1]
    return times, u
