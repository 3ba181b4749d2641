"""Options set against each other by cost and effect: which are worth considering, and at what
price each step up comes."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Literal, NamedTuple


class Standing(NamedTuple):
    """An option's place among the others.

    It is `dominated` if another gains as much for no more, and by `extended` dominance if a mix of
    two others would. The rest are on the `frontier`. `against` names those others or, on the
    frontier, the next cheaper option, and `icer` is the extra cost for each unit gained over that.
    """

    status: Literal["frontier", "dominated", "extended"]
    against: tuple[str, ...] = ()
    icer: float | None = None


def standings(
    costs: Mapping[str, float], effects: Mapping[str, float], *, tolerance: float = 0.0
) -> dict[str, Standing]:
    """Options that are alike in both cost and effect, to the relative `tolerance`, share the
    standing of the first of them."""

    def icer(cheaper: str, costlier: str) -> float:
        return (costs[costlier] - costs[cheaper]) / (effects[costlier] - effects[cheaper])

    def are_alike(one: str, other: str) -> bool:
        return all(math.isclose(x[one], x[other], rel_tol=tolerance) for x in (costs, effects))

    first_alike: dict[str, str] = {}
    for name in costs:
        first_alike[name] = next((x for x in first_alike.values() if are_alike(x, name)), name)
    distinct = dict.fromkeys(first_alike.values())

    found, undominated = {}, list[str]()
    for name in sorted(distinct, key=lambda name: (costs[name], -effects[name])):
        if undominated and effects[name] <= effects[undominated[-1]]:
            found[name] = Standing("dominated", (undominated[-1],))
        else:
            undominated.append(name)

    frontier: list[str] = []
    for name in undominated:
        while len(frontier) > 1 and icer(*frontier[-2:]) > icer(frontier[-1], name):
            frontier.pop()
        frontier.append(name)

    found[frontier[0]] = Standing("frontier")
    for cheaper, costlier in pairwise(frontier):
        found[costlier] = Standing("frontier", (cheaper,), icer(cheaper, costlier))
        for name in undominated[undominated.index(cheaper) + 1 : undominated.index(costlier)]:
            found[name] = Standing("extended", (cheaper, costlier))
    return {name: found[first_alike[name]] for name in costs}
