"""A model: its declaration, what can be read from it, and its copies."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.arrays import as_finite, require_float64, whole_number
from tbjax.core.declaration import assign
from tbjax.core.declaration.preset import Initial, Preset, cited_parameters, frozen_presets
from tbjax.core.equations.counts import Counts, FlowsAndCounts, is_count
from tbjax.core.equations.dependence import check_fixed_stages
from tbjax.core.equations.dynamics import Dynamics, as_schedule
from tbjax.core.equations.system import System
from tbjax.core.equations.transfers import FlowsAndEvents
from tbjax.core.equations.vector_field import as_flows, call_vector_field
from tbjax.core.events import Event, check_named_dates
from tbjax.core.flow import Flow
from tbjax.core.frozen import frozen
from tbjax.core.groups.matching import levels_by_group
from tbjax.core.labels import by_name
from tbjax.core.names import base_name
from tbjax.core.parameter import Parameter
from tbjax.core.past import FlowsWithPast, PastReads, lagged_schedules
from tbjax.core.signatures import require_arguments, takes_parameters
from tbjax.core.solver_choice import AUTO, Solver, checked_solver, checked_step
from tbjax.core.strata import AnyStrata, Strata, crossed
from tbjax.core.values import Values, check_names
from tbjax.errors import InputError, unknown_name


class Model:
    """A compartmental model, declared by its flows.

    It takes its functions as they are now: a variable that they read may change later, and the
    model does not.

    Args:
        name: what reports call the model.
        flows: `flows(t, y, p)`, in pure JAX, giving a dict of names and `Flow`s. With `delays`
            it is `flows(t, y, p, past)`, and `past.tau.S` is S at `t - p.tau`. A parameter's
            earlier value is read in the same way.
        initial: each compartment's initial level, or a function of `p` that gives them.
        parameters: numbers, functions of time or `Parameter`s.
        events: names and `Event`s, in which people move all at once. They are counted as flows are.
        infected: the compartments that hold infection; R0 needs them.
        counts: `counts(t, y, p, flows)`, giving a dict of names and rates that are counted but move
            nobody, such as the cases that are reported. `flows.onset` is the rate of that flow.
        outputs: the flows or counts to add up behind names such as "cases" and "deaths".
        estimate: what `tbjax fit` estimates unless told; by default all that has a prior.
        start: the date of the initial state. Without one, a run starts at its first time.
        presets: other sets of values; `preset` names the one that is in force.
        strata: the groups over which compartments are arrays; a list gives several axes.
        delays: the names of the parameters that are delays.
        history: `history(t, p)`, the state before the start. Those left out are constant.
        solver, step: how it is solved wherever it is used, as in `simulate`.
        control: a function from the model to its default `ControlProblem`.
        recipe: a `tb.Recipe`, which says how studies fit the model to a place's data.
        notes: caveats that are repeated wherever the model is described.
        revision: raised when the equations are corrected. A result records it, and one of an older
            revision is fitted again before anything new is computed from it.
    """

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
    past_reads: PastReads = ()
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
    revision: int
    _initial: Callable[[Values], Mapping[str, Any]] | None
    _levels: dict[str, Any]
    _declared: "Model"  # before any preset

    def __init__(
        self,
        name: str,
        flows: Callable[..., Mapping[str, Flow]],
        *,
        initial: Initial,
        parameters: Mapping[str, Any] | None = None,
        events: Mapping[str, Event] | None = None,
        infected: Sequence[str] = (),
        counts: Counts | None = None,
        outputs: Mapping[str, str | Sequence[str]] | None = None,
        estimate: Sequence[str] = (),
        start: float | None = None,
        presets: Mapping[str, Preset] | None = None,
        preset: str | None = None,
        strata: AnyStrata | Sequence[Strata] | None = None,
        delays: Sequence[str] = (),
        history: Callable[..., Mapping[str, Any]] | None = None,
        solver: Solver = AUTO,
        step: float | None = None,
        control: Callable[["Model"], Any] | None = None,
        recipe: Any = None,
        description: str = "",
        source: str = "",
        initial_source: str = "",
        time_unit: str = "year",
        notes: Sequence[str] = (),
        revision: int = 1,
    ) -> None:
        require_float64()
        if not isinstance(name, str) or not callable(flows):
            raise InputError("A model takes its name first, then the function of its flows.")
        strata = crossed(strata)
        vars(self).update(
            name=name,
            parameters=MappingProxyType(assign.declare(parameters, strata)),
            infected=_names(infected),
            outputs=_outputs(outputs or {}),
            estimate=_names(estimate),
            start=None if start is None else _as_date(start),
            presets=frozen_presets(presets or {}),
            preset=None,
            strata=strata,
            delays=_names(delays),
            history=frozen(history),
            solver=checked_solver(solver),
            step=None if step is None else checked_step(step),
            control=control,
            recipe=recipe,
            description=description,
            source=source,
            initial_source=initial_source,
            time_unit=time_unit,
            notes=_names(notes),
            revision=whole_number("revision", revision, 1),
            system=None,
            _initial=_initial_function(initial) if callable(initial) else None,
            _levels={} if callable(initial) else assign.declare_initial_values(initial, strata),
        )
        past = ("past",) if self.delays else ()
        require_arguments(flows, f"The flows of {name!r}", "t", "y", "p", *past)
        flows = own = FlowsWithPast(flows) if self.delays else frozen(flows)
        if counts is not None:
            flows = FlowsAndCounts(flows, frozen(counts), strata)
        if events:
            flows = FlowsAndEvents(flows, events, strata)
        vars(self)["system"] = self._trace(flows)
        vars(self)["past_reads"] = own.reads if self.delays else ()
        amounts = assign.bounded_amounts(self.parameters, self.events)
        vars(self)["parameters"] = MappingProxyType({**self.parameters, **amounts})
        self._check()
        self._trace_history()
        if events:
            check_fixed_stages(self.system, self.values(), events)
        vars(self).update(vars(self._as_declared().replace(preset=preset)))

    @classmethod
    def from_vector_field(
        cls,
        name: str,
        vector_field: Callable[..., Any],
        *,
        flows: Callable[..., Mapping[str, Flow]] | None = None,
        **options: Any,
    ) -> "Model":
        """Wrap `vector_field(t, y, p)`, which gives the derivatives by name or in order.

        `flows` may name some of the flows that the field already contains, so that they can be
        counted; R0 needs the new infections among them. Other options are those of `Model`.
        """
        return cls(name, as_flows(vector_field, flows), **options)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A model is immutable; model.replace(...) gives a changed copy.")

    def __getstate__(self) -> dict[str, Any]:
        return {k: dict(v) if isinstance(v, MappingProxyType) else v for k, v in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        tables = ("parameters", "outputs", "presets")
        vars(self).update(state, **{name: MappingProxyType(state[name]) for name in tables})

    def __repr__(self) -> str:
        preset = f", preset={self.preset!r}" if self.preset else ""
        return (
            f"Model({self.name!r}{preset}, compartments={list(self.compartments)}, "
            f"parameters={list(self.parameters)})"
        )

    # What it holds

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.system.shapes)

    @property
    def flows(self) -> Mapping[str, Flow]:
        """The source, target and marks of all that a run counts: flows, events and counts."""
        return MappingProxyType(self.system.flows)

    @property
    def events(self) -> Mapping[str, Event]:
        return MappingProxyType(self.system.events)

    @property
    def counts(self) -> tuple[str, ...]:
        """The names of what is counted but moves nobody."""
        return tuple(name for name, flow in self.flows.items() if is_count(flow))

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
        return _as_date(next(t for t in (at, self.start, 0.0) if t is not None))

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
        lagged = lagged_schedules(self.past_reads, self.parameters, constants)
        order, schedules = (*self.parameters, *lagged), schedules | lagged
        return Dynamics(
            self.system, order, constants, schedules, self._initial, self._levels, self.history
        )

    def vector_field(self, t: Any, y: Any, p: Any = None) -> Any:
        """The derivative of `y`, as a plain JAX function that diffrax accepts.

        `y` is a mapping, a sequence or an array, and the result has the same form. `p` holds
        any parameters to change.
        """
        if self.delays:
            raise InputError(
                f"{self.name!r} is a delay model: its derivative needs the past, so it has no "
                "plain vector field. Use tb.simulate."
            )
        if self.events:
            raise InputError(
                f"{self.name!r} has events, which no vector field holds. Use tb.simulate."
            )
        changes = None if p is None else dict(p)
        return call_vector_field(self.replace(parameters=changes).dynamics(), t, y)

    # Copies

    def replace(
        self,
        *,
        preset: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        initial: Initial | None = None,
        start: float | None = None,
        solver: Solver | None = None,
        step: float | None = None,
    ) -> "Model":
        """A copy with other values, which shares the original's compiled code.

        A preset is applied first, to the model as declared. `"name[group]"` sets one group of a
        parameter or compartment. A new parameter, for a schedule to refer to, is added by giving
        it as a `Parameter`. A new `solver` does not inherit the old one's `step`.
        """
        model = self if preset is None else self._with_preset(preset)
        changes: dict[str, Any] = {}
        if parameters := by_name(parameters, "`parameters`"):
            changed = assign.parameters(model.parameters, parameters, self.strata)
            assign.check(changed, self.delays)
            changes["parameters"] = MappingProxyType(changed)
        if callable(initial):
            changes.update(_initial=_initial_function(initial), _levels={}, initial_source="")
        elif initial := by_name(initial, "`initial`"):
            state = assign.initial_values(model._levels, initial, self.system)
            changes.update(_levels=state, initial_source="")
            if all(name in initial for name in self.compartments):
                changes["_initial"] = None
        if start is not None:
            changes["start"] = _as_date(start)
        if solver is not None:
            changes.update(solver=checked_solver(solver), step=None)
        if step is not None:
            changes["step"] = checked_step(step)
        model = model._with(**changes)
        if callable(initial):
            model._initial_shapes()
        return model

    def with_events(
        self, events: Mapping[str, Event], *, parameters: Mapping[str, Any] | None = None
    ) -> "Model":
        """A copy with more events, and with the new `parameters` that they name."""
        added = assign.declare(parameters, self.strata)
        if known := self.parameters.keys() & added:
            raise InputError(f"{self.name!r} has a parameter {min(known)!r} already.")
        model = self.replace(parameters=added)
        system = model._trace(FlowsAndEvents(self.system.function, events, self.strata))
        system = dataclasses.replace(system, constraint=self.system.constraint)
        declared = self._declared.replace(parameters=added)._with(system=system)
        declared = with_parameters(declared, assign.bounded_amounts(declared.parameters, events))
        model = with_parameters(model, assign.bounded_amounts(model.parameters, events))
        model = model._with(system=system, _declared=declared)
        model._check()
        check_fixed_stages(system, model.values(), events)
        return model

    def redeclare(
        self,
        *,
        name: str | None = None,
        outputs: Mapping[str, str | Sequence[str]] | None = None,
        estimate: Sequence[str] | None = None,
        presets: Mapping[str, Preset] | None = None,
        control: Callable[["Model"], Any] | None = None,
        recipe: Any = None,
        description: str | None = None,
        source: str | None = None,
        notes: Sequence[str] | None = None,
    ) -> "Model":
        """A copy with the same equations and other declarations, as for a stratified model.

        `outputs` are added to its own. New `presets` start from the values now in force.
        """
        given = {
            "name": name,
            "outputs": _outputs({**self.outputs, **(outputs or {})}),
            "estimate": None if estimate is None else _names(estimate),
            "presets": None if presets is None else frozen_presets(presets),
            "control": control,
            "recipe": recipe,
            "description": description,
            "source": source,
            "notes": None if notes is None else _names(notes),
        }
        changes = {key: value for key, value in given.items() if value is not None}
        model = self._with(**changes, _declared=self._declared._with(**changes))
        model._check()
        return model if presets is None else model._as_declared()

    def _as_declared(self) -> "Model":
        """A copy whose presets start from its present values."""
        declared = self._with(preset=None)
        model = declared._with(_declared=declared)
        for preset in model.presets:
            model.replace(preset=preset)  # a misspelling in a preset shows now
        return model

    def _with(self, **changes: Any) -> "Model":
        model = object.__new__(Model)
        vars(model).update(vars(self), **changes)
        return model

    def _with_preset(self, name: str) -> "Model":
        if name not in self.presets:
            raise unknown_name(f"preset of {self.name!r}:", name, self.presets)
        preset = self.presets[name]
        cited = cited_parameters(preset, self._declared.parameters)
        model = self._declared.replace(parameters=cited, initial=preset.initial, start=preset.start)
        source = preset.initial_source or model.initial_source
        kept = {"solver": self.solver, "step": self.step, "_declared": self._declared}
        return model._with(preset=name, initial_source=source, **kept)

    # Checking a declaration

    def _trace(self, flows: Callable[..., Mapping[str, Flow]]) -> System:
        check_names(self.parameters, "parameter")
        check_names(self._levels, "compartment")
        p = self._parameter_shapes()
        state = self._levels if self._initial is None else self._initial_shapes()
        assign.check_shapes(state, self.strata)
        try:
            return System.trace(flows, Values(state, "compartment"), p, self.delays, self.strata)
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
            raise InputError(
                f"The flows of {self.name!r} must be pure JAX: use jax.numpy in place of numpy "
                "or math, and jnp.where in place of `if`."
            ) from None

    def _parameter_shapes(self) -> Values:
        return jax.eval_shape(self.dynamics().parameters, 0.0)

    def _initial_shapes(self) -> dict[str, Any]:
        """Trace the function of the initial state."""
        order: list[str] = []

        def ordered(p: Values) -> list[jax.Array]:
            assert self._initial is not None
            given = levels_by_group(self._initial(p), self.strata)
            check_names(given, "compartment")
            order.extend(given)
            return [jnp.asarray(level, dtype=float) for level in given.values()]

        shapes = jax.eval_shape(ordered, self._parameter_shapes())
        return dict(zip(order, shapes, strict=True))

    def _trace_history(self) -> None:
        if (history := self.history) is not None:
            arguments = (self._parameter_shapes(),) if takes_parameters(history) else ()
            jax.eval_shape(
                lambda *given: levels_by_group(history(*given), self.strata), 0.0, *arguments
            )

    def _check(self) -> None:
        wanted = [
            ("infected compartment", self.infected, self.compartments),
            (
                "parameter to estimate",
                [base_name(n) for n in self.estimate],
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


def with_system(model: Model, system: System) -> Model:
    """The model's values in other equations of the same compartments."""
    return model._with(system=system)


def rebuilt(model: Model, system: System, *, history: Any) -> Model:
    """The model in other equations for good. It loses its presets, which would undo that."""
    changed = model._with(system=system, history=history, presets=MappingProxyType({}))
    return changed._with(_declared=changed)


def with_parameters(model: Model, changed: Mapping[str, Parameter]) -> Model:
    """The model with some parameters exchanged. Unlike `replace` this checks nothing, so a value
    may take another shape."""
    return model._with(parameters=MappingProxyType({**model.parameters, **changed}))


def with_values_of(source: Model, model: Model) -> Model:
    """`model` with the parameters, the start and the solver of `source`."""
    kept = ("parameters", "start", "solver", "step")
    return model._with(**{name: getattr(source, name) for name in kept})


def with_initial_values(model: Model, values: Mapping[str, Any], *, only: bool) -> Model:
    """With a `Dynamics`' initial values, unchecked. If `only`, no function fills gaps."""
    return model._with(_levels=dict(values), _initial=None if only else model._initial)


def differ_only_in_values(model: Model, copy: Model) -> bool:
    """Whether `copy` is `model` with other parameters, initial numbers, start or solver."""
    same = ("system", "history", "control", "outputs", "infected", "name")
    has_own_state = copy._initial not in (None, model._initial)
    return not has_own_state and all(getattr(model, name) == getattr(copy, name) for name in same)


def with_initial_source(model: Model, source: str) -> Model:
    return model._with(initial_source=source)


def _initial_function(given: Callable[..., Any]) -> Any:
    require_arguments(given, "`initial`", "p")
    return frozen(given)


def _as_date(value: Any) -> Any:
    date = as_finite(value, "A date")
    if date.ndim:
        raise InputError(f"A date must be one number, not {value!r}.")
    return float(date) if isinstance(date, np.ndarray) else date


def _names(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _outputs(given: Mapping[str, str | Sequence[str]]) -> Mapping[str, tuple[str, ...]]:
    return MappingProxyType({name: _names(parts) for name, parts in given.items()})
