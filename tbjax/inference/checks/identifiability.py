"""What the data alone can and cannot tell of each unknown, as a fit reports it."""

import enum
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.inference.checks.directions import Direction

if TYPE_CHECKING:
    import pandas as pd


class Verdict(enum.StrEnum):
    IDENTIFIABLE = "identifiable"
    NOT_IDENTIFIABLE = "not identifiable"
    AT_A_BOUND = "at a bound"


@dataclass(frozen=True, repr=False, eq=False)
class Identifiability:
    """What the data alone say of each unknown but the noise. It is local: `profile` looks further.

    Attributes:
        standard_errors: with all the others free; infinite where the data say nothing.
        unidentified: the unknowns that are not identifiable.
        at_bounds: the unknowns that lie against a bound, with that bound.
        spectrum: the information's directions, the best determined first.
        correlations: of the pairs that trade off almost exactly.
        combinations: in words, what the data do fix of unknowns that they cannot separate.
    """

    standard_errors: dict[str, float]
    unidentified: tuple[str, ...]
    at_bounds: dict[str, float]
    spectrum: tuple[Direction, ...]
    correlations: dict[tuple[str, str], float]
    combinations: tuple[str, ...]
    warnings: tuple[str, ...]
    owners: dict[str, str]  # for each entry of `u`, the unknown that it is part of
    yardsticks: np.ndarray  # on `u`, the noise's too

    @property
    def status(self) -> str:
        return str(Verdict.NOT_IDENTIFIABLE if self.unidentified else Verdict.IDENTIFIABLE)

    @property
    def determined(self) -> int:
        """How many independent combinations of the unknowns the data fix."""
        return sum(not direction.weak for direction in self.spectrum)

    @property
    def rank(self) -> int:
        """How many combinations have any bearing on the data."""
        return sum(bool(np.isfinite(direction.error)) for direction in self.spectrum)

    def verdict(self, name: str) -> str:
        if name in self.unidentified:
            return str(Verdict.NOT_IDENTIFIABLE)
        return str(Verdict.AT_A_BOUND if name in self.at_bounds else Verdict.IDENTIFIABLE)

    def __repr__(self) -> str:
        head = (
            f"Identifiability: {self.status}; the data fix {self.determined} of "
            f"{len(self.spectrum)} combinations"
        )
        return "\n".join([head, *self.warnings])

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        verdicts = {name: self.verdict(name) for name in self.standard_errors}
        columns = {"standard_error": self.standard_errors, "verdict": verdicts}
        return pd.DataFrame(columns).rename_axis("name")

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "unidentified": self.unidentified,
            "at_bounds": self.at_bounds,
            "standard_errors": self.standard_errors,
            "combinations": self.combinations,
            "correlations": [{"between": k, "value": v} for k, v in self.correlations.items()],
            "spectrum": [{"error": d.error, "words": d.words} for d in self.spectrum],
        }
