"""Stepping a model whose flows switch with the state.

A switch is a surface on which a gap, such as `y.I - p.limit`, is zero. Steps stop at it and then
hop across, which lets derivatives follow the shift in the time of the crossing. Where the flows on
both sides point at the surface, the state slides along it under the mixture of them that keeps it
there (Filippov, Differential Equations with Discontinuous Righthand Sides, 1988).

The comparisons in an event's condition are such surfaces too. Once the state is across, the event
happens, and derivatives follow the shift in its time in the same way.

Points here are flat: the time, followed by the state and the counters.
"""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.core.equations.gaps import Gaps
from tbjax.core.values import Values
from tbjax.solvers.steppers.augmented_system import AugmentedSystem
from tbjax.solvers.steppers.diffrax_methods import terms_for
from tbjax.solvers.steppers.time_grid import inside
from tbjax.solvers.steppers.tolerances import eased, error_ratio
from tbjax.solvers.steppers.triggers import Watch, gaps_read, holding, only, triggered

_LEAST_HOP, _MOST_HOP = 1e-9, 1e-5  # of a segment
_LETTING_GO = 1e-6  # of a segment: how closely the end of sliding is found
_ROUNDOFF = 1e-13  # of a gap's terms, which a hop must exceed
_PUSH = 1e-11  # of a gap's terms: how far to either side the flows are tried while sliding
_DRIFT = 1e-5  # of a gap's terms: the furthest that a sliding state may be from its surface
_APPROACH = 0.999  # the share of the way to a surface that one step takes
# So many stairs up, as when people are rounded, a jump is too small to matter to the values. A
# derivative is made of the jumps, however small.
_FINE_STAIRS = 100
_SHORTEST = 1e-14  # of a segment: a step that must be shorter has met a singularity


class Surfaces(eqx.Module):
    """A model's equations and switches, within one segment of time.

    `along` weighs the gaps into one that rises across the surface on which the state slides. It is
    zero when the state does not slide.
    """

    augmented: AugmentedSystem
    t0: Any
    t1: Any
    atol: Any

    def _arguments(self, x: jax.Array) -> tuple[Any, Any]:
        t = inside(x[0], self.t0, self.t1, self.augmented.dynamics.tick)
        return t, self.augmented.leaves(x[1:])

    def plain_slope(self, x: jax.Array) -> jax.Array:
        return jnp.append(1.0, self.augmented.flat(self.augmented.slope(*self._arguments(x))))

    def _time_and_state(self, x: jax.Array) -> tuple[Any, Values]:
        t, z = self._arguments(x)
        return t, self.augmented.dynamics.system.state(z[: self.augmented.size])

    def gaps(self, x: jax.Array) -> Gaps:
        return self.augmented.dynamics.gaps(*self._time_and_state(x))

    def conditions(self, x: jax.Array) -> jax.Array:
        return holding(self.augmented.dynamics, *self._time_and_state(x))

    def after_trigger(self, x: jax.Array, trigger: Any) -> jax.Array:
        due = only(self.augmented.dynamics, trigger)
        z = self.augmented.after_transfers(*self._arguments(x), due)
        return jnp.append(x[0], self.augmented.flat(z))

    def rises(self, x: jax.Array, slope: jax.Array) -> jax.Array:
        """How fast each gap changes."""
        return jax.jvp(lambda x: self.gaps(x).gaps, (x,), (slope,))[1]

    @eqx.filter_jit
    def slope(self, x: jax.Array, along: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The slope, and whether the state does slide."""

        def weighed(x: jax.Array) -> tuple[jax.Array, jax.Array]:
            gaps, sizes, *_ = self.gaps(x)
            gaps, sizes = (jnp.where(along != 0, part, 0.0) for part in (gaps, sizes))
            return along @ gaps, jnp.abs(along) @ sizes

        (gap, size), normal = jax.value_and_grad(weighed, has_aux=True)(x)
        normal = jnp.where(along.any(), normal, 0.0)
        # Fuller compartments take more of the push, so that empty ones stay as they are.
        fixed, scales = jax.lax.stop_gradient((normal.at[0].set(0), jnp.abs(x) + self.atol))
        across = fixed * scales / (fixed**2 @ scales + 1e-300)
        margin = _PUSH * (jnp.abs(fixed) @ scales) + 1e-6 * self.atol * jnp.abs(fixed).sum()
        pushes = jnp.stack([-jnp.maximum(margin + gap, 0), jnp.maximum(margin - gap, 0)])
        below, above = jax.vmap(self.plain_slope)(x + pushes[:, None] * across)

        rise, fall = normal @ below, -(normal @ above)
        opposed = (rise > 0) & (fall > 0)
        share = jnp.where(opposed, rise / jnp.where(opposed, rise + fall, 1.0), rise > 0)
        reach = _DRIFT * (
            size + jnp.abs(fixed) @ scales + (rise + fall) * (self.t1 - self.t0) / 1e3
        )
        return below + share * (above - below), opposed & (jnp.abs(gap) <= reach)

    def drift(self, x: jax.Array, along: jax.Array, slope: jax.Array, time: Any) -> jax.Array:
        """A midpoint step of next to no length, which is right in its first two derivatives."""
        return x + time * self.slope(x + time / 2 * slope, along)[0]


class _Hopped(NamedTuple):
    x: jax.Array
    along: jax.Array
    on_two_surfaces: jax.Array


def _arrival(
    surfaces: Surfaces, x: jax.Array, along: jax.Array, slope: jax.Array, switch: Any
) -> tuple[jax.Array, jax.Array]:
    """`x` carried to the surface of `switch`, on which it all but lies, and the wait for that. The
    wait is zero in value, but not in its derivatives."""
    rise = surfaces.rises(x, slope)[switch]
    rise = jnp.where(rise == 0, 1.0, rise)
    wait = -surfaces.gaps(x).gaps[switch] / rise
    wait = wait - jax.lax.stop_gradient(wait)
    reached = surfaces.drift(x, along, slope, wait)
    left = -surfaces.gaps(reached).gaps[switch] / rise
    left = left - jax.lax.stop_gradient(left)
    return reached + left * slope, wait + left


def _hop(
    surfaces: Surfaces,
    x: jax.Array,
    along: jax.Array,
    slope: jax.Array,
    switch: Any,
    hop: Any,
    of_flows: np.ndarray,
) -> _Hopped:
    """Across the surface of `switch`, which is nearer than the time `hop`. Only the gaps `of_flows`
    change the slope, and only they can hold a sliding state."""
    if not of_flows.any():
        return _Hopped(x + hop * slope, along, jnp.asarray(False))
    before, rises = surfaces.gaps(x).gaps, surfaces.rises(x, slope)
    reached, wait = _arrival(surfaces, x, along, slope, switch)
    crossed = reached + hop * slope

    flipped = jnp.sign(surfaces.gaps(crossed).gaps) != jnp.sign(before)
    flipped &= (along == 0) & of_flows
    onto = jax.lax.stop_gradient(jnp.where(flipped, jnp.sign(rises), 0.0))
    onto = onto / jnp.maximum(flipped.sum(), 1)
    onward, _ = surfaces.slope(crossed, along)
    turns_back = onto @ jnp.where(flipped, surfaces.rises(crossed, onward), 0.0) < 0
    then_along = jnp.where(turns_back, onto, along)
    onward, _ = surfaces.slope(crossed, then_along)
    after = surfaces.drift(crossed, then_along, onward, -wait)
    is_across = jnp.where(jnp.asarray(of_flows)[switch], flipped[switch], flipped.any())
    after = jnp.where(is_across, after, x + hop * slope)
    return _Hopped(after, then_along, turns_back & along.any())


class Crossing(NamedTuple):
    """Progress through a segment; times are shares of it."""

    reached: jax.Array
    z: jax.Array
    along: jax.Array
    wanted: jax.Array
    steps: jax.Array
    stuck: jax.Array  # on two surfaces at once
    watch: Watch | None  # over the triggered events, if there are any

    @property
    def has_failed(self) -> jax.Array:
        return self.stuck if self.watch is None else self.stuck | self.watch.is_endless

    def point(self, surfaces: Surfaces) -> jax.Array:
        return jnp.append(surfaces.t0 + self.reached * (surfaces.t1 - surfaces.t0), self.z)


def _after_opening_events(surfaces: Surfaces, at: Crossing) -> Crossing:
    """With the events triggered by what opens a segment: a dated event, or a jump in time. The
    segment's start carries the derivatives of that date."""
    assert at.watch is not None
    watch, x = triggered(at.watch, at.point(surfaces), surfaces.conditions, surfaces.after_trigger)
    return at._replace(z=x[1:], watch=watch)


def _after_crossing_events(
    surfaces: Surfaces, before: Crossing, slope: jax.Array, at: Crossing, reads: np.ndarray
) -> Crossing:
    """With the events triggered on the way from `before`, where the `slope` was, to `at`.

    Each happens at the time of the crossing that it `reads`, so that two which coincide keep their
    own derivatives. One that another event triggers takes that one's time.
    """
    assert at.watch is not None
    start, end = before.point(surfaces), at.point(surfaces)

    def happen(carry: tuple[Any, ...], trigger: Any) -> tuple[Any, ...]:
        x, along, wait = carry
        crossed = jnp.sign(surfaces.gaps(start).gaps) != jnp.sign(surfaces.gaps(end).gaps)
        crossed &= jnp.asarray(reads)[trigger] & (surfaces.rises(start, slope) != 0)
        own_wait = _arrival(surfaces, start, before.along, slope, jnp.argmax(crossed))[1]
        wait = jnp.where(crossed.any(), own_wait, wait)
        x = surfaces.drift(x, along, surfaces.slope(x, along)[0], wait)
        x, along = surfaces.after_trigger(x, trigger), jnp.zeros_like(along)
        return surfaces.drift(x, along, surfaces.plain_slope(x), -wait), along, wait

    first = end, at.along, jnp.zeros(())
    watch, (x, along, _) = triggered(at.watch, first, lambda c: surfaces.conditions(c[0]), happen)
    return at._replace(z=x[1:], along=along, watch=watch)


def cross_with_switches(
    surfaces: Surfaces,
    first: Crossing,
    method: diffrax.AbstractSolver,
    *,
    rtol: Any,
    floors: jax.Array,
    steps_with_floors: Any,
    longest: Any,
    allowance: Any,
    is_checked: bool,
    differentiating: bool,
) -> Crossing:
    """Unless `is_checked`, steps are the `longest` wherever no surface is near."""
    t0, length = surfaces.t0, surfaces.t1 - surfaces.t0

    def field(s: Any, z: jax.Array, along: jax.Array) -> jax.Array:
        return length * surfaces.slope(jnp.append(t0 + s * length, z), along)[0][1:]

    term = terms_for(method, field)
    reads = gaps_read(surfaces.augmented.dynamics)
    of_flows = reads.sum(axis=0) == 0

    def advance(at: Crossing) -> Crossing:
        x = at.point(surfaces)
        along = jnp.where(surfaces.slope(x, at.along)[1], at.along, 0.0)
        slope, _ = surfaces.slope(x, along)
        (gaps, sizes, stairs, is_staircase), rises = jax.lax.stop_gradient(
            (surfaces.gaps(x), length * surfaces.rises(x, slope))
        )
        watched = (along == 0) & jnp.isfinite(gaps)
        if not differentiating:
            watched &= jnp.abs(stairs) < _FINE_STAIRS
        nearing = watched & (gaps * rises <= 0) & (rises != 0)
        ahead = jnp.where(nearing, -gaps / jnp.where(nearing, rises, 1.0), jnp.inf)
        leaving = watched & is_staircase & ~nearing & (rises != 0)  # one stair, for the next
        ahead = jnp.where(leaving, (1 - jnp.abs(gaps)) / jnp.abs(rises), ahead)
        hops = jnp.clip(_ROUNDOFF * sizes / (jnp.abs(rises) + 1e-300), _LEAST_HOP, _MOST_HOP)
        switch = jnp.argmin(ahead)
        hop = jnp.minimum(2 * hops[switch], 1 - at.reached)
        is_near = ahead[switch] <= hop / 2

        def by_hop() -> Crossing:
            after = _hop(surfaces, x, along, slope, switch, hop * length, of_flows)
            reached = jnp.where(hop < 1 - at.reached, at.reached + hop, 1.0)
            steps = at.steps + 1
            return Crossing(
                reached, after.x[1:], after.along, at.wanted, steps, after.on_two_surfaces, at.watch
            )

        def by_step() -> Crossing:
            free = jnp.minimum(at.wanted, longest)
            size = jnp.minimum(free, jnp.maximum(_APPROACH * ahead[switch], _LEAST_HOP / 2))
            goal = jnp.minimum(at.reached + size, 1.0)
            state = method.init(term, at.reached, goal, at.z, along)
            z, error, *_, result = method.step(term, at.reached, goal, at.z, along, state, True)
            error = error if is_checked and error is not None else jnp.zeros_like(z)
            in_force = eased((floors,), surfaces.atol, at.wanted, steps_with_floors - at.steps)
            in_force = (jnp.where(along.any(), surfaces.atol, in_force[0]),)
            ratio = error_ratio((at.z,), (z,), (error,), rtol, surfaces.atol, in_force)
            ratio = jnp.where(result == diffrax.RESULTS.successful, ratio, jnp.inf)

            taken = goal - at.reached
            end = jnp.append(t0 + goal * length, z)
            beyond = surfaces.gaps(end)
            passed = (gaps * beyond.gaps < 0) | (jnp.abs(beyond.stairs - stairs) > 1)
            overshot = watched & passed & (taken > hops)
            if differentiating:  # where sliding ends the flows only bend, but derivatives jump
                slides = surfaces.slope(jax.lax.stop_gradient(end), along)[1]
                overshot |= along.any() & ~slides & (taken > _LETTING_GO)
            if at.watch is not None:  # a gap that starts at zero, for one, shows no change of sign
                turned = surfaces.conditions(end) != at.watch.held
                overshot |= turned.any() & (taken > _LEAST_HOP)
            accepted = (ratio <= 1) & ~overshot.any()
            factor = jnp.clip(0.9 * ratio ** (-1 / (method.order(term) or 1)), 0.1, 5.0)
            factor = jnp.where(overshot.any(), jnp.minimum(factor, 0.5), factor)
            was_cut_short = accepted & (taken < free / 2)
            wanted = jnp.where(was_cut_short, at.wanted, taken * factor)
            return Crossing(
                reached=jnp.where(accepted, goal, at.reached),
                z=jnp.where(accepted, z, at.z),
                along=along,
                wanted=jax.lax.stop_gradient(wanted),
                steps=at.steps + 1,
                stuck=at.stuck,
                watch=at.watch,
            )

        then = jax.lax.cond(is_near, by_hop, by_step)
        if at.watch is None:
            return then
        return _after_crossing_events(surfaces, at._replace(along=along), slope, then, reads)

    def goes_on(at: Crossing) -> jax.Array:
        may_step = (at.wanted > _SHORTEST) & (at.steps < allowance)
        return (at.reached < 1) & may_step & ~at.has_failed

    if first.watch is not None:
        first = _after_opening_events(surfaces, first)
    return jax.lax.while_loop(goes_on, advance, first)
