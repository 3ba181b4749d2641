"""A model's equations together with its values: the pytree that enters compiled code."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from tbjax.core.equations.gaps import Gaps, gaps_of, joined
from tbjax.core.equations.system import Rates, System
from tbjax.core.groups.matching import levels_by_group
from tbjax.core.schedules import Schedule
from tbjax.core.signatures import takes_parameters
from tbjax.core.values import Values, updated
from tbjax.errors import InputError
from tbjax.runtime.record import record, static
from tbjax.xla.jaxprs import Depends, Program
from tbjax.xla.quick_jit import QuickJit


class TracedFunction(eqx.Module):
    """A plain function of time, with what it closed over exposed to JAX's transformations."""

    program: Program = eqx.field(static=True)
    captured: tuple[Any, ...]

    @classmethod
    def of(
        cls, function: Callable[..., Any], arguments: Any, depends: list[Depends]
    ) -> "TracedFunction":
        program = Program(function, arguments, depends)
        captured, program.captured = program.captured, ()  # the program outlives any tracer
        return cls(program, captured)

    def inputs(self, t: Any, *arguments: Any) -> list[Any]:
        """The program's inputs. A function of time alone is given no `arguments`."""
        taken = self.program.arity - len(self.captured)
        return [*[t, *jax.tree.leaves(arguments)][:taken], *self.captured]

    def __call__(self, t: Any, *arguments: Any, lags: dict[int, Any] | None = None) -> Any:
        program = self.program
        outputs = program.evaluate(program.outputs, self.inputs(t, *arguments), lags)
        return jax.tree.unflatten(program.structure, outputs)


def as_schedule(name: str, function: Any, constants: Values) -> Schedule | TracedFunction:
    if isinstance(function, Schedule):
        return function
    arguments = (constants,) if takes_parameters(function) else ()
    try:
        return TracedFunction.of(
            function, arguments, [Depends.NOTHING] * len(jax.tree.leaves(arguments))
        )
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        raise InputError(
            f"The function of time for {name!r} must be written in jax.numpy: jnp.where in place "
            "of `if`, jnp.interp in place of np.interp. tb.Steps and tb.Linear do both jobs."
        ) from None


FLOWS = "the flows"  # the key of the model's own function among the parameters' schedules
CONDITIONS = "the conditions"  # the same for the conditions of its triggered events


@record
class Dynamics:
    system: System = static()
    order: tuple[str, ...] = static()  # of the parameters
    constants: Values
    schedules: dict[str, Schedule | TracedFunction]
    initial: Callable[[Values], Any] | None = static()
    initial_values: dict[str, Any]  # those given as numbers; NaN defers to `initial`
    history: Callable[..., Any] | None = static()
    # Switches whose dates are traced, as (schedule, operation). Each is set off by its own few
    # roundoffs, `tick`, so that two on one date still get a derivative each.
    moving: tuple[tuple[str, int], ...] = static(default=())
    tick: Any = 0.0
    # Smooth pulses whose dates are traced, as (schedule, centre).
    pulses: tuple[tuple[str, Any], ...] = static(default=())
    traced_flows: TracedFunction | None = None
    traced_conditions: TracedFunction | None = None
    # Where the flows or the conditions jump with the state, as (FLOWS or CONDITIONS, operation).
    switches: tuple[tuple[str, int], ...] = static(default=())
    repeats: tuple[int, ...] = static(default=())  # of each event, at most
    # Functions of a time and a parameter's usual value there. They must switch only at saved times.
    changes: dict[str, Any] = dataclasses.field(default_factory=dict)

    def lags(self, name: str) -> dict[int, Any]:
        """How much later each moving switch of one schedule is set, by its operation."""
        return {op: (1 + i) * self.tick for i, (key, op) in enumerate(self.moving) if key == name}

    def varying(self, t: Any) -> dict[str, jax.Array]:
        """The value at `t` of each parameter that varies."""
        t = jnp.asarray(t, dtype=float)
        values = {
            n: f(t, self.constants[n]) for n, f in self.changes.items() if n in self.constants
        }
        constants = updated(self.constants, values)
        for name, schedule in self.schedules.items():
            lags = self.lags(name)
            if isinstance(schedule, TracedFunction):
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
        return self.traced_flows(t, y, p, self.past_or_present(y, past), lags=self.lags(FLOWS))

    def conditions(self, t: Any, y: Values) -> list[jax.Array]:
        """Whether the condition of each triggered event holds."""
        if self.traced_conditions is None:
            return self.system.conditions(t, y, self.parameters(t))
        return self.traced_conditions(t, y, self.parameters(t), lags=self.lags(CONDITIONS))

    def traced(self, name: str) -> TracedFunction:
        """The flows, the conditions, or the plain function that is a parameter's schedule."""
        found = {FLOWS: self.traced_flows, CONDITIONS: self.traced_conditions, **self.schedules}
        function = found[name]
        assert isinstance(function, TracedFunction)
        return function

    def gaps_by_switch(self, t: Any, y: Values) -> list[Gaps]:
        arguments = y, self.parameters(t), self.past_or_present(y, None)
        parts = []
        for name, index in self.switches:
            function = self.traced(name)
            operation = function.program.operations[index]
            operands = function.program.evaluate(operation.inputs, function.inputs(t, *arguments))
            parts.append(gaps_of(operation, operands))
        return parts

    def gaps(self, t: Any, y: Values) -> Gaps:
        """How far `y` is from each switch on the state."""
        return joined(self.gaps_by_switch(t, y))

    def past_or_present(self, y: Values, past: Values | None) -> Values:
        return Values(dict.fromkeys(self.system.delays, y), "delay") if past is None else past

    def initial_state(self, t: Any) -> Values:
        state = self.initial(self.parameters(t)) if self.initial else {}
        computed = levels_by_group(state, self.system.strata)
        for name, level in self.initial_values.items():
            given = ~jnp.isnan(level)
            computed[name] = jnp.where(given, level, computed[name]) if self.initial else level
        y = self.system.state(
            jnp.broadcast_to(jnp.asarray(computed[name], dtype=float), shape)
            for name, shape in self.system.shapes.items()
        )
        constraint = self.system.constraint
        return y if constraint is None else constraint.initial(y, self.parameters(t))

    def with_values(self, parameters: dict[str, Any], initial: dict[str, Any]) -> "Dynamics":
        """The same dynamics with other constants and initial values, unchecked."""
        constants = updated(self.constants, parameters)
        return dataclasses.replace(
            self, constants=constants, initial_values=self.initial_values | initial
        )


_varying = QuickJit(Dynamics.varying)
