"""JAX's operations on numbers, as SymPy's on formulas."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import sympy as sp
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from tbjax.algebra.checks import evaluate
from tbjax.algebra.refusal import NoFormulaError, TimeLimit
from tbjax.algebra.symbols import Symbols, exact
from tbjax.xla.interpreter import Interpreter, UnsupportedOperation

_FUNCTIONS = (
    *("exp", "log", "sqrt", "floor", "erf", "erfc", "atan2"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh"),
)
_RULES: dict[str, Callable[..., Any]] = {
    **{name: getattr(sp, name) for name in _FUNCTIONS},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    "add_any": operator.add,
    "square": lambda x: x**2,
    "rsqrt": lambda x: 1 / sp.sqrt(x),
    "cbrt": lambda x: sp.real_root(x, 3),
    "exp2": lambda x: 2**x,
    "expm1": lambda x: sp.exp(x) - 1,
    "log1p": lambda x: sp.log(1 + x),
    "logistic": lambda x: 1 / (1 + sp.exp(-x)),
    "softplus": lambda x: sp.log(1 + sp.exp(x)),
    "logaddexp": lambda x, y: sp.log(sp.exp(x) + sp.exp(y)),
    "lgamma": sp.loggamma,
    "ceil": sp.ceiling,
    "remainder": sp.Mod,
    "floor_divide": lambda x, y: sp.floor(x / y),
    "is_finite": lambda x: sp.false if x.has(sp.nan, sp.oo, -sp.oo, sp.zoo) else sp.true,
    "and": sp.And,
    "or": sp.Or,
    "not": sp.Not,
    "xor": sp.Xor,
}
_COMPARISONS = {"gt": sp.Gt, "ge": sp.Ge, "lt": sp.Lt, "le": sp.Le, "eq": sp.Eq, "ne": sp.Ne}

# A constant guards against zero if it is this small, both in itself and beside the population.
_LARGEST_GUARD, _GUARD_SHARE = 1e-6, 1.001e-9


def _is_condition(entry: Any) -> bool:
    return isinstance(entry, sp.Rel | BooleanAtom | BooleanFunction)


def _select(which: Any, *cases: Any) -> Any:
    if _is_condition(which):
        if _is_condition(cases[0]):
            return sp.Or(sp.And(which, cases[1]), sp.And(sp.Not(which), cases[0]))
        return sp.Piecewise((cases[1], which), (cases[0], True))
    chosen = [(case, sp.Eq(which, number)) for number, case in enumerate(cases[:-1])]
    return sp.Piecewise(*chosen, (cases[-1], True))


def interpolated(x: Any, knots: Sequence[Any], values: Sequence[Any]) -> sp.Expr:
    """Straight lines through the points, level before and after them."""
    lines = [
        (a + (b - a) * (x - start) / (end - start), x < end)
        for start, end, a, b in zip(knots, knots[1:], values, values[1:], strict=False)
    ]
    return sp.Piecewise((values[0], x < knots[0]), *lines, (values[-1], True))


def derivative(formula: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """With the slope of a maximum or a minimum written as cases."""
    slope = formula.diff(symbol)
    return slope.replace(sp.Heaviside, lambda x, *_: sp.Piecewise((1, x > 0), (0, True)))


class Translation:
    """Turns functions into formulas. A choice that positive compartments always make the same way
    is made here, so that a guard against an empty population leaves no trace."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        compare = {name: partial(self._compare, kind) for name, kind in _COMPARISONS.items()}
        larger, smaller = partial(self._extreme, sp.Max), partial(self._extreme, sp.Min)
        self.rules: Mapping[str, Any] = {
            **_RULES,
            **compare,
            "div": self._divide,
            "exceeds": self._exceeds,
            "select_n": _select,
            "max": larger,
            "min": smaller,
            "clamp": lambda low, x, high: smaller(larger(x, low), high),
            "abs": lambda x: _select(compare["lt"](x, sp.S.Zero), x, -x),
            "sign": lambda x: sp.Piecewise(
                (1, compare["gt"](x, sp.S.Zero)), (-1, compare["lt"](x, sp.S.Zero)), (0, True)
            ),
        }

    def formulas(self, function: Callable[..., Any], *arguments: Any, limit: TimeLimit) -> Any:
        """What a JAX function gives for arrays of formulas."""
        interpreter = Interpreter(function, *arguments)
        try:
            with limit:
                return interpreter.run(self, *arguments)
        except UnsupportedOperation as error:
            raise NoFormulaError(
                f"The model uses JAX's operation {error.args[0]!r} on something that varies, which "
                "has no formula. Write loops in Python, and look-ups with jnp.where or jnp.interp."
            ) from None

    interpolate = staticmethod(interpolated)

    def of_number(self, number: Any) -> Any:
        return sp.sympify(number) if isinstance(number, bool) else exact(float(number))

    def as_number(self, entry: Any) -> float | None:
        if entry.free_symbols:
            return None
        return float(bool(entry)) if _is_condition(entry) else float(entry)

    def convert(self, entry: Any, kind: str) -> Any:
        if _is_condition(entry):
            return entry if kind == "b" else _select(entry, sp.S.Zero, sp.S.One)
        if kind == "b":
            return sp.Ne(entry, 0)
        if kind == "f" or entry.is_integer:
            return entry
        return _select(self._compare(sp.Lt, entry, sp.S.Zero), sp.floor(entry), sp.ceiling(entry))

    def _is_guard(self, constant: sp.Expr, beside: sp.Expr, empty: Sequence[Any] = ()) -> bool:
        symbols = self._symbols
        is_small = constant.is_Rational and 0 < constant <= _LARGEST_GUARD
        if not is_small or symbols.sign(beside) != 1:
            return False
        crowd = dict.fromkeys(symbols.levels, symbols.population) | dict.fromkeys(empty, 0.0)
        if not float(constant) <= _GUARD_SHARE * evaluate([beside], symbols.values | crowd)[0]:
            return False
        note = f"The constant {float(constant):g}, which guards against zero, is left out."
        symbols.notes += [] if note in symbols.notes else [note]
        return True

    def _order(self, a: sp.Expr, b: sp.Expr) -> int | None:
        """The sign of `a - b`, if positive compartments settle it."""
        if not (a - b).has(*self._symbols.levels):
            return None
        if self._is_guard(b, a) or self._is_guard(a, b):
            return 1 if b.is_Rational else -1
        return self._symbols.sign(a - b)

    def _compare(self, relation: Any, a: Any, b: Any) -> Any:
        if _is_condition(a):
            a, b = self.convert(a, "f"), self.convert(b, "f")
        if a.has(sp.nan, sp.zoo) or b.has(sp.nan, sp.zoo):
            return sp.sympify(relation is sp.Ne)
        order = self._order(a, b)
        return relation(a, b) if order is None else relation(order, 0)

    def _exceeds(self, a: sp.Expr, b: sp.Expr, *_tangents: Any) -> Any:
        """tbjax's own guards, by which strata carry a formula on into groups that are empty."""
        is_tiny = b == 0 or b.as_content_primitive()[0] <= _LARGEST_GUARD
        return sp.true if is_tiny and self._symbols.sign(a) == 1 else self._compare(sp.Gt, a, b)

    def _extreme(self, kind: Any, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        order = self._order(a, b)
        if order is None:
            return kind(a, b)
        return a if (order > 0) == (kind is sp.Max) else b

    def _divide(self, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        constant, rest = b.as_coeff_Add()
        # Beside the infected alone, even a tiny constant decides R0.
        at_rest = self._symbols.at_rest()
        infected = [x for x in self._symbols.levels if at_rest.get(x, x) in self._symbols.infected]
        return a / (rest if self._is_guard(constant, rest, infected) else b)
