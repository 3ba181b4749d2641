"""The initial state and the history of a stratified model, from those of the plain one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.dynamics import takes_parameters
from tbjax.core.groups.shapes import full_shape, shape_along, sum_to
from tbjax.core.stratification.grid import Grid
from tbjax.core.values import Values


def _shared(grid: Grid, levels: Callable[[Values], Mapping[str, Any]], p: Values) -> dict[str, Any]:
    """Each cell's share of the levels that its own parameters give."""
    found = grid.each(lambda own: jax.tree.map(jnp.asarray, dict(levels(own))), p)
    shares, shared = grid.shares(range(grid.rank)), {}
    for name in grid.plain.compartments:
        if name in found:
            axes = grid.axes_of(name)
            cells = jnp.broadcast_to(shares * found[name], full_shape(grid.strata))
            level = sum_to(cells, shape_along(axes, grid.strata))
            shared[name] = level.reshape(grid.model_shape(axes))
    return shared


@dataclass(frozen=True, eq=False)
class SplitInitial:
    grid: Grid
    plain: Callable[[Values], Mapping[str, Any]]

    def __call__(self, p: Values) -> dict[str, Any]:
        return _shared(self.grid, self.plain, p)


@dataclass(frozen=True, eq=False)
class SplitHistory:
    grid: Grid
    plain: Callable[..., Mapping[str, Any]]

    def __call__(self, t: Any, p: Values) -> dict[str, Any]:
        if takes_parameters(self.plain):
            return _shared(self.grid, lambda own: self.plain(t, own), p)
        return _shared(self.grid, lambda _: self.plain(t), p)


def split_levels(grid: Grid, levels: Mapping[str, Any]) -> dict[str, Any]:
    """Levels that are split along all but the last axis, shared out along that too."""
    last = grid.rank - 1
    split = {}
    for name, level in levels.items():
        axes = grid.axes_of(name)
        before = np.shape(level) or (1,) * last
        level = level.reshape(*before, 1) * grid.shares(axes & {last})
        split[name] = level.reshape(grid.model_shape(axes))
    return split
