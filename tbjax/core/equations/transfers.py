"""The people whom an event moves, as one of a model's flows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.events import Event
from tbjax.core.flow import Flow
from tbjax.core.frozen import frozen
from tbjax.core.groups.matching import returned_by_group
from tbjax.core.groups.shapes import (
    Shape,
    common_shape,
    is_by_group,
    mask_of,
    require_axes,
    shape_along,
    shape_rule,
    split_axes,
    sum_over,
)
from tbjax.core.strata import AnyStrata, Selection, Strata, label_of, split_group
from tbjax.core.values import Values
from tbjax.errors import InputError, unknown_name


@dataclass(frozen=True)
class Transfer(Flow):
    """An event among a model's flows, which is how it is counted and split into strata. Its `rate`
    is the number of people that it moves."""

    event: Any = None


def _size(name: str, event: Event, t: Any, y: Values, p: Values, strata: AnyStrata | None) -> Any:
    size = event.given
    if isinstance(size, str):
        size = p[size]
    size = size(t, y, p) if callable(size) else size
    size = jnp.asarray(
        returned_by_group(size, f"The amount of event {name!r}", strata), dtype=float
    )
    if strata and size.ndim and not is_by_group(size.shape, strata):
        raise InputError(
            f"The amount of event {name!r} has shape {size.shape}. It must be one number or one "
            f"for each group{shape_rule(strata)}."
        )
    return size


def _end(
    name: str, key: str | None, y: Values, strata: AnyStrata | None
) -> tuple[str | None, Selection | None]:
    """The compartment at one end of an event, and the groups of it that are named."""
    if key is None:
        return None, None
    compartment, groups = split_group(key, strata)
    if compartment not in y:
        raise unknown_name(f"compartment in event {name!r}:", compartment, y.keys())
    if groups is not None:
        require_axes(compartment, jnp.shape(y[compartment]), groups)
    return compartment, groups


def _taken(event: Event, size: Any, level: Any, groups: Selection | None) -> Any:
    """How many leave each group of the source."""
    chosen = 1.0 if groups is None else mask_of(groups)
    if event.share is not None:
        return size * chosen * level
    alike = split_axes(jnp.shape(level)) - split_axes(size.shape)
    if not alike:
        return size * chosen
    # One number for several groups is shared among them as their people are.
    total = sum_over(chosen * level, alike)
    return size * chosen * level / (total + (total == 0))


def _placed(name: str, people: Any, had: Shape, groups: Selection) -> tuple[Any, Any]:
    """The people whom an event moves, by the groups named for them along the axes that their
    source, of shape `had`, lacks; and the `to_groups` of any axis that it has."""
    to_groups = None
    for number, (axis, positions) in enumerate(zip(groups.strata.axes, groups.chosen, strict=True)):
        if positions is None:
            continue
        if len(positions) > 1:
            raise InputError(f"The target of event {name!r} can name one group by {axis.name}.")
        if number not in split_axes(had):
            only = (np.arange(len(axis)) == positions[0]).reshape(
                shape_along([number], groups.strata)
            )
            people = sum_over(people, [number]) * only
        elif to_groups is None:
            labels = [f"{axis.name}={group}" for group in axis.groups]
            to_groups = dict.fromkeys(labels, labels[positions[0]])
        else:
            raise InputError(
                f"People keep their groups in event {name!r}, or change one. Name in its target "
                "only the group that they change to."
            )
    return people, to_groups


def _require_placed(name: str, target: str, open_axes: list[Strata], strata: AnyStrata) -> None:
    if open_axes:
        example = ",".join(label_of(strata, axis, axis.groups[0]) for axis in open_axes)
        raise InputError(
            f"Event {name!r} does not say which group by {open_axes[0].name} its people join. Name "
            f"it in the target, as in '{target}[{example}]', give an amount for each group, or "
            "add the event before stratifying."
        )


def _condition_shape(name: str, event: Event, t: Any, y: Values, p: Values) -> Shape:
    """The shape of `when`, which must give truth values."""
    assert event.when is not None
    try:
        found = jax.eval_shape(event.when, t, y, p)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        raise InputError(
            f"The condition of event {name!r} must be pure JAX: use &, | and ~ in place of `and`, "
            "`or` and `not`, as in (y.I > 10) & (y.I < 20), and jax.numpy in place of numpy."
        ) from None
    if getattr(found, "dtype", None) != np.dtype(bool):
        raise InputError(f"The condition of event {name!r} must be true or false, as y.I > 500 is.")
    return tuple(found.shape)


def _require_same_groups(name: str, condition: Shape, own: Shape, strata: AnyStrata | None) -> None:
    """A condition by group moves the people of that group, so each must have its `own` amount."""
    if condition and not (
        is_by_group(condition, strata) and split_axes(condition) <= split_axes(own)
    ):
        raise InputError(
            f"The condition of event {name!r} has shape {condition}. It must be one truth value, "
            "as y.I.sum() > 500 is. It can be one for each group only where the event moves a "
            "share of each of those groups, or a number that is given for each."
        )


def _transfer(
    name: str, event: Event, t: Any, y: Values, p: Values, strata: AnyStrata | None
) -> Transfer:
    source, leaving = _end(name, event.source, y, strata)
    target, arriving = _end(name, event.target, y, strata)
    people, to_groups = _size(name, event, t, y, p, strata), None
    if event.when is not None:
        if source is None:
            own = people.shape if arriving is None else ()
        else:
            own = jnp.shape(y[source])
            own = own if event.number is None else common_shape([own, people.shape])
        _require_same_groups(name, _condition_shape(name, event, t, y, p), own, strata)
    if source is not None:
        people = _taken(event, people, y[source], leaving)
    if arriving is not None:
        had = () if source is None else jnp.shape(y[source])
        people, to_groups = _placed(name, people, had, arriving)
    if strata and target is not None:
        lacking = split_axes(jnp.shape(y[target])) - split_axes(people.shape)
        _require_placed(name, target, [strata.axes[n] for n in sorted(lacking)], strata)
    imported = source is None
    return Transfer(source, target, people, imported=imported, to_groups=to_groups, event=event)


def _as_now(event: Event) -> Event:
    if not callable(event.given) and event.when is None:
        return event
    parts = {name: frozen(getattr(event, name)) for name in ("share", "number", "when")}
    return replace(event, **parts)


@dataclass(frozen=True, eq=False)
class FlowsAndEvents:
    """A model's function of flows, with its events added."""

    flows: Callable[..., Mapping[str, Flow]]
    events: Mapping[str, Event]
    strata: AnyStrata | None

    def __post_init__(self) -> None:
        events = self.events
        if not isinstance(events, Mapping) or not all(
            isinstance(e, Event) for e in events.values()
        ):
            raise InputError("A model's events must be a dict of names and tb.Event objects.")
        object.__setattr__(self, "events", {name: _as_now(e) for name, e in events.items()})

    def __call__(self, t: Any, y: Values, p: Values, *past: Values) -> Mapping[str, Flow]:
        flows = self.flows(t, y, p, *past)
        if not isinstance(flows, Mapping):
            return flows  # to be refused where it is checked
        if shared := flows.keys() & self.events.keys():
            raise InputError(f"The model has a flow or event {min(shared)!r} already. Rename one.")
        transfers = {
            name: _transfer(name, event, t, y, p, self.strata)
            for name, event in self.events.items()
        }
        return {**flows, **transfers}
