"""The people in several compartments together, and the change that flows make in their number.

Arrays that are alike are added up before anything else is done to them, which keeps the compiled
program short.
"""

from collections.abc import Collection, Iterable
from typing import Any

import jax.numpy as jnp

from tbjax.core.flow import Flow
from tbjax.core.groups import regrouping
from tbjax.core.groups.shapes import Shape, split_axes, sum_to
from tbjax.core.strata import AnyStrata


def total_of(arrays: Iterable[Any], shape: Shape) -> Any:
    """Their sum, by the axes of `shape`, which each of them must have."""
    alike: dict[Shape, list[Any]] = {}
    for array in arrays:
        alike.setdefault(jnp.shape(array), []).append(array)
    sums = [sum_to(sum(rest, first), shape) for first, *rest in alike.values()]
    return sum(sums[1:], sums[0]) if sums else jnp.zeros(shape)


def net_change(
    flows: Iterable[Flow], compartments: Collection[str], shape: Shape, strata: AnyStrata
) -> Any:
    """The derivative of the `total_of` some compartments."""
    alike: dict[tuple[Any, ...], list[Flow]] = {}
    for flow in flows:
        leaves, arrives = flow.source in compartments, flow.target in compartments
        crosses = regrouping.axis_crossed(flow, strata) in split_axes(shape)
        if leaves != arrives or (leaves and crosses):
            route = flow.ageing, tuple((flow.to_groups or {}).items()), flow.from_group
            alike.setdefault((leaves, arrives, jnp.shape(flow.rate), route), []).append(flow)
    parts = []
    for (leaves, arrives, *_), (first, *rest) in alike.items():
        rate = regrouping.moving(first, sum((flow.rate for flow in rest), first.rate), strata)
        if leaves:
            parts.append(-regrouping.leaving(first, rate, strata))
        if arrives:
            parts.append(regrouping.arriving(first, rate, strata))
    return total_of(parts, shape)
