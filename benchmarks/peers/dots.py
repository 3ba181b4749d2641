"""The `dots` model for the peers, written from the paper. People are counted in millions."""

from typing import Any

import numpy as np

MILLION = 1e6
YEARS = np.arange(2004.0, 2019.0)
FIRST = np.array([946.245, 36.6721, 0.161713, 2.79441, 345.518, 0.0])  # S, V, E, I, R and cases
BIRTHS, DEATH, PROGRESSION, TB_DEATH, LATENT_TREATMENT = 16.0, 0.0139, 6.0, 0.06, 0.6683


def slope(
    y: Any, beta: Any, gamma2: Any, gamma1: Any = LATENT_TREATMENT, p: Any = 0.6, k: Any = 0.25
) -> tuple[Any, ...]:
    """`beta` is per person, as in the paper."""
    S, V, E, I, R = y[0], y[1], y[2], y[3], y[4]
    infection = beta * MILLION * S * I
    return (
        (1 - p) * BIRTHS - infection + k * V - DEATH * S,
        p * BIRTHS - (k + DEATH) * V,
        infection - (gamma1 + PROGRESSION + DEATH) * E,
        PROGRESSION * E - (DEATH + TB_DEATH + gamma2) * I,
        gamma1 * E + gamma2 * I - DEATH * R,
        PROGRESSION * E,
    )


def draws(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Values of beta and gamma2, scattered by a tenth."""
    scatter = np.random.default_rng(0).lognormal(0, 0.1, (2, count))
    return 5.2e-10 * scatter[0], 0.4 * scatter[1]
