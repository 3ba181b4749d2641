"""Parameters as functions of time."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.arrays import as_finite, as_listed
from tbjax.core.labels import Labelled, by_time, is_labelled_array
from tbjax.core.values import Values
from tbjax.errors import InputError
from tbjax.xla.tracing import is_traced

NO_PARAMETERS = Values({}, "parameter")
PATH = "_path"  # after a parameter's name, the constant that holds the knots of its schedule


def constant_behind(name: str, constants: Any) -> str:
    """The constant that scales a parameter: the knots of its path if it has one, or else itself."""
    return name + PATH if name + PATH in constants else name


class Schedule(eqx.Module):
    """A function of time that knows where it jumps or bends, so that solvers land there.

    Wherever a schedule takes a number, the name of a constant parameter will do, which is how a
    change point or a trend is estimated.
    """

    @abc.abstractmethod
    def __call__(self, t: Any, p: Values = NO_PARAMETERS) -> jax.Array:
        """The value at one time."""

    @abc.abstractmethod
    def breaks(self, p: Values) -> list[Any]:
        """Arrays of the times at which the value jumps or bends."""

    def levels(self, p: Values) -> list[Any]:
        """Arrays of values that the schedule takes, for checking against bounds."""
        return []


@jax.tree_util.register_static
class _Name(str):
    """A parameter's name, which to JAX is part of a schedule's structure and not a leaf."""


def names_in(tree: Any) -> list[str]:
    """The parameters that a schedule refers to."""
    parts = jax.tree.leaves(tree, is_leaf=lambda part: isinstance(part, _Name))
    return [str(part) for part in parts if isinstance(part, _Name)]


def _stored(entries: Any, what: str) -> Any:
    if isinstance(entries, str | Schedule):
        return _Name(entries) if isinstance(entries, str) else entries
    if isinstance(entries, list | tuple) and any(isinstance(entry, str) for entry in entries):
        return tuple(_stored(entry, what) for entry in entries)
    return as_finite(entries, what)


def _resolved(entries: Any, p: Values) -> Any:
    if isinstance(entries, str):
        return p[str(entries)]
    if isinstance(entries, tuple):
        parts = [_resolved(entry, p) for entry in entries]
        xp: Any = jnp if is_traced(parts) else np
        return xp.stack(xp.broadcast_arrays(*parts))
    if isinstance(entries, Labelled):
        return as_finite(entries, "A schedule that is not itself a parameter's value")
    return entries


class _Knotted(Schedule):
    times: Any
    values: Any
    extra_values: eqx.AbstractClassVar[int]

    def __init__(self, times: Any, values: Any) -> None:
        what = "A schedule's times"
        self.times = _stored(as_listed(times, what) if is_labelled_array(times) else times, what)
        values = by_time(values, times, "A schedule", before=self.extra_values)
        # Columns keep their labels until a model matches them to its groups.
        has_columns = isinstance(values, Labelled) and values.values.ndim > 1
        self.values = values if has_columns else _stored(values, "A schedule's values")
        if not (names_in((self.times, self.values)) or isinstance(self.values, Labelled)):
            self._table(NO_PARAMETERS)

    def _table(self, p: Values) -> tuple[Any, Any]:
        times, values = _resolved(self.times, p).reshape(-1), _resolved(self.values, p)
        kind, needed = type(self).__name__, len(times) + self.extra_values
        if values.ndim == 0 or len(values) != needed or needed == 0:
            given = len(values) if values.ndim else 1
            raise InputError(f"{kind} with {len(times)} times needs {needed} values, not {given}.")
        if not is_traced(times) and (np.diff(times) <= 0).any():
            raise InputError(f"The times of {kind} must increase, but are {times}.")
        return times, values

    def breaks(self, p: Values) -> list[Any]:
        return [self._table(p)[0]]

    def levels(self, p: Values) -> list[Any]:
        return [self._table(p)[1]]


def _mix(weights: jax.Array, values: Any) -> jax.Array:
    return jnp.sum(weights.reshape(-1, *(1,) * (values.ndim - 1)) * values, axis=0)


class Steps(_Knotted):
    """A value that jumps: `values[0]` before `times[0]`, then `values[i + 1]` from `times[i]`
    on."""

    extra_values = 1

    def __call__(self, t: Any, p: Values = NO_PARAMETERS) -> jax.Array:
        times, values = self._table(p)
        return _mix((jnp.arange(len(values)) == jnp.sum(t >= times)).astype(float), values)


class Linear(_Knotted):
    """Straight lines through the points `(times[i], values[i])`, level before and after them."""

    extra_values = 0

    def __call__(self, t: Any, p: Values = NO_PARAMETERS) -> jax.Array:
        times, values = self._table(p)
        passed = jnp.clip((t - times[:-1]) / (times[1:] - times[:-1]), 0.0, 1.0)
        return _mix(-jnp.diff(passed, prepend=1.0, append=0.0), values)


class Regular(Schedule):
    """A schedule with evenly spaced knots: `values[i]` at `first + i * spacing`, joined by straight
    lines or, with `hold`, each kept until the next. Unlike `Linear` and `Steps` it costs the same
    however long it is."""

    first: Any
    spacing: Any
    values: Any
    hold: bool = eqx.field(static=True)

    def __init__(self, first: float, spacing: float, values: Any, *, hold: bool = False) -> None:
        self.first = as_finite(first, "A schedule's first time")
        self.spacing = as_finite(spacing, "A schedule's spacing")
        self.values, self.hold = _stored(values, "A schedule's values"), hold

    def __call__(self, t: Any, p: Values = NO_PARAMETERS) -> jax.Array:
        values = jnp.asarray(_resolved(self.values, p))
        position = jnp.clip((t - self.first) / self.spacing, 0, len(values) - 1)
        index = jnp.minimum(position.astype(int), len(values) - (1 if self.hold else 2))
        before = values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        if self.hold:
            return before
        after = values.at[index + 1].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return before + (position - index) * (after - before)

    def breaks(self, p: Values) -> list[Any]:
        return [self.first + self.spacing * np.arange(len(_resolved(self.values, p)))]

    def levels(self, p: Values) -> list[Any]:
        return [_resolved(self.values, p)]


class Geometric(Regular):
    """A `Regular` schedule whose values are joined by steady growth, which suits a rate that may
    leap tenfold."""

    def __call__(self, t: Any, p: Values = NO_PARAMETERS) -> jax.Array:
        name = str(self.values)
        return jnp.exp(super().__call__(t, Values({name: jnp.log(p[name])})))


class Seasonal(Schedule):
    """1 plus yearly waves: `amplitudes` are those of cos 2πt, sin 2πt, cos 4πt and so on."""

    amplitudes: Any

    def __init__(self, amplitudes: Any) -> None:
        self.amplitudes = _stored(amplitudes, "A season's amplitudes")

    def __call__(self, t: Any, p: Values = NO_PARAMETERS) -> jax.Array:
        amplitudes = _resolved(self.amplitudes, p)
        order = np.arange(len(amplitudes))
        return 1 + amplitudes @ jnp.cos(2 * np.pi * (order // 2 + 1) * t - np.pi / 2 * (order % 2))

    def breaks(self, p: Values) -> list[Any]:
        return []
