"""A model's equations, apart from any values. Compiled code is cached by its System."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from tbjax.core.events import Event, Transfer
from tbjax.core.flow import Flow
from tbjax.core.strata import Strata
from tbjax.core.values import Values
from tbjax.errors import InputError, unknown_name
from tbjax.xla.jaxprs import outline

Rates = dict[str, jax.Array]


@dataclass(frozen=True, eq=False)
class System:
    function: Callable[..., Mapping[str, Flow]]
    shapes: Mapping[str, tuple[int, ...]]  # of each compartment
    flows: Mapping[str, Flow]  # each with the shape of its rate in place of the rate
    delays: tuple[str, ...]
    strata: Strata | None
    uses_time: bool
    operations: int = 0  # in one evaluation of the flows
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
        strata: Strata | None,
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
        flows = dict(flows)
        if self.strata and self.strata.ageing:
            for name, level in y.items():
                if self.shapes[name]:
                    rate = p[self.strata.ageing] * level
                    flows[f"ageing_{name}"] = Flow(name, name, rate, ageing=True)
        return flows

    def _check(self, name: str, flow: Flow) -> None:
        if name in self.shapes:
            raise InputError(f"{name!r} names both a flow and a compartment. Rename one of them.")
        grouped = (len(self.strata),) if self.strata else ()
        if flow.rate not in ((), grouped) or (flow.ageing and not flow.rate):
            raise InputError(
                f"The rate of flow {name!r} has shape {flow.rate}. It must be one number or, in a "
                "model with strata, one for each group."
            )
        for end in (flow.source, flow.target):
            if end is not None and end not in self.shapes:
                raise unknown_name(f"compartment in flow {name!r}:", end, self.shapes)
            if end is not None and self.shapes[end] and not flow.rate:
                raise InputError(
                    f"Flow {name!r} has one rate, but {end!r} has {self.shapes[end][0]} groups. "
                    "Give a rate for each group."
                )

    def state(self, levels: Any) -> Values:
        """Levels in the compartments' order, as the `y` that flows receive."""
        return Values(zip(self.shapes, levels, strict=True), "compartment")

    @property
    def events(self) -> dict[str, Event]:
        return {name: flow.event for name, flow in self.flows.items() if isinstance(flow, Transfer)}

    def rates(self, t: Any, y: Values, p: Values, past: Values | None = None) -> Rates:
        """Every flow's rate, which for an event is zero. With no `past`, delayed states equal the
        present one."""
        rates = self.rates_and_transfers(t, y, p, past)
        return rates | {name: jnp.zeros(self.flows[name].rate) for name in self.events}

    def rates_and_transfers(
        self, t: Any, y: Values, p: Values, past: Values | None = None
    ) -> Rates:
        """Every flow's rate, and how many people each event would move."""
        rates = {}
        for name, flow in self._declared(t, y, p, past).items():
            rate = jnp.asarray(flow.rate, dtype=float)
            if flow.ageing:
                has_next_group = jnp.arange(rate.size) < rate.size - 1
                rate = rate * has_next_group
            rates[name] = rate
        return rates

    def change(self, rates: Mapping[str, Any]) -> Values:
        """The compartments' derivatives under the given flows, which may be only some of them."""
        terms: dict[str, list[Any]] = {name: [] for name in self.shapes}
        for name, rate in rates.items():
            flow = self.flows[name]
            arriving = jnp.roll(rate, 1) if flow.ageing else rate
            for end, term in ((flow.source, -rate), (flow.target, arriving)):
                if end is not None:
                    terms[end].append(term if flow.rate == self.shapes[end] else jnp.sum(term))
        return self.state(
            sum(parts[1:], parts[0]) if parts else jnp.zeros(self.shapes[name])
            for name, parts in terms.items()
        )

    def derivative(self, t: Any, y: Values, p: Values, past: Values | None = None) -> Values:
        return self.change(self.rates(t, y, p, past))

    def flatten(self, y: Values) -> jax.Array:
        return jnp.concatenate([jnp.ravel(level) for level in y])

    def unflatten(self, vector: Any) -> Values:
        levels, at = [], 0
        for shape in self.shapes.values():
            levels.append(vector[at : at + shape[0]] if shape else vector[at])
            at += shape[0] if shape else 1
        return self.state(levels)

    @property
    def owners(self) -> list[str]:
        """The compartment of each entry of a flattened state."""
        return [name for name, shape in self.shapes.items() for _ in range(math.prod(shape))]

    @property
    def labels(self) -> list[str]:
        """The name of each entry of a flattened state, such as `S` or `S[65+]`."""
        groups = [f"[{group}]" for group in self.strata.groups] if self.strata else []
        return [
            name + g for name, shape in self.shapes.items() for g in (groups if shape else [""])
        ]
