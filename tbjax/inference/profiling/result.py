"""A profile likelihood as users get it."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tbjax.inference.checks.identifiability import Verdict
from tbjax.inference.profiling.path import End

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Profile:
    """How well the data can be fitted at each value of one quantity, with all else free.

    Attributes:
        lower, upper: the interval's ends. One that the data do not set is NaN, never a bound.
        ends: for each, "found"; "open" if the fit never worsens enough; "bound" if it does only
            because another unknown meets a bound of its prior; or "failed".
        values, drops: the curve: the log likelihood lost at each value.
        threshold: the loss at the interval's ends.
        objective: what was profiled; "posterior" if the priors were kept.
        pieces: the separate ranges that fit, if rival modes leave several. The interval spans them.
    """

    name: str
    estimate: float
    lower: float
    upper: float
    level: float
    ends: tuple[str, str]
    values: np.ndarray
    drops: np.ndarray
    threshold: float
    objective: str
    warnings: tuple[str, ...]
    pieces: tuple[tuple[float, float], ...]

    @property
    def status(self) -> str:
        if End.FAILED in self.ends:
            return str(End.FAILED)
        closed = self.ends == (End.FOUND, End.FOUND) and len(self.pieces) == 1
        return str(Verdict.IDENTIFIABLE if closed else Verdict.NOT_IDENTIFIABLE)

    def describe(self) -> str:
        """The interval in words."""
        return ", or ".join(self._in_words(*piece) for piece in self.pieces)

    def _in_words(self, lower: float, upper: float) -> str:
        digits = 6 if upper - lower < 0.02 * abs(self.estimate) else 4
        if np.isnan(lower):
            return "no limit found" if np.isnan(upper) else f"at most {upper:.4g}"
        if np.isnan(upper):
            return f"at least {lower:.4g}"
        return f"{lower:.{digits}g} to {upper:.{digits}g}"

    def __repr__(self) -> str:
        head = (
            f"Profile of {self.name}: {self.status}; {self.estimate:.5g} "
            f"({self.level:.0%}: {self.describe()})"
        )
        return "\n".join([head, *(f"Warning: {text}" for text in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"status": self.status}

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"drop": self.drops}, pd.Index(self.values, name=self.name))
