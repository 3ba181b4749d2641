"""The result of a simulation."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.groups.entries import entries_of
from tbjax.core.groups.shapes import Shape, common_shape, full_shape, require_axes, selected
from tbjax.core.names import free_name
from tbjax.core.strata import AnyStrata, Selection, axis_number, split_group
from tbjax.core.values import Values
from tbjax.errors import InputError, unknown_name
from tbjax.solvers.status import Status
from tbjax.xla.tracing import is_traced

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Trajectory(eqx.Module):
    """Compartments at each time, and the count of each flow in the intervals between the times.

    `run["I"]` is a level, `run["infection"]` a count, and `run["cases"]` one of the model's
    outputs. With strata, the axes that split it come last: see `run["I[65+]"]` and `total`.
    """

    times: jax.Array
    states: Values
    flows: Values
    status: jax.Array
    steps: jax.Array
    error: jax.Array
    solver: str = eqx.field(static=True)
    outputs: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)
    strata: AnyStrata | None = eqx.field(static=True)

    @property
    def ok(self) -> jax.Array:
        return self.status == Status.OK

    def _parts(self, name: str) -> list[jax.Array]:
        outputs = dict(self.outputs)
        named = dict(self.states) | dict(self.flows)
        parts = outputs.get(name, (name,))
        if any(part not in named for part in parts):
            raise unknown_name("compartment, flow or output", name, [*named, *outputs])
        return [named[part] for part in parts]

    def _groups_shape(self, values: jax.Array) -> Shape:
        return values.shape[self.times.ndim :]

    def _axes(self, shape: Shape) -> list[int]:
        """The axes of strata that split an array whose groups have this shape."""
        sizes = zip(shape, full_shape(self.strata), strict=False)
        return [number for number, (size, full) in enumerate(sizes) if size == full]

    def _sum(self, name: str, selection: Selection | None, kept: Sequence[int]) -> jax.Array:
        """The selected groups of a name, summed over all axes but the `kept`, in their order."""
        sums, leading = [], self.times.ndim
        for values in self._parts(name):
            shape = self._groups_shape(values)
            if selection is not None:
                if not shape:
                    raise InputError(f"{name!r} is not split by group.")
                require_axes(name, shape, selection)
                values = selected(values, selection)
            others = [leading + number for number in range(len(shape)) if number not in kept]
            sums.append(jnp.sum(values, others) if others else values)
        first, *rest = sums
        order = [leading + sorted(kept).index(number) for number in kept]
        whole = sum(rest, first)
        return whole if order == sorted(order) else whole.transpose(*range(leading), *order)

    def _free_axes(self, name: str, selection: Selection | None) -> list[int]:
        """The axes that split every part of a name, and along which no groups are chosen."""
        shape = common_shape(map(self._groups_shape, self._parts(name)))
        return [n for n in self._axes(shape) if selection is None or not selection.chosen[n]]

    def __getitem__(self, key: str) -> jax.Array:
        name, selection = split_group(key, self.strata)
        if self.strata is None:
            first, *rest = self._parts(name)
            return sum(rest, first)
        return self._sum(name, selection, self._free_axes(name, selection))

    def total(self, name: str, *, by: str | Sequence[str] = ()) -> jax.Array:
        """A level or count, summed over the groups. The axes named in `by` stay, and come last."""
        key, (name, selection) = name, split_group(name, self.strata)
        wanted = [by] if isinstance(by, str) else list(dict.fromkeys(by))
        kept = [axis_number(self.strata, axis) for axis in wanted]
        for axis, number in zip(wanted, kept, strict=True):
            if number not in self._free_axes(name, selection):
                raise InputError(f"{key!r} is not split by {axis}.")
        return self._sum(name, selection, kept)

    def __repr__(self) -> str:
        if is_traced(self):
            return "Trajectory(traced)"
        failed = int(np.sum(~np.asarray(self.ok)))
        status = (
            f"{self.status.size} runs, {failed} failed"
            if self.status.ndim
            else Status(int(self.status)).name.lower()
        )
        return (
            f"Trajectory({status}, {self.times.shape[-1]} times from {float(self.times.min()):g} "
            f"to {float(self.times.max()):g}, solver={self.solver!r}, "
            f"states={list(self.states.keys())}, flows={list(self.flows.keys())})"
        )

    def to_xarray(self) -> "xr.Dataset":
        """Levels along `time`, and counts along `interval`, each labelled by its start."""
        import xarray as xr

        times = np.asarray(self.times).reshape(-1, self.times.shape[-1])
        if (times != times[0]).any():
            raise InputError("These runs have different times, so they do not form one table.")
        taken = {*self.states.keys(), *self.flows.keys()}
        axes = self.strata.axes if self.strata else ()
        coordinates: dict[str, Any] = {free_name(x.name, taken): list(x.groups) for x in axes}
        groups = list(coordinates)
        taken.update(groups)
        time, interval = free_name("time", taken), free_name("interval", taken)
        coordinates = {time: times[0], interval: times[0, :-1], **coordinates}
        runs = ["run"] if self.status.ndim == 1 else [f"run_{i}" for i in range(self.status.ndim)]
        runs = [free_name(name, taken) for name in runs]
        variables = {}
        for along, table in ((time, self.states), (interval, self.flows)):
            for name, values in table.items():
                kept = self._axes(self._groups_shape(values))
                dimensions = [*runs, along, *(groups[number] for number in kept)]
                shape = (*values.shape[: self.times.ndim], *(len(axes[n]) for n in kept))
                variables[name] = (dimensions, np.asarray(values).reshape(shape))
        return xr.Dataset(variables, coordinates)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each time, whose counts are those from that time to the next. With strata,
        each name has its total and a column `name[group]` for each group."""
        import pandas as pd

        if self.status.ndim:
            raise InputError("A batch of runs does not fit one table. Use to_xarray().")
        columns = {}
        for name, values in (*self.states.items(), *self.flows.items()):
            table = np.asarray(values).reshape(len(values), math.prod(values.shape[1:]))
            columns[name] = pd.Series(table.sum(axis=1))
            if shape := self._groups_shape(values):
                labels = entries_of(name, shape, self.strata).labels
                columns |= dict(zip(labels, map(pd.Series, table.T), strict=True))
        return pd.DataFrame(columns).set_index(pd.Index(np.asarray(self.times), name="time"))
