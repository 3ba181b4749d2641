"""The status of an estimate, and the diagnostics of a posterior's draws."""

import enum
from dataclasses import dataclass, field

from tbjax.notices import Notice, is_fault


class Convergence(enum.StrEnum):
    CONVERGED = "converged"
    NOT_CONVERGED = "not converged"
    FAILED = "failed"


def convergence_status(converged: bool) -> str:
    """The plain word that a result shows."""
    return str(Convergence.CONVERGED if converged else Convergence.NOT_CONVERGED)


class Checked:
    """A posterior, whose status follows from its concerns."""

    concerns: tuple[Notice, ...]

    @property
    def faults(self) -> tuple[str, ...]:
        """The warnings that make its `status` "not converged"."""
        return tuple(filter(is_fault, self.concerns))

    @property
    def converged(self) -> bool:
        return not self.faults

    @property
    def status(self) -> str:
        return convergence_status(self.converged)


@dataclass(frozen=True)
class Diagnostics:
    """How well a posterior was sampled. What is None does not apply: a Laplace approximation has no
    chains."""

    max_rhat: float | None = None
    min_ess: float | None = None
    divergences: int | None = None
    solver_failures: int = 0  # points rejected because the solve failed, after warm-up
    warmup_solver_failures: int = 0
    execution: str = ""  # how the chains were run
    rhat: dict[str, float] = field(default_factory=dict)
    ess: dict[str, float] = field(default_factory=dict)
    min_tail_ess: float | None = None
    tail_ess: dict[str, float] = field(default_factory=dict)
    min_ebfmi: float | None = None  # of any chain
    max_tree_depth_hits: int | None = None  # draws whose trajectory was cut short
