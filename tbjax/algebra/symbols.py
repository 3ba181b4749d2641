"""A model's symbols, and the values that each may take."""

import math
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import Any

import jax
import numpy as np
import sympy as sp

from tbjax.core.lookup import entry_names
from tbjax.core.model import Model
from tbjax.core.names import free_name
from tbjax.core.past import lagged_name
from tbjax.core.values import Values, updated
from tbjax.xla.interpreter import entrywise

Point = dict[sp.Symbol, float]
Range = tuple[float, float]

ANY, POSITIVE = (-math.inf, math.inf), (0.0, math.inf)
_LARGEST_DENOMINATOR = 5000
_MOST_TO_EXPAND = 30  # operations
_YEARS = 30.0  # after the start, among which times are drawn


def exact(number: float) -> sp.Expr:
    """The number that was meant: 1/3 for `1 / 3`, 2π for `2 * pi`, and otherwise its decimals."""
    if not math.isfinite(number):
        return sp.sympify(number)
    for unit in (sp.S.One, sp.pi):
        ratio = Fraction(number / float(unit)).limit_denominator(_LARGEST_DENOMINATOR)
        is_simple = unit == 1 or abs(ratio.numerator) <= 100
        if is_simple and abs(ratio * float(unit) - number) <= 4e-16 * abs(number):
            return sp.Rational(ratio.numerator, ratio.denominator) * unit
    return sp.Rational(f"{number:.15g}")


def _array(entries: Iterable[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.array(list(entries), dtype=object).reshape(shape)


class Symbols:
    """A symbol for time, each compartment and each parameter, or for each of their groups.

    They carry no assumptions, so that a user's own `Symbol("beta")` is the same one. Their ranges
    are kept here instead. The parameters in `as_numbers` get no symbol.
    """

    def __init__(self, model: Model, at: Any, as_numbers: Collection[str] = ()) -> None:
        self.model, self.date = model, float(model.date(at))
        self.named: dict[str, sp.Symbol] = {}
        self.ranges: dict[sp.Symbol, Range] = {}
        self.notes: list[str] = []
        system = model.system

        initial = np.concatenate([np.ravel(level) for level in model.initial.values()])
        self.population = float(np.abs(initial).sum()) or 1.0
        # What has no infection need not be people, and may well be negative.
        levels = POSITIVE if model.infected else ANY
        self.state = [self.new(label, levels) for label in system.labels]
        self.y = system.unflatten(_array(self.state, (-1,)))
        self.infected = [
            x for x, name in zip(self.state, system.owners, strict=True) if name in model.infected
        ]

        self.values: Point = {}  # of the parameters
        self.p = Values(
            {
                name: entrywise(exact, value) if name in as_numbers else self._declare(name, value)
                for name, value in jax.device_get(model.values(at)).items()
                if name in model.parameters
            },
            "parameter",
        )
        self.t = self.new("t", ANY)
        if self.t.name != "t":
            self.notes.append(f"Time is {self.t}, since the name t is taken.")
        self.varying = {
            symbol
            for name, parameter in model.parameters.items()
            if callable(parameter.value)
            for symbol in self.p[name].flat
        }

        self.shifts: dict[sp.Symbol, tuple[sp.Symbol, sp.Expr]] = {}
        self.earlier = {
            name: [self.shifted(x, -self.p[name].item()) for x in self.state]
            for name in system.delays
        }
        states = {name: system.unflatten(_array(x, (-1,))) for name, x in self.earlier.items()}
        self.past = Values(states, "delay")

    def new(self, name: str, within: Range) -> sp.Symbol:
        """A symbol of this name, with an underscore added if the name is taken."""
        symbol = sp.Symbol(free_name(name, self.named))
        self.named[symbol.name], self.ranges[symbol] = symbol, within
        return symbol

    def _declare(self, name: str, value: np.ndarray) -> np.ndarray:
        parameter, found = self.model.parameters[name], []
        for label, number in zip(
            entry_names(self.model, name, value.shape), value.flat, strict=True
        ):
            may_be_negative = number < 0 or callable(parameter.value)
            symbol = self.new(label, parameter.bounds or (ANY if may_be_negative else POSITIVE))
            if symbol.name != label:
                self.notes.append(f"The parameter {label} is {symbol}, since its name is taken.")
            self.values[symbol] = float(number)
            found.append(symbol)
        return _array(found, value.shape)

    def shifted(self, symbol: sp.Symbol, by: sp.Expr) -> sp.Symbol:
        """The symbol for the same quantity at another time, such as `S(t - tau)`."""
        base, before = self.shifts.get(symbol, (symbol, 0))
        if (offset := before + by) == 0:
            return base
        for known, meaning in self.shifts.items():
            if meaning == (base, offset):
                return known
        time = f"{self.t} + {offset}".replace("+ -", "- ")
        found = self.new(f"{base}({time})", self.ranges[base])
        self.shifts[found] = base, offset
        return found

    def p_with_past(self) -> Values:
        """`p` as the flows take it: with the earlier values that they read, of what varies."""

        def earlier(name: str, delay: str) -> np.ndarray:
            ago = -self.p[delay].item()
            return entrywise(
                lambda x: self.shifted(x, ago) if x in self.varying else x, self.p[name]
            )

        return updated(
            self.p, {lagged_name(*each): earlier(*each) for each in self.model.past_reads}
        )

    @property
    def levels(self) -> list[sp.Symbol]:
        """The compartments, now and at other times."""
        return [*self.state, *(x for x, (base, _) in self.shifts.items() if base in self.state)]

    def at_rest(self) -> dict[sp.Symbol, sp.Symbol]:
        """The substitution by which the past equals the present."""
        return {symbol: base for symbol, (base, _) in self.shifts.items()}

    def sign(self, formula: sp.Expr) -> int | None:
        """1 or -1 if it is so for all values strictly within the symbols' ranges."""
        if not formula.free_symbols <= self.ranges.keys():
            return None
        spanning = {x: _spanning(*self.ranges[x]) for x in formula.free_symbols}
        positive = {x: _spanning(*POSITIVE) for x in spanning if self.ranges[x][0] >= 0}
        form = formula.xreplace(spanning | positive)
        if form.is_positive is None and formula.count_ops() <= _MOST_TO_EXPAND:
            form = sp.Mul(*map(sp.expand, sp.fraction(sp.together(formula.xreplace(spanning)))))
        return 1 if form.is_positive else -1 if form.is_negative else None

    def draw(self, random: np.random.Generator, spread: float = 0.3) -> Point:
        """Random values of every symbol. Those of parameters lie around the model's own."""
        point = {x: random.normal() for x in self.ranges}
        mean = self.population / len(self.state)
        point |= {x: mean * math.exp(random.uniform(-3, 1)) for x in self.levels}
        for symbol in self.ranges:
            if (base := self.shifts.get(symbol, (symbol,))[0]) in self.values:
                point[symbol] = _near(self.values[base], self.ranges[base], random, spread)
        return point | {self.t: self.date + random.uniform(0, _YEARS)}


def numbers(arrays: Any, point: Mapping[sp.Symbol, float]) -> Any:
    """A pytree of arrays of symbols, as the engine takes it."""
    return jax.tree.map(lambda a: entrywise(lambda x: point.get(x, x), a).astype(float), arrays)


def _spanning(lower: float, upper: float) -> sp.Expr:
    """An expression that takes each value of an open range, in a form that shows its sign."""
    s = sp.Dummy(positive=True)
    if math.isfinite(lower) and math.isfinite(upper):
        return (exact(lower) + exact(upper) * s) / (1 + s)
    if math.isfinite(lower) or math.isfinite(upper):
        return exact(lower) + s if math.isfinite(lower) else exact(upper) - s
    return sp.Dummy(real=True)


def _near(value: float, within: Range, random: np.random.Generator, spread: float) -> float:
    """Never on a bound, where a term would vanish and go unchecked."""
    lower, upper = within
    drawn = value * math.exp(spread * random.normal()) if value else random.uniform(0.05, 0.3)
    if lower <= 0 < value <= 1 < upper and spread < 1:
        upper = 1.0  # it may be a share that was not declared as one
    if lower < drawn < upper:
        return drawn
    width = min(upper - lower, abs(value) or 1.0) * random.uniform(0.05, 0.5)
    return lower + width if drawn <= lower else upper - width
