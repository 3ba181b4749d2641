"""A parameter's earlier values in a delay model, as in `past.tau.u`: a delayed control.

Solvers know only the past of the state. So where such a parameter varies, they are given one more
schedule, its own shifted by the delay, and the flows are handed that value as part of the past.
"""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax

from tbjax.core.equations.dynamics import TracedFunction, as_schedule
from tbjax.core.frozen import Frozen, frozen
from tbjax.core.parameter import Parameter
from tbjax.core.schedules import NO_PARAMETERS, Schedule
from tbjax.core.signatures import takes_parameters
from tbjax.core.values import Values, updated

PastReads = tuple[tuple[str, str], ...]  # each parameter whose past is read, with the delay
_AGO = "(t - "


def lagged_name(name: str, delay: str) -> str:
    return f"{name}{_AGO}{delay})"


def standing_still(p: Values) -> Values:
    """The parameters as if they had always been what they are."""
    return updated(p, {key: p[key.partition(_AGO)[0]] for key, _ in p.items() if _AGO in key})


def value_at(function: Callable[..., Any], t: Any, p: Values) -> Any:
    """Of a schedule, or of a function that is written `f(t)` or `f(t, p)`."""
    takes_both = isinstance(function, Schedule) or takes_parameters(function)
    return function(t, p) if takes_both else function(t)


class Lagged(Schedule):
    """Another schedule, as it was a delay ago."""

    schedule: Schedule
    delay: str = eqx.field(static=True)

    def __call__(self, t: Any, p: Values = NO_PARAMETERS) -> jax.Array:
        return self.schedule(t - p[self.delay], p)

    def breaks(self, p: Values) -> list[Any]:
        return [times + p[self.delay] for times in self.schedule.breaks(p)]


def lagged_schedules(
    reads: PastReads, parameters: Mapping[str, Parameter], constants: Values
) -> dict[str, Schedule | TracedFunction]:
    """A schedule for each of `reads` whose parameter varies."""

    def lagged(function: Any, delay: str) -> Any:
        if isinstance(function, Schedule):
            return Lagged(function, delay)
        return lambda t, p: value_at(function, t - p[delay], p)

    return {
        lagged_name(name, delay): as_schedule(name, lagged(value, delay), constants)
        for name, delay in reads
        if callable(value := parameters[name].value)
    }


class Earlier(Values):
    """The state a delay ago, and those of the parameters then that were `asked` for. Only the
    compartments are listed, so that `sum(past.tau)` is the population."""

    __slots__ = ("_asked", "_parameters")

    def __init__(self, state: Values, parameters: Mapping[str, Any]) -> None:
        super().__init__(state.items(), "compartment")
        object.__setattr__(self, "_parameters", parameters)
        object.__setattr__(self, "_asked", set())

    def __getitem__(self, key: str | int | slice) -> Any:
        if isinstance(key, str) and key not in self and key in self._parameters:
            self._asked.add(key)
            return self._parameters[key]
        return super().__getitem__(key)

    def parts(self) -> tuple[Values, Mapping[str, Any]]:
        return Values(self.items(), "compartment"), self._parameters

    def asked(self) -> list[str]:
        return sorted(self._asked)


jax.tree_util.register_pytree_node(
    Earlier, lambda earlier: (earlier.parts(), None), lambda _, parts: Earlier(*parts)
)


def _reads_of(flows: Callable[..., Any], t: Any, y: Values, p: Values, past: Values) -> PastReads:
    found: list[tuple[str, str]] = []

    def probe(t: Any, y: Values, p: Values) -> None:
        offered = {delay: Earlier(y, dict(p)) for delay, _ in past.items()}
        flows(t, y, p, Values(offered, "delay"))
        found.extend((name, delay) for delay, each in offered.items() for name in each.asked())

    jax.eval_shape(probe, t, y, p)
    return tuple(found)


class FlowsWithPast:
    """A delay model's function of flows, frozen. Its first call finds what it `reads`."""

    def __init__(self, flows: Callable[..., Any]) -> None:
        self.__wrapped__: Frozen = frozen(flows)
        self.reads: PastReads | None = None

    def __call__(self, t: Any, y: Values, p: Values, past: Values) -> Any:
        flows = self.__wrapped__
        if self.reads is None:
            self.reads = _reads_of(flows.__wrapped__, t, y, p, past)
        if not self.reads:
            return flows(t, y, p, past)
        present = dict(p)
        earlier: dict[str, dict[str, Any]] = {delay: {} for delay, _ in past.items()}
        for name, delay in self.reads:
            # A constant has no lagged schedule, and was then what it is now.
            earlier[delay][name] = present.pop(lagged_name(name, delay), p[name])
        past = Values({delay: Earlier(y, earlier[delay]) for delay, y in past.items()}, "delay")
        return flows(t, y, Values(present, "parameter"), past)
