"""Which of several models accounts best for the same data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import softmax

from tbjax.errors import InputError, unknown_name
from tbjax.inference.fit import Fit, refit
from tbjax.inference.pooling.result import refuse_pooled
from tbjax.inference.posterior import Method, Posterior
from tbjax.inference.problem.calibration import Objective
from tbjax.inference.problem.naming import listed
from tbjax.inference.problem.noise import NegativeBinomial, Poisson

if TYPE_CHECKING:
    import pandas as pd

CRITERIA = ("loo", "aic", "bic")
_PARETO_LIMIT = 0.7
_CLEAR_LEAD = 4  # in any of the criteria: the usual rule of thumb
_SMALL_COUNT = 10


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """`rows[name]`, best first, holds the criterion and each model's `difference` from the best.

    LOO is an expected log predictive density, so higher is better; it comes with standard errors,
    `effective_unknowns` and the largest `pareto_k`. AIC and BIC are better lower, and come with
    `weight`s. The status is "clear" if the best is ahead of all by enough to matter, else "close".
    """

    criterion: str
    rows: dict[str, dict[str, float]]
    status: str
    warnings: tuple[str, ...]

    @property
    def best(self) -> str:
        return next(iter(self.rows))

    def __repr__(self) -> str:
        head = f"Comparison by {self.criterion.upper()}: {self.best} is best; {self.status}"
        rows = [
            f"  {name}: " + ", ".join(f"{key} {value:.4g}" for key, value in row.items())
            for name, row in self.rows.items()
        ]
        return "\n".join([head, *rows, *(f"Warning: {text}" for text in self.warnings)])

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame.from_dict(self.rows, orient="index").rename_axis("model")


def _data(fit: Fit) -> np.ndarray:
    """A row for each observation: its time, its value and whether it is taken as a count."""
    blocks = []
    for series in fit.observed:
        counted = fit.objective != Objective.LEAST_SQUARES and isinstance(
            series.noise, Poisson | NegativeBinomial
        )
        rows = np.stack(np.broadcast_arrays(series.times, series.values, counted), axis=1)
        blocks.append(rows[~np.isnan(series.values)])
    return np.concatenate(blocks)


def _require_same_data(fits: Mapping[str, Fit]) -> list[str]:
    (first, data), *others = ((name, _data(fit)) for name, fit in fits.items())
    for name, other in others:
        if other.shape != data.shape or not np.allclose(other[:, :2], data[:, :2], 1e-9, 0):
            raise InputError(
                f"{first!r} and {name!r} were fitted to different observations, so they cannot be "
                "compared. Give both the same series, in the same order."
            )
    mixed = np.any([other[:, 2] != data[:, 2] for _, other in others], axis=0)
    if (data[mixed, 1] < _SMALL_COUNT).any():
        return [
            "Noise for counts is compared with continuous noise, which is unfair at small counts."
        ]
    return []


def _by_loo(posteriors: Mapping[str, Any]) -> tuple[dict[str, Any], bool, list[str]]:
    from tbjax.inference.arviz_bridge import leave_one_out

    for name, posterior in posteriors.items():
        if not isinstance(posterior, Posterior) or posterior.method == Method.LEAST_SQUARES:
            raise InputError(f"LOO needs a posterior, which {name!r} is not. Use criterion='aic'.")
    found = {
        name: leave_one_out(
            posterior.unconstrained, posterior.log_likelihood, posterior.fit.observed
        )
        for name, posterior in posteriors.items()
    }
    ranked = sorted(found, key=lambda name: -found[name][0].sum())
    rows = {}
    for name in ranked:
        points, effective, shapes = found[name]
        gaps = points - found[ranked[0]][0]
        root = np.sqrt(len(points))
        rows[name] = {
            "loo": float(points.sum()),
            "standard_error": float(root * points.std()),
            "difference": float(gaps.sum()),
            "difference_error": float(root * gaps.std()),
            "effective_unknowns": effective,
            "pareto_k": float(shapes.max()),
        }
    warnings = []
    fewest = min(np.prod(posterior.sample_shape) for posterior in posteriors.values())
    limit = min(1 - 1 / np.log10(fewest), _PARETO_LIMIT)  # ArviZ's own, lower for few draws
    if shaky := [name for name, row in rows.items() if not row["pareto_k"] <= limit]:
        warnings.append(
            f"LOO is unreliable for {listed(shaky)}: some observations sway the fit too much "
            f"(Pareto k above {limit:.2g})."
        )
    if rough := [name for name, posterior in posteriors.items() if posterior.method != Method.NUTS]:
        warnings.append(f"LOO takes the Laplace draws of {listed(rough)} as exact. Use NUTS.")
    clear = all(
        -rows[n]["difference"] > max(_CLEAR_LEAD, 2 * rows[n]["difference_error"])
        for n in ranked[1:]
    )
    return rows, clear, warnings


def _by_penalty(fits: Mapping[str, Fit], criterion: str) -> tuple[dict[str, Any], bool, list[str]]:
    for name, fit in fits.items():
        if fit.observation_count < fit.unknown_count:
            raise InputError(f"{name!r} has more unknowns than observations. Use criterion='loo'.")
    fits = {
        n: refit(f, Objective.LIKELIHOOD) if f.objective == Objective.POSTERIOR else f
        for n, f in fits.items()
    }
    ranked = sorted(fits, key=lambda name: getattr(fits[name], criterion))
    scores = np.array([getattr(fits[name], criterion) for name in ranked])
    rows = {
        name: {
            criterion: float(score),
            "difference": float(score - scores[0]),
            "weight": float(weight),
            "log_likelihood": fits[name].log_likelihood,
            "unknowns": fits[name].unknown_count,
        }
        for name, score, weight in zip(ranked, scores, softmax(-scores / 2), strict=True)
    }
    warnings = []
    if loose := [name for name, fit in fits.items() if fit.identifiability.unidentified]:
        warnings.append(
            f"Not all of {listed(loose)} is identifiable, so {criterion.upper()} charges for "
            "unknowns that the fit does not use."
        )
    return rows, bool(scores[1] - scores[0] > _CLEAR_LEAD), warnings


def compare_models(
    results: Mapping[str, Fit | Posterior], *, criterion: str | None = None
) -> Comparison:
    """Rank fits or posteriors of the same observations.

    Args:
        criterion: "loo" (PSIS-LOO, by ArviZ), the default for posteriors; "aic", the default for
            fits; or "bic". For the last two a posterior mode is moved to the likelihood's maximum.
    """
    named = isinstance(results, Mapping) and len(results) > 1
    for result in results.values() if named else ():
        refuse_pooled(result, "A comparison of models")
    if not (named and all(isinstance(x, Fit | Posterior) for x in results.values())):
        raise InputError("Give two or more fits or posteriors by name, as in {'a': a, 'b': b}.")
    drawn = all(
        isinstance(x, Posterior) and x.method != Method.LEAST_SQUARES for x in results.values()
    )
    criterion = criterion or ("loo" if drawn else "aic")
    if criterion not in CRITERIA:
        raise unknown_name("criterion", criterion, CRITERIA)
    fits = {name: x.fit if isinstance(x, Posterior) else x for name, x in results.items()}
    warnings = _require_same_data(fits)
    if stuck := [name for name, result in results.items() if not result.converged]:
        warnings.append(f"{listed(stuck)} did not converge, so the ranking cannot be trusted.")
    rows, clear, more = _by_loo(results) if criterion == "loo" else _by_penalty(fits, criterion)
    return Comparison(criterion, rows, "clear" if clear else "close", (*warnings, *more))
