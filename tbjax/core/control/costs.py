"""A control problem's costs as counts of its model, so that any solver counts and checks them."""

import dataclasses
import functools
from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp

from tbjax.core.equations.counts import counted
from tbjax.core.equations.system import System
from tbjax.core.flow import Flow
from tbjax.core.frozen import Frozen, frozen
from tbjax.core.groups.shapes import add_up
from tbjax.core.model import Model, with_system
from tbjax.core.parameter import Parameter
from tbjax.core.signatures import flows_argument, require_arguments, with_flows
from tbjax.core.values import Values
from tbjax.errors import InputError, UnknownNameError

# The brackets keep these counts and parameters apart from a model's own.
COST = "(cost)"
SPENDING = "(spending)"
DISCOUNTED_SPENDING = "(discounted spending)"
LOST = "(DALYs)"
_RATE = "(discount)"
_START = "(start)"

DALYS = "DALYs"  # what users call the count `LOST`


def discount_factor(t: Any, p: Values) -> jax.Array:
    return jnp.exp(-p[_RATE] * (t - p[_START]))


def _without(p: Values, names: Collection[str] = ()) -> Values:
    hidden = (*names, _RATE, _START)
    return Values({k: v for k, v in p.items() if k not in hidden}, "parameter or weight")


def _one_number(value: Any, what: str) -> jax.Array:
    if value is None or jnp.ndim(value):
        found = "nothing" if value is None else f"shape {jnp.shape(value)}"
        raise InputError(f"`{what}` must give one number, not {found}. jnp.sum adds up groups.")
    return jnp.asarray(value, dtype=float)


def frozen_cost(function: Any, name: str) -> Frozen | None:
    if function is None:
        return None
    require_arguments(function, f"`{name}`", "t", "y", "p", flows=name != "terminal_cost")
    return frozen(function)


def final_cost(
    function: Callable[..., Any] | None, controlled: Collection[str], t: Any, y: Values, p: Values
) -> jax.Array:
    """The discounted terminal cost. It cannot read a control, which is free at an instant."""
    if function is None:
        return jnp.zeros(())
    value = _one_number(function(t, y, _without(p, controlled)), "terminal_cost")
    return discount_factor(t, p) * value


def _priced_system(system: System, outputs: Any, running: Any, spending: Any, dalys: Any) -> System:
    functions = {"running_cost": running, "spending": spending, "dalys": dalys}
    reads_flows = any(flows_argument(f) for f in functions.values() if f is not None)

    def flows(t: Any, y: Values, p: Values, *past: Values) -> dict[str, Flow]:
        rates = system.rates(t, y, p, *past) if reads_flows else {}
        rates = {name: rate for name, rate in rates.items() if name not in system.events}
        for name, parts in outputs:
            if all(part in rates for part in parts):
                rates[name] = add_up([rates[part] for part in parts])
        given = t, y, _without(p), Values(rates, "flow")
        cost, money, lost = (
            jnp.zeros(()) if f is None else _one_number(with_flows(f, *given), what)
            for what, f in functions.items()
        )
        factor = discount_factor(t, p)
        costs = {
            COST: factor * cost,
            SPENDING: money,
            DISCOUNTED_SPENDING: factor * money,
            LOST: lost,
        }
        return {**system.function(t, y, p, *past), **counted(costs)}

    shapes = counted(dict.fromkeys((COST, SPENDING, DISCOUNTED_SPENDING, LOST), ()))
    return dataclasses.replace(
        system, function=flows, flows={**system.flows, **shapes}, uses_time=True
    )


# Equal costs keep the same System, and its compiled code. Costs are equal only once traced.
_shared_priced_system = functools.lru_cache(maxsize=64)(_priced_system)


def with_costs(
    model: Model,
    *,
    running_cost: Frozen | None,
    spending: Frozen | None,
    dalys: Frozen | None,
    discount: float,
    start: float,
) -> Model:
    """The model with the costs as counts. `discount` is a rate in the model's unit of time."""
    model = model.replace(parameters={_RATE: Parameter(discount), _START: Parameter(start)})
    costs = running_cost, spending, dalys
    is_traced = all(cost.is_traced for cost in costs if cost is not None)
    price = _shared_priced_system if is_traced else _priced_system
    return with_system(model, price(model.system, tuple(model.outputs.items()), *costs))


def check_costs(priced: Model, terminal: Any, controlled: Collection[str]) -> None:
    """Trace the costs, which freezes them and shows a fault where they are declared."""
    dynamics = priced.dynamics()

    def probe(t: Any) -> None:
        y, p = dynamics.initial_state(t), dynamics.parameters(t)
        dynamics.rates(t, y, p)
        final_cost(terminal, (), t, y, p)
        try:
            final_cost(terminal, controlled, t, y, p)
        except UnknownNameError:
            raise InputError(
                "`terminal_cost` cannot depend on a control. Put that part in `running_cost`."
            ) from None

    try:
        jax.eval_shape(probe, 0.0)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        raise InputError(
            "Costs must be pure JAX: use jax.numpy in place of numpy or math, and jnp.where in "
            "place of `if`."
        ) from None
