"""Whether Markov chains can be trusted.

To add a check, name its `Reason`, write a function like these and list it in `_CHECKS`.
"""

from tbjax.inference.convergence import Concern, Diagnostics, Reason
from tbjax.inference.mcmc.nuts import Transitions

# The limits of Vehtari and others (2021).
MAX_RHAT = 1.01
MIN_ESS = 400
_GRAVE_DIVERGENCES = 0.01  # as a share of the draws


def _high_rhat(found: Diagnostics, kept: Transitions) -> Concern | None:
    worst = max(found.rhat, key=found.rhat.__getitem__)
    if found.rhat[worst] <= MAX_RHAT:
        return None
    return Concern(
        Reason.HIGH_RHAT,
        f"The chains disagree about {worst} (R-hat {found.max_rhat:.3f}, above {MAX_RHAT}), so "
        "the intervals cannot be trusted. Draw more, or estimate fewer parameters.",
    )


def _low_bulk_ess(found: Diagnostics, kept: Transitions) -> Concern | None:
    worst = min(found.ess, key=found.ess.__getitem__)
    if found.ess[worst] >= MIN_ESS:
        return None
    return Concern(
        Reason.LOW_BULK_ESS,
        f"{worst} has only {found.min_ess:.0f} effective draws, under {MIN_ESS}. Draw more.",
    )


def _divergences(found: Diagnostics, kept: Transitions) -> Concern | None:
    if not found.divergences:
        return None
    total = kept.diverging.size
    return Concern(
        Reason.DIVERGENCES,
        f"{found.divergences} of {total} draws diverged, so part of the posterior may be "
        "missed. Raise target_accept, or tighten the priors.",
        is_fault=found.divergences >= _GRAVE_DIVERGENCES * total,
    )


def _solver_failures(found: Diagnostics, kept: Transitions) -> Concern | None:
    if not found.solver_failures:
        return None
    return Concern(
        Reason.SOLVER_FAILURES,
        f"The solver failed at {found.solver_failures} proposed points, which were rejected.",
        is_fault=False,
    )


_CHECKS = (_high_rhat, _low_bulk_ess, _divergences, _solver_failures)


def check_chains(found: Diagnostics, kept: Transitions) -> tuple[Concern, ...]:
    """`kept` holds the transitions after warm-up."""
    concerns = (check(found, kept) for check in _CHECKS)
    return tuple(concern for concern in concerns if concern is not None)
