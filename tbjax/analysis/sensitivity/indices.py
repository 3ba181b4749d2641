"""Sensitivity indices of plain arrays. Each statistic has the shape (input, output)."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from tbjax.errors import InputError

Statistics = dict[str, np.ndarray]

LEVELS = 4  # of Morris's grid
_RESAMPLES = 200


def partial_rank_correlations(
    labels: Sequence[str], x: np.ndarray, y: np.ndarray, level: float
) -> tuple[Statistics, int]:
    """PRCC, with Fisher's interval, and its degrees of freedom."""
    count, size = x.shape
    freedom = count - size - 1
    if constant := [label for label, column in zip(labels, x.T, strict=True) if not np.ptp(column)]:
        raise InputError(f"{constant[0]!r} is constant, so it has no PRCC. Leave it out.")
    if freedom < 2:
        raise InputError(f"The PRCC of {size} inputs needs at least {size + 3} draws, not {count}.")
    inputs, outputs = (stats.rankdata(v, axis=0) - (count + 1) / 2 for v in (x, y))
    if np.linalg.matrix_rank(inputs) < size:
        raise InputError("Some inputs rise and fall exactly together, so they have no PRCC.")
    inverse = np.linalg.inv(inputs.T @ inputs)
    slopes = inverse @ inputs.T @ outputs
    unexplained = np.sum((outputs - inputs @ slopes) ** 2, axis=0)
    explained = slopes**2 / np.diag(inverse)[:, None]
    # Where one input settles the ranks, what is left for the others is roundoff.
    whole = np.sum(outputs**2, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        r = np.sign(slopes) * np.sqrt(explained / (explained + unexplained + 1e-18 * whole))
        t = r * np.sqrt(freedom / (1 - r**2))
        z = np.arctanh(r)
        half = stats.norm.ppf((1 + level) / 2) / np.sqrt(freedom - 1)
    found = {"prcc": r, "lower": np.tanh(z - half), "upper": np.tanh(z + half)}
    return found | {"p_value": 2 * stats.t.sf(np.abs(t), freedom)}, freedom


def _problem(size: int) -> dict[str, Any]:
    return {"num_vars": size, "names": [f"x{i}" for i in range(size)], "bounds": [[0, 1]] * size}


def sobol_design(size: int, samples: int, seed: int) -> np.ndarray:
    """(sample, run, factor) points of the unit cube."""
    from SALib.sample import sobol

    if samples & (samples - 1):
        raise InputError(f"Sobol's design needs a power of two as `samples`, not {samples}.")
    cube = sobol.sample(_problem(size), samples, calc_second_order=False, seed=seed + 1)
    return cube.reshape(samples, size + 2, size)


def morris_design(size: int, samples: int, seed: int) -> np.ndarray:
    from SALib.sample import morris

    cube = morris.sample(_problem(size), samples, num_levels=LEVELS, seed=seed + 1)
    return cube.reshape(samples, size + 1, size)


def _each_output(
    analyse: Callable[[np.ndarray], Any], y: np.ndarray, size: int, keys: dict[str, str]
) -> Statistics:
    found = {name: np.full((size, y.shape[-1]), np.nan) for name in keys}
    for index, column in enumerate(y.reshape(-1, y.shape[-1]).T):
        if np.ptp(column):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FutureWarning)  # SALib's own use of pandas
                result = analyse(column)
            for name, key in keys.items():
                found[name][:, index] = result[key]
    return found


def sobol_indices(cube: np.ndarray, y: np.ndarray, level: float, seed: int) -> Statistics:
    from SALib.analyze import sobol

    size = cube.shape[2]
    options = {"num_resamples": _RESAMPLES, "conf_level": level, "seed": seed + 1}
    keys = {"total": "ST", "total_margin": "ST_conf", "first": "S1", "first_margin": "S1_conf"}
    return _each_output(
        lambda v: sobol.analyze(_problem(size), v, calc_second_order=False, **options),
        y,
        size,
        keys,
    )


def morris_indices(cube: np.ndarray, y: np.ndarray, level: float, seed: int) -> Statistics:
    from SALib.analyze import morris

    size = cube.shape[2]
    x = cube.reshape(-1, size)
    options = {"num_resamples": _RESAMPLES, "conf_level": level, "seed": seed + 1}
    keys = {"mu_star": "mu_star", "mu_star_margin": "mu_star_conf", "mu": "mu", "sigma": "sigma"}
    return _each_output(
        lambda v: morris.analyze(_problem(size), x, v, num_levels=LEVELS, **options), y, size, keys
    )
