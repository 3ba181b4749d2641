"""When a control reaches one of its bounds, and when it leaves it."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

LOWER, INTERIOR, UPPER = "lower", "interior", "upper"

_AT_BOUND = 1e-6  # of the control's largest value
_RAMP = 2  # the most points that straight pieces need to jump from one bound to the other


class Switch(NamedTuple):
    """A change of arc. `before` and `after` are each "lower", "upper" or "interior"."""

    time: float
    before: str
    after: str


class _Arc(NamedTuple):
    kind: str
    first: int
    last: int


def _arcs(kinds: np.ndarray) -> list[_Arc]:
    runs = [list(rows) for _, rows in groupby(range(len(kinds)), key=kinds.__getitem__)]
    return [_Arc(str(kinds[rows[0]]), rows[0], rows[-1]) for rows in runs]


def _junction(times: np.ndarray, u: np.ndarray, edge: int, way: int, free: _Arc) -> float:
    """When the `free` arc meets the bound, at which the point `edge` is the last before it. The
    arc lies later if `way` is 1, and earlier if it is -1. Its line is carried on to the bound."""
    near, far = edge + way, edge + 2 * way
    if not free.first <= far <= free.last or abs(u[far] - u[edge]) <= abs(u[near] - u[edge]):
        return float(times[edge] + times[near]) / 2
    time = times[near] + (times[far] - times[near]) * (u[edge] - u[near]) / (u[far] - u[near])
    return float(np.clip(time, *sorted(times[[edge, near]])))


def _jump(times: np.ndarray, u: np.ndarray, before: _Arc, after: _Arc) -> float:
    """The time of the jump that has the same area as the ramp between two bounds."""
    rows = slice(before.last, after.first + 1)
    waiting = (u[after.first] - u[rows]) / (u[after.first] - u[before.last])
    return float(times[before.last] + np.diff(times[rows]) @ (waiting[1:] + waiting[:-1]) / 2)


def switching_times(
    times: np.ndarray, u: np.ndarray, lower: float, upper: float, *, is_stepwise: bool
) -> tuple[Switch, ...]:
    """The switches of one control, whose points are joined by lines or, if `is_stepwise`, held."""
    near = _AT_BOUND * np.abs(u).max()
    kinds = np.select([u <= lower + near, u >= upper - near], [LOWER, UPPER], INTERIOR)
    arcs = _arcs(kinds)
    if is_stepwise:
        return tuple(Switch(float(times[b.first]), a.kind, b.kind) for a, b in pairwise(arcs))

    # A control that only touches a bound, as most do at the very end, has no arc there.
    sides = [None, *(arc.kind for arc in arcs), None]
    for arc, earlier, later in zip(arcs, sides, sides[2:], strict=False):
        if arc.first == arc.last and {earlier, later} <= {INTERIOR, None}:
            kinds[arc.first] = INTERIOR
    arcs = _arcs(kinds)
    sides = [None, *(arc.kind for arc in arcs), None]
    arcs = [
        arc
        for arc, earlier, later in zip(arcs, sides, sides[2:], strict=False)
        if {earlier, later} != {LOWER, UPPER} or arc.last - arc.first >= _RAMP
    ]

    def time(before: _Arc, after: _Arc) -> float:
        if after.kind == INTERIOR:
            return _junction(times, u, before.last, 1, after)
        if before.kind == INTERIOR:
            return _junction(times, u, after.first, -1, before)
        return _jump(times, u, before, after)

    return tuple(Switch(time(a, b), a.kind, b.kind) for a, b in pairwise(arcs))
