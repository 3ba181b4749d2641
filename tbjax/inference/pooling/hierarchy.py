"""How the unknowns of all places hang together.

Each place has a vector `u` with every unknown that any place has. The hyperparameters `h` are the
shared unknowns, then the populations' means, then their spreads. A place's `effects` are how far
its pooled entries of `u` lie from their means, and its separate entries as they are.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from tbjax.core.model import Model
from tbjax.core.parameter import RATE
from tbjax.errors import InputError
from tbjax.inference.pooling.places import Place, Sharing
from tbjax.inference.priors.pooled import Pooled, Separate
from tbjax.inference.problem.calibration import prior_penalty
from tbjax.inference.problem.naming import entries
from tbjax.inference.problem.unknowns import Role, Unknown, Unknowns
from tbjax.runtime.chunks import in_chunks
from tbjax.runtime.record import record, static
from tbjax.xla.quick_jit import QuickJit

MEAN, SPREAD = "_mean", "_spread"  # after the name of what is pooled
_CHUNK = 64
_WORDS = {type(None): "shared", Pooled: "pooled", Separate: "separate"}


class HyperTerms(NamedTuple):
    """What follows from the hyperparameters alone."""

    penalty: Any  # their priors' negative log density
    gradient: Any
    curvature: Any
    precision: Any  # of each effect in its population; zero if it is separate
    slopes: Any  # of the precision's logarithm: (effect, hyperparameter)


@record
class Hierarchy:
    unknowns: Unknowns  # those of a place, in the order of `u`
    hyper: Unknowns
    fixed_spreads: dict[str, Any]
    shared: tuple[str, ...] = static()
    pooled: tuple[str, ...] = static()

    def marks(self, names: Any) -> np.ndarray:
        """Which entries of `u` belong to the unknowns in `names`."""
        items = self.unknowns.items
        return np.repeat([x.name in names for x in items], [x.size for x in items])

    @property
    def separate(self) -> tuple[str, ...]:
        common = (*self.shared, *self.pooled)
        return tuple(x.name for x in self.unknowns.items if x.name not in common)

    @property
    def local(self) -> np.ndarray:
        """The entry of `u` for each effect."""
        return np.flatnonzero(~self.marks(self.shared))

    @property
    def is_pooled(self) -> np.ndarray:
        """For each effect."""
        return self.marks(self.pooled)[self.local]

    @property
    def placement(self) -> np.ndarray:
        """The matrix that takes `h` to the `u` of a place without effects."""
        rows = np.concatenate([np.flatnonzero(self.marks(x)) for x in (self.shared, self.pooled)])
        matrix = np.zeros((self.unknowns.size, self.hyper.size))
        matrix[rows, np.arange(len(rows))] = 1.0
        return matrix

    def at(self, h: Any, effects: Any) -> Any:
        """`u`. The leading axes of the two broadcast together."""
        return h @ self.placement.T + effects @ np.eye(self.unknowns.size)[self.local]

    def precision(self, h: jax.Array) -> jax.Array:
        spreads = self.hyper.constrain(h) | self.fixed_spreads
        parts = [
            jnp.ravel((x.scale / spreads[x.name + SPREAD]) ** 2)
            if x.name in self.pooled
            else jnp.zeros(x.size)
            for x in self.unknowns.items
        ]
        return jnp.concatenate(parts)[self.local]

    def log_precision(self, h: jax.Array) -> jax.Array:
        """Zero for a separate effect."""
        return jnp.log(jnp.where(self.is_pooled, self.precision(h), 1.0))

    def terms(self, rows: np.ndarray) -> HyperTerms:
        """For each row of `h`."""
        return in_chunks(_terms.given(self), rows, _CHUNK, _CHUNK)

    def hyper_labels(self, model: Model) -> dict[str, str]:
        """For each entry of `h`, its name and that of the unknown that it is part of."""
        estimated = {x.name for x in self.hyper.items}
        return {
            label + suffix: x.name + suffix
            for names, suffix in ((self.shared, ""), (self.pooled, MEAN), (self.pooled, SPREAD))
            for x in self.unknowns.items
            if x.name in names and x.name + suffix in estimated
            for label in entries(model, {x.name: np.zeros(x.shape)})
        }


@QuickJit
def _terms(hierarchy: Hierarchy, rows: jax.Array) -> HyperTerms:
    def one(h: jax.Array) -> HyperTerms:
        slopes = jax.jacfwd(hierarchy.log_precision)(h)
        return HyperTerms(*prior_penalty(hierarchy.hyper, h), hierarchy.precision(h), slopes)

    return jax.vmap(one)(rows)


def are_equal(first: Any, second: Any) -> bool:
    """Whether two pytrees have one structure and the same numbers."""
    structures = {jax.tree.structure(first), jax.tree.structure(second)}
    return len(structures) == 1 and all(map(np.array_equal, *map(jax.tree.leaves, (first, second))))


def _spread(item: Unknown, pooled: Pooled) -> Unknown | np.ndarray:
    """The unknown that holds the spread of `item`, or its fixed value."""
    prior = pooled.spread
    if prior is None:
        prior = dist.HalfNormal(1.0 if any(item.sides) else item.scale)
    if not isinstance(prior, dist.Distribution):
        return np.asarray(float(prior))
    return Unknown.declare(item.name + SPREAD, Role.LINKED, item.shape, prior, RATE)


def _require_alike(
    name: str, first: tuple[Any, Unknown, Sharing], other: tuple[Any, Unknown, Sharing]
) -> None:
    (key, item, sharing), (other_key, other_item, other_sharing) = first, other
    word, other_word = _WORDS[type(sharing)], _WORDS[type(other_sharing)]
    if word != other_word:
        raise InputError(f"{name!r} is {word} in {key!r}, but {other_word} in {other_key!r}.")
    if item.shape != other_item.shape:
        raise InputError(f"{name!r} has one shape in {key!r}, and another in {other_key!r}.")
    if isinstance(sharing, Separate):
        return
    same = are_equal(*((x.prior_tree, x.lower, x.upper) for x in (item, other_item)))
    if isinstance(sharing, Pooled) and isinstance(other_sharing, Pooled):
        same = same and are_equal(_spread(item, sharing), _spread(item, other_sharing))
    if not same:
        raise InputError(
            f"{name!r} is {word}, but its prior or its bounds differ between {key!r} and "
            f"{other_key!r}. Give both the same prior, or make it tb.Separate."
        )


def hierarchy_of(places: Mapping[Any, Place]) -> Hierarchy:
    """The hierarchy that the places declare, which must agree on all that is not separate."""
    users: dict[str, list[tuple[Any, Unknown, Sharing]]] = {}
    for key, (setup, sharing) in places.items():
        for item in setup.unknowns.items:
            users.setdefault(item.name, []).append((key, item, sharing[item.name]))

    shared, pooled, spreads = [], [], {}
    for name, (first, *others) in users.items():
        for other in others:
            _require_alike(name, first, other)
        key, item, how = first
        if how is None:
            shared.append(item)
        elif isinstance(how, Pooled):
            if not others:
                raise InputError(f"Only {key!r} has {name!r}, and pooling needs two data sets.")
            if taken := [name + x for x in (MEAN, SPREAD) if name + x in users]:
                raise InputError(f"Pooling {name!r} needs the name {taken[0]!r}, which is taken.")
            pooled.append(item)
            spreads[name + SPREAD] = _spread(item, how)

    means = [dataclasses.replace(item, name=item.name + MEAN) for item in pooled]
    estimated = Unknowns.standardise([x for x in spreads.values() if isinstance(x, Unknown)], {})
    return Hierarchy(
        unknowns=Unknowns(tuple(first[1] for first, *_ in users.values())),
        hyper=Unknowns((*shared, *means, *estimated.items)),
        fixed_spreads={name: x for name, x in spreads.items() if not isinstance(x, Unknown)},
        shared=tuple(item.name for item in shared),
        pooled=tuple(item.name for item in pooled),
    )
