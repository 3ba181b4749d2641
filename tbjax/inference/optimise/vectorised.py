"""Many descents at once: vectorised in chunks of one size, and sharded over devices."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from tbjax.errors import TbjaxError
from tbjax.inference.optimise.levenberg_marquardt import Descent, State, descend, first_state
from tbjax.inference.optimise.multistart import Search, first_points, ranked, search, step_counts
from tbjax.inference.problem.calibration import FORWARD_MODE_LIMIT, Calibration
from tbjax.inference.problem.setup import Setup
from tbjax.runtime.chunks import in_chunks
from tbjax.xla.quick_jit import QuickJit

# Descents on each device at a time, by whether the problem is large. Memory grows with them.
_LANES = {False: 512, True: 4}
_FEW_LANES = 64
_FIRST_PAUSE = 12


def _advance(shared: Any, devices: tuple[Any, ...], steps: Any, own: Any, states: State) -> State:
    arrays, static = eqx.partition((shared, steps), eqx.is_array)

    def one(arrays: Any, own: Any, state: State) -> State:
        shared, steps = eqx.combine(arrays, static)
        return descend(eqx.combine(own, shared), state, *steps)

    each = jax.vmap(one, (None, 0, 0))
    if len(devices) > 1:  # each device then leaves its loop when its own descents are done
        split, mesh = PartitionSpec("lanes"), Mesh(np.array(devices), ("lanes",))
        specs = PartitionSpec(), split, split
        each = jax.shard_map(each, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return each(arrays, own, states)


_advance_all = QuickJit(_advance, wide=True)


def descend_many(
    shared: Calibration, own: Calibration, origins: np.ndarray, devices: tuple[Any, ...]
) -> Descent:
    """`origins` has the shape (data set, start, unknown), and so begins each array of the result.
    `own` holds the arrays that differ, with a row for each data set, and `shared` all the rest.

    Lanes wait for their slowest, so they pause now and then, and the unfinished are packed anew.
    """
    count, starts, unknowns = origins.shape
    adam_steps, max_steps = step_counts(explore=starts > 1)
    size = _LANES[unknowns > FORWARD_MODE_LIMIT]
    size = len(devices) * (size if count * starts >= size else min(size, _FEW_LANES))
    advance, pause = _advance_all.given(shared, devices), _FIRST_PAUSE
    first = first_state(eqx.combine(own, shared), origins.reshape(-1, unknowns))
    states = jax.tree.map(np.array, first)

    def chunk(lanes: np.ndarray) -> State:
        with jax.default_device(devices[0]):
            return advance(
                (adam_steps, max_steps, np.asarray(adam_steps + pause)),
                jax.tree.map(lambda column: column[lanes // starts], own),
                jax.tree.map(lambda column: column[lanes], states),
            )

    while (going := np.flatnonzero(~states.done)).size:
        later = in_chunks(chunk, going, size, size)
        for whole, part in zip(*map(jax.tree.leaves, (states, later)), strict=True):
            whole[going] = part
        pause += pause // 2
    return jax.tree.map(lambda x: x.reshape(count, starts, *x.shape[1:]), states.best)


def shape_of(calibration: Calibration) -> Any:
    """Calibrations for which this is equal share compiled code."""
    leaves, structure = jax.tree.flatten(calibration)
    return structure, tuple((x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves)


def searched(setup: Setup, origins: np.ndarray, ends: Descent, seed: int) -> Search:
    """One data set's descents as its search. One that needs a shorter step is repeated alone."""
    each = [jax.tree.map(lambda x, i=i: x[i], ends) for i in range(len(origins))]
    found = ranked(setup, each, origins)
    return search(setup, len(origins), seed) if found.hindered else found.checked()


def search_many(
    setups: Sequence[Setup], starts: int, seeds: Sequence[int], devices: tuple[Any, ...]
) -> list[Search | TbjaxError]:
    """What `search` gives for each setup alone, or the error that it raises."""
    groups, found = defaultdict(list), {}
    for index, setup in enumerate(setups):
        groups[shape_of(setup.calibration)].append(index)
    for members in groups.values():
        first, ends = setups[members[0]].calibration, None
        origins = np.stack([first_points(setups[i], starts, seeds[i]) for i in members])
        # On one CPU, a large model's merged kernel beats any vector of unmerged ones.
        if not (first.is_large and len(devices) == 1 and devices[0].platform == "cpu"):
            arrays = [eqx.filter(setups[i].calibration, eqx.is_array) for i in members]
            own = jax.tree.map(lambda *rows: np.stack(rows), *arrays)
            ends = descend_many(
                eqx.filter(first, eqx.is_array, inverse=True), own, origins, devices
            )
        for row, index in enumerate(members):
            try:
                if ends is None:
                    found[index] = search(setups[index], starts, seeds[index])
                else:
                    own_ends = jax.tree.map(lambda x, row=row: x[row], ends)
                    found[index] = searched(setups[index], origins[row], own_ends, seeds[index])
            except TbjaxError as error:
                found[index] = error  # type: ignore[assignment]
    return [found[index] for index in range(len(setups))]
