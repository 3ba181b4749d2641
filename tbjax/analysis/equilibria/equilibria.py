"""Disease-free and endemic equilibria, and their local stability."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.equilibria.endemic import Balance
from tbjax.analysis.reproduction.next_generation import (
    Generations,
    caveats,
    checked_generations,
    generations,
)
from tbjax.core import assign
from tbjax.core.dependence import flow_reads
from tbjax.core.model import Model
from tbjax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_JUST_BELOW = 0.9999
_ROUNDS = (2, 8)  # batches of starts: always, and at most while the count of states is not right


def verdict(roots: np.ndarray) -> str:
    """One of "stable" and "unstable", or "marginal" where the linearisation cannot tell."""
    if roots.size == 0:
        return "stable"
    if abs(roots[0].real) <= 1e-12 * np.abs(roots).max():
        return "marginal"
    return "stable" if roots[0].real < 0 else "unstable"


@dataclass(frozen=True, repr=False)
class Equilibrium:
    """A steady state. `eigenvalues` come rightmost first, without the zeros of conserved sums;
    for a delay model they are the rightmost characteristic roots."""

    state: dict[str, np.ndarray]
    eigenvalues: np.ndarray
    jacobian: np.ndarray  # with the past held equal to the present
    labels: tuple[str, ...]  # of the Jacobian's rows
    delayed: bool  # whether the linearisation also reads the past
    status: str  # "stable", "unstable" or "marginal"

    @property
    def stable(self) -> bool:
        return self.status == "stable"

    def __repr__(self) -> str:
        levels = ", ".join(f"{name}={np.sum(level):.7g}" for name, level in self.state.items())
        return f"Equilibrium({self.status}, {levels})"

    def to_pandas(self) -> "pd.Series":
        import pandas as pd

        levels = np.hstack(list(self.state.values()))
        return pd.Series(levels[~np.isnan(levels)], index=list(self.labels))


@dataclass(frozen=True, repr=False)
class Equilibria:
    """R0, the disease-free state, and the endemic states from the least infected to the most.

    `status` is "complete" where the states found pass a count that a missed one would fail
    (their indices add up to one), "incomplete" where they do not, and "unchecked" where the
    count does not apply. Two missed states can cancel in it.
    """

    r0: float
    at: float | None
    disease_free: Equilibrium
    endemic: tuple[Equilibrium, ...]
    status: str
    warnings: tuple[str, ...]

    @property
    def bistable(self) -> bool:
        """Whether infection can persist although R0 is below 1."""
        return self.r0 < 1 and bool(self.endemic)

    def __repr__(self) -> str:
        date = "" if self.at is None else f" at {self.at:g}"
        endemic = [f"endemic: {state!r}" for state in self.endemic] or ["no endemic state"]
        lines = [f"R0 = {self.r0:.7g}{date}", f"disease-free: {self.disease_free!r}", *endemic]
        return "\n".join([*lines, *self.warnings])

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        states = {"disease-free": self.disease_free}
        states |= {f"endemic {i + 1}": state for i, state in enumerate(self.endemic)}
        table = pd.DataFrame({name: state.to_pandas() for name, state in states.items()}).T
        table.insert(0, "stability", [s.status for s in states.values()], allow_duplicates=True)
        return table


def _described(balance: Balance, x: np.ndarray, neutral: int | None = None) -> Equilibrium:
    system, linear, roots = (
        balance.model.system,
        balance.linearise(x[None]),
        balance.roots(x, neutral),
    )
    return Equilibrium(
        dict(system.unflatten(balance.whole(x))),
        roots,
        linear.now[0] + linear.lagged[0].sum(0),
        tuple(label for label, live in zip(system.labels, balance.live, strict=True) if live),
        bool(linear.lagged[0][linear.delays[0] > 0].any()),
        verdict(roots),
    )


def _index(balance: Balance, x: np.ndarray, state: Equilibrium) -> int:
    """±1 for a state that no absent strain can invade, and otherwise 0. Over all the equilibria
    of a bounded population these add up to one (Hofbauer, 1990)."""
    absent = np.flatnonzero(balance.infected & (x == 0))
    if absent.size and np.linalg.eigvals(state.jacobian[np.ix_(absent, absent)]).real.max() > 0:
        return 0
    return (-1) ** int(np.sum(state.eigenvalues.real > 0))


def endemic_states(
    balance: Balance, found: Generations
) -> tuple[list[tuple[np.ndarray, Equilibrium]], str]:
    """Each endemic state, flat and described, and the status of the search."""
    # A population that is steady at any size without infection need not be bounded with it.
    bounded = found.steady and found.conserved <= len(balance.conserved)
    flat: list[np.ndarray] = []
    states: list[tuple[np.ndarray, Equilibrium]] = []
    for seed in range(_ROUNDS[1]):
        flat = balance.search(seed, flat)
        states += [(x, _described(balance, x)) for x in flat[len(states) :]]
        marginal = abs(found.r0 - 1) < 1e-9 or any(s.status == "marginal" for _, s in states)
        count = int(found.r0 < 1) + sum(_index(balance, *state) for state in states)
        status = "complete" if count == 1 else "incomplete"
        status = status if bounded and not marginal else "unchecked"
        if seed + 1 >= _ROUNDS[0] and status != "incomplete":
            break
    return sorted(states, key=lambda state: state[0] @ balance.infected), status


def _persists_below_one(balance: Balance, r0: float, at: Any) -> str | None:
    """The transmission parameter, if an endemic state outlasts its being lowered to R0 < 1. That
    is one which every new infection reads, and to which R0 is proportional."""
    model, constants = balance.model, balance.dynamics.constants
    reads = flow_reads(model.system, model.values(at))
    marked = [reads[name].parameters for name, flow in model.flows.items() if flow.new_infection]
    for name in sorted(frozenset(constants.keys()).intersection(*marked)):
        lowered = {name: np.asarray(constants[name] * _JUST_BELOW / r0)}
        dynamics = balance.dynamics.with_values(lowered, {})
        found = generations(dynamics, model.infected, *map(jnp.asarray, balance.dates.tolist()))
        if abs(float(found.r0) - _JUST_BELOW) < 1e-9:
            return name if dataclasses.replace(balance, dynamics=dynamics).search(0, []) else None
    return None


def equilibria(
    model: Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
) -> Equilibria:
    """The disease-free state and every endemic one, stable or not.

    As for `r0`, parameters that vary are frozen at `at` and imported infection is left out.
    Where people are conserved, their number is that of the initial state.
    """
    model = model.replace(preset=preset, parameters=parameters, initial=initial)
    found = jax.device_get(checked_generations(model, at))
    balance = Balance.of(model, at, float(found.state.sum()))
    pairs, status = endemic_states(balance, found)
    endemic = [state for _, state in pairs]
    marginal = [state for state in endemic if state.status == "marginal"]
    if len(marginal) > 2:
        endemic = [
            s for s in endemic if s.status != "marginal" or s is marginal[0] or s is marginal[-1]
        ]
    unread = sorted(set(np.array(model.system.owners)[~balance.live].tolist()))
    backward = endemic and found.r0 >= 1 and _persists_below_one(balance, float(found.r0), at)
    notes = {
        f"R0 < 1 would not mean elimination: with {backward} lowered until R0 is just below 1, an "
        "endemic state remains (a backward bifurcation). tb.bifurcation shows how far to go.": (
            backward
        ),
        "R0 < 1 does not mean elimination here: an endemic state exists as well, as after a "
        "backward bifurcation. A small outbreak dies out, but established infection can persist.": (
            found.r0 < 1 and endemic
        ),
        "No equilibrium is stable, so expect lasting oscillations.": (
            status == "complete" and found.r0 > 1 and not any(s.stable for s in endemic)
        ),
        "The endemic states form a continuum, of which two are shown.": len(marginal) > 2,
        "An endemic state may have been missed, or a compartment may grow without limit.": (
            status == "incomplete"
        ),
        f"No flow depends on {', '.join(unread)}, which endemic states leave out.": (
            unread and endemic
        ),
    }
    free = _described(balance, found.state[balance.live], int(found.conserved))
    free.state.update(model.system.unflatten(found.state))
    return Equilibria(
        float(found.r0),
        model.date(at) if model.varies else None,
        free,
        tuple(endemic),
        status,
        (*(note for note, holds in notes.items() if holds), *caveats(model, found, at)),
    )


def flat_state(model: Model, state: Equilibrium | Mapping[str, Any]) -> np.ndarray:
    """A state that the user gave, as one vector. A tally that was left out is zero."""
    if isinstance(state, Equilibrium):
        state = {name: np.nan_to_num(level) for name, level in state.state.items()}
    levels = assign.levels({}, dict(state), model.system)
    if missing := [n for n in model.compartments if np.isnan(levels.get(n, np.nan)).any()]:
        raise InputError(f"The state needs a level for {', '.join(missing)} too.")
    return np.hstack([levels[name] for name in model.compartments])


def stability(
    model: Model,
    state: Equilibrium | Mapping[str, Any],
    *,
    parameters: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
) -> Equilibrium:
    """The local stability of a steady state that you already have, of any model."""
    model = model.replace(preset=preset, parameters=parameters)
    x = flat_state(model, state)
    balance = Balance.of(model, at, float(np.abs(x).sum()))
    x = x[balance.live]
    linear = balance.linearise(x[None])
    gross = linear.gross[0]
    described = _described(balance, x)
    if (moving := np.abs(linear.field[0]) > 1e-4 * gross + 1e-12 * gross.max()).any():
        entry = int(np.argmax(moving))
        raise InputError(
            f"That is no steady state of {model.name!r}: {described.labels[entry]} changes by "
            f"{linear.field[0, entry]:.4g} a {model.time_unit}. tb.equilibria finds them."
        )
    return described
