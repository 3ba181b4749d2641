"""Whether Markov chains can be trusted: the statistics of their mixing, and the checks of those.

Rank-normalised split R-hat and the effective sample sizes are from Vehtari and others (2021),
"Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of
MCMC". E-BFMI is from Betancourt (2016), "Diagnosing suboptimal cotangent disintegrations in
Hamiltonian Monte Carlo".

The checks are those of Stan (mc-stan.org/misc/warnings). All but the tree depth bear on whether the
draws are valid; that one bears only on what they cost.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from tbjax.inference.convergence import Diagnostics
from tbjax.inference.mcmc.nuts import MAX_TREE_DEPTH, Transitions
from tbjax.notices import Cause, Notice, Severity

_TAILS = (0.05, 0.95)

# The limits of Vehtari and others (2021).
MAX_RHAT = 1.01
MIN_ESS = 400  # in the bulk and in the tails
MIN_EBFMI = 0.3  # CmdStan's limit
_GRAVE_DIVERGENCES = 0.01  # as a share of the draws


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[which]  # scipy.stats takes a second to import
    # Blom's offsets.
    return ndtri((ranks.reshape(draws.shape) - 0.375) / (draws.size + 0.25))


def rhat(draws: np.ndarray) -> float:
    """Split R-hat of (chain, draw) values: the worse of their bulk and their tails."""
    halves = _halves(draws)
    with np.errstate(divide="ignore", invalid="ignore"):
        both = [gelman_rubin(_normal_scores(x)) for x in (halves, abs(halves - np.median(halves)))]
    return float(np.max(np.nan_to_num(both, nan=np.inf, posinf=np.inf)))


def _effective_size(draws: np.ndarray) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        size = float(effective_sample_size(draws))
    if np.isnan(size):
        return 0.0
    most = draws.size * np.log10(draws.size)  # antithetic chains make the estimate unstable
    return most if size < 0 else min(size, most)


def ess(draws: np.ndarray) -> float:
    """The bulk effective sample size of (chain, draw) values."""
    return _effective_size(_normal_scores(_halves(draws)))


def tail_ess(draws: np.ndarray) -> float:
    """The effective sample size for the 5% or the 95% quantile, whichever is less."""
    halves = _halves(draws)
    return min(_effective_size((halves <= end).astype(float)) for end in np.quantile(draws, _TAILS))


def ebfmi(energy: np.ndarray) -> np.ndarray:
    """For each chain, how far its energy moves in one transition against how far it ranges: the
    estimated Bayesian fraction of missing information."""
    return np.mean(np.diff(energy, axis=1) ** 2, axis=1) / np.var(energy, axis=1, ddof=1)


def diagnose(draws: Mapping[str, np.ndarray], kept: Transitions) -> Diagnostics:
    """The statistics of (chain, draw) values by name, and of the transitions that led to them."""
    rhats = {name: rhat(values) for name, values in draws.items()}
    sizes = {name: ess(values) for name, values in draws.items()}
    tail_sizes = {name: tail_ess(values) for name, values in draws.items()}
    return Diagnostics(
        max_rhat=max(rhats.values()),
        min_ess=min(sizes.values()),
        divergences=int(kept.diverging.sum()),
        solver_failures=int(kept.solver_failures.sum()),
        rhat=rhats,
        ess=sizes,
        min_tail_ess=min(tail_sizes.values()),
        tail_ess=tail_sizes,
        min_ebfmi=float(ebfmi(kept.energy).min()),
        max_tree_depth_hits=int(np.sum(kept.n_steps >= 2**MAX_TREE_DEPTH - 1)),
    )


def with_execution(found: Diagnostics, tuning: Transitions, threads: int) -> Diagnostics:
    """With how the chains were run, and how their warm-up went."""
    return dataclasses.replace(
        found,
        warmup_solver_failures=int(tuning.solver_failures.sum()),
        execution=f"{len(tuning.w)} chains, {threads} at a time on threads, compiled once",
    )


# To add a check, name its `Cause`, write a function like these and list it in `_CHECKS`.
def _high_rhat(found: Diagnostics, kept: Transitions) -> Notice | None:
    worst = max(found.rhat, key=found.rhat.__getitem__)
    if found.rhat[worst] <= MAX_RHAT:
        return None
    return Notice.fault(
        f"The chains disagree about {worst} (R-hat {found.max_rhat:.3f}, above {MAX_RHAT}), so "
        "the intervals cannot be trusted. Draw more, or estimate fewer parameters.",
        Cause.HIGH_RHAT,
    )


def _low_bulk_ess(found: Diagnostics, kept: Transitions) -> Notice | None:
    worst = min(found.ess, key=found.ess.__getitem__)
    if found.ess[worst] >= MIN_ESS:
        return None
    return Notice.fault(
        f"{worst} has only {found.min_ess:.0f} effective draws, under {MIN_ESS}. Draw more.",
        Cause.LOW_BULK_ESS,
    )


def _low_tail_ess(found: Diagnostics, kept: Transitions) -> Notice | None:
    worst = min(found.tail_ess, key=found.tail_ess.__getitem__)
    if found.tail_ess[worst] >= MIN_ESS:
        return None
    return Notice.fault(
        f"The tails of {worst} have only {found.min_tail_ess:.0f} effective draws, under "
        f"{MIN_ESS}, so the ends of its interval are unsure. Draw more.",
        Cause.LOW_TAIL_ESS,
    )


def _low_ebfmi(found: Diagnostics, kept: Transitions) -> Notice | None:
    if found.min_ebfmi is None or found.min_ebfmi >= MIN_EBFMI:
        return None
    return Notice.fault(
        f"A chain's energy changes too slowly (E-BFMI {found.min_ebfmi:.2f}, under {MIN_EBFMI}), "
        "so it may not have reached the posterior's tails. Use priors with lighter tails, or fix "
        "a noise or a spread that the data say little about.",
        Cause.LOW_EBFMI,
    )


def _max_tree_depth(found: Diagnostics, kept: Transitions) -> Notice | None:
    if not found.max_tree_depth_hits:
        return None
    return Notice.warning(
        f"{found.max_tree_depth_hits} of {kept.n_steps.size} draws reached the greatest tree "
        f"depth, {MAX_TREE_DEPTH}. That makes sampling slow, not wrong. Tighten the priors, or "
        "estimate fewer parameters.",
        Cause.MAX_TREE_DEPTH,
    )


def _divergences(found: Diagnostics, kept: Transitions) -> Notice | None:
    if not found.divergences:
        return None
    total = kept.diverging.size
    return Notice(
        f"{found.divergences} of {total} draws diverged, so part of the posterior may be "
        "missed. Raise target_accept, or tighten the priors.",
        Severity.FAULT if found.divergences >= _GRAVE_DIVERGENCES * total else Severity.WARNING,
        Cause.DIVERGENCES,
    )


def _solver_failures(found: Diagnostics, kept: Transitions) -> Notice | None:
    if not found.solver_failures:
        return None
    return Notice.warning(
        f"The solver failed at {found.solver_failures} proposed points, which were rejected.",
        Cause.SOLVER_FAILURES,
    )


_CHECKS = (
    _high_rhat,
    _low_bulk_ess,
    _low_tail_ess,
    _divergences,
    _low_ebfmi,
    _max_tree_depth,
    _solver_failures,
)


def check_chains(found: Diagnostics, kept: Transitions) -> tuple[Notice, ...]:
    """A notice for each check that fails. `kept` holds the transitions after warm-up."""
    concerns = (check(found, kept) for check in _CHECKS)
    return tuple(concern for concern in concerns if concern is not None)


def are_long_enough(found: Diagnostics, kept: Transitions) -> bool:
    """Whether they pass the checks that more draws would help with."""
    return not any(check(found, kept) for check in (_high_rhat, _low_bulk_ess, _low_tail_ess))


_OF_THE_MODE: dict[Cause | None, str] = {
    Cause.MODE_NOT_FOUND: "The search for the posterior's mode did not converge.",
    Cause.WRONG_GRADIENT: "The gradient is wrong, as where a flow jumps unseen by the solver.",
}


def for_chains(concern: Notice) -> Notice:
    """What a concern about the mode means for NUTS. Chains only start there, and have checks of
    their own, so unlike a Laplace approximation they can be right though it was not reached."""
    if concern.cause not in _OF_THE_MODE:
        return concern
    text = (
        f"{_OF_THE_MODE[concern.cause]} The draws do not rest on it, but the best fit, its "
        "residuals and what is said of identifiability are approximate."
    )
    return Notice.warning(text, concern.cause)
