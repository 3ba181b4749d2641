"""Running a vectorised function over a batch of any size."""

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

    def chunk(first: int) -> Any:
        rows = np.minimum(np.arange(first, first + size), count - 1)
        return jax.tree.flatten(
            jax.block_until_ready(function(jax.tree.map(lambda x: x[rows], batch)))
        )

    leaves, structures = zip(*in_parallel(chunk, range(0, count, size)), strict=True)
    joined = [np.concatenate(parts)[:count] for parts in zip(*leaves, strict=True)]
    return jax.tree.unflatten(structures[0], joined)
