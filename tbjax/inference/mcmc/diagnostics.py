"""Whether chains have mixed: rank-normalised split R-hat, effective sample sizes and E-BFMI.

Vehtari and others (2021), "Rank-normalization, folding, and localization: an improved R-hat for
assessing convergence of MCMC". E-BFMI is from Betancourt (2016), "Diagnosing suboptimal cotangent
disintegrations in Hamiltonian Monte Carlo".
"""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

_TAILS = (0.05, 0.95)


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
