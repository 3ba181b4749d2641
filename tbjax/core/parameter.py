"""A parameter, with what is known about it."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from tbjax.errors import InputError
from tbjax.xla.tracing import is_traced

RATE = (0.0, math.inf)
FRACTION = (0.0, 1.0)


@dataclass(frozen=True)
class Parameter:
    """A number, an array by group or a function of time, with its unit, prior and source.

    `bounds` are the values that make sense, such as (0, 1) for a fraction; anything else is
    refused. `assumed` marks a value that no source gives.
    """

    value: Any
    _: KW_ONLY
    unit: str = ""
    prior: Any = None
    source: str = ""
    description: str = ""
    bounds: tuple[float, float] | None = None
    assumed: bool = False

    def check(self, name: str, value: Any) -> None:
        """Refuse a known `value` outside the bounds."""
        if self.bounds is None or is_traced(value):
            return
        lower, upper = self.bounds
        array = np.asarray(value)
        outside = array[(array < lower) | (array > upper)]
        if outside.size == 0:
            return
        if self.bounds == RATE:
            rule = "cannot be negative"
        elif upper == math.inf:
            rule = f"must be at least {lower:g}"
        else:
            rule = f"must be between {lower:g} and {upper:g}"
        meaning = f" ({self.description})" if self.description else ""
        raise InputError(f"Parameter {name!r}{meaning} {rule}, but is {outside[0]:g}.")
