"""Several data sets and their hierarchy, as one problem that is ready to fit."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from tbjax.core.model import Model
from tbjax.core.solver_choice import FIXED, STIFF
from tbjax.errors import InputError
from tbjax.inference.pooling.hierarchy import Hierarchy, hierarchy_of
from tbjax.inference.pooling.places import read_places
from tbjax.inference.pooling.stack import Stack, evaluate_stack, stacks_of
from tbjax.inference.problem.calibration import Calibration, Evaluation, Objective
from tbjax.inference.problem.naming import entries
from tbjax.inference.problem.padding import padded_alike
from tbjax.inference.problem.position import constrained
from tbjax.inference.problem.setup import Estimate, Setup, checked_objective, with_first_step
from tbjax.inference.problem.unknowns import Role, Unknowns
from tbjax.inference.refinement import stiff_setup, with_stiff_solver
from tbjax.solvers.status import Status
from tbjax.solvers.step_size import half_step


class Likelihood(NamedTuple):
    """A place's part of the objective about the hierarchy's `u`, as in an `Evaluation`: its data,
    and for a posterior its separate priors."""

    value: np.ndarray  # infinite where the solve failed
    gradient: np.ndarray
    curvature: np.ndarray
    information: np.ndarray
    status: np.ndarray


@dataclass(frozen=True, eq=False)
class PooledSetup:
    keys: tuple[Any, ...]  # the places, as the user named them
    unpadded: tuple[Setup, ...]
    hierarchy: Hierarchy
    objective: Objective

    @cached_property
    def setups(self) -> tuple[Setup, ...]:
        """Each place's, in one shape with all that have the same series."""
        groups = defaultdict(list)
        for index, setup in enumerate(self.unpadded):
            groups[tuple(series.name for series in setup.observed)].append(index)
        padded: dict[int, Calibration] = {}
        for members in groups.values():
            alike = padded_alike([self.unpadded[i].calibration for i in members])
            padded |= zip(members, alike, strict=True)
        return tuple(
            dataclasses.replace(setup, calibration=padded[i])
            for i, setup in enumerate(self.unpadded)
        )

    @property
    def has_priors(self) -> bool:
        return self.objective == Objective.POSTERIOR

    @cached_property
    def stacks(self) -> tuple[Stack, ...]:
        separate = self.hierarchy.separate if self.has_priors else ()
        return stacks_of(self.setups, self.hierarchy, separate)

    @cached_property
    def columns(self) -> list[np.ndarray]:
        """For each place, where its own entries lie in the hierarchy's `u`."""
        found = {i: np.array(stack.columns) for stack in self.stacks for i in stack.places}
        return [found[i] for i in range(len(self.keys))]

    @property
    def model(self) -> Model:
        """One place's, for the names that all have."""
        return self.unpadded[0].model

    def evaluations(self, u: np.ndarray) -> list[Evaluation]:
        """Each place's, in its own entries, for `u` with a row for each place."""
        found = {}
        for stack in self.stacks:
            own = u[np.ix_(stack.places, stack.columns)]
            at = evaluate_stack(stack, np.arange(len(own)), own)
            for row, place in enumerate(stack.places):
                found[place] = jax.tree.map(lambda x, row=row: x[row], at)
        return [found[i] for i in range(len(self.keys))]

    def likelihood(self, places: np.ndarray, u: np.ndarray) -> Likelihood:
        """For each of `places`, by index, about its row of `u`."""
        count, size = u.shape
        found = Likelihood(
            value=np.zeros(count),
            gradient=np.zeros((count, size)),
            curvature=np.zeros((count, size, size)),
            information=np.zeros((count, size, size)),
            status=np.zeros(count, dtype=int),
        )
        is_separate = self.hierarchy.marks(self.hierarchy.separate)
        for stack in self.stacks:
            rows, own = np.flatnonzero(np.isin(places, stack.places)), np.array(stack.columns)
            if not rows.size:
                continue
            members = np.searchsorted(stack.places, places[rows])
            at = evaluate_stack(stack, members, u[np.ix_(rows, own)])
            with np.errstate(invalid="ignore", over="ignore"):
                solved = np.isfinite(at.value + at.gradient.sum(1) + at.curvature.sum((1, 2)))
            found.value[rows] = np.where(solved, at.value, np.inf)
            found.status[rows] = at.status
            found.gradient[np.ix_(rows[solved], own)] = at.gradient[solved]
            found.curvature[np.ix_(rows[solved], own, own)] = at.curvature[solved]
            found.information[np.ix_(rows[solved], own, own)] = at.information[solved]
            # A place that lacks a series lacks its noise, which is left standard normal.
            for absent in np.setdiff1d(np.flatnonzero(is_separate), own):
                found.value[rows] += u[rows, absent] ** 2 / 2
                found.gradient[rows, absent] = u[rows, absent]
                found.curvature[rows, absent, absent] = 1.0
        return found

    def values(self, h: np.ndarray, u: np.ndarray) -> dict[str, np.ndarray]:
        """All the unknowns by name, from `h` and the places' `u`, with any leading axes. The places
        run along the next axis, and have NaN for an unknown that they lack."""
        found = constrained(self.hierarchy.hyper, h) if h.shape[-1] else {}
        each = [
            constrained(setup.unknowns, u[..., i, self.columns[i]])
            for i, setup in enumerate(self.setups)
        ]
        for item in self.hierarchy.unknowns.items:
            if item.name not in self.hierarchy.shared:
                blank = np.full(h.shape[:-1] + item.shape, np.nan)
                found[item.name] = np.stack([x.get(item.name, blank) for x in each], h.ndim - 1)
        return found

    def entries(self, values: Mapping[str, Any], leading: int = 0) -> dict[str, Any]:
        """`values` taken apart into single numbers, with names such as `beta[North]`."""
        hierarchy = self.hierarchy
        parts = [
            np.asarray(values[x.name])[(slice(None),) * leading + index]
            for x in hierarchy.hyper.items
            for index in np.ndindex(x.shape)
        ]
        found = dict(zip(hierarchy.hyper_labels(self.model), parts, strict=True))
        for name in (*hierarchy.pooled, *hierarchy.separate):
            for setup, own in zip(self.setups, np.moveaxis(values[name], leading, 0), strict=True):
                if any(x.name == name for x in setup.unknowns.items):
                    flat = entries(setup.model, {name: own}, leading)
                    found |= {f"{label}[{setup.place}]": x for label, x in flat.items()}
        return found

    def _with_each(self, change: Callable[[Setup], Setup]) -> "PooledSetup":
        return dataclasses.replace(self, unpadded=tuple(map(change, self.unpadded)))

    def with_half_step(self) -> "PooledSetup | None":
        """With half the fixed step, unless there is none or that would be too short."""
        steps = {x.place: half_step(x.calibration.ivp) for x in self.unpadded if x.step}
        if not steps or None in steps.values():
            return None
        return self._with_each(lambda x: _with_step(x, steps.get(x.place)))

    def with_stiff_solver(self, u: np.ndarray) -> "PooledSetup | None":
        """With the stiff solver, if that is better for the slowest place at its row of `u`."""
        at = self.evaluations(u)
        i = max(range(len(at)), key=lambda i: (at[i].status == Status.TOO_MANY_STEPS, at[i].steps))
        if stiff_setup(self.setups[i], u[i, self.columns[i]], at[i]) is None:
            return None
        return self._with_each(
            lambda x: with_stiff_solver(x) if x.calibration.ivp.is_automatic else x
        )


def _with_step(setup: Setup, step: float | None) -> Setup:
    if step is None:
        return setup
    return dataclasses.replace(setup, calibration=setup.calibration.with_step(step))


def _on_common_scale(setup: Setup, hierarchy: Hierarchy) -> Setup:
    """A value that is shared or pooled must be the same `u` in every place."""
    common = {x.name: x for x in hierarchy.unknowns.items if x.name not in hierarchy.separate}
    unknowns = Unknowns(tuple(common.get(x.name, x) for x in setup.unknowns.items))
    return dataclasses.replace(
        setup,
        calibration=dataclasses.replace(setup.calibration, unknowns=unknowns),
        guess=unknowns.free(constrained(setup.unknowns, setup.guess)),
        common=frozenset(common),
    )


def _with_first_steps(setups: Sequence[Setup]) -> list[Setup]:
    """Places that need a fixed step take the first one's, and the search halves it for all."""
    ivps = [setup.calibration.ivp for setup in setups]
    needs_step = [ivp.solver == FIXED and ivp.step is None for ivp in ivps]
    if not any(needs_step):
        return list(setups)
    chosen = with_first_step(setups[needs_step.index(True)].calibration, loosen=False).ivp

    def stepped(setup: Setup) -> Setup:
        is_stiff = chosen.solver == STIFF
        return with_stiff_solver(setup) if is_stiff else _with_step(setup, float(chosen.step))

    return [stepped(x) if needed else x for x, needed in zip(setups, needs_step, strict=True)]


def _require_data_for_noise(setup: Setup, hierarchy: Hierarchy) -> None:
    """A place's curve could pass through all its points, and its own noise then has no mode."""
    items = setup.unknowns.items
    free = sum(x.size for x in items if x.role != Role.NOISE and x.name not in hierarchy.shared)
    count = sum(series.count for series in setup.observed)
    for series in setup.observed:
        name = f"{series.name}_sigma"
        if name in hierarchy.separate and any(x.name == name for x in items) and count <= free:
            raise InputError(
                f"{setup.place!r} has too few data, {count}, for a separate {name!r} beside its "
                f"{free} other unknowns. Fix that noise, or share it by giving it a plain prior."
            )


def _require_data_without_priors(setups: Sequence[Setup], hierarchy: Hierarchy) -> None:
    left = 0
    for setup in setups:
        count = sum(series.count for series in setup.observed)
        own = sum(x.size for x in setup.unknowns.items if x.name in hierarchy.separate)
        if count < own:
            raise InputError(
                f"Too few data in {setup.place!r}: {count} observed for {own} separate unknowns. "
                "Pool or share some, or add data."
            )
        left += count - own
    if left < hierarchy.hyper.size:
        names = ", ".join(item.name for item in hierarchy.hyper.items)
        raise InputError(
            f"Too few data: {left} are left for {hierarchy.hyper.size} unknowns of all the data "
            f"sets ({names}). Estimate fewer, or add data."
        )


def prepare_pooled(
    models: Mapping[Any, Model],
    observed: Mapping[Any, Any],
    estimate: Estimate,
    *,
    objective: str,
    step: float | None,
    rtol: float | None,
) -> PooledSetup:
    """Check the arguments of a `fit` of several data sets, and join them."""
    objective = checked_objective(objective)
    places = read_places(models, observed, estimate, objective, step=step, rtol=rtol)
    hierarchy = hierarchy_of(places)
    setups = [_on_common_scale(place.setup, hierarchy) for place in places.values()]
    for setup in setups:
        _require_data_for_noise(setup, hierarchy)
    if objective != Objective.POSTERIOR:
        _require_data_without_priors(setups, hierarchy)
    return PooledSetup(tuple(places), tuple(_with_first_steps(setups)), hierarchy, objective)
