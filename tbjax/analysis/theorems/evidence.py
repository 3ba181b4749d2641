"""What the numerical checks of theorems share: their result, and states to try."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from tbjax.analysis.reproduction.next_generation import checked_generations
from tbjax.analysis.time_dependence import frozen_notes
from tbjax.core.equations.system import System
from tbjax.core.model import Model
from tbjax.core.values import Values
from tbjax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Region = Callable[[Values, Values], Any]

PASSED, FAILED, UNDECIDED = "passed", "failed", "undecided"


@dataclass(frozen=True, repr=False)
class Evidence:
    """The outcome of a numerical check. A counterexample refutes a claim; a pass is evidence for
    it, not proof. It is true in an `if` when the check passed."""

    claim: str
    status: str  # "passed", "failed" or "undecided"
    finding: str
    samples: int
    counterexample: dict[str, np.ndarray] | None = None  # a state
    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return self.status == PASSED

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines = [f"{self.claim}: {self.status}. {self.finding}"]
        if self.counterexample is not None:
            levels = (f"{name}={np.sum(v):.7g}" for name, v in self.counterexample.items())
            lines.append(f"Counterexample: {', '.join(levels)}")
        if self.passed:
            lines.append("This is evidence, not proof.")
        return "\n".join([*lines, *self.warnings])

    def to_pandas(self) -> "pd.Series":
        import pandas as pd

        return pd.Series({n: getattr(self, n) for n in ("claim", "status", "finding", "samples")})


def with_frozen_notes(evidence: Evidence, model: Model, at: Any) -> Evidence:
    return replace(evidence, warnings=frozen_notes(model, at))


def retraced(function: Callable[..., Any]) -> Callable[..., Any]:
    """The user's function, to be traced anew: an equilibrium that it refers to may have changed."""
    if not callable(function):
        raise InputError(f"A function of (y, p) is needed here, not {function!r}.")
    return partial(function)


def require_samples(count: int, name: str = "samples") -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"`{name}` must be a positive whole number, not {count!r}.")


def population(model: Model, at: Any) -> float:
    """The size on which to sample: that of the initial or the disease-free state, if larger."""
    size = float(sum(np.abs(level).sum() for level in model.initial.values()))
    if model.infected and any(flow.new_infection for flow in model.flows.values()):
        size = max(size, float(checked_generations(model, at).state.sum()))
    return size or 1.0


def random_states(random: np.random.Generator, count: int, size: int, people: float) -> np.ndarray:
    """Positive states, evenly mixed and lopsided, of up to three times `people`. A third lie just
    under `people`, where regions usually end."""
    shares = np.exp(random.uniform(0.2, 5, (count, 1)) * random.normal(size=(count, size)))
    totals = [
        random.uniform(0, 3, count),
        1 - 10 ** random.uniform(-6, 0, count),
        10 ** random.uniform(-3, 0, count),
    ]
    total = people * np.choose(random.integers(3, size=count), totals)
    return shares * (total / shares.sum(1))[:, None]


def margins(region: Region, system: System, p: Values, x: jax.Array) -> jax.Array:
    """The numbers that `region` gives at a flat state, all non-negative inside it."""
    parts = [
        jnp.ravel(jnp.asarray(part)) for part in jax.tree.leaves(region(system.unflatten(x), p))
    ]
    if not parts or any(part.dtype == bool for part in parts):
        raise InputError(
            "A region must give numbers that are not negative inside it. For `y.S <= limit`, "
            "write `limit - y.S`; for several conditions, give a list."
        )
    return jnp.concatenate(parts).astype(float)


@eqx.filter_jit
def in_region(region: Region, system: System, p: Values, states: Any) -> jax.Array:
    return jax.vmap(lambda x: jnp.all(margins(region, system, p, x) >= 0))(states)


def states_inside(
    region: Region, model: Model, at: Any, draw: Callable[[], np.ndarray]
) -> np.ndarray:
    """As many states in `region` as one `draw` gives, or those that 50 draws do."""
    kept: list[np.ndarray] = []
    for _ in range(50):
        states = draw()
        kept.extend(states[np.asarray(in_region(region, model.system, model.values(at), states))])
        if len(kept) >= len(states):
            break
    if not kept:
        raise InputError(
            "No sampled state lies in the region. It must give numbers that are not negative "
            "inside it, and have some volume: state an equality as two bounds a little apart."
        )
    return np.array(kept[: len(states)])
