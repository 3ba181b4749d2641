"""Whether an estimate can be trusted and, if not, why."""

import enum
from dataclasses import dataclass, field


class Convergence(enum.StrEnum):
    CONVERGED = "converged"
    NOT_CONVERGED = "not converged"
    FAILED = "failed"


def convergence_status(converged: bool) -> str:
    """The plain word that a result shows."""
    return str(Convergence.CONVERGED if converged else Convergence.NOT_CONVERGED)


class Reason(enum.Enum):
    """What can be wrong with a fit, or with a posterior's draws."""

    MODE_NOT_FOUND = enum.auto()
    EXPECTED_ZERO = enum.auto()
    RIVAL_MODES = enum.auto()
    NOT_PEAKED = enum.auto()
    SOLVER_FAILURES = enum.auto()
    SOLVES_DIFFER = enum.auto()
    SOLVE_UNCONFIRMED = enum.auto()
    NEGATIVE_COMPARTMENT = enum.auto()
    HIGH_RHAT = enum.auto()
    LOW_BULK_ESS = enum.auto()
    LOW_TAIL_ESS = enum.auto()
    DIVERGENCES = enum.auto()
    LOW_EBFMI = enum.auto()
    MAX_TREE_DEPTH = enum.auto()


@dataclass(frozen=True)
class Concern:
    """Code acts on the `reason`; the `text` is for people alone."""

    reason: Reason
    text: str
    is_fault: bool = True  # whether it is grave enough to make the status "not converged"


@dataclass(frozen=True)
class Diagnostics:
    """What is None does not apply: a Laplace approximation has no chains."""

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
