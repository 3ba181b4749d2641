"""A model's equations together with its values: the pytree that enters compiled code."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.arrays import is_traced
from tbjax.core.schedules import Schedule
from tbjax.core.system import Rates, System
from tbjax.core.values import Values, updated
from tbjax.errors import InputError
from tbjax.solvers.switches import find_switches, switch_times
from tbjax.xla.jaxprs import Depends, Program
from tbjax.xla.quick_jit import QuickJit


def takes_parameters(function: Callable[..., Any]) -> bool:
    """Whether a function of time is written `f(t, p)` rather than `f(t)`."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(a.default is a.empty and a.kind <= a.POSITIONAL_OR_KEYWORD for a in arguments) > 1


class Traced(eqx.Module):
    """A plain function of time, with what it closed over exposed to JAX's transformations."""

    program: Program = eqx.field(static=True)
    captured: tuple[Any, ...]

    @classmethod
    def of(cls, function: Callable[..., Any], arguments: Any, depends: list[Depends]) -> "Traced":
        program = Program(function, arguments, depends)
        captured, program.captured = program.captured, ()  # the program outlives any tracer
        return cls(program, captured)

    def inputs(self, t: Any, *arguments: Any) -> list[Any]:
        return [t, *jax.tree.leaves(arguments)][: self.program.arity - len(self.captured)] + list(
            self.captured
        )

    def __call__(self, t: Any, *arguments: Any, lags: dict[int, Any] | None = None) -> Any:
        program = self.program
        outputs = program.evaluate(program.outputs, self.inputs(t, *arguments), lags)
        return jax.tree.unflatten(program.structure, outputs)


def as_schedule(name: str, function: Any, constants: Values) -> Schedule | Traced:
    if isinstance(function, Schedule):
        return function
    arguments = (constants,) if takes_parameters(function) else ()
    try:
        return Traced.of(function, arguments, [Depends.NOTHING] * len(jax.tree.leaves(arguments)))
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        raise InputError(
            f"The function of time for {name!r} must be written in jax.numpy: jnp.where in place "
            "of `if`, jnp.interp in place of np.interp. tb.Steps and tb.Linear do both jobs."
        ) from None


_FLOWS = "the flows"  # the key of the model's own function among the parameters' schedules


class Dynamics(eqx.Module):
    system: System = eqx.field(static=True)
    order: tuple[str, ...] = eqx.field(static=True)  # of the parameters
    constants: Values
    schedules: dict[str, Schedule | Traced]
    initial: Callable[[Values], Any] | None = eqx.field(static=True)
    levels: dict[str, Any]  # initial levels given as numbers; NaN defers to `initial`
    history: Callable[..., Any] | None = eqx.field(static=True)
    # Switches whose dates are traced, as (schedule, operation). Each is set off by its own few
    # roundoffs, `tick`, so that two on one date still get a derivative each.
    moving: tuple[tuple[str, int], ...] = eqx.field(static=True, default=())
    tick: Any = 0.0
    traced_flows: Traced | None = None
    # Functions of a time and a parameter's usual value there. They must switch only at saved times.
    changes: dict[str, Any] = eqx.field(default_factory=dict)

    def _lags(self, name: str) -> dict[int, Any]:
        return {op: (1 + i) * self.tick for i, (key, op) in enumerate(self.moving) if key == name}

    def varying(self, t: Any) -> dict[str, jax.Array]:
        """The value at `t` of each parameter that varies."""
        t = jnp.asarray(t, dtype=float)
        values = {
            n: f(t, self.constants[n]) for n, f in self.changes.items() if n in self.constants
        }
        constants = updated(self.constants, values)
        for name, schedule in self.schedules.items():
            lags = self._lags(name)
            if isinstance(schedule, Traced):
                value = schedule(t, constants, lags=lags)
            else:
                value = schedule(t - lags[0] if lags else t, constants)
            value = jnp.asarray(value, dtype=float)
            values[name] = self.changes[name](t, value) if name in self.changes else value
        return values

    def varying_shapes(self) -> dict[str, Any]:
        return _varying.shapes(self, 0.0) if self.schedules or self.changes else {}

    def parameters(self, t: Any, varying: dict[str, Any] | None = None) -> Values:
        named = dict(self.constants) | (self.varying(t) if varying is None else varying)
        return Values({name: named[name] for name in self.order}, "parameter")

    def rates(self, t: Any, y: Values, p: Values, past: Values | None = None) -> Rates:
        if self.traced_flows is None:
            return self.system.rates(t, y, p, past)
        return self.traced_flows(t, y, p, self._past(y, past), lags=self._lags(_FLOWS))

    def _past(self, y: Values, past: Values | None) -> Values:
        return Values(dict.fromkeys(self.system.delays, y), "delay") if past is None else past

    def initial_state(self, t: Any) -> Values:
        computed = dict(self.initial(self.parameters(t))) if self.initial else {}
        for name, level in self.levels.items():
            given = ~jnp.isnan(level)
            computed[name] = jnp.where(given, level, computed[name]) if self.initial else level
        return self.system.state(
            jnp.broadcast_to(jnp.asarray(computed[name], dtype=float), shape)
            for name, shape in self.system.shapes.items()
        )

    def with_values(self, parameters: dict[str, Any], levels: dict[str, Any]) -> "Dynamics":
        """The same dynamics with other constants and initial levels, unchecked."""
        constants = updated(self.constants, parameters)
        return dataclasses.replace(self, constants=constants, levels=self.levels | levels)

    def _flow_arguments(self) -> tuple[Values, Values, Values]:
        """Arguments for the flows in which only the constants are meaningful."""
        y = self.system.state(np.zeros(shape) for shape in self.system.shapes.values())
        shapes = self.varying_shapes()
        p = self.parameters(0.0, {name: np.zeros(value.shape) for name, value in shapes.items()})
        return y, p, self._past(y, None)

    def _traced_flows(self, arguments: Any, depends: list[Depends]) -> Traced:
        leaves, structure = jax.tree.flatten(arguments)
        key = structure, tuple(map(np.shape, leaves)), tuple(depends)
        traced = self.system.traced.get(key) or Traced.of(self.system.rates, arguments, depends)
        if not is_traced(traced):
            self.system.traced[key] = traced
        return traced

    def find_breaks(self, t0: Any, t1: Any) -> tuple["Dynamics", np.ndarray]:
        """The known times at which a solver must land, and dynamics that can name the others."""
        known: list[Any] = [np.empty(0)]
        moving: list[tuple[str, int]] = []

        def inspect_function(name: str, function: Traced, arguments: Any, what: str) -> None:
            inputs = function.inputs(t0, *arguments)
            times, operations = find_switches(function.program, inputs, t0, t1, what)
            known.extend(times)
            moving.extend((name, operation) for operation in operations)

        for name, schedule in self.schedules.items():
            if isinstance(schedule, Traced):
                inspect_function(name, schedule, (self.constants,), f"Parameter {name!r}")
            elif is_traced(times := schedule.breaks(self.constants)):
                moving.append((name, 0))
            else:
                known.extend(times)

        flows = None
        if self.system.uses_time:
            y, _, past = arguments = self._flow_arguments()
            # A varying parameter has had its own switches found; here it is like the state.
            depends = [
                Depends.STATE if n in self.schedules else Depends.NOTHING for n in self.order
            ]
            state = [Depends.STATE] * len(y)
            flows = self._traced_flows(arguments, state + depends + state * len(past))
            inspect_function(_FLOWS, flows, arguments, "The model")
            flows = flows if any(name == _FLOWS for name, _ in moving) else None

        xp: Any = jnp if is_traced((t0, t1)) else np
        tick = xp.asarray(64 * np.finfo(float).eps * (xp.abs(t0) + xp.abs(t1)))
        found = dataclasses.replace(self, moving=tuple(moving), tick=tick, traced_flows=flows)
        return found, np.unique(np.concatenate([np.ravel(times) for times in known]))

    def moving_breaks(self, t0: Any, t1: Any) -> list[jax.Array]:
        """The times of the switches that `find_breaks` could not date."""
        times = []
        for name, operation in self.moving:
            source = self.traced_flows if name == _FLOWS else self.schedules[name]
            if isinstance(source, Traced):
                arguments = self._flow_arguments() if name == _FLOWS else (self.constants,)
                inputs = source.inputs(t0, *arguments)
                dates = [switch_times(source.program, operation, inputs, t0, t1)]
            else:
                assert source is not None
                dates = source.breaks(self.constants)
            times += [jnp.ravel(date) + self._lags(name)[operation] for date in dates]
        return times


_varying = QuickJit(Dynamics.varying)
