"""Running a vectorised function over a batch of any size."""

import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from tbjax.runtime.threads import in_parallel

CHUNK = 2048


def in_chunks(
    function: Callable[[Any], Any], batch: Any, largest: int = CHUNK, smallest: int = 1
) -> Any:
    """`function` over the leading axis of `batch`, as NumPy arrays. Chunks bound the memory, and
    are padded to a power of two so that few sizes are ever compiled."""
    count = len(jax.tree.leaves(batch)[0])
    size = min(largest, max(smallest, 1 << (count - 1).bit_length()))
    joined: list[np.ndarray] = []
    allocating = threading.Lock()

    def chunk(first: int) -> Any:
        rows = np.minimum(np.arange(first, first + size), count - 1)
        result = function(jax.tree.map(lambda x: x[rows], batch))
        leaves, structure = jax.tree.flatten(jax.block_until_ready(result))
        with allocating:
            if not joined:
                joined.extend(np.empty((count, *x.shape[1:]), x.dtype) for x in leaves)
        for whole, part in zip(joined, leaves, strict=True):
            whole[first : first + size] = np.asarray(part)[: count - first]
        return structure

    structures = in_parallel(chunk, range(0, count, size))
    return jax.tree.unflatten(structures[0], joined)
