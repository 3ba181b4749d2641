"""The times that a solve lands on."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.runtime.record import record, static
from tbjax.xla.tracing import is_traced

_TRACED_STEPS = 2048  # fixed steps over a span whose length is traced


NO_EVENT = -1


class Firings(NamedTuple):
    times: Any
    events: Any  # the position of each among the model's events, or NO_EVENT


class Segments(NamedTuple):
    nodes: jax.Array  # ascending
    saved: jax.Array  # the node of each requested time
    resets: jax.Array  # for each segment, whether it opens an interval, where counters restart
    events: jax.Array  # for each segment, the event that happens at its start, or NO_EVENT


@record
class TimeGrid:
    """The start, the requested times, the known breaks and, for a fixed step, every step."""

    nodes: Any
    saved: Any
    plain: bool = static()  # whether the nodes are just the requested times

    @classmethod
    def build(cls, start: Any, times: Any, breaks: np.ndarray, step: float | None) -> "TimeGrid":
        if is_traced((start, times)):
            even = jnp.linspace(start, times[-1], _TRACED_STEPS if step else 1)
            extra = jnp.concatenate([even, jnp.clip(breaks, start, times[-1])])
            merged, places = _with_extra_nodes(times, extra)
            return cls(merged, places[: len(times)], plain=False)
        nodes = np.union1d(times, [start, *breaks[(breaks > start) & (breaks < times[-1])]])
        if step is not None and len(nodes) > 1:
            pieces = np.maximum(np.ceil(np.diff(nodes) / step - 1e-9), 1).astype(int)
            within = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
            lengths = np.repeat(np.diff(nodes) / pieces, pieces)
            nodes = np.append(np.repeat(nodes[:-1], pieces) + within * lengths, nodes[-1])
        return cls(nodes, np.searchsorted(nodes, times), plain=np.array_equal(nodes, times))

    def path(self, moving: list[jax.Array], firings: Firings | None = None) -> Segments:
        nodes, saved = jnp.asarray(self.nodes), jnp.asarray(self.saved)
        extras = [*moving, firings.times] if firings else moving
        if extras:
            extra = jnp.concatenate(extras)
            extra = jnp.where(extra < nodes[0], nodes[0], extra)
            nodes, places = _with_extra_nodes(
                nodes, jnp.where(extra >= nodes[-1], nodes[-1], extra)
            )
            saved = places[saved]
        resets = jnp.zeros(len(nodes), dtype=bool).at[saved].set(True)
        events = jnp.full(len(nodes), NO_EVENT)
        if firings:
            events = events.at[places[-len(firings.times) :]].set(firings.events)
        return Segments(nodes, saved, resets[:-1], events[:-1])


def _with_extra_nodes(nodes: Any, extra: Any) -> tuple[jax.Array, jax.Array]:
    """All the nodes in order, and where each of `nodes` and then of `extra` has gone."""
    # On a tie the extra node comes second. The empty segment between the two then carries the
    # derivative with respect to a switch's date, evaluated on the side before the switch.
    everything = jnp.concatenate([nodes, extra])
    order = jnp.argsort(jax.lax.stop_gradient(everything), stable=True)
    return everything[order], jnp.argsort(order)


def inside(t: Any, t0: Any, t1: Any, tick: Any) -> jax.Array:
    """`t`, moved by roundoff into (t0, t1), so that a jump at either end is seen from within."""
    nudged = jnp.minimum(jnp.maximum(t, t0 + tick / 4), t1 - tick / 4)
    return t + jax.lax.stop_gradient(nudged - t)
