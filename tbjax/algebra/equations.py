"""A model's flows, differential equations, Jacobians and schedules as formulas."""

import functools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import sympy as sp

from tbjax.algebra.brackets import Brackets, size
from tbjax.algebra.checks import draws, require_agreement
from tbjax.algebra.refusal import NoFormulaError, TimeLimit
from tbjax.algebra.symbols import Point, Symbols, numbers
from tbjax.algebra.translation import Translation, derivative, interpolated
from tbjax.core.equations.counts import is_count
from tbjax.core.equations.dynamics import as_schedule
from tbjax.core.schedules import Linear, Steps
from tbjax.core.values import Values
from tbjax.xla.interpreter import entrywise
from tbjax.xla.quick_jit import QuickJit

Rates = Mapping[str, np.ndarray]

_WORTH_TIDYING = range(8, 200)  # symbols in a rate


def at_each(function: Callable[..., Any], arrays: Any, points: Sequence[Point]) -> Any:
    """The engine's `function(*arrays)` with each point's numbers, along a leading axis."""
    stacked = jax.tree.map(lambda *x: np.stack(x), *(numbers(arrays, point) for point in points))
    return jax.device_get(QuickJit(jax.vmap(function))(*stacked))


class Equations:
    """The `rates` of the flows that move people, and the `derivatives` that they add up to."""

    def __init__(self, symbols: Symbols, limit: TimeLimit) -> None:
        self.symbols, self.system = symbols, symbols.model.system
        self.translation = Translation(symbols)
        self.arguments = symbols.t, symbols.y, symbols.p_with_past(), symbols.past
        self.brackets = Brackets(draws(symbols)[0])
        rates = self.translation.formulas(self._rates, *self.arguments, limit=limit)
        with limit:
            self.rates: Rates = {n: entrywise(self._shortened, rate) for n, rate in rates.items()}
        change = self.change(self.rates, limit)
        with limit:
            self.derivatives = [self.collected(each) for each in change]
        self.check(self.derivatives, self.field, limit)

    def _rates(self, *arguments: Any) -> dict[str, jax.Array]:
        flows, events = self.system.flows, self.system.events
        rates = self.system.rates(*arguments)
        return {n: rate for n, rate in rates.items() if not is_count(flows[n]) and n not in events}

    def _shortened(self, rate: sp.Expr) -> sp.Expr:
        """A rate stays as it was written, unless much of it cancels, as after `stratify`."""
        if size(rate) not in _WORTH_TIDYING:
            return rate
        tidied = self.brackets.tidy(rate)
        return tidied if size(tidied) < 0.7 * size(rate) else rate

    def field(self, *arguments: Any) -> jax.Array:
        """The engine's derivative of the flat state."""
        return self.system.flatten(self.system.derivative(*arguments))

    def check(self, formulas: Any, function: Callable[..., Any], limit: TimeLimit) -> None:
        """Against the engine's `function(t, y, p, past)`."""
        points = draws(self.symbols)
        expected = at_each(function, self.arguments, points)
        with limit:
            require_agreement(formulas, points, expected)

    def change(self, rates: Rates, limit: TimeLimit, *, arrivals: bool = False) -> sp.Matrix:
        """What some flows do to each entry of the state or, with `arrivals`, what they bring."""
        cut: dict[str, Any] = {"source": None} if arrivals else {}
        change = functools.partial(self.system.change_at_one_end, **cut)
        return sp.Matrix(list(self.translation.formulas(change, dict(rates), limit=limit)))

    def collected(self, formula: sp.Expr) -> sp.Expr:
        """A sum with like terms in the compartments joined: -(μ + γ)I."""
        like = defaultdict(list)
        for term in sp.Add.make_args(formula):
            coefficient, part = term.as_independent(*self.symbols.levels, as_Add=False)
            like[part].append(coefficient)
        terms = like.pop(sp.S.One, [])
        for part, (first, *others) in like.items():
            coefficient = self.brackets.hide(sp.Add(first, *others)) if others else first
            terms.append(self.brackets.show(coefficient * part))
        return sp.Add(*terms)

    def jacobian(self, delay: str | None, limit: TimeLimit) -> sp.ImmutableMatrix:
        """In the present state, or in the state one delay ago."""
        state = self.symbols.state if delay is None else self.symbols.earlier[delay]
        with limit:
            found = sp.ImmutableMatrix(
                [[derivative(f, x) for x in state] for f in self.derivatives]
            )

        def slopes(t: Any, y: Values, p: Values, past: Values) -> jax.Array:
            def field(x: jax.Array) -> jax.Array:
                moved = self.system.unflatten(x)
                if delay is None:
                    return self.field(t, moved, p, past)
                return self.field(t, y, p, Values({**past, delay: moved}, "delay"))

            return jax.jacfwd(field)(self.system.flatten(y if delay is None else past[delay]))

        self.check(found, slopes, limit)
        return found

    def schedule(self, name: str, limit: TimeLimit) -> np.ndarray:
        """A parameter that varies, as a function of time and of the constant ones."""
        symbols, model = self.symbols, self.symbols.model
        given = model.parameters[name].value
        constants = model.dynamics().constants
        p = Values({key: symbols.p[key] for key in constants.keys()}, "parameter")  # noqa: SIM118
        function = as_schedule(name, given, constants)

        def value(t: Any, p: Values) -> jax.Array:
            return jax.numpy.asarray(function(t, p), dtype=float)

        points = draws(symbols)
        if isinstance(given, Steps | Linear):
            (knots,), (levels,) = self.translation.formulas(
                lambda p: (given.breaks(p), given.levels(p)), p, limit=limit
            )
            join = interpolated if isinstance(given, Linear) else _steps
            columns = levels.reshape(len(levels), -1).T
            with limit:
                pieces = [join(symbols.t, knots, column) for column in columns]
            found = np.array(pieces, dtype=object).reshape(levels.shape[1:])
            # Dates drawn at random could be out of order, and times could miss a piece.
            dates = given.breaks(constants)[0]
            times = np.convolve([dates[0] - 1, *dates, dates[-1] + 1], [0.3, 0.7], "valid")
            points = [symbols.values | {symbols.t: t} for t in (*times, times[-1] + 1)]
        else:
            found = self.translation.formulas(value, symbols.t, p, limit=limit)
        if found.shape != symbols.p[name].shape:
            raise NoFormulaError("Its values are not laid out as the parameter's groups are.")
        expected = at_each(value, (symbols.t, p), points)
        with limit:
            require_agreement(found.flat, points, expected)
        return found


def _steps(t: sp.Symbol, dates: Sequence[Any], values: Sequence[Any]) -> sp.Expr:
    before = [(value, t < date) for value, date in zip(values, dates, strict=False)]
    return sp.Piecewise(*before, (values[-1], True))


def substituted(rates: Rates, changes: Mapping[sp.Symbol, Any]) -> dict[str, np.ndarray]:
    return {name: entrywise(lambda x: x.xreplace(changes), rate) for name, rate in rates.items()}
