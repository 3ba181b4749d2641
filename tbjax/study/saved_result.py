"""Opening a result folder again."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tbjax.core.model import Model
from tbjax.errors import Caveat, Fault, InputError
from tbjax.inference.arviz_bridge import read_draws
from tbjax.inference.convergence import Convergence
from tbjax.inference.posterior import thinned
from tbjax.inference.problem.link import Linked, model_at, model_draws
from tbjax.study.case import Case, build_case
from tbjax.study.copies import file_hash
from tbjax.study.result_folder import read_results
from tbjax.study.scenarios import FORECAST_DRAWS
from tbjax.study.schema import Study, read_study


@dataclass(frozen=True, eq=False, repr=False)
class SavedResult:
    """A result folder, opened. `model` is at the best fit, and `draws` are as `simulate_many`,
    `forecast` and `optimal_control` take them."""

    study: Study
    case: Case
    results: dict[str, Any]
    model: Model
    draws: dict[str, np.ndarray]

    @property
    def faults(self) -> list[str]:
        """Those of the `warnings` that bar relying on the fit."""
        has_converged = self.results["status"] == Convergence.CONVERGED
        return [] if has_converged else [Fault("The fit did not converge: do not rely on this.")]

    @property
    def warnings(self) -> list[str]:
        """The fit's warnings, which hold for all that is made from it."""
        caveats = self.results.get("caveats", ())
        stored = [Caveat(text) if text in caveats else text for text in self.results["warnings"]]
        return list(dict.fromkeys([*self.faults, *stored, *self.case.notices]))

    def __repr__(self) -> str:
        return f"SavedResult({self.results['title']!r}, {self.results['status']})"


def open_result(folder: str | Path) -> SavedResult:
    """Open a result folder. If its study names a model file, that file is run."""
    folder = Path(folder)
    results = read_results(folder)
    for name, digest in results["input_sha256"].items():
        if not (folder / name).is_file() or file_hash(folder / name) != digest:
            raise InputError(
                f"{folder / name} is missing or has changed since the fit. Restore it, or refit."
            )
    study, _ = read_study(folder / "study.toml")
    # The draws mean what they meant when they were made, even if the study has been upgraded.
    study = study.model_copy(update={"format_version": results["format_version"]})
    case = build_case(study, folder, stored=True)
    link = case.estimate.link if isinstance(case.estimate, Linked) else None
    stored = read_draws(folder / "posterior.nc", list(case.estimate))
    mode = {name: np.asarray(results["fit"]["mode"][name]) for name in case.estimate}
    joined = {name: thinned(values, FORECAST_DRAWS) for name, values in stored.items()}
    draws = model_draws(case.model, joined, link, study.seed)
    return SavedResult(study, case, results, model_at(case.model, mode, link), draws)
