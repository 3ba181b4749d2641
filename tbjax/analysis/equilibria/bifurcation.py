"""Bifurcation diagrams: every equilibrium as one parameter moves."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from tbjax.analysis.equilibria.centre_manifold import normal_form
from tbjax.analysis.equilibria.continuation import (
    BRANCH,
    FOLD,
    HOPF,
    Continuation,
    ContinuationPoint,
    Ending,
)
from tbjax.analysis.equilibria.endemic import EquilibriumEquations
from tbjax.analysis.equilibria.equilibria import STABLE, verdict
from tbjax.analysis.reproduction.next_generation import AT_THRESHOLD, caveats, checked_generations
from tbjax.analysis.reproduction.thresholds import VariedParameter
from tbjax.analysis.statuses import COMPLETE, INCOMPLETE
from tbjax.core.model import Model
from tbjax.core.names import beside
from tbjax.errors import ComputationError

if TYPE_CHECKING:
    import pandas as pd

FORWARD, BACKWARD = "forward", "backward"

_HELD = 1e-9  # of the largest level: more than roundoff
_SAMPLES = 65  # of the disease-free branch
_SEARCHES = 7  # values of the parameter at which branches are looked for


@dataclass(frozen=True, repr=False)
class Branch:
    """Equilibria in the order in which they were followed. `values` are the parameter's."""

    kind: str  # "disease-free" or "endemic"
    values: np.ndarray
    r0: np.ndarray
    states: dict[str, np.ndarray]
    stable: np.ndarray

    def __repr__(self) -> str:
        ends = f"{self.values.min():.6g} to {self.values.max():.6g}"
        return f"Branch({self.kind}, {len(self.values)} points from {ends})"


def _persisting_r0(branches: tuple[Branch, ...]) -> np.ndarray:
    """R0 at each endemic point. Of a branch that lacks another infection which the disease-free
    one holds, only the stable points count: at the rest, that infection would come back."""
    free, *endemic = branches
    largest = max(np.nanmax(level) for level in free.states.values())
    held = {name: level.max(axis=0) > _HELD * largest for name, level in free.states.items()}
    found = [np.empty(0)]
    for branch in endemic:
        lacks = any(
            (held[n] & (level == 0).all(axis=0)).any() for n, level in branch.states.items()
        )
        found.append(branch.r0[branch.stable] if lacks else branch.r0)
    return np.concatenate(found)


@dataclass(frozen=True)
class BifurcationPoint:
    """`kind` is "forward" or "backward" where R0 crosses 1, by the side on which the endemic
    branch leaves; "fold" where a branch turns; "hopf" where oscillations begin; and "branch"
    where two branches meet, as when a second strain invades.

    A crossing of R0 = 1 has the coefficients `a` and `b` of Castillo-Chavez and Song (2004). It is
    backward where `a` is positive, and `b` is positive where the parameter raises R0. They are
    None at other points, and where two strains cross together.
    """

    kind: str
    value: float
    r0: float
    state: dict[str, np.ndarray] = dataclasses.field(repr=False)
    a: float | None = None
    b: float | None = None


@dataclass(frozen=True, repr=False)
class Bifurcation:
    parameter: str
    branches: tuple[Branch, ...]  # the disease-free one first
    points: tuple[BifurcationPoint, ...]
    infected: tuple[str, ...]
    status: str  # "complete", or "incomplete" where a branch could not be followed to its end
    warnings: tuple[str, ...]

    @property
    def backward(self) -> bool:
        """Whether there are endemic states where R0 is below 1."""
        below = (_persisting_r0(self.branches) < 1 - AT_THRESHOLD).any()
        return bool(below) or any(point.kind == BACKWARD for point in self.points)

    def __repr__(self) -> str:
        head = f"Bifurcation({self.status}, {len(self.branches) - 1} endemic branches)"
        points = [
            f"  {point.kind} at {self.parameter} = {point.value:.7g}, R0 = {point.r0:.7g}"
            + ("" if point.a is None else f", a = {point.a:.6g}, b = {point.b:.6g}")
            for point in self.points
        ]
        return "\n".join([head, *points, *self.warnings])

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each point of each branch, with compartments summed over any groups."""
        import pandas as pd

        def table(index: int, branch: Branch) -> pd.DataFrame:
            about = {"branch": index, "kind": branch.kind, "value": branch.values}
            about |= {"r0": branch.r0, "stable": branch.stable}
            totals = {n: v.reshape(len(v), -1).sum(1) for n, v in branch.states.items()}
            return pd.DataFrame(beside(about, totals) | totals)

        return pd.concat([table(*item) for item in enumerate(self.branches)], ignore_index=True)


class _Traced(NamedTuple):
    """An endemic branch as it was followed, with why it stops at its first and last point."""

    equations: EquilibriumEquations
    points: list[ContinuationPoint]
    ends: tuple[Ending, Ending]


def _named(model: Model, states: Any) -> dict[str, np.ndarray]:
    return {name: level.T for name, level in model.system.unflatten(states.T).items()}


def _disease_free(
    varied: VariedParameter, values: np.ndarray, equations: EquilibriumEquations
) -> tuple[Branch, list[float]]:
    found = {float(value): varied.generations(value) for value in values}
    found = {value: one for value, one in found.items() if one.steady and np.isfinite(one.r0)}
    if not found:
        raise ComputationError(
            f"{varied.model.name!r} has no disease-free steady state in this range of "
            f"{varied.key}, since its population grows or dies out. Write it in fractions, or "
            "balance its births."
        )
    crossings = varied.crossings(
        np.array(list(found)), np.array([one.r0 for one in found.values()])
    )
    found = dict(sorted((found | {v: varied.generations(v) for v in crossings}).items()))
    stable = []
    for value, one in found.items():
        here = dataclasses.replace(equations, dynamics=varied.dynamics(value))
        roots = here.roots(one.state[equations.live], int(one.conserved))
        stable.append(verdict(roots) == STABLE)
    branch = Branch(
        kind="disease-free",
        values=np.array(list(found)),
        r0=np.array([one.r0 for one in found.values()]),
        states=_named(varied.model, np.array([one.state for one in found.values()])),
        stable=np.array(stable),
    )
    return branch, crossings


def _trace_all(
    varied: VariedParameter, span: tuple[float, float], crossings: list[float], population: float
) -> list[_Traced]:
    lower, upper = span
    inset = 1e-4 * (upper - lower)
    near = [
        c + side * 1e-3 * min(abs(c) or np.inf, upper - lower)
        for c in crossings
        for side in (-1, 1)
    ]
    values = [*np.linspace(lower + inset, upper - inset, _SEARCHES), *near]
    traced: list[_Traced] = []
    middle_first = sorted(values, key=lambda value: abs(2 * value - lower - upper))
    for seed, value in enumerate(v for v in middle_first if lower < v < upper):
        equations = EquilibriumEquations.of(
            varied.model.replace(parameters={varied.key: value}), varied.at, population
        )
        for x in equations.search(seed, []):
            continuation = Continuation(
                equations=equations, varied=varied, lower=lower, upper=upper, present=x > 0
            )
            z = np.append(x, value)
            if any(
                continuation.passes(np.array([p.z for p in points]), z) for _, points, _ in traced
            ):
                continue
            first = continuation.settle(z, np.append(0 * x, 1.0))
            if first is None or np.abs(first.roots).min() < 1e-12 * np.abs(first.roots).max():
                continue  # one of a continuum, as where two strains tie
            onward, end = continuation.follow(first)
            back: list[ContinuationPoint] = []
            start = end
            if end is not Ending.LOOP:
                back, start = continuation.follow(first._replace(tangent=-first.tangent))
            traced.append(_Traced(equations, [*back[::-1], first, *onward], (start, end)))
    return traced


def bifurcation(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
) -> Bifurcation:
    """The equilibria and their stability as `parameter` moves across `bounds`, through folds.

    Branches are looked for beside each crossing of R0 = 1 and at seven values across the range.
    Periodic orbits are not followed; a "hopf" point says where they begin.
    """
    model = model.replace(preset=preset, parameters=parameters, initial=initial)
    here = jax.device_get(checked_generations(model, at))
    varied = VariedParameter.of(model, parameter, at)
    span = varied.span(bounds)
    population = float(here.state.sum())
    equations = EquilibriumEquations.of(varied.model, at, population)
    free, crossings = _disease_free(varied, np.linspace(*span, _SAMPLES), equations)
    traced = _trace_all(varied, span, crossings, population)

    branches = [free]
    special = []
    for equations, points, ends in traced:
        z = np.array([point.z for point in points])
        r0 = np.array([varied.generations(value).r0 for value in z[:, -1]])
        states = equations.whole(z[:, :-1])
        for i, point in enumerate(points):
            if point.kind in (FOLD, HOPF, BRANCH):
                state = _named(model, states[i])
                special.append(
                    BifurcationPoint(
                        kind=point.kind, value=float(z[i, -1]), r0=float(r0[i]), state=state
                    )
                )
        for i, end in zip((0, -1), ends, strict=True):
            meets = min(crossings, key=lambda value: abs(value - z[i, -1]), default=None)
            if end is Ending.VANISHED and meets is not None and abs(r0[i] - 1) < 1e-4:
                # The side is read at the first point that roundoff could not have put there.
                apart = r0[np.abs(r0 - 1) > AT_THRESHOLD]
                kind = BACKWARD if apart.size and apart[i] < 1 else FORWARD
                state = _named(model, varied.generations(meets).state)
                a, b = normal_form(equations, varied, meets, span) or (None, None)
                special.append(
                    BifurcationPoint(kind=kind, value=meets, r0=1.0, state=state, a=a, b=b)
                )
        stable = np.array([not p.kind and verdict(p.roots) == STABLE for p in points])
        branches.append(
            Branch(
                kind="endemic", values=z[:, -1], r0=r0, states=_named(model, states), stable=stable
            )
        )

    stuck = any(Ending.STUCK in branch.ends for branch in traced)
    notes = caveats(model, here, at)
    if any(point.a and (point.a > 0) != (point.kind == BACKWARD) for point in special):
        notes += (
            "The sign of the coefficient a disagrees with the side on which the branch was seen to "
            "leave. It may turn again very near R0 = 1: try a narrower range.",
        )
    if stuck:
        notes += ("A branch could not be followed to its end.",)
    result = Bifurcation(
        parameter=parameter,
        branches=tuple(branches),
        points=tuple(sorted(special, key=lambda point: point.value)),
        infected=model.infected,
        status=INCOMPLETE if stuck else COMPLETE,
        warnings=notes,
    )
    if not result.backward:
        return result
    lowest = np.nanmin(_persisting_r0(result.branches), initial=1.0)
    note = f"R0 < 1 does not mean elimination: here infection persists down to R0 = {lowest:.4g}."
    return dataclasses.replace(result, warnings=(note, *result.warnings))
