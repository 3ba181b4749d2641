"""The result of a simulation."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.names import free_name
from tbjax.core.strata import Strata, split_group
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
    outputs. With strata the last axis is the group: see `run["I[65+]"]` and `run.total("I")`.
    """

    times: jax.Array
    states: Values
    flows: Values
    status: jax.Array
    steps: jax.Array
    error: jax.Array
    solver: str = eqx.field(static=True)
    outputs: tuple[tuple[str, tuple[str, ...]], ...] = eqx.field(static=True)
    strata: Strata | None = eqx.field(static=True)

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

    def _is_grouped(self, values: jax.Array) -> bool:
        return values.ndim > self.times.ndim

    def __getitem__(self, key: str) -> jax.Array:
        name, group = split_group(key, self.strata)
        first, *rest = parts = self._parts(name)
        if not all(map(self._is_grouped, parts)):
            if group is not None:
                raise InputError(f"{name!r} is not split by group.")
            return self.total(name)
        values = sum(rest, first)
        return values if group is None else values[..., group]

    def total(self, name: str) -> jax.Array:
        """A level or count, summed over the groups."""
        if split_group(name, self.strata)[1] is not None:
            return self[name]
        first, *rest = (jnp.sum(v, -1) if self._is_grouped(v) else v for v in self._parts(name))
        return sum(rest, first)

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
        coordinates: dict[str, Any] = {}
        if self.strata:
            coordinates[free_name(self.strata.name, taken)] = list(self.strata.groups)
        groups = list(coordinates)
        taken.update(groups)
        time, interval = free_name("time", taken), free_name("interval", taken)
        coordinates = {time: times[0], interval: times[0, :-1], **coordinates}
        runs = ["run"] if self.status.ndim == 1 else [f"run_{i}" for i in range(self.status.ndim)]
        runs = [free_name(name, taken) for name in runs]
        variables = {
            name: ([*runs, axis, *(groups if self._is_grouped(values) else [])], np.asarray(values))
            for axis, table in ((time, self.states), (interval, self.flows))
            for name, values in table.items()
        }
        return xr.Dataset(variables, coordinates)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each time, whose counts are those from that time to the next. With strata,
        each name has its total and a column `name[group]` for each group."""
        import pandas as pd

        if self.status.ndim:
            raise InputError("A batch of runs does not fit one table. Use to_xarray().")
        columns = {}
        for name, values in (*self.states.items(), *self.flows.items()):
            groups = self.strata.groups if self.strata and self._is_grouped(values) else ()
            for key in (name, *(f"{name}[{group}]" for group in groups)):
                columns[key] = pd.Series(np.asarray(self.total(key)))
        return pd.DataFrame(columns).set_index(pd.Index(np.asarray(self.times), name="time"))
