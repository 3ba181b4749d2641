"""A model's equations, apart from any values. Compiled code is cached by its System."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from tbjax.core.equations.transfers import Transfer
from tbjax.core.events import Event
from tbjax.core.flow import Flow
from tbjax.core.groups import regrouping
from tbjax.core.groups.entries import entries_of
from tbjax.core.groups.matching import returned_by_group
from tbjax.core.groups.shapes import (
    is_by_group,
    shape_along,
    shape_rule,
    split_axes,
    sum_to,
)
from tbjax.core.labels import is_labelled_array
from tbjax.core.strata import AnyStrata
from tbjax.core.values import Values
from tbjax.errors import InputError, unknown_name
from tbjax.xla.jaxprs import outline

Rates = dict[str, jax.Array]

_LARGE = 100  # state variables, counting each group of each compartment


class Constraint(Protocol):
    """Something that the flows keep true, such as a population's size."""

    def initial(self, y: Values, p: Values) -> Values:
        """An initial state, changed so that it holds."""

    def at_rest(self, p: Values) -> Values:
        """The parameters for an analysis in which time stands still."""


@dataclass(frozen=True, eq=False)
class System:
    function: Callable[..., Mapping[str, Flow]]
    shapes: Mapping[str, tuple[int, ...]]  # of each compartment
    flows: Mapping[str, Flow]  # each with the shape of its rate in place of the rate
    delays: tuple[str, ...]
    strata: AnyStrata | None
    uses_time: bool
    operations: int = 0  # in one evaluation of the flows
    constraint: Constraint | None = None
    traced: dict[Any, Any] = dataclasses.field(default_factory=dict, init=False)  # a cache

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"traced": {}}

    @classmethod
    def trace(
        cls,
        function: Callable[..., Mapping[str, Flow]],
        y: Values,
        p: Values,
        delays: tuple[str, ...],
        strata: AnyStrata | None,
    ) -> "System":
        """Learn and check the flows of `function` by running it once on shapes."""
        shapes = {name: jnp.shape(level) for name, level in y.items()}
        draft = cls(function, shapes, {}, delays, strata, uses_time=True)
        flows: dict[str, Flow] = {}

        def probe(t: Any, y: Values, p: Values) -> list[Any]:
            declared = draft._declared(t, y, p, None)
            for name, flow in declared.items():
                flows[name] = dataclasses.replace(flow, rate=jnp.shape(flow.rate))
                draft._check(name, flows[name])
            return [flow.rate for flow in declared.values()]

        operations, uses_time = outline(probe, y, p)
        return dataclasses.replace(draft, flows=flows, uses_time=uses_time, operations=operations)

    def _declared(self, t: Any, y: Values, p: Values, past: Values | None) -> dict[str, Flow]:
        if self.delays:
            past = Values(dict.fromkeys(self.delays, y), "delay") if past is None else past
            flows = self.function(t, y, p, past)
        else:
            flows = self.function(t, y, p)
        if not isinstance(flows, Mapping) or not all(isinstance(f, Flow) for f in flows.values()):
            raise InputError(
                "A model's flows must be a dict of names and tb.Flow objects. For a function that "
                "gives derivatives, use tb.Model.from_vector_field."
            )
        matched = {name: self._matched(name, flow) for name, flow in flows.items()}
        return matched | self._ageing(y, p)

    def _matched(self, name: str, flow: Flow) -> Flow:
        if not is_labelled_array(flow.rate):
            return flow
        rate = returned_by_group(flow.rate, f"The rate of flow {name!r}", self.strata)
        return dataclasses.replace(flow, rate=rate)

    def _ageing(self, y: Values, p: Values) -> dict[str, Flow]:
        flows: dict[str, Flow] = {}
        for number, axis in enumerate(self.strata.axes if self.strata else ()):
            if axis.ageing is None:
                continue
            assert self.strata is not None
            rate, prefix = p[axis.ageing], f"{axis.name}_ageing" if flows else "ageing"
            if jnp.shape(rate) == (len(axis),):
                rate = jnp.reshape(rate, shape_along([number], self.strata))
            for name, level in y.items():
                if self.shapes[name] and self.shapes[name][number] == len(axis):
                    along = axis.name if number else True
                    flows[f"{prefix}_{name}"] = Flow(name, name, rate * level, ageing=along)
        return flows

    def _check(self, name: str, flow: Flow) -> None:
        if name in self.shapes:
            raise InputError(f"{name!r} names both a flow and a compartment. Rename one of them.")
        if not is_by_group(flow.rate, self.strata) and (flow.rate or flow.ageing):
            raise InputError(
                f"The rate of flow {name!r} has shape {flow.rate}. It must be one number or, in a "
                f"model with strata, one for each group{shape_rule(self.strata)}."
            )
        ends = [end for end in (flow.source, flow.target) if end is not None]
        for end in ends:
            if end not in self.shapes:
                raise unknown_name(f"compartment in flow {name!r}:", end, self.shapes)
            shape = self.shapes[end]
            if shape and not flow.rate:
                raise InputError(
                    f"Flow {name!r} has one rate, but {end!r} has {math.prod(shape)} groups. "
                    "Give a rate for each group."
                )
            if self.strata and (lacking := split_axes(shape) - split_axes(flow.rate)):
                raise InputError(
                    f"{end!r} is split by {self.strata.axes[min(lacking)].name}, but the rate of "
                    f"flow {name!r} is not. Give a rate for each group."
                )
        regrouping.check_regrouping(name, flow, self.strata, [self.shapes[end] for end in ends])

    def state(self, sizes: Any) -> Values:
        """Sizes in the compartments' order, as the `y` that flows receive."""
        return Values(zip(self.shapes, sizes, strict=True), "compartment")

    @property
    def events(self) -> dict[str, Event]:
        return {name: flow.event for name, flow in self.flows.items() if isinstance(flow, Transfer)}

    @property
    def triggers(self) -> dict[str, Callable[..., Any]]:
        """The condition of each event that the state triggers."""
        return {name: event.when for name, event in self.events.items() if event.when is not None}

    def conditions(self, t: Any, y: Values, p: Values) -> list[jax.Array]:
        """Whether each of the `triggers` holds."""
        return [jnp.asarray(when(t, y, p)) for when in self.triggers.values()]

    def refuse_triggers(self, reason: str) -> None:
        """For a method that would otherwise pass over an event that the state triggers."""
        for name in self.triggers:
            raise InputError(f"Event {name!r} is triggered by the state. {reason}")

    def rates(self, t: Any, y: Values, p: Values, past: Values | None = None) -> Rates:
        """Every flow's rate, which for an event is zero. With no `past`, delayed states equal the
        present one."""
        rates = self.rates_and_transfers(t, y, p, past)
        return rates | {name: jnp.zeros(self.flows[name].rate) for name in self.events}

    def rates_and_transfers(
        self, t: Any, y: Values, p: Values, past: Values | None = None
    ) -> Rates:
        """Every flow's rate, and how many people each event would move."""
        return {
            name: regrouping.moving(flow, jnp.asarray(flow.rate, dtype=float), self.strata)
            for name, flow in self._declared(t, y, p, past).items()
        }

    def change(self, rates: Mapping[str, Any]) -> Values:
        """The compartments' derivatives under the given flows, which may be only some of them."""
        terms: dict[str, list[Any]] = {name: [] for name in self.shapes}
        for name, rate in rates.items():
            flow = self.flows[name]
            if flow.source is not None:
                leaving = regrouping.leaving(flow, rate, self.strata)
                terms[flow.source].append(sum_to(-leaving, self.shapes[flow.source]))
            if flow.target is not None:
                arriving = regrouping.arriving(flow, rate, self.strata)
                terms[flow.target].append(sum_to(arriving, self.shapes[flow.target]))
        return self.state(
            sum(parts[1:], parts[0]) if parts else jnp.zeros(self.shapes[name])
            for name, parts in terms.items()
        )

    def change_at_one_end(self, rates: Mapping[str, Any], **cut: Any) -> jax.Array:
        """The flat `change` with `source=None` or `target=None` in every flow: the arrivals alone,
        or minus the departures."""
        flows = {name: dataclasses.replace(flow, **cut) for name, flow in self.flows.items()}
        return self.flatten(dataclasses.replace(self, flows=flows).change(rates))

    def derivative(self, t: Any, y: Values, p: Values, past: Values | None = None) -> Values:
        return self.change(self.rates(t, y, p, past))

    def flatten(self, y: Values) -> jax.Array:
        return jnp.concatenate([jnp.ravel(level) for level in y])

    def unflatten(self, vector: Any) -> Values:
        sizes, at = [], 0
        for shape in self.shapes.values():
            size = math.prod(shape)
            sizes.append(vector[at : at + size].reshape(shape) if shape else vector[at])
            at += size
        return self.state(sizes)

    @property
    def owners(self) -> list[str]:
        """The compartment of each entry of a flattened state."""
        return [name for name, shape in self.shapes.items() for _ in range(math.prod(shape))]

    @property
    def is_large(self) -> bool:
        """Whether it has so many state variables that a reverse pass takes longer to compile than a
        whole search takes to run, and a batch gains nothing from being vectorised."""
        return len(self.owners) > _LARGE

    @property
    def labels(self) -> list[str]:
        """The name of each entry of a flattened state, such as `S` or `S[65+]`."""
        return [
            label
            for name, shape in self.shapes.items()
            for label in (entries_of(name, shape, self.strata).labels if shape else [name])
        ]
