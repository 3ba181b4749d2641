"""Random numbers, one at a time, from a stream that each run carries.

`jax.random` seeds the streams. It is made for large arrays, and one number from it costs many times
a whole event of a small model. Its Poisson numbers are also made in float32.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

COUNTLESS = 1e30  # so many trials that a binomial number is Poisson's, to roundoff

_M1, _M2 = np.uint64(2**32 - 209), np.uint64(2**32 - 22853)
_LEAST_FOR_REJECTION = 10.0  # of a mean


class Stream(NamedTuple):
    """L'Ecuyer's generator MRG32k3a (1999): the last three terms of two recurrences."""

    first: tuple[Any, Any, Any]
    second: tuple[Any, Any, Any]

    @classmethod
    def seeded(cls, key: jax.Array) -> "Stream":
        a, b, c, d, e, f = 1 + jax.random.bits(key, (6,), jnp.uint64) % (_M2 - np.uint64(1))
        return cls((a, b, c), (d, e, f))


def uniform(stream: Stream) -> tuple[Stream, jax.Array]:
    """A number strictly between 0 and 1."""
    (a, b, c), (d, e, f) = stream
    first = jax.lax.rem(1403580 * b + 810728 * (_M1 - a), _M1)
    second = jax.lax.rem(527612 * f + 1370589 * (_M2 - d), _M2)
    difference = jnp.where(first > second, first, first + _M1) - second
    return Stream((b, c, first), (e, f, second)), difference.astype(int) * (1 / (float(_M1) + 1))


def _by_inversion(stream: Stream, n: Any, p: Any) -> tuple[Stream, jax.Array]:
    """A binomial number of small mean, by adding up the probabilities of 0, 1, 2 and so on."""
    stream, u = uniform(stream)
    odds = p / (1 - p)

    def add_next(carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        k, probability, total = carry
        probability *= odds * (n - k) / (k + 1)
        return k + 1, probability, total + probability

    none = jnp.exp(n * jnp.log1p(-p))
    k, *_ = jax.lax.while_loop(lambda c: (c[2] < u) & (c[0] < n), add_next, (0.0, none, none))
    return stream, jnp.asarray(k)


def _log_factorial_ratio(base: Any, more: Any) -> jax.Array:
    """The logarithm of (base + more)! / base!, by Stirling's series. Unlike a difference of log
    gammas, it keeps its digits however large `base` is."""

    def tail(k: Any) -> Any:
        return (1 / 12 - (1 / 360 - 1 / 1260 / (k + 1) ** 2) / (k + 1) ** 2) / (k + 1)

    leading = (base + more + 0.5) * jnp.log1p(more / (base + 1)) + more * (jnp.log(base + 1) - 1)
    return leading + tail(base + more) - tail(base)


def _by_rejection(stream: Stream, n: Any, p: Any, is_wanted: Any) -> tuple[Stream, jax.Array]:
    """A binomial number of large mean, by Hörmann's transformed rejection, BTRS (1993)."""

    def attempt(carry: tuple[Stream, Any, Any]) -> tuple[Stream, Any, Any]:
        spread = jnp.sqrt(n * p * (1 - p))
        b = 1.15 + 2.53 * spread
        a = -0.0873 + 0.0248 * b + 0.01 * p
        stream, u = uniform(carry[0])
        stream, v = uniform(stream)
        margin = 0.5 - jnp.abs(u - 0.5)
        k = jnp.floor((2 * a / margin + b) * (u - 0.5) + n * p + 0.5)
        mode = jnp.floor((n + 1) * p)
        log_ratio = (
            (k - mode) * jnp.log(p / (1 - p))
            - _log_factorial_ratio(mode, k - mode)
            - _log_factorial_ratio(n - mode, mode - k)
        )
        height = v * (2.83 + 5.1 / b) * spread / (a / margin**2 + b)
        return stream, k, ~((k >= 0) & (k <= n) & (jnp.log(height) <= log_ratio))

    stream, k, _ = jax.lax.while_loop(lambda c: c[2], attempt, (stream, jnp.zeros(()), is_wanted))
    return stream, k


def binomial(stream: Stream, n: Any, p: Any) -> tuple[Stream, jax.Array]:
    """The successes in `n` trials of chance `p`. Both must be finite."""
    rarer = jnp.minimum(p, 1 - p)
    is_large = n * rarer >= _LEAST_FOR_REJECTION
    stream, few = _by_inversion(stream, jnp.where(is_large, 0.0, n), rarer)
    stream, many = _by_rejection(stream, n, rarer, is_large)
    return stream, jnp.where(p > 0.5, n - (few + many), few + many)
