"""What a model holds, and what can be read from it. `Model` builds and copies it."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.arrays import as_finite
from tbjax.core.declaration import assign
from tbjax.core.declaration.preset import Preset
from tbjax.core.equations.dynamics import Dynamics, as_schedule
from tbjax.core.equations.system import System
from tbjax.core.events import Event, check_named_dates
from tbjax.core.flow import Flow
from tbjax.core.parameter import Parameter
from tbjax.core.solver_choice import Solver
from tbjax.core.strata import AnyStrata
from tbjax.core.values import Values, check_names
from tbjax.errors import InputError, unknown_name


class ModelContents:
    name: str
    system: System
    parameters: Mapping[str, Parameter]
    infected: tuple[str, ...]
    outputs: Mapping[str, tuple[str, ...]]
    estimate: tuple[str, ...]
    start: Any
    presets: Mapping[str, Preset]
    preset: str | None
    strata: AnyStrata | None
    delays: tuple[str, ...]
    history: Callable[..., Mapping[str, Any]] | None
    solver: Solver
    step: float | None
    control: Callable[[Any], Any] | None
    recipe: Any
    description: str
    source: str
    initial_source: str
    time_unit: str
    notes: tuple[str, ...]
    _initial: Callable[[Values], Mapping[str, Any]] | None
    _levels: dict[str, Any]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A model is immutable; model.replace(...) gives a changed copy.")

    def __getstate__(self) -> dict[str, Any]:
        return {k: dict(v) if isinstance(v, MappingProxyType) else v for k, v in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        frozen = ("parameters", "outputs", "presets")
        vars(self).update(state, **{name: MappingProxyType(state[name]) for name in frozen})

    def __repr__(self) -> str:
        preset = f", preset={self.preset!r}" if self.preset else ""
        return (
            f"Model({self.name!r}{preset}, compartments={list(self.compartments)}, "
            f"parameters={list(self.parameters)})"
        )

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.system.shapes)

    @property
    def flows(self) -> Mapping[str, Flow]:
        """Each flow's source, target and marks."""
        return MappingProxyType(self.system.flows)

    @property
    def events(self) -> Mapping[str, Event]:
        return MappingProxyType(self.system.events)

    @property
    def initial(self) -> dict[str, jax.Array]:
        """The initial level of each compartment."""
        return dict(self.dynamics().initial_state(self.date()))

    @property
    def varies(self) -> bool:
        """Whether the equations change with time."""
        scheduled = any(callable(p.value) for p in self.parameters.values())
        return self.system.uses_time or scheduled or bool(self.system.events)

    def date(self, at: Any = None) -> Any:
        """`at`, or else the date of the initial state, or else 0."""
        return as_date(next(t for t in (at, self.start, 0.0) if t is not None))

    def values(self, at: Any = None) -> Values:
        """The parameters' values at a time, by default at the start."""
        return self.dynamics().parameters(self.date(at))

    def dynamics(self) -> Dynamics:
        """The equations and values as a pytree, for use inside compiled code."""
        constants = assign.constants(self.parameters)
        schedules = {
            name: as_schedule(name, parameter.value, constants)
            for name, parameter in self.parameters.items()
            if callable(parameter.value)
        }
        order = tuple(self.parameters)
        return Dynamics(
            self.system, order, constants, schedules, self._initial, self._levels, self.history
        )

    def _trace(self, flows: Callable[..., Mapping[str, Flow]]) -> System:
        check_names(self.parameters, "parameter")
        check_names(self._levels, "compartment")
        p = jax.eval_shape(self.dynamics().parameters, 0.0)
        levels = self._levels
        if (initial := self._initial) is not None:
            order: list[str] = []

            def ordered(p: Values) -> list[jax.Array]:
                state = dict(initial(p))
                check_names(state, "compartment")
                order.extend(state)
                return [jnp.asarray(level, dtype=float) for level in state.values()]

            shapes = jax.eval_shape(ordered, p)
            levels = dict(zip(order, shapes, strict=True))
        assign.check_shapes(levels, self.strata)
        try:
            return System.trace(flows, Values(levels, "compartment"), p, self.delays, self.strata)
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
            raise InputError(
                f"The flows of {self.name!r} must be pure JAX: use jax.numpy in place of numpy "
                "or math, and jnp.where in place of `if`."
            ) from None

    def _check(self) -> None:
        wanted = [
            ("infected compartment", self.infected, self.compartments),
            (
                "parameter to estimate",
                [n.partition("[")[0] for n in self.estimate],
                self.parameters,
            ),
            ("delay", self.delays, self.parameters),
            ("flow in outputs", sum(self.outputs.values(), ()), (*self.flows, *self.compartments)),
        ]
        for kind, names, valid in wanted:
            for name in names:
                if name not in valid:
                    raise unknown_name(kind, name, valid)
        for name, parts in self.outputs.items():
            if name in (*self.flows, *self.compartments) and parts != (name,):
                raise InputError(f"Output {name!r} hides a flow or compartment of that name.")
            if len({part in self.flows for part in parts}) != 1:
                raise InputError(f"Output {name!r} must add up flows or compartments, not both.")
        assign.check(self.parameters, self.delays)
        check_named_dates(self.events, assign.constants(self.parameters))


def as_date(value: Any) -> Any:
    date = as_finite(value, "A date")
    if date.ndim:
        raise InputError(f"A date must be one number, not {value!r}.")
    return float(date) if isinstance(date, np.ndarray) else date
