"""The basic reproduction number of any model, by the next-generation matrix.

The method is that of van den Driessche and Watmough (2002), with the matrices F and V taken from
the flows by automatic differentiation.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.autonomous import AutonomousSystem, freeze
from tbjax.analysis.reproduction.disease_free import disease_free_state
from tbjax.analysis.reproduction.seed_check import frozen_path, require_seed_follows
from tbjax.analysis.time_dependence import frozen_notes
from tbjax.core.drift import walks_of
from tbjax.core.equations.dynamics import Dynamics
from tbjax.core.model import Model
from tbjax.errors import ComputationError, InputError, TbjaxWarning
from tbjax.solvers.checks.plausibility import check_values
from tbjax.solvers.steady_state import Steady
from tbjax.xla.quick_jit import nestable_jit
from tbjax.xla.tracing import is_traced, now

if TYPE_CHECKING:
    import pandas as pd

UNIQUE, NOT_UNIQUE, NOT_STEADY = "unique", "not unique", "not steady"  # a disease-free state
AT_THRESHOLD = 1e-9  # an R0 this near to 1 cannot be told from it

_SQUARINGS = 48  # the error falls as 2 to the minus this, which is near roundoff
_ROUNDOFF = 1e-13  # of the terms that cancel in an entry of a Jacobian
_NEGATIVE_STAY = 1e-9  # of the longest stay in a compartment: more than roundoff can explain


def spectral_radius(matrix: jax.Array) -> jax.Array:
    """The largest modulus of a matrix's eigenvalues, by repeated squaring (Gelfand's formula).
    Unlike an eigenvalue routine it has derivatives of every order, also where two eigenvalues
    tie."""

    def normalised(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
        squares = jnp.sum(matrix**2)
        norm = jnp.sqrt(jnp.where(squares == 0, 1.0, squares))
        return matrix / norm, jnp.log(norm)

    def square(matrix: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        return normalised(matrix @ matrix)

    first, size = normalised(matrix)
    last, sizes = jax.lax.scan(square, first, length=_SQUARINGS)
    radius = jnp.exp(size + sizes @ 0.5 ** np.arange(1, _SQUARINGS + 1))
    # Where no chain of infection goes on, the trace is zero as well, and has the right slope.
    return jnp.where(jnp.all(last == 0), jnp.trace(matrix), radius)


class Generations(NamedTuple):
    """What `next_generation` finds, as arrays."""

    r0: jax.Array  # NaN if there is a fault
    state: jax.Array
    new_infections: jax.Array
    transitions: jax.Array
    steady: jax.Array
    conserved: jax.Array  # how many sums of the disease-free state were taken from the start
    invadable: jax.Array  # whether another infection, absent from the start, would spread there
    imports: jax.Array
    hidden: jax.Array  # for each entry of the state, whether it holds infection undeclared
    unmarked: jax.Array  # whether infection multiplies through flows not marked as new
    lift: jax.Array  # by which each entry was raised for the derivatives
    low_threshold: jax.Array  # whether a flow changes form at about one infected person


def linearise(autonomous: AutonomousSystem, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The Jacobians at `x` of the change due to new infections, and of the whole change."""

    def changes(x: jax.Array, past: jax.Array | None = None) -> tuple[jax.Array, jax.Array]:
        rates = autonomous.rates(x, past)
        return autonomous.new_infections(rates), autonomous.total(rates)

    new, whole = jax.jacfwd(changes)(x)
    if not autonomous.system.delays:
        return new, whole
    # Where all who enter leave after a fixed delay, a row cancels. Its level is then the inflow
    # times the delay, and that relation takes the row's place.
    lagged = jax.jacfwd(changes, 1)(x, autonomous.present(x))
    new_wait, wait = (-jnp.einsum("idj,d->ij", part, autonomous.delays) for part in lagged)
    cancels = (jnp.abs(whole).max(1) <= _ROUNDOFF * jnp.abs(lagged[1]).max((1, 2)))[:, None]
    return jnp.where(cancels, new_wait, new), jnp.where(cancels, wait - jnp.eye(len(x)), whole)


def hidden_infection(
    autonomous: AutonomousSystem, x: jax.Array, new: jax.Array, whole: jax.Array
) -> jax.Array:
    """Entries outside `infected` that infection reaches, and that feed back into it."""
    infected = autonomous.infected
    linked = (whole != 0).astype(float) + jnp.eye(len(x))

    def spread(_: int, reached: jax.Array) -> jax.Array:
        return jnp.minimum(linked @ reached, 1.0)

    reached = jax.lax.fori_loop(0, len(x), spread, jnp.asarray(infected, dtype=float))
    # A susceptible class is reached too, but it feeds infection only as a factor of the infected.
    size = jnp.max(jnp.abs(whole[np.ix_(infected, infected)]))
    error = _ROUNDOFF + 0.01 * autonomous.lift.max() / jnp.maximum(jnp.abs(x).sum(), 1e-300)
    feeds = jnp.any(jnp.abs(whole[infected]) + jnp.abs(new[infected]) > error * size, axis=0)
    return (reached > 0) & feeds & ~infected


@nestable_jit
def generations(dynamics: Dynamics, infected: tuple[str, ...], start: Any, at: Any) -> Generations:
    """R0 and its parts, for use inside compiled code."""
    autonomous = freeze(dynamics, infected, at)
    disease_free = disease_free_state(autonomous, dynamics, start)
    near = autonomous.near(disease_free.state)
    return from_jacobians(near, disease_free, *linearise(near, disease_free.state))


def from_jacobians(
    autonomous: AutonomousSystem, disease_free: Steady, new: jax.Array, whole: jax.Array
) -> Generations:
    """`new` and `whole` are those of `linearise`."""
    x, steady, conserved, invadable = disease_free
    block = np.ix_(autonomous.infected, autonomous.infected)
    new_infections = new[block]  # F
    transitions = new_infections - whole[block]  # V
    stay = jnp.linalg.inv(transitions)  # the time spent in each compartment, by point of entry
    radius = spectral_radius(new_infections @ stay)

    hidden = hidden_infection(autonomous, *jax.lax.stop_gradient((x, new, whole)))
    unmarked = jnp.min(stay) < -_NEGATIVE_STAY * jnp.max(jnp.abs(stay))
    fault = hidden.any() | unmarked
    lifts = autonomous.lifts
    return Generations(
        r0=radius * jnp.where(fault | ~jnp.isfinite(stay).all(), jnp.nan, 1.0),
        state=x,
        new_infections=new_infections,
        transitions=transitions,
        steady=steady,
        conserved=conserved,
        invadable=invadable,
        imports=autonomous.imports(x),
        hidden=hidden,
        unmarked=unmarked,
        lift=autonomous.lift,
        low_threshold=jnp.asarray(lifts is not None and lifts.has_low_threshold),
    )


@dataclass(frozen=True, repr=False)
class NextGeneration:
    """R0 with what it was computed from. `matrix[i, j]` is the number of new infections in
    `labels[i]` caused by one person who enters `labels[j]`."""

    r0: float
    at: float | None  # the date at which parameters were frozen, if any vary
    disease_free: dict[str, np.ndarray]
    labels: tuple[str, ...]
    matrix: np.ndarray
    new_infections: np.ndarray
    transitions: np.ndarray
    status: str  # "unique", "not unique" or "not steady", of the disease-free state
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        date = "" if self.at is None else f" at {self.at:g}"
        return "\n".join([f"R0 = {self.r0:.7g}{date}", *self.warnings])

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.matrix, index=list(self.labels), columns=list(self.labels))


_NO_STEADY_STATE = (
    "Without infection the population grows or dies out, or another infection in it never "
    "settles, so there is no disease-free steady state or cycle. R0 is that of the initial "
    "population, taken as uninfected."
)
_OTHER_INFECTION_ABSENT = (
    "Something that the initial state lacks, such as another infection, would spread if it were "
    "seeded. R0 is that without it. To count it, put some in the initial state."
)
_LOW_THRESHOLD = (
    "A flow changes its form at about one infected person, or fewer. R0 is that of a seed smaller "
    "still. If that threshold only guards against zero, make it 1e-9."
)
_PEOPLE_CONSERVED = (
    "The disease-free state is not unique, because the model conserves people. The whole initial "
    "population is taken as uninfected."
)


def require_infection(model: Model) -> None:
    """Refuse a model that does not say what R0 needs to know."""
    if not model.infected:
        raise InputError(f"R0 needs the infected compartments of {model.name!r}: give `infected`.")
    marked = {name: flow for name, flow in model.flows.items() if flow.new_infection}
    if not marked:
        raise InputError(
            f"R0 needs the new infections of {model.name!r}: mark their flows with "
            "new_infection=True (for a wrapped vector field, name them in `flows`)."
        )
    for name, flow in marked.items():
        leaving = model.delays and flow.source in model.infected  # after a fixed time infected
        if flow.target is not None and flow.target not in model.infected and not leaving:
            raise InputError(
                f"The new infections {name!r} enter {flow.target!r}, so R0 would be wrong "
                "without it. Add it to `infected` or, if it holds another infection, such as HIV, "
                "take off the flow's mark."
            )


def checked_generations(model: Model, at: Any) -> Generations:
    """`generations`, with its faults raised as errors unless the values are traced."""
    require_infection(model)
    dynamics = model.dynamics()
    date = model.date(at)
    check_values(model, dynamics, date)
    found = generations(dynamics, model.infected, jnp.asarray(model.date()), jnp.asarray(date))
    if not is_traced((found.hidden, found.unmarked)):
        require_sound(model, found)
    if not is_traced((found, dynamics, date)):
        check_by_seed(model, dynamics, jax.device_get(found), date)
    return found


def check_by_seed(model: Model, dynamics: Dynamics, found: Generations, at: float) -> None:
    now(lambda: require_seed_follows(model, dynamics, frozen_path(model, dynamics, found, at)))


def require_sound(model: Model, found: Generations) -> Generations:
    if np.any(np.asarray(found.hidden)):
        name = model.system.owners[int(np.argmax(found.hidden))]
        raise InputError(
            f"R0 would be wrong: infection returns from {name!r}, which is not in `infected`. Add "
            "it there or, if that flow comes from outside, mark it imported=True."
        )
    if found.unmarked:
        raise InputError(
            "R0 would be wrong: infection multiplies through a flow that is not marked as new "
            "infection. Mark with new_infection=True every flow that the force of infection "
            "drives, delayed ones too."
        )
    if not is_traced(found.r0) and not np.isfinite(found.r0):
        raise ComputationError(
            f"R0 of {model.name!r} is not finite: either nobody ever leaves an infected "
            "compartment, or a flow is NaN at the disease-free state."
        )
    return found


def disease_free_warnings(found: Generations) -> list[str]:
    """Why the disease-free state, or the seed, may not be the one that the user has in mind."""
    seed = [_LOW_THRESHOLD] if found.low_threshold else []
    if not found.steady:
        return [_NO_STEADY_STATE, *seed]
    return [_OTHER_INFECTION_ABSENT, *seed] if found.invadable else seed


def caveats(model: Model, found: Generations, at: Any, period: Any = None) -> tuple[str, ...]:
    """What had to be assumed to find R0."""
    notes = disease_free_warnings(found)
    if found.steady and found.conserved:
        notes.append(_PEOPLE_CONSERVED)
    if found.imports:
        notes.append("Imported infection is left out.")
    if period is None:
        notes += frozen_notes(model, at)
    elif any(walks_of(model)):
        notes.append(f"Parameters that drift keep their values of {model.date(at):g}.")
    return tuple(notes)


def warn_of_disease_free_state(model: Model, found: Generations) -> None:
    """Warn if the disease-free state is in doubt, for a function that gives bare numbers."""
    if is_traced((found.steady, found.invadable, found.low_threshold)):
        return
    if np.any(found.low_threshold):
        warnings.warn(_LOW_THRESHOLD, TbjaxWarning, stacklevel=3)
    unsteady = ~np.asarray(found.steady)
    if unsteady.any():
        share = f"For {unsteady.sum()} of {unsteady.size} draws: " if unsteady.ndim else ""
        warnings.warn(share + _NO_STEADY_STATE, TbjaxWarning, stacklevel=3)
    if model.varies and np.any(found.invadable):  # it may well be seeded at another date
        warnings.warn(_OTHER_INFECTION_ABSENT, TbjaxWarning, stacklevel=3)


def next_generation(
    model: Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    preset: str | None = None,
    at: float | None = None,
) -> NextGeneration:
    """R0 with its disease-free state, its matrices and what had to be assumed. See `r0`."""
    model = model.replace(preset=preset, parameters=parameters, initial=initial)
    found = jax.device_get(checked_generations(model, at))
    if not found.steady:
        status = NOT_STEADY
    elif found.conserved:
        status = NOT_UNIQUE
    else:
        status = UNIQUE
    system = model.system
    entries = zip(system.labels, system.owners, strict=True)
    return NextGeneration(
        r0=float(found.r0),
        at=model.date(at) if model.varies else None,
        disease_free=dict(system.unflatten(found.state)),
        labels=tuple(label for label, owner in entries if owner in model.infected),
        matrix=found.new_infections @ np.linalg.inv(found.transitions),
        new_infections=found.new_infections,
        transitions=found.transitions,
        status=status,
        warnings=caveats(model, found, at),
    )
