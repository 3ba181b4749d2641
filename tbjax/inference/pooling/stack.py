"""Places of one structure, stacked so that one compiled solve is mapped over them all."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from tbjax.errors import InputError
from tbjax.inference.optimise.vectorised import compile_key
from tbjax.inference.pooling.hierarchy import Hierarchy
from tbjax.inference.problem.calibration import Calibration, Evaluation, prior_penalty
from tbjax.inference.problem.naming import listed
from tbjax.inference.problem.setup import Setup
from tbjax.inference.problem.unknowns import Unknowns
from tbjax.runtime.chunks import in_chunks
from tbjax.runtime.record import record, static
from tbjax.xla.quick_jit import QuickJit

_CHUNK, _LARGE_MODEL_CHUNK = 128, 8  # solves at a time
_MOST_STACKS = 8  # each of which compiles the model


@record
class Stack:
    arrays: Calibration  # with a row for each of `places`
    rest: Calibration  # all that is no array
    places: Any
    columns: tuple[int, ...] = static()  # of the hierarchy's `u`, for each entry of their own
    separate: tuple[str, ...] = static()  # the unknowns whose priors count in each place


def separate_priors(unknowns: Unknowns, names: Sequence[str]) -> tuple[Unknowns, np.ndarray]:
    """Those of a place's `unknowns` that are in `names`, and the matrix that picks their `u`."""
    marks = np.repeat([x.name in names for x in unknowns.items], [x.size for x in unknowns.items])
    chosen = Unknowns(tuple(x for x in unknowns.items if x.name in names))
    return chosen, np.eye(unknowns.size)[marks]


@QuickJit
def _evaluate(rest: Calibration, separate: tuple[str, ...], arrays: Any, rows: Any) -> Evaluation:
    def one(arrays: Calibration, u: jax.Array) -> Evaluation:
        calibration = eqx.combine(arrays, rest)
        at = calibration.evaluate(u)
        unknowns, pick = separate_priors(calibration.unknowns, separate)
        penalty, gradient, curvature = prior_penalty(unknowns, pick @ u)
        return at._replace(
            value=at.value + penalty,
            gradient=at.gradient + gradient @ pick,
            curvature=at.curvature + pick.T @ curvature @ pick,
        )

    return jax.vmap(one)(arrays, rows)


def evaluate_stack(stack: Stack, members: np.ndarray, u: np.ndarray) -> Evaluation:
    """The likelihood and separate priors of each of `members` about its row of `u`, which holds
    only its own entries."""
    evaluate = _evaluate.given(stack.rest, stack.separate)
    size = _LARGE_MODEL_CHUNK if stack.rest.has_large_system else _CHUNK

    def chunk(batch: tuple[np.ndarray, np.ndarray]) -> Evaluation:
        return evaluate(jax.tree.map(lambda rows: rows[batch[0]], stack.arrays), batch[1])

    return in_chunks(chunk, (members, u), size, size)


def _columns(hierarchy: Hierarchy, own: Unknowns) -> tuple[int, ...]:
    return tuple(int(i) for x in own.items for i in np.flatnonzero(hierarchy.marks([x.name])))


def stacks_of(
    setups: Sequence[Setup], hierarchy: Hierarchy, separate: tuple[str, ...]
) -> tuple[Stack, ...]:
    groups = defaultdict(list)
    for index, setup in enumerate(setups):
        groups[compile_key(setup.calibration)].append(index)
    if len(groups) > _MOST_STACKS:
        examples = listed(repr(setups[first].place) for first, *_ in groups.values())
        raise InputError(
            f"The data sets have {len(groups)} different structures, as in {examples}, and at most "
            f"{_MOST_STACKS} are compiled. Make their models from one by model.replace(...), give "
            "their schedules as many knots, and give them the same series."
        )

    def stack(members: list[int]) -> Stack:
        first = setups[members[0]].calibration
        arrays = [eqx.filter(setups[i].calibration, eqx.is_array) for i in members]
        return Stack(
            arrays=jax.tree.map(lambda *rows: np.stack(rows), *arrays),
            rest=eqx.filter(first, eqx.is_array, inverse=True),
            places=np.array(members),
            columns=_columns(hierarchy, first.unknowns),
            separate=separate,
        )

    return tuple(map(stack, groups.values()))
