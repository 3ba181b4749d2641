"""Random keys for the sampler: SplitMix64 (Steele, Lea and Flood, 2014).

NUTS draws a few numbers at every leapfrog step. JAX's default generator makes a loop of each draw,
and those loops take a third of the time of compiling a sampler for a small model.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.random import define_prng_impl

_GOLDEN = 0x9E3779B97F4A7C15


def _mixed(state: jax.Array, counts: Any) -> jax.Array:
    """The generator's outputs number `counts`, from the state in a key's two words."""
    low, high = state.astype(jnp.uint64)
    z = (high << 32 | low) + counts * np.uint64(_GOLDEN)
    z = (z ^ z >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> 27) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> 31


def _outputs(state: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return _mixed(state, np.arange(1, 1 + math.prod(shape), dtype=np.uint64).reshape(shape))


def _words(numbers: jax.Array) -> jax.Array:
    numbers = numbers.astype(jnp.uint64)
    return jnp.stack([numbers, numbers >> 32], axis=-1).astype(jnp.uint32)


SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=_words,
    split=lambda state, shape: _words(_outputs(state, shape)),
    random_bits=lambda state, bits, shape: (_outputs(state, shape) >> 64 - bits).astype(
        f"uint{bits}"
    ),
    fold_in=lambda state, data: _words(_mixed(state, ~data.astype(jnp.uint64))),
    name="splitmix64",
    tag="mix",
)
