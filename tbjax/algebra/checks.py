"""Comparing formulas with the numerical engine at random values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from tbjax.algebra.refusal import NoFormulaError
from tbjax.algebra.symbols import Point, Symbols

DRAWS = 6
FEWEST_DRAWS = 3  # at which the engine must give a number
TOLERANCE = 1e-7  # of the largest value that an entry takes
_ROUNDOFF = 1e-13  # of the largest entry
_DIGITS = 30  # so that terms which cancel cost a formula no accuracy


def draws(symbols: Symbols) -> list[Point]:
    """The same every time, so that a formula is always given or always refused."""
    random = np.random.default_rng(0)
    return [symbols.draw(random) for _ in range(DRAWS)]


def evaluate(formulas: Iterable[Any], point: Mapping[sp.Symbol, float]) -> np.ndarray:
    """NaN for a formula that is no real number there."""
    precise = {symbol: sp.Float(value, _DIGITS) for symbol, value in point.items()}

    def value(formula: Any) -> float:
        try:
            return float(sp.sympify(formula).xreplace(precise))
        except (TypeError, ValueError, ZeroDivisionError):
            return np.nan

    return np.array([value(formula) for formula in formulas])


def agrees(found: Any, expected: Any, floor: float = 0.0) -> np.ndarray:
    """Entry by entry, of arrays with a row for each draw."""
    sizes = np.abs(expected)
    allowed = TOLERANCE * sizes.max(axis=0) + _ROUNDOFF * sizes.max(initial=0) + floor
    return np.abs(found - expected) <= allowed


def require_agreement(
    formulas: Iterable[Any], points: Sequence[Point], engine: Iterable[Any], floor: float = 0.0
) -> None:
    """Refuse formulas unless they give the `engine`'s numbers at each of the `points`."""
    formulas, expected = list(formulas), np.array([np.ravel(row) for row in engine])
    usable = np.isfinite(expected).all(axis=-1)
    if usable.sum() < FEWEST_DRAWS:
        raise NoFormulaError(
            "The formula cannot be checked, since the numerical engine gives no number at random "
            "values near the model's own. Give the parameters their bounds."
        )
    expected = expected[usable]
    found = np.array([evaluate(formulas, points[row]) for row in np.flatnonzero(usable).tolist()])
    wrong = ~agrees(found, expected, floor)
    if wrong.any():
        raise NoFormulaError(
            f"The formula gives {found[wrong][0]:.9g} where the numerical engine gives "
            f"{expected[wrong][0]:.9g}, so it is withheld."
        )
