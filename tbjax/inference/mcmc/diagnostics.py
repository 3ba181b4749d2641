"""Whether chains have mixed: rank-normalised split R-hat and the effective sample size.

Vehtari and others (2021), "Rank-normalization, folding, and localization: an improved R-hat for
assessing convergence of MCMC".
"""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri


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


def ess(draws: np.ndarray) -> float:
    """The bulk effective sample size of (chain, draw) values."""
    with np.errstate(divide="ignore", invalid="ignore"):
        size = float(effective_sample_size(_normal_scores(_halves(draws))))
    if np.isnan(size):
        return 0.0
    most = draws.size * np.log10(draws.size)  # antithetic chains make the estimate unstable
    return most if size < 0 else min(size, most)
