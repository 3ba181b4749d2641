"""A problem's controls as the columns of one table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tbjax.core.control_problem import ControlProblem
from tbjax.core.strata import split_group

Shapes = tuple[tuple[str, tuple[int, ...]], ...]


def by_parameter(shapes: Shapes, table: Any) -> dict[str, Any]:
    """The last axis of `table`, split into the controlled parameters."""
    parts, at = {}, 0
    for name, shape in shapes:
        size = int(np.prod(shape))
        parts[name] = table[..., at : at + size].reshape(table.shape[:-1] + shape)
        at += size
    return parts


@dataclass(frozen=True, eq=False)
class Columns:
    """One column for each entry of a controlled parameter. A group that is not controlled has
    both bounds at its present value."""

    shapes: Shapes
    positions: Mapping[str, np.ndarray]  # of each control, in its own shape
    lower: np.ndarray
    upper: np.ndarray
    current: np.ndarray  # current practice, moved within the bounds
    growth: np.ndarray  # the most that each may rise in a unit of time

    @classmethod
    def of(cls, problem: ControlProblem, present: Mapping[str, np.ndarray]) -> "Columns":
        shapes = tuple((name, np.shape(present[name])) for name in problem.controlled)
        current = np.concatenate([np.ravel(present[name]) for name in problem.controlled])
        index = by_parameter(shapes, np.arange(current.size))
        lower, upper, growth = current.copy(), current.copy(), np.full(current.size, np.inf)
        positions = {}
        for key, bounds in problem.controls.items():
            name, group = split_group(key, problem.model.strata)
            at = positions[key] = index[name] if group is None else index[name][group]
            lower[at], upper[at] = bounds
            growth[at] = problem.max_growth.get(key, np.inf) / problem.year
        return cls(shapes, positions, lower, upper, np.clip(current, lower, upper), growth)

    @property
    def free(self) -> np.ndarray:
        return self.lower < self.upper

    def units(self, u: np.ndarray) -> np.ndarray:
        """The size of each control: the range of its bounds, unless that is far wider than it."""
        width, largest = (
            self.upper - self.lower,
            np.maximum(np.abs(u).max(axis=0), abs(self.current)),
        )
        bounded = np.where(self.current != 0, np.minimum(width, 10 * largest), width)
        size = np.where(np.isfinite(width), bounded, largest)
        return np.where(size > 0, size, 1.0)

    def guesses(self) -> list[np.ndarray]:
        """Level controls to start from: current practice, then across the bounds."""
        unit = self.units(self.current[None])
        low = np.where(np.isfinite(self.lower), self.lower, self.current - unit)
        high = np.where(np.isfinite(self.upper), self.upper, self.current + unit)
        return [self.current, *(low + share * (high - low) for share in (0, 0.1, 0.5, 1))]
